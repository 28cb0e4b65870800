import { Button, Fieldset, NumberInput, Stack, Switch, Text, Textarea, TextInput } from '@mantine/core';
import { useForm } from '@mantine/form';
import { useInputState } from '@mantine/hooks';
import type { ReactNode } from 'react';

import { api, http, inSession } from '../../api/client';
import type { Schemas, Session } from '../../api/types';
import { useAction } from '../../api/useAction';
import { useCan } from '../../auth/me';
import { Form } from '../../ui/dialogs';
import { Loaded } from '../../ui/states';

type Config = Schemas['SessionConfig'];

const SWITCHES: [keyof Config, string, string?][] = [
  ['online', 'Show as online', 'While it does, the phone gets no notifications.'],
  ['readOnReceipt', 'Mark messages as read when they arrive'],
  ['readStatus', 'Mark status posts as seen'],
  ['ignoreGroups', 'Ignore groups', 'What is ignored is not stored, and cannot be had later.'],
  ['ignoreStatus', 'Ignore status posts'],
  ['ignoreChannels', 'Ignore channels'],
  ['ignoreOwnMessages', 'Ignore what is written on the phone'],
  [
    'understandMedia',
    'Transcribe audio and describe pictures',
    'If the gateway has models for that, which then get the files.',
  ],
  ['autoRejectCalls', 'Reject calls'],
];

const CLOUD_SWITCHES = SWITCHES.filter(([name]) =>
  ['readOnReceipt', 'ignoreOwnMessages', 'understandMedia'].includes(name),
);

export function Settings({ session }: { session: Session }): ReactNode {
  const config = api.useQuery('get', '/api/sessions/{sessionId}/config', inSession(session.id), { gcTime: 0 });
  return <Loaded query={config}>{(saved) => <SettingsForm session={session} saved={saved} />}</Loaded>;
}

function SettingsForm({ session, saved }: { session: Session; saved: Config }): ReactNode {
  const can = useCan();
  const mayChange = can('sessions:write');
  const mayNameAgent = can('memory:write', 'gateway');
  const isCloud = session.engine === 'cloud';
  const form = useForm({
    initialValues: Object.fromEntries(Object.entries(saved).map(([name, value]) => [name, value ?? ''])),
  });
  const submit = () => {
    // An empty field restores the default.
    const body = Object.fromEntries(
      Object.entries(form.values).map(([name, value]) => [name, value === '' ? null : value]),
    );
    return http.PATCH('/api/sessions/{sessionId}/config', { ...inSession(session.id), body });
  };
  const fields = (
    <Fieldset variant="unstyled" disabled={!mayChange}>
      <Stack>
        {(isCloud ? CLOUD_SWITCHES : SWITCHES).map(([name, label, description]) => (
          <Switch
            key={name}
            label={label}
            description={description}
            {...form.getInputProps(name, { type: 'checkbox' })}
          />
        ))}
        {!isCloud && form.values.autoRejectCalls && (
          <Textarea label="Text for rejected callers" autosize {...form.getInputProps('rejectCallText')} />
        )}
        {mayNameAgent ? (
          <TextInput
            label="Agent that remembers the chats"
            description="Such as main. Its memory search then finds them, and its embedding provider gets their text."
            placeholder="None"
            autoCapitalize="none"
            {...form.getInputProps('memoryAgent')}
          />
        ) : (
          saved.memoryAgent && (
            <Switch
              label={`Let the agent ${saved.memoryAgent} remember the chats`}
              description={mayChange && 'Your account can turn this off, but not on again.'}
              checked={!!form.values.memoryAgent}
              onChange={({ currentTarget }) =>
                form.setFieldValue('memoryAgent', currentTarget.checked ? (saved.memoryAgent ?? '') : '')
              }
            />
          )
        )}
        {!isCloud && (
          <NumberInput
            label="Days of history to keep"
            description="Of what the phone shares when it is linked"
            min={0}
            allowDecimal={false}
            {...form.getInputProps('historyDays')}
          />
        )}
        <NumberInput
          label="Most new chats a day"
          description="People with whom it has no messages, in any 24 hours. Beyond it a send is refused, and a bulk send waits."
          placeholder="No limit"
          min={1}
          allowDecimal={false}
          {...form.getInputProps('maxNewChatsPerDay')}
        />
        <NumberInput
          label="Most attempts to reconnect"
          placeholder="No limit"
          min={0}
          allowDecimal={false}
          {...form.getInputProps('maxReconnectAttempts')}
        />
        <NumberInput
          label="Milliseconds before the first attempt"
          min={0}
          allowDecimal={false}
          {...form.getInputProps('reconnectBaseDelay')}
        />
      </Stack>
    </Fieldset>
  );
  return mayChange ? (
    <Form verb="Save settings" submit={submit} done="The settings are saved.">
      {fields}
    </Form>
  ) : (
    fields
  );
}

export function Proxy({ session }: { session: Session }): ReactNode {
  const proxy = api.useQuery('get', '/api/sessions/{sessionId}/proxy', inSession(session.id));
  const [url, setUrl] = useInputState('');
  const mayChange = useCan()('proxies:manage', 'gateway');
  const save = (proxyUrl: string | null) =>
    http.PATCH('/api/sessions/{sessionId}/proxy', { ...inSession(session.id), body: { proxyUrl } });
  const done = 'Saved. It applies from the next connection.';
  const remove = useAction(() => save(null), { done });
  return (
    <Loaded query={proxy}>
      {({ enabled, proxyType, proxyHost, hasCredentials }) => (
        <Stack>
          <Text>
            {enabled
              ? `It connects through ${proxyType}://${proxyHost}${hasCredentials ? ', with a password' : ''}.`
              : 'It connects directly.'}
          </Text>
          {mayChange && (
            <Form
              verb="Save proxy"
              submit={() => save(url)}
              done={done}
              onDone={() => setUrl('')}
              otherButtons={
                enabled && (
                  <Button variant="default" onClick={() => remove.mutate()}>
                    Remove
                  </Button>
                )
              }
            >
              <TextInput
                label="Proxy URL"
                withAsterisk={false}
                placeholder="socks5://user:password@host:1080"
                autoComplete="off"
                required
                value={url}
                onChange={setUrl}
              />
            </Form>
          )}
        </Stack>
      )}
    </Loaded>
  );
}
