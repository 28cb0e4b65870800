import { Button, NumberInput, SimpleGrid, TagsInput, Text, TextInput } from '@mantine/core';
import { useForm } from '@mantine/form';
import { KeyRound, Plus } from 'lucide-react';
import { type ReactNode, useState } from 'react';

import { answer, api, http } from '../../api/client';
import type { Schemas } from '../../api/types';
import { fromLocalInput, toLocalInput } from '../../lib/format';
import { DataTable } from '../../ui/DataTable';
import { confirm, Form, openDialog, showSecret } from '../../ui/dialogs';
import { MoreMenu } from '../../ui/MoreMenu';
import { Page, Panel } from '../../ui/Page';
import { Empty, Loaded, Tag } from '../../ui/states';
import { Ago } from '../../ui/values';
import { RightsFields, rightsOf, RightsSummary } from './Rights';

type Key = Schemas['ApiKey'];

const MASTER = 'master';

function originOf({ id, keyPrefix }: Key): string {
  if (id === MASTER) return "From the gateway's settings";
  return keyPrefix === 'instance' ? "For Evolution's clients" : `${keyPrefix}…`;
}

function edit(key?: Key): void {
  openDialog(key ? `Edit ${key.name}` : 'New API key', <KeyForm saved={key} />, 'lg');
}

function KeyMenu({ of: key }: { of: Key }): ReactNode {
  const target = { params: { path: { keyId: key.id } } };
  const revoke = (): void =>
    confirm({
      title: `Revoke ${key.name}?`,
      consequence: 'Programs that use it stop working at once. It cannot be undone.',
      verb: 'Revoke',
      act: () => http.POST('/api/auth/api-keys/{keyId}/revoke', target),
    });
  const remove = (): void =>
    confirm({
      title: `Delete ${key.name}?`,
      consequence: 'It leaves this list. The audit log keeps what it did.',
      verb: 'Delete',
      act: () => http.DELETE('/api/auth/api-keys/{keyId}', target),
    });
  const choices = key.isActive
    ? [
        { label: 'Edit', onClick: () => edit(key) },
        { label: 'Revoke', isDangerous: true, onClick: revoke },
      ]
    : [{ label: 'Delete', isDangerous: true, onClick: remove }];
  return key.id !== MASTER && <MoreMenu label={`Actions for ${key.name}`} choices={choices} />;
}

export default function Keys(): ReactNode {
  const keys = api.useQuery('get', '/api/auth/api-keys');
  const state = ({ isActive, expiresAt }: Key): ReactNode =>
    !isActive ? (
      <Tag tone="bad">Revoked</Tag>
    ) : expiresAt && Date.parse(expiresAt) < keys.dataUpdatedAt ? (
      <Tag tone="warn">Expired</Tag>
    ) : (
      <Tag tone="good">Active</Tag>
    );
  return (
    <Page
      title="API keys"
      about="What your programs send as X-API-Key. Give each its own, with no more than it needs."
      actions={
        <Button leftSection={<Plus size={16} />} onClick={() => edit()}>
          New key
        </Button>
      }
    >
      <Panel flush>
        <Loaded query={keys}>
          {(all) => (
            <DataTable
              rows={all}
              keyOf={({ id }) => id}
              empty={<Empty icon={KeyRound} title="No keys yet" />}
              columns={[
                {
                  title: 'Name',
                  cell: (key) => (
                    <>
                      <Text fw={550}>{key.name}</Text>
                      <Text size="xs" c="dimmed">
                        {originOf(key)}
                      </Text>
                    </>
                  ),
                },
                { title: 'Access', cell: (key) => <RightsSummary of={key} /> },
                { title: 'Last used', fits: true, minor: true, cell: ({ lastUsedAt }) => <Ago at={lastUsedAt} /> },
                { title: 'Expires', fits: true, minor: true, cell: ({ expiresAt }) => <Ago at={expiresAt} /> },
                { title: 'Status', fits: true, cell: state },
                { title: 'Actions', hidesTitle: true, fits: true, cell: (key) => <KeyMenu of={key} /> },
              ]}
            />
          )}
        </Loaded>
      </Panel>
    </Page>
  );
}

function KeyForm({ saved }: { saved?: Key }): ReactNode {
  const [rights, setRights] = useState(rightsOf(saved));
  const form = useForm({
    initialValues: {
      name: saved?.name ?? '',
      allowedIps: saved?.allowedIps ?? [],
      rateLimit: saved?.rateLimit ?? '',
      expiresAt: toLocalInput(saved?.expiresAt),
    },
  });
  const save = (): Promise<Key> => {
    const { name, allowedIps, rateLimit, expiresAt } = form.values;
    const body = {
      name,
      ...rights,
      rateLimit: rateLimit === '' ? null : Number(rateLimit),
      // Sent again unchanged, the list would lose its entries' notes, and the time its seconds.
      allowedIps: form.isDirty('allowedIps') ? allowedIps : undefined,
      expiresAt: form.isDirty('expiresAt') ? (fromLocalInput(expiresAt) ?? null) : undefined,
    };
    return answer(
      saved
        ? http.PUT('/api/auth/api-keys/{keyId}', { params: { path: { keyId: saved.id } }, body })
        : http.POST('/api/auth/api-keys', { body }),
    );
  };
  return (
    <Form
      inDialog
      verb={saved ? 'Save' : 'Create key'}
      submit={save}
      onDone={({ apiKey }) => apiKey && showSecret('Your new API key', apiKey)}
    >
      <TextInput label="Name" placeholder="billing" required data-autofocus {...form.getInputProps('name')} />
      <RightsFields rights={rights} onChange={setRights} />
      <TagsInput
        label="Limit to addresses"
        description="Such as 203.0.113.0/24. Press Enter after each."
        {...form.getInputProps('allowedIps')}
      />
      <SimpleGrid cols={{ base: 1, xs: 2 }}>
        <NumberInput
          label="Requests a minute"
          placeholder="The gateway's limit"
          min={1}
          allowDecimal={false}
          {...form.getInputProps('rateLimit')}
        />
        <TextInput type="datetime-local" label="Expires" {...form.getInputProps('expiresAt')} />
      </SimpleGrid>
    </Form>
  );
}
