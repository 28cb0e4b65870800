import { useQuery, type UseQueryResult } from '@tanstack/react-query';

import { answer, http, queries } from '../../api/client';
import { dataOf, useEvents } from '../../api/events';
import type { LoggedEvent } from '../../api/types';
import { address } from '../../lib/format';

const KEY = ['latest events'];
const KEPT = 300;

/** Newest first: the end of the log, and then each event as it comes. */
export function useLatestEvents(): UseQueryResult<LoggedEvent[]> {
  useEvents((events) => {
    queries.setQueryData<LoggedEvent[]>(KEY, (before) => {
      const fresh = events.filter(({ cursor }) => cursor > (before?.[0]?.cursor ?? 0));
      return before && [...fresh.reverse(), ...before].slice(0, KEPT);
    });
  });
  const read = async () =>
    (await answer(http.GET('/api/events', { params: { query: { last: KEPT, limit: KEPT } } }))).events.reverse();
  return useQuery({ queryKey: KEY, queryFn: read, structuralSharing: false });
}

export function summary(event: LoggedEvent): string {
  const { chatId, contact, body, type, status, message, understanding, undecryptable } = dataOf(event);
  const who = chatId && (event.event === 'message.received' && contact ? contact.pushName : address(chatId));
  const what = [understanding?.text, understanding?.error, body, !undecryptable && type, status, message].find(Boolean);
  return [who, what].filter(Boolean).join(': ').slice(0, 200);
}
