import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

import { within } from '../lib/concurrency.js';

const ATTACH_MS = 1000;

/**
 * Runs `work`, and with POSTERN_BENCH_PROFILE set records the process meanwhile, to `<name>.data` in that folder.
 * @template T
 * @param {number} pid
 * @param {string} name
 * @param {() => Promise<T>} work
 */
export async function profiled(pid, name, work) {
  const folder = process.env.POSTERN_BENCH_PROFILE;
  if (!folder) return work();
  mkdirSync(folder, { recursive: true });
  const unwinding = ['--call-graph', process.env.POSTERN_BENCH_CALL_GRAPH ?? 'fp'];
  const output = ['--output', join(folder, `${name}.data`)];
  // perf ends by itself if the process does.
  const perf = spawn('perf', ['record', '--quiet', '-g', ...unwinding, '--pid', String(pid), ...output], {
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  await once(perf, 'spawn');
  const exited = once(perf, 'exit');
  try {
    await sleep(ATTACH_MS);
    if (perf.exitCode !== null) throw new Error('perf could not record. See kernel.perf_event_paranoid.');
    return await work();
  } finally {
    perf.kill('SIGINT');
    await within(120_000, 'perf to write its profile', exited);
  }
}
