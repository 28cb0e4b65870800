// CPU time to the nanosecond, for loads too light to count in the 10 ms ticks of /proc/<pid>/stat.

import { readFileSync, readdirSync } from 'node:fs';

import { sum } from './statistics.js';
import { cpuMicroseconds } from './usage.js';

const SAMPLE_MS = 250;
/** User and system time are each rounded down to a tick. */
const ROUNDING_US = 20_000;

/**
 * The time that the process's threads ran during `work`.
 * @param {number} pid
 * @param {() => Promise<unknown>} work
 */
export async function cpuMicrosecondsDuring(pid, work) {
  /** @type {Map<string, number>} A thread that has ended keeps its last reading. */
  const nanoseconds = new Map();
  const sample = () => {
    for (const [thread, ran] of threadTimes(pid)) nanoseconds.set(thread, ran);
    return sum([...nanoseconds.values()]) / 1000;
  };
  const before = { fine: sample(), coarse: cpuMicroseconds(pid) };
  const sampler = setInterval(sample, SAMPLE_MS);
  await work().finally(() => clearInterval(sampler));
  const fine = sample() - before.fine;
  const coarse = cpuMicroseconds(pid) - before.coarse;
  // The ticks also count threads that came and went between samples.
  return coarse > fine + ROUNDING_US ? coarse : fine;
}

/**
 * @param {number} pid
 * @returns {Generator<[string, number]>}
 */
function* threadTimes(pid) {
  for (const thread of readdirSync(`/proc/${pid}/task`)) {
    try {
      yield [thread, parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8'))];
    } catch (error) {
      const hasEnded = thread !== String(pid);
      if (!hasEnded) throw error;
    }
  }
}
