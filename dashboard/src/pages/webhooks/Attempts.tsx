import { Button, Code, Drawer, Group, Stack, Switch, Text, Title } from '@mantine/core';
import { Send } from 'lucide-react';
import { type ReactNode, useState } from 'react';

import { answer, api, http } from '../../api/client';
import type { Schemas } from '../../api/types';
import { useAction } from '../../api/useAction';
import { bytes, moment, words } from '../../lib/format';
import { DataTable } from '../../ui/DataTable';
import { Panel } from '../../ui/Page';
import { Empty, Loaded, Notice, Tag } from '../../ui/states';
import { Ago, CodeBlock, Facts } from '../../ui/values';
import { POLL_MS } from './queries';

type Attempt = Schemas['WebhookAttempt'];

const took = ({ durationMs }: Attempt): string => `${durationMs.toFixed(durationMs < 10 ? 1 : 0)} ms`;
const why = ({ cause, retryCount }: Attempt): string =>
  cause !== 'delivery' ? words(cause) : retryCount ? `Retry ${retryCount}` : 'First try';

interface Props {
  webhookId: string;
  /** The gateway reports its confirmations as HTTP 200. */
  isBroker: boolean;
}

function Outcome({ attempt: { statusCode, error }, isBroker }: { attempt: Attempt; isBroker: boolean }): ReactNode {
  if (isBroker) return error ? <Tag tone="bad">Not confirmed</Tag> : <Tag tone="good">Confirmed</Tag>;
  return <Tag tone={error ? 'bad' : 'good'}>{statusCode ?? 'No answer'}</Tag>;
}

export function Attempts({ webhookId, isBroker }: Props): ReactNode {
  const attempts = api.useQuery(
    'get',
    '/api/webhooks/{webhookId}/attempts',
    { params: { path: { webhookId } } },
    { refetchInterval: POLL_MS },
  );
  const [onlyFailed, setOnlyFailed] = useState(false);
  const [attemptId, setAttemptId] = useState<string>();
  return (
    <Panel
      title="Latest attempts"
      flush
      actions={<Switch label="Only failures" checked={onlyFailed} onChange={() => setOnlyFailed(!onlyFailed)} />}
    >
      <Loaded query={attempts}>
        {(all) => (
          <DataTable
            rows={all.filter(({ error }) => error || !onlyFailed)}
            keyOf={({ id }) => id}
            onOpen={({ id }) => setAttemptId(id)}
            empty={
              <Empty icon={Send} title={`No ${onlyFailed ? 'failures' : 'attempts'} since the gateway started`}>
                Send a test to see a request and its response.
              </Empty>
            }
            columns={[
              { title: 'Event', cell: ({ event }) => <Code>{event}</Code> },
              { title: 'Result', fits: true, cell: (attempt) => <Outcome attempt={attempt} isBroker={isBroker} /> },
              { title: 'Attempt', fits: true, minor: true, cell: why },
              { title: 'Took', fits: true, minor: true, cell: took },
              { title: 'When', fits: true, cell: ({ startedAt }) => <Ago at={startedAt} /> },
            ]}
          />
        )}
      </Loaded>
      <Drawer opened={!!attemptId} onClose={() => setAttemptId(undefined)} title="Delivery attempt">
        {attemptId && (
          <Exchange webhookId={webhookId} isBroker={isBroker} attemptId={attemptId} onResent={setAttemptId} />
        )}
      </Drawer>
    </Panel>
  );
}

function Exchange({
  webhookId,
  attemptId,
  isBroker,
  onResent,
}: Props & {
  attemptId: string;
  onResent: (id: string) => void;
}): ReactNode {
  const target = { params: { path: { webhookId, attemptId } } };
  const exchange = api.useQuery('get', '/api/webhooks/{webhookId}/attempts/{attemptId}', target, {
    staleTime: 'static',
  });
  const resend = useAction(() => answer(http.POST('/api/webhooks/{webhookId}/attempts/{attemptId}/resend', target)), {
    onDone: ({ id }) => onResent(id),
  });
  return (
    <Loaded query={exchange}>
      {(it) => (
        <Stack>
          <Group justify="space-between">
            <Group gap="xs">
              <Outcome attempt={it} isBroker={isBroker} />
              <Code>{it.event}</Code>
            </Group>
            {it.cause !== 'test' && (
              <Button size="xs" variant="default" loading={resend.isPending} onClick={() => resend.mutate()}>
                Send again
              </Button>
            )}
          </Group>
          {it.error && (
            <Notice tone="bad">
              {it.error}.{!isBroker && ' Only an answer of 200 to 299 counts as taken.'}
            </Notice>
          )}
          <Facts
            of={[
              ['Sent', moment(new Date(it.startedAt))],
              ['Took', took(it)],
              ['Attempt', why(it)],
              ['Size', bytes(it.requestBytes)],
              ['Delivery id', <Code>{it.deliveryId}</Code>],
            ]}
          />
          {!isBroker && <HttpMessage title="Response" firstLine={`HTTP ${it.statusCode}`} message={it.response} />}
          <HttpMessage title="Request" firstLine={isBroker ? it.url : `POST ${it.url}`} message={it.request} />
        </Stack>
      )}
    </Loaded>
  );
}

function readable(body: string): string {
  try {
    return JSON.stringify(JSON.parse(body), null, 2);
  } catch {
    return body;
  }
}

function HttpMessage({
  title,
  firstLine,
  message,
}: {
  title: string;
  firstLine: string;
  message: Schemas['HttpMessage'] | null | undefined;
}): ReactNode {
  const head = [firstLine, ...Object.entries(message?.headers ?? {}).map((header) => header.join(': '))].join('\n');
  return (
    <Stack gap={6}>
      <Title order={3}>{title}</Title>
      {message ? <CodeBlock label={`${title} headers`}>{head}</CodeBlock> : <Text c="dimmed">None came.</Text>}
      {message?.body && <CodeBlock label={`${title} body`}>{readable(message.body)}</CodeBlock>}
    </Stack>
  );
}
