import type { Webhook } from '../../api/types';

export const DEFAULT_FORMAT: Webhook['format'] = 'openwa';

export const FORMATS: Record<Webhook['format'], { name: string; use: string }> = {
  openwa: { name: 'Postern', use: "For your own programs, and OpenWA's clients" },
  cloud: { name: 'Cloud API', use: "For clients of Meta's API, such as Chatwoot" },
  evolution: { name: 'Evolution', use: 'For clients of Evolution API' },
  sage: { name: 'SAGE', use: 'For clients of SAGE-API, a hosted Evolution' },
};
