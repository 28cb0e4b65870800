// Evolution's instances: their tokens, their settings, and what is refused.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { API_KEY } from '../../support/api.js';
import { until } from '../../support/until.js';
import { NOT_ON_WHATSAPP, assertHas, clientOf, groupOf, jid, phoneOf, reaches, startReceiver } from './dialect-rig.js';
import { startRig } from './plugin-rig.js';

const SETTINGS = {
  rejectCall: false,
  groupsIgnore: false,
  alwaysOnline: false,
  readMessages: false,
  readStatus: false,
  syncFullHistory: false,
};

const rig = await startRig();
const ann = await rig.person();
const as = (apikey) => clientOf(rig.url, { apikey });
const admin = as(API_KEY);
const keyWith = async (rights) => as((await rig.key(rights))['x-api-key']);
const hello = { number: ann.phone, text: 'Hello' };
let count = 0;

async function create(fields) {
  const name = `shop-${++count}`;
  const { status, body } = await admin('POST', '/instance/create', {
    instanceName: name,
    integration: 'WHATSAPP-BAILEYS',
    qrcode: true,
    ...fields,
  });
  assert.equal(status, 201, JSON.stringify(body));
  return { name, id: body.instance.instanceId, token: body.hash, body, phone: String(15550100500 + count) };
}

async function linked(fields) {
  const made = await create(fields);
  await rig.api.post(`/api/sandbox/sessions/${made.name}/link`, { phone: made.phone });
  return made;
}

const namesFor = async (call) => (await call('GET', '/instance/fetchInstances')).body.map(({ name }) => name).sort();
const stateOf = async ({ name }) => (await admin('GET', `/instance/connectionState/${name}`)).body;
const keysOf = async ({ id }) => (await rig.api.get('/api/auth/api-keys')).filter(({ allowedSessions }) => allowedSessions?.includes(id));

test('create gives a code to scan, and the state follows', async () => {
  const shop = await create();
  assertHas(shop.body, {
    instance: { instanceName: shop.name, status: 'connecting' },
    hash: /^.{20,}$/,
    qrcode: { base64: /^data:image\/png/, code: /,/ },
  });
  assert.deepEqual(await stateOf(shop), { instance: { instanceName: shop.name, state: 'connecting' } });
  await rig.api.post(`/api/sandbox/sessions/${shop.name}/link`, { phone: shop.phone });
  assert.equal((await stateOf(shop)).instance.state, 'open');
  for (const query of [`instanceName=${shop.name}`, `instanceId=${shop.id}`, `number=${shop.phone}`]) {
    assertHas((await admin('GET', `/instance/fetchInstances?${query}`)).body, [
      { id: shop.id, ownerJid: jid(shop), _count: { Message: 0 } },
    ]);
  }
  await admin('DELETE', `/instance/logout/${shop.name}`);
  assert.equal((await stateOf(shop)).instance.state, 'close');
});

test('connect with a number gives a pairing code that links', async () => {
  const shop = await create({ qrcode: false });
  await phoneOf(rig, shop).set();
  const { pairingCode } = (await admin('GET', `/instance/connect/${shop.name}?number=${shop.phone}`)).body;
  assert.match(pairingCode, /^\w{4}-?\w{4}$/);
  await rig.api.post(`/api/sandbox/sessions/${shop.name}/link`, { phone: shop.phone, pairingCode });
  assert.equal((await stateOf(shop)).instance.state, 'open');
});

test('a token serves its own instance, and nothing else', async () => {
  const shop = await linked();
  const call = as(shop.token);
  assert.equal((await call('POST', `/message/sendText/${shop.name}`, { ...hello, text: 'By token' })).status, 201);
  await ann.gets('By token');
  assert.deepEqual(await namesFor(call), [shop.name]);
  for (const request of [
    ['POST', '/message/sendText/main', hello],
    ['GET', '/instance/connectionState/main'],
    ['GET', '/instance/connectionState/nobody'],
    ['GET', '/webhook/find/main'],
    ['DELETE', '/instance/delete/main'],
    ['POST', '/instance/create', { instanceName: 'another' }],
  ]) {
    assertHas(await call(...request), { status: 401, body: { status: 401, error: 'Unauthorized', code: /^FORBIDDEN/ } });
  }
  const native = async (path) => (await rig.api.request('GET', path, undefined, { 'x-api-key': shop.token })).status;
  assert.deepEqual(
    [await native(`/api/sessions/${shop.name}`), await native('/api/sessions/main'), await native('/api/auth/api-keys')],
    [200, 403, 403],
  );
  assertHas(await keysOf(shop), [{ role: 'operator', allowedSessions: [shop.id] }]);
});

test('creating an instance takes keys:manage, and a refusal leaves nothing', async () => {
  const operator = await keyWith({ role: 'operator' });
  assert.equal((await operator('POST', '/instance/create', { instanceName: 'refused' })).status, 403);
  assert.equal((await admin('POST', '/instance/create', { instanceName: 'refused', webhook: { url: 'not a URL' } })).status, 400);
  assert.ok(!(await namesFor(admin)).includes('refused'));
});

test('the master key or another key as a token does not change what that key may do', async () => {
  const { 'x-api-key': viewer } = await rig.key({ role: 'viewer', allowedSessions: [rig.other.id] });
  for (const [index, token] of [API_KEY, viewer].entries())
    await admin('POST', '/instance/create', { instanceName: `borrowed-${index}`, token });
  assert.ok((await namesFor(admin)).includes('main'));
  assert.deepEqual(await namesFor(as(viewer)), ['other']);
  assert.ok(!JSON.stringify((await (await keyWith({ role: 'admin' }))('GET', '/instance/fetchInstances')).body).includes(API_KEY));
});

test('a token and a webhook’s headers are shown only to that token and to admins who manage keys', async () => {
  const headers = { 'X-Secret': 'of the receiver' };
  const shop = await create({ webhook: { url: (await startReceiver()).url, events: ['CALL'], headers } });
  for (const [call, isShown] of [
    [admin, true],
    [as(shop.token), true],
    [await keyWith({ role: 'admin' }), true],
    [await keyWith({ role: 'admin', permissions: ['sessions:read', 'webhooks:manage'] }), false],
    [await keyWith({ role: 'operator' }), false],
    [await keyWith({ role: 'operator', allowedSessions: [shop.id] }), false],
  ]) {
    const [listed, found] = [
      await call('GET', `/instance/fetchInstances?instanceName=${shop.name}`),
      await call('GET', `/webhook/find/${shop.name}`),
    ];
    assertHas([listed.body, found.body], [[{ token: isShown ? shop.token : null }], { headers: isShown ? headers : null }]);
    assert.equal(JSON.stringify([listed, found]).includes(shop.token), isShown);
  }
  for (const path of ['/api/auth/api-keys', '/api/sessions', '/api/audit', '/api/events', `/api/sessions/${shop.name}/webhooks`]) {
    assert.ok(!JSON.stringify(await rig.api.get(path)).includes(shop.token), path);
  }
});

test('a webhook carries the token only if whoever set it may see that', async () => {
  const [shop, operator] = [await linked(), await keyWith({ role: 'operator' })];
  const carried = async (set) => {
    const receiver = await startReceiver();
    assert.ok((await set(receiver.url)).status < 300);
    await ann.writes('Hello', { to: shop.phone });
    return (await receiver.gets('the message', () => true)).body.apikey;
  };
  const setBy = (call) => (url) =>
    call('POST', `/webhook/set/${shop.name}`, { webhook: { enabled: true, url, events: ['MESSAGES_UPSERT'] } });
  assert.equal(await carried(setBy(admin)), shop.token);
  assert.equal(await carried(setBy(operator)), null);
  assert.equal(await carried(setBy(as(shop.token))), shop.token);
  const [{ id }] = await rig.api.get(`/api/sessions/${shop.name}/webhooks`);
  const nativeOperator = await rig.key({ role: 'operator' });
  assert.equal(await carried((url) => rig.api.request('PUT', `/api/sessions/${shop.name}/webhooks/${id}`, { url }, nativeOperator)), null);
});

test('a token goes with its instance, by either API, and does not serve a new one of that name', async () => {
  for (const remove of [(name) => admin('DELETE', `/instance/delete/${name}`), (name) => rig.api.delete(`/api/sessions/${name}`)]) {
    const shop = await create();
    assert.deepEqual(await namesFor(as(shop.token)), [shop.name]);
    await remove(shop.name);
    await create({ instanceName: shop.name });
    assertHas(await as(shop.token)('GET', `/instance/connectionState/${shop.name}`), { status: 401, body: { code: 'UNAUTHORIZED' } });
    assert.deepEqual(await keysOf(shop), []);
  }
});

test('instances share a token until the last of them goes', async () => {
  const token = 'a-token-that-two-instances-share';
  const [first, second] = [await create({ token }), await create({ token })];
  assert.deepEqual(await namesFor(as(token)), [first.name, second.name].sort());
  await admin('DELETE', `/instance/delete/${first.name}`);
  assert.deepEqual(await namesFor(as(token)), [second.name]);
  await admin('DELETE', `/instance/delete/${second.name}`);
  assert.equal((await as(token)('GET', '/instance/fetchInstances')).status, 401);
});

test('each setting comes back as it was set', async () => {
  const { name } = await create({ qrcode: false });
  assertHas((await admin('GET', `/settings/find/${name}`)).body, SETTINGS);
  for (const field of Object.keys(SETTINGS)) {
    const settings = { ...SETTINGS, [field]: true, msgCall: `Só texto: ${field}` };
    assertHas(await admin('POST', `/settings/set/${name}`, settings), {
      status: 201,
      body: { settings: { instanceName: name, settings } },
    });
    assertHas((await admin('GET', `/settings/find/${name}`)).body, settings);
    assertHas((await admin('GET', `/instance/fetchInstances?instanceName=${name}`)).body, [{ Setting: settings }]);
  }
});

test('a setting that is not given is kept', async () => {
  const { name } = await create({ qrcode: false, rejectCall: true, msgCall: 'Please write' });
  await admin('POST', `/settings/set/${name}`, { readMessages: true });
  assertHas((await admin('GET', `/settings/find/${name}`)).body, {
    ...SETTINGS,
    rejectCall: true,
    msgCall: 'Please write',
    readMessages: true,
  });
});

test('settings take effect', async () => {
  const shop = await linked();
  const group = await groupOf(rig, shop, ann);
  await admin('POST', `/settings/set/${shop.name}`, { ...SETTINGS, groupsIgnore: true, readMessages: true, alwaysOnline: true });
  await until('online', async () => (await phoneOf(rig, shop).devices())[0].presence === 'available');
  await ann.writes('Ignored', { to: group.id });
  const { id } = await ann.says('Read at once', { to: shop.phone });
  await until('blue ticks', async () => (await phoneOf(rig, ann).ticks(id)) === 'read');
  assertHas((await admin('POST', `/chat/findMessages/${shop.name}`, {})).body.messages, { total: 1, records: [{ key: { id } }] });
});

test('a bad key is a 401 whose message is a string, whether or not the instance exists', async () => {
  for (const [call, name] of [
    [as('a wrong key'), 'main'],
    [clientOf(rig.url, {}), 'nobody'],
  ]) {
    assertHas(await call('POST', `/message/sendText/${name}`, hello), {
      status: 401,
      body: { status: 401, error: 'Unauthorized', response: { message: 'Unauthorized' }, code: 'UNAUTHORIZED' },
    });
  }
});

for (const [what, request, status, error, message, code] of [
  ['an unknown instance', ['POST', '/message/sendText/nobody', hello], 404, 'Not Found', [/nobody/], 'SESSION_NOT_FOUND'],
  ['an unknown route', ['POST', '/message/sendNothing/main', hello], 404, 'Not Found', [/sendNothing/], 'ROUTE_NOT_FOUND'],
  ['a name that is taken', ['POST', '/instance/create', { instanceName: 'main' }], 403, 'Forbidden', [/main/], 'SESSION_NAME_TAKEN'],
  ['a missing field', ['POST', '/message/sendText/main', { number: ann.phone }], 400, 'Bad Request', [[/text/]], 'VALIDATION_FAILED'],
  [
    'a setting that is no boolean',
    ['POST', '/settings/set/main', { ...SETTINGS, readStatus: 'perhaps' }],
    400,
    'Bad Request',
    [[/readStatus/]],
    'VALIDATION_FAILED',
  ],
  [
    'too long a delay',
    ['POST', '/message/sendText/main', { ...hello, delay: 120_001 }],
    400,
    'Bad Request',
    [[/delay/]],
    'VALIDATION_FAILED',
  ],
  [
    'another integration',
    ['POST', '/instance/create', { instanceName: 'meta', integration: 'WHATSAPP-BUSINESS' }],
    400,
    'Bad Request',
    [[/integration/]],
    'VALIDATION_FAILED',
  ],
  [
    'an unknown event',
    ['POST', '/webhook/set/main', { webhook: { enabled: true, url: rig.receiver.url, events: ['NOTHING'] } }],
    400,
    'Bad Request',
    [[/events/]],
    'VALIDATION_FAILED',
  ],
  [
    'a wrong field of a group’s route',
    ['POST', '/group/updateSetting/main?groupJid=120363000000000001', { action: 'nothing' }],
    400,
    'Bad Request',
    [{ property: 'action', message: /./ }],
    'VALIDATION_FAILED',
  ],
  [
    'a number that is not on WhatsApp',
    ['POST', '/message/sendText/main', { ...hello, number: NOT_ON_WHATSAPP }],
    400,
    'Bad Request',
    [{ jid: jid({ phone: NOT_ON_WHATSAPP }), exists: false, number: NOT_ON_WHATSAPP }],
    'RECIPIENT_NOT_ON_WHATSAPP',
  ],
]) {
  test(`${what} is a ${status} in Evolution’s shape`, async () => {
    assertHas(await admin(...request), { status, body: { status, error, response: { message }, code } });
  });
}

test('an instance that is closed refuses a send and a logout with 400', async () => {
  const shop = await linked();
  await phoneOf(rig, shop).fault('logged_out');
  await reaches(rig, shop.name, 'disconnected');
  const refusal = { status: 400, body: { status: 400, error: 'Bad Request', response: { message: [/./] } } };
  assertHas(await admin('POST', `/message/sendText/${shop.name}`, hello), refusal);
  assertHas(await admin('DELETE', `/instance/logout/${shop.name}`), refusal);
});

test('tokens, settings and the webhook outlast a restart', async () => {
  const [own, receiver] = [await startRig(), await startReceiver()];
  const fields = { instanceName: 'kept', readStatus: true, webhook: { url: receiver.url, events: ['CALL'], base64: true } };
  const { hash } = (await clientOf(own.url, { apikey: API_KEY })('POST', '/instance/create', fields)).body;
  await own.gateway.stop();
  await own.start();
  const call = clientOf(own.url, { apikey: hash });
  assertHas((await call('GET', '/instance/fetchInstances')).body, [{ name: 'kept', token: hash, Setting: { readStatus: true } }]);
  assertHas((await call('GET', '/webhook/find/kept')).body, { url: receiver.url, events: ['CALL'], webhookBase64: true });
});
