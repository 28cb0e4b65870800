import { Button, Text } from '@mantine/core';
import { useQuery, type UseQueryResult } from '@tanstack/react-query';
import type { ReactNode } from 'react';

import { answer, http } from '../../api/client';
import type { Schemas } from '../../api/types';
import { useAction } from '../../api/useAction';
import { useCan } from '../../auth/me';
import { count } from '../../lib/format';
import { useSessionName } from '../../shell/sessions';
import { DataTable } from '../../ui/DataTable';
import { Panel } from '../../ui/Page';
import { Tag } from '../../ui/states';
import { Ago } from '../../ui/values';

/** Jobs fire no events of their own. */
const POLL_MS = 5000;
const SHOWN = 10;

const KINDS: Record<Schemas['JobKind'], string> = {
  download: 'Download a file',
  understand: 'Transcribe or describe a file',
  read_receipt: 'Send a read receipt',
  auto_reply: 'Send an automatic reply',
  reject_call: 'Reject a call',
  change: 'Send a reaction, edit or deletion',
  history: 'Import history',
  app_state: 'Sync contacts and labels',
  resend: 'Send a message again',
};

/** The oldest of them. Without a session, those of all that the user may see. */
export function useFailingJobs(sessionId?: string): UseQueryResult<Schemas['JobList']> {
  return useQuery({
    queryKey: ['failing jobs', sessionId],
    queryFn: () => answer(http.GET('/api/jobs', { params: { query: { sessionId, failing: true, limit: SHOWN } } })),
    enabled: useCan()('sessions:read'),
    refetchInterval: POLL_MS,
  });
}

/** Shows nothing while no job keeps failing. */
export function FailingJobs({ sessionId }: { sessionId?: string }): ReactNode {
  const can = useCan();
  const nameOf = useSessionName();
  const { jobs = [], failing = 0 } = useFailingJobs(sessionId).data ?? {};
  const retry = useAction(() => answer(http.POST('/api/jobs/retry', { body: { sessionId } })), {
    done: ({ retried }) => `Trying ${count(retried, 'job')} again.`,
  });
  if (jobs.length === 0) return null;
  const actions = can('sessions:write') && (
    <Button size="xs" variant="default" loading={retry.isPending} onClick={() => retry.mutate()}>
      Retry now
    </Button>
  );
  return (
    <Panel title="Failing jobs" flush actions={actions}>
      <DataTable
        rows={jobs}
        keyOf={({ id }) => id}
        empty={null}
        columns={[
          {
            title: 'Job',
            cell: ({ kind, lastError }) => (
              <>
                <Text fw={550}>{KINDS[kind]}</Text>
                <Text size="xs" c="dimmed" style={{ overflowWrap: 'anywhere' }}>
                  {lastError}
                </Text>
              </>
            ),
          },
          !sessionId && { title: 'Session', cell: (job) => nameOf(job.sessionId) },
          { title: 'Attempts', fits: true, minor: true, cell: ({ attempts }) => attempts },
          { title: 'Added', fits: true, minor: true, cell: ({ createdAt }) => <Ago at={createdAt} /> },
          {
            title: 'Status',
            fits: true,
            cell: ({ nextAttemptAt }) =>
              nextAttemptAt ? <Tag tone="warn">Retrying</Tag> : <Tag tone="bad">Given up on</Tag>,
          },
        ]}
      />
      {failing > jobs.length && (
        <Text size="xs" c="dimmed" px="md" py="sm">
          These are the oldest {jobs.length} of {failing.toLocaleString()}.
        </Text>
      )}
    </Panel>
  );
}
