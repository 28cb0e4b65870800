import { sendFromPhone, untilAcknowledged } from '../lib/accounts.js';
import { inFlight } from '../lib/concurrency.js';
import { IN_FLIGHT, messages } from './load.js';
import { sum } from './statistics.js';

/** The phones are quicker than the gateway, and are held to this lead. */
const BATCH = 1000;

/**
 * Has the phones send a new gateway `count` messages, and checks that it stored them.
 * @param {import('../lib/rig.js').Api} sandbox
 * @param {Awaited<ReturnType<typeof import('./postern.js').linkedGateway>>} linked
 * @param {number} count
 */
export async function fill(sandbox, { gateway, accounts, chats }, count) {
  for (let first = 0; first < count; first += BATCH) {
    const batch = messages(chats, first, Math.min(BATCH, count - first));
    await inFlight(batch, IN_FLIGHT, (message) => sendFromPhone(sandbox, message));
    await untilAcknowledged(sandbox, accounts);
  }
  const lists = accounts.map(({ session }) => gateway.api.get(`/api/sessions/${session}/messages?limit=1`));
  const stored = sum((await Promise.all(lists)).map((list) => list.total));
  if (stored !== count) throw new Error(`The phones sent ${count} messages, and the gateway lists ${stored}`);
}
