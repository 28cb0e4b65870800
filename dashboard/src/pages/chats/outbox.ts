import { useMutation, useMutationState } from '@tanstack/react-query';

import { ApiError, http, inSession, path, post, queries } from '../../api/client';
import type { Message } from '../../api/types';
import { complain } from '../../api/useAction';

export interface Intent {
  kind: 'reply' | 'edit';
  message: Message;
}

export interface Outgoing {
  text: string;
  file: File | null;
  intent?: Intent;
  /** One that failed may have gone out, so it is tried again under the same idempotency key. */
  key: string;
}

interface Unsent {
  outgoing: Outgoing;
  /** Null while it is on its way. */
  error: Error | null;
}

interface Outbox {
  send: (outgoing: Outgoing) => void;
  discard: (outgoing: Outgoing) => void;
  unsent: Unsent[];
}

async function deliver(sessionId: string, chatId: string, { text, file, intent, key }: Outgoing): Promise<void> {
  const messageId = intent?.message.waMessageId;
  if (messageId && intent.kind === 'edit') {
    await http.POST('/api/sessions/{sessionId}/messages/edit', {
      ...inSession(sessionId),
      body: { chatId, messageId, body: text },
    });
    return;
  }
  const fields = { chatId, quotedMessageId: messageId, [file ? 'caption' : 'text']: text };
  await post(path`/api/sessions/${sessionId}/messages/send-${file ? 'media' : 'text'}`, fields, { file, key }).catch(
    (error: unknown) => {
      // The gateway has stored it, so the chat shows how it fares.
      if (!(error instanceof ApiError && error.body.messageId)) throw error;
    },
  );
}

/** A chat's messages that are on their way or have failed. They outlast leaving the chat. */
export function useOutbox(sessionId: string, chatId: string, onSettled: () => void): Outbox {
  const mutationKey = ['outbox', sessionId, chatId];
  const discard = ({ key }: Outgoing): void => {
    const cache = queries.getMutationCache();
    for (const it of cache.findAll({ mutationKey })) if ((it.state.variables as Outgoing).key === key) cache.remove(it);
  };
  const { mutate } = useMutation({
    mutationKey,
    // One at a time, so that they arrive in the order they were written.
    scope: { id: mutationKey.join(' ') },
    gcTime: Infinity,
    mutationFn: (outgoing: Outgoing) => deliver(sessionId, chatId, outgoing),
    onSuccess: (_, outgoing) => void setTimeout(discard, 0, outgoing),
    onError: complain,
    onSettled,
  });
  const unsent = useMutationState({
    filters: { mutationKey, predicate: ({ state }) => state.status !== 'success' },
    select: ({ state }): Unsent => ({ outgoing: state.variables as Outgoing, error: state.error }),
  });
  const send = (outgoing: Outgoing): void => {
    discard(outgoing);
    mutate(outgoing);
  };
  return { send, discard, unsent };
}
