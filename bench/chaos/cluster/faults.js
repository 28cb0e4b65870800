// What can happen to a cluster. Each fault resolves when it is over, and only if it was seen to have an effect.

import { setTimeout as sleep } from 'node:timers/promises';

import { range } from '../../lib/concurrency.js';
import { clusterStatus } from '../../lib/nodes.js';
import { until } from '../../../tests/support/until.js';
import { NETWORK_FAULTS } from '../faults/network.js';
import { RECEIVER_FAULTS } from '../faults/receiver.js';
import { databaseFault, postgresFaults } from '../faults/storage.js';
import { SIGTERM } from './checks.js';
import { settle } from './cluster.js';

/**
 * @typedef {import('./cluster.js').Cluster} Cluster
 * @typedef {import('./cluster.js').Node} Node
 * @typedef {import('../round.js').Round} Round
 * @typedef {import('../plan.js').Fault} Fault
 * @typedef {(cluster: Cluster, victim: Node, round: Round) => Promise<void>} NodeFault
 */

const LONGER_THAN_A_LEASE_MS = 9500;

/** @type {NodeFault} */
async function kill(cluster, victim) {
  await takeover(cluster, victim, 'kill -9', () => victim.gateway.kill());
  await victim.gateway.start();
}

/** @type {NodeFault} */
async function freeze(cluster, victim, round) {
  const { pid } = victim.gateway;
  let from = NaN;
  try {
    await takeover(cluster, victim, 'a freeze', () => {
      process.kill(pid, 'SIGSTOP');
      from = performance.now();
    });
    await round.hold();
  } finally {
    cluster.findings.freezes.push({ node: victim.name, from, to: performance.now() });
    process.kill(pid, 'SIGCONT');
  }
}

/** @type {NodeFault} */
async function cutOff(cluster, victim, round) {
  try {
    await takeover(cluster, victim, 'a cut from the database', victim.cable.cut);
    await until(`${victim.name} to fail its readiness check`, () => !cluster.balancer.ready.has(victim.url));
    await round.hold();
  } finally {
    victim.cable.mend();
  }
}

/**
 * The next node stops as soon as the balancer has the last one back, while sessions are still moving to that.
 * @param {Cluster} cluster
 * @param {Round} round
 */
async function rollingRestart(cluster, round) {
  const { traffic } = round.world;
  const { client } = traffic;
  const before = { sends: client.sent.length, refusals: { ...client.refusals } };
  await round.underSteadyTraffic(async () => {
    round.moreTraffic();
    for (const node of round.random.shuffled(cluster.nodes)) {
      await takeover(cluster, node, SIGTERM, () => node.gateway.stop());
      await node.gateway.start();
      await until(`the balancer to find ${node.name} ready`, () => cluster.balancer.ready.has(node.url));
    }
    await settle(cluster);
  });
  await traffic.finish();
  const { rolling } = cluster.findings;
  rolling.sends += client.sent.length - before.sends;
  for (const [code, count] of Object.entries(client.refusals)) {
    rolling.refusals.push(...range(count - (before.refusals[code] ?? 0)).map(() => code));
  }
}

/**
 * @param {Cluster} cluster
 * @param {Round} round
 */
async function longOutage({ api, postgres }, round) {
  const members = async () => (await clusterStatus(api).catch(() => undefined))?.nodes.map(({ id }) => id) ?? [];
  const before = await members();
  await databaseFault(round, () => postgres.stop('immediate').then(() => sleep(LONGER_THAN_A_LEASE_MS)), postgres.start);
  await until('every node to join again as a new one', async () => {
    const now = await members();
    return now.length === before.length && now.every((id) => !before.includes(id));
  });
}

/**
 * Strikes, and times each of the victim's sessions until it has logged in from another node and is said to be ready.
 * @param {Cluster} cluster
 * @param {Node} victim
 * @param {string} cause
 * @param {() => unknown} strike
 */
async function takeover({ nodes, wiretap, findings }, victim, cause, strike) {
  const others = nodes.filter((node) => node !== victim);
  await until(`${victim.name} to have a session to lose`, () => wiretap.sessionsOn(victim.name).length > 0);
  const waiting = new Set(wiretap.sessionsOn(victim.name));
  const struckAt = performance.now();
  const allMoved = async () => {
    const connected = others.flatMap(({ name }) => wiretap.sessionsOn(name)).filter((session) => waiting.has(session));
    if (connected.length === 0) return false;
    const status = await clusterStatus(/** @type {Node} */ (others[0]).gateway.api).catch(() => undefined);
    for (const { name: session, status: state } of status?.sessions ?? []) {
      if (state !== 'ready' || !connected.includes(session)) continue;
      waiting.delete(session);
      findings.takeovers.push({ cause, session, seconds: (performance.now() - struckAt) / 1000 });
    }
    return waiting.size === 0;
  };
  await Promise.all([strike(), until(`the sessions of ${victim.name} to be ready elsewhere after ${cause}`, allMoved)]);
}

/**
 * @param {Cluster} cluster
 * @param {import('../options.js').RunOptions} options
 * @returns {[name: string, fault: Fault][]}
 */
export function clusterFaults(cluster, { kills, isQuick, seed }) {
  /** @type {(fault: Fault) => Fault} */
  const thenSettle = (fault) => (round) => round.underSteadyTraffic(() => fault(round).then(() => settle(cluster)));

  /** @type {(name: string, fault: NodeFault, count: number) => [string, NodeFault][]} */
  const times = (name, fault, count) => range(count).map(() => [name, fault]);
  const each = isQuick ? 1 : 2;
  const ofNodes = [...times('kill -9', kill, kills), ...times('frozen', freeze, each), ...times('cut off from the database', cutOff, each)];
  /** @type {[string, Fault][]} */
  const faults = ofNodes.map(([name, fault], index) => {
    const isLead = (index + seed) % 2 === 0;
    /** @type {Fault} */
    const strike = async (round) => {
      const { nodes } = await clusterStatus(cluster.api);
      const fitting = cluster.nodes.filter(({ url }) => nodes.some((it) => it.url === url && it.isLead === isLead));
      round.moreTraffic();
      await fault(cluster, round.random.pick(fitting), round);
    };
    return [`${isLead ? 'the lead' : 'another node'}: ${name}`, strike];
  });

  const restarts = Object.entries(postgresFaults(cluster.postgres));
  faults.push(['PostgreSQL away for longer than the leases', (round) => longOutage(cluster, round)]);
  faults.push(...(isQuick ? restarts.slice(0, 1) : [...restarts, ...Object.entries({ ...NETWORK_FAULTS, ...RECEIVER_FAULTS })]));
  /** @type {[string, Fault][]} */
  const rolling = range(isQuick ? 1 : 3).map(() => ['rolling restart', (round) => rollingRestart(cluster, round)]);
  return [...faults.map(([name, fault]) => /** @type {[string, Fault]} */ ([name, thenSettle(fault)])), ...rolling];
}
