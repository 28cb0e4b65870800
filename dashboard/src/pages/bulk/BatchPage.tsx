import { Button, Stack, Switch, Text } from '@mantine/core';
import { CircleCheck, Download } from 'lucide-react';
import { type ReactNode, useState } from 'react';
import { useParams } from 'react-router';

import { api, BASE_URL, http, inSession, path } from '../../api/client';
import { address, moment, words } from '../../lib/format';
import { NotConnected, useSessions } from '../../shell/sessions';
import { DataTable } from '../../ui/DataTable';
import { confirm } from '../../ui/dialogs';
import { Page, Panel } from '../../ui/Page';
import { Empty, Loaded, Notice, Tag } from '../../ui/states';
import { Ago } from '../../ui/values';
import { type Batch, BatchProgress, BatchTag } from './BatchState';

const TONES = { sent: 'good', failed: 'bad', pending: 'plain', cancelled: 'plain' } as const;

export default function BatchPage(): ReactNode {
  const { sessionId = '', batchId = '' } = useParams();
  const session = useSessions().data?.find(({ id }) => id === sessionId);
  const target = inSession(sessionId, { batchId });
  const batch = api.useQuery('get', '/api/sessions/{sessionId}/messages/batch/{batchId}', target, {
    // The answer holds every result, so a long list is read less often.
    refetchInterval: ({ state: { data } }) => !!data && !data.completedAt && 1000 + data.progress.total,
  });
  const isRunning = batch.data && !batch.data.completedAt;
  const cancel = (): void =>
    confirm({
      title: 'Cancel this bulk send?',
      consequence: 'What has gone out stays sent. The rest is not sent, and cannot be resumed.',
      verb: 'Cancel the rest',
      act: () => http.POST('/api/sessions/{sessionId}/messages/batch/{batchId}/cancel', target),
    });
  const actions = batch.data && (
    <>
      <Button
        component="a"
        download
        href={BASE_URL + path`/api/sessions/${sessionId}/messages/batch/${batchId}/export`}
        variant="default"
        leftSection={<Download size={16} />}
      >
        Export
      </Button>
      {isRunning && (
        <Button color="red" onClick={cancel}>
          Stop sending
        </Button>
      )}
    </>
  );
  return (
    <Page
      title="Bulk send"
      parent={['Bulk sends', '/bulk']}
      about={session && `From ${session.name}`}
      status={batch.data && <BatchTag batch={batch.data} />}
      actions={actions}
    >
      {isRunning && session && <NotConnected session={session} />}
      <Loaded query={batch}>{(loaded) => <Results batch={loaded} />}</Loaded>
    </Page>
  );
}

function Results({ batch }: { batch: Batch }): ReactNode {
  const [onlyFailed, setOnlyFailed] = useState(false);
  const { total, ...counts } = batch.progress;
  const rest = (['failed', 'pending', 'cancelled'] as const)
    .filter((name) => counts[name] > 0)
    .map((name) => `${counts[name].toLocaleString()} ${name}`);
  return (
    <>
      {batch.waitsUntil && (
        <Notice tone={batch.startedAt ? 'warn' : 'info'}>
          {batch.startedAt ? 'WhatsApp has restricted the account. Sending goes on' : 'It starts'} at{' '}
          {moment(new Date(batch.waitsUntil))}.
        </Notice>
      )}
      <Panel>
        <Stack gap="xs">
          <Text size="lg" fw={600}>
            {counts.sent.toLocaleString()} of {total.toLocaleString()} sent{' '}
            <Text span c="dimmed">
              {rest.join(', ')}
            </Text>
          </Text>
          <BatchProgress batch={batch} />
        </Stack>
      </Panel>
      <Panel
        title="Recipients"
        flush
        actions={<Switch label="Only failures" checked={onlyFailed} onChange={() => setOnlyFailed(!onlyFailed)} />}
      >
        <DataTable
          rows={batch.results?.filter(({ status }) => !onlyFailed || status === 'failed') ?? []}
          keyOf={(_, index) => index}
          empty={<Empty icon={CircleCheck} tone="good" title="Nothing has failed" />}
          columns={[
            { title: 'To', fits: true, cell: ({ chatId }) => address(chatId) },
            { title: 'Status', fits: true, cell: ({ status }) => <Tag tone={TONES[status]}>{words(status)}</Tag> },
            {
              title: 'Detail',
              cell: (result) =>
                result.status === 'failed'
                  ? result.error.message
                  : result.status === 'sent' && <Ago at={result.sentAt} />,
            },
          ]}
        />
      </Panel>
    </>
  );
}
