// Lets the gateway finish, then collects what can be seen from outside it.

import { chatsOf, inboxOf, untilAcknowledged } from '../lib/accounts.js';
import { readHistory } from '../lib/history.js';
import { until } from '../../tests/support/until.js';
import { untilAllReady } from './round.js';

/**
 * @typedef {import('./round.js').World} World
 * @typedef {Awaited<ReturnType<typeof collect>>} Evidence
 */

const DRAIN_MS = 120_000;
const MOST_PAGES = 100_000;

/**
 * @param {World} world
 * @param {number} linkedCursor Where the event log stood once the sessions were linked.
 */
export async function collect(world, linkedCursor) {
  const { sandbox, gateway, accounts, traffic, endpoint } = world;
  const chats = chatsOf(accounts);
  /** @type {string[]} A wait that runs out is a finding, and the checks then show what is missing. */
  const unfinished = [];
  const patiently = (/** @type {Promise<unknown>} */ wait) => wait.catch((error) => unfinished.push(error.message));

  await patiently(untilAllReady(world));
  // Keys from all through the run, to show that they outlived the kills.
  await patiently(traffic.repeat(traffic.outgoing.filter((_, index) => index % 20 === 0)));
  const before = { incoming: traffic.incoming.length, outgoing: traffic.outgoing.length };
  traffic.bothWays(chats);
  await patiently(traffic.finish());
  await patiently(untilAcknowledged(sandbox, accounts, DRAIN_MS));

  const histories = accounts.map(({ session }) => readHistory(gateway.api, `/api/sessions/${session}/messages?`));
  const stored = (await Promise.all(histories)).flat();
  const storedIds = stored.filter((message) => message.direction === 'incoming').map((it) => it.waMessageId);
  const isSettled = async () => {
    const parked = await parkedIds(gateway.api);
    return storedIds.every((id) => endpoint.acceptedIds.has(id) || parked.has(id));
  };
  await patiently(until('each stored message to be delivered or parked', isSettled, DRAIN_MS, 250));
  const parked = await parkedIds(gateway.api);
  await patiently(until('the parked deliveries to be redriven', () => redrive(gateway.api), DRAIN_MS));

  const inboxes = new Map();
  let decryptionRetries = 0;
  for (const chat of chats) {
    inboxes.set(chat.contact, await inboxOf(sandbox, chat));
    for (const sent of await sandbox.get(`/api/sandbox/phones/${chat.contact}/sent`)) decryptionRetries += sent.retries;
  }
  return {
    incoming: traffic.incoming,
    outgoing: traffic.outgoing,
    lastIncoming: traffic.incoming.slice(before.incoming),
    lastOutgoing: traffic.outgoing.slice(before.outgoing),
    attempts: endpoint.attempts,
    accepted: endpoint.accepted,
    stored,
    parked,
    /** @type {Map<string, { id: string, text: string }[]>} By the contact's number. */
    inboxes,
    /** @type {{ name: string, status: string }[]} */
    sessions: await gateway.api.get('/api/sessions'),
    qrEvents: (await readEvents(gateway.api, linkedCursor)).filter(({ event }) => event === 'session.qr'),
    decryptionRetries,
    unfinished,
  };
}

/**
 * @param {import('../lib/rig.js').Api} gateway
 * @param {number} after
 */
export async function readEvents(gateway, after) {
  /** @type {{ cursor: number, event: string, sessionId: string }[]} */
  const log = [];
  for (let page = 0; page < MOST_PAGES; page++) {
    const { events } = await gateway.get(`/api/events?limit=1000&after=${log.at(-1)?.cursor ?? after}`);
    if (events.length === 0) return log;
    for (const { cursor, event, sessionId } of events) log.push({ cursor, event, sessionId });
  }
  throw new Error('The event log has no last page');
}

/**
 * The messages whose deliveries were given up on.
 * @param {import('../lib/rig.js').Api} gateway
 */
async function parkedIds(gateway) {
  /** @type {{ idempotencyKey: string }[]} */
  const failures = await gateway.get('/api/webhooks/delivery-failures');
  // The key is msg_<session>_<message>_<webhook>.
  return new Set(failures.map((failure) => failure.idempotencyKey.split('_')[2]));
}

/** @param {import('../lib/rig.js').Api} gateway */
async function redrive(gateway) {
  return (await gateway.post('/api/webhooks/delivery-failures/redrive', { limit: 500 })).remaining === 0;
}
