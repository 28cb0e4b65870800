// CPU time for each text sent and received, Postern beside Baileys.

import { isDeepStrictEqual } from 'node:util';

import { devicesOf, inboxOf, untilAcknowledged } from '../lib/accounts.js';
import { inFlight } from '../lib/concurrency.js';
import { until } from '../../tests/support/until.js';
import { startBaileys } from './baileys.js';
import { messages } from './load.js';
import { startPostern } from './postern.js';
import { profiled } from './profile.js';
import { sum } from './statistics.js';
import { cpuMicroseconds, untilQuiet } from './usage.js';

/**
 * @typedef {import('../lib/rig.js').Api} Api
 * @typedef {import('./load.js').Message} Message
 * @typedef {'send' | 'receive'} Direction
 * @typedef {{ cpuUs: number, seconds: number, queries: number }} Window
 *
 * @typedef {object} Contender
 * @property {number} pid
 * @property {import('../lib/accounts.js').Account[]} accounts
 * @property {import('../lib/accounts.js').Chat[]} chats
 * @property {import('./load.js').Arrivals} arrivals
 * @property {(batch: Message[]) => Promise<unknown>} sendAll
 */

const QUICK = { warmUp: 3000, rounds: 2, perRound: 4000 };
const FULL = { warmUp: 6000, rounds: 5, perRound: 6000 };

/** @type {import('./measurements.js').Measure} */
export async function measureCpu(rig, quick) {
  const { warmUp, rounds, perRound } = quick ? QUICK : FULL;
  const postern = await startPostern(rig);
  const baileys = await startBaileys(rig);
  /** @type {Record<string, number>} */
  const figures = { cpuMessagesEachWay: rounds * perRound };
  let next = 0;

  for (const direction of /** @type {const} */ (['send', 'receive'])) {
    const run = (/** @type {Contender} */ contender, /** @type {number} */ count) =>
      runWindow(rig.sandbox, contender, direction, [...messages(contender.chats, next, count)]);
    await run(postern, warmUp);
    await run(baileys, warmUp);
    next += warmUp;

    // They take turns, so that a change in the machine's speed falls on both.
    const windows = await profiled(postern.pid, direction, async () => {
      const taken = { postern: /** @type {Window[]} */ ([]), baileys: /** @type {Window[]} */ ([]) };
      for (let round = 0; round < rounds; round++, next += perRound) {
        taken.postern.push(await run(postern, perRound));
        taken.baileys.push(await run(baileys, perRound));
      }
      return taken;
    });

    const total = (/** @type {Window[]} */ taken, /** @type {keyof Window} */ key) => sum(taken.map((it) => it[key]));
    figures[`${direction}CpuRatio`] = total(windows.baileys, 'cpuUs') / total(windows.postern, 'cpuUs');
    for (const [name, taken] of Object.entries(windows)) {
      const prefix = `${name}${direction === 'send' ? 'Send' : 'Receive'}`;
      figures[`${prefix}CpuUs`] = total(taken, 'cpuUs') / (rounds * perRound);
      figures[`${prefix}PerSecond`] = (rounds * perRound) / total(taken, 'seconds');
      figures[`${prefix}QueriesPerMessage`] = total(taken, 'queries') / (rounds * perRound);
    }
  }
  return figures;
}

/**
 * The window closes when the process has acknowledged the last receipt and has gone quiet.
 * @param {Api} sandbox
 * @param {Contender} contender
 * @param {Direction} direction
 * @param {Message[]} batch
 * @returns {Promise<Window>}
 */
export async function runWindow(sandbox, contender, direction, batch) {
  const queries = async () => sum((await devicesOf(sandbox, contender.accounts)).map((device) => device.queries));
  await untilQuiet(contender.pid);
  const before = { queries: await queries(), cpuUs: cpuMicroseconds(contender.pid), at: performance.now() };

  await (direction === 'send' ? contender.sendAll(batch) : contender.arrivals.receiveAll(sandbox, batch));
  const seconds = (performance.now() - before.at) / 1000;
  if (direction === 'send') await untilInInboxes(sandbox, contender, batch);
  await untilAcknowledged(sandbox, contender.accounts);
  await untilQuiet(contender.pid);
  return { cpuUs: cpuMicroseconds(contender.pid) - before.cpuUs, seconds, queries: (await queries()) - before.queries };
}

/**
 * @param {Api} sandbox
 * @param {Contender} contender
 * @param {Message[]} batch
 */
function untilInInboxes(sandbox, contender, batch) {
  return inFlight(contender.chats, 4, (chat) => {
    const sent = batch.filter((message) => message.chat === chat).map((message) => message.text);
    return until(`${chat.contact} to decrypt each text once`, async () => {
      const latest = (await inboxOf(sandbox, chat)).slice(-sent.length).map((message) => message.text);
      return isDeepStrictEqual(latest.sort(), sent.sort());
    });
  });
}
