// What UnoAPI adds to the Cloud API, asked for as its documentation does.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { API_KEY } from '../../support/api.js';
import { until } from '../../support/until.js';
import {
  NOT_ON_WHATSAPP,
  assertHas,
  bytesOf,
  clientOf,
  groupOf,
  jid,
  phoneOf,
  reaches,
  received,
  startFiles,
  startReceiver,
} from './dialect-rig.js';
import { startRig } from './plugin-rig.js';

const rig = await startRig();
const files = await startFiles();
const PN = rig.main.phone;
const as = (authorization) => clientOf(rig.url, { authorization });
const call = as(API_KEY);
const [ann, bob] = [await rig.person(), await rig.person()];
await phoneOf(rig, ann).set({ name: 'Ann' });
const [annsLid, bobsLid] = [await phoneOf(rig, ann).lid(), await phoneOf(rig, bob).lid()];
const group = await groupOf(rig, rig.main, ann, [bob]);

async function ok(method, path, body) {
  const answer = await call(method, path, body);
  assert.ok(answer.status < 300, `${path}: ${JSON.stringify(answer.body)}`);
  return answer.body;
}

const text = (body) => ({ type: 'text', text: { body } });
const send = async (to, message, from = PN) =>
  (await ok('POST', `/v15.0/${from}/messages`, { messaging_product: 'whatsapp', to, ...message })).messages[0].id;
const sends = async (to, message) => received(ann, await send(to, message));
const changeOf = (body) => body.entry[0].changes[0];

/** What each delivery says: a text, or a status. */
function said({ requests }) {
  return requests
    .map(({ body }) => changeOf(body).value)
    .map((it) => it.statuses?.[0].status ?? (it.messages ?? it.message_echoes)[0].text.body);
}

let lastNumber = 15550100500;

async function registered(config) {
  const phone = String(++lastNumber);
  await ok('POST', `/v15.0/${phone}/register`, config);
  return { ...(await rig.api.post(`/api/sandbox/sessions/${phone}/link`, { phone })), phone };
}

test('the key may be bare, a Bearer token or in the query, under any version', async () => {
  for (const [path, headers] of [
    [`/v13.0/${PN}`, { authorization: API_KEY }],
    [`/v26.0/${PN}`, { authorization: `Bearer ${API_KEY}` }],
    [`/v15.0/main?access_token=${API_KEY}`, {}],
  ]) {
    assertHas(await call('GET', path, undefined, headers), { status: 200, body: { id: PN, display_phone_number: new RegExp(PN) } });
  }
});

test('a JID reaches a group or a LID', async () => {
  assertHas(await sends(group.id, text('To the group')), { chatId: group.id, text: 'To the group' });
  assertHas(await sends(annsLid, text('To the LID')), { text: 'To the LID' });
});

test('in a group a number is a mention, and @all or @todos leaves the text and mentions everyone', async () => {
  const isBob = new RegExp(`^(${bob.phone}@|${bobsLid})`);
  assertHas(await sends(group.id, text(`Oi @${bob.phone}`)), { text: /^Oi @\d+$/, mentions: [isBob] });
  for (const word of ['@all', '@todos']) {
    const got = await sends(group.id, text(`Aviso ${word}`));
    const { nonJidMentions, mentionedJid } = got.message.extendedTextMessage.contextInfo;
    assert.equal(got.text, 'Aviso');
    assert.ok(nonJidMentions === 1 || mentionedJid.length >= 2);
  }
  assertHas(await sends(group.id, text('Write to us@all.example, @allan')), {
    text: 'Write to us@all.example, @allan',
    mentions: undefined,
  });
  assertHas(await sends(ann.phone, text('Aviso @todos')), { text: 'Aviso @todos', mentions: undefined });
});

test('a status goes to statusJidList, or else to the address book', async () => {
  const post = (message) => sends('status@broadcast', { context: { message_id: 'unknown' }, statusJidList: [ann.phone], ...message });
  assertHas(await post({ ...text('Open'), backgroundColor: '#25D366', font: 1 }), {
    chatId: 'status@broadcast',
    message: { extendedTextMessage: { text: 'Open', backgroundArgb: 0xff25d366, font: 1 } },
  });
  assertHas(await post({ type: 'image', image: { link: files.url('photo.jpg'), caption: 'New' } }), {
    text: 'New',
    file: files.bytes['photo.jpg'],
  });
  assertHas(await post({ type: 'video', video: { link: files.url('clip.mp4') } }), { file: files.bytes['clip.mp4'] });

  await phoneOf(rig, rig.main).act({ action: 'save_contact', contact: bob.phone, name: 'Bob Brown' });
  await until('the saved name', async () => JSON.stringify(await rig.api.get('/api/sessions/main/contacts')).includes('Bob Brown'));
  for (const statusJidList of [undefined, null, []])
    await received(bob, await send('status@broadcast', { ...text('For friends'), statusJidList }));
  const posts = (await bob.inbox()).filter(({ chatId }) => chatId === 'status@broadcast');
  assert.deepEqual(
    posts.map((it) => it.text),
    ['For friends', 'For friends', 'For friends'],
  );
});

test('buttons may open a link, call or copy', async () => {
  const buttons = [
    { type: 'cta_url', url: { title: 'Open', link: 'https://example.com/' } },
    { type: 'cta_call', call: { title: 'Call', phone_number: '+15550100009' } },
    { type: 'cta_copy', copy_code: { title: 'Copy', code: 'TEA10' } },
  ];
  assertHas(
    await sends(ann.phone, { type: 'interactive', interactive: { type: 'button', body: { text: 'Choose' }, action: { buttons } } }),
    {
      text: 'Choose',
      buttons: [
        { name: 'cta_url', display_text: 'Open', url: 'https://example.com/' },
        { name: 'cta_call', display_text: 'Call', phone_number: /15550100009/ },
        { name: 'cta_copy', display_text: 'Copy', copy_code: 'TEA10' },
      ],
    },
  );
});

test('contacts says which numbers are valid, with or without a version', async () => {
  for (const path of [`/${PN}/contacts`, `/v15.0/${PN}/contacts`]) {
    assertHas(await ok('POST', path, { blocking: 'no_wait', force_check: true, contacts: [`+${ann.phone}`, NOT_ON_WHATSAPP] }), {
      contacts: [
        { input: `+${ann.phone}`, wa_id: ann.phone, status: 'valid' },
        { input: NOT_ON_WHATSAPP, status: 'invalid' },
      ],
    });
  }
});

test('groups and their members are listed', async () => {
  await ann.says('Hello');
  assertHas(await ok('GET', `/v15.0/${PN}/groups`), { phone: PN, groups: [{ jid: group.id, subject: 'Regulars' }] });
  const { participants, ...rest } = await ok('GET', `/v15.0/${PN}/groups/${group.id}/participants`);
  assertHas(rest, { phone: PN, group: { jid: group.id, subject: 'Regulars' } });
  assert.deepEqual(participants.map((it) => it.jid).sort(), [PN, ann.phone, bob.phone]);
  assert.equal(participants.find((it) => it.jid === ann.phone).name, 'Ann');
});

test('jidmap lists, filters and looks up the pairs of number and LID', async () => {
  await Promise.all([ann.says('Hello'), bob.says('Hello')]);
  const pair = { pn: jid(ann), lid: annsLid };
  const mappings = async (query) => (await ok('GET', `/v15.0/${PN}/jidmap?${query}`)).mappings;
  assert.deepEqual(await mappings(`q=${ann.phone}`), { pn_for_lid: [pair], lid_for_pn: [pair] });
  assert.deepEqual(await mappings(`q=${annsLid.split('@')[0]}&side=pn_for_lid`), { pn_for_lid: [pair], lid_for_pn: [] });
  const all = (await mappings('side=lid_for_pn')).lid_for_pn;
  assert.ok(all.length >= 2);
  assert.deepEqual((await mappings('limit=1&offset=1')).lid_for_pn, [all[1]]);
  for (const contact of [ann.phone, jid(ann), annsLid]) assertHas(await ok('GET', `/v15.0/${PN}/jidmap/${contact}`), pair);
});

test('preflight says whether a status would reach its list', async () => {
  const preflight = (statusJidList, phone = PN) => ok('POST', `/v15.0/${phone}/preflight/status`, { statusJidList });
  assertHas(await preflight([ann.phone, jid(bob)]), { session: { online: true }, counts: { normalized: 2, valid: 2 }, ready: true });
  assertHas(await preflight([ann.phone, NOT_ON_WHATSAPP]), { counts: { normalized: 2, valid: 1 }, ready: false });
  const stopped = await rig.session('stopped');
  await rig.api.post('/api/sessions/stopped/stop');
  assertHas(await preflight([ann.phone], stopped.phone), { session: { online: false }, ready: false });
});

test('templates adds one, and replaces it by its id or its name', async () => {
  const template = (id, name, words) => ({
    id,
    name,
    status: 'APPROVED',
    category: 'UTILITY',
    components: [{ type: 'BODY', text: words }],
  });
  const filled = async (name) => {
    const components = [{ type: 'body', parameters: [{ type: 'text', text: 'Ann' }] }];
    return (await sends(ann.phone, { type: 'template', template: { name, language: { code: 'pt_BR' }, components } })).text;
  };
  for (const [id, name, greeting] of [
    [1, 'hello', 'Hello'],
    [undefined, 'hello', 'Hi'],
    [1, 'welcome', 'Welcome'],
  ]) {
    await ok('POST', `/v15.0/${PN}/templates`, template(id, name, `${greeting} {{who}}`));
    assert.equal(await filled(name), `${greeting} Ann`);
    assertHas((await ok('GET', `/v15.0/${PN}/message_templates`)).data, [{ name, status: 'APPROVED' }]);
  }
});

test('a message’s file is described under the number and the message’s id', async () => {
  const { id } = await ann.says('A photo', { media: { type: 'image', base64: files.base64('photo.jpg'), mimetype: 'image/jpeg' } });
  const about = await ok('GET', `/v15.0/${PN}/${id}`);
  assertHas(about, { mime_type: 'image/jpeg', url: new RegExp(`^${rig.url}/`) });
  assert.deepEqual(await bytesOf(await fetch(about.url)), files.bytes['photo.jpg']);
  assertHas(await call('GET', `/v15.0/${rig.other.phone}/${id}`), { status: 400, body: { error: { code: 100 } } });
});

test('sessions are listed within the key’s scope, and ping needs no key', async () => {
  const scoped = as((await rig.key({ allowedSessions: [rig.main.id] }))['x-api-key']);
  assertHas((await scoped('GET', '/sessions')).body, { data: [{ display_phone_number: PN, status: 'online' }] });
  assertHas(await ok('GET', `/sessions/${PN}`), { display_phone_number: PN, status: 'online' });
  assert.equal((await scoped('GET', `/sessions/${rig.other.phone}`)).status, 403);
  assert.equal((await call('GET', '/sessions', undefined, {})).status, 401);
  assertHas(await call('GET', '/ping', undefined, {}), { status: 200, body: 'pong!' });
});

test('register makes a session, request_code links it, and deregister logs it out', async () => {
  const shop = { phone: String(++lastNumber) };
  const [path, authToken] = [`/v15.0/${shop.phone}`, 'the-token-of-the-registered-number'];
  await phoneOf(rig, shop).set();
  await ok('POST', `${path}/register`, { authToken });
  await reaches(rig, shop.phone, 'qr_ready');
  const { code } = await ok('POST', `${path}/request_code`);
  await rig.api.post(`/api/sandbox/sessions/${shop.phone}/link`, { phone: shop.phone, pairingCode: code });

  const message = { to: ann.phone, ...text('By token') };
  assert.equal((await as(authToken)('POST', `${path}/messages`, message)).status, 200);
  await ann.gets('By token');
  assertHas(await as(authToken)('POST', `/v15.0/${PN}/messages`, message), { status: 403, body: { error: { code: 10 } } });

  await ok('POST', `${path}/deregister`);
  await until('the device to go', async () => (await phoneOf(rig, shop).devices()).length === 0);
  assert.match(JSON.stringify(await rig.api.get(`/api/sessions/${shop.phone}/messages`)), /By token/);
  assertHas(await call('POST', `${path}/messages`, message), { status: 400, body: { error: { code: 133010 } } });
});

test('register applies its settings, and again changes only those that it names', async () => {
  const ignoring = { ignoreGroupMessages: true, ignoreBroadcastStatuses: true, ignoreNewsletterMessages: true, ignoreOwnMessages: true };
  const shop = await registered({ rejectCalls: 'Please write', readOnReceipt: true, ...ignoring, autoRestartMs: 1 });
  const config = {
    autoRejectCalls: true,
    readOnReceipt: true,
    ignoreGroups: true,
    ignoreStatus: true,
    ignoreChannels: true,
    ignoreOwnMessages: true,
  };
  assertHas(await rig.api.get(`/api/sessions/${shop.id}/config`), config);
  await ann.act({ action: 'call', to: shop.phone });
  await ann.gets('Please write');
  await ok('POST', `/v15.0/${shop.phone}/register`, { ignoreOwnMessages: false, rejectCalls: '' });
  assertHas(await rig.api.get(`/api/sessions/${shop.id}/config`), { ...config, ignoreOwnMessages: false, autoRejectCalls: false });
});

test('register needs the rights for a token and for a proxy', async () => {
  const [operator, proxy] = [as((await rig.key({ role: 'operator' }))['x-api-key']), await startReceiver()];
  for (const config of [{ authToken: 'a-token-that-an-operator-chose' }, { proxyUrl: `http://${proxy.host}` }]) {
    assertHas(await operator('POST', `/v15.0/${PN}/register`, config), { status: 403, body: { error: { code: 10 } } });
  }
  assert.equal((await as('a-token-that-an-operator-chose')('GET', `/v15.0/${PN}`)).status, 401);
  const phone = String(++lastNumber);
  await ok('POST', `/v15.0/${phone}/register`, { proxyUrl: `http://${proxy.host}` });
  assert.match(JSON.stringify(await rig.api.get(`/api/sessions/${phone}/proxy`)), new RegExp(proxy.host));
});

test('register’s webhooks get Meta’s bodies at their URL, with their header, and are replaced by the next', async () => {
  const [relative, absolute] = [await startReceiver(), await startReceiver()];
  const webhooks = [
    { url: relative.url, header: 'api_access_token', token: 'of the receiver' },
    { urlAbsolute: absolute.url, token: 'of the other' },
  ];
  const shop = await registered({ webhooks });
  await ann.writes('Hello', { to: shop.phone });
  const body = {
    entry: [{ id: shop.phone, changes: [{ field: 'messages', value: { messages: [{ from: ann.phone, text: { body: 'Hello' } }] } }] }],
  };
  assertHas(await relative.gets('the message', () => true), {
    url: `/hook/${shop.phone}`,
    headers: { api_access_token: 'of the receiver' },
    body,
  });
  assertHas(await absolute.gets('the message', () => true), { url: '/hook', headers: { authorization: 'of the other' }, body });

  await phoneOf(rig, shop).send({ to: ann.phone, text: 'By hand' });
  const echo = await absolute.gets('the echo', (it) => changeOf(it).field === 'smb_message_echoes');
  assertHas(changeOf(echo.body).value.message_echoes, [{ from: shop.phone, to: ann.phone, text: { body: 'By hand' } }]);
  await ok('POST', `/v15.0/${shop.phone}/register`, { webhooks: webhooks.slice(1) });
  assertHas(await rig.api.get(`/api/sessions/${shop.id}/webhooks`), [{ url: absolute.url }]);
});

test('each of a webhook’s switches leaves out its kind', async () => {
  const leftOut = {
    sendGroupMessages: 'in the group',
    sendIncomingMessages: 'incoming',
    sendOutgoingMessages: 'by hand',
    sendUpdateMessages: 'read',
  };
  const receivers = {};
  for (const name of Object.keys(leftOut)) receivers[name] = await startReceiver();
  const shop = await registered({ webhooks: Object.entries(receivers).map(([name, { url }]) => ({ urlAbsolute: url, [name]: false })) });
  await ann.says('in the group', { to: (await groupOf(rig, shop, ann)).id });
  await ann.says('incoming', { to: shop.phone });
  await phoneOf(rig, shop).send({ to: ann.phone, text: 'by hand' });
  await send(ann.phone, text('by the API'), shop.phone);
  for (const [name, unwanted] of Object.entries(leftOut)) {
    const wanted = ['incoming', 'by hand', 'read'].filter((it) => it !== unwanted);
    await until(`${wanted} without ${name}`, () => wanted.every((it) => said(receivers[name]).includes(it)));
  }
  await until('the group’s message', () => said(receivers.sendUpdateMessages).includes('in the group'));
  await until('no backlog', async () => (await rig.api.get('/api/webhooks/backlog')).every(({ waiting }) => waiting === 0));
  for (const [name, unwanted] of Object.entries(leftOut)) assert.ok(!said(receivers[name]).includes(unwanted), name);
});
