// A throwaway PostgreSQL that can be stopped and started again.

import { execFile } from 'node:child_process';
import { chmodSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

/** @typedef {Awaited<ReturnType<typeof startPostgres>>} Postgres */

const SCRIPT = fileURLToPath(new URL('../../scripts/postgres', import.meta.url));

/** @param {import('./rig.js').Rig} rig */
export async function startPostgres(rig) {
  /** @type {(action: string, ...rest: string[]) => Promise<string>} */
  const control = async (action, ...rest) =>
    (await promisify(execFile)(SCRIPT, [action, join(rig.folder, 'postgres'), ...rest])).stdout.trim();
  // It may run as another user.
  chmodSync(rig.folder, 0o711);
  rig.defer(() => control('stop'));
  return {
    url: await control('start'),
    pid: () => parseInt(readFileSync(join(rig.folder, 'postgres/data/postmaster.pid'), 'utf8')),
    stop: (/** @type {'fast' | 'immediate'} */ mode) => control('stop', mode),
    start: () => control('resume'),
  };
}
