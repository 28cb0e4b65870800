import { http } from '../../api/client';
import type { Session } from '../../api/types';
import { refreshSessions } from '../../shell/sessions';
import { freeName, freeSandboxNumber, linkSandboxPhone, startNewSession } from '../sessions/create';

/** The contact of `postern serve --demo`. */
export const CUSTOMER = '15550100002';

/** A linked session, and a customer who answers it. */
export async function startSandbox(sessions: Session[] | undefined): Promise<Session> {
  await http.POST('/api/sandbox/phones', { body: { phone: CUSTOMER, name: 'Customer', autoReply: true } });
  const { id } = await startNewSession({ name: freeName('sandbox', sessions), engine: 'sandbox' });
  const session = await linkSandboxPhone(id, freeSandboxNumber(sessions));
  await refreshSessions();
  return session;
}
