import { useQuery, type UseQueryResult } from '@tanstack/react-query';

import { answer, http, inSession } from '../../api/client';
import type { Schemas } from '../../api/types';
import { useCan } from '../../auth/me';

export type Template = Schemas['Template'];

export function useTemplates(sessionId: string): UseQueryResult<Template[]> {
  const queryFn = () => answer(http.GET('/api/sessions/{sessionId}/templates', inSession(sessionId)));
  return useQuery({ queryKey: ['templates', sessionId], queryFn, enabled: useCan()('messages:read') });
}

export function textOf({ header, body, footer }: Pick<Template, 'header' | 'body' | 'footer'>): string {
  return [header, body, footer].filter(Boolean).join('\n\n');
}

export function placeholders(text: string): string[] {
  return [...new Set(text.match(/(?<=\{\{\s*)[\p{L}\p{N}_.-]+(?=\s*\}\})/gu))];
}
