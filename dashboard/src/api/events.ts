import { useEffect, useEffectEvent, useSyncExternalStore } from 'react';

import { BASE_URL, checkLogin, queries } from './client';
import type { EventKind, LoggedEvent, Schemas } from './types';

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
  'message.understood': true,
  'message.undecryptable': true,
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
  'history.progress': true,
  'history.completed': true,
};
export const EVENT_KINDS = Object.keys(KINDS) as EventKind[];

/** Events are handed on in bunches, so that a busy gateway causes few renders. */
const BUNCH_MS = 120;
const REOPEN_MS = 3000;
const PULSE_MS = 3000;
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

/**
 * Follows the event log until the result is called. A browser has six connections to a host, so one tab holds the
 * stream for all: the one that claimed it last. Web Locks would be simpler, but a page on plain HTTP has none.
 */
export function followEvents(): () => void {
  const tabs = new BroadcastChannel(SHARED_NAME);
  let held: { since: number; stop: AbortController } | undefined;
  let heardAt = 0;
  const release = (): void => {
    held?.stop.abort();
    held = undefined;
  };
  const claim = (): void => {
    if (held) return;
    const { signal } = (held = { since: Date.now() + Math.random(), stop: new AbortController() }).stop;
    tabs.postMessage({ heldSince: held.since });
    stream((news) => {
      if (signal.aborted) return;
      hear(news);
      tabs.postMessage(news);
    }, signal);
  };
  const resign = (): void => {
    if (held) tabs.postMessage({ heldSince: null });
    release();
  };
  tabs.onmessage = ({ data }: MessageEvent<News | { heldSince: number | null }>) => {
    heardAt = Date.now();
    if ('events' in data) hear(data);
    else if (data.heldSince === null) claim();
    else if (held && data.heldSince > held.since) release();
  };
  // A tab that crashes does not resign.
  const pulse = setInterval(() => {
    if (held) tabs.postMessage({ heldSince: held.since });
    else if (Date.now() - heardAt > 3 * PULSE_MS) claim();
  }, PULSE_MS);
  addEventListener('pagehide', resign);
  claim();
  return () => {
    removeEventListener('pagehide', resign);
    clearInterval(pulse);
    resign();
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
  groupId?: string;
  body?: string;
  type?: string;
  status?: string;
  message?: string;
  contact?: { pushName: string };
  understanding?: Schemas['Understanding'];
  undecryptable?: boolean;
  series?: string;
  messages?: number;
}

export function dataOf(event: LoggedEvent): EventData {
  return event.data;
}
