// Every node runs each plugin, and together they behave as one.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';

import { assertHas, clientOf } from '../clients/node/dialect-rig.js';
import { filesOf, install, standIn } from '../clients/node/plugin-rig.js';
import { API_KEY } from '../support/api.js';
import { isStored, linkOnEach, move, newPerson, numbered, sendText, startEndpoint, startRig, until, withoutRepeats } from './rig.js';

const cluster = await startRig(3);
const sessions = await linkOnEach(cluster);
const node = (index) => cluster.nodes[index % cluster.nodes.length];
const endpoint = await startEndpoint();
await node(0).api.post('/api/webhooks', { url: endpoint.url });
const deliveriesFrom = (person) => endpoint.taken.map(({ data }) => data).filter(({ chatId }) => chatId === person.id);

/** Installs a plugin at one node and enables it at another, for the length of the test. */
async function addPlugin(t, id, manifest, start, given, moreFiles) {
  assertHas(await install(node(0), { ...filesOf(id, manifest, start, given), ...moreFiles }), { status: 201 });
  t.after(() => node(0).api.request('DELETE', `/api/plugins/${id}`));
  assertHas(await node(1).api.post(`/api/plugins/${id}/enable`), { success: true });
  return {
    path: `/api/plugins/${id}`,
    async stored(key) {
      const body = { source: '(ctx, key) => ctx.storage.get(key)', given: key };
      return (await node(0).api.request('POST', `/plugin/${id}/run`, body, { 'content-type': 'application/json' })).body.value;
    },
  };
}

test('installing, configuring, updating, disabling and removing hold on all nodes by the next request', async (t) => {
  const manifest = { configSchema: { properties: { mark: { type: 'string', default: 'plain' } } } };
  const sign = (ctx, version) =>
    ctx.registerHook('message:sending', ({ data }) => ({
      data: { ...data, input: { ...data.input, text: `${data.input.text} ${version} ${ctx.config.mark}` } },
    }));
  const assertAllSend = async (text) => {
    const ann = await newPerson(cluster);
    await Promise.all(sessions.map((session, index) => sendText(node(index), session, ann, 'Hello')));
    await until('the texts', async () => (await ann.texts()).length === sessions.length);
    assert.deepEqual(
      await ann.texts(),
      sessions.map(() => text),
    );
  };

  const { path } = await addPlugin(t, 'signer', manifest, sign, 'one');
  await assertAllSend('Hello one plain');
  assertHas(await node(2).api.ok('PUT', `${path}/config`, { config: { mark: 'fancy' } }), { success: true });
  await assertAllSend('Hello one fancy');
  assertHas(await install(node(1), filesOf('signer', { ...manifest, version: '2.0.0' }, sign, 'two'), 'signer/update'), {
    body: { version: '2.0.0' },
  });
  await assertAllSend('Hello two fancy');
  await node(0).api.post(`${path}/disable`);
  await assertAllSend('Hello');
  await node(2).api.post(`${path}/enable`);
  await assertAllSend('Hello two fancy');
  await node(1).api.delete(path);
  await assertAllSend('Hello');
  for (const { api } of cluster.nodes) assert.equal((await api.request('GET', path)).status, 404);
  await addPlugin(t, 'signer', manifest, sign, 'three');
  await assertAllSend('Hello three plain');
});

test('a node that was away has a new plugin before it gets a session, and no event misses its hook', async (t) => {
  const away = await cluster.lead();
  await away.stop();
  await addPlugin(t, 'stamp', {}, (ctx) => {
    const runtime = Math.random();
    ctx.registerHook('message:received', ({ data }) => ({ data: { ...data, runtime } }));
  });
  const ann = await newPerson(cluster);
  const returning = cluster.startNode(away);
  const runtimes = () => withoutRepeats(deliveriesFrom(ann).map(({ runtime }) => runtime));
  let written = 0;
  await until('hooks on every node', async () => {
    for (const session of sessions) await ann.writes(session, `text ${written++}`);
    return runtimes().length >= sessions.length;
  });
  await returning;
  await until('the webhooks', () => withoutRepeats(deliveriesFrom(ann).map(({ id }) => id)).length === written);
  assert.deepEqual(
    runtimes().map((runtime) => typeof runtime),
    ['number', 'number', 'number'],
  );
  await cluster.settled();
});

test('hooks on all nodes fire once for each event, and their increments lose no count', async (t) => {
  const plugin = await addPlugin(t, 'tally', { permissions: ['storage:use'] }, (ctx) => {
    ctx.registerHook('message:received', async ({ data }) => {
      const counts = await Promise.all([1, 2, 3].map(() => ctx.storage.increment('count')));
      return { data: { ...data, counts } };
    });
  });
  const [ann, texts] = [await newPerson(cluster), numbered(20)];
  const writeAll = async (session) => {
    for (const text of texts) await ann.writes(session, text);
  };
  await Promise.all(sessions.map(writeAll));
  const total = texts.length * sessions.length;
  await until('the webhooks', () => deliveriesFrom(ann).length >= total);
  const counts = deliveriesFrom(ann).flatMap((data) => data.counts);
  assert.deepEqual(
    counts.sort((one, other) => one - other),
    Array.from({ length: 3 * total }, (_, index) => index + 1),
  );
  assert.equal(await plugin.stored('count'), 3 * total);
});

test('a hook sends through the sessions of other nodes', async (t) => {
  const relay = (ctx, ids) =>
    ctx.registerHook('message:received', async ({ data }) => {
      for (const id of ids) await ctx.messages.sendText(id, data.chatId, `${data.body} by ${id}`);
    });
  await addPlugin(
    t,
    'relay',
    { permissions: ['messages:send'] },
    relay,
    sessions.map(({ id }) => id),
  );
  const ann = await newPerson(cluster);
  for (const { name, phone } of sessions) {
    await ann.writes({ phone }, name);
    for (const { id, phone } of sessions) assertHas(await ann.gets(`${name} by ${id}`), { from: `${phone}@c.us` });
  }
  assert.equal((await ann.texts()).length, sessions.length ** 2);
});

test('a delivery to ingress is handled once, whichever nodes get it, and can send through any session', async (t) => {
  const ingress = [{ route: 'orders', signature: { scheme: 'shared-secret', header: 'X-Secret' } }];
  const plugin = await addPlugin(t, 'orders', { permissions: ['webhook:ingress', 'messages:send', 'storage:use'], ingress }, (ctx) => {
    ctx.registerWebhook('orders', async ({ rawBody }) => {
      const { session, chatId, text } = JSON.parse(rawBody);
      await ctx.storage.increment('handled');
      await ctx.messages.sendText(session, chatId, text);
    });
  });
  const [ann, secret] = [await newPerson(cluster), 'the secret of an instance'];
  await node(2).api.post('/api/integration/plugins/orders/instances', { instanceId: 'shop', secret });
  for (const { id, name, phone } of sessions) {
    const body = JSON.stringify({ session: id, chatId: ann.id, text: name });
    const headers = { 'x-secret': secret, 'x-delivery': name };
    const answers = await Promise.all(
      cluster.nodes.map(({ url }) => fetch(`${url}/api/ingress/orders/shop/orders`, { method: 'POST', headers, body })),
    );
    assert.deepEqual(answers.map(({ status }) => status).sort(), [200, 200, 202]);
    assertHas(await ann.gets(name), { from: `${phone}@c.us` });
  }
  assert.deepEqual(
    await ann.texts(),
    sessions.map(({ name }) => name),
  );
  assert.equal(await plugin.stored('handled'), sessions.length);
});

test('a page works on any node, also by a ticket that another gave', async (t) => {
  const page = '<!doctype html><title>Board</title>';
  const serve = (ctx) => ctx.router.get('/data', () => ({ notes: 3 }));
  await addPlugin(t, 'board', { pages: 'public' }, serve, undefined, { 'public/index.html': page });
  const credentials = { username: 'anna', password: 'a password for tests' };
  await node(0).api.post('/api/auth/users', { ...credentials, role: 'admin' });
  const cookie = (await clientOf(node(1).url, {})('POST', '/api/auth/login', credentials)).headers['set-cookie'].split(';')[0];
  const opened = await fetch(`${node(2).url}/plugin/board/`, { headers: { cookie, accept: 'text/html' }, redirect: 'manual' });
  const { pathname } = new URL(opened.headers.get('location'), opened.url);
  assert.match(pathname, /^\/plugin\/board\/~/);
  for (const { url } of cluster.nodes) {
    for (const get of [clientOf(`${url}/plugin/board/`, { 'x-api-key': API_KEY }), clientOf(url + pathname, {})]) {
      assertHas(await get('GET', ''), { status: 200, body: page });
      assertHas(await get('GET', 'data'), { status: 200, body: { notes: 3 } });
    }
    assert.equal((await fetch(`${url}/plugin/board/data`)).status, 401);
  }
});

test('a slow hook’s backlog moves with its session: each event once, in order, amended or withheld', async (t) => {
  const HOOK_MS = 150;
  const outside = await standIn(() => sleep(HOOK_MS, [200, {}]));
  const heard = () => outside.requests.map(({ body }) => body.text);
  const judge = (ctx, url) => {
    const runtime = Math.random();
    ctx.hooks.on('message:received', async (event) => {
      await ctx.api.http.post(url, { text: event.message.body, runtime });
      if (/[27]$/.test(event.message.body)) return { continue: false };
      return { continue: true, modified: { ...event, message: { ...event.message, tag: 'seen' } } };
    });
  };
  await addPlugin(t, 'judge', { permissions: ['net:fetch'], net: { allow: [outside.host] } }, judge, outside.url);
  const [[shop], ann, texts] = [sessions, await newPerson(cluster), numbered(30)];
  // So that what the first node's hooks made of their events has to be delivered by the second.
  endpoint.status = 503;
  let last;
  for (const text of texts) last = await ann.writes(shop, text);
  await isStored(node(0), shop, last);
  await until('the first hooks', () => heard().length >= 4);
  await move(t, cluster, shop);
  endpoint.status = 200;
  await ann.writes(shop, 'after the move');

  await endpoint.gets('after the move');
  assert.deepEqual(heard(), [...texts, 'after the move']);
  assert.equal(withoutRepeats(outside.requests.slice(0, texts.length).map(({ body }) => body.runtime)).length, 2, 'no backlog moved');
  assert.deepEqual(
    withoutRepeats(deliveriesFrom(ann).map(({ body, tag }) => `${body} ${tag}`)),
    heard()
      .filter((text) => !/[27]$/.test(text))
      .map((text) => `${text} seen`),
  );
});
