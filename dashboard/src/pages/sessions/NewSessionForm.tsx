import { Radio, Stack, TextInput } from '@mantine/core';
import { useForm } from '@mantine/form';
import type { ReactNode } from 'react';

import type { Session } from '../../api/types';
import { useCan } from '../../auth/me';
import { useSessions } from '../../shell/sessions';
import { Form } from '../../ui/dialogs';
import { Notice } from '../../ui/states';
import { CredentialFields, credentialsIn, useCredentials } from './Cloud';
import { freeName, startNewSession } from './create';

interface Props {
  engine?: Session['engine'];
  onDone: (session: Session) => void;
}

export function NewSessionForm({ engine, onDone }: Props): ReactNode {
  const sessions = useSessions();
  const can = useCan();
  const form = useForm({
    initialValues: { name: freeName('main', sessions.data), engine: engine ?? 'native', proxyUrl: '' },
  });
  const isReal = form.values.engine !== 'sandbox';
  const isCloud = form.values.engine === 'cloud';
  const credentials = useCredentials();
  const submit = () =>
    startNewSession({
      ...form.values,
      proxyUrl: isReal ? form.values.proxyUrl : null,
      cloud: isCloud ? credentialsIn(credentials.values) : undefined,
    });
  return (
    <Form inDialog verb={isCloud ? 'Connect' : 'Show the QR code'} submit={submit} onDone={onDone}>
      <TextInput
        label="Name"
        description="3 to 50 letters, digits or dashes. The API knows the session by it."
        required
        data-autofocus
        {...form.getInputProps('name')}
      />
      {!engine && (
        <Radio.Group label="Network" {...form.getInputProps('engine')}>
          <Stack gap="xs" mt={6}>
            <Radio value="native" label="WhatsApp" description="Link a real phone" />
            <Radio value="cloud" label="Cloud API" description="A business number, through Meta's official API" />
            {can('sandbox:manage', 'gateway') && (
              <Radio value="sandbox" label="Sandbox" description="Simulated phones, on this machine" />
            )}
          </Stack>
        </Radio.Group>
      )}
      {isCloud && <CredentialFields form={credentials} />}
      {isReal && can('proxies:manage', 'gateway') && (
        <TextInput
          label="Proxy"
          description="Optional"
          placeholder="socks5://user:password@host:1080"
          autoComplete="off"
          {...form.getInputProps('proxyUrl')}
        />
      )}
      {form.values.engine === 'native' && (
        <Notice tone="warn">Postern links as an unofficial device. WhatsApp may ban a number that does so.</Notice>
      )}
    </Form>
  );
}
