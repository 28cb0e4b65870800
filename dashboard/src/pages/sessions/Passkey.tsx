import { Button } from '@mantine/core';
import { type ReactNode, useState } from 'react';

import { http, inSession } from '../../api/client';
import { useEvents } from '../../api/events';
import type { Schemas, Session } from '../../api/types';
import { useAction } from '../../api/useAction';
import { Notice } from '../../ui/states';

/** WhatsApp asks some accounts for their passkey after the scan. */
export function Passkey({ session }: { session: Session }): ReactNode {
  const [asked, setAsked] = useState<Schemas['PasskeyStep']>();
  const confirm = useAction(() => http.POST('/api/sessions/{sessionId}/passkey/confirm', inSession(session.id)));
  useEvents((events) => {
    const latest = events.findLast(({ event, sessionId }) => event === 'session.passkey' && sessionId === session.id);
    if (latest) setAsked(latest.data as Schemas['PasskeyStep']);
  });
  switch (asked?.step) {
    case 'assert':
      return (
        <Notice tone="warn">
          WhatsApp asks for this account's passkey, which a browser gives only to WhatsApp's own site. The Sessions page
          of the docs says how to answer through the API.
        </Notice>
      );
    case 'confirm':
      return (
        <Notice
          tone="info"
          action={
            <Button size="xs" onClick={() => confirm.mutate()}>
              It is the same
            </Button>
          }
        >
          Check that the phone shows the code <b>{asked.code}</b>.
        </Notice>
      );
    case 'failed':
      return <Notice tone="bad">{asked.message}</Notice>;
    default:
      return null;
  }
}
