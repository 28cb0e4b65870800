import { Button, Code, Group, List, Progress, Stack, Text, Title } from '@mantine/core';
import type { ReactNode } from 'react';

import { http } from '../../api/client';
import type { MemoryStatus, Schemas } from '../../api/types';
import { useAction } from '../../api/useAction';
import { useCan } from '../../auth/me';
import { bytes, count } from '../../lib/format';
import { useSessionName } from '../../shell/sessions';
import { confirm } from '../../ui/dialogs';
import { Panel } from '../../ui/Page';
import { Notice, Tag, type Tone } from '../../ui/states';
import { Facts } from '../../ui/values';

const MOST_PROBLEMS = 20;
const STATES: Record<MemoryStatus['state'], [string, Tone]> = {
  indexing: ['Indexing', 'info'],
  embedding: ['Embedding', 'info'],
  waiting: ['Waiting', 'warn'],
  ready: ['Up to date', 'good'],
};

export const isBusy = ({ state }: MemoryStatus): boolean => state === 'indexing' || state === 'embedding';

export function IndexPanel({ status }: { status: MemoryStatus }): ReactNode {
  const { agent, state, sessions, providers, problems, documentsLeft } = status;
  const nameOf = useSessionName();
  const mayWrite = useCan()('memory:write', 'gateway');
  const index = (force: boolean) => http.POST('/api/memory/index', { body: { agent, force } });
  const update = useAction(() => index(false), { done: 'Indexing has begun.' });
  const rebuild = (): void =>
    confirm({
      title: `Rebuild the index of ${agent}?`,
      consequence: `The notes stay as they are, and hits may be missing until it is done.${providers.length > 0 ? ` Everything is embedded again, now ${count(status.chunks, 'chunk')}, which a remote provider may charge for.` : ''}`,
      verb: 'Rebuild',
      act: () => index(true),
    });
  const [label, tone] = STATES[state];
  return (
    <Panel title="Index" actions={<Tag tone={tone}>{label}</Tag>}>
      <Stack style={{ overflowWrap: 'anywhere' }}>
        {state === 'indexing' && (
          <Stack gap={6}>
            <Progress aria-hidden size="sm" value={100} striped animated />
            <Text size="xs" c="dimmed">
              Reading notes and chats{documentsLeft > 0 && `: ${documentsLeft.toLocaleString()} left`}
            </Text>
          </Stack>
        )}
        <Facts
          of={[
            ['Notes', `${status.notes.toLocaleString()} (${bytes(status.noteBytes)})`],
            [
              'Chats',
              sessions.length > 0
                ? `${count(status.chatDays, 'day')}, from ${sessions.map(nameOf).join(', ')}`
                : "None. Add them in a session's settings.",
            ],
            ['Chunks', status.chunks.toLocaleString()],
            ['Changed files', !status.watching && status.notes > 0 && 'Found within 10 seconds'],
          ]}
        />
        {providers.length === 0 && (
          <Text c="dimmed">
            Search is by keywords alone. To search by meaning too, set <Code>EMBEDDING_PROVIDER</Code>.
          </Text>
        )}
        {providers.map((provider, place) => (
          <Provider key={place} of={provider} />
        ))}
        {problems.length > 0 && (
          <Stack gap={6}>
            <Title order={3}>Problems</Title>
            <List size="sm" spacing={4}>
              {problems.slice(0, MOST_PROBLEMS).map(({ path, problem }, place) => (
                <List.Item key={place}>
                  {path && <Code>{path}</Code>} {problem}
                </List.Item>
              ))}
            </List>
            {problems.length > MOST_PROBLEMS && (
              <Text c="dimmed">
                <Code>postern memory status</Code> lists {(problems.length - MOST_PROBLEMS).toLocaleString()} more.
              </Text>
            )}
          </Stack>
        )}
        {mayWrite && (
          <Group justify="flex-end" gap="xs">
            <Button variant="default" size="xs" onClick={rebuild}>
              Rebuild
            </Button>
            <Button variant="default" size="xs" loading={update.isPending} onClick={() => update.mutate()}>
              Index now
            </Button>
          </Group>
        )}
      </Stack>
    </Panel>
  );
}

function Provider({ of }: { of: Schemas['MemoryProvider'] }): ReactNode {
  const { provider, model, active, embedded, pending, refused, batchJobs, dimensions, error } = of;
  const total = embedded + pending + refused;
  const details = [
    `${embedded.toLocaleString()} of ${count(total, 'chunk')} embedded`,
    dimensions && count(dimensions, 'dimension'),
    batchJobs > 0 && `waiting for ${count(batchJobs, 'batch job')}`,
    refused > 0 && `${refused.toLocaleString()} refused, which only keywords find`,
  ];
  return (
    <Stack gap={6}>
      <Group gap="xs">
        <Title order={3}>
          {provider} / {model}
        </Title>
        {of.fallback && <Tag>Fallback</Tag>}
      </Group>
      {active && pending > 0 && (
        <Progress aria-label={`Embedded by ${model}`} size="sm" value={Math.floor((100 * embedded) / total)} />
      )}
      <Text size="xs" c="dimmed">
        {active ? details.filter(Boolean).join(' · ') : 'It gets no text while the first provider works.'}
      </Text>
      {error && <Notice tone="bad">{error}</Notice>}
    </Stack>
  );
}
