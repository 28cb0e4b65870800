// Turns a seed into the order of faults.

import { range } from '../lib/concurrency.js';
import { kill, killInRecovery } from './faults/process.js';

/**
 * @typedef {import('./options.js').RunOptions} RunOptions
 * @typedef {import('./random.js').Random} Random
 *
 * @typedef {(round: import('./round.js').Round) => Promise<void>} Fault It lasts until it is seen to have an effect, and throws if it has none.
 *
 * @typedef {object} Step
 * @property {string} name
 * @property {Fault} fault
 * @property {number} seed
 * @property {number} messages
 * @property {number} longestHoldMs
 */

/** Each fault but the kills comes once for this many messages, and at least once. */
const MESSAGES_PER_SET = 50_000;

/**
 * @param {RunOptions} options
 * @param {import('../lib/rig.js').Gateway} gateway
 * @param {Record<string, Fault>} faults
 * @param {Random} random
 * @returns {Step[]}
 */
export function plan(options, gateway, faults, random) {
  const killsInRecovery = Math.floor(options.kills / 3);
  const sets = Math.max(1, Math.round(options.messages / MESSAGES_PER_SET));
  /** @type {[string, Fault][]} */
  const kills = range(options.kills - killsInRecovery).map(() => ['kill -9', (round) => kill(round, gateway)]);
  const steps = inOrder(options, random.shuffled([...range(sets).flatMap(() => Object.entries(faults)), ...kills]), random);
  const struckAgain = range(killsInRecovery).map(() => random.pick(steps));
  return steps.map((step) => {
    const count = struckAgain.filter((it) => it === step).length;
    /** @type {Fault} */
    const fault = async (round) => {
      await step.fault(round);
      for (let done = 0; done < count; done++) await killInRecovery(round, gateway);
    };
    return count === 0 ? step : { ...step, name: `${step.name}, then ${count} x kill -9 during recovery`, fault };
  });
}

/**
 * @param {RunOptions} options
 * @param {[name: string, fault: Fault][]} faults
 * @param {Random} random
 * @returns {Step[]}
 */
export function inOrder({ messages, longestHoldMs }, faults, random) {
  return faults.map(([name, fault]) => ({
    name,
    fault,
    seed: Math.floor(random.between(0, 2 ** 32)),
    messages: Math.ceil(messages / faults.length),
    longestHoldMs,
  }));
}
