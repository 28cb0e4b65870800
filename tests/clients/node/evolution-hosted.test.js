// The hosted variant of Evolution's API, under /api/v1.

import assert from 'node:assert/strict';
import { createHmac } from 'node:crypto';
import { test } from 'node:test';

import { API_KEY } from '../../support/api.js';
import { linkSession, startGateway } from '../../support/processes.js';
import {
  NOT_ON_WHATSAPP,
  assertHas,
  assertRecent,
  clientOf,
  jid,
  phoneOf,
  reaches,
  received,
  startFiles,
  startReceiver,
} from './dialect-rig.js';
import { WEBHOOK_SECRET, startRig } from './plugin-rig.js';

const rig = await startRig();
const files = await startFiles();
const ann = await rig.person();
const as = (key, url = rig.url) => clientOf(`${url}/api/v1`, key ? { authorization: `Bearer ${key}` } : {});
const keyWith = async (rights) => as((await rig.key(rights))['x-api-key']);
const call = as(API_KEY);
const hello = { number: ann.phone, text: 'Hello' };
const SEND = '/instance/main/message/sendText';

for (const [route, fields, expected] of [
  ['sendText', { text: 'Olá 👋', delay: 0 }, { text: 'Olá 👋' }],
  [
    'sendMedia',
    { mediatype: 'image', media: files.url('photo.jpg'), caption: 'New', fileName: 'photo.jpg' },
    { text: 'New', file: files.bytes['photo.jpg'] },
  ],
  ['sendWhatsAppAudio', { audio: files.url('note.ogg') }, { type: 'voice' }],
  ['sendSticker', { sticker: files.url('photo.png') }, { type: 'sticker' }],
  ['sendPtv', { video: files.url('clip.mp4') }, { message: { ptvMessage: { mimetype: 'video/mp4' } } }],
  [
    'sendLocation',
    { latitude: 38.71, longitude: -9.14, name: 'The shop', address: 'Rua Augusta 1' },
    { message: { locationMessage: { degreesLatitude: 38.71, degreesLongitude: -9.14, name: 'The shop', address: 'Rua Augusta 1' } } },
  ],
  [
    'sendContact',
    { contact: [{ fullName: 'Bob', phoneNumber: '+1 555 010 0007', organization: 'Acme' }] },
    { text: 'Bob', message: { contactMessage: { vcard: /waid=15550100007/ } } },
  ],
]) {
  test(`${route} reaches the phone`, async () => {
    const answer = await call('POST', `/instance/main/message/${route}`, { number: ann.phone, ...fields });
    assertHas(answer, { status: 201, body: { key: { remoteJid: jid(ann), fromMe: true }, status: 'PENDING' } });
    assertRecent(answer.body.messageTimestamp);
    assertHas(await received(ann, answer.body.key.id), expected);
  });
}

test('instances are created and listed, within the key’s scope', async () => {
  assert.equal((await call('POST', '/me/instances', { name: 'acme-prod' })).status, 201);
  await reaches(rig, 'acme-prod', 'qr_ready');
  const row = async () => (await call('GET', '/me/instances')).body.instances.find((it) => it.evolution_instance_name === 'acme-prod');
  assertHas(await row(), { display_name: /./, status: /^(?!paired)./, created_at: /Z$/, paired_at: null });
  await rig.api.post('/api/sandbox/sessions/acme-prod/link', { phone: '15550100050' });
  assertHas(await row(), { status: 'paired', paired_at: /Z$/ });
  const scoped = await keyWith({ allowedSessions: [rig.other.id] });
  assertHas((await scoped('GET', '/me/instances')).body, { instances: [{ evolution_instance_name: 'other' }] });
  assertHas(await scoped('POST', '/me/instances', { name: 'more' }), { status: 403, body: { error: 'forbidden' } });
});

test('health needs no key, but only a key is told the version', async () => {
  const answer = await as()('GET', '/health');
  assertHas(answer, { status: 200, body: { status: 'ok', version: '', sage_api: true } });
  assertRecent(Date.parse(answer.body.ts) / 1000);
  assert.match((await call('GET', '/health')).body.version, /^\d+\.\d+/);
});

test('errors are a word and a detail', async () => {
  const restricted = await rig.session('restricted');
  await phoneOf(rig, restricted).fault('refuse_sends', { seconds: 600 });
  for (const [status, error, ask] of [
    [400, 'invalid_body', () => call('POST', SEND, { number: ann.phone })],
    [400, 'invalid_body', () => call('POST', SEND, '{"number":')],
    [400, 'invalid_body', () => call('POST', SEND, { ...hello, number: NOT_ON_WHATSAPP })],
    [401, 'unauthorized', () => as()('POST', SEND, hello)],
    [401, 'unauthorized', () => as('a wrong key')('GET', '/me/instances')],
    [401, 'unauthorized', async () => (await keyWith({ allowedIps: ['203.0.113.7'] }))('POST', SEND, hello)],
    [403, 'forbidden', async () => (await keyWith({ allowedSessions: [rig.other.id] }))('POST', SEND, hello)],
    [403, 'forbidden', async () => (await keyWith({ role: 'viewer' }))('POST', SEND, hello)],
    [404, 'not_found', () => call('POST', '/instance/nobody/message/sendText', hello)],
    [404, 'not_found', () => call('POST', '/instance/main/message/sendNothing', hello)],
    [502, 'sage_api_failed', () => call('POST', '/instance/restricted/message/sendText', hello)],
  ]) {
    const answer = await ask();
    assert.deepEqual([answer.status, answer.body.error], [status, error], `${ask} gave ${JSON.stringify(answer.body)}`);
    assert.ok(answer.body.detail);
  }
});

test('a file at a private address is invalid_url, and is not fetched', async (t) => {
  const strict = await startGateway(rig.sandbox, { env: { SSRF_ALLOWED_HOSTS: '' } });
  t.after(strict.kill);
  await linkSession(strict.api, 'main', '15550100060');
  const body = { number: ann.phone, mediatype: 'image', media: files.url('private.jpg') };
  assertHas(await as(API_KEY, strict.url)('POST', '/instance/main/message/sendMedia', body), {
    status: 400,
    body: { error: 'invalid_url' },
  });
  assert.ok(!files.requests.some(({ url }) => url === '/private.jpg'));
});

test('each answer tells what is left of the rate limit, until it is a 429', async () => {
  const limited = await keyWith({ rateLimit: 2 });
  const left = (remaining, wait) => ({ 'x-ratelimit-limit': '2', 'x-ratelimit-remaining': remaining, 'retry-after': wait });
  assertHas(await limited('POST', SEND, hello), { status: 201, headers: left('1') });
  assertHas(await limited('POST', SEND, {}), { status: 400, headers: left('0') });
  assertHas(await limited('POST', SEND, hello), { status: 429, headers: left('0', /^[1-9]\d?$/), body: { error: 'rate_limited' } });
});

test('a webhook of format sage names its events in capitals, and signs the time with the body', async () => {
  const [signed, unsigned] = [await startReceiver(), await startReceiver()];
  await rig.api.post('/api/sessions/main/webhooks', { url: signed.url, format: 'sage', events: ['*'], secret: WEBHOOK_SECRET });
  await rig.api.post('/api/sessions/main/webhooks', { url: unsigned.url, format: 'sage', events: ['message.received'] });
  const id = await ann.writes('Olá 👋');
  const { body, headers, raw } = await signed.gets('the message', ({ data }) => data.key?.id === id);
  assert.deepEqual(Object.keys(body).sort(), ['data', 'event', 'instance']);
  assertHas(body, {
    event: 'MESSAGES_UPSERT',
    instance: 'main',
    data: { key: { remoteJid: jid(ann), fromMe: false }, messageType: 'conversation', message: { conversation: 'Olá 👋' } },
  });
  const signature = createHmac('sha256', WEBHOOK_SECRET).update(`${headers['x-sage-timestamp']}.${raw}`).digest('hex');
  assertHas(headers, { 'x-sage-signature': `sha256=${signature}`, 'x-sage-instance': 'main' });
  assertRecent(headers['x-sage-timestamp']);
  assertHas((await unsigned.gets('the message', () => true)).headers, { 'x-sage-signature': undefined, 'x-sage-instance': 'main' });

  const { key } = (await call('POST', SEND, hello)).body;
  await signed.gets('the send', ({ event, data }) => event === 'SEND_MESSAGE' && data.key.id === key.id);
  await signed.gets('its ticks', ({ event, data }) => event === 'MESSAGES_UPDATE' && data.keyId === key.id);
});
