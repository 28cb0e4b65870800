// Memory, and the delay to live messages, while several accounts get a long history at once.

import { setTimeout as sleep } from 'node:timers/promises';

import { makeAccounts, untilAcknowledged } from '../lib/accounts.js';
import { ACCEPT, Receiver } from '../lib/receiver.js';
import { until } from '../../tests/support/until.js';
import { Arrivals, messages } from './load.js';
import { linkedGateway } from './postern.js';
import { percentile, sum } from './statistics.js';
import { peakGrowthMb, untilQuiet } from './usage.js';

/**
 * @typedef {import('../lib/rig.js').Rig} Rig
 * @typedef {import('../lib/accounts.js').Account} Account
 * @typedef {Awaited<ReturnType<typeof linkedGateway>>} Linked
 */

const ACCOUNTS = 10;
const CHATS_EACH = 100;
const DAYS_SHARED = 365;
/** A session's default. */
const DAYS_STORED = 30;
/** The oldest few may age past the limit while they wait. */
const MAY_AGE_OUT = 5;
const LIVE_PAUSE_MS = 500;
const TIMEOUT_MS = 600_000;

/** @type {import('./measurements.js').Measure} */
export async function measureHistoryImport(rig, quick) {
  const each = quick ? 20_000 : 200_000;
  const linked = await linkedGateway(rig, await makeAccounts(rig.sandbox, ACCOUNTS, CHATS_EACH));
  const live = await liveTraffic(rig, linked);
  await live.sendOne();

  let seconds = 0;
  /** @type {number[]} */
  const latencies = [];
  const peakMb = await peakGrowthMb(linked.gateway.pid, async () => {
    const startedAt = performance.now();
    let isImporting = true;
    // A single message could slip through at a lucky moment.
    const keepSending = async () => {
      for (; isImporting; await sleep(LIVE_PAUSE_MS)) latencies.push(await live.sendOne());
    };
    await Promise.all([importAll(rig, linked, each, live.ids).finally(() => (isImporting = false)), keepSending()]);
    seconds = (performance.now() - startedAt) / 1000;
  });
  return {
    historyPeakMb: peakMb,
    historyLiveMaxMs: percentile(latencies, 100),
    historyWebhooks: live.otherDeliveries(),
    historyLiveP50Ms: percentile(latencies, 50),
    historyLiveMessages: latencies.length,
    historyAccounts: ACCOUNTS,
    historyMessagesEach: each,
    historyMessagesStored: (await storedMessages(linked)) - live.ids.size,
    historySeconds: seconds,
  };
}

/**
 * @param {Rig} rig
 * @param {Linked} linked
 * @param {number} each
 * @param {Set<string>} liveIds
 */
async function importAll(rig, linked, each, liveIds) {
  const share = (/** @type {Account} */ { phone, contacts }) => {
    const action = { action: 'share_history', chats: contacts, messages: each, days: DAYS_SHARED };
    return rig.sandbox.post(`/api/sandbox/phones/${phone}/actions`, action);
  };
  await Promise.all(linked.accounts.map(share));
  await untilAcknowledged(rig.sandbox, linked.accounts, TIMEOUT_MS);

  // A gateway that had dropped the history would look small and quick.
  const expected = ACCOUNTS * (Math.floor((each * DAYS_STORED) / DAYS_SHARED) - MAY_AGE_OUT);
  const isStored = async () => (await storedMessages(linked)) - liveIds.size >= expected;
  await until(`${expected} old messages to be stored`, isStored, TIMEOUT_MS, 1000);
  await untilQuiet(linked.gateway.pid, TIMEOUT_MS);
}

/** @param {Linked} linked */
async function storedMessages({ gateway, accounts }) {
  const lists = accounts.map(({ session }) => gateway.api.get(`/api/sessions/${session}/messages?limit=1`));
  return sum((await Promise.all(lists)).map((list) => list.total));
}

/**
 * Messages to one chat of one account, and a webhook for every event of every account.
 * @param {Rig} rig
 * @param {Linked} linked
 */
async function liveTraffic(rig, { gateway, chats }) {
  const arrivals = new Arrivals();
  /** @type {Set<string>} */
  const ids = new Set();
  let others = 0;
  const receiver = new Receiver(({ messageId, text }) => {
    if (ids.has(messageId)) arrivals.note(messageId, text);
    else others++;
    return ACCEPT;
  });
  await receiver.listen();
  rig.defer(() => receiver.close());
  await untilQuiet(gateway.pid);
  await gateway.api.post('/api/webhooks', { ...receiver.webhook, events: ['*'] });

  const upcoming = messages(chats.slice(0, 1), 0, Infinity);
  /** Resolves to the milliseconds from phone to webhook. */
  async function sendOne() {
    const message = upcoming.next().value;
    ids.add(message.id);
    const sentAt = performance.now();
    await arrivals.roundTrip(rig.sandbox, message);
    return performance.now() - sentAt;
  }
  return { ids, sendOne, otherDeliveries: () => others };
}
