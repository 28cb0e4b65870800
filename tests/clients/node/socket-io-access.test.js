// Who may connect to /events, and what they hear there.

import assert from 'node:assert/strict';
import { after, test } from 'node:test';

import { API_KEY } from '../../support/api.js';
import { linkSession, startGateway, startSandbox } from '../../support/processes.js';
import { until } from '../../support/until.js';
import { connectEvents } from './events-client.js';

const [SHOP, OTHER, CONTACT] = ['15550100001', '15550100003', '15550100002'];
const sandbox = await startSandbox();
const gateway = await startGateway(sandbox);
const { api } = gateway;
after(() => Promise.all([gateway.kill(), sandbox.kill()]));
const shop = await linkSession(api, 'shop', SHOP);
const other = await linkSession(api, 'other', OTHER);
await api.post('/api/sandbox/phones', { phone: CONTACT });

const say = (to, text) => api.post(`/api/sandbox/phones/${CONTACT}/messages`, { to, text });
const createKey = (rights) => api.post('/api/auth/api-keys', { name: 'listener', ...rights });
const subscribe = (client, sessionId, ...events) => client.ask({ type: 'subscribe', sessionId, events });
const hears = (client, text) => until(`"${text}"`, () => client.events().some(({ data }) => data.body === text));
const connect = (t, options) => connectEvents(t, gateway.url, options);
const connectWith = (t, apiKey) => connect(t, { auth: { apiKey } });

async function assertDismissed({ frames, ending }, earlier = []) {
  assert.equal(await until('the disconnection', ending), 'io server disconnect');
  assert.deepEqual(frames.map((frame) => frame.code ?? frame.type), [...earlier, 'UNAUTHORIZED']);
}

test('a key for another session can neither subscribe to this one nor hear of it', async (t) => {
  const scoped = connectWith(t, (await createKey({ allowedSessions: [other.id] })).apiKey);
  const admin = connectWith(t, API_KEY);
  // A session that does not exist gets the same answer, so the key cannot learn which ones do.
  for (const session of [shop.id, 'shop', '*', 'nobody']) {
    assert.equal((await subscribe(scoped, session, '*')).code, 'FORBIDDEN_SESSION', session);
  }
  assert.equal((await subscribe(scoped, other.id, '*')).type, 'subscribed');
  await subscribe(admin, '*', '*');

  await say(SHOP, 'private');
  await hears(admin, 'private');
  await say(OTHER, 'its own');
  await hears(scoped, 'its own');
  assert.deepEqual([...new Set(scoped.events().map((event) => event.sessionId))], [other.id]);
});

test('a viewer never gets a QR code', async (t) => {
  const viewer = connectWith(t, (await createKey({ role: 'viewer' })).apiKey);
  const admin = connectWith(t, API_KEY);
  assert.equal((await subscribe(viewer, '*', 'session.qr')).code, 'FORBIDDEN_EVENTS');
  assert.deepEqual((await subscribe(viewer, '*', 'session.qr', 'session.status')).events, ['session.status']);
  assert.equal((await subscribe(viewer, '*', '*')).type, 'subscribed');
  await subscribe(admin, '*', 'session.qr');

  const { id } = await api.post('/api/sessions', { name: 'unlinked' });
  await api.post(`/api/sessions/${id}/start`);
  await until('the QR code', () => admin.events()[0]);
  await say(SHOP, 'after the code');
  await hears(viewer, 'after the code');
  const heard = viewer.events().filter((event) => event.sessionId === id);
  assert.deepEqual([...new Set(heard.map(({ event }) => event))], ['session.status']);
});

for (const transport of ['websocket', 'polling']) {
  test(`revoking a key ends its connection over ${transport}, and no other`, async (t) => {
    const [key, spared] = [await createKey(), await createKey()];
    const client = connect(t, { transports: [transport], auth: { apiKey: key.apiKey } });
    const bystander = connectWith(t, spared.apiKey);
    await subscribe(client, 'shop', 'call.received');
    await subscribe(bystander, 'shop', 'message.received');

    await api.post(`/api/auth/api-keys/${key.id}/revoke`);
    await assertDismissed(client, ['subscribed']);
    await assertDismissed(connectWith(t, key.apiKey));
    await say(SHOP, 'still here');
    await hears(bystander, 'still here');
  });
}

test('a login cookie counts only beside its own CSRF token, and until the user signs out', async (t) => {
  const user = { username: 'ann', password: 'a password for tests only' };
  await api.post('/api/auth/users', user);
  async function signIn() {
    const request = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(user) };
    const response = await fetch(`${gateway.url}/api/auth/login`, request);
    assert.equal(response.status, 200);
    return { cookie: response.headers.getSetCookie()[0].split(';')[0], csrfToken: (await response.json()).csrfToken };
  }
  const [{ cookie, csrfToken }, second] = [await signIn(), await signIn()];

  for (const auth of [{}, { csrfToken: '' }, { csrfToken: second.csrfToken }]) {
    await assertDismissed(connect(t, { extraHeaders: { cookie }, auth }));
  }
  await assertDismissed(connect(t, { auth: { csrfToken } }));

  const client = connect(t, { extraHeaders: { cookie }, auth: { csrfToken } });
  await subscribe(client, 'shop', 'message.received');
  await say(SHOP, 'for the user');
  await hears(client, 'for the user');
  await fetch(`${gateway.url}/api/auth/logout`, { method: 'POST', headers: { cookie, 'x-csrf-token': csrfToken } });
  await assertDismissed(client, ['subscribed', 'event']);
});

test('a refused connection is in the audit log, without the key', async (t) => {
  const { id, apiKey } = await createKey();
  await api.post(`/api/auth/api-keys/${id}/revoke`);
  await assertDismissed(connectWith(t, apiKey));

  const refusals = () => api.get(`/api/audit?action=api_key_auth_failed&apiKeyId=${id}`);
  const entry = await until('the entry', async () => (await refusals()).data[0]);
  assert.deepEqual([entry.path, entry.statusCode, entry.ipAddress], ['/socket.io/', 401, '127.0.0.1']);
  assert.ok(!JSON.stringify(await api.get('/api/audit?limit=200')).includes(apiKey));
});
