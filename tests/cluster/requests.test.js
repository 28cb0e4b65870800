// Any node answers for any session, in every dialect, and its streams have the events of all.

import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { json } from 'node:stream/consumers';
import { after, test } from 'node:test';

import { NOT_ON_WHATSAPP, assertHas, bytesOf, clientOf } from '../clients/node/dialect-rig.js';
import { connectEvents } from '../clients/node/events-client.js';
import { API_KEY } from '../support/api.js';
import { startS3 } from '../support/databases.js';
import {
  isStored,
  linkOnEach,
  newKey,
  newNumber,
  newPerson,
  numbered,
  openStream,
  sendText,
  startEndpoint,
  startRig,
  until,
} from './rig.js';

const [CLIENT, STRANGER, BALANCER] = ['127.0.0.7', '127.0.0.8', '127.0.0.9'];
const ADMIN = { 'x-api-key': API_KEY };

const s3 = await startS3();
after(s3.stop);
const cluster = await startRig(0, { ...s3.settings, TRUSTED_PROXIES: BALANCER });
// They share no folder, so a file can only come from the bucket.
const nodes = await Promise.all([0, 1, 2].map(async () => cluster.startNode(await cluster.newPlace({}, cluster.newFolder()))));
await cluster.settled();
const sessions = await linkOnEach(cluster);
const pairs = nodes.flatMap((node) => sessions.map((session) => [node, session]));
const [shop] = sessions;
const holder = await cluster.holderOf(shop.name);
const others = nodes.filter((node) => node !== holder);

const DIALECTS = {
  native: {
    headers: (key) => ({ 'x-api-key': key }),
    send: ({ name }, chatId, text) => ['POST', `/api/sessions/${name}/messages/send-text`, { chatId, text }],
    idOf: (body) => body.messageId,
    error: (status, code) => ({ statusCode: status, code, requestId: /./ }),
  },
  '/api/send': {
    headers: (key) => ({ 'x-api-key': key }),
    send: ({ name }, to, text) => ['POST', '/api/send', { session: name, to, text }],
    idOf: (body) => body.messageId,
    error: (status, code) => ({ statusCode: status, code, requestId: /./ }),
  },
  'Cloud API': {
    headers: (key) => ({ authorization: `Bearer ${key}` }),
    send: ({ phone }, to, body) => [
      'POST',
      `/v24.0/${phone}/messages`,
      { messaging_product: 'whatsapp', to, type: 'text', text: { body } },
    ],
    idOf: (body) => body.messages[0].id,
    error: () => ({ error: { message: /./, fbtrace_id: /./ } }),
  },
  Evolution: {
    headers: (key) => ({ apikey: key }),
    send: ({ name }, number, text) => ['POST', `/message/sendText/${name}`, { number, text }],
    idOf: (body) => body.key.id,
    error: (status, code) => ({ status, code, response: {} }),
  },
};

for (const [name, { headers, send, idOf, error }] of Object.entries(DIALECTS)) {
  test(`${name}: every node sends for every session, once, and names the node that did`, async () => {
    const [ann, texts] = [await newPerson(cluster), numbered(pairs.length)];
    const placed = (await cluster.status()).sessions;
    for (const [index, [node, session]] of pairs.entries()) {
      const answer = await clientOf(node.url, headers(API_KEY))(...send(session, ann.phone, texts[index]));
      assert.ok(answer.status < 300, JSON.stringify(answer.body));
      assert.equal(answer.headers['x-postern-node'], placed.find(({ id }) => id === session.id).nodeId);
      assertHas(await ann.gets(texts[index]), { id: idOf(answer.body), from: `${session.phone}@c.us` });
    }
    assert.deepEqual(await ann.texts(), texts);
  });

  test(`${name}: an error is the same on every node`, async () => {
    const [ann, viewer] = [await newPerson(cluster), await newKey(holder, { role: 'viewer' })];
    for (const [code, key, ...request] of [
      ['RECIPIENT_NOT_ON_WHATSAPP', API_KEY, shop, NOT_ON_WHATSAPP, 'Hello'],
      ['VALIDATION_FAILED', API_KEY, shop, ann.phone, undefined],
      ['SESSION_NOT_FOUND', API_KEY, { name: 'nobody', phone: NOT_ON_WHATSAPP }, ann.phone, 'Hello'],
      ['FORBIDDEN', viewer.apiKey, shop, ann.phone, 'Hello'],
    ]) {
      const ask = async (node) => {
        const { status, body } = await clientOf(node.url, { ...headers(key), 'x-request-id': 'the-same' })(...send(...request));
        return { status, body };
      };
      const direct = await ask(holder);
      assert.ok(direct.status >= 400 && direct.status < 500, code);
      assertHas(direct.body, error(direct.status, code));
      for (const node of others) assert.deepEqual(await ask(node), direct);
    }
    assert.deepEqual(await ann.texts(), []);
  });
}

test('every node reads every session, in each dialect', async () => {
  for (const [node, { id, name, phone, path }] of pairs) {
    const call = clientOf(node.url, { authorization: `Bearer ${API_KEY}`, apikey: API_KEY });
    assertHas(await node.api.get(path), { id, status: 'ready', phone, engineLoaded: true });
    assertHas(
      (await node.api.get('/api/sessions')).find((it) => it.id === id),
      { status: 'ready', phone, engineLoaded: true },
    );
    assertHas(await node.api.get(`${path}/contacts/check/${shop.phone}`), { exists: true });
    assertHas(await call('GET', `/v24.0/${phone}`), { status: 200, body: { id: phone } });
    assertHas(await call('GET', `/instance/connectionState/${name}`), { status: 200, body: { instance: { state: 'open' } } });
  }
});

test('an idempotency key sends once, through all nodes at once', async () => {
  const ann = await newPerson(cluster);
  const send = (node) => sendText(node, shop, ann, 'Once', { 'idempotency-key': 'order-1042' });
  await Promise.all(nodes.map(send));
  const { id } = await ann.gets('Once');
  for (const node of nodes) assertHas(await send(node), { status: 201, body: { messageId: id } });
  assert.deepEqual(await ann.texts(), ['Once']);
});

test('UnoAPI’s register and Evolution’s create work at any node, and their tokens at once on all', async (t) => {
  const ann = await newPerson(cluster);
  const [endpoint, phone, authToken] = [await startEndpoint(), newNumber(), randomBytes(16).toString('hex')];
  const register = (node, body) => clientOf(node.url, { authorization: API_KEY })('POST', `/v15.0/${phone}/register`, body);
  t.after(() => Promise.all([phone, 'instance'].map((name) => holder.api.request('DELETE', `/api/sessions/${name}`))));
  for (const node of nodes) assertHas(await register(node, { authToken, webhooks: [{ urlAbsolute: endpoint.url }] }), { status: 200 });
  await nodes[1].api.post(`/api/sandbox/sessions/${phone}/link`, { phone });
  assert.equal((await nodes[2].api.get(`/api/sessions/${phone}/webhooks`)).length, 1);
  await ann.writes({ phone }, 'To UnoAPI');
  await until('the webhook', () => JSON.stringify(endpoint.taken).includes('To UnoAPI'));
  for (const node of nodes) {
    assertHas(await clientOf(node.url, { authorization: authToken })(...DIALECTS['Cloud API'].send({ phone }, ann.phone, 'Hi')), {
      status: 200,
    });
  }

  const made = await clientOf(nodes[2].url, { apikey: API_KEY })('POST', '/instance/create', { instanceName: 'instance', qrcode: true });
  assertHas(made, { status: 201, body: { qrcode: { base64: /^data:image/ } } });
  for (const node of nodes) {
    const state = await clientOf(node.url, { apikey: made.body.hash })('GET', '/instance/connectionState/instance');
    assertHas(state, { status: 200, body: { instance: { state: 'connecting' } } });
  }
});

async function assertServes(url, headers, file) {
  const whole = await fetch(url, { headers });
  assert.equal(whole.status, 200);
  assert.ok(file.equals(await bytesOf(whole)), `${url} gives other bytes`);
  const part = await fetch(url, { headers: { ...headers, range: 'bytes=1000-1999' } });
  assert.deepEqual([part.status, part.headers.get('content-range')], [206, `bytes 1000-1999/${file.length}`]);
  assert.deepEqual(await bytesOf(part), file.subarray(1000, 2000));
}

test('a form of several MB is passed on whole, kept in S3, and served by every node', async () => {
  for (const [node, path, fields] of [
    [others[0], `${shop.path}/messages/send-document`, (chatId) => ({ chatId })],
    // Here the session is known only once the file has been read.
    [others[1], '/api/send', (to) => ({ to, session: shop.name })],
  ]) {
    const [ann, file, form] = [await newPerson(cluster), randomBytes(3_000_000 + path.length), new FormData()];
    form.set('file', new Blob([file]), 'archive.bin');
    for (const [name, value] of Object.entries(fields(ann.phone))) form.set(name, value);
    const { status, body } = await clientOf(node.url, ADMIN)('POST', path, form);
    assert.equal(status, 201, JSON.stringify(body));
    const { media } = await until('the file on the phone', async () => (await ann.inbox()).find((message) => message.media));
    assert.ok(file.equals(Buffer.from(media, 'base64')));
    assert.ok((await s3.sizes()).includes(file.length));
    for (const { url } of nodes) await assertServes(`${url}${shop.path}/messages/${ann.id}/${body.messageId}/media`, ADMIN, file);
  }
});

test('the signed link of a received file works on every node, and a changed one on none', async () => {
  const [ann, file] = [await newPerson(cluster), randomBytes(200_000)];
  const id = await ann.writes(shop, 'A file', { media: { type: 'document', base64: file.toString('base64'), filename: 'a.bin' } });
  await isStored(holder, shop, id);
  const { events } = await others[0].api.get(`/api/events?last=20&sessionId=${shop.id}`);
  const { pathname, search } = new URL(events.find(({ data }) => data.id === id).data.media.url);
  for (const { url } of [...others, holder]) {
    await assertServes(url + pathname + search, {}, file);
    assert.equal((await fetch(url + pathname + search.replace('expires=', 'expires=1'))).status, 403);
  }
});

test('a search at any node finds the messages of all', async () => {
  const ann = await newPerson(cluster);
  for (const session of sessions) await isStored(holder, session, await ann.writes(session, `Rhubarb for ${session.name}`));
  for (const { hits } of await Promise.all(nodes.map(({ api }) => api.get('/api/search?q=rhubarb')))) {
    assert.deepEqual(
      hits.map(({ body }) => body).sort(),
      sessions.map(({ name }) => `Rhubarb for ${name}`),
    );
  }
});

/** Sends a text from another address of the loopback network. */
async function sendFrom(localAddress, node, person, headers) {
  const request = http.request(`${node.url}${shop.path}/messages/send-text`, { method: 'POST', localAddress, headers, agent: false });
  const [response] = await once(request.end(JSON.stringify({ chatId: person.phone, text: 'Hello' })), 'response');
  return { status: response.statusCode, body: await json(response) };
}

test('a request that is passed on keeps its address, and is audited once', async () => {
  const [ann, key] = [await newPerson(cluster), await newKey(holder, { allowedIps: [CLIENT] })];
  const claim = { 'x-forwarded-for': CLIENT };
  const expected = [];
  for (const [index, node] of nodes.entries()) {
    for (const [name, from, headers, status, action, address] of [
      ['direct', CLIENT, {}, 201, 'message_sent', CLIENT],
      ['balanced', BALANCER, claim, 201, 'message_sent', CLIENT],
      ['stranger', STRANGER, claim, 403, 'api_key_auth_failed', STRANGER],
    ]) {
      const requestId = `address-${name}-${index}`;
      assertHas(await sendFrom(from, node, ann, { ...key.headers, ...headers, 'x-request-id': requestId }), { status });
      expected.push([requestId, action, address, status].join(' '));
    }
  }
  // Each node writes its rows in order, so a refusal of its own shows that it has written the rest.
  for (const { api } of nodes) await api.request('GET', '/api/sessions', undefined, { 'x-api-key': 'wrong', 'x-request-id': 'the-last' });
  const rows = await until('the audit rows', async () => {
    const { data } = await holder.api.get('/api/audit?limit=100');
    return data.filter(({ requestId }) => requestId === 'the-last').length >= nodes.length && data;
  });
  const audited = rows.filter(({ requestId }) => requestId?.startsWith('address-'));
  assert.deepEqual(audited.map((row) => [row.requestId, row.action, row.ipAddress, row.statusCode].join(' ')).sort(), expected.sort());
});

test('a made-up X-Postern-Peer gains nothing', async () => {
  const [ann, key] = [await newPerson(cluster), await newKey(holder, { allowedIps: [CLIENT] })];
  const now = Math.floor(Date.now() / 1000);
  for (const node of nodes) {
    for (const voucher of [`${now} ${CLIENT} ${'0'.repeat(64)}`, `${now} ${CLIENT} `, CLIENT, '']) {
      const made = { 'x-postern-peer': voucher };
      for (const headers of [made, { ...made, ...key.headers }]) {
        assertHas(await sendFrom(STRANGER, node, ann, headers), { status: 421, body: { code: 'MISDIRECTED' } });
      }
      assert.equal((await node.api.request('POST', '/api/cluster/call', 'Ping', made)).status, 421);
    }
    assert.equal((await node.api.request('POST', '/api/cluster/call', 'Ping')).status, 404);
  }
  assert.deepEqual(await ann.texts(), []);
});

/** Takes each request, and each upgrade, to the next node. */
async function startBalancer(t, turn) {
  const next = () => ({ host: '127.0.0.1', port: nodes[turn++ % nodes.length].env.PORT });
  const server = http.createServer((request, response) => {
    const { method, url: path, headers } = request;
    const passed = http.request({ ...next(), method, path, headers, agent: false }, (answer) => {
      answer.pipe(response.writeHead(answer.statusCode, answer.headers));
    });
    request.pipe(passed).on('error', () => response.destroy());
  });
  server.on('upgrade', ({ url, headers }, client, head) => {
    const node = net.connect(next());
    node.write([`GET ${url} HTTP/1.1`, ...Object.entries(headers).map((header) => header.join(': ')), '', ''].join('\r\n'));
    node.write(head);
    client.pipe(node).on('error', () => client.destroy());
    node.pipe(client).on('error', () => node.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close());
  return `http://127.0.0.1:${server.address().port}`;
}

for (const [name, options, transport] of [
  ['the default transports', {}, 'websocket'],
  ['WebSocket alone', { transports: ['websocket'] }, 'websocket'],
  ['polling alone', { transports: ['polling'] }, 'polling'],
]) {
  test(`Socket.IO with ${name} gets every session’s events through a balancer with no stickiness`, async (t) => {
    const ann = await newPerson(cluster);
    for (const turn of nodes.keys()) {
      const { ask, events, socket, ending } = connectEvents(t, await startBalancer(t, turn), { auth: { apiKey: API_KEY }, ...options });
      assertHas(await ask({ type: 'subscribe', sessionId: '*', events: ['message.received'] }), { type: 'subscribed' });
      await until(`the transport to be ${transport}`, () => socket.io.engine.transport.name === transport);
      const written = [];
      for (const session of sessions) written.push(`${session.id} ${await ann.writes(session, 'Hello')}`);
      await until('the frames', () => events().length >= written.length);
      assert.deepEqual(
        events()
          .map(({ sessionId, data }) => `${sessionId} ${data.id}`)
          .sort(),
        written.sort(),
      );
      assert.equal(ending(), undefined);
      socket.close();
    }
  });
}

test('each node’s stream is the whole log in the order of its cursors, and can be resumed on another', async (t) => {
  const [ann, texts] = [await newPerson(cluster), numbered(25)];
  const start = (await holder.api.get('/api/events?last=1')).events[0].cursor;
  const from = (node, cursor) => openStream(t, node, { ...ADMIN, 'last-event-id': String(cursor) });
  const streams = await Promise.all(nodes.map((node) => from(node, start)));
  const writeAll = async (session) => {
    for (const text of texts) await ann.writes(session, text);
  };
  await Promise.all(sessions.map(writeAll));
  const received = ({ events }) => events.filter(({ event }) => event === 'message.received');
  await until('the streams', () => streams.every((stream) => received(stream).length >= texts.length * sessions.length));

  const cursorsOf = ({ events }) => events.map(({ cursor }) => Number(cursor));
  const logged = cursorsOf(await holder.api.get(`/api/events?after=${start}&limit=500`));
  assert.deepEqual(
    logged,
    logged.toSorted((one, other) => one - other),
  );
  const resumed = await from(others[0], logged[9]);
  await until('the end of the log', () => [...streams, resumed].every((stream) => cursorsOf(stream).includes(logged.at(-1))));
  for (const stream of streams) {
    assert.deepEqual(cursorsOf(stream).slice(0, logged.length), logged);
    for (const { id } of sessions) {
      assert.deepEqual(
        received(stream)
          .filter(({ sessionId }) => sessionId === id)
          .map(({ data }) => data.body),
        texts,
      );
    }
  }
  assert.deepEqual(cursorsOf(resumed).slice(0, logged.length - 10), logged.slice(10));
});
