// Redis shares limits and what is known of numbers, and nothing depends on it.

import assert from 'node:assert/strict';
import { after, test } from 'node:test';

import { assertHas, clientOf } from '../clients/node/dialect-rig.js';
import { API_KEY } from '../support/api.js';
import { startRedis } from '../support/databases.js';
import { link, move, newKey, newPerson, postern, sendText, startRig, until } from './rig.js';

const PASSWORD = 'the password/of Redis';
const LIMIT = 4;

const redis = await startRedis(PASSWORD);
after(redis.stop);
const cluster = await startRig(2, { REDIS_URL: redis.url(0) });
const shop = await link(cluster.nodes[0], 'shop');
const ann = await newPerson(cluster);

/** How many requests of a new key each node lets through, when they take turns. */
async function admitted(ask = (node, headers) => node.api.request('GET', '/api/sessions', undefined, headers)) {
  const { headers } = await newKey(cluster.nodes[0], { rateLimit: LIMIT });
  const counts = cluster.nodes.map(() => 0);
  for (let round = 0; round < LIMIT + 2; round++) {
    for (const [index, node] of cluster.nodes.entries()) {
      const { status, body } = await ask(node, headers);
      if (status < 300) counts[index]++;
      else assertHas({ status, body }, { status: 429, body: { code: 'RATE_LIMITED' } });
    }
  }
  return counts;
}

/** Waits until the node's readiness says so, and sees that its metric and its status agree. */
async function assertSays(node, state) {
  const get = (path) => clientOf(node.url, { 'x-api-key': API_KEY })('GET', path);
  await until(`Redis to be ${state}`, async () => (await get('/api/health/ready')).body.details.redis.status === state);
  assert.equal((await get('/api/health/ready')).status, 200);
  assert.match((await get('/api/metrics')).body, new RegExp(`^postern_redis_up ${Number(state === 'up')}$`, 'm'));
  assert.match((await postern(cluster, node, 'cluster', 'status')).stdout, new RegExp(`Redis is ${state}`));
}

test('a limit counts across nodes, and a request that is passed on counts once', async () => {
  for (const node of cluster.nodes) await assertSays(node, 'up');
  assert.deepEqual(await admitted(), [LIMIT / 2, LIMIT / 2]);
  assert.deepEqual(await admitted((node, headers) => sendText(node, shop, ann, 'Hello', headers)), [LIMIT / 2, LIMIT / 2]);
});

test('requests at the same moment do not exceed a limit', async () => {
  const { headers } = await newKey(cluster.nodes[0], { rateLimit: 10 });
  const asked = cluster.nodes.flatMap(({ api }) =>
    Array.from({ length: 15 }, () => api.request('GET', '/api/sessions', undefined, headers)),
  );
  assert.equal((await Promise.all(asked)).filter(({ status }) => status === 200).length, 10);
});

test('what WhatsApp has said of a number outlasts a move', async (t) => {
  // The sandbox does not show its look-ups, but each answer to one is put into Redis with a SET.
  const lookUpsFor = async (person, text) => {
    const before = redis.calls('set');
    assertHas(await sendText(cluster.nodes[0], shop, person, text), { status: 201 });
    await person.gets(text);
    return redis.calls('set') - before;
  };
  const [known, unknown] = [await newPerson(cluster), await newPerson(cluster)];
  assert.equal(await lookUpsFor(known, 'Before'), 1);
  await move(t, cluster, shop);
  assert.deepEqual([await lookUpsFor(known, 'After'), await lookUpsFor(unknown, 'After')], [0, 1]);
});

test('without Redis each node counts by itself and says so, starts, and shares again when it is back', async () => {
  await redis.stop();
  const bob = await newPerson(cluster);
  for (const node of cluster.nodes) assertHas(await sendText(node, shop, bob, 'Without Redis'), { status: 201 });
  await cluster.startNode();
  await cluster.settled();
  for (const node of cluster.nodes) {
    await assertSays(node, 'down');
    assert.equal(node.log().match(/WARN.*Redis is down/g).length, 1);
  }
  assert.deepEqual(await admitted(), [LIMIT, LIMIT, LIMIT]);

  await redis.resume();
  for (const node of cluster.nodes) {
    await assertSays(node, 'up');
    assert.match(node.log(), /Redis is back/);
    assert.doesNotMatch(node.log(), /the(%20| )password/);
  }
  assert.deepEqual(await admitted(), [2, 1, 1]);
});
