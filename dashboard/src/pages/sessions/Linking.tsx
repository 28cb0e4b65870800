import { Box, Button, Center, Flex, List, Loader, SegmentedControl, Stack, Text, TextInput } from '@mantine/core';
import { useInputState } from '@mantine/hooks';
import { type ReactNode, useState } from 'react';

import { answer, api, http, inSession } from '../../api/client';
import type { Session } from '../../api/types';
import { useAction } from '../../api/useAction';
import { useRefreshOn } from '../../api/useRefreshOn';
import { useCan } from '../../auth/me';
import { useSessions } from '../../shell/sessions';
import { Form } from '../../ui/dialogs';
import { Failure, Notice } from '../../ui/states';
import { freeSandboxNumber, linkSandboxPhone } from './create';
import { Passkey } from './Passkey';

const QR_SIZE = 248;

/** Takes a session that has no phone through to ready. */
export function Linking({ session }: { session: Session }): ReactNode {
  const [method, setMethod] = useState('qr');
  const sessions = useSessions();
  const can = useCan();
  const simulate = useAction(() => linkSandboxPhone(session.id, freeSandboxNumber(sessions.data)));
  const scan = can('sandbox:manage', 'gateway') && (
    <Button
      size="xs"
      loading={simulate.isPending}
      disabled={session.status !== 'qr_ready'}
      onClick={() => simulate.mutate()}
    >
      Scan with a simulated phone
    </Button>
  );
  return (
    <Stack>
      <Passkey session={session} />
      <Flex gap="xl" wrap="wrap" justify="center" align="center">
        <Stack flex="1 1 16rem">
          <SegmentedControl
            w="fit-content"
            aria-label="How to link"
            value={method}
            onChange={setMethod}
            data={[
              { value: 'qr', label: 'QR code' },
              { value: 'code', label: 'Pairing code' },
            ]}
          />
          <List type="ordered" spacing="sm" size="sm" listStyleType="decimal">
            <List.Item>Open WhatsApp on the phone.</List.Item>
            <List.Item>
              Open its menu or <b>Settings</b>, then <b>Linked devices</b>.
            </List.Item>
            <List.Item>
              Tap <b>Link a device</b>.
            </List.Item>
            <List.Item>
              {method === 'qr'
                ? 'Point the phone at this code. It renews itself.'
                : 'Choose to link with a phone number, and type the code.'}
            </List.Item>
          </List>
        </Stack>
        <Box w={QR_SIZE}>
          {method === 'qr' || session.status !== 'qr_ready' ? (
            <QrCode session={session} />
          ) : (
            <PairingCode session={session} />
          )}
        </Box>
      </Flex>
      {session.engine === 'sandbox' && (
        <Notice tone="info" action={scan}>
          This is a sandbox session, which no real phone can link.
        </Notice>
      )}
    </Stack>
  );
}

function QrCode({ session }: { session: Session }): ReactNode {
  const isShown = session.status === 'qr_ready';
  // The timer is for when the stream of events is down.
  const qr = api.useQuery('get', '/api/sessions/{sessionId}/qr', inSession(session.id), {
    enabled: isShown,
    gcTime: 0,
    refetchInterval: 10_000,
  });
  const start = useAction(() => http.POST('/api/sessions/{sessionId}/start', inSession(session.id)));
  useRefreshOn(({ event, sessionId }) => isShown && event === 'session.qr' && sessionId === session.id, qr.refetch);
  if (isShown && qr.data) {
    return (
      <img
        src={qr.data.qrCode}
        alt="QR code to scan"
        width={QR_SIZE}
        height={QR_SIZE}
        style={{ display: 'block', borderRadius: 12, imageRendering: 'pixelated' }}
      />
    );
  }
  return (
    <Center h={QR_SIZE} bg="var(--raised)" bdrs={12} p="md">
      {session.engineLoaded ? (
        <Stack align="center" role="status">
          {isShown && qr.error ? <Failure error={new Error(qr.error.message)} /> : <Loader size="sm" />}
          <Text>{session.status === 'authenticating' ? 'Linking…' : 'Getting a code…'}</Text>
        </Stack>
      ) : (
        <Button loading={start.isPending} onClick={() => start.mutate()}>
          Show a QR code
        </Button>
      )}
    </Center>
  );
}

function PairingCode({ session }: { session: Session }): ReactNode {
  const [phoneNumber, setPhoneNumber] = useInputState('');
  const [code, setCode] = useState<string>();
  const ask = () =>
    answer(http.POST('/api/sessions/{sessionId}/pairing-code', { ...inSession(session.id), body: { phoneNumber } }));
  return (
    <Form verb={code ? 'Get a new code' : 'Get a code'} submit={ask} onDone={({ pairingCode }) => setCode(pairingCode)}>
      <TextInput
        label="The phone's number"
        description="With its country code"
        type="tel"
        required
        value={phoneNumber}
        onChange={setPhoneNumber}
      />
      {code && (
        <Text role="status" ff="monospace" fz={30} fw={600} ta="center" lts={2} bg="var(--raised)" bdrs="md" py="sm">
          {code.replace(/^(\w{4})(\w{4})$/, '$1-$2')}
        </Text>
      )}
    </Form>
  );
}
