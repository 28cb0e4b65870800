// What a process costs, as Linux counts it.

import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

import { sum } from './statistics.js';

const MICROSECONDS_PER_TICK = 1e6 / Number(execFileSync('getconf', ['CLK_TCK']));
const QUIET_MS = 400;
const SAMPLE_MS = 10;
const RESET_PEAK = '5';

/**
 * User and system time of all the process's threads.
 * @param {number} pid
 * @param {boolean} [withEndedChildren]
 */
export function cpuMicroseconds(pid, withEndedChildren = false) {
  const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
  const ticks = stat.slice(stat.lastIndexOf(')') + 2).split(' ').slice(11, withEndedChildren ? 15 : 13);
  return sum(ticks.map(Number)) * MICROSECONDS_PER_TICK;
}

/**
 * Waits until the process has stopped working, so that what it put off is counted too.
 * @param {number} pid
 */
export async function untilQuiet(pid, timeoutMs = 60_000) {
  for (let waited = 0; waited < timeoutMs; waited += QUIET_MS) {
    const before = cpuMicroseconds(pid);
    await sleep(QUIET_MS);
    if (cpuMicroseconds(pid) - before <= MICROSECONDS_PER_TICK) return;
  }
  throw new Error(`Process ${pid} is still busy ${timeoutMs / 1000} s after its load ended`);
}

/**
 * In units of 2^20 bytes.
 * @param {number} pid
 * @param {'RssAnon' | 'VmRSS' | 'VmHWM'} field
 */
function statusMb(pid, field) {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return Number(new RegExp(`^${field}:\\s+(\\d+) kB`, 'm').exec(status)?.[1]) / 1024;
}

/**
 * The memory that is the process's alone.
 * @param {number} pid
 */
export function privateMb(pid) {
  return statusMb(pid, 'RssAnon');
}

/**
 * With the mapped pages of the binary, which are shared, and which Linux can drop at any time.
 * @param {number} pid
 */
export function residentMb(pid) {
  return statusMb(pid, 'VmRSS');
}

/**
 * Private memory after a rest.
 * @param {number} pid
 */
export async function restingMb(pid) {
  await sleep(3000);
  return privateMb(pid);
}

/**
 * How far private memory rose above its resting level, during `work` and until the process was quiet again.
 * @param {number} pid
 * @param {() => Promise<unknown>} work
 */
export async function peakGrowthMb(pid, work) {
  const before = await restingMb(pid);
  writeFileSync(`/proc/${pid}/clear_refs`, RESET_PEAK);
  let sampled = before;
  const sampling = setInterval(() => (sampled = Math.max(sampled, privateMb(pid))), SAMPLE_MS);
  try {
    await work();
    await untilQuiet(pid);
  } finally {
    clearInterval(sampling);
  }
  // Linux keeps a peak only for the resident total. Less the shared pages, it shows what fell between two samples.
  const sharedMb = residentMb(pid) - privateMb(pid);
  return Math.max(sampled, statusMb(pid, 'VmHWM') - sharedMb) - before;
}
