// Turns a seed into the order of faults.

import { range } from '../lib/concurrency.js';
import { kill } from './faults.js';

/**
 * @typedef {object} Step
 * @property {string} name
 * @property {import('./faults.js').Fault} fault
 * @property {number} seed
 * @property {number} messages
 * @property {number} killsAfter
 * @property {number} longestHoldMs
 */

/** Each fault but the kills comes once for this many messages, and at least once. */
const MESSAGES_PER_SET = 15_000;

/**
 * @param {import('./options.js').RunOptions} options
 * @param {Record<string, import('./faults.js').Fault>} faults
 * @param {import('./random.js').Random} random
 * @returns {Step[]}
 */
export function plan({ messages, kills, longestHoldMs }, faults, random) {
  const killsInRecovery = Math.floor(kills / 3);
  const sets = Math.max(1, Math.round(messages / MESSAGES_PER_SET));
  const chosen = [
    ...range(sets).flatMap(() => Object.entries(faults).map(([name, fault]) => ({ name, fault }))),
    ...range(kills - killsInRecovery).map(() => ({ name: 'kill -9', fault: kill })),
  ];
  const steps = random.shuffled(chosen).map((choice) => ({
    ...choice,
    seed: Math.floor(random.between(0, 2 ** 32)),
    messages: Math.ceil(messages / chosen.length),
    killsAfter: 0,
    longestHoldMs,
  }));
  for (let count = 0; count < killsInRecovery; count++) random.pick(steps).killsAfter++;
  return steps;
}
