import { Button, Stack, Text } from '@mantine/core';
import { useTimeout } from '@mantine/hooks';
import { type ReactNode, useState } from 'react';

import { http, inSession } from '../../api/client';
import { dataOf, useEvents } from '../../api/events';
import type { Message } from '../../api/types';
import { complain } from '../../api/useAction';
import type { Thread } from './thread';

const PATIENCE_MS = 30_000;

interface Props {
  sessionId: string;
  oldest: Message;
  thread: Thread;
}

/** Asks the phone for what came before the oldest stored message. Give it a key that changes with that one. */
export function FetchOlder({ sessionId, oldest, thread }: Props): ReactNode {
  const [isWaiting, setIsWaiting] = useState(false);
  const [outcome, setOutcome] = useState('');
  const patience = useTimeout(() => {
    // The event may have been missed.
    thread.loadFetched();
    setIsWaiting(false);
    setOutcome('The phone has not answered. It must be online.');
  }, PATIENCE_MS);
  const end = (note: string): void => {
    patience.clear();
    setIsWaiting(false);
    setOutcome(note);
  };
  useEvents((events) => {
    // The event names no chat, so it may answer another request.
    const answers = events
      .filter((it) => it.sessionId === sessionId && it.event === 'history.progress')
      .map(dataOf)
      .filter(({ series }) => series === 'on_demand');
    if (answers.length === 0) return;
    thread.loadFetched();
    if (isWaiting || outcome) end(answers.some(({ messages }) => messages) ? '' : 'The phone sent no older messages.');
  }, thread.loadFetched);
  const ask = (): void => {
    setIsWaiting(true);
    setOutcome('');
    patience.start();
    http
      .POST('/api/sessions/{sessionId}/chats/fetch-history', {
        ...inSession(sessionId),
        body: { chatId: oldest.chatId },
      })
      .catch((error: Error) => {
        end('');
        complain(error);
      });
  };
  return (
    <Stack align="center" gap={4} pt="xs">
      <Button size="xs" variant="default" loading={isWaiting} onClick={ask}>
        Fetch older messages
      </Button>
      {outcome && (
        <Text size="xs" role="status">
          {outcome}
        </Text>
      )}
    </Stack>
  );
}
