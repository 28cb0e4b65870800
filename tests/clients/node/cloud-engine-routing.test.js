// POST /api/send chooses between cloud and linked sessions. The tests build on each other's sessions.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { linkSession } from '../../support/processes.js';
import { PDF, assertError, assertHas, picture, startRig, template, until } from './cloud-engine-rig.js';
import { standIn } from './plugin-rig.js';

const rig = await startRig();
const ANN = '15550100002';
const JID = `${ANN}@c.us`;
await rig.sandbox.api.post('/api/sandbox/phones', { phone: ANN });
const send = (fields, headers) => rig.api.request('POST', '/api/send', fields, headers);
const cloud = [];
const native = [];

async function addCloud() {
  const { shop, number } = await rig.shop();
  number.person({ phone: ANN });
  cloud.push(shop);
}

const addNative = async () => native.push(await linkSession(rig.api, `linked-${native.length}`, `1555010001${native.length}`));

let count = 0;
/** Sends a text, and sees it arrive from that session. */
async function assertGoesBy(session, fields, headers) {
  const text = `Text ${++count}`;
  const { status, body } = await send({ text, ...fields }, headers);
  assertHas({ ...body, status }, { status: 201, sessionId: session.id, engine: session.number ? 'cloud' : 'sandbox' });
  const byMeta = cloud.filter(({ number }) => number.accepted.some((message) => message.body.text?.body === text));
  assert.deepEqual(
    byMeta.map(({ id }) => id),
    session.number ? [session.id] : [],
  );
  if (session.number) return body;
  const arrived = await until('the phone', async () =>
    (await rig.sandbox.api.get(`/api/sandbox/phones/${ANN}/messages`)).find((it) => it.text === text),
  );
  assertHas(arrived, { id: body.messageId, from: `${session.phone}@c.us` });
  return body;
}

test('a message never changes engine by itself', async () => {
  for (const to of [ANN, JID]) assertError(await send({ to, text: 'Hello' }), 409, 'NO_DEFAULT_SESSION');
  await addNative();
  for (const fields of [{ to: ANN }, { to: JID, engine: 'cloud' }])
    assertError(await send({ ...fields, text: 'Hello' }), 409, 'NO_DEFAULT_SESSION');
  await addCloud();
  const onlyCloud = await rig.key({ allowedSessions: [cloud[0].id] });
  for (const fields of [{ to: JID }, { to: ANN, engine: 'native' }])
    assertError(await send({ ...fields, text: 'Hello' }, onlyCloud), 409, 'NO_DEFAULT_SESSION');
  assert.deepEqual([cloud[0].number.attempts, await rig.sandbox.api.get(`/api/sandbox/phones/${ANN}/messages`)], [[], []]);
});

test('a number goes by the oldest cloud session, and a JID by the oldest native one', async () => {
  await addCloud();
  await addNative();
  const answer = await assertGoesBy(cloud[0], { to: '+1 555 010 0002' });
  assertHas(answer, { id: answer.messageId, chatId: JID, input: '+1 555 010 0002' });
  await assertGoesBy(cloud[0], { to: Number(ANN) });
  for (const to of [JID, `${ANN}@s.whatsapp.net`]) await assertGoesBy(native[0], { to });
  const group = await rig.api.post(`/api/sessions/${native[0].id}/groups`, { name: 'Regulars', participants: [ANN] });
  await assertGoesBy(native[0], { to: group.id });
  assertError(await send({ to: group.id, engine: 'cloud', text: 'Hello' }), 501, 'NOT_SUPPORTED');
});

test('an engine outranks the form of the recipient, and so does a session', async () => {
  await assertGoesBy(native[0], { to: ANN, engine: 'native' });
  await assertGoesBy(cloud[0], { to: JID, engine: 'cloud' });
  await assertGoesBy(native[1], { to: ANN, session: native[1].name });
  await assertGoesBy(cloud[1], { to: JID, session: cloud[1].id });
  assertError(await send({ to: ANN, session: 'nobody', text: 'Hello' }), 404, 'SESSION_NOT_FOUND');
});

test("a key's default is the oldest session that it may use, and its limits hold", async () => {
  const key = await rig.key({ allowedSessions: [cloud[1].id, native[1].id] });
  await assertGoesBy(cloud[1], { to: ANN }, key);
  await assertGoesBy(native[1], { to: JID }, key);
  const hello = { to: ANN, text: 'Hello' };
  assertError(await send({ ...hello, session: cloud[0].name }, key), 403, 'FORBIDDEN_SESSION');
  assertError(await send(hello, await rig.key({ allowedChats: ['15550100003'] })), 403, 'FORBIDDEN_CHAT');
  await assertGoesBy(cloud[0], { to: ANN }, await rig.key({ allowedChats: [ANN] }));
  assertError(await send(hello, await rig.key({ role: 'viewer' })), 403, 'FORBIDDEN');
  assertError(await send(hello, { 'x-api-key': 'wrong' }), 401, 'UNAUTHORIZED');
});

test('it takes files, templates and quotes', async () => {
  const { number } = cloud[0];
  const goes = async (sending) => {
    const { status, body } = await sending;
    assert.equal(status, 201, JSON.stringify(body));
    return number.accepted.at(-1).body;
  };
  const assertFile = (message, type, bytes) =>
    assert.deepEqual([message.type, message[type]?.caption, number.files.get(message[type]?.id)?.bytes], [type, 'Yours', bytes]);
  const png = picture();
  const site = await standIn(() => [200, PDF, { 'content-type': 'application/pdf' }]);
  assertFile(await goes(send({ to: ANN, text: 'Yours', base64: png.toString('base64') })), 'image', png);
  assertFile(await goes(send({ to: ANN, text: 'Yours', url: `${site.url}/invoice.pdf` })), 'document', PDF);
  assertFile(await goes(rig.form('/api/send', { to: ANN, text: 'Yours' }, PDF, 'invoice.pdf')), 'document', PDF);

  number.account.templates = [template('shipped', 'Order {{1}}')];
  const components = [{ type: 'body', parameters: [{ type: 'text', text: '1042' }] }];
  for (const filling of [{ vars: { 1: '1042' } }, { components }]) {
    const sent = await goes(send({ to: '15550100004', template: { name: 'shipped', language: 'en_US', ...filling } }));
    assertHas(sent.template, { name: 'shipped', components });
  }

  const { messageId } = await assertGoesBy(cloud[0], { to: ANN });
  const { wamid } = number.accepted.at(-1);
  assert.deepEqual((await goes(send({ to: ANN, text: 'As said', quotedMessageId: messageId }))).context, { message_id: wamid });
});

test('a request that lacks something, or is unclear, is a 400', async () => {
  const both = { to: ANN, base64: PDF.toString('base64'), template: { name: 'shipped', language: 'en_US' } };
  for (const fields of [{ text: 'Hello' }, { to: ANN }, { to: 'Ann', text: 'Hello' }, { to: ANN, text: 'Hello', engine: 'pigeon' }, both]) {
    assertError(await send(fields), 400, 'VALIDATION_FAILED');
  }
});

test('an idempotency key sends once', async () => {
  const before = cloud[0].number.attempts.length;
  const once = () => send({ to: ANN, text: 'Once' }, { 'idempotency-key': 'order-1042' });
  assert.deepEqual((await once()).body, (await once()).body);
  assert.equal(cloud[0].number.attempts.length, before + 1);
});

test('neither a refusal nor a stopped default sends it another way', async () => {
  cloud[0].number.script.messages = [131047];
  assertError(await send({ to: ANN, text: 'Nowhere' }), 403, 'SERVICE_WINDOW_CLOSED');
  await cloud[0].ok('POST', 'stop');
  assertError(await send({ to: ANN, text: 'Nowhere' }), 400, 'SESSION_NOT_STARTED');
  for (const { id } of [cloud[1], ...native])
    assert.doesNotMatch(JSON.stringify(await rig.api.get(`/api/sessions/${id}/messages`)), /Nowhere/);
});

test('the settings name other defaults', async () => {
  await rig.restart('stop', { DEFAULT_CLOUD_SESSION: cloud[1].name, DEFAULT_NATIVE_SESSION: native[1].id });
  await cloud[1].becomes('ready');
  await until('the linked session', async () => (await rig.api.get(`/api/sessions/${native[1].id}`)).status === 'ready');
  await assertGoesBy(cloud[1], { to: ANN });
  await assertGoesBy(native[1], { to: JID });
});

test('a setting that names a session of the other engine is not followed', async () => {
  await rig.restart('stop', { DEFAULT_CLOUD_SESSION: native[0].name, DEFAULT_NATIVE_SESSION: cloud[1].name });
  for (const to of [ANN, JID]) assertError(await send({ to, text: 'Hello' }), 409, 'NO_DEFAULT_SESSION');
});
