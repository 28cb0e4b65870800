import { Button, Text } from '@mantine/core';
import { Check, CheckCheck, CircleAlert, Clock, type LucideIcon } from 'lucide-react';
import { memo, type ReactNode } from 'react';

import type { Message, Session } from '../../api/types';
import { useCan } from '../../auth/me';
import { address, clock, fromSeconds, moment, words } from '../../lib/format';
import { offerTemplates } from '../templates/MetaTemplateFields';
import classes from './chats.module.css';
import type { Intent } from './outbox';
import { Content } from './Content';
import { MessageMenu } from './MessageMenu';

const TICKS: Record<Message['status'], [LucideIcon, color?: string]> = {
  pending: [Clock],
  sent: [Check],
  delivered: [CheckCheck],
  read: [CheckCheck, 'var(--read)'],
  failed: [CircleAlert, 'var(--bad)'],
};

export function Ticks({ status }: { status: Message['status'] }): ReactNode {
  const [Icon, color] = TICKS[status];
  return <Icon size={15} color={color} role="img" aria-label={words(status)} />;
}

interface Props {
  message: Message;
  session: Session;
  /** Of a run from one sender. */
  isFirst: boolean;
  isMarked: boolean;
  /** Undefined when the user cannot send. */
  onIntent?: (intent: Intent) => void;
  onGone: (message: Message) => void;
}

export const Bubble = memo(function Bubble({
  message,
  session,
  isFirst,
  isMarked,
  onIntent,
  onGone,
}: Props): ReactNode {
  const { metadata, reactions, author } = message;
  const can = useCan();
  const isOurs = message.direction === 'outgoing';
  const sentAt = fromSeconds(message.timestamp);
  const emoji = [...new Set(reactions.map((reaction) => reaction.emoji))];
  const sendersOf = (wanted: string): string[] =>
    reactions.filter((it) => it.emoji === wanted).map(({ senderId }) => address(senderId));
  return (
    <div
      className={classes.line}
      data-message={message.id}
      data-ours={isOurs || undefined}
      data-first={isFirst || undefined}
      data-marked={isMarked || undefined}
    >
      <div className={classes.bubble}>
        {isFirst && author && !isOurs && (
          <Text size="xs" fw={600} c="var(--good)" title={address(author)}>
            <bdi>{message.pushName ?? address(author)}</bdi>
          </Text>
        )}
        {metadata.isForwarded && (
          <Text size="xs" c="dimmed" fs="italic">
            Forwarded
          </Text>
        )}
        {metadata.template && (
          <Text size="xs" c="dimmed" fs="italic">
            Template: {metadata.template}
          </Text>
        )}
        {metadata.quotedMessage && (
          <div className={classes.quote}>
            <Text c="dimmed" lineClamp={2}>
              {metadata.quotedMessage.body || 'A message'}
            </Text>
          </div>
        )}
        <Content message={message} />
        {metadata.error && (
          <Text size="xs" c="var(--bad)">
            {metadata.error.message}
          </Text>
        )}
        {metadata.error?.code === 'window_closed' && onIntent && can('messages:read') && (
          <Button size="xs" variant="default" my={6} onClick={() => offerTemplates(session, message.chatId)}>
            Send a template
          </Button>
        )}
        <span className={classes.meta}>
          {metadata.edited && 'Edited '}
          <time dateTime={sentAt.toISOString()} title={moment(sentAt)}>
            {clock(sentAt)}
          </time>
          {isOurs && <Ticks status={message.status} />}
        </span>
        {emoji.length > 0 && (
          <div className={classes.reactions}>
            {emoji.map((it) => (
              <span key={it} title={sendersOf(it).join(', ')}>
                {it}
                {sendersOf(it).length > 1 && ` ${sendersOf(it).length}`}
              </span>
            ))}
          </div>
        )}
      </div>
      {onIntent && message.type !== 'revoked' && (
        <MessageMenu message={message} session={session} onIntent={onIntent} onGone={onGone} />
      )}
    </div>
  );
});
