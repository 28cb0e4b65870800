// How nodes start, share the sessions, and show it. The tests build on each other's sessions.

import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { test } from 'node:test';

import { API_KEY } from '../support/api.js';
import { becomesReady, link, newNumber, numbered, postern, startRig, until } from './rig.js';

const cluster = await startRig(3);
const [first, second, third] = cluster.nodes;
const loadsOf = ({ nodes }) => nodes.map(({ sessions }) => sessions);
const names = (count, prefix) => numbered(count, prefix).map((name) => name.replace(' ', '-'));

test('nodes that start together on an empty database migrate it once, and agree on who they are', async () => {
  const versions = readdirSync(new URL('../../crates/postern-store/migrations', import.meta.url)).map((name) => parseInt(name));
  const applied = cluster.postgres.run('cluster', 'SELECT version FROM schema_migrations ORDER BY version');
  assert.deepEqual(applied.trim().split('\n').map(Number), versions);
  for (const node of cluster.nodes) {
    assert.doesNotMatch(node.log(), /\b(WARN|ERROR)\b/);
    const { enabled, nodeId, nodes } = await cluster.status(node);
    assert.equal(enabled, true);
    assert.deepEqual(nodes.map(({ url }) => url).sort(), cluster.nodes.map(({ url }) => url).sort());
    assert.deepEqual([nodes.filter(({ isLead }) => isLead).length, nodes.map(({ state }) => state)], [1, ['up', 'up', 'up']]);
    assert.equal(nodes.find(({ id }) => id === nodeId).url, node.url);
    const ready = await fetch(`${node.url}/api/health/ready`);
    assert.deepEqual(
      [ready.status, ready.headers.get('x-postern-node'), (await ready.json()).details.cluster],
      [200, nodeId, { status: 'up' }],
    );
  }
});

test('one name, made on two nodes at once, is made once', async () => {
  for (const name of names(8, 'twin')) {
    const answers = await Promise.all([second, third].map(({ api }) => api.request('POST', '/api/sessions', { name })));
    assert.deepEqual(answers.map(({ status }) => status).sort(), [201, 409], JSON.stringify(answers));
    assert.equal(answers.find(({ status }) => status === 409).body.code, 'SESSION_NAME_TAKEN');
    assert.equal((await first.api.get('/api/sessions')).length, 1);
    await first.api.delete(`/api/sessions/${name}`);
  }
});

const [waiting, linked] = [names(12, 'waiting'), names(3, 'linked')];

test('new sessions are spread evenly, whichever node is asked', async () => {
  for (const name of linked) await link(first, name);
  for (const name of [...waiting, ...names(21, 'idle')]) {
    await second.api.post('/api/sessions', { name });
    const loads = loadsOf(await cluster.status(third));
    assert.ok(Math.max(...loads) - Math.min(...loads) <= 1, String(loads));
  }
  assert.deepEqual(loadsOf(await cluster.status()), [12, 12, 12]);
});

test('each node’s metrics count its own sessions', async () => {
  for (const { url } of cluster.nodes) {
    const metrics = await (await fetch(`${url}/api/metrics`, { headers: { 'x-api-key': API_KEY } })).text();
    assert.match(metrics, /^postern_cluster_member 1$/m);
    assert.match(metrics, /^postern_sessions\{status="ready"\} 1$/m);
    assert.match(metrics, /^postern_sessions\{status="created"\} 11$/m);
  }
});

test('`postern cluster status` shows the nodes, and on request the sessions', async () => {
  const { nodes, sessions } = await cluster.status();
  const run = async (...options) => {
    const { code, stdout, stderr } = await postern(cluster, second, 'cluster', 'status', ...options);
    assert.equal(code, 0, stderr);
    return stdout;
  };
  const rowsOf = (text) =>
    text
      .trim()
      .split('\n')
      .map((line) => line.trim().split(/\s+/));
  const [heading, ...rows] = rowsOf(await run());
  assert.deepEqual(heading, ['NODE', 'STATE', 'ROLE', 'SESSIONS', 'READY', 'VERSION']);
  assert.deepEqual(
    rows.map((row) => [row[0], row[1], row.includes('lead'), ...row.slice(-3)]),
    nodes.map(({ url, isLead, version }) => [url, 'up', isLead, '12', '1', version]),
  );
  const urlOf = (nodeId) => nodes.find(({ id }) => id === nodeId).url;
  assert.deepEqual(
    rowsOf(await run('--sessions')).slice(-sessions.length),
    sessions.map(({ name, status, nodeId }) => [name, status, urlOf(nodeId)]),
  );
  const json = JSON.parse(await run('--json', '--sessions'));
  assert.deepEqual([json.nodes.map(({ id }) => id), json.sessions], [nodes.map(({ id }) => id), sessions]);
  assert.deepEqual(JSON.parse(await run('--json')).sessions, []);
});

test('a node that joins gets its share, and none that waits for a scan', async () => {
  for (const name of waiting) await first.api.post(`/api/sessions/${name}/start`);
  await until('the QR codes', async () => (await cluster.status()).sessions.filter(({ status }) => status === 'qr_ready').length === 12);
  const before = await cluster.status();
  const joiner = await cluster.startNode();
  const after = await cluster.settled();
  assert.deepEqual(loadsOf(after), [9, 9, 9, 9]);

  const moved = after.sessions.filter(({ nodeId }, index) => nodeId !== before.sessions[index].nodeId);
  const { nodeId } = await cluster.status(joiner);
  assert.deepEqual(
    moved.map((session) => session.nodeId),
    Array(9).fill(nodeId),
  );
  assert.deepEqual(
    moved.filter(({ name }) => waiting.includes(name)),
    [],
  );
  for (const name of linked) await becomesReady(joiner, { name });
  assert.equal((await joiner.api.post(`/api/sandbox/sessions/${waiting[0]}/link`, { phone: newNumber() })).status, 'ready');
});

test('a node gives up no more than four sessions a second to one that joins', async () => {
  await Promise.all(cluster.nodes.slice(1).map(({ stop }) => stop()));
  assert.deepEqual(loadsOf(await cluster.settled()), [36]);
  const joiner = await cluster.startNode();
  assert.deepEqual(loadsOf(await cluster.settled()), [18, 18]);
  const arrivals = await until('the log of the moves', () => {
    const lines = [...joiner.log().matchAll(/^(\S+) .*took over.*sessions=(\d+)/gm)];
    const times = lines.flatMap(([, time, count]) => Array(Number(count)).fill(Date.parse(time)));
    return times.length === 18 && times;
  });
  // Half of the second is allowed for the time between a release and its claim.
  assert.ok(
    arrivals.slice(4).every((time, index) => time - arrivals[index] >= 500),
    `they came after ${arrivals.map((time) => time - arrivals[0])} ms`,
  );
});
