import { useEffect, useEffectEvent, useSyncExternalStore } from 'react';

import { BASE_URL, checkLogin, queries } from './client';
import type { EventKind, LoggedEvent } from './types';

// A record, so that a kind which the API adds is a type error here.
const KINDS: Record<EventKind, true> = {
  'message.received': true,
  'message.sent': true,
  'message.ack': true,
  'message.failed': true,
  'message.receipt': true,
  'message.revoked': true,
  'message.reaction': true,
  'message.edited': true,
  'message.pinned': true,
  'message.album': true,
  'message.choice': true,
  'message.forwarded': true,
  'message.mention': true,
  'chat.ephemeral': true,
  'session.status': true,
  'session.passkey': true,
  'session.qr': true,
  'session.authenticated': true,
  'session.disconnected': true,
  'session.reconnect_loop': true,
  'session.restriction': true,
  'presence.update': true,
  'event.response': true,
  'poll.vote': true,
  'group.join': true,
  'group.leave': true,
  'group.update': true,
  'group.join_request': true,
  'call.received': true,
  'call.accepted': true,
  'call.rejected': true,
  'call.missed': true,
  'status.received': true,
  'batch.finished': true,
};
export const EVENT_KINDS = Object.keys(KINDS) as EventKind[];

/** Events are handed on in bunches, so that a busy gateway causes few renders. */
const BUNCH_MS = 120;
const REOPEN_MS = 3000;
const SHARED_NAME = `postern events ${BASE_URL}`;

interface News {
  isConnected: boolean;
  /** The stream has just opened, so events before it may have been missed. */
  hasOpened?: boolean;
  events: LoggedEvent[];
}

const listeners = new Set<(news: News) => void>();
let isConnected = true;

function hear(news: News): void {
  if (news.hasOpened) void queries.invalidateQueries();
  isConnected = news.isConnected;
  listeners.forEach((listener) => listener(news));
}

function subscribe(listener: (news: News) => void): () => void {
  listeners.add(listener);
  return () => void listeners.delete(listener);
}

function stream(tell: (news: News) => void, signal: AbortSignal): void {
  if (signal.aborted) return;
  const source = new EventSource(`${BASE_URL}/api/events/stream`);
  const bunch: LoggedEvent[] = [];
  const close = (): void => source.close();
  const collect = ({ data }: MessageEvent<string>): void => {
    if (bunch.push(JSON.parse(data) as LoggedEvent) > 1) return;
    setTimeout(() => tell({ isConnected: source.readyState === source.OPEN, events: bunch.splice(0) }), BUNCH_MS);
  };
  EVENT_KINDS.forEach((kind) => source.addEventListener(kind, collect));
  signal.addEventListener('abort', close);
  source.onopen = () => tell({ isConnected: true, hasOpened: true, events: [] });
  source.onerror = () => {
    tell({ isConnected: false, events: [] });
    // The gateway ends a stream when its login ends or its permissions change.
    checkLogin();
    if (source.readyState !== source.CLOSED) return;
    signal.removeEventListener('abort', close);
    setTimeout(() => stream(tell, signal), REOPEN_MS);
  };
}

/** Follows the event log until the result is called. A browser has six connections to a host, so tabs share one stream. */
export function followEvents(): () => void {
  const [stop, tabs] = [new AbortController(), new BroadcastChannel(SHARED_NAME)];
  const { signal } = stop;
  tabs.onmessage = ({ data }: MessageEvent<News>) => hear(data);
  if (isSecureContext) {
    const tellAll = (news: News): void => {
      if (signal.aborted) return;
      hear(news);
      tabs.postMessage(news);
    };
    const lead = (): Promise<unknown> => {
      stream(tellAll, signal);
      return new Promise((release) => (signal.aborted ? release(null) : signal.addEventListener('abort', release)));
    };
    navigator.locks.request(SHARED_NAME, { signal }, lead).catch(() => stream(hear, signal));
  } else {
    stream(hear, signal);
  }
  return () => {
    stop.abort();
    tabs.close();
  };
}

/** `onMissed` is for state that no query holds, as queries are then read again anyway. */
export function useEvents(listener: (events: LoggedEvent[]) => void, onMissed?: () => void): void {
  const onNews = useEffectEvent(({ events, hasOpened }: News) => {
    if (hasOpened) onMissed?.();
    if (events.length > 0) listener(events);
  });
  useEffect(() => subscribe((news) => onNews(news)), []);
}

export function useIsConnected(): boolean {
  return useSyncExternalStore(subscribe, () => isConnected);
}

/** What the events of each family have in `data`, as far as the pages read it. */
export interface EventData {
  id?: string;
  messageId?: string;
  chatId?: string;
  body?: string;
  type?: string;
  status?: string;
  message?: string;
  contact?: { pushName: string };
}

export function dataOf(event: LoggedEvent): EventData {
  return event.data;
}
