import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { json } from 'node:stream/consumers';
import { after, test } from 'node:test';

import { API_KEY } from '../../support/api.js';
import { linkSession, startGateway, startSandbox } from '../../support/processes.js';
import { until } from '../../support/until.js';
import { connectEvents } from './events-client.js';

const sandbox = await startSandbox();
const gateway = await startGateway(sandbox);
const { api } = gateway;
const session = await linkSession(api, 'shop', '15550100001');
await linkSession(api, 'other', '15550100003');
await api.post('/api/sandbox/phones', { phone: '15550100002' });

const deliveries = [];
const receiver = http.createServer(async (request, response) => response.end(void deliveries.push(await json(request))));
await once(receiver.listen(0, '127.0.0.1'), 'listening');
await api.post('/api/webhooks', { url: `http://127.0.0.1:${receiver.address().port}/` });
after(async () => {
  await Promise.all([gateway.kill(), sandbox.kill()]);
  receiver.close();
});

const say = (to, text) => api.post('/api/sandbox/phones/15550100002/messages', { to, text });
const connect = (t, options) => connectEvents(t, gateway.url, options);

for (const [name, options] of Object.entries({
  'the default transports': { auth: { apiKey: API_KEY } },
  'WebSocket and a header': { transports: ['websocket'], extraHeaders: { 'x-api-key': API_KEY } },
  'polling alone': { transports: ['polling'], auth: { apiKey: API_KEY } },
})) {
  test(`a client with ${name} gets the same event as the webhook`, async (t) => {
    const { ask, events } = connect(t, options);
    const reply = await ask({ type: 'subscribe', sessionId: session.id, events: ['message.received', 'x'], requestId: 'r' });
    assert.deepEqual([reply.type, reply.events, reply.requestId], ['subscribed', ['message.received'], 'r']);
    await say('15550100003', 'for another session');
    const { id } = await say('15550100001', name);
    const delivery = await until('the webhook', () => deliveries.find(({ data }) => data.id === id));
    const { event, sessionId, data } = await until('the frame', () => events()[0]);
    assert.deepEqual({ event, sessionId, data }, { event: delivery.event, sessionId: session.id, data: delivery.data });
  });
}

test('overlapping subscriptions give each event once, in order, until unsubscribed', async (t) => {
  const { ask, events } = connect(t, { auth: { apiKey: API_KEY } });
  await ask({ type: 'subscribe', sessionId: '*', events: ['*'] });
  await ask({ type: 'subscribe', sessionId: 'shop', events: ['message.received'] });
  const texts = Array.from({ length: 200 }, (_, index) => `text ${index}`);
  for (const text of texts) await say('15550100001', text);
  await until('all frames', () => events().length >= texts.length);

  assert.equal((await ask({ type: 'unsubscribe', sessionId: '*' })).type, 'unsubscribed');
  await ask({ type: 'subscribe', sessionId: 'other', events: ['message.received'] });
  await say('15550100001', 'unwanted');
  await until('its webhook', () => deliveries.some(({ data }) => data.body === 'unwanted'));
  await say('15550100003', 'wanted');
  await until('the last frame', () => events().length > texts.length);
  assert.deepEqual(events().map(({ data }) => data.body), [...texts, 'wanted']);
});

test('a bad frame gets an error with a code, and the connection goes on', async (t) => {
  const { ask } = connect(t, { auth: { apiKey: API_KEY } });
  assert.equal((await ask('hello')).code, 'INVALID_MESSAGE');
  assert.equal((await ask({ type: 'subscribe', sessionId: 'nobody', events: ['*'] })).code, 'INVALID_SESSION');
  assert.equal((await ask({ type: 'subscribe', sessionId: '*', events: ['x'] })).code, 'INVALID_EVENTS');
  assert.equal((await ask({ type: 'ping' })).type, 'pong');
});

test('a wrong or missing key gets an error frame and is disconnected', { timeout: 60_000 }, async (t) => {
  for (const auth of [{ apiKey: 'wrong' }, {}]) {
    const { socket, frames } = connect(t, { auth });
    socket.emit('message', { type: 'subscribe', sessionId: '*', events: ['*'] });
    await new Promise((resolve) => socket.on('disconnect', resolve));
    assert.deepEqual(frames.map((frame) => frame.code), ['UNAUTHORIZED']);
  }
});
