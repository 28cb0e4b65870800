import { useQuery, type UseQueryResult } from '@tanstack/react-query';

import { answer, http, inSession } from '../../api/client';
import type { Schemas, Session } from '../../api/types';
import { words } from '../../lib/format';
import { placeholders } from './templates';

/** As much of Meta's form as is read here. */
interface Component {
  type: string;
  format?: string;
  text?: string;
  buttons?: { type: string; url?: string }[];
}

export interface MetaTemplate {
  /** A name has a template for each language. */
  label: string;
  name: string;
  language: string;
  text: string;
  /** The placeholders of its body. */
  blanks: string[];
  /** Why it cannot be sent from here. */
  obstacle?: string;
}

const TEXT_PARTS = ['HEADER', 'BODY', 'FOOTER'];
const FIXED_BUTTONS = ['QUICK_REPLY', 'URL', 'PHONE_NUMBER', 'VOICE_CALL', 'FLOW', 'CATALOG'];

/** Whether it takes a value that `vars`, which fill the body, cannot give. */
function takesMore({ type, format = 'TEXT', text = '', buttons = [] }: Component): boolean {
  if (type === 'BUTTONS')
    return buttons.some((it) => !FIXED_BUTTONS.includes(it.type.toUpperCase()) || it.url?.includes('{{'));
  return !TEXT_PARTS.includes(type) || format.toUpperCase() !== 'TEXT' || (type !== 'BODY' && text.includes('{{'));
}

function read({ name, language = '', status = '', components }: Schemas['MessageTemplate']): MetaTemplate {
  const parts = (components as unknown as Component[]).map((it) => ({ ...it, type: it.type.toUpperCase() }));
  const textIn = (type: string): string => parts.find((it) => it.type === type)?.text ?? '';
  return {
    label: `${name} (${language})`,
    name,
    language,
    text: TEXT_PARTS.map(textIn).filter(Boolean).join('\n\n'),
    blanks: placeholders(textIn('BODY')),
    obstacle: status !== 'APPROVED' ? words(status) : parts.some(takesMore) ? 'Takes the API' : undefined,
  };
}

/** Those of a cloud session's business account, with the ones that can be sent first. */
export function useMetaTemplates(session: Session): UseQueryResult<MetaTemplate[]> {
  return useQuery({
    queryKey: ['meta templates', session.id],
    queryFn: async () =>
      (await answer(http.GET('/api/sessions/{sessionId}/message-templates', inSession(session.id))))
        .map(read)
        .sort((a, b) => Number(!!a.obstacle) - Number(!!b.obstacle) || a.label.localeCompare(b.label)),
    // It asks Meta, so it is read when a form opens, and not after every action.
    staleTime: 'static',
    gcTime: 0,
  });
}
