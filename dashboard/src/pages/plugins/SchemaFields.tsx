import {
  Button,
  Fieldset,
  Group,
  Input,
  JsonInput,
  NumberInput,
  PasswordInput,
  Select,
  Stack,
  Switch,
  TagsInput,
  Textarea,
  TextInput,
} from '@mantine/core';
import { Plus, Trash2 } from 'lucide-react';
import { type ReactNode, useState } from 'react';

import { words } from '../../lib/format';
import { IconButton } from '../../ui/values';

export type Fields = Record<string, unknown>;

/** The part of JSON Schema, with OpenWA's additions, that the gateway checks settings against. */
export interface Schema {
  type?: string;
  title?: unknown;
  description?: unknown;
  default?: unknown;
  enum?: unknown[];
  required?: boolean | string[];
  secret?: boolean;
  max?: number;
  maxLength?: number;
  items?: Schema;
  properties?: Record<string, Schema>;
}

interface FieldProps {
  name: string;
  schema: Schema;
  isRequired?: boolean;
  value: unknown;
  /** Undefined leaves the setting out. */
  onChange: (value: unknown) => void;
}

const MASK = '***';
/** A string that may be longer than this is prose, and gets room for several lines. */
const LONGEST_LINE = 4096;

const asText = (value: unknown): string =>
  typeof value === 'string' ? value : value == null ? '' : JSON.stringify(value);
const asFields = (value: unknown): Fields => (typeof value === 'object' && value ? (value as Fields) : {});

export function SchemaFields({
  schema,
  values,
  onChange,
}: {
  schema: Schema;
  values: Fields;
  onChange: (name: string, value: unknown) => void;
}): ReactNode {
  return Object.entries(schema.properties ?? {}).map(([name, field]) => {
    const isRequired = field.required === true || (Array.isArray(schema.required) && schema.required.includes(name));
    return (
      <Field
        key={name}
        name={name}
        schema={field}
        isRequired={isRequired}
        value={values[name]}
        onChange={(value) => onChange(name, value)}
      />
    );
  });
}

function Field(props: FieldProps): ReactNode {
  const { name, schema, isRequired, value, onChange } = props;
  const about = { label: asText(schema.title) || words(name), description: asText(schema.description) || undefined };
  const common = { ...about, withAsterisk: isRequired, placeholder: asText(schema.default) };
  // Shown as the field's text, the mask would be saved along with whatever is typed after it.
  const isMasked = schema.secret && value === MASK;
  const text = {
    value: isMasked ? '' : asText(value),
    onChange: ({ currentTarget }: { currentTarget: { value: string } }) => onChange(currentTarget.value || undefined),
    ...(isMasked && { placeholder: 'It is set. Type to replace it.' }),
  };
  const { enum: choices, type } = schema;
  if (schema.secret && !['array', 'object'].includes(type ?? '') && type !== 'textarea')
    return <PasswordInput autoComplete="new-password" {...common} {...text} />;
  if (choices) {
    return (
      <Select
        {...common}
        data={[...new Set(choices.map(asText))]}
        allowDeselect={!isRequired}
        value={value == null ? null : asText(value)}
        onChange={(chosen) => onChange(choices.find((it) => asText(it) === chosen))}
      />
    );
  }
  switch (type) {
    case 'boolean':
      return (
        <Switch
          {...about}
          checked={(value ?? schema.default) === true}
          onChange={({ currentTarget }) => onChange(currentTarget.checked)}
        />
      );
    case 'integer':
    case 'number':
      return (
        <NumberInput
          {...common}
          allowDecimal={type === 'number'}
          value={typeof value === 'number' ? value : asText(value)}
          onChange={(number) => onChange(number === '' ? undefined : number)}
        />
      );
    case 'textarea':
      return <Textarea autosize minRows={2} maxRows={16} {...common} {...text} />;
    case 'string':
      return (schema.max ?? schema.maxLength ?? 0) > LONGEST_LINE ? (
        <Textarea autosize minRows={4} maxRows={16} {...common} {...text} />
      ) : (
        <TextInput {...common} {...text} />
      );
  }
  if (type === 'array' && schema.items && !schema.secret)
    return (
      <Input.Wrapper {...about} labelElement="div">
        <Items {...props} label={about.label} item={schema.items} />
      </Input.Wrapper>
    );
  if (!schema.properties || schema.secret) return <Json {...about} value={value} onChange={onChange} />;
  return (
    <Fieldset legend={about.label}>
      <Stack gap="sm">
        <SchemaFields
          schema={schema}
          values={asFields(value)}
          onChange={(key, inner) => onChange({ ...asFields(value), [key]: inner })}
        />
      </Stack>
    </Fieldset>
  );
}

function Items({ label, item, value, onChange }: FieldProps & { label: string; item: Schema }): ReactNode {
  const items: unknown[] = Array.isArray(value) ? value : [];
  if (item.type === 'string' && !item.enum && !item.secret)
    return (
      <TagsInput
        mt={6}
        aria-label={label}
        placeholder="Press Enter after each"
        splitChars={[]}
        value={items.map(asText)}
        onChange={onChange}
      />
    );
  return (
    <Stack gap="xs" mt={6}>
      {items.map((entry, index) => (
        // With the length in the key, no field keeps the text of one that was removed before it.
        <Group key={`${index} of ${items.length}`} gap={4} align="flex-start" wrap="nowrap">
          <Stack flex={1} miw={0}>
            <Field
              name=""
              schema={{ ...item, title: `${asText(item.title) || label} ${index + 1}` }}
              value={entry}
              onChange={(changed) => onChange(items.with(index, changed))}
            />
          </Stack>
          <IconButton
            icon={Trash2}
            label={`Remove entry ${index + 1}`}
            mt={20}
            onClick={() => onChange(items.toSpliced(index, 1))}
          />
        </Group>
      ))}
      <Button
        size="xs"
        variant="default"
        w="fit-content"
        leftSection={<Plus size={14} />}
        aria-label={`Add to ${label}`}
        onClick={() => onChange([...items, item.default ?? (item.properties ? {} : '')])}
      >
        Add
      </Button>
    </Stack>
  );
}

/** For a setting whose shape the schema does not give. */
function Json({
  value,
  onChange,
  ...about
}: Pick<FieldProps, 'value' | 'onChange'> & { label: string; description?: string }): ReactNode {
  const [text, setText] = useState(value === undefined ? '' : JSON.stringify(value, null, 2));
  const change = (typed: string): void => {
    setText(typed);
    try {
      onChange(typed.trim() ? JSON.parse(typed) : undefined);
    } catch {
      // The gateway then names the setting and the type that it wants.
      onChange(typed);
    }
  };
  return (
    <JsonInput
      {...about}
      autosize
      minRows={2}
      maxRows={20}
      validationError="This is not JSON"
      value={text}
      onChange={change}
    />
  );
}
