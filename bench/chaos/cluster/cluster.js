// Three nodes behind a balancer, each with its own cable to the database and its own tap before the sandbox.

import { clusterStatus, isEven, sharedMediaFolder, startNode } from '../../lib/nodes.js';
import { startPostgres } from '../../lib/postgres.js';
import { Api } from '../../../tests/support/api.js';
import { until } from '../../../tests/support/until.js';
import { SETTINGS } from '../run.js';
import { startBalancer } from './balancer.js';
import { layCable } from './cable.js';
import { Wiretap } from './wiretap.js';

/**
 * @typedef {Awaited<ReturnType<typeof startCluster>>} Cluster
 * @typedef {Cluster['nodes'][number]} Node
 *
 * @typedef {object} Findings What the faults saw as they struck.
 * @property {{ node: string, from: number, to: number }[]} freezes
 * @property {{ cause: string, session: string, seconds: number }[]} takeovers
 * @property {number[][]} spreads The sessions connected on each node, once the cluster had settled after a fault.
 * @property {{ sends: number, refusals: string[] }} rolling
 */

const NAMES = ['node 1', 'node 2', 'node 3'];
const EVEN_WITHIN_MS = 20_000;

/**
 * @param {import('../../lib/rig.js').Rig} rig
 * @param {import('../link.js').Link} link
 * @param {import('../../lib/accounts.js').Account[]} accounts
 */
export async function startCluster(rig, link, accounts) {
  const postgres = await startPostgres(rig);
  const wiretap = new Wiretap(rig, link, accounts);
  // They start together, on an empty database.
  const nodes = await Promise.all(
    NAMES.map(async (name) => {
      const cable = await layCable(rig, postgres.url);
      const gateway = await startNode(rig, { ...SETTINGS, DATABASE_URL: cable.url, SANDBOX_URL: await wiretap.urlFor(name) });
      return { name, url: gateway.url, gateway, cable };
    }),
  );
  const balancer = await startBalancer(rig, nodes.map((node) => node.url));
  await until('the balancer to find every node ready', () => balancer.ready.size === nodes.length);
  /** @type {Findings} */
  const findings = { freezes: [], takeovers: [], spreads: [], rolling: { sends: 0, refusals: [] } };
  const processes = nodes.map(({ gateway }) => gateway);
  return { api: new Api(balancer.url), processes, mediaFolder: sharedMediaFolder(rig), nodes, balancer, postgres, wiretap, findings };
}

/**
 * Waits until all nodes are back and every session is ready, and notes how the sessions are spread.
 * @param {Cluster} cluster
 */
export async function settle({ api, nodes, balancer, wiretap, findings }) {
  const spread = () => nodes.map(({ name }) => wiretap.sessionsOn(name).length);
  let lastSeen = '';
  const isWhole = async () => {
    const status = await clusterStatus(api).catch((error) => void (lastSeen = error.message));
    if (!status) return false;
    lastSeen = JSON.stringify({ ...status, connected: spread(), balanced: [...balancer.ready] });
    const isServing = (/** @type {Node} */ { url, name }) =>
      balancer.ready.has(url) &&
      status.nodes.some((it) => it.url === url && it.state === 'up' && it.ready === wiretap.sessionsOn(name).length);
    const allReady = status.unassigned === 0 && status.sessions.every((session) => session.status === 'ready');
    return allReady && status.nodes.length === nodes.length && nodes.every(isServing) && status.nodes.some((it) => it.isLead);
  };
  const untilWhole = () =>
    until('the cluster to be whole', isWhole, 60_000, 100).catch((error) => {
      throw new Error(`${error.message}: ${lastSeen}`);
    });
  await untilWhole();
  await until('an even spread', async () => (await isWhole()) && isEven(spread()), EVEN_WITHIN_MS, 100).catch(untilWhole);
  findings.spreads.push(spread());
}
