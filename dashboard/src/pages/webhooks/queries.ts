import { useQuery, type UseQueryResult } from '@tanstack/react-query';

import { allPages, answer, http } from '../../api/client';
import type { Schemas, Webhook } from '../../api/types';
import { useCan } from '../../auth/me';

export type Backlog = Schemas['WebhookBacklog'];

/** Deliveries fire no events of their own. */
export const POLL_MS = 2500;

export function useWebhooks(): UseQueryResult<Webhook[]> {
  return useQuery({
    queryKey: ['webhooks'],
    queryFn: () => allPages((query) => http.GET('/api/webhooks', { params: { query } })),
  });
}

export function useBacklogs(): UseQueryResult<Backlog[]> {
  return useQuery({
    queryKey: ['backlogs'],
    queryFn: () => answer(http.GET('/api/webhooks/backlog')),
    enabled: useCan()('webhooks:manage'),
    refetchInterval: POLL_MS,
  });
}

/** A user who is limited to some sessions reaches a webhook only under its session, and one for all sessions has none. */
export function routeOf({ id: webhookId, sessionId }: Webhook) {
  const route = sessionId === '*' ? '/api/webhooks/{webhookId}' : '/api/sessions/{sessionId}/webhooks/{webhookId}';
  return [route, { params: { path: { sessionId, webhookId } } }] as const;
}
