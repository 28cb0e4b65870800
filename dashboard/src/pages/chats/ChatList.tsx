import { Box, Chip, Group, Stack, Text, TextInput, Title, VisuallyHidden } from '@mantine/core';
import { useDebouncedValue, useInputState } from '@mantine/hooks';
import { BellOff, MessageSquarePlus, MessagesSquare, Pin, SearchX, Volume2, VolumeX } from 'lucide-react';
import { type ReactNode, useEffect, useState } from 'react';
import { Link, NavLink, useNavigate } from 'react-router';
import { Virtuoso } from 'react-virtuoso';

import { answer, api, http, inSession, path } from '../../api/client';
import type { Chat, Schemas, Session } from '../../api/types';
import { useCan } from '../../auth/me';
import { address, clock, day, fromSeconds, isFound } from '../../lib/format';
import { Form, openDialog } from '../../ui/dialogs';
import { SearchInput } from '../../ui/SearchInput';
import { Empty, Loaded, Loading } from '../../ui/states';
import { IconButton } from '../../ui/values';
import { ChatAvatar } from './ChatAvatar';
import classes from './chats.module.css';
import { chatName, chatPath, preview } from './names';
import type { ChatsQuery } from './useChats';
import { useChime } from './useChime';

const FILTERS: Record<string, (chat: Chat) => boolean> = {
  All: ({ archived }) => !archived,
  Unread: ({ unreadCount }) => unreadCount > 0,
  Groups: ({ isGroup }) => isGroup,
  Archived: ({ archived }) => archived,
};

function shortTime(seconds: number): string {
  const date = fromSeconds(seconds);
  return day(date) === 'Today' ? clock(date) : day(date);
}

export function ChatList({
  session,
  picker,
  chats,
}: {
  session: Session;
  picker: ReactNode;
  chats: ChatsQuery;
}): ReactNode {
  const can = useCan();
  const isCloud = session.engine === 'cloud';
  const [hasSound, toggleSound] = useChime(session.id, chats.data);
  const [search, setSearch] = useState('');
  const [filter, setFilter] = useState('All');
  const [q] = useDebouncedValue(search.trim(), 300);
  const hits = api.useQuery(
    'get',
    '/api/search',
    { params: { query: { q, sessionId: session.id } } },
    { enabled: /[\p{L}\p{N}]{2}/u.test(q) && can('messages:search', 'chat') },
  );

  const { hasNextPage, isFetching, isError, fetchNextPage } = chats;
  const needsAll = search !== '' || filter !== 'All';
  useEffect(() => {
    if (needsAll && hasNextPage && !isFetching && !isError) void fetchNextPage();
  }, [needsAll, hasNextPage, isFetching, isError, fetchNextPage]);

  const list = (all: Chat[]): ReactNode => {
    const shown = all.filter((chat) => (search ? isFound(search, chat.id, chat.name) : FILTERS[filter]?.(chat)));
    const rows = [...shown, ...(search ? (hits.data?.hits ?? []) : [])];
    if (rows.length === 0 && search && (hits.isFetching || q !== search.trim())) return <Loading />;
    if (rows.length === 0 && needsAll)
      return (
        <Empty icon={SearchX} title="Nothing found">
          {hits.error?.message}
        </Empty>
      );
    if (rows.length === 0)
      return (
        <Empty icon={MessagesSquare} title="No conversations yet">
          One begins when someone writes to this number, or you write to them.
        </Empty>
      );
    return (
      <Virtuoso
        data={rows}
        tabIndex={-1}
        increaseViewportBy={200}
        computeItemKey={(_, row) => ('snippet' in row ? row.messageId : row.id)}
        endReached={() => hasNextPage && void fetchNextPage({ cancelRefetch: false })}
        itemContent={(index, row) =>
          'snippet' in row ? (
            <>
              {index === shown.length && (
                <Text size="xs" fw={600} c="dimmed" px="sm" py="xs">
                  Messages
                </Text>
              )}
              <HitRow
                hit={row}
                name={chatName(
                  row.chatId,
                  all.find(({ id }) => id === row.chatId),
                )}
              />
            </>
          ) : (
            <ChatRow session={session} chat={row} />
          )
        }
      />
    );
  };
  return (
    <section className={classes.list} aria-label="Chats">
      <div className={classes.bar}>
        <Title order={1} fz="xl" flex={1}>
          Chats
        </Title>
        <IconButton
          icon={hasSound ? Volume2 : VolumeX}
          label="Sound for new messages"
          aria-pressed={hasSound}
          onClick={toggleSound}
        />
        {can('messages:send', 'chat') && can(isCloud ? 'contacts:read' : 'contacts:check') && (
          <IconButton
            icon={MessageSquarePlus}
            label="New chat"
            onClick={() => openDialog('New chat', <NewChat session={session} />)}
          />
        )}
      </div>
      <Stack gap="xs" px="sm" pb="xs">
        {picker}
        <SearchInput label="Search chats and messages" variant="filled" onChange={setSearch} />
        {!search && (
          <Chip.Group value={filter} onChange={setFilter}>
            <Group gap={4} role="radiogroup" aria-label="Show">
              {Object.keys(FILTERS)
                .filter((name) => !isCloud || name !== 'Groups')
                .map((name) => (
                  <Chip key={name} value={name} size="xs" name="filter">
                    {name}
                  </Chip>
                ))}
            </Group>
          </Chip.Group>
        )}
      </Stack>
      <Loaded query={chats}>{list}</Loaded>
    </section>
  );
}

function ChatRow({ session, chat }: { session: Session; chat: Chat }): ReactNode {
  const name = chatName(chat.id, chat);
  return (
    <NavLink to={chatPath(session.id, chat.id)} className={classes.row}>
      <ChatAvatar session={session} chatId={chat.id} name={name} />
      <Box flex={1} miw={0}>
        <Group gap="xs" wrap="nowrap">
          <Text fw={chat.unreadCount ? 650 : 520} fz="0.94rem" truncate flex={1}>
            <bdi>{name}</bdi>
          </Text>
          <Text size="xs" c={chat.unreadCount ? 'var(--good)' : 'dimmed'}>
            {shortTime(chat.timestamp)}
          </Text>
        </Group>
        <Group gap={6} wrap="nowrap" c="dimmed">
          <Text truncate flex={1}>
            {preview(chat.lastMessageType, chat.lastMessage)}
          </Text>
          {chat.muted && <BellOff size={14} role="img" aria-label="Muted" />}
          {chat.pinned && <Pin size={14} role="img" aria-label="Pinned" />}
          {chat.unreadCount > 0 && (
            <span className={classes.unread}>
              {chat.unreadCount > 999 ? '999+' : chat.unreadCount}
              <VisuallyHidden> unread</VisuallyHidden>
            </span>
          )}
        </Group>
      </Box>
    </NavLink>
  );
}

function HitRow({ hit, name }: { hit: Schemas['Hit']; name: string }): ReactNode {
  return (
    <Link
      to={chatPath(hit.sessionId, hit.chatId) + path`&message=${hit.messageId}&time=${String(hit.timestamp)}`}
      className={classes.row}
    >
      <Box flex={1} miw={0}>
        <Group gap="xs" wrap="nowrap">
          <Text fw={520} truncate flex={1}>
            <bdi>{name}</bdi>
          </Text>
          <Text size="xs" c="dimmed">
            {shortTime(hit.timestamp)}
          </Text>
        </Group>
        <Text c="dimmed" lineClamp={2}>
          {hit.snippet}
        </Text>
      </Box>
    </Link>
  );
}

function NewChat({ session }: { session: Session }): ReactNode {
  const [number, setNumber] = useInputState('');
  const navigate = useNavigate();
  const find = async (): Promise<string> => {
    // The Cloud API cannot ask who is on WhatsApp, so this only gives the number's id.
    if (session.engine === 'cloud') {
      const target = inSession(session.id, { contactId: number });
      return (await answer(http.GET('/api/sessions/{sessionId}/contacts/{contactId}', target))).id;
    }
    const found = await answer(
      http.GET('/api/sessions/{sessionId}/contacts/check/{number}', inSession(session.id, { number })),
    );
    if (!found.whatsappId)
      throw new Error(`${address(found.number)} is not on WhatsApp. Check the number and its country code.`);
    return found.whatsappId;
  };
  return (
    <Form inDialog verb="Open chat" submit={find} onDone={(id) => void navigate(chatPath(session.id, id))}>
      <TextInput
        label="Phone number"
        description="With its country code"
        type="tel"
        required
        data-autofocus
        value={number}
        onChange={setNumber}
      />
    </Form>
  );
}
