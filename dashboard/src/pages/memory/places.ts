import { useSearchParams } from 'react-router';

import { path } from '../../api/client';

export const DEFAULT_AGENT = 'main';

/** Counted from 1, with both ends. */
export interface Lines {
  startLine: number;
  endLine: number;
}

export function useAgent(): string {
  return useSearchParams()[0].get('agent') || DEFAULT_AGENT;
}

export function agentPath(agent: string): string {
  return path`/memory?agent=${agent}`;
}

export function notePath(agent: string, note: string, lines?: Lines): string {
  return path`/memory/note?agent=${agent}&path=${note}` + (lines ? `&lines=${lines.startLine}-${lines.endLine}` : '');
}

export function linesIn(params: URLSearchParams): Lines | undefined {
  const [, start, end] = /^([1-9]\d{0,8})-(\d{1,9})$/.exec(params.get('lines') ?? '') ?? [];
  return start ? { startLine: Number(start), endLine: Number(end) } : undefined;
}
