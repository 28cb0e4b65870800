import { useInfiniteQuery, type UseInfiniteQueryResult } from '@tanstack/react-query';

import { answer, http } from '../../api/client';
import type { Chat } from '../../api/types';
import { useRefreshOn } from '../../api/useRefreshOn';

const PAGE = 500;

export type ChatsQuery = UseInfiniteQueryResult<Chat[]>;

/** Pinned ones first, then the most recently active. */
export function useChats(sessionId: string): ChatsQuery {
  const chats = useInfiniteQuery({
    queryKey: ['chats', sessionId],
    initialPageParam: 0,
    queryFn: ({ pageParam: offset }) =>
      answer(
        http.GET('/api/sessions/{sessionId}/chats', {
          params: { path: { sessionId }, query: { limit: PAGE, offset } },
        }),
      ),
    getNextPageParam: (page, _, offset) => (page.length < PAGE ? undefined : offset + PAGE),
    select: inOrder,
    // Reading a chat on the phone fires no event.
    refetchInterval: 30_000,
  });
  useRefreshOn(
    (event) =>
      event.sessionId === sessionId &&
      /^(message\.(received|sent|edited|revoked|undecryptable)|group\.)/.test(event.event),
    chats.refetch,
  );
  return chats;
}

function inOrder({ pages }: { pages: Chat[][] }): Chat[] {
  // A chat that moves up between two pages is on both.
  const distinct = new Map(pages.flat().map((chat) => [chat.id, chat]));
  return [...distinct.values()].sort((a, b) => Number(b.pinned) - Number(a.pinned) || b.timestamp - a.timestamp);
}
