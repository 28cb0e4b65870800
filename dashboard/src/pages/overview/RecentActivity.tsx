import { Text } from '@mantine/core';
import { Activity } from 'lucide-react';
import type { ReactNode } from 'react';

import type { EventKind } from '../../api/types';
import { useSessionName } from '../../shell/sessions';
import { DataTable } from '../../ui/DataTable';
import { Panel } from '../../ui/Page';
import { Empty, Loaded } from '../../ui/states';
import { Ago } from '../../ui/values';
import { summary, useLatestEvents } from '../events/latest';

const SHOWN = 6;
const NOTABLE: Partial<Record<EventKind, string>> = {
  'message.received': 'Received',
  'message.sent': 'Sent',
  'message.failed': 'A message failed',
  'message.undecryptable': 'A message could not be decrypted',
  'session.authenticated': 'Linked',
  'session.disconnected': 'Disconnected',
  'session.restriction': 'Restriction',
  'call.received': 'Call',
  'batch.finished': 'Bulk send ended',
  'history.completed': 'History imported',
  'group.join': 'Joined a group',
};

export function RecentActivity(): ReactNode {
  const latest = useLatestEvents();
  const nameOf = useSessionName();
  return (
    <Panel title="Recent activity" flush>
      <Loaded query={latest}>
        {(events) => (
          <DataTable
            rows={events.filter(({ event }) => event in NOTABLE).slice(0, SHOWN)}
            keyOf={({ cursor }) => cursor}
            empty={<Empty icon={Activity} title="Nothing has happened lately" />}
            columns={[
              {
                title: 'What',
                cell: (event) => (
                  <>
                    <Text fw={550}>
                      {NOTABLE[event.event]}{' '}
                      <Text span c="dimmed">
                        on {nameOf(event.sessionId)}
                      </Text>
                    </Text>
                    <Text size="xs" c="dimmed" lineClamp={1}>
                      {summary(event)}
                    </Text>
                  </>
                ),
              },
              { title: 'When', fits: true, cell: ({ timestamp }) => <Ago at={timestamp} /> },
            ]}
          />
        )}
      </Loaded>
    </Panel>
  );
}
