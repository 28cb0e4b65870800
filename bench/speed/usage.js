// What a process costs, as Linux counts it.

import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

const MICROSECONDS_PER_TICK = 1e6 / Number(execFileSync('getconf', ['CLK_TCK']));
const QUIET_MS = 400;
const MOST_QUIET_CHECKS = 150;

/**
 * User and system time of all the process's threads.
 * @param {number} pid
 */
export function cpuMicroseconds(pid) {
  const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
  const [utime, stime] = stat.slice(stat.lastIndexOf(')') + 2).split(' ').slice(11, 13);
  return (Number(utime) + Number(stime)) * MICROSECONDS_PER_TICK;
}

/**
 * Waits until the process has stopped working, so that what it put off is counted too.
 * @param {number} pid
 */
export async function untilQuiet(pid) {
  for (let check = 0; check < MOST_QUIET_CHECKS; check++) {
    const before = cpuMicroseconds(pid);
    await sleep(QUIET_MS);
    if (cpuMicroseconds(pid) - before <= MICROSECONDS_PER_TICK) return;
  }
  throw new Error(`Process ${pid} is still busy a minute after its load ended`);
}

/**
 * In units of 2^20 bytes, with the mapped pages of the binary.
 * @param {number} pid
 */
export function residentMb(pid) {
  return Number(/^VmRSS:\s+(\d+) kB/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) / 1024;
}

/** @param {number} pid */
export async function restingMb(pid) {
  await sleep(3000);
  return residentMb(pid);
}
