// Nodes on one PostgreSQL, with one sandbox and one folder of media.

import { mkdirSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

import { freePort, startPostgres } from './databases.js';
import { startGateway, startSandbox } from './processes.js';
import { until } from './until.js';

export const ENCRYPTION_KEY = '5a'.repeat(32);

/**
 * @typedef {import('./processes.js').Running} Running
 * @typedef {Record<string, string>} Settings
 * @typedef {{ folder: string, env: Settings }} Place Where a node runs, and with what.
 * @typedef {Running & Place} Node
 */

export class Cluster {
  /**
   * Those that have not ended.
   * @type {Node[]}
   */
  nodes = [];
  #folder;

  /**
   * @param {string} folder
   * @param {ReturnType<typeof startPostgres>} postgres
   * @param {Running} sandbox
   * @param {Settings} env
   */
  constructor(folder, postgres, sandbox, env) {
    this.#folder = folder;
    this.postgres = postgres;
    this.sandbox = sandbox;
    /** @type {Settings} */
    this.env = { ENABLE_CLUSTER_MODE: 'true', DATABASE_URL: this.newDatabase('cluster'), ENCRYPTION_KEY, ...env };
    this.media = this.newFolder();
  }

  /**
   * Gives its URL.
   * @param {string} name
   */
  newDatabase(name) {
    this.postgres.run('postgres', `CREATE DATABASE ${name}`);
    return `postgres://postern@${this.postgres.host}/${name}`;
  }

  newFolder() {
    return mkdtempSync(join(this.#folder, 'folder-'));
  }

  /**
   * A folder and a port for a new node.
   * @param {Settings} [env]
   * @returns {Promise<Place>}
   */
  async newPlace(env, media = this.media) {
    const [folder, port] = [this.newFolder(), await freePort()];
    mkdirSync(join(folder, 'data'), { mode: 0o700 });
    symlinkSync(media, join(folder, 'data', 'media'));
    return { folder, env: { ...this.env, PORT: port, NODE_URL: `http://127.0.0.1:${port}`, ...env } };
  }

  /**
   * Resolves once it has joined. Given a node that has ended, it starts that again.
   * @param {Place} [place]
   * @returns {Promise<Node>}
   */
  async startNode(place) {
    const { folder, env } = place ?? (await this.newPlace());
    const node = { ...(await startGateway(this.sandbox, { folder, env })), folder, env };
    this.nodes.push(node);
    const exited = node.exited.then(() => void (this.nodes = this.nodes.filter((other) => other.pid !== node.pid)));
    const andForget = (/** @type {() => Promise<void>} */ end) => () => end().then(() => exited);
    return Object.assign(node, { stop: andForget(node.stop), kill: andForget(node.kill) });
  }

  /** `GET /api/cluster`, with every session. */
  status(node = this.nodes[0]) {
    return node.api.get('/api/cluster?limit=1000');
  }

  /** Waits until the nodes are those that run, one is the lead, and the sessions are spread evenly. Gives the status. */
  settled() {
    return until('the cluster to settle', async () => {
      const status = await this.status();
      /** @type {{ sessions: number, isLead: boolean }[]} */
      const nodes = status.nodes;
      const loads = nodes.map(({ sessions }) => sessions);
      const isEven = status.unassigned === 0 && Math.max(...loads) - Math.min(...loads) <= 1;
      return isEven && nodes.length === this.nodes.length && nodes.some(({ isLead }) => isLead) && status;
    });
  }

  /**
   * @param {string} what
   * @param {(node: any, sessions: any[]) => boolean} isWanted
   */
  #find(what, isWanted) {
    return until(what, async () => {
      const { nodes, sessions } = await this.status();
      const url = nodes.find((/** @type {any} */ node) => isWanted(node, sessions))?.url;
      return this.nodes.find((node) => node.url === url);
    });
  }

  /** @param {string} name */
  holderOf(name) {
    return this.#find(`a node to hold ${name}`, ({ id }, sessions) => sessions.some((it) => it.name === name && it.nodeId === id));
  }

  lead() {
    return this.#find('a lead', ({ isLead }) => isLead);
  }

  async stop() {
    await Promise.all([...this.nodes, this.sandbox].map((running) => running.kill()));
    this.postgres.stop();
    rmSync(this.#folder, { recursive: true, force: true });
  }
}

/**
 * Starts PostgreSQL, a sandbox, and `count` nodes at once. `stop` ends them all.
 * @param {number} [count]
 * @param {Settings} [env] For every node.
 */
export async function startCluster(count = 3, env = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'postern-'));
  const cluster = new Cluster(folder, startPostgres(), await startSandbox({ env: { TMPDIR: folder } }), env);
  await Promise.all(Array.from({ length: count }, () => cluster.startNode()));
  if (count) await cluster.settled();
  return cluster;
}
