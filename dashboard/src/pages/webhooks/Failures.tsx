import { Button, Code } from '@mantine/core';
import { notifications } from '@mantine/notifications';
import { CircleCheck } from 'lucide-react';
import { type ReactNode, useEffect } from 'react';

import { answer, api, http } from '../../api/client';
import type { Schemas } from '../../api/types';
import { useAction } from '../../api/useAction';
import { DataTable } from '../../ui/DataTable';
import { openDialog } from '../../ui/dialogs';
import { Panel } from '../../ui/Page';
import { Empty, Loaded } from '../../ui/states';
import { Ago, CodeBlock } from '../../ui/values';

const MOST_AT_ONCE = 500;

function report({ delivered, failed, skipped, remaining }: Schemas['RedriveOutcome']): void {
  const rest = [
    failed > 0 && `${failed} failed again`,
    skipped > 0 && `${skipped} skipped`,
    remaining > failed + skipped && `${remaining - failed - skipped} still to redrive`,
  ];
  notifications.show({
    color: failed ? 'red' : undefined,
    message: `${[`${delivered} delivered`, ...rest].filter(Boolean).join(', ')}.`,
  });
}

export function Failures({ webhookId, parked }: { webhookId: string; parked?: number }): ReactNode {
  const failures = api.useQuery('get', '/api/webhooks/delivery-failures', { params: { query: { webhookId } } });
  const { refetch } = failures;
  useEffect(() => void refetch({ cancelRefetch: false }), [refetch, parked]);
  const redrive = useAction(
    (ids: string[] | null) =>
      answer(http.POST('/api/webhooks/delivery-failures/redrive', { body: { webhookId, ids, limit: MOST_AT_ONCE } })),
    { onDone: report },
  );
  const all = !!failures.data?.length && (
    <Button size="xs" loading={redrive.isPending} onClick={() => redrive.mutate(null)}>
      Redrive all
    </Button>
  );
  return (
    <Panel title="Events that were given up on" flush actions={all}>
      <Loaded query={failures}>
        {(rows) => (
          <DataTable
            rows={rows}
            keyOf={({ id }) => id}
            onOpen={({ event, cursor }) => openDialog(event, <StoredEvent cursor={cursor} />, 'lg')}
            empty={<Empty icon={CircleCheck} tone="good" title="Nothing was given up on" />}
            columns={[
              { title: 'Event', fits: true, cell: ({ event }) => <Code>{event}</Code> },
              { title: 'Last error', cell: ({ lastError }) => lastError },
              { title: 'Attempts', fits: true, minor: true, cell: ({ attempts }) => attempts },
              { title: 'When', fits: true, minor: true, cell: ({ createdAt }) => <Ago at={createdAt} /> },
              {
                title: 'Actions',
                hidesTitle: true,
                fits: true,
                cell: ({ id }) => (
                  <Button size="xs" variant="default" disabled={redrive.isPending} onClick={() => redrive.mutate([id])}>
                    Redrive
                  </Button>
                ),
              },
            ]}
          />
        )}
      </Loaded>
    </Panel>
  );
}

function StoredEvent({ cursor }: { cursor: number }): ReactNode {
  const page = api.useQuery('get', '/api/events', { params: { query: { after: cursor - 1, limit: 1 } } });
  return (
    <Loaded query={page}>
      {({ events: [event] }) =>
        event?.cursor === cursor ? (
          <CodeBlock label="The event">{JSON.stringify(event, null, 2)}</CodeBlock>
        ) : (
          'It is no longer in the log, or your account may not read it.'
        )
      }
    </Loaded>
  );
}
