import { useRef } from 'react';

import { randomHex } from '../lib/format';
import { ApiError, post } from './client';

/** After these it has surely not gone out, and its key would only bring the same answer. */
const FINAL_REASONS = ['window_closed', 'unavailable', 'unauthorized', 'account_restricted', 'refused'];

/** Sends a message. Trying the same one again after a failure, in which it may have gone out, cannot double it. */
export function useSendOnce(): <T>(route: string, fields: object, file?: File | null) => Promise<T> {
  const unanswered = useRef<{ request: string; file?: File | null; key: string }>(null);
  return async <T>(route: string, fields: object, file?: File | null): Promise<T> => {
    const request = route + JSON.stringify(fields);
    const before = unanswered.current;
    const key = before?.request === request && before.file === file ? before.key : randomHex();
    unanswered.current = { request, file, key };
    const answer = await post<T>(route, fields, { file, key }).catch((error: unknown) => {
      if (error instanceof ApiError && FINAL_REASONS.includes(error.body.reason ?? '')) unanswered.current = null;
      throw error;
    });
    unanswered.current = null;
    return answer;
  };
}
