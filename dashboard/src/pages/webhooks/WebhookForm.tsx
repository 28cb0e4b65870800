import { MultiSelect, NumberInput, Radio, Select, SimpleGrid, Textarea, TextInput } from '@mantine/core';
import { useForm } from '@mantine/form';
import { type ReactNode, useState } from 'react';

import { answer, http, inSession } from '../../api/client';
import { EVENT_KINDS } from '../../api/events';
import type { Webhook } from '../../api/types';
import { useCan } from '../../auth/me';
import { sessionOptions, useSessions } from '../../shell/sessions';
import { Form, showSecret } from '../../ui/dialogs';
import { isBroker } from './broker';
import { DEFAULT_FORMAT, FORMATS } from './formats';
import { routeOf } from './queries';

const FIRST_EVENTS = ['message.received'];
const DEFAULT_TIMEOUT_SECONDS = 30;
const LONGEST_TIMEOUT_SECONDS = 300;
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
      format: webhook?.format ?? DEFAULT_FORMAT,
      events: webhook?.events ?? FIRST_EVENTS,
      retries: String((webhook?.retryCount ?? -1) || 1),
      timeout: webhook?.timeoutSeconds ?? DEFAULT_TIMEOUT_SECONDS,
      headers: '',
    },
  });
  const isFixed = !!webhook && isBroker(webhook);
  const [hasChosenEvents, setHasChosenEvents] = useState(!!webhook);
  // A program that was written for another API expects receipts and the rest too.
  const events = hasChosenEvents || form.values.format === DEFAULT_FORMAT ? form.values.events : ['*'];
  const chooseEvents = (chosen: string[]): void => {
    setHasChosenEvents(true);
    form.setFieldValue('events', chosen);
  };
  const save = async (): Promise<[Webhook, string] | undefined> => {
    const { url, session, format, retries, timeout, headers } = form.values;
    const settings = {
      url,
      events,
      retryCount: Number(retries),
      timeoutSeconds: Number(timeout),
      headers: headersIn(headers),
    };
    if (webhook) {
      const [route, target] = routeOf(webhook);
      const body = { ...settings, format: form.isDirty('format') ? format : undefined };
      return void (await http.PUT(route, { ...target, body }));
    }
    const body = { ...settings, format, secret: newSecret() };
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
        description={isFixed && 'AMQP_URL sets it.'}
        readOnly={isFixed}
        required
        data-autofocus
        {...form.getInputProps('url')}
      />
      {!webhook && <Select label="Session" data={scopes} {...form.getInputProps('session')} />}
      <Radio.Group label="Format" {...form.getInputProps('format')}>
        <SimpleGrid cols={{ base: 1, xs: 2 }} spacing="xs" mt={6}>
          {Object.entries(FORMATS).map(([format, { name, use }]) => (
            <Radio key={format} value={format} label={name} description={use} />
          ))}
        </SimpleGrid>
      </Radio.Group>
      <MultiSelect
        label="Events"
        searchable
        data={[{ value: '*', label: 'All events' }, ...EVENT_KINDS]}
        value={events}
        onChange={chooseEvents}
      />
      <SimpleGrid cols={{ base: 1, xs: 2 }} style={{ alignItems: 'end' }}>
        <Select
          label="When a delivery fails"
          description="After that it goes to the failure list, where you can redrive it."
          data={RETRIES}
          {...form.getInputProps('retries')}
        />
        <NumberInput
          label="Timeout in seconds"
          description={`How long the receiver may take to answer, from 1 to ${LONGEST_TIMEOUT_SECONDS} seconds.`}
          min={1}
          max={LONGEST_TIMEOUT_SECONDS}
          allowDecimal={false}
          required
          {...form.getInputProps('timeout')}
        />
      </SimpleGrid>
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
