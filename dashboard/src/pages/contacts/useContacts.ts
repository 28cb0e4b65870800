import { useQuery, type UseQueryResult } from '@tanstack/react-query';

import { allPages, http } from '../../api/client';
import type { Schemas } from '../../api/types';
import { useCan } from '../../auth/me';

export type Contact = Schemas['ContactView'];

export function useContacts(sessionId: string, staleTime?: 'static'): UseQueryResult<Contact[]> {
  return useQuery({
    queryKey: ['contacts', sessionId],
    queryFn: () =>
      allPages((query) => http.GET('/api/sessions/{sessionId}/contacts', { params: { path: { sessionId }, query } })),
    enabled: useCan()('contacts:read'),
    staleTime,
    // Each page asks WhatsApp who is blocked.
    refetchOnWindowFocus: false,
  });
}
