// What goes with a session when its node leaves, and what finds a session wherever it is.

import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';

import { assertHas } from '../clients/node/dialect-rig.js';
import { API_KEY } from '../support/api.js';
import { notification, startMeta } from '../support/meta.js';
import {
  becomesReady,
  isStored,
  link,
  linkOnEach,
  move,
  newKey,
  newPerson,
  numbered,
  sendText,
  startEndpoint,
  startRig,
  until,
  withoutRepeats,
} from './rig.js';

const meta = await startMeta();
const cluster = await startRig(3, { CLOUD_API_URL: meta.url });
const shops = await linkOnEach(cluster);
const [shop] = shops;
const anyNode = () => cluster.nodes[0];

async function writeAll(person, session, texts) {
  let last;
  for (const text of texts) last = await person.writes(session, text);
  await isStored(anyNode(), session, last);
}

/** A webhook whose endpoint is down, for the length of the test. */
async function failingWebhook(t, base) {
  const endpoint = await startEndpoint(503);
  const { id } = await anyNode().api.post(base, { url: endpoint.url });
  t.after(() => anyNode().api.delete(`${base}/${id}`));
  const waiting = async ({ api }) => (await api.get('/api/webhooks/backlog')).find(({ webhookId }) => webhookId === id).waiting;
  return Object.assign(endpoint, { id, waiting });
}

test('the backlogs of webhooks move with their session, and arrive in order', async (t) => {
  const endpoints = [await failingWebhook(t, `${shop.path}/webhooks`), await failingWebhook(t, '/api/webhooks')];
  const [ann, before, after] = [await newPerson(cluster), numbered(20, 'before'), numbered(5, 'after')];
  await writeAll(ann, shop, before);
  await until('the first attempts', () => endpoints.every(({ requests }) => requests.length));
  await move(t, cluster, shop);
  await writeAll(ann, shop, after);
  for (const endpoint of endpoints) {
    for (const node of cluster.nodes) assert.equal(await endpoint.waiting(node), 25);
    endpoint.status = 200;
  }
  for (const endpoint of endpoints) {
    await endpoint.gets(after.at(-1));
    assert.deepEqual(endpoint.texts(), [...before, ...after]);
    const firstEvents = endpoint.requests.filter(({ body }) => body.data.body === before[0]);
    assert.equal(withoutRepeats(firstEvents.map(({ body }) => body.deliveryId)).length, 1);
    await until('the backlog to be empty', async () => (await endpoint.waiting(anyNode())) === 0);
  }
});

test('the backlog of a deleted session still reaches a webhook of all sessions, also once its node has gone', async (t) => {
  const [endpoint, ann] = [await failingWebhook(t, '/api/webhooks'), await newPerson(cluster)];
  const sessions = [];
  for (const index of cluster.nodes.keys()) sessions.push(await link(anyNode(), `brief-${index}`));
  const [lead, holders] = [await cluster.lead(), await Promise.all(sessions.map(({ name }) => cluster.holderOf(name)))];
  for (const session of sessions) await writeAll(ann, session, numbered(5, session.name));
  for (const { path } of sessions) await anyNode().api.delete(path);
  const leaver = holders.find((node) => node !== lead);
  t.after(() => cluster.startNode(leaver).then(() => cluster.settled()));
  await leaver.stop();
  endpoint.status = 200;
  for (const { name } of sessions) {
    await endpoint.gets(`${name} 4`);
    assert.deepEqual(withoutRepeats(endpoint.texts().filter((text) => text.startsWith(name))), numbered(5, name));
  }
});

test('each use of a key is counted once, wherever it was served', async (t) => {
  const [ann, key, lead] = [await newPerson(cluster), await newKey(anyNode()), await cluster.lead()];
  const holders = await Promise.all(shops.map(({ name }) => cluster.holderOf(name)));
  const session = shops[holders.findIndex((holder) => holder !== lead)];
  await becomesReady(anyNode(), session);
  for (const node of cluster.nodes) assertHas(await sendText(node, session, ann, 'Hello', key.headers), { status: 201 });
  // A node saves its counts now and then, and when it stops.
  await move(t, cluster, session);
  for (const { api } of cluster.nodes) assertHas(await api.get(key.path), { usageCount: 3, lastUsedAt: /./ });
});

test('a batch and a scheduled message go on after a move, and repeat nothing', async (t) => {
  await becomesReady(anyNode(), shop);
  const [ann, bob, texts] = [await newPerson(cluster), await newPerson(cluster), numbered(6)];
  const messages = texts.map((text) => ({ chatId: ann.phone, type: 'text', content: { text } }));
  const options = { delayBetweenMessages: 1000, randomizeDelay: false };
  const due = Date.now() + 6000;
  const batches = [
    await anyNode().api.post(`${shop.path}/messages/send-text`, { chatId: bob.phone, text: 'Later', sendAt: new Date(due).toISOString() }),
    await anyNode().api.post(`${shop.path}/messages/send-bulk`, { messages, options }),
  ];
  await ann.gets(texts[0]);
  await move(t, cluster, shop);
  assert.ok((await ann.texts()).length < texts.length && Date.now() < due, 'they were done before the move');

  await bob.gets('Later');
  assert.ok(Date.now() >= due);
  await ann.gets(texts.at(-1));
  for (const [{ batchId }, total] of [
    [batches[0], 1],
    [batches[1], texts.length],
  ]) {
    const view = () => anyNode().api.get(`${shop.path}/messages/batch/${batchId}`);
    await until('the batch to end', async () => (await view()).completedAt);
    assertHas(await view(), { status: 'completed', progress: { total, sent: total, failed: 0 } });
  }
  assert.deepEqual([await ann.texts(), await bob.texts()], [texts, ['Later']]);
});

test('a download that a killed node left is finished by the node that takes its session over', async (t) => {
  await becomesReady(anyNode(), shop);
  const [ann, file, holder] = [await newPerson(cluster), randomBytes(20_000), await cluster.holderOf(shop.name)];
  const fault = (kind) => cluster.sandbox.api.post('/api/sandbox/faults', { phone: shop.phone, kind });
  const downloads = async ({ api }) => (await api.get(`/api/jobs?sessionId=${shop.id}&kind=download`)).jobs;
  await fault('media_outage');
  t.after(() => fault('clear'));
  const id = await ann.writes(shop, undefined, { media: { type: 'document', base64: file.toString('base64') } });
  const { id: recordId } = await isStored(anyNode(), shop, id);
  await until('the download to fail', async () => (await downloads(holder))[0]?.attempts);
  t.after(() => cluster.startNode(holder).then(() => cluster.settled()));
  await holder.kill();
  for (const node of cluster.nodes) assertHas(await downloads(node), [{ recordId, lastError: /503/ }]);

  await fault('clear');
  await until('the download', async () => (await downloads(anyNode())).length === 0, 90_000);
  // Otherwise asking for the file would fetch it.
  await fault('media_outage');
  for (const { url } of cluster.nodes) {
    const answer = await fetch(`${url}${shop.path}/messages/${ann.id}/${id}/media`, { headers: { 'x-api-key': API_KEY } });
    assert.equal(answer.status, 200);
    assert.ok(file.equals(Buffer.from(await answer.arrayBuffer())));
  }
});

test('Meta’s webhook is taken at any node, with one body for the numbers of several', async (t) => {
  const first = meta.addNumber();
  const numbers = [first, meta.addNumber(first.account), meta.addNumber(first.account)];
  const businesses = [];
  for (const [index, number] of numbers.entries()) {
    const { id, name } = await anyNode().api.post('/api/sessions', { name: `cloud-${index}`, engine: 'cloud', cloud: number.credentials });
    await anyNode().api.post(`/api/sessions/${id}/start`);
    businesses.push({ id, name, path: `/api/sessions/${id}`, number, person: number.person() });
    await becomesReady(anyNode(), { name });
  }
  assert.ok(new Set(await Promise.all(businesses.map(({ name }) => cluster.holderOf(name)))).size > 1);
  const { verifyToken } = await anyNode().api.get(`${businesses[0].path}/cloud`);

  const written = [];
  const notifyAtEachNode = async () => {
    for (const { url } of cluster.nodes) {
      meta.callbackUrl = `${url}/api/cloud/webhook`;
      const handshake = await fetch(`${meta.callbackUrl}?hub.mode=subscribe&hub.challenge=7&hub.verify_token=${verifyToken}`);
      assert.deepEqual([handshake.status, await handshake.text()], [200, '7']);
      const bodyOf = (body) =>
        notification(businesses.map(({ number, person }) => number.entry({ messages: [number.message(person, 'text', { body })] })));
      assert.equal((await meta.post(bodyOf('forged'), 'another secret')).status, 401);
      written.push(`text ${written.length}`);
      const body = bodyOf(written.at(-1));
      // Meta repeats what it does not see taken. What is answered 200 is stored, so there is nothing to wait for.
      for (const attempt of [1, 2]) {
        assert.equal((await meta.post(body, first.account.appSecret)).status, 200, `attempt ${attempt}`);
        for (const { path } of businesses) {
          assert.deepEqual((await anyNode().api.get(`${path}/messages`)).messages.map((message) => message.body).reverse(), written);
        }
      }
    }
  };
  await notifyAtEachNode();
  await move(t, cluster, businesses[0]);
  await notifyAtEachNode();
  for (const { path, number, person } of businesses) {
    for (const { api } of cluster.nodes) await api.post(`${path}/messages/send-text`, { chatId: person.phone, text: 'Hello' });
    assert.equal(number.accepted.length, cluster.nodes.length);
  }
});
