import { Button, Stack, Text } from '@mantine/core';
import { Plus, Table2 } from 'lucide-react';
import type { ReactNode } from 'react';
import { Link, useNavigate } from 'react-router';

import { api, inSession } from '../../api/client';
import type { Session } from '../../api/types';
import { count } from '../../lib/format';
import { WithSession } from '../../shell/sessions';
import { DataTable } from '../../ui/DataTable';
import { Page, Panel } from '../../ui/Page';
import { Empty, Loaded } from '../../ui/states';
import { Ago } from '../../ui/values';
import { type Batch, BatchProgress, BatchTag } from './BatchState';

export default function Batches(): ReactNode {
  return (
    <WithSession title="Bulk sends">{(session, picker) => <List session={session} picker={picker} />}</WithSession>
  );
}

function List({ session, picker }: { session: Session; picker: ReactNode }): ReactNode {
  const batches = api.useQuery('get', '/api/sessions/{sessionId}/messages/batch', inSession(session.id), {
    refetchInterval: 3000,
  });
  const navigate = useNavigate();
  const progress = (batch: Batch): ReactNode => (
    <Stack gap={4} maw={320}>
      <BatchProgress batch={batch} />
      <Text size="xs" c="dimmed">
        {batch.progress.sent} sent{batch.progress.failed > 0 && `, ${batch.progress.failed} failed`}
      </Text>
    </Stack>
  );
  return (
    <Page
      title="Bulk sends"
      about="Lists and scheduled messages. They go on when you close this page."
      actions={
        <>
          {picker}
          <Button component={Link} to="/bulk/new" leftSection={<Plus size={16} />}>
            New bulk send
          </Button>
        </>
      }
    >
      <Panel flush>
        <Loaded query={batches}>
          {(all) => (
            <DataTable
              rows={all}
              keyOf={({ batchId }) => batchId}
              onOpen={({ batchId }) => void navigate(`/bulk/${session.id}/${batchId}`)}
              empty={
                <Empty icon={Table2} title="No bulk sends yet">
                  Upload a CSV file, and each row gets its own message.
                </Empty>
              }
              columns={[
                { title: 'Size', cell: ({ progress }) => count(progress.total, 'message') },
                { title: 'Progress', cell: progress },
                {
                  title: 'Start',
                  minor: true,
                  cell: ({ startedAt, waitsUntil }) => <Ago at={startedAt ?? waitsUntil} never="Not started" />,
                },
                { title: 'Status', fits: true, cell: (batch) => <BatchTag batch={batch} /> },
              ]}
            />
          )}
        </Loaded>
      </Panel>
    </Page>
  );
}
