// Webhooks in Evolution's format.

import assert from 'node:assert/strict';
import { createHmac } from 'node:crypto';
import { test } from 'node:test';

import { API_KEY } from '../../support/api.js';
import { until } from '../../support/until.js';
import { assertHas, assertRecent, bytesOf, clientOf, encoded, groupOf, jid, phoneOf, startFiles, startReceiver } from './dialect-rig.js';
import { startRig } from './plugin-rig.js';

// A zone that is not UTC, for `date_time`.
const rig = await startRig({ TZ: 'America/Sao_Paulo' });
const files = await startFiles();
const call = clientOf(rig.url, { apikey: API_KEY });

async function ok(method, path, body) {
  const answer = await call(method, path, body);
  assert.ok(answer.status < 300, `${path}: ${JSON.stringify(answer.body)}`);
  return answer.body;
}

let count = 0;

/** A new linked instance with a webhook of its own, and Ann, who talks to it. */
async function instance(webhook) {
  const [name, phone, receiver] = [`shop-${++count}`, String(15550100500 + count), await startReceiver()];
  const created = await ok('POST', '/instance/create', {
    instanceName: name,
    qrcode: true,
    webhook: { url: receiver.url, events: [], ...webhook },
  });
  await rig.api.post(`/api/sandbox/sessions/${name}/link`, { phone });
  const ann = await rig.person({ phone });
  await phoneOf(rig, ann).set({ name: 'Ann' });
  const delivery = (event, matches = () => true) => receiver.gets(event, (body) => body.event === event && matches(body.data));
  const data = async (event, matches) => (await delivery(event, matches)).body.data;
  const post = (route, body) => ok('POST', `${route}/${name}`, body);
  return {
    ...{ id: created.instance.instanceId, name, phone, token: created.hash, receiver, ann, delivery, data, post },
    record: (event, id) => data(event, ({ key }) => key.id === id),
    sends: async (text) => (await post('/message/sendText', { number: ann.phone, text })).key.id,
    eventsOf: (id) => receiver.requests.filter(({ body }) => body.data.key?.id === id).map(({ body }) => body.event),
  };
}

const shop = await instance();
const { ann } = shop;
const upsert = async (text, more) => shop.record('messages.upsert', await ann.writes(text, more));

test('a message comes in Evolution’s envelope', async () => {
  const id = await ann.writes('Olá 👋');
  const { body, headers } = await shop.delivery('messages.upsert', ({ key }) => key.id === id);
  assert.deepEqual(Object.keys(body).sort(), ['apikey', 'data', 'date_time', 'destination', 'event', 'instance', 'sender', 'server_url']);
  assertHas(body, {
    instance: shop.name,
    destination: shop.receiver.url,
    sender: jid(shop),
    server_url: rig.url,
    apikey: shop.token,
    date_time: /Z$/,
  });
  assertHas(body.data, {
    key: { id, remoteJid: jid(ann), remoteJidAlt: await phoneOf(rig, ann).lid(), fromMe: false },
    pushName: 'Ann',
    status: 'DELIVERY_ACK',
    messageType: 'conversation',
    message: { conversation: 'Olá 👋' },
    instanceId: shop.id,
    source: /./,
  });
  assert.match(headers['content-type'], /^application\/json/);
  assert.equal(typeof body.data.messageTimestamp, 'number');
  assertRecent(body.data.messageTimestamp);
  assertRecent(Date.parse(body.date_time) / 1000);
});

test('a person who hides their number is a LID, and can be answered by it', async () => {
  const shy = await rig.person(shop);
  await phoneOf(rig, shy).set({ hideNumber: true });
  const { key } = await shop.record('messages.upsert', await shy.writes('Guess who'));
  assert.equal(key.remoteJid, await phoneOf(rig, shy).lid());
  await shop.post('/message/sendText', { number: key.remoteJid, text: 'No idea' });
  await shy.gets('No idea');
});

test('a quote is flattened to conversation, with contextInfo beside it', async () => {
  const stanzaId = await shop.sends('Open until six');
  const contextInfo = { stanzaId, participant: jid(shop), quotedMessage: { conversation: 'Open until six' } };
  assertHas(await upsert(undefined, { proto: encoded({ extendedTextMessage: { text: 'Thanks', contextInfo } }) }), {
    messageType: 'conversation',
    message: { conversation: 'Thanks', extendedTextMessage: undefined },
    contextInfo: { stanzaId, quotedMessage: contextInfo.quotedMessage },
  });
});

test('locations, cards and answers to buttons and lists keep their protobuf’s fields', async () => {
  for (const message of [
    { locationMessage: { degreesLatitude: 1.5, degreesLongitude: -2.5, name: 'Home', address: 'Here' } },
    { contactMessage: { displayName: 'Bob', vcard: 'BEGIN:VCARD\nVERSION:3.0\nFN:Bob\nEND:VCARD' } },
    { buttonsResponseMessage: { selectedButtonId: 'yes', selectedDisplayText: 'Yes' } },
    { listResponseMessage: { title: 'Tea', singleSelectReply: { selectedRowId: 'tea' } } },
  ]) {
    assertHas(await upsert(undefined, { proto: encoded(message) }), { messageType: Object.keys(message)[0], message });
  }
});

test('MESSAGES_UPSERT also brings reactions, votes, status posts and a group’s messages', async () => {
  const target = await shop.sends('React to me');
  await ann.gets('React to me');
  assertHas(await upsert(undefined, { target, reaction: '❤️' }), {
    messageType: 'reactionMessage',
    message: { reactionMessage: { key: { id: target }, text: '❤️' } },
  });
  const poll = await shop.post('/message/sendPoll', { number: ann.phone, name: 'Lunch?', selectableCount: 1, values: ['Noon', 'One'] });
  await ann.gets('Lunch?');
  assertHas(await upsert(undefined, { target: poll.key.id, vote: ['One'] }), {
    messageType: 'pollUpdateMessage',
    message: { pollUpdateMessage: { pollCreationMessageKey: { id: poll.key.id }, vote: { selectedOptions: ['One'] } } },
  });
  assertHas(await upsert('My day', { to: 'status@broadcast', recipients: [shop.phone] }), {
    key: { remoteJid: 'status@broadcast', participant: jid(ann) },
    message: { conversation: 'My day' },
  });
  const group = await groupOf(rig, shop, ann);
  assertHas(await upsert('Hello all', { to: group.id }), { key: { remoteJid: group.id, participant: jid(ann), fromMe: false } });
});

test('what the API sends is SEND_MESSAGE, and what the phone sends is MESSAGES_UPSERT', async () => {
  const byApi = await shop.sends('By the API');
  const byNativeApi = (await rig.api.post(`/api/sessions/${shop.name}/messages/send-text`, { chatId: ann.phone, text: 'Natively' })).id;
  const key = { id: byApi, remoteJid: jid(ann), fromMe: true };
  const reaction = (await shop.post('/message/sendReaction', { key, reaction: '👍' })).key.id;
  assertHas(await shop.record('send.message', byApi), { key, message: { conversation: 'By the API' } });
  assertHas(await shop.record('send.message', reaction), { message: { reactionMessage: { key: { id: byApi }, text: '👍' } } });
  const byPhone = await phoneOf(rig, shop).send({ to: ann.phone, text: 'By hand' });
  assertHas(await shop.record('messages.upsert', byPhone), {
    key: { remoteJid: jid(ann), fromMe: true },
    message: { conversation: 'By hand' },
  });
  // A chat's events come in order, so any repeat is here before this one.
  await upsert('The last');
  assert.deepEqual([byApi, byNativeApi, reaction, byPhone].map(shop.eventsOf), [
    ['send.message'],
    ['send.message'],
    ['send.message'],
    ['messages.upsert'],
  ]);
});

test('MESSAGES_UPDATE follows the ticks', async () => {
  const keyId = await shop.sends('Ticks');
  await shop.data('messages.update', (it) => it.keyId === keyId && it.status === 'READ');
  const updates = shop.receiver.requests.map(({ body }) => body.data).filter((it) => it.keyId === keyId);
  const each = { remoteJid: jid(ann), fromMe: true, instanceId: shop.id, messageId: /./ };
  assertHas(
    updates.slice(-2),
    ['DELIVERY_ACK', 'READ'].map((status) => ({ ...each, status })),
  );
});

test('an edit is MESSAGES_EDITED, or SEND_MESSAGE_UPDATE if the API made it', async () => {
  const theirs = await ann.writes('Helo', { editable: true });
  await ann.writes('Hello', { target: theirs });
  assertHas(await shop.record('messages.edited', theirs), {
    key: { remoteJid: jid(ann) },
    type: 'MESSAGE_EDIT',
    editedMessage: { conversation: 'Hello' },
  });
  const ours = await shop.sends('Welcom');
  await shop.post('/chat/updateMessage', { number: ann.phone, key: { id: ours, remoteJid: jid(ann), fromMe: true }, text: 'Welcome' });
  assertHas(await shop.record('send.message.update', ours), { key: { fromMe: true }, editedMessage: { conversation: 'Welcome' } });
  await upsert('The last');
  assert.deepEqual(shop.eventsOf(ours), ['send.message', 'send.message.update']);
});

test('MESSAGES_DELETE gives the key', async () => {
  const { id } = (await upsert('Oops')).key;
  await ann.writes(undefined, { proto: encoded({ protocolMessage: { type: 'REVOKE', key: { id, fromMe: true, remoteJid: jid(shop) } } }) });
  assertHas(await shop.data('messages.delete', (it) => it.id === id), { remoteJid: jid(ann), fromMe: false });
});

test('QRCODE_UPDATED and CONNECTION_UPDATE follow linking, an outage and a logout', async () => {
  const own = await instance({ events: ['QRCODE_UPDATED', 'CONNECTION_UPDATE'] });
  assertHas(await own.data('qrcode.updated'), { qrcode: { instance: own.name, code: /,/, base64: /^data:image\/png;base64,/ } });
  assertHas(await own.data('connection.update', ({ state }) => state === 'open'), {
    instance: own.name,
    wuid: jid(own),
    statusReason: 200,
  });
  const states = () =>
    own.receiver.requests
      .map(({ body }) => body.data.state)
      .filter(Boolean)
      .join(' ');
  await phoneOf(rig, own).fault('drop');
  await until('the reconnect', () => / open .*connecting open$/.test(` ${states()}`));
  assert.match(states(), /^(connecting )+open (connecting )+open$/);
  await phoneOf(rig, own).fault('logged_out');
  assertHas(await own.data('connection.update', ({ state }) => state === 'close'), { instance: own.name, statusReason: 401 });
});

test('GROUPS_UPSERT, GROUPS_UPDATE and GROUP_PARTICIPANTS_UPDATE follow a group', async () => {
  const [{ id }, bob] = [await groupOf(rig, shop, ann, [], 'Tea club'), await rig.person(shop)];
  assertHas(await shop.data('groups.upsert', ([group]) => group.id === id), [{ id, subject: 'Tea club' }]);
  await ann.act({ action: 'rename_group', group: id, name: 'Coffee club' });
  assertHas(await shop.data('groups.update', ([group]) => group.id === id), [{ id, subject: 'Coffee club' }]);
  for (const action of ['add', 'promote', 'demote', 'remove']) {
    await ann.act({ action: 'change_members', group: id, change: action, members: [bob.phone] });
    const isIt = (it) => it.id === id && it.action === action && !it.participants.includes(jid(shop));
    assertHas(await shop.data('group-participants.update', isIt), {
      participants: [jid(bob)],
      participantsData: [{ jid: jid(bob), phoneNumber: new RegExp(bob.phone) }],
    });
  }
});

test('PRESENCE_UPDATE and CALL have the shapes of Baileys', async () => {
  await upsert('Hello');
  await rig.api.post(`/api/sessions/${shop.name}/presence/subscribe`, { chatId: ann.phone });
  await ann.act({ action: 'presence', state: 'composing', chat: shop.phone });
  assertHas(await shop.data('presence.update', ({ presences }) => presences[jid(ann)]?.lastKnownPresence === 'composing'), {
    id: jid(ann),
  });
  const { id } = await ann.act({ action: 'call', to: shop.phone, video: true });
  assertHas(await shop.data('call', (it) => it.id === id), { from: jid(ann), status: 'offer', isVideo: true, isGroup: false });
  await ann.act({ action: 'hang_up', call: id });
  await shop.data('call', (it) => it.id === id && ['timeout', 'terminate'].includes(it.status));
});

test('only the named events come, and names that never fire are accepted', async () => {
  const own = await instance({ events: ['SEND_MESSAGE', 'CHATS_SET', 'TYPEBOT_START', 'APPLICATION_STARTUP'] });
  await own.ann.says('Unwanted');
  await rig.delivered(await own.ann.writes('Unwanted too'));
  await phoneOf(rig, own).send({ to: own.ann.phone, text: 'From the phone' });
  await until('the echo', () => rig.deliveries('message.sent').some(({ data }) => data.body === 'From the phone'));
  await own.record('send.message', await own.sends('Wanted'));
  assert.deepEqual(
    own.receiver.requests.map(({ body }) => body.event),
    ['send.message'],
  );
});

for (const spelling of ['GROUP_UPDATE', 'GROUPS_UPDATE']) {
  test(`${spelling} brings groups.update`, async () => {
    const own = await instance({ events: [spelling] });
    const { id } = await groupOf(rig, own, own.ann);
    await own.ann.act({ action: 'rename_group', group: id, name: 'Renamed' });
    assertHas(await own.data('groups.update'), [{ id, subject: 'Renamed' }]);
  });
}

test('byEvents adds the event’s name to the path', async () => {
  const own = await instance({ byEvents: true });
  await own.ann.writes('Hello');
  await own.sends('Hello');
  const group = await groupOf(rig, own, own.ann);
  await own.ann.act({ action: 'change_members', group: group.id, change: 'add', members: [ann.phone] });
  for (const [event, path] of Object.entries({
    'qrcode.updated': '/qrcode-updated',
    'connection.update': '/connection-update',
    'messages.upsert': '/messages-upsert',
    'send.message': '/send-message',
    'group-participants.update': '/group-participants-update',
  })) {
    assert.equal((await own.delivery(event)).url, `/hook${path}`);
  }
});

test('a file always has a link, and with base64 its bytes too, beyond the native limit', async () => {
  const bytes = Buffer.alloc(1_000_000, 'a long list ');
  const media = { type: 'document', base64: bytes.toString('base64'), mimetype: 'text/plain', filename: 'list.txt' };
  const { message, messageType } = await upsert('My list', { media });
  assert.equal(messageType, 'documentMessage');
  assertHas(message, { documentMessage: { fileName: 'list.txt', mimetype: 'text/plain', caption: 'My list' }, base64: undefined });
  assert.ok(message.mediaUrl.startsWith(`${rig.url}/`));
  assert.ok(bytes.equals(await bytesOf(await fetch(message.mediaUrl))));

  const own = await instance({ base64: true });
  assert.ok((await own.record('messages.upsert', await own.ann.writes('My list', { media }))).message.base64 === media.base64);
  const sent = await own.post('/message/sendMedia', { number: own.ann.phone, mediatype: 'image', media: files.url('photo.jpg') });
  assertHas((await own.record('send.message', sent.key.id)).message, {
    imageMessage: { mimetype: 'image/jpeg' },
    base64: files.base64('photo.jpg'),
  });
});

test('headers are sent, and jwt_key becomes a token that lasts ten minutes', async () => {
  const own = await instance({ headers: { 'X-Team': 'sales', jwt_key: 'the key of the tokens' } });
  const { headers, raw } = await own.delivery('connection.update');
  assertHas(headers, { 'x-team': 'sales', jwt_key: undefined, authorization: /^Bearer / });
  assert.ok(!JSON.stringify([headers, raw]).includes('the key of the tokens'));
  const [head, claims, signature] = headers.authorization.slice('Bearer '.length).split('.');
  assert.equal(signature, createHmac('sha256', 'the key of the tokens').update(`${head}.${claims}`).digest('base64url'));
  const [{ alg }, { iat, ...rest }] = [head, claims].map((part) => JSON.parse(Buffer.from(part, 'base64url')));
  assert.deepEqual([alg, rest], ['HS256', { exp: iat + 600, app: 'evolution', action: 'webhook' }]);
  assertRecent(iat);
});

test('webhook/set replaces the instance’s one webhook, and can disable it', async () => {
  const [own, next] = [await instance({ events: ['MESSAGES_UPSERT'] }), await startReceiver()];
  const webhook = { enabled: true, url: next.url, events: ['MESSAGES_UPSERT'], headers: { 'X-Team': 'sales' } };
  const set = await call('POST', `/webhook/set/${own.name}`, { webhook });
  assertHas(set, {
    status: 201,
    body: { ...webhook, id: /./, webhookByEvents: false, webhookBase64: false, instanceId: own.id, createdAt: /Z$/ },
  });
  assert.deepEqual(await ok('GET', `/webhook/find/${own.name}`), set.body);
  const arrives = async (text) => {
    await own.ann.writes(text);
    await next.gets(text, ({ data }) => data.message.conversation === text);
  };
  await arrives('First');
  await own.post('/webhook/set', { webhook: { ...webhook, enabled: false } });
  await own.ann.says('Unheard');
  await own.post('/webhook/set', { webhook });
  await arrives('Last');
  assert.deepEqual([own.receiver.requests.length, next.requests.length], [0, 2]);
});

test('a native webhook with this format is chosen by native names', async () => {
  const [receiver, bob] = [await startReceiver(), await rig.person()];
  await rig.api.post('/api/sessions/main/webhooks', { url: receiver.url, format: 'evolution', events: ['message.received'] });
  await bob.isSent('Unwanted');
  const id = await bob.writes('Wanted');
  await receiver.gets('the message', ({ data }) => data.key.id === id);
  assertHas(receiver.requests, [
    { body: { event: 'messages.upsert', instance: 'main', apikey: null, data: { message: { conversation: 'Wanted' } } } },
  ]);
});
