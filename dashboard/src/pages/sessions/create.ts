import { answer, http, inSession } from '../../api/client';
import type { Schemas, Session } from '../../api/types';
import { refreshSessions } from '../../shell/sessions';

/** `stem`, or the first of `stem-2`, `stem-3` and so on that is free. */
export function freeName(stem: string, sessions: Session[] = []): string {
  for (let serial = 1; ; serial++) {
    const name = serial === 1 ? stem : `${stem}-${serial}`;
    if (!sessions.some((session) => session.name === name)) return name;
  }
}

/** A simulated number that no session has. */
export function freeSandboxNumber(sessions: Session[] = []): string {
  for (let number = 15550100001; ; number += 100) {
    if (!sessions.some(({ phone }) => phone === String(number))) return String(number);
  }
}

export async function startNewSession(body: Schemas['CreateSession']): Promise<Session> {
  const { id } = await answer(http.POST('/api/sessions', { body }));
  const started = await answer(http.POST('/api/sessions/{sessionId}/start', inSession(id)));
  await refreshSessions();
  return started;
}

export function linkSandboxPhone(sessionId: string, phone: string, pairingCode?: string): Promise<Session> {
  return answer(
    http.POST('/api/sandbox/sessions/{sessionId}/link', { ...inSession(sessionId), body: { phone, pairingCode } }),
  );
}
