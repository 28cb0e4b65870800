import { Anchor, SimpleGrid, Stack, Text } from '@mantine/core';
import type { ReactNode } from 'react';
import { Link, useNavigate } from 'react-router';

import type { Session } from '../../api/types';
import { useCan } from '../../auth/me';
import { NoSessions, numberOf, StatusTag, useSessions } from '../../shell/sessions';
import { DataTable } from '../../ui/DataTable';
import { Page, Panel } from '../../ui/Page';
import { Loaded } from '../../ui/states';
import { FailingJobs } from '../health/FailingJobs';
import { CAUSES } from '../sessions/Trouble';
import { useBacklogs } from '../webhooks/queries';
import { RecentActivity } from './RecentActivity';
import { useVolume, VolumeChart } from './Volume';

const SESSIONS_SHOWN = 6;

export default function Overview(): ReactNode {
  const sessions = useSessions();
  const backlogs = useBacklogs();
  const can = useCan();
  const volume = useVolume('24h');
  const sum = <T,>(items: T[] | undefined, value: (item: T) => number): number | undefined =>
    items?.reduce((total, item) => total + value(item), 0);
  const waiting = sum(backlogs.data, (it) => it.waiting);
  const parked = sum(backlogs.data, (it) => it.parked);
  const connected = sum(sessions.data, ({ status }) => Number(status === 'ready'));
  return (
    <Page title="Overview">
      <SimpleGrid cols={{ base: 2, sm: 4 }} spacing={{ base: 'sm', sm: 'lg' }}>
        <Figure
          label="Sessions connected"
          value={connected}
          note={
            sessions.data && (
              <Anchor component={Link} to="/sessions">
                of {sessions.data.length}
              </Anchor>
            )
          }
        />
        {volume.isEnabled && (
          <Figure label="Received" value={sum(volume.data, (it) => it.received)} note="in 24 hours" />
        )}
        {volume.isEnabled && <Figure label="Sent" value={sum(volume.data, (it) => it.sent)} note="in 24 hours" />}
        {backlogs.isEnabled && (
          <Figure
            label="Webhook backlog"
            value={waiting}
            note={
              backlogs.data && (
                <Anchor component={Link} to="/webhooks" c={parked ? 'var(--bad)' : undefined}>
                  {parked?.toLocaleString()} given up on
                </Anchor>
              )
            }
          />
        )}
      </SimpleGrid>
      <FailingJobs />
      {volume.isEnabled && <VolumeChart />}
      <SimpleGrid cols={{ base: 1, sm: 2 }} spacing="lg" style={{ alignItems: 'start' }}>
        <Panel title="Session health" flush>
          <Loaded query={sessions}>{(all) => <SessionHealth sessions={all} />}</Loaded>
        </Panel>
        {can('messages:read') && <RecentActivity />}
      </SimpleGrid>
    </Page>
  );
}

function Figure({ label, value, note }: { label: string; value: number | undefined; note: ReactNode }): ReactNode {
  return (
    <Panel>
      <Stack gap={2}>
        <Text c="dimmed">{label}</Text>
        <Text fz={28} fw={650} lh={1.25}>
          {value?.toLocaleString() ?? '–'}
        </Text>
        <Text size="xs" c="dimmed" mih="1.4em">
          {note}
        </Text>
      </Stack>
    </Panel>
  );
}

function SessionHealth({ sessions }: { sessions: Session[] }): ReactNode {
  const navigate = useNavigate();
  const worstFirst = sessions.toSorted((a, b) => Number(a.status === 'ready') - Number(b.status === 'ready'));
  const about = (session: Session): string =>
    session.status !== 'ready' && session.disconnect ? CAUSES[session.disconnect.code] : numberOf(session);
  return (
    <DataTable
      rows={worstFirst.slice(0, SESSIONS_SHOWN)}
      keyOf={({ id }) => id}
      onOpen={({ id }) => void navigate(`/sessions/${id}`)}
      empty={<NoSessions />}
      columns={[
        {
          title: 'Session',
          cell: (session) => (
            <>
              {session.name}
              <Text component="span" display="block" size="xs" c="dimmed">
                {about(session)}
              </Text>
            </>
          ),
        },
        { title: 'Status', fits: true, cell: (session) => <StatusTag session={session} /> },
      ]}
    />
  );
}
