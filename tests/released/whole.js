// The tests that a gateway passes if it has all of a recorded release's data. They run in order, and later ones change the data.

import assert from 'node:assert/strict';
import { createHmac } from 'node:crypto';
import { after, before, test } from 'node:test';

import { API_KEY } from '../support/api.js';
import { until } from '../support/until.js';
import { differences } from './answers.js';
import { serve, startReceiver } from './harness.js';

/** The library names each message that a phone could not decrypt and asked for again. */
const LOG_RETRIES = { RUST_LOG: 'postern=info,whatsapp_rust::retry=info' };

/** `facts` are what scenario.js noted. `prepare` puts the data in place, and gives its `folder` and `env`. */
export function testWhole(facts, prepare) {
  const { session, phones, group, callers, webhooks } = facts;
  let place, gateway, api;
  let newMessages = 0;

  async function start() {
    gateway = await serve(place.folder, { ...facts.settings, ...place.env, ...LOG_RETRIES });
    api = gateway.api;
    await until('the session to be ready', async () => (await api.get(session)).status === 'ready');
    await until('the plugin to start', async () => (await api.request('GET', facts.plugin)).status === 200);
  }

  const stored = async (id) => (await api.get(`${session}/messages`)).messages.find(({ waMessageId }) => waMessageId === id);
  const inbox = (phone) => api.get(`/api/sandbox/phones/${phone}/messages`);
  const phoneSends = async (phone, message) => (await api.post(`/api/sandbox/phones/${phone}/messages`, { to: phones.own, ...message })).id;

  const eventOf = (id) => until('the event', async () => (await api.get('/api/events?last=20')).events.find(({ data }) => data.id === id));

  async function assertSentOnce(phone, id) {
    assert.equal((await api.get(`/api/sandbox/phones/${phone}/sent`)).find((it) => it.id === id).retries, 0, 'the gateway asked again');
  }

  /** Asking again would repair a chat whose keys were lost, so each message must be read at the first attempt. */
  async function assertTalks(phone, to, chatId) {
    const id = await phoneSends(phone, { to, text: 'Are you still there?' });
    assert.equal((await until('the message to arrive', () => stored(id))).body, 'Are you still there?');
    newMessages += 1;
    await assertSentOnce(phone, id);

    const { messageId } = await api.post(`${session}/messages/send-text`, { chatId, text: 'Still here' });
    assert.equal(
      (await until('the answer to arrive', async () => (await inbox(phone)).find((it) => it.id === messageId))).text,
      'Still here',
    );
    assert.ok(!gateway.log().includes(messageId), 'the phone asked again');
    return messageId;
  }

  /** Sends the webhook's events to a new receiver, and checks that they are the recorded ones. */
  async function assertDelivers({ id, secret, headers }, release) {
    const { url, requests } = await startReceiver(200);
    await api.ok('PUT', `${session}/webhooks/${id}`, { url, active: true });
    await release?.();
    await until('an empty backlog', async () => {
      const backlog = (await api.get('/api/webhooks/backlog')).find(({ webhookId }) => webhookId === id);
      return backlog.waiting + backlog.parked === 0;
    });
    assert.deepEqual(requests.map(({ raw }) => JSON.parse(raw).data.id).sort(), facts.received.toSorted());
    for (const request of requests) {
      assert.equal(request.headers['x-openwa-signature'], `sha256=${createHmac('sha256', secret).update(request.raw).digest('hex')}`);
      for (const [name, value] of Object.entries(headers)) assert.equal(request.headers[name], value);
    }
  }

  before(async () => {
    place = await prepare();
    await start();
  });
  after(() => gateway?.kill());

  test('the session is ready as the same device', async () => {
    // A sandbox session that its phone has forgotten links again by itself, as a new device.
    const { devices } = await api.get(`/api/sandbox/phones/${phones.own}`);
    assert.deepEqual(
      devices.map(({ id, connected }) => [id, connected]),
      [[facts.device, true]],
    );
  });

  test('a group message that waited through the upgrade is read with the stored sender key', async () => {
    await eventOf(facts.queued);
    await assertSentOnce(phones.contact, facts.queued);
  });

  test('the API answers as it did', async () => {
    const found = [];
    for (const [path, recorded] of Object.entries(facts.answers)) found.push(...differences(recorded, await api.get(path), path));
    assert.deepEqual(found, []);
  });

  test('files have the same bytes, also by their old links', async () => {
    // Otherwise a lost file could be fetched from the sandbox again.
    await api.post('/api/sandbox/faults', { phone: phones.own, kind: 'phone_offline' });
    await api.post('/api/sandbox/faults', { phone: phones.own, kind: 'expire_media' });
    const download = async (path, headers) =>
      Buffer.from(await (await fetch(api.url + path, { headers })).arrayBuffer()).toString('base64');
    for (const { path, signedPath, base64 } of facts.files) {
      assert.equal(await download(path, { 'x-api-key': API_KEY }), base64);
      assert.equal(await download(signedPath), base64);
    }
    await api.post('/api/sandbox/faults', { phone: phones.own, kind: 'clear' });
  });

  test('the key has its rights, and the revoked key has none', async () => {
    const statusOf = async (key, path) => (await api.request('GET', path, undefined, { 'x-api-key': key })).status;
    assert.equal(await statusOf(callers.key, `${session}/messages`), 200);
    assert.equal(await statusOf(callers.key, '/api/auth/users'), 403);
    assert.equal(await statusOf(callers.revokedKey, `${session}/messages`), 401);
  });

  test('the user is still signed in, and the password works', async () => {
    const me = await fetch(`${api.url}/api/auth/me`, { headers: { cookie: callers.cookie } });
    assert.equal((await me.json()).name, callers.user.username);
    const signIn = async (user) => (await fetch(`${api.url}/api/auth/login`, { method: 'POST', body: JSON.stringify(user) })).status;
    assert.equal(await signIn(callers.user), 200);
    assert.equal(await signIn({ ...callers.user, password: 'another password' }), 401);
  });

  test('notes are found', async () => {
    const hit = await until('a hit', async () => (await api.get(`/api/memory/search?q=${facts.search.query}`)).hits[0]);
    assert.equal(hit.path, facts.search.path);
  });

  test('the backlog is delivered, signed with the stored secret', () => assertDelivers(webhooks.waiting));

  test('parked events are delivered on request', () =>
    assertDelivers(webhooks.parked, () => api.post('/api/webhooks/delivery-failures/redrive', { webhookId: webhooks.parked.id })));

  test('the chat decrypts in both directions', () => assertTalks(phones.contact, phones.own, phones.contact));

  test('the group decrypts in both directions', () => assertTalks(phones.contact, group, group));

  test('a new contact can use the stored pre-keys', async () => {
    const id = await assertTalks(phones.stranger, phones.own, phones.stranger);
    // This shows that `assertTalks` would have noticed a phone that asked again.
    await api.post('/api/sandbox/faults', { phone: phones.own, kind: 'ask_again', to: phones.stranger });
    await until('the log to name a message that was asked for again', () => gateway.log().includes(id));
  });

  test('the plugin runs, with its settings and storage', async () => {
    const { token, received } = facts.answers[facts.plugin];
    assert.ok(newMessages > 0, 'no new message has arrived');
    await until('the plugin to count the new messages', async () => (await api.get(facts.plugin)).received === received + newMessages);
    assert.equal((await api.get(facts.plugin)).token, token);
  });

  test('a vote in the old poll is read', async () => {
    const id = await phoneSends(phones.contact, { target: facts.poll.id, vote: [facts.poll.option] });
    assert.deepEqual((await eventOf(id)).data.selectedOptions, [facts.poll.option]);
  });

  test('the rule answers', async () => {
    await phoneSends(phones.contact, { text: facts.rule.question });
    await until('the reply', async () => (await inbox(phones.contact)).some(({ text }) => text === facts.rule.reply));
  });

  test('the upgraded data opens again', async () => {
    await gateway.stop();
    await start();
    await assertTalks(phones.contact, phones.own, phones.contact);
  });
}
