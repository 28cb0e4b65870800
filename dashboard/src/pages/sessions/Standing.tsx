import { Box, Button, Group, Stack, Text } from '@mantine/core';
import type { ReactNode } from 'react';

import { answer, http, inSession } from '../../api/client';
import type { Schemas, Session } from '../../api/types';
import { useAction } from '../../api/useAction';
import { moment, words } from '../../lib/format';
import { Panel } from '../../ui/Page';
import { Failure, Notice, Tag } from '../../ui/states';
import { Facts } from '../../ui/values';

export function Check({ session }: { session: Session }): ReactNode {
  const check = useAction(() => answer(http.POST('/api/sessions/{sessionId}/check', inSession(session.id))), {
    showsError: true,
  });
  const button = (
    <Button size="xs" variant="default" loading={check.isPending} onClick={() => check.mutate()}>
      Check
    </Button>
  );
  return (
    <Panel title="Does it work?" actions={button}>
      <Stack>
        <Text>
          The check writes to the account's own chat: it sends a text and a file, reacts, edits, and deletes both.
          Webhooks get their events. Nobody else is written to.
        </Text>
        <Failure error={check.error} />
        {check.data && <Steps {...check.data} />}
      </Stack>
    </Panel>
  );
}

function Steps({ ok, steps }: Schemas['SessionCheck']): ReactNode {
  const failed = steps.filter((step) => !step.ok).length;
  return (
    <>
      <Notice tone={ok ? 'good' : 'bad'}>
        {ok ? 'Every step worked.' : `${failed} of ${steps.length} steps failed.`}
      </Notice>
      <Stack component="ol" aria-label="Steps" gap="xs" m={0} p={0}>
        {steps.map(({ name, ok, milliseconds, detail }) => (
          <Group key={name} component="li" justify="space-between" align="flex-start" wrap="nowrap" gap="xs">
            <Box miw={0}>
              <Text fw={600}>{words(name)}</Text>
              <Text size="xs" c="dimmed" style={{ overflowWrap: 'anywhere' }}>
                {detail}
              </Text>
            </Box>
            <Group gap="xs" wrap="nowrap" flex="none">
              <Text size="xs">{milliseconds.toLocaleString()} ms</Text>
              <Tag tone={ok ? 'good' : 'bad'}>{ok ? 'Worked' : 'Failed'}</Tag>
            </Group>
          </Group>
        ))}
      </Stack>
    </>
  );
}

/** Not a query, which would ask WhatsApp again each time that the page is refreshed. */
export function NewChats({ session }: { session: Session }): ReactNode {
  const limits = useAction(() => answer(http.GET('/api/sessions/{sessionId}/limits', inSession(session.id))), {
    showsError: true,
  });
  const button = (
    <Button size="xs" variant="default" loading={limits.isPending} onClick={() => limits.mutate()}>
      Ask WhatsApp
    </Button>
  );
  return (
    <Panel title="New chats" actions={button}>
      <Stack>
        <Text>WhatsApp may cap how many people the account writes to first.</Text>
        <Failure error={limits.error} />
        {limits.data && <Limits {...limits.data} />}
      </Stack>
    </Panel>
  );
}

function Limits({ newChatCap: cap, newChatsToday, maxNewChatsPerDay }: Schemas['SessionLimits']): ReactNode {
  return (
    <Facts
      of={[
        ["WhatsApp's cap", cap ? (cap.total ?? 'It names no number') : 'It names none'],
        ['Used of it', cap?.used],
        ['Warning', cap && words(cap.status)],
        ['Resets', cap?.resetsAt && moment(new Date(cap.resetsAt))],
        [
          'Last 24 hours',
          maxNewChatsPerDay ? `${newChatsToday} of ${maxNewChatsPerDay}` : 'Counted only while the settings have a cap',
        ],
      ]}
    />
  );
}
