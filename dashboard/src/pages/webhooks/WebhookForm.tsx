import { MultiSelect, Select, Textarea, TextInput } from '@mantine/core';
import { useForm } from '@mantine/form';
import type { ReactNode } from 'react';

import { answer, http, inSession } from '../../api/client';
import { EVENT_KINDS } from '../../api/events';
import type { Webhook } from '../../api/types';
import { useCan } from '../../auth/me';
import { sessionOptions, useSessions } from '../../shell/sessions';
import { Form, showSecret } from '../../ui/dialogs';
import { routeOf } from './queries';

const RETRIES = [
  { value: '-1', label: 'Keep trying for 24 hours' },
  ...[1, 2, 3, 4, 5].map((most) => ({ value: String(most), label: most === 1 ? 'Try once' : `Try ${most} times` })),
];

/** In the form that Standard Webhooks libraries take. */
function newSecret(): string {
  return `whsec_${btoa(String.fromCharCode(...crypto.getRandomValues(new Uint8Array(32))))}`;
}

function headersIn(text: string): Record<string, string> | undefined {
  const pair = (line: string): [string, string] => {
    const [name = '', ...value] = line.split(':');
    if (value.length === 0) throw new Error('Write each header as Name: value.');
    return [name.trim(), value.join(':').trim()];
  };
  const lines = text.split('\n').filter((line) => line.trim());
  return lines.length > 0 ? Object.fromEntries(lines.map(pair)) : undefined;
}

export function WebhookForm({
  webhook,
  onCreated,
}: {
  webhook?: Webhook;
  onCreated?: (webhook: Webhook) => void;
}): ReactNode {
  const sessions = useSessions();
  const can = useCan();
  const scopes = [
    ...(can('webhooks:manage', 'gateway') ? [{ value: '*', label: 'All sessions' }] : []),
    ...sessionOptions(sessions.data),
  ];
  const form = useForm({
    initialValues: {
      url: webhook?.url ?? '',
      session: scopes[0]?.value ?? '',
      events: webhook?.events ?? ['message.received'],
      retries: String((webhook?.retryCount ?? -1) || 1),
      headers: '',
    },
  });
  const save = async (): Promise<[Webhook, string] | undefined> => {
    const { url, session, events, retries, headers } = form.values;
    const settings = { url, events, retryCount: Number(retries), headers: headersIn(headers) };
    if (webhook) {
      const [route, target] = routeOf(webhook);
      return void (await http.PUT(route, { ...target, body: settings }));
    }
    const body = { ...settings, secret: newSecret() };
    const request =
      session === '*'
        ? http.POST('/api/webhooks', { body })
        : http.POST('/api/sessions/{sessionId}/webhooks', { ...inSession(session), body });
    return [await answer(request), body.secret];
  };
  const finish = (made?: [Webhook, string]): void => {
    if (!made) return;
    onCreated?.(made[0]);
    showSecret('Signing secret', made[1]);
  };
  return (
    <Form inDialog verb={webhook ? 'Save' : 'Add'} submit={save} onDone={finish}>
      <TextInput
        label="URL"
        type="url"
        placeholder="https://example.com/hook"
        required
        data-autofocus
        {...form.getInputProps('url')}
      />
      {!webhook && <Select label="Session" data={scopes} {...form.getInputProps('session')} />}
      <MultiSelect
        label="Events"
        searchable
        data={[{ value: '*', label: 'All events' }, ...EVENT_KINDS]}
        {...form.getInputProps('events')}
      />
      <Select
        label="When a delivery fails"
        description="After that it goes to the failure list, where you can redrive it."
        data={RETRIES}
        {...form.getInputProps('retries')}
      />
      <Textarea
        label="Headers"
        description={`One a line. They are never shown again.${webhook ? ' Leave it empty to keep them.' : ''}`}
        placeholder="Authorization: Bearer …"
        autosize
        {...form.getInputProps('headers')}
      />
    </Form>
  );
}
