// What is changed at one node holds on all by the very next request, so these tests do not wait for it.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { assertHas, clientOf } from '../clients/node/dialect-rig.js';
import { connectEvents } from '../clients/node/events-client.js';
import { isStored, link, linkOnEach, newKey, newPerson, openStream, sendText, startEndpoint, startRig, until } from './rig.js';

const cluster = await startRig(3, { LOCKOUT_FAILURES: '1000' });
const { nodes } = cluster;
const sessions = await linkOnEach(cluster);
const ann = await newPerson(cluster);

/** Asks all nodes at once, and expects the same of each. */
async function assertOnAll(ask, expected) {
  assertHas(
    await Promise.all(nodes.map(ask)),
    nodes.map(() => expected),
  );
}

const reading = (path, headers) => (node) => clientOf(node.url, headers)('GET', path);
const readingAsAdmin = (path) => (node) => node.api.request('GET', path);

test("a webhook's attempts are gathered from every node, and can be read and sent again through any", async (t) => {
  const endpoint = await startEndpoint();
  const { id } = await nodes[0].api.post('/api/webhooks', { url: endpoint.url });
  const path = `/api/webhooks/${id}/attempts`;
  t.after(() => nodes[0].api.delete(`/api/webhooks/${id}`));
  for (const session of sessions) {
    await ann.writes(session, `Attempt for ${session.name}`);
    await endpoint.gets(`Attempt for ${session.name}`);
  }
  const attempts = await until('an attempt of each node', async () => {
    const found = await nodes[1].api.get(path);
    return found.length === sessions.length && found;
  });
  assert.deepEqual(
    attempts.map(({ sessionId }) => sessionId),
    sessions.map((session) => session.id).reverse(),
  );
  for (const attempt of attempts) {
    await assertOnAll(readingAsAdmin(`${path}/${attempt.id}`), { status: 200, body: { deliveryId: attempt.deliveryId } });
    assertHas(await nodes[2].api.post(`${path}/${attempt.id}/resend`), { cause: 'resend', statusCode: 200 });
  }
  assert.equal(endpoint.taken.length, 2 * sessions.length);
  await assertOnAll(readingAsAdmin(`${path}/1`), { status: 404, body: { code: 'ATTEMPT_NOT_FOUND' } });
});

test('a key that is made, changed, revoked or deleted', async () => {
  for (const node of nodes) {
    const [key, other] = [await newKey(node, { role: 'viewer' }), await newKey(node)];
    await assertOnAll(reading('/api/auth/me', other.headers), { status: 200, body: { role: 'operator' } });
    await assertOnAll((at) => sendText(at, sessions[0], ann, 'Refused', key.headers), { status: 403 });
    await node.api.ok('PUT', key.path, { role: 'operator', allowedSessions: [sessions[0].id] });
    await assertOnAll(reading('/api/sessions', key.headers), { status: 200, body: [{ id: sessions[0].id }] });
    await assertOnAll((at) => sendText(at, sessions[0], ann, 'Allowed', key.headers), { status: 201 });
    await node.api.post(`${key.path}/revoke`);
    await assertOnAll(reading('/api/sessions', key.headers), { status: 401 });
    await node.api.delete(other.path);
    await assertOnAll(reading('/api/sessions', other.headers), { status: 401 });
  }
});

test('revoking a key ends its streams on every node, and no others', async (t) => {
  const [key, kept] = [await newKey(nodes[0]), await newKey(nodes[0])];
  const streams = await Promise.all(nodes.map((node) => openStream(t, node, key.headers)));
  const keptStreams = await Promise.all(nodes.map((node) => openStream(t, node, kept.headers)));
  const sockets = nodes.map(({ url }) => connectEvents(t, url, { transports: ['websocket'], auth: { apiKey: key.apiKey } }));
  for (const { ask } of sockets) assertHas(await ask({ type: 'subscribe', sessionId: '*', events: ['*'] }), { type: 'subscribed' });

  await nodes[1].api.post(`${key.path}/revoke`);
  const id = await ann.writes(sessions[0], 'After the revocation');
  const hasIt = (events) => events.some(({ data }) => data.id === id);
  await until('the other key’s streams', () => keptStreams.every(({ events }) => hasIt(events)));
  await until('the streams to end', () => streams.every(({ hasEnded }) => hasEnded) && sockets.every(({ ending }) => ending()));
  assert.ok(![...streams.map(({ events }) => events), ...sockets.map(({ events }) => events())].some(hasIt));
});

test('a user, and a login', async () => {
  const credentials = { username: 'anna', password: 'a password for tests' };
  const signIn = async (node) => {
    const { status, headers, body } = await clientOf(node.url, {})('POST', '/api/auth/login', credentials);
    assert.equal(status, 200);
    return { cookie: headers['set-cookie'].split(';')[0], 'x-csrf-token': body.csrfToken };
  };
  const { id } = await nodes[0].api.post('/api/auth/users', { ...credentials, role: 'viewer' });
  const login = await signIn(nodes[1]);
  await assertOnAll(reading('/api/auth/me', login), { status: 200, body: { role: 'viewer' } });
  const sending = (node) => clientOf(node.url, login)('POST', `${sessions[1].path}/messages/send-text`, { chatId: ann.phone, text: 'Hi' });
  await assertOnAll(sending, { status: 403 });
  await nodes[2].api.ok('PUT', `/api/auth/users/${id}`, { role: 'operator' });
  await assertOnAll(sending, { status: 201 });

  const second = await signIn(nodes[2]);
  assert.ok((await clientOf(nodes[0].url, login)('POST', '/api/auth/logout')).status < 300);
  await assertOnAll(reading('/api/sessions', login), { status: 401 });
  await assertOnAll(reading('/api/sessions', second), { status: 200 });
  await nodes[1].api.delete(`/api/auth/users/${id}`);
  await assertOnAll(reading('/api/sessions', second), { status: 401 });
});

test('a session’s configuration, and its being stopped', async () => {
  const [{ id, path }] = sessions;
  for (const [index, node] of nodes.entries()) {
    await node.api.ok('PATCH', `${path}/config`, { historyDays: index });
    await assertOnAll(readingAsAdmin(`${path}/config`), { status: 200, body: { historyDays: index } });
  }
  const listed = async ({ api }) => (await api.get('/api/sessions')).find((session) => session.id === id);
  await nodes[1].api.post(`${path}/stop`);
  await assertOnAll(listed, { status: 'disconnected', engineLoaded: false });
  await nodes[2].api.post(`${path}/start`);
  await assertOnAll(listed, { engineLoaded: true });
  await until('the session', async () => (await listed(await cluster.holderOf(sessions[0].name))).status === 'ready');
});

for (const [kind, base, served] of [
  ['a session’s webhook', `${sessions[1].path}/webhooks`, [sessions[1]]],
  ['a webhook of all sessions', '/api/webhooks', sessions],
]) {
  test(`${kind} that is made, changed or deleted`, async (t) => {
    const [first, second, witness] = [await startEndpoint(), await startEndpoint(), await startEndpoint()];
    const watching = await nodes[0].api.post('/api/webhooks', { url: witness.url });
    t.after(() => nodes[0].api.delete(`/api/webhooks/${watching.id}`));
    const textsFor = (some, step) => some.map(({ name }) => `${step} ${name}`);
    const writeToAll = async (step) => {
      await Promise.all(sessions.map((session) => ann.writes(session, `${step} ${session.name}`)));
      for (const text of textsFor(sessions, step)) await witness.gets(text);
    };

    const path = `${base}/${(await nodes[0].api.post(base, { url: first.url })).id}`;
    await assertOnAll(readingAsAdmin(path), { status: 200, body: { url: `${first.url}/` } });
    await writeToAll('made');
    for (const text of textsFor(served, 'made')) await first.gets(text);
    await nodes[1].api.ok('PUT', path, { url: second.url });
    await assertOnAll(readingAsAdmin(path), { status: 200, body: { url: `${second.url}/` } });
    await writeToAll('changed');
    for (const text of textsFor(served, 'changed')) await second.gets(text);
    await nodes[2].api.delete(path);
    await assertOnAll(readingAsAdmin(path), { status: 404 });
    await writeToAll('deleted');
    assert.deepEqual([first.texts().sort(), second.texts().sort()], [textsFor(served, 'made'), textsFor(served, 'changed')]);
  });
}

test('a deleted session is gone, and its name is free', async () => {
  for (const node of nodes) {
    const brief = await link(node, 'brief');
    await isStored(node, brief, await ann.writes(brief, 'Gooseberry'));
    await assertOnAll(readingAsAdmin('/api/search?q=gooseberry'), { body: { total: 1 } });
    await node.api.delete(brief.path);
    await assertOnAll(readingAsAdmin('/api/sessions'), { body: sessions.map(({ id }) => ({ id })) });
    await assertOnAll((at) => sendText(at, brief, ann, 'Hello'), { status: 404, body: { code: 'SESSION_NOT_FOUND' } });
    await assertOnAll(readingAsAdmin('/api/search?q=gooseberry'), { body: { total: 0 } });
  }
});
