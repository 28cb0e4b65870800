import { Button, Code, Drawer, Group, Select, Text } from '@mantine/core';
import { Activity, Pause, Play } from 'lucide-react';
import { type ReactNode, useState } from 'react';

import { EVENT_KINDS, useIsConnected } from '../../api/events';
import type { LoggedEvent } from '../../api/types';
import { sessionOptions, useSessionName, useSessions } from '../../shell/sessions';
import { DataTable } from '../../ui/DataTable';
import { Page, Panel } from '../../ui/Page';
import { Empty, Loaded, Tag } from '../../ui/states';
import { CodeBlock } from '../../ui/values';
import { summary, useLatestEvents } from './latest';

export default function LiveEvents(): ReactNode {
  const latest = useLatestEvents();
  const sessions = useSessions();
  const nameOf = useSessionName();
  const isConnected = useIsConnected();
  const [frozen, setFrozen] = useState<LoggedEvent[]>();
  const [opened, setOpened] = useState<LoggedEvent>();
  const [kind, setKind] = useState<string | null>('*');
  const [session, setSession] = useState<string | null>('*');
  const isWanted = ({ event, sessionId }: LoggedEvent): boolean =>
    ['*', event].includes(kind ?? '') && ['*', sessionId].includes(session ?? '');
  const filters = (
    <Group gap="xs">
      <Select
        aria-label="Event"
        data={[{ value: '*', label: 'All events' }, ...EVENT_KINDS]}
        value={kind}
        onChange={setKind}
      />
      <Select
        aria-label="Session"
        data={[{ value: '*', label: 'All sessions' }, ...sessionOptions(sessions.data)]}
        value={session}
        onChange={setSession}
      />
    </Group>
  );
  return (
    <Page
      title="Live events"
      about="What webhooks and streams get, as it happens."
      status={
        frozen ? <Tag>Paused</Tag> : isConnected ? <Tag tone="good">Live</Tag> : <Tag tone="warn">Reconnecting</Tag>
      }
      actions={
        <Button
          variant="default"
          leftSection={frozen ? <Play size={16} /> : <Pause size={16} />}
          onClick={() => setFrozen(frozen ? undefined : latest.data)}
        >
          {frozen ? 'Resume' : 'Pause'}
        </Button>
      }
    >
      <Panel flush actions={filters}>
        <Loaded query={latest}>
          {(events) => (
            <DataTable
              rows={(frozen ?? events).filter(isWanted)}
              keyOf={({ cursor }) => cursor}
              onOpen={setOpened}
              empty={
                <Empty icon={Activity} title="Waiting for events">
                  Send or receive a message, and it shows here.
                </Empty>
              }
              columns={[
                { title: 'Event', fits: true, cell: ({ event }) => <Code>{event}</Code> },
                { title: 'Session', fits: true, minor: true, cell: ({ sessionId }) => nameOf(sessionId) },
                { title: 'About', cell: (event) => <Text lineClamp={1}>{summary(event)}</Text> },
                {
                  title: 'Time',
                  fits: true,
                  minor: true,
                  cell: ({ timestamp }) => new Date(timestamp).toLocaleTimeString(),
                },
              ]}
            />
          )}
        </Loaded>
      </Panel>
      <Drawer opened={!!opened} onClose={() => setOpened(undefined)} title={opened?.event}>
        {opened && <CodeBlock label="The event">{JSON.stringify(opened, null, 2)}</CodeBlock>}
      </Drawer>
    </Page>
  );
}
