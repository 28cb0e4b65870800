// A data folder whose disk can be made full.

import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, rmSync, statfsSync } from 'node:fs';
import { join } from 'node:path';

import { within } from '../lib/concurrency.js';

/**
 * @typedef {object} Disk
 * @property {string} method
 * @property {string} dataDir
 * @property {string[]} launcher The command that the gateway has to be started through.
 * @property {(gatewayPid: number) => void} fill
 * @property {(gatewayPid: number) => void} free
 */

const NAMESPACE = ['--user', '--map-root-user', '--mount'];

/**
 * @param {import('../lib/rig.js').Rig} rig
 * @param {number} megabytes
 * @returns {Promise<Disk>}
 */
export async function makeDisk(rig, megabytes) {
  const folder = join(rig.folder, 'disk');
  mkdirSync(folder);
  const canMount = spawnSync('unshare', [...NAMESPACE, 'mount', '-t', 'tmpfs', 'tmpfs', folder]).status === 0;
  return canMount ? smallFilesystem(rig, folder, megabytes) : fileSizeLimit(folder);
}

/**
 * A tmpfs in a private mount namespace, which needs no privileges and goes away with its last process.
 * @param {import('../lib/rig.js').Rig} rig
 * @param {string} folder
 * @param {number} megabytes
 * @returns {Promise<Disk>}
 */
async function smallFilesystem(rig, folder, megabytes) {
  // `cat` keeps the namespace between gateways, and ends when this process does.
  const script = `mount -t tmpfs -o size=${megabytes}m tmpfs "$0" && echo mounted && exec cat`;
  const holder = spawn('unshare', [...NAMESPACE, 'sh', '-c', script, folder], {
    stdio: ['pipe', 'pipe', 'inherit'],
    detached: true,
  });
  await within(10_000, 'the tmpfs to be mounted', once(holder.stdout, 'data'));
  const fromOutside = `/proc/${holder.pid}/root${folder}`;
  const ballast = join(fromOutside, 'ballast');
  const free = () => rmSync(ballast, { force: true });
  rig.defer(() => {
    free();
    // The database is kept with the logs of a run that fails.
    cpSync(fromOutside, join(rig.folder, 'disk-copy'), { recursive: true });
    holder.stdin.end();
  });
  return {
    method: 'ENOSPC, from a tmpfs filled with ballast',
    dataDir: join(folder, 'data'),
    launcher: ['nsenter', '--target', String(holder.pid), '--user', '--mount', '--preserve-credentials', '--wd=.'],
    fill() {
      // It ends with an error, when there is no space left.
      spawnSync('dd', ['if=/dev/zero', `of=${ballast}`, 'bs=1M', `count=${megabytes}`]);
      if (statfsSync(fromOutside).bavail > 0) throw new Error('The ballast did not fill the disk');
    },
    free,
  };
}

/**
 * Where mounting is not allowed, every write to a file is made to fail instead.
 * @param {string} folder
 * @returns {Disk}
 */
function fileSizeLimit(folder) {
  const limit = (/** @type {number} */ pid, /** @type {string} */ bytes) =>
    void execFileSync('prlimit', ['--pid', String(pid), `--fsize=${bytes}:`]);
  return {
    method: 'EFBIG, from RLIMIT_FSIZE (no tmpfs can be mounted here)',
    dataDir: join(folder, 'data'),
    launcher: ['sh', '-c', 'trap "" XFSZ; exec "$@"', 'sh'],
    fill: (pid) => limit(pid, '0'),
    free: (pid) => limit(pid, 'unlimited'),
  };
}
