import { Code, SimpleGrid, Text } from '@mantine/core';
import { useQuery } from '@tanstack/react-query';
import type { ReactNode } from 'react';

import { answer, api, ApiError, http } from '../../api/client';
import type { Schemas } from '../../api/types';
import { useCan } from '../../auth/me';
import { count } from '../../lib/format';
import { DataTable } from '../../ui/DataTable';
import { Page, Panel } from '../../ui/Page';
import { Loaded, Tag } from '../../ui/states';
import { Facts } from '../../ui/values';
import { useBacklogs } from '../webhooks/queries';
import { FailingJobs, useFailingJobs } from './FailingJobs';

const EVERY_MS = 5000;

type Check = [name: string, isWell: boolean, about: string];

/** A gateway that is not ready answers 503, with the same body. */
function readiness(): Promise<Schemas['Readiness']> {
  return answer(http.GET('/api/health/ready')).catch((error: unknown) => {
    if (error instanceof ApiError && 'details' in error.body) return error.body as Schemas['Readiness'];
    throw error;
  });
}

export default function Health(): ReactNode {
  const can = useCan();
  const backlogs = useBacklogs().data;
  const jobs = useFailingJobs().data;
  const ready = useQuery({ queryKey: ['readiness'], queryFn: readiness, refetchInterval: EVERY_MS });
  const health = api.useQuery('get', '/api/health');
  const stats = api.useQuery(
    'get',
    '/api/sessions/stats/overview',
    {},
    { enabled: can('sessions:read'), refetchInterval: EVERY_MS },
  ).data;
  const totals = api.useQuery('get', '/api/stats/overview', {}, { enabled: can('stats:read', 'gateway') }).data
    ?.messages;
  const failing = backlogs?.filter(({ lastError }) => lastError).length ?? 0;
  const checks = ({ details: { database, storage, redis } }: Schemas['Readiness']): Check[] => {
    const all: (Check | null | undefined)[] = [
      [
        'Database',
        database.status === 'up',
        database.status === 'up' ? 'It answers.' : 'Check its disk and its connection. New messages wait at WhatsApp.',
      ],
      [
        'Media storage',
        storage.status === 'up',
        storage.status === 'up' ? 'It answers.' : 'Check the disk, or the STORAGE_S3 settings.',
      ],
      redis && [
        'Redis',
        redis.status === 'up',
        redis.status === 'up'
          ? 'It answers.'
          : 'Check REDIS_URL. Until it is back, each node counts rate limits by itself.',
      ],
      stats && [
        'Sessions',
        stats.ready >= stats.active && !stats.byStatus.failed,
        `${stats.ready} of ${count(stats.total, 'session')} connected.`,
      ],
      backlogs && ['Webhooks', failing === 0, `${failing} of ${count(backlogs.length, 'webhook')} failing.`],
      jobs && [
        'Jobs',
        jobs.failing === 0,
        `${count(jobs.pending, 'job')} waiting, ${jobs.failing.toLocaleString()} failing.`,
      ],
    ];
    return all.filter((check) => check != null);
  };
  return (
    <Page
      title="Health"
      about={
        <>
          For a closer look, run <Code>postern doctor</Code> on the gateway's machine.
        </>
      }
    >
      <SimpleGrid cols={{ base: 1, sm: 2 }} spacing="lg" style={{ alignItems: 'start' }}>
        <Panel title="Checks" flush>
          {/* An answer from before the gateway went down must not pass for health. */}
          <Loaded query={ready.error ? { ...ready, data: undefined } : ready}>
            {(loaded) => (
              <DataTable
                rows={checks(loaded)}
                keyOf={([name]) => name}
                empty={null}
                columns={[
                  {
                    title: 'Part',
                    cell: ([name, , about]) => (
                      <>
                        <Text fw={550}>{name}</Text>
                        <Text size="xs" c="dimmed">
                          {about}
                        </Text>
                      </>
                    ),
                  },
                  {
                    title: 'Status',
                    fits: true,
                    cell: ([, isWell]) => (
                      <Tag tone={isWell ? 'good' : 'bad'}>{isWell ? 'Working' : 'Needs attention'}</Tag>
                    ),
                  },
                ]}
              />
            )}
          </Loaded>
        </Panel>
        <Panel title="This gateway">
          <Facts
            of={[
              ['Version', health.data?.version],
              [ready.data?.details.cluster ? 'Memory of one node' : 'Memory', stats && `${stats.memoryUsage.rss} MB`],
              ['Stored messages', totals && (totals.sent + totals.received).toLocaleString()],
              ['Failed messages', totals?.failed.toLocaleString()],
              ['For Prometheus', <Code>/api/metrics</Code>],
            ]}
          />
        </Panel>
      </SimpleGrid>
      <FailingJobs />
    </Page>
  );
}
