import {
  Anchor,
  Code,
  FileInput,
  NumberInput,
  Select,
  SimpleGrid,
  Stack,
  Switch,
  Text,
  Textarea,
  TextInput,
} from '@mantine/core';
import { useForm, type UseFormReturnType } from '@mantine/form';
import { type ReactNode, useState } from 'react';
import { Link, useSearchParams } from 'react-router';

import { BASE_URL, path } from '../../api/client';
import type { Schemas, Session } from '../../api/types';
import { useSendOnce } from '../../api/useSendOnce';
import { useCan } from '../../auth/me';
import { address, fromLocalInput } from '../../lib/format';
import { NotConnected, WithSession } from '../../shell/sessions';
import { Form } from '../../ui/dialogs';
import { Page, Panel } from '../../ui/Page';
import { Notice } from '../../ui/states';
import { CodeBlock } from '../../ui/values';
import { chatPath } from '../chats/names';
import { MetaTemplateFields, type TemplateCall } from '../templates/MetaTemplateFields';
import { placeholders, textOf, useTemplates } from '../templates/templates';
import { curlCommand } from './curl';
import { type Field, fieldsFor, kindsFor, META_TEMPLATE_KIND, TEMPLATE_KIND, TEXT_KIND } from './kinds';

type Values = Record<string, string | number | boolean | undefined>;
type Outcome = Schemas['SentMessage'] | Schemas['AcceptedBatch'];

const TO: Field = {
  name: 'chatId',
  label: 'To',
  isRequired: true,
  about: "A number with its country code, or a group's or channel's id",
};
const CLOUD_TO: Field = { ...TO, about: 'A number with its country code' };
const FILE_URL: Field = { name: 'url', label: 'Or its URL' };
const SEND_AT: Field = { name: 'sendAt', label: 'Send later', input: 'time', about: 'Leave it empty to send now' };

/** Undefined for a field that is left out. */
function valueOf({ name, input, entry = (line) => line, isRequired }: Field, values: Values): unknown {
  const value = values[name];
  if (value === undefined || value === '' || value === false) return isRequired ? '' : undefined;
  if (input === 'time') return fromLocalInput(String(value));
  return input === 'lines'
    ? String(value)
        .split('\n')
        .map((line) => line.trim())
        .filter(Boolean)
        .map(entry)
    : value;
}

export default function Compose(): ReactNode {
  return (
    <WithSession title="Compose">
      {(session, picker) => (
        <Page title="Compose" about="Send any kind of message, and see how your own code would." actions={picker}>
          <NotConnected session={session} />
          <Editor session={session} />
        </Page>
      )}
    </WithSession>
  );
}

function Editor({ session }: { session: Session }): ReactNode {
  const [params] = useSearchParams();
  const templates = useTemplates(session.id);
  const can = useCan();
  const [kind, setKind] = useState(params.has('template') ? TEMPLATE_KIND : TEXT_KIND);
  const [templateId, setTemplateId] = useState(params.get('template'));
  const [vars, setVars] = useState(new Map<string, string>());
  const [call, setCall] = useState<TemplateCall>();
  const [chosenFile, setFile] = useState<File | null>(null);
  const sendOnce = useSendOnce();
  const [outcome, setOutcome] = useState<Outcome>();
  const form = useForm<Values>({ initialValues: {} });

  const kinds = kindsFor(session);
  const takesFile = kind.accept !== undefined;
  const file = takesFile ? chosenFile : null;
  const template = kind === TEMPLATE_KIND ? templates.data?.find(({ id }) => id === templateId) : undefined;
  const names = template ? placeholders(textOf(template)) : [];
  const fields = [
    ...(takesFile && !file ? [FILE_URL] : []),
    ...fieldsFor(session, kind),
    ...(can('messages:send') ? [SEND_AT] : []),
  ];
  const body = {
    ...Object.fromEntries([TO, ...fields].map((field) => [field.name, valueOf(field, form.values)])),
    ...(template && {
      templateName: template.name,
      vars: Object.fromEntries(names.map((name) => [name, vars.get(name) ?? ''])),
    }),
    ...(kind === META_TEMPLATE_KIND && call),
    ...kind.fixed,
  };
  const route = path`/api/sessions/${session.name}/messages/${kind.route}`;
  const send = (): Promise<Outcome> => {
    setOutcome(undefined);
    return sendOnce(route, body, file);
  };
  return (
    <SimpleGrid cols={{ base: 1, sm: 2 }} spacing="lg" style={{ alignItems: 'start' }}>
      <Panel title="Message">
        <Form
          verb={form.values.sendAt ? 'Schedule' : 'Send'}
          submit={send}
          onDone={setOutcome}
          isDisabled={kind === META_TEMPLATE_KIND && !call}
        >
          <FieldInput field={session.engine === 'cloud' ? CLOUD_TO : TO} form={form} />
          <Select
            label="Kind"
            data={kinds.map(({ label }) => label)}
            value={kind.label}
            onChange={(label) => setKind(kinds.find((it) => it.label === label) ?? kind)}
          />
          {kind === META_TEMPLATE_KIND && <MetaTemplateFields session={session} call={call} onChange={setCall} />}
          {kind === TEMPLATE_KIND && (
            <Select
              label="Template"
              required
              data={templates.data?.map(({ id, name }) => ({ value: id, label: name }))}
              nothingFoundMessage="This session has no templates"
              value={templateId}
              onChange={setTemplateId}
            />
          )}
          {template && (
            <Text c="dimmed" style={{ whiteSpace: 'pre-wrap' }}>
              {textOf(template)}
            </Text>
          )}
          {names.map((name) => (
            <TextInput
              key={name}
              label={name}
              required
              value={vars.get(name) ?? ''}
              onChange={({ currentTarget }) => setVars(new Map(vars).set(name, currentTarget.value))}
            />
          ))}
          {takesFile && (
            <FileInput
              label="File"
              placeholder="Choose a file"
              accept={kind.accept}
              clearable
              clearButtonProps={{ 'aria-label': 'Remove the file' }}
              value={file}
              onChange={setFile}
            />
          )}
          {fields.map((field) => (
            <FieldInput key={field.name} field={field} form={form} />
          ))}
          {outcome && <Sent outcome={outcome} session={session} />}
        </Form>
      </Panel>
      <Panel title="The same with curl">
        <Stack gap="sm">
          <CodeBlock label="curl command">{curlCommand(BASE_URL + route, body, file)}</CodeBlock>
          <Text size="xs" c="dimmed">
            Set <Code>KEY</Code> to an API key first.
          </Text>
        </Stack>
      </Panel>
    </SimpleGrid>
  );
}

function FieldInput({ field, form }: { field: Field; form: UseFormReturnType<Values> }): ReactNode {
  const { name, label, input, about, isRequired } = field;
  if (input === 'switch')
    return (
      <Switch label={label} {...form.getInputProps(name, { type: 'checkbox' })} checked={form.values[name] === true} />
    );
  const props = {
    label,
    description: about,
    required: isRequired,
    ...form.getInputProps(name),
    value: String(form.values[name] ?? ''),
  };
  if (input === 'number') return <NumberInput {...props} />;
  if (input === 'long' || input === 'lines') return <Textarea autosize minRows={3} maxRows={12} {...props} />;
  return <TextInput type={input === 'time' ? 'datetime-local' : 'text'} {...props} />;
}

function Sent({ outcome, session }: { outcome: Outcome; session: Session }): ReactNode {
  const can = useCan();
  const [news, link, label] =
    'batchId' in outcome
      ? ['It is scheduled.', `/bulk/${session.id}/${outcome.batchId}`, 'See or cancel it']
      : [`Sent to ${address(outcome.chatId)}.`, chatPath(session.id, outcome.chatId), 'Open the conversation'];
  return (
    <Notice tone="good">
      {news}{' '}
      {can('messages:read', 'chat') && (
        <Anchor component={Link} to={link} c="inherit">
          {label}
        </Anchor>
      )}
    </Notice>
  );
}
