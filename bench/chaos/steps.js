// Takes the steps of a run. One that fails is a finding, and never the end of the checks.

import { setTimeout as sleep } from 'node:timers/promises';

import { Round } from './round.js';

/** More would only repeat the same long waits. */
const MOST_FAILURES = 3;
/** A crash breaks connections a moment before the process is seen to have ended. */
const CRASH_SHOWS_MS = 1000;

/**
 * Returns what went wrong.
 * @param {import('./round.js').World} world
 * @param {import('./plan.js').Step[]} steps
 */
export async function takeSteps(world, steps) {
  /** @type {string[]} */
  const failures = [];
  for (const [index, step] of steps.entries()) {
    const [name, startedAt] = [`${index + 1}/${steps.length} ${step.name}`, Date.now()];
    const fail = (/** @type {Error} */ { message }) => {
      failures.push(`step ${name}: ${message}`);
      console.log(`  FAILED: ${message}`);
    };
    await new Round(world, step).run().catch((error) => sleep(CRASH_SHOWS_MS, fail(error)));
    await revive(world.gateway.processes).catch(fail);
    console.log(`  ${name} (${((Date.now() - startedAt) / 1000).toFixed(1)} s)`);
    if (failures.length >= MOST_FAILURES) return [...failures, `the last ${steps.length - index - 1} steps were left out`];
  }
  return failures;
}

/**
 * Starts each process that a failed step, or a crash, has left down.
 * @param {import('../lib/rig.js').Gateway[]} processes
 */
async function revive(processes) {
  const down = processes.filter(({ isRunning }) => !isRunning);
  const codes = await Promise.all(down.map((gateway) => gateway.kill()));
  await Promise.all(down.map((gateway) => gateway.start()));
  const crashes = codes.filter((code) => code !== undefined);
  if (crashes.length > 0) throw new Error(`A gateway ended out of turn, with ${crashes.join(' and ')}`);
}
