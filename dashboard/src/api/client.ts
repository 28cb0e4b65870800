import { QueryClient } from '@tanstack/react-query';
import createFetchClient from 'openapi-fetch';
import createQueryHooks from 'openapi-react-query';

import { randomHex } from '../lib/format';
import type { Me, paths, Schemas } from './types';

export const BASE_URL = new URL('.', location.href).href.slice(0, -1);
export const ME_KEY = ['me'];

export class ApiError extends Error {
  constructor(
    /** 0 when no answer came. */
    readonly status: number,
    readonly body: Partial<Schemas['ErrorBody']>,
  ) {
    super(body.message ?? `The gateway answered with status ${status}.`);
  }
}

export function hasCode(error: unknown, code: string): boolean {
  return error instanceof ApiError && error.body.code === code;
}

/** No answer, a proxy's own, or that of a node which has lost its cluster. The next try may reach another node. */
function mayPass({ status, body }: ApiError): boolean {
  return status === 0 || (status >= 502 && !body.message) || body.code === 'DATABASE_UNAVAILABLE';
}

export const queries = new QueryClient({
  defaultOptions: {
    queries: {
      // A gateway on this machine is reachable while the browser says that it is offline.
      networkMode: 'always',
      retry: (failures, error) => failures < 2 && error instanceof ApiError && mayPass(error),
    },
    mutations: { networkMode: 'always' },
  },
});

export function checkLogin(): void {
  void queries.invalidateQueries({ queryKey: ME_KEY });
}

/** Throws an {@link ApiError} for anything but success. */
async function send(request: Request): Promise<Response> {
  request.headers.set('X-Response-Envelope', 'false');
  request.headers.set('X-CSRF-Token', queries.getQueryData<Me | null>(ME_KEY)?.csrfToken ?? '');
  const response = await fetch(request).catch((cause: unknown) => {
    if (request.signal.aborted) throw cause;
    throw new ApiError(0, { message: 'The gateway cannot be reached. Check that it runs, and try again.' });
  });
  if (response.ok) return response;
  if ([401, 403].includes(response.status) && !/\/api\/auth\/(me|methods)$/.test(request.url)) checkLogin();
  throw new ApiError(response.status, (await response.json().catch(() => ({}))) as ApiError['body']);
}

export const http = createFetchClient<paths>({ baseUrl: BASE_URL, fetch: send });
export const api = createQueryHooks(http);

export async function answer<T>(request: Promise<{ data?: T }>): Promise<T> {
  return (await request).data as T;
}

/** The options of a request about one session, and about what `more` names within it. */
export function inSession<T extends object = object>(
  sessionId: string,
  more?: T,
): { params: { path: { sessionId: string } & T } } {
  return { params: { path: { sessionId, ...(more as T) } } };
}

/** Fills a path with values that may hold any character. */
export function path(parts: TemplateStringsArray, ...values: string[]): string {
  return String.raw(parts, ...values.map(encodeURIComponent));
}

/** For a form with a file, and for a route that is chosen as the page runs. */
export async function post<T>(
  route: string,
  fields: object,
  { file, key }: { file?: File | null; key?: string } = {},
): Promise<T> {
  const headers: Record<string, string> = key ? { 'Idempotency-Key': key } : {};
  const body = file ? formOf(fields, file) : JSON.stringify(fields);
  return (await send(new Request(BASE_URL + route, { method: 'POST', headers, body }))).json() as Promise<T>;
}

/** Not FormData, which would turn each line break of a caption into two characters. */
function formOf(fields: object, file: File): Blob {
  const boundary = randomHex();
  const opening = (name: string): string => `--${boundary}\r\nContent-Disposition: form-data; name="${name}"`;
  const given = Object.entries(fields).filter(([, value]) => value != null);
  const texts = given.map(([name, value]) => `${opening(name)}\r\n\r\n${String(value)}\r\n`);
  const name = file.name.replace(/["\\\r\n]/g, '_');
  const type = file.type || 'application/octet-stream';
  const head = `${opening('file')}; filename="${name}"\r\nContent-Type: ${type}\r\n\r\n`;
  return new Blob([...texts, head, file, `\r\n--${boundary}--\r\n`], {
    type: `multipart/form-data; boundary=${boundary}`,
  });
}

/** Every page of a list that is paged by `limit` and `offset`. */
export async function allPages<T>(
  page: (query: { limit: number; offset: number }) => Promise<{ data?: T[] }>,
): Promise<T[]> {
  const [limit, items]: [number, T[]] = [1000, []];
  for (;;) {
    const more = await answer(page({ limit, offset: items.length }));
    items.push(...more);
    if (more.length < limit) return items;
  }
}
