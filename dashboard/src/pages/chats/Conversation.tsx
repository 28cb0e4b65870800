import { ActionIcon, Box, Button, Text, Title } from '@mantine/core';
import { useDocumentVisibility } from '@mantine/hooks';
import { ArrowLeft } from 'lucide-react';
import { type ReactNode, useEffect, useState, useSyncExternalStore } from 'react';
import { Link, useNavigate } from 'react-router';

import { http, inSession, queries } from '../../api/client';
import { useEvents } from '../../api/events';
import type { Chat, Session } from '../../api/types';
import { useAction } from '../../api/useAction';
import { useCan } from '../../auth/me';
import { address } from '../../lib/format';
import { NotConnected } from '../../shell/sessions';
import { MoreMenu } from '../../ui/MoreMenu';
import { Notice } from '../../ui/states';
import { ChatAvatar } from './ChatAvatar';
import classes from './chats.module.css';
import { Composer } from './Composer';
import { Messages } from './Messages';
import { chatName, chatPath } from './names';
import type { Intent } from './outbox';
import { type Found, Thread } from './thread';

const MUTE_MS = 7 * 86_400_000;

interface Props {
  session: Session;
  chatId: string;
  /** Undefined until it has a message. */
  chat: Chat | undefined;
  found?: Found;
  hasBack?: boolean;
}

/** Give it a key that changes with the session and the chat. */
export function Conversation({ session, chatId, chat, found, hasBack }: Props): ReactNode {
  const can = useCan();
  const name = chatName(chatId, chat);
  const [thread] = useState(() => new Thread(session.id, chatId, found));
  const state = useSyncExternalStore(thread.subscribe, thread.getState);
  const [intent, setIntent] = useState<Intent>();
  const [sends, setSends] = useState(0);
  useEffect(() => thread.refresh(), [thread]);
  useEvents((events) => thread.hear(events, [chat?.id, chat?.lid]), thread.refresh);
  useMarkRead(session, found ? undefined : chat);

  const mayWrite = can('messages:send', 'chat');
  const isReady = session.status === 'ready';
  const onSent = (): void => {
    thread.refresh();
    setSends((count) => count + 1);
  };
  const subtitle = chat?.isGroup ? 'Group' : chat?.kind === 'channel' ? 'Channel' : address(chat?.id ?? chatId);
  return (
    <section className={classes.column} aria-label="Conversation">
      <div className={classes.bar}>
        {hasBack && (
          <ActionIcon component={Link} to="/chats" aria-label="Back to the chats" hiddenFrom="sm">
            <ArrowLeft size={20} />
          </ActionIcon>
        )}
        <ChatAvatar session={session} chatId={chatId} name={name} size={40} />
        <Box flex={1} miw={0}>
          <Title order={2} lineClamp={1}>
            <bdi>{name}</bdi>
          </Title>
          {subtitle !== name && (
            <Text size="xs" c="dimmed" truncate>
              {subtitle}
            </Text>
          )}
        </Box>
        {chat && isReady && <ChatMenu session={session} chat={chat} />}
      </div>
      <div className={classes.wall}>
        <Messages
          session={session}
          thread={thread}
          state={state}
          marked={found?.id}
          sends={sends}
          mayFetch={isReady && session.engine !== 'cloud' && chat?.kind !== 'channel' && can('chats:write', 'chat')}
          onIntent={mayWrite && isReady && !found ? setIntent : undefined}
        />
      </div>
      {found && (
        <Box p="xs">
          <Notice
            tone="info"
            action={
              <Button size="xs" component={Link} to={chatPath(session.id, chatId)}>
                Go to the latest
              </Button>
            }
          >
            This is the chat as far as the {found.id ? 'message' : 'day'} that you found.
          </Notice>
        </Box>
      )}
      {!isReady && (
        <Box p="xs">
          <NotConnected session={session} />
        </Box>
      )}
      {mayWrite && !found && (
        <Composer session={session} chatId={chatId} intent={intent} onIntent={setIntent} onSent={onSent} />
      )}
      {!mayWrite && (
        <Text c="dimmed" ta="center" p="md">
          Your account may read messages, but not send them.
        </Text>
      )}
    </section>
  );
}

/** As WhatsApp Web does, while the chat is in view. */
function useMarkRead(session: Session, chat: Chat | undefined): void {
  const can = useCan();
  const visibility = useDocumentVisibility();
  const isDue = can('chats:write', 'chat') && visibility === 'visible' && session.status === 'ready';
  const sessionId = session.id;
  const chatId = chat?.id;
  const unread = chat?.unreadCount;
  const lastAt = chat?.timestamp;
  useEffect(() => {
    if (!isDue || !chatId || !unread) return;
    // If it fails, the count stays, which says as much.
    http
      .POST('/api/sessions/{sessionId}/chats/read', { ...inSession(sessionId), body: { chatId } })
      .then(() => queries.invalidateQueries({ queryKey: ['chats'] }))
      .catch(() => undefined);
  }, [isDue, sessionId, chatId, unread, lastAt]);
}

function ChatMenu({ session, chat }: { session: Session; chat: Chat }): ReactNode {
  const can = useCan();
  const navigate = useNavigate();
  const target = inSession(session.id);
  const chatId = chat.id;
  const mayChange = can('chats:write', 'chat');
  const change = useAction((request: () => Promise<unknown>) => request());
  const pin = async (): Promise<void> => {
    const { data } = await http.POST('/api/sessions/{sessionId}/chats/pin', {
      ...target,
      body: { chatId, pin: !chat.pinned },
    });
    if (!data?.success) throw new Error('WhatsApp allows three pinned chats. Unpin one first.');
  };
  const archive = () =>
    http.POST('/api/sessions/{sessionId}/chats/archive', { ...target, body: { chatId, archive: !chat.archived } });
  const mute = () =>
    http.POST('/api/sessions/{sessionId}/chats/mute', {
      ...target,
      body: { chatId, muteUntil: chat.muted ? null : new Date(Date.now() + MUTE_MS).toISOString() },
    });
  return (
    <MoreMenu
      label="Chat actions"
      choices={[
        chat.isGroup &&
          can('groups:read') && {
            label: 'Group info',
            onClick: () => void navigate(`/groups/${session.id}/${chatId}`),
          },
        mayChange && { label: chat.pinned ? 'Unpin' : 'Pin', onClick: () => change.mutate(pin) },
        mayChange && { label: chat.muted ? 'Unmute' : 'Mute for a week', onClick: () => change.mutate(mute) },
        mayChange && { label: chat.archived ? 'Unarchive' : 'Archive', onClick: () => change.mutate(archive) },
      ]}
    />
  );
}
