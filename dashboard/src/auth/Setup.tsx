import { PasswordInput, TextInput } from '@mantine/core';
import { useForm } from '@mantine/form';
import type { ReactNode } from 'react';
import { Navigate, useParams } from 'react-router';

import { answer, api, http } from '../api/client';
import { Form } from '../ui/dialogs';
import { Doorway } from './Doorway';
import { setLogin } from './me';

export function Setup(): ReactNode {
  const { token = '' } = useParams();
  const methods = api.useQuery('get', '/api/auth/methods');
  const form = useForm({ initialValues: { username: '', password: '' } });
  if (methods.data?.needsSetup === false) return <Navigate to="/" replace />;
  return (
    <Doorway title="Create the admin" about="This account can do everything. You can add others later.">
      <Form
        verb="Create account"
        submit={() => answer(http.POST('/api/auth/setup', { body: { token, ...form.values } }))}
        onDone={setLogin}
      >
        <TextInput
          label="Username"
          autoComplete="username"
          autoCapitalize="none"
          required
          autoFocus
          {...form.getInputProps('username')}
        />
        <PasswordInput
          label="Password"
          description="At least 10 characters"
          autoComplete="new-password"
          minLength={10}
          required
          {...form.getInputProps('password')}
        />
      </Form>
    </Doorway>
  );
}
