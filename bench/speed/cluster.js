// What a cluster costs its nodes and its PostgreSQL: for each message, for each session, and when nothing happens.

import { loadavg } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';

import { chatsOf, linkSessions, makeAccounts, readySessions } from '../lib/accounts.js';
import { inFlight, range } from '../lib/concurrency.js';
import { clusterStatus, isEven, startNode } from '../lib/nodes.js';
import { ACCEPT, Receiver } from '../lib/receiver.js';
import { until } from '../../tests/support/until.js';
import { runWindow } from './cpu.js';
import { CHATS_PER_SESSION, IN_FLIGHT, SESSIONS, messages } from './load.js';
import { sendText, subscribe } from './postern.js';
import { startMeteredPostgres } from './postgres-usage.js';
import { sum } from './statistics.js';
import { cpuMicroseconds, privateMb, untilQuiet } from './usage.js';

/**
 * @typedef {import('../lib/rig.js').Gateway} Gateway
 * @typedef {import('../lib/accounts.js').Account} Account
 * @typedef {import('./postgres-usage.js').Database} Database
 * @typedef {Record<string, number>} Figures
 * @typedef {{ rig: import('../lib/rig.js').Rig, postgres: import('./postgres-usage.js').MeteredPostgres, size: typeof FULL }} Bench
 * @typedef {{ direction: import('./cpu.js').Direction, nodeFor: (account: Account) => Gateway }} Load
 */

const QUICK = { warmUp: 400, rounds: 1, perRound: 1000, few: 3, many: 30, stopped: 500 };
const FULL = { warmUp: 1000, rounds: 2, perRound: 2000, few: 3, many: 150, stopped: 2000 };
/** Longer than the longest pause between two of a session's keep-alives. */
const IDLE_MS = 32_000;
const NODE_COUNTS = [1, 2, 3];

/** @type {import('./measurements.js').Measure} */
export async function measureCluster(rig, quick) {
  // Each of the many nodes has its own handler for our exit.
  process.setMaxListeners(32);
  const bench = { rig, postgres: await startMeteredPostgres(rig), size: quick ? QUICK : FULL };
  return {
    loadAverageBefore: loadavg()[0] ?? NaN,
    ...(await messagesAlone(bench)),
    ...(await messagesInCluster(bench)),
    ...(await othersSessions(bench)),
    ...(await idleStatements(bench)),
  };
}

/** @param {Bench} bench */
async function messagesAlone(bench) {
  const database = await bench.postgres.newDatabase();
  const gateway = await bench.rig.startGateway({ env: { DATABASE_URL: database.url } });
  const accounts = await makeAccounts(bench.rig.sandbox, SESSIONS, CHATS_PER_SESSION);
  await linkSessions(gateway.api, accounts);
  const nodeFor = () => gateway;
  const figures = await perMessage(bench, { database, first: gateway, nodes: [gateway], accounts }, {
    aloneSend: { direction: 'send', nodeFor },
    aloneReceive: { direction: 'receive', nodeFor },
  });
  await gateway.kill();
  return figures;
}

/** @param {Bench} bench */
async function messagesInCluster(bench) {
  const cluster = await linkedCluster(bench, 3, SESSIONS, CHATS_PER_SESSION);
  const status = await clusterStatus(cluster.first.api);
  /** @type {(step: number) => Load['nodeFor']} The node that is `step` places after the session's own. */
  const fromHolder = (step) => (account) => {
    const holder = status.nodes.find(({ id }) => id === status.sessions.find(({ name }) => name === account.session)?.nodeId);
    return /** @type {Gateway} */ (cluster.nodes[(cluster.nodes.findIndex(({ url }) => url === holder?.url) + step) % 3]);
  };
  const figures = await perMessage(bench, cluster, {
    clusterSend: { direction: 'send', nodeFor: fromHolder(0) },
    forwardedSend: { direction: 'send', nodeFor: fromHolder(1) },
    clusterReceive: { direction: 'receive', nodeFor: fromHolder(0) },
  });
  const holders = (/** @type {typeof status} */ { sessions }) => sessions.map(({ nodeId }) => nodeId).join();
  if (holders(await clusterStatus(cluster.first.api)) !== holders(status)) throw new Error('Sessions moved while they were measured');
  await Promise.all(cluster.nodes.map((node) => node.kill()));
  return { ...figures, forwardingCpuUs: Number(figures.forwardedSendGatewayCpuUs) - Number(figures.clusterSendGatewayCpuUs) };
}

/**
 * The loads take turns, so that a change in the machine's speed falls on all.
 * @param {Bench} bench
 * @param {{ database: Database, first: Gateway, nodes: Gateway[], accounts: Account[] }} measured
 * @param {Record<string, Load>} loads
 */
async function perMessage({ rig, postgres, size }, { database, first, nodes, accounts }, loads) {
  const shared = { pid: first.pid, accounts, chats: chatsOf(accounts), arrivals: await subscribe(rig, first.api) };
  const cpu = () => ({ GatewayCpuUs: sum(nodes.map(({ pid }) => cpuMicroseconds(pid))), PostgresCpuUs: postgres.cpuUs() });
  let next = 0;
  /** @type {(load: Load, count: number) => Promise<number>} Gives the seconds that it took. */
  const run = async ({ direction, nodeFor }, count) => {
    /** @type {import('./cpu.js').Contender['sendAll']} */
    const sendAll = (batch) => inFlight(batch, IN_FLIGHT, (message) => sendText(nodeFor(message.chat.account).api, message));
    const { seconds } = await runWindow(rig.sandbox, { ...shared, sendAll }, direction, [...messages(shared.chats, next, count)]);
    next += count;
    await Promise.all(nodes.slice(1).map(({ pid }) => untilQuiet(pid)));
    return seconds;
  };
  for (const load of Object.values(loads)) await run(load, size.warmUp);

  /** @type {Figures} */
  const figures = {};
  const add = (/** @type {string} */ key, /** @type {number} */ value) => (figures[key] = (figures[key] ?? 0) + value / size.rounds);
  for (const [name, load] of range(size.rounds).flatMap(() => Object.entries(loads))) {
    /** @type {Figures} */
    const before = { ...(await database.totals()), ...cpu() };
    add(`${name}PerSecond`, size.perRound / (await run(load, size.perRound)));
    const after = { ...cpu(), ...(await database.totals()) };
    for (const [key, total] of Object.entries(after)) add(name + key, (total - Number(before[key])) / size.perRound);
  }
  return figures;
}

/**
 * Sessions move to a new node only a few a second, so one that has just joined holds next to none.
 * @param {Bench} bench
 */
async function othersSessions(bench) {
  const { rig, size } = bench;
  const { database, first } = await linkedCluster(bench, 1, 0, 0);
  const newcomerKb = async () => {
    const node = await startNode(rig, { DATABASE_URL: database.url });
    await sleep(1000);
    const kb = privateMb(node.pid) * 1024;
    await node.stop();
    return kb;
  };
  const receiver = new Receiver(() => ACCEPT);
  await receiver.listen();
  rig.defer(() => receiver.close());
  const names = range(size.stopped).map((number) => `stopped-${number}`);

  const empty = await newcomerKb();
  await inFlight(names, 16, (name) => first.api.post('/api/sessions', { name }));
  const withSessions = await newcomerKb();
  await inFlight(names, 16, (name) => first.api.post(`/api/sessions/${name}/webhooks`, receiver.webhook));
  const withWebhooks = await newcomerKb();
  await first.kill();
  return {
    othersSessions: size.stopped,
    othersSessionKb: (withSessions - empty) / size.stopped,
    othersWebhookKb: (withWebhooks - withSessions) / size.stopped,
  };
}

/**
 * Six clusters rest side by side, each on its own database.
 * @param {Bench} bench
 */
async function idleStatements(bench) {
  const { few, many } = bench.size;
  const keyOf = (/** @type {number} */ nodes, /** @type {number} */ sessions) => `idleStatementsPerSecond${nodes}Nodes${sessions}Sessions`;
  const clusters = [];
  for (const sessions of [many, few]) {
    for (const nodes of NODE_COUNTS) clusters.push({ key: keyOf(nodes, sessions), ...(await linkedCluster(bench, nodes, sessions, 0)) });
  }
  await Promise.all(clusters.flatMap(({ nodes }) => nodes.map(({ pid }) => untilQuiet(pid))));

  /** @type {Figures} */
  const rates = {};
  await inFlight(clusters, clusters.length, async ({ key, database, first, accounts }) => {
    const before = { ...(await database.totals()), at: performance.now() };
    await sleep(IDLE_MS);
    rates[key] = (((await database.totals()).Statements - before.Statements) * 1000) / (performance.now() - before.at);
    if ((await readySessions(first.api)) !== accounts.length) throw new Error('Some sessions were not ready while they rested');
  });
  const rate = (/** @type {number} */ nodes, /** @type {number} */ sessions) => Number(rates[keyOf(nodes, sessions)]);
  return {
    ...Object.fromEntries(clusters.map(({ key }) => [key, Number(rates[key])])),
    idleStatementsManyToFew: Math.max(...NODE_COUNTS.map((nodes) => rate(nodes, many) / rate(nodes, few))),
    idleStatementsThreeNodesToOne: rate(3, many) / rate(1, many),
  };
}

/**
 * @param {Bench} bench
 * @param {number} nodeCount
 * @param {number} sessions
 * @param {number} contactsEach
 */
async function linkedCluster({ rig, postgres }, nodeCount, sessions, contactsEach) {
  const database = await postgres.newDatabase();
  const nodes = await Promise.all(range(nodeCount).map(() => startNode(rig, { DATABASE_URL: database.url })));
  const first = /** @type {Gateway} */ (nodes[0]);
  const accounts = await makeAccounts(rig.sandbox, sessions, contactsEach);
  await linkSessions(first.api, accounts);
  await until('the sessions to be ready and evenly spread', async () => {
    const ready = (await clusterStatus(first.api)).nodes.map((node) => node.ready);
    return ready.length === nodeCount && sum(ready) === sessions && isEven(ready);
  });
  return { database, first, nodes, accounts };
}
