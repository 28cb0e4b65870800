import { useQuery, type UseQueryResult } from '@tanstack/react-query';

import { answer, http, inSession } from '../../api/client';
import type { Schemas } from '../../api/types';
import { useCan } from '../../auth/me';

export type ClusterStatus = Schemas['ClusterStatus'];
export type ClusterNode = Schemas['ClusterNode'];

/** Nodes come and go without an event. */
export const POLL_MS = 2000;

export function readCluster(query: { nodeId?: string; limit: number; offset?: number }): Promise<ClusterStatus> {
  return answer(http.GET('/api/cluster', { params: { query } }));
}

/** It has no data for a user who may not read the cluster. */
export function useIsCluster(): UseQueryResult<boolean> {
  return useQuery({
    queryKey: ['is cluster'],
    queryFn: async () => (await readCluster({ limit: 1 })).enabled,
    enabled: useCan()('stats:read', 'gateway'),
    staleTime: Infinity,
  });
}

/** A request about a session is answered by the node that has it, which names itself. */
export function useNodeOf(sessionId: string): UseQueryResult<ClusterNode | null> {
  const read = async (): Promise<ClusterNode | null> => {
    const { response } = await http.GET('/api/sessions/{sessionId}', inSession(sessionId));
    const { nodes } = await readCluster({ limit: 1 });
    return nodes.find(({ id }) => id === response.headers.get('X-Postern-Node')) ?? null;
  };
  return useQuery({ queryKey: ['node of', sessionId], queryFn: read, refetchInterval: 2 * POLL_MS });
}

/** Its id changes whenever it joins, so people know it by its address. */
export function nameOf({ url }: ClusterNode): string {
  return new URL(url).host;
}
