import { PasswordInput } from '@mantine/core';
import { useForm } from '@mantine/form';
import type { ReactNode } from 'react';

import { answer, http } from '../api/client';
import { Form } from '../ui/dialogs';
import { setLogin } from './me';

export function PasswordForm(): ReactNode {
  const form = useForm({ initialValues: { currentPassword: '', password: '' } });
  const submit = () => answer(http.PUT('/api/auth/password', { body: form.values }));
  return (
    <Form
      inDialog
      verb="Change password"
      submit={submit}
      onDone={setLogin}
      done="Your password is changed, and your other logins have ended."
    >
      <PasswordInput
        label="Current password"
        autoComplete="current-password"
        required
        data-autofocus
        {...form.getInputProps('currentPassword')}
      />
      <PasswordInput
        label="New password"
        description="At least 10 characters"
        autoComplete="new-password"
        minLength={10}
        required
        {...form.getInputProps('password')}
      />
    </Form>
  );
}
