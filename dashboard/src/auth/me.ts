import { useQuery, type UseQueryResult } from '@tanstack/react-query';
import { createContext, use } from 'react';

import { answer, http, ME_KEY, queries } from '../api/client';
import type { Me, Permission } from '../api/types';

/** How far an operation reaches, as `x-scope` in the OpenAPI document says. */
export type Reach = 'gateway' | 'session' | 'chat';
export type Can = (permission: Permission, reach?: Reach) => boolean;

export const MeContext = createContext<Me | null>(null);

export function useMe(): Me {
  const me = use(MeContext);
  if (!me) throw new Error('Nobody is signed in.');
  return me;
}

/** Only for what to offer. The gateway decides what is allowed. */
export function useCan(): Can {
  const { permissions, allowedChats, allowedSessions } = useMe();
  const reaches = { chat: true, session: !allowedChats, gateway: !allowedChats && !allowedSessions };
  return (permission, reach = 'session') => permissions.includes(permission) && reaches[reach];
}

/** Null when nobody is signed in. */
export function useLogin(): UseQueryResult<Me | null> {
  // Asking who one is without a login would be a refusal in the audit log.
  const read = async (): Promise<Me | null> =>
    (await answer(http.GET('/api/auth/methods'))).signedIn ? answer(http.GET('/api/auth/me')) : null;
  return useQuery({ queryKey: ME_KEY, queryFn: read });
}

export function setLogin(me: Me | null): void {
  queries.setQueryData(ME_KEY, me);
}

/** So that the next user of this tab sees nothing of the last. */
export function forgetAnswers(): void {
  queries.getMutationCache().clear();
  queries.removeQueries({
    predicate: ({ queryKey }) => queryKey[0] !== ME_KEY[0] && queryKey[1] !== '/api/auth/methods',
  });
}
