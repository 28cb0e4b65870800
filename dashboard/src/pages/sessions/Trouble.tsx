import { Text } from '@mantine/core';
import type { ReactNode } from 'react';

import type { Schemas, Session } from '../../api/types';
import { moment } from '../../lib/format';
import { Notice } from '../../ui/states';

export const CAUSES: Record<Schemas['DisconnectCode'], string> = {
  connection_lost: 'The connection was lost',
  unreachable: 'WhatsApp cannot be reached',
  unresponsive: 'WhatsApp stopped answering',
  storage_failed: 'The database failed',
  temporary_ban: 'The account is banned for a time',
  replaced: 'Another program took over this session',
  qr_expired: 'The QR code expired',
  logged_out: 'The device was removed on the phone',
  locked: 'The account is locked',
  outdated: 'WhatsApp refused this version',
  untrusted_server: "The server is not WhatsApp's",
  rejected: 'WhatsApp refused the connection',
  rate_limited: 'WhatsApp asked it to slow down',
  retries_exhausted: 'It gave up reconnecting',
};

/** Why the session is not working, and what to do. */
export function Trouble({ session: { disconnect, restriction, status } }: { session: Session }): ReactNode {
  return (
    <>
      {disconnect && status !== 'ready' && status !== 'qr_ready' && (
        <Notice tone={disconnect.retryAt ? 'warn' : 'bad'}>
          <Text fw={600}>{CAUSES[disconnect.code]}</Text>
          <Text>{disconnect.message}</Text>
          <Text size="xs" mt={4}>
            Since {moment(new Date(disconnect.at))}.{' '}
            {disconnect.retryAt
              ? `It tries again at ${moment(new Date(disconnect.retryAt))}.`
              : 'It does not try again by itself.'}
          </Text>
        </Notice>
      )}
      {restriction && (
        <Notice tone="warn">
          <Text fw={600}>WhatsApp has restricted this account ({restriction.code})</Text>
          <Text>
            Messages may be refused, and bulk sends wait
            {restriction.expiresAt && ` until ${moment(new Date(restriction.expiresAt))}`}. Write only to people who
            expect it.
          </Text>
        </Notice>
      )}
    </>
  );
}
