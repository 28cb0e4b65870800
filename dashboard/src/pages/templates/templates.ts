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

/** A placeholder with no value stays as it is. */
export function filled(text: string, values: Record<string, string>): string {
  const given = new Map(Object.entries(values).filter(([, value]) => value));
  return text.replace(/\{\{\s*(.+?)\s*\}\}/g, (whole, name: string) => given.get(name) ?? whole);
}

export function placeholders(text: string): string[] {
  return [...new Set(text.match(/(?<=\{\{\s*)[\p{L}\p{N}_.-]+(?=\s*\}\})/gu))];
}
