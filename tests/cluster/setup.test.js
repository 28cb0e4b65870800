// Set-ups that are refused, and the ways into and out of a cluster. The tests follow one installation.

import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import { assertHas, bytesOf } from '../clients/node/dialect-rig.js';
import { standIn } from '../clients/node/plugin-rig.js';
import { becomesReady, isStored, link, newKey, newPerson, postern, sendText, startRig, until } from './rig.js';

const ALONE = { ENABLE_CLUSTER_MODE: undefined, NODE_URL: undefined };
const OTHER_KEY = 'c3'.repeat(32);

const cluster = await startRig(0);
const ann = await newPerson(cluster);
const sessions = [];
// It makes its own encryption key, which the nodes are then given.
const lonePlace = await cluster.newPlace({ ...ALONE, ENCRYPTION_KEY: undefined });
const backup = join(cluster.newFolder(), 'cluster.tar');

async function assertRefused(place, cause, command = ['serve']) {
  const { code, stdout, stderr } = await postern(cluster, await place, ...command);
  assert.ok(code > 0, `it ended with ${code}: ${stdout}${stderr}`);
  assert.match(stderr, cause);
  assert.doesNotMatch(stdout, /listening on/);
}

let count = 0;
/** Each session is ready, as the device that it was at first, and talks both ways. */
async function assertAllLinked(node) {
  for (const session of sessions) {
    await becomesReady(node, session);
    const text = `text ${++count}`;
    assertHas(await sendText(node, session, ann, text), { status: 201 });
    await ann.gets(text);
    assertHas(await isStored(node, session, await ann.writes(session, text)), { body: text });
    const devices = (await cluster.sandbox.api.get(`/api/sandbox/phones/${session.phone}`)).devices.map(({ id }) => id);
    assert.deepEqual(devices, (session.devices ??= devices), 'it was linked again');
  }
}

for (const [what, env, cause] of [
  ['on SQLite', { DATABASE_URL: undefined }, /needs PostgreSQL.*DATABASE_URL/],
  ['without NODE_URL', { NODE_URL: undefined }, /needs NODE_URL/],
  ['with a NODE_URL that has a path', { NODE_URL: 'http://127.0.0.1:2785/postern' }, /NODE_URL.*a host and a port alone/],
  ['without ENCRYPTION_KEY', { ENCRYPTION_KEY: undefined }, /needs ENCRYPTION_KEY/],
  ['without API_MASTER_KEY', { API_MASTER_KEY: undefined }, /needs API_MASTER_KEY/],
]) {
  test(`a node is refused ${what}`, () => assertRefused(cluster.newPlace(env), cause));
}

test('a gateway that runs alone says so, and keeps nodes out', async () => {
  const lone = await cluster.startNode(lonePlace);
  cluster.env.ENCRYPTION_KEY = readFileSync(join(lone.folder, 'data', '.encryption-key'), 'utf8').trim();
  for (const name of ['first', 'second', 'third']) sessions.push(await link(lone, name));
  await assertAllLinked(lone);
  assertHas(await cluster.status(lone), { enabled: false, nodes: [], sessions: [] });
  await assertRefused(lone, /runs alone.*ENABLE_CLUSTER_MODE/, ['cluster', 'status']);
  await assertRefused(cluster.newPlace(), /another Postern is using this database.*ENABLE_CLUSTER_MODE/);
  await assertAllLinked(lone);
});

test('it becomes a cluster by a restart, with its sessions linked', async () => {
  await cluster.nodes[0].stop();
  await cluster.startNode({ folder: lonePlace.folder, env: (await cluster.newPlace()).env });
  await cluster.startNode();
  assert.deepEqual(
    (await cluster.settled()).nodes.map((node) => node.sessions),
    [2, 1],
  );
  for (const node of cluster.nodes) await assertAllLinked(node);
});

test('a node is refused with another encryption key', async () => {
  await assertRefused(cluster.newPlace({ ENCRYPTION_KEY: OTHER_KEY }), /ENCRYPTION_KEY is not the key/);
});

test('a node is refused when it cannot see the others’ media', async () => {
  await assertRefused(cluster.newPlace({}, cluster.newFolder()), /cannot see the media of the node at http.*STORAGE_TYPE=s3/);
});

test('a node is refused when something else answers at its NODE_URL', async () => {
  const [missing, welcoming] = [await standIn(() => [404, {}]), await standIn(() => [200, { status: 'ok' }])];
  for (const { url } of [cluster.nodes[0], missing, welcoming]) {
    await assertRefused(cluster.newPlace({ NODE_URL: url }), /NODE_URL does not lead to this node/);
  }
});

test('a backup of a running cluster restores, with its sessions, keys and files', async () => {
  const [node, file] = [cluster.nodes[1], Buffer.from('milk and eggs')];
  const key = await newKey(node);
  const media = { type: 'document', base64: file.toString('base64'), filename: 'list.txt' };
  const paths = [];
  for (const session of sessions) {
    const id = await ann.writes(session, 'A list', { media });
    await isStored(node, session, id);
    paths.push(`${session.path}/messages/${ann.id}/${id}/media`);
  }
  const assertHasFiles = async ({ url }) => {
    for (const path of paths) assert.deepEqual(await bytesOf(await fetch(url + path, { headers: key.headers })), file);
  };
  await assertHasFiles(node);
  assertHas(await postern(cluster, node, 'backup', backup), { code: 0 });

  const originals = cluster.nodes;
  await Promise.all(originals.map(({ kill }) => kill()));
  // Or a file that the backup lacks would be fetched again.
  await cluster.sandbox.api.post('/api/sandbox/faults', { phone: sessions[0].phone, kind: 'expire_media' });
  await cluster.sandbox.api.post('/api/sandbox/faults', { phone: sessions[0].phone, kind: 'phone_offline' });
  cluster.env.DATABASE_URL = cluster.newDatabase('restored');
  cluster.media = cluster.newFolder();
  const place = await cluster.newPlace();
  assertHas(await postern(cluster, place, 'restore', backup), { code: 0 });
  await Promise.all([cluster.startNode(place), cluster.startNode()]);
  await cluster.settled();
  for (const restored of cluster.nodes) await assertHasFiles(restored);
  await cluster.sandbox.api.post('/api/sandbox/faults', { phone: sessions[0].phone, kind: 'clear' });
  await assertAllLinked(cluster.nodes[0]);
});

test('while a node runs, no lone gateway, restore or key rotation starts', async () => {
  await assertRefused(cluster.newPlace(ALONE), /another Postern is using this database/);
  await assertRefused(cluster.newPlace(), /the database is in use/, ['restore', backup]);
  await assertRefused(cluster.newPlace({ NEW_ENCRYPTION_KEY: OTHER_KEY }), /the gateway is running/, ['secrets', 'rotate']);
  assert.equal((await cluster.status()).nodes.length, 2);
  await assertAllLinked(cluster.nodes[1]);
});

test('the cluster becomes a lone gateway again, with its sessions linked', async () => {
  await Promise.all(cluster.nodes.map(({ stop }) => stop()));
  const lone = await cluster.startNode(await cluster.newPlace(ALONE));
  assertHas(await cluster.status(lone), { enabled: false });
  await assertAllLinked(lone);
});

test('after a node’s death, a lone gateway is refused until its leases have run out', async () => {
  await cluster.nodes[0].stop();
  const [node, place] = [await cluster.startNode(), await cluster.newPlace(ALONE)];
  await cluster.settled();
  await node.kill();
  const diedAt = Date.now();
  const tryToStart = () => cluster.startNode(place).catch((error) => assert.match(error.message, /another Postern is using this database/));
  const lone = await until('the lone gateway', tryToStart);
  // They last 9 seconds from the last renewal, which was up to a second before.
  assert.ok(Date.now() - diedAt > 7000, `it started after ${Date.now() - diedAt} ms`);
  await assertAllLinked(lone);
});
