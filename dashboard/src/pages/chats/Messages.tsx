import { Box, Button } from '@mantine/core';
import { ChevronDown, MessageSquare } from 'lucide-react';
import { type ReactNode, useEffect, useRef, useState } from 'react';
import { Virtuoso, type VirtuosoHandle } from 'react-virtuoso';

import type { Message, Session } from '../../api/types';
import { day, fromSeconds } from '../../lib/format';
import { Empty, LoadFailed, Loading, Notice } from '../../ui/states';
import { IconButton } from '../../ui/values';
import { Bubble } from './Bubble';
import classes from './chats.module.css';
import { FetchOlder } from './FetchOlder';
import type { Intent } from './outbox';
import type { Thread, ThreadState } from './thread';

const END = { index: 'LAST', align: 'end' } as const;
const PARTS = {
  Header: ({ context }: { context: { top: ReactNode } }) => context.top,
  Footer: () => <Box h={10} />,
};

interface Props {
  session: Session;
  thread: Thread;
  state: ThreadState;
  marked?: string;
  /** Each send scrolls to the end. */
  sends: number;
  mayFetch: boolean;
  onIntent?: (intent: Intent) => void;
}

const dateOf = (message?: Message): string | undefined => message && fromSeconds(message.timestamp).toDateString();

/** Only the bubbles in view are in the page, however long the chat. */
export function Messages({ session, thread, state, marked, sends, mayFetch, onIntent }: Props): ReactNode {
  const { messages, firstIndex, hasOlder, generation, error } = state;
  const list = useRef<VirtuosoHandle>(null);
  const [isAtEnd, setIsAtEnd] = useState(true);
  useEffect(() => {
    if (sends > 0) list.current?.scrollToIndex(END);
  }, [sends]);
  if (!messages) return error ? <LoadFailed error={error} retry={thread.reload} /> : <Loading />;
  const [oldest] = messages;
  if (!oldest) return <Empty icon={MessageSquare} title="No messages yet" />;

  // Its room is kept, so that the list does not jump when the first page has come.
  const top = mayFetch && (
    <Box mih={40}>
      {!hasOlder && <FetchOlder key={oldest.id} sessionId={session.id} oldest={oldest} thread={thread} />}
    </Box>
  );
  const item = (index: number, message: Message): ReactNode => {
    const before = messages[index - firstIndex - 1];
    const isNewDay = dateOf(before) !== dateOf(message);
    const isFirst = isNewDay || before?.direction !== message.direction || before.author !== message.author;
    return (
      <Box display="flow-root">
        {isNewDay && <div className={classes.day}>{day(fromSeconds(message.timestamp))}</div>}
        <Bubble
          message={message}
          session={session}
          isFirst={isFirst}
          isMarked={message.id === marked}
          onIntent={onIntent}
          onGone={thread.forget}
        />
      </Box>
    );
  };
  return (
    <>
      {error && (
        <Notice
          tone="bad"
          action={
            <Button size="xs" variant="default" onClick={thread.reload}>
              Reload
            </Button>
          }
        >
          {error.message}
        </Notice>
      )}
      <Virtuoso
        key={generation}
        ref={list}
        role="region"
        aria-label="Messages"
        data={messages}
        components={PARTS}
        context={{ top }}
        firstItemIndex={firstIndex}
        initialTopMostItemIndex={END}
        computeItemKey={(_, { id }) => id}
        itemContent={item}
        increaseViewportBy={400}
        skipAnimationFrameInResizeObserver
        followOutput
        atBottomThreshold={80}
        atBottomStateChange={setIsAtEnd}
        rangeChanged={({ startIndex }) => thread.loadBefore(startIndex)}
      />
      {!isAtEnd && (
        <IconButton
          icon={ChevronDown}
          label="Go to the end"
          variant="default"
          radius="xl"
          pos="absolute"
          right={20}
          bottom={14}
          onClick={() => list.current?.scrollToIndex(END)}
        />
      )}
    </>
  );
}
