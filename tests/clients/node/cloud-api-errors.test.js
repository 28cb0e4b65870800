// Each error of docs/cloud-api.md, in Meta's body.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { API_KEY } from '../../support/api.js';
import { until } from '../../support/until.js';
import { NOT_ON_WHATSAPP, assertHas, clientOf, encoded, phoneOf, startFiles } from './dialect-rig.js';
import { startRig } from './plugin-rig.js';

const rig = await startRig();
const files = await startFiles();
const ann = await rig.person();
const PN = rig.main.phone;
const as = (key) => clientOf(`${rig.url}/v24.0`, key ? { authorization: `Bearer ${key}` } : {});
const keyWith = async (rights) => as((await rig.key(rights))['x-api-key']);
const call = as(API_KEY);
const hello = { messaging_product: 'whatsapp', to: ann.phone, type: 'text', text: { body: 'Hello' } };
const send = (more, { from = PN, by = call } = {}) => by('POST', `/${from}/messages`, { ...hello, ...more });
const sendAs = (type, content) => send({ type, text: undefined, [type]: content });

async function sendAfter(name, change) {
  const session = await rig.session(name);
  await change(session);
  return send({}, { from: session.phone });
}

/** Asks for a file that left WhatsApp's server before the session could fetch it, while its phone is offline. */
async function fetchFromSilentPhone() {
  const session = await rig.session('late');
  await rig.api.post('/api/sessions/late/stop');
  await phoneOf(rig, session).fault('phone_offline');
  const id = await ann.writes('A photo', { to: session.phone, media: { type: 'image', base64: files.base64('photo.jpg') } });
  await phoneOf(rig, session).fault('expire_media');
  await rig.api.post('/api/sessions/late/start');
  await until('the message', async () => JSON.stringify(await rig.api.get('/api/sessions/late/messages')).includes(id));
  return call('GET', `/${session.phone}/${id}`);
}

/** Asks for a file that is not on WhatsApp's server, even after its phone has answered. */
async function fetchLost() {
  const hash = Buffer.alloc(32, 1);
  const imageMessage = { directPath: '/v/lost', mimetype: 'image/jpeg', mediaKey: hash, fileSha256: hash, fileEncSha256: hash, fileLength: 9 };
  const { id } = await ann.says(undefined, { proto: encoded({ imageMessage }) });
  return call('GET', `/${PN}/${id}`);
}

for (const [what, status, code, ask, more] of [
  ['no key', 401, 190, () => send({}, { by: as() })],
  ['a wrong key', 401, 190, () => send({}, { by: as('a wrong key') })],
  ['a key in the body', 401, 190, () => send({ auth_token: API_KEY }, { by: as() })],
  ['a viewer’s send', 403, 10, async () => send({}, { by: await keyWith({ role: 'viewer' }) })],
  ['another session’s key', 403, 10, async () => send({}, { by: await keyWith({ allowedSessions: [rig.other.id] }) })],
  ['another chat’s key', 403, 10, async () => send({}, { by: await keyWith({ allowedChats: [rig.other.phone] }) })],
  ['a body that is not JSON', 400, 100, () => call('POST', `/${PN}/messages`, '{"to":')],
  ['no recipient', 400, 100, () => send({ to: undefined }), { error_data: { details: /\bto\b/ } }],
  ['no text', 400, 100, () => send({ text: {} }), { error_data: { details: /body/ } }],
  ['an unknown type', 400, 100, () => sendAs('hologram', {}), { error_data: { details: /type/ } }],
  ['an image with no link or id', 400, 100, () => sendAs('image', {})],
  ['an upload with no file', 400, 100, () => call('POST', `/${PN}/media`, new FormData())],
  ['an unknown number', 400, 100, () => send({}, { from: NOT_ON_WHATSAPP }), { error_subcode: 33 }],
  ['an unknown media id', 400, 100, () => call('GET', '/1234567890123456'), { error_subcode: 33 }],
  ['an unknown route', 400, 2500, () => call('POST', `/${PN}/flows`, {})],
  ['reading an unknown message', 400, 131009, () => call('POST', `/${PN}/messages`, { status: 'read', message_id: 'UNKNOWN' })],
  ['reacting to an unknown message', 400, 131009, () => sendAs('reaction', { message_id: 'UNKNOWN', emoji: '👍' })],
  ['an unknown group', 400, 131009, () => call('GET', `/${PN}/groups/120363000000000001@g.us/participants`)],
  ['a recipient who is not on WhatsApp', 400, 131026, () => send({ to: NOT_ON_WHATSAPP })],
  ['a restricted account', 400, 131048, () => sendAfter('restricted', (it) => phoneOf(rig, it).fault('refuse_sends', { seconds: 600 }))],
  ['a linked number’s business profile', 501, 131051, () => call('GET', `/${PN}/whatsapp_business_profile`)],
  ['a file that WhatsApp no longer has', 400, 131052, fetchLost],
  ['a file that only a silent phone has', 503, 131016, fetchFromSilentPhone],
  ['a link that is dead', 400, 131053, () => sendAs('image', { link: files.url('missing.jpg') })],
  ['a document as an image', 400, 131053, () => sendAs('image', { link: files.url('terms.pdf') })],
  [
    'a template with too few parameters',
    400,
    132000,
    async () => {
      await call('POST', `/${PN}/message_templates`, {
        name: 'hello',
        language: 'en',
        category: 'UTILITY',
        components: [{ type: 'BODY', text: 'Hi {{1}}' }],
      });
      return sendAs('template', { name: 'hello', language: { code: 'en' } });
    },
  ],
  ['an unknown template', 404, 132001, () => sendAs('template', { name: 'missing', language: { code: 'en' } })],
  ['a stopped session', 400, 133010, () => sendAfter('stopped', ({ id }) => rig.api.post(`/api/sessions/${id}/stop`))],
  [
    'a session that is connecting',
    503,
    131016,
    () =>
      sendAfter('connecting', async (session) => {
        await rig.api.ok('PATCH', `/api/sessions/${session.id}/config`, { reconnectBaseDelay: 30_000 });
        await phoneOf(rig, session).fault('drop');
        await until('the outage', async () => (await rig.api.get(`/api/sessions/${session.id}`)).status !== 'ready');
      }),
  ],
]) {
  test(`${what} is ${code}`, async () => {
    const answer = await ask();
    const error = {
      code,
      message: new RegExp(`^\\(#${code}\\) .`),
      type: more?.error_subcode ? 'GraphMethodException' : 'OAuthException',
      error_data: { messaging_product: 'whatsapp', details: /./ },
    };
    assertHas(answer, { status, body: { error: { ...error, fbtrace_id: answer.headers['x-request-id'] } } });
    assertHas(answer.body.error, more ?? {});
  });
}

test('a rate limit is 130429, and says how long to wait', async () => {
  const limited = await keyWith({ rateLimit: 1 });
  assert.equal((await limited('GET', `/${PN}`)).status, 200);
  assertHas(await send({}, { by: limited }), { status: 429, headers: { 'retry-after': /^\d+$/ }, body: { error: { code: 130429 } } });
});

test('none of those reached the phone, and a repeat under an Idempotency-Key does not either', async () => {
  const headers = { authorization: `Bearer ${API_KEY}`, 'idempotency-key': 'order-7' };
  const once = () => call('POST', `/${PN}/messages`, { ...hello, text: { body: 'Once' } }, headers);
  const [first, second] = [await once(), await once()];
  assertHas(second, { status: 200, body: first.body, headers: { 'idempotent-replayed': 'true' } });
  await send({ text: { body: 'Last' } });
  await ann.gets('Last');
  assert.deepEqual(await ann.texts(), ['Once', 'Last']);
});
