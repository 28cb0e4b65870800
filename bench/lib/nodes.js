// Gateways in cluster mode. Those of one rig share a media folder and an encryption key.

import { randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';

/**
 * @typedef {object} ClusterStatus
 * @property {{ id: string, url: string, state: string, isLead: boolean, sessions: number, ready: number }[]} nodes
 * @property {{ name: string, status: string, nodeId: string | null }[]} sessions
 * @property {number} total
 * @property {number} unassigned
 */

export const ENCRYPTION_KEY = randomBytes(32).toString('hex');

/** @param {import('./rig.js').Rig} rig */
export function sharedMediaFolder(rig) {
  return join(rig.folder, 'media');
}

/**
 * It has the same address at each start.
 * @param {import('./rig.js').Rig} rig
 * @param {Record<string, string> & { DATABASE_URL: string }} env
 */
export async function startNode(rig, env) {
  const [media, data] = [sharedMediaFolder(rig), mkdtempSync(join(rig.folder, 'data-'))];
  mkdirSync(media, { recursive: true });
  symlinkSync(media, join(data, 'media'));
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const own = { ENABLE_CLUSTER_MODE: 'true', ENCRYPTION_KEY, DATA_DIR: data, PORT: String(port), NODE_URL: url };
  return Object.assign(await rig.startGateway({ env: { ...own, ...env } }), { url });
}

/**
 * @param {import('./rig.js').Api} api
 * @returns {Promise<ClusterStatus>}
 */
export function clusterStatus(api) {
  return api.get('/api/cluster?limit=1000');
}

/** @param {number[]} loads */
export function isEven(loads) {
  return Math.max(...loads) - Math.min(...loads) <= 1;
}

/** Below the range that the system hands to clients, so that none takes it during a restart. */
async function freePort() {
  for (let attempt = 1; ; attempt++) {
    const [server, port] = [createServer(), randomInt(10_000, 20_000)];
    try {
      await once(server.listen(port, '127.0.0.1'), 'listening');
      await once(server.close(), 'close');
      return port;
    } catch (error) {
      if (attempt === 8) throw error;
    }
  }
}
