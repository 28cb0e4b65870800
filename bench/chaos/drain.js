// Lets the gateway finish its work once the faults are over.

import { setTimeout as sleep } from 'node:timers/promises';

import { untilAcknowledged } from '../lib/accounts.js';
import { readParked } from './parked.js';
import { untilAllReady } from './round.js';
import { isChange } from './traffic/records.js';

/** @typedef {import('./round.js').World} World */

const ACKNOWLEDGED_MS = 120_000;
/** Longer than a webhook's longest backoff. */
const NO_PROGRESS_MS = 45_000;
const LOOK_EVERY_MS = 250;
const REPEAT_ONE_IN = 20;

/**
 * Returns the waits that ran out. They are findings, and the checks then show what is missing.
 * @param {World} world
 */
export async function drain(world) {
  const { sandbox, gateway, accounts, traffic } = world;
  /** @type {string[]} */
  const unfinished = [];
  const patiently = (/** @type {Promise<unknown>} */ wait) => wait.catch((error) => void unfinished.push(error.message));
  const acknowledged = () => patiently(untilAcknowledged(sandbox, accounts, ACKNOWLEDGED_MS));

  await patiently(untilAllReady(world));
  // Each of the waits below would only run out too.
  if (unfinished.length > 0) return { unfinished, lastIncoming: [], lastOutgoing: [] };
  await patiently(traffic.finish());
  // Keys from all through the run, to show that they outlived the kills.
  await patiently(traffic.repeatEarlier(REPEAT_ONE_IN));
  await acknowledged();
  await patiently(untilNone('jobs to be done', () => pendingJobs(gateway.api)));
  const expected = expectedRows(world);
  await patiently(untilNone('messages to be stored', async () => expected - (await storedRows(world))));
  // A chat sends in order, so these also wait for the replies and batches before them.
  const before = { incoming: traffic.phones.sent.length, outgoing: traffic.client.sent.length };
  traffic.bothWays(traffic.chats);
  await patiently(traffic.finish());
  await acknowledged();
  await patiently(untilNone('events to be delivered or parked', () => owedEvents(world)));
  return { unfinished, lastIncoming: traffic.phones.sent.slice(before.incoming), lastOutgoing: traffic.client.sent.slice(before.outgoing) };
}

/**
 * Waits for as long as the count keeps falling.
 * @param {string} what
 * @param {() => Promise<number>} count
 */
export async function untilNone(what, count) {
  for (let least = Infinity, fellAt = Date.now(); ; await sleep(LOOK_EVERY_MS)) {
    const left = await count();
    if (left <= 0) return;
    if (left < least) [least, fellAt] = [left, Date.now()];
    if (Date.now() - fellAt > NO_PROGRESS_MS) throw new Error(`Waited in vain for ${left} ${what}`);
  }
}

/** @param {import('../lib/rig.js').Api} gateway */
async function pendingJobs(gateway) {
  // An older release has no jobs.
  if ((await gateway.request('POST', '/api/jobs/retry')).status === 404) return 0;
  return (await gateway.get('/api/jobs')).pending;
}

/**
 * By the receiver's count. The gateway's also has accepted events whose delivery it could not write down.
 * @param {World} world
 */
async function owedEvents({ gateway, traffic, endpoint }) {
  const parked = new Set(await readParked(gateway.api));
  const parkedIds = new Set(endpoint.attempts.filter(({ deliveryId }) => parked.has(deliveryId)).map(({ messageId }) => messageId));
  return traffic.phones.sent.filter(({ id }) => !endpoint.acceptedIds.has(id) && !parkedIds.has(id)).length;
}

/** @param {World} world */
function expectedRows({ traffic: { phones, client } }) {
  const messages = [...phones.sent, ...client.sent].filter((it) => !isChange(it)).length;
  const replies = phones.sent.filter(({ reply }) => reply).length;
  return phones.imports.reduce((sum, it) => sum + it.messages, messages + replies);
}

/** @param {World} world */
async function storedRows({ gateway, accounts }) {
  const lists = await Promise.all(accounts.map(({ session }) => gateway.api.get(`/api/sessions/${session}/messages?limit=1`)));
  return lists.reduce((sum, { total }) => sum + total, 0);
}
