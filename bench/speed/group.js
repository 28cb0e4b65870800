// CPU time for each text sent to a large group, Postern beside Baileys.

import { isDeepStrictEqual } from 'node:util';

import { devicesOf, inboxOf, makeAccounts, untilAcknowledged } from '../lib/accounts.js';
import { inFlight } from '../lib/concurrency.js';
import { until } from '../../tests/support/until.js';
import { startBaileys } from './baileys.js';
import { messages } from './load.js';
import { startPostern } from './postern.js';
import { profiled } from './profile.js';
import { sum } from './statistics.js';
import { cpuMicrosecondsDuring } from './thread-time.js';
import { untilQuiet } from './usage.js';

/**
 * @typedef {import('../lib/rig.js').Rig} Rig
 * @typedef {import('./measurements.js').Measure} Measure
 * @typedef {'none' | 'delivered'} Receipts
 * @typedef {{ smallWarmUp: number, warmUp: number, rounds: number, perRound: number }} Sizes
 * @typedef {{ id: string, members: string[], sent: string[] }} Group
 */

/** With the sender. */
const MEMBERS = 500;
/** Baileys gives up a connection that it has not read for 35 seconds, so no batch may keep it busy that long. */
const LARGEST_BATCH = 1000;
const QUICK = { smallWarmUp: 1000, warmUp: 20, rounds: 2, perRound: 50 };
const FULL = { smallWarmUp: 3000, warmUp: 100, rounds: 5, perRound: 100 };

/** @type {Measure} */
export function measureGroup(rig, quick) {
  return compare(rig, 'group', 'none', quick ? QUICK : FULL);
}

/** @type {Measure} */
export function measureGroupWithReceipts(rig, quick) {
  const sizes = quick ? { ...QUICK, warmUp: 10, perRound: 10 } : { ...FULL, warmUp: 40, perRound: 40 };
  return compare(rig, 'groupWithReceipts', 'delivered', sizes);
}

/**
 * @param {Rig} rig
 * @param {string} prefix Of the figures' keys.
 * @param {Receipts} receipts
 * @param {Sizes} sizes
 */
async function compare(rig, prefix, receipts, sizes) {
  const postern = await warmSender(rig, startPostern, receipts, sizes);
  const baileys = await warmSender(rig, startBaileys, receipts, sizes);

  // They take turns, so that a change in the machine's speed falls on both.
  await profiled(postern.pid, prefix, async () => {
    for (let round = 0; round < sizes.rounds; round++) {
      await postern.runWindow();
      await baileys.runWindow();
    }
  });

  const count = sizes.rounds * sizes.perRound;
  const figures = {
    [`${prefix}SendCpuRatio`]: baileys.spent.cpuUs / postern.spent.cpuUs,
    [`${prefix}Members`]: MEMBERS,
    [`${prefix}Messages`]: count,
  };
  for (const [name, { spent, group }] of Object.entries({ Postern: postern, Baileys: baileys })) {
    await inFlight(group.members, 4, async (member) => {
      if (!(await hasDecryptedAll(rig, group, member))) throw new Error(`${member} lacks one copy of each text from ${name}`);
    });
    figures[`${prefix}${name}CpuUs`] = spent.cpuUs / count;
    figures[`${prefix}${name}Queries`] = spent.queries;
    figures[`${prefix}${name}GroupQueries`] = spent.groupQueries;
  }
  if (baileys.spent.groupQueries > 0 || baileys.spent.queries >= sizes.rounds) {
    throw new Error(`Baileys kept making queries, so the comparison is unfair to it: ${JSON.stringify(figures)}`);
  }
  return figures;
}

/**
 * A contender with one account, which has given its sender key to every member of its group.
 * @param {Rig} rig
 * @param {typeof startBaileys} start
 * @param {Receipts} receipts
 * @param {Sizes} sizes
 */
async function warmSender(rig, start, receipts, { smallWarmUp, warmUp, perRound }) {
  const accounts = await makeAccounts(rig.sandbox, 1, MEMBERS - 1, { receipts });
  const account = /** @type {import('../lib/accounts.js').Account} */ (accounts[0]);
  const group = await makeGroup(rig, account.phone, account.contacts);
  const smallGroup = await makeGroup(rig, account.phone, account.contacts.slice(0, 1));
  const { pid, sendAll } = await start(rig, accounts);

  /**
   * Ends when the process has acknowledged the last receipt and has gone quiet.
   * @param {Group} to
   * @param {number} count
   */
  async function send(to, count) {
    const batch = [...messages([{ account, contact: to.id }], to.sent.length, count)];
    to.sent.push(...batch.map(({ text }) => text));
    await sendAll(batch);
    const last = /** @type {string} */ (to.members.at(-1));
    await until(`${last} to decrypt each text once`, () => hasDecryptedAll(rig, to, last), 120_000, 200);
    await untilAcknowledged(rig.sandbox, accounts);
    await untilQuiet(pid);
  }

  await send(group, 1);
  // Node.js needs many sends to compile Baileys fully, and to a small group they cost the sandbox little.
  while (smallGroup.sent.length < smallWarmUp) await send(smallGroup, LARGEST_BATCH);
  await send(group, warmUp);

  const spent = { cpuUs: 0, queries: 0, groupQueries: 0 };
  async function runWindow() {
    const before = await devicesOf(rig.sandbox, accounts);
    spent.cpuUs += await cpuMicrosecondsDuring(pid, () => send(group, perRound));
    const after = await devicesOf(rig.sandbox, accounts);
    for (const key of /** @type {const} */ (['queries', 'groupQueries'])) {
      spent[key] += sum(after.map((device) => device[key])) - sum(before.map((device) => device[key]));
    }
  }
  return { pid, group, spent, runWindow };
}

/**
 * @param {Rig} rig
 * @param {string} owner
 * @param {string[]} members
 * @returns {Promise<Group>}
 */
async function makeGroup(rig, owner, members) {
  const action = { action: 'create_group', name: 'Customers', members };
  const { id } = await rig.sandbox.post(`/api/sandbox/phones/${owner}/actions`, action);
  return { id, members, sent: [] };
}

/**
 * @param {Rig} rig
 * @param {Group} group
 * @param {string} member
 */
async function hasDecryptedAll(rig, group, member) {
  const inbox = await inboxOf(rig.sandbox, { contact: member });
  const texts = inbox.filter(({ chatId }) => chatId === group.id).map(({ text }) => text);
  return isDeepStrictEqual(texts.sort(), [...group.sent].sort());
}
