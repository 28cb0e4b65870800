// Faults that end the gateway's process.

import { setTimeout as sleep } from 'node:timers/promises';

import { within } from '../../lib/concurrency.js';

/**
 * @typedef {import('../round.js').Round} Round
 * @typedef {import('../../lib/rig.js').Gateway} Gateway
 */

const EXIT_WITHIN_MS = 60_000;
const RECOVERY = { longestMs: 600, tries: 6, backlog: 60 };

/**
 * @param {Round} round
 * @param {Gateway} gateway
 * @param {() => Promise<unknown>} end
 */
export async function endAndRestart(round, gateway, end) {
  const unanswered = () => round.world.traffic.client.refusals.NO_ANSWER ?? 0;
  const before = unanswered();
  await end();
  round.moreTraffic();
  await round.until('a send to go unanswered', () => unanswered() > before);
  await sleep(round.random.between(0, 300));
  await gateway.start();
}

/**
 * @param {Round} round
 * @param {Gateway} gateway
 */
export function kill(round, gateway) {
  return endAndRestart(round, gateway, () => gateway.kill());
}

/**
 * @param {Round} round
 * @param {Gateway} gateway
 */
export function terminate(round, gateway) {
  return endAndRestart(round, gateway, async () => {
    const code = await within(EXIT_WITHIN_MS, 'the gateway to exit after SIGTERM', gateway.stop());
    if (code !== 0) throw new Error(`After SIGTERM the gateway exited with ${code}`);
  });
}

/**
 * It counts only if it lands before the gateway has delivered the backlog that it began with.
 * One that comes too late is made again, sooner and with a new backlog.
 * @param {Round} round
 * @param {Gateway} gateway
 */
export async function killInRecovery(round, gateway) {
  const { traffic, endpoint } = round.world;
  const isOwed = (/** @type {{ id: string }} */ { id }) => !endpoint.acceptedIds.has(id);
  const refused = new Set(endpoint.attempts.filter(({ status }) => status === 400).map(({ messageId }) => messageId));
  for (let attempt = 0; attempt < RECOVERY.tries; attempt++) {
    // A refused event may be parked, and then is no part of the backlog.
    const backlog = traffic.phones.sent.filter((message) => isOwed(message) && !refused.has(message.id));
    await sleep(round.random.between(0, RECOVERY.longestMs / 2 ** attempt));
    await gateway.kill();
    const hasInterrupted = backlog.some(isOwed);
    if (!hasInterrupted) await round.wave(RECOVERY.backlog).allStarted;
    await gateway.start();
    if (hasInterrupted) return;
  }
  throw new Error(`None of ${RECOVERY.tries} kills landed while the gateway was recovering`);
}
