import { Button, Code, PasswordInput, Stack, Text, TextInput } from '@mantine/core';
import { useForm } from '@mantine/form';
import { type ReactNode, useEffect } from 'react';

import { answer, api, BASE_URL, http } from '../api/client';
import { Form } from '../ui/dialogs';
import { Loaded } from '../ui/states';
import { CodeBlock } from '../ui/values';
import { Doorway } from './Doorway';
import { forgetAnswers, setLogin } from './me';

export function SignIn(): ReactNode {
  const methods = api.useQuery('get', '/api/auth/methods');
  useEffect(forgetAnswers, []);
  if (methods.data?.needsSetup) {
    return (
      <Doorway title="Welcome to Postern" about="This gateway has no users yet.">
        <Stack gap="sm">
          <Text>
            To make the first one, open the one-time link that the gateway printed when it started. For a new link, run
            this on its machine:
          </Text>
          <CodeBlock label="Command">postern user setup-link</CodeBlock>
        </Stack>
      </Doorway>
    );
  }
  return (
    <Doorway title="Sign in" about="Your WhatsApp gateway">
      <Loaded query={methods}>{({ oidc }) => <SignInForm hasProvider={oidc} />}</Loaded>
    </Doorway>
  );
}

function SignInForm({ hasProvider }: { hasProvider: boolean }): ReactNode {
  const form = useForm({ initialValues: { username: '', password: '' } });
  const provider = hasProvider && (
    <Button component="a" variant="default" href={`${BASE_URL}/api/auth/oidc/login`}>
      Use single sign-on
    </Button>
  );
  return (
    <Form
      verb="Sign in"
      submit={() => answer(http.POST('/api/auth/login', { body: form.values }))}
      onDone={setLogin}
      otherButtons={provider}
    >
      <TextInput
        label="Username"
        autoComplete="username"
        autoCapitalize="none"
        required
        withAsterisk={false}
        autoFocus
        {...form.getInputProps('username')}
      />
      <PasswordInput
        label="Password"
        autoComplete="current-password"
        required
        withAsterisk={false}
        {...form.getInputProps('password')}
      />
      <Text size="xs" c="dimmed">
        Forgot it? Ask an admin, or run <Code>postern user reset-password NAME</Code>
      </Text>
    </Form>
  );
}
