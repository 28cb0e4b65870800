import { Button, Code, PasswordInput, Stack, Text, TextInput } from '@mantine/core';
import { useForm, type UseFormReturnType } from '@mantine/form';
import type { ReactNode } from 'react';

import { api, http, inSession } from '../../api/client';
import type { Schemas, Session } from '../../api/types';
import { Form, openDialog } from '../../ui/dialogs';
import { Panel } from '../../ui/Page';
import { Loaded, Notice } from '../../ui/states';
import { CodeBlock, Facts } from '../../ui/values';

type Setup = Schemas['CloudSetup'];
type Credentials = Record<'phoneNumberId' | 'businessAccountId' | 'accessToken' | 'appSecret', string>;

const META_ID = { inputMode: 'numeric', pattern: '\\s*\\d*\\s*', title: 'Digits only', autoComplete: 'off' } as const;
/** Browsers ignore `off` here, and would fill in the user's own password. */
const SECRET = { autoComplete: 'new-password' };
const KEEP = 'Leave it empty to keep it';

export function useCredentials(saved?: Setup): UseFormReturnType<Credentials> {
  return useForm({
    initialValues: {
      phoneNumberId: saved?.phoneNumberId ?? '',
      businessAccountId: saved?.businessAccountId ?? '',
      accessToken: '',
      appSecret: '',
    },
  });
}

/** An empty secret is left out, as sending it would remove the saved one. */
export function credentialsIn({ accessToken, appSecret, ...ids }: Credentials): Schemas['CloudCredentials'] {
  return { ...ids, accessToken: accessToken.trim() || undefined, appSecret: appSecret.trim() || undefined };
}

interface FieldsProps {
  form: UseFormReturnType<Credentials>;
  saved?: Setup;
  isNumberFixed?: boolean;
}

export function CredentialFields({ form, saved, isNumberFixed }: FieldsProps): ReactNode {
  const hasToken = !!saved?.phoneNumberId;
  return (
    <>
      <TextInput
        label="Phone number id"
        description={isNumberFixed ? 'To use another, log the session out first' : "Meta's id, not the number itself"}
        required
        readOnly={isNumberFixed}
        {...META_ID}
        {...form.getInputProps('phoneNumberId')}
      />
      <TextInput
        label="Business account id"
        description="The list of templates needs it"
        {...META_ID}
        {...form.getInputProps('businessAccountId')}
      />
      <PasswordInput
        label="Access token"
        description="It is never shown again"
        placeholder={hasToken ? KEEP : undefined}
        required={!hasToken}
        {...SECRET}
        {...form.getInputProps('accessToken')}
      />
      <PasswordInput
        label="App secret"
        description="Nothing is received without it. It is never shown again"
        placeholder={saved?.hasAppSecret ? KEEP : undefined}
        {...SECRET}
        {...form.getInputProps('appSecret')}
      />
    </>
  );
}

function CredentialsForm({ session, saved }: { session: Session; saved: Setup }): ReactNode {
  const form = useCredentials(saved);
  const save = () =>
    http.PUT('/api/sessions/{sessionId}/cloud', { ...inSession(session.id), body: credentialsIn(form.values) });
  const done = `The credentials are saved.${session.engineLoaded ? '' : ' Start the session to use them.'}`;
  return (
    <Form inDialog verb="Save" submit={save} done={done}>
      <CredentialFields form={form} saved={saved} isNumberFixed={!!saved.phoneNumberId && !!session.phone} />
    </Form>
  );
}

/** What a cloud session has in place of a phone to link. */
export function Cloud({ session }: { session: Session }): ReactNode {
  const setup = api.useQuery('get', '/api/sessions/{sessionId}/cloud', inSession(session.id));
  const saved = setup.data;
  const verb = saved?.phoneNumberId ? 'Change credentials' : 'Enter credentials';
  const change = saved && (
    <Button
      variant="default"
      size="xs"
      onClick={() => openDialog(verb, <CredentialsForm session={session} saved={saved} />)}
    >
      {verb}
    </Button>
  );
  return (
    <Panel title="Meta's app" actions={change}>
      <Loaded query={setup}>{(it) => <Instructions setup={it} />}</Loaded>
    </Panel>
  );
}

function Instructions({ setup }: { setup: Setup }): ReactNode {
  const { phoneNumberId, businessAccountId, hasAppSecret, verifyToken, webhookUrl } = setup;
  if (!phoneNumberId)
    return <Notice tone="warn">This session has no credentials, and cannot start without them.</Notice>;
  return (
    <Stack>
      {!hasAppSecret && (
        <Notice tone="warn">
          There is no app secret, so no message or receipt comes in. Add it under <b>Change credentials</b>.
        </Notice>
      )}
      <Text>
        Copy these two into the webhook settings of your app at Meta, and subscribe it to <Code>messages</Code>. If the
        number is also on a phone, add <Code>smb_message_echoes</Code>.
      </Text>
      <ToCopy label="Webhook URL">{webhookUrl}</ToCopy>
      {!webhookUrl.startsWith('https:') && (
        <Notice tone="info">
          Meta calls only a public HTTPS address. Give the gateway one, and set <b>BASE_URL</b> to it.
        </Notice>
      )}
      <ToCopy label="Verify token">{verifyToken ?? ''}</ToCopy>
      <Facts
        of={[
          ['Phone number id', <Code>{phoneNumberId}</Code>],
          ['Business account id', businessAccountId ? <Code>{businessAccountId}</Code> : 'Not set'],
          ['Access token', 'Set'],
          ['App secret', hasAppSecret ? 'Set' : 'Not set'],
        ]}
      />
    </Stack>
  );
}

function ToCopy({ label, children }: { label: string; children: string }): ReactNode {
  return (
    <Stack gap={4}>
      <Text fw={550}>{label}</Text>
      <CodeBlock label={label}>{children}</CodeBlock>
    </Stack>
  );
}
