// Transcripts of sound, and descriptions of images and videos.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';

import { proto } from 'baileys';

import { until } from '../../support/until.js';
import { gate, never, refusal, startEndpoint, words } from './assistant-endpoint.js';
import { attached, made, writeOnPhone } from './assistant-rig.js';
import { encoded } from './dialect-rig.js';
import { startRig } from './plugin-rig.js';

const KEY = 'sk-never-to-be-shown';
/** What the endpoint answers in turn to a sound. After that, the sound's bytes are its words. */
const scripts = new Map();
let isDown = false;
const endpoint = await startEndpoint(async ({ name, file, prompt }) => {
  if (isDown) return refusal(503, 'Overloaded');
  if (!name) return words(prompt.includes('frames') ? 'Colours change.' : ' A crimson square.\n');
  return (await scripts.get(String(file))?.shift()) ?? [200, { text: file.includes('OggS') ? 'A humming tone.' : String(file) }];
});
const ADDRESSES = { TRANSCRIPTION_URL: endpoint.url, DESCRIPTION_URL: endpoint.url, TRANSCRIPTION_API_KEY: KEY, LOG_LEVEL: 'debug' };
const MODELS = { TRANSCRIPTION_MODEL: 'ears', TRANSCRIPTION_LANGUAGE: 'pt', DESCRIPTION_MODEL: 'eyes' };
const CAPS = { TRANSCRIPTION_MAX_MB: '1', DESCRIPTION_MAX_IMAGE_MB: '1', DESCRIPTION_MAX_VIDEO_MB: '1' };
const rig = await startRig(ADDRESSES);
const { main, other } = rig;
await rig.api.post('/api/webhooks', { url: rig.receiver.url, events: ['message.understood'] });

const photo = made(rig, 'photo.jpg', 'color=red:s=64x64', '-frames:v', '1');
const voice = (text) => attached('voice', Buffer.from(text));
const requestsFor = (text) => endpoint.requests.filter(({ file }) => file.includes(text));
const eventsOf = (id) => rig.deliveries('message.understood').filter(({ data }) => data.id === id);
const eventOf = async (id) => (await until(`the understanding of ${id}`, () => eventsOf(id)[0], 20_000)).data;
const understood = async (person, media) => (await eventOf(await person.writes(undefined, media))).understanding;
const found = async (q) => (await rig.api.get(`/api/search?q=${q}`)).hits.map((hit) => hit.waMessageId);
const inHistory = async (person, id) =>
  (await rig.api.get(`/api/sessions/${main.id}/messages/${person.id}/history`)).find((it) => it.id === id);

/** Asks as a plugin, which waits for whatever is still to come. */
async function asker(t) {
  const plugin = await rig.plugin(t, 'asker', { permissions: ['messages:read', 'messages:send'] });
  const ask = (ctx, given) => ctx.api.messages.getUnderstanding(...given);
  return { ...plugin, asks: (session, chatId, id) => plugin.runs(ask, [session.id, chatId, id]), ask };
}

/** The strongest of red, green and blue in each quarter of a picture, or `none` for black. */
function coloursOf(jpeg) {
  const options =
    '-v error -xerror -f jpeg_pipe -i - -vf scale=2:2:flags=neighbor+full_chroma_int+full_chroma_inp -pix_fmt rgb24 -f rawvideo -';
  const pixels = execFileSync('ffmpeg', options.split(' '), { input: jpeg });
  return [0, 3, 6, 9].map((at) => ['red', 'green', 'blue'].filter((_, channel) => pixels[at + channel] > 100).join('+') || 'none');
}

test('it is off by default, and turning it on takes in the past day', async (t) => {
  const ann = await rig.person();
  const { id } = await ann.says(undefined, voice('from before'));
  assert.equal(await (await asker(t)).asks(main, ann.id, id), null);
  assert.deepEqual(endpoint.requests, []);
  await rig.restart('stop', { ...MODELS, ...CAPS });
  assert.equal((await eventOf(id)).understanding.text, 'from before');
});

test('a transcript comes as an event, and is in the stored message, the search and the index of chats', async () => {
  await rig.api.ok('PATCH', `/api/sessions/${main.id}/config`, { memoryAgent: 'main' });
  const indexed = async (q) => (await rig.api.request('GET', `/api/memory/search?q=${q}`)).body.hits?.[0];
  const file = made(rig, 'voice.ogg', 'sine=d=1', '-c:a', 'libopus');
  const answer = gate();
  scripts.set(String(file), [answer]);
  const ann = await rig.person();
  const received = await ann.says(undefined, attached('voice', file));
  assert.equal(received.understanding, undefined);
  // Both indexes take in the message before it has words.
  await ann.says('afterwards');
  await until('the index', () => indexed('afterwards'));
  assert.equal((await found('afterwards')).length, 1);
  answer.open();

  const understanding = { kind: 'transcript', model: 'ears', text: 'A humming tone.' };
  const event = await eventOf(received.id);
  assert.deepEqual([event.understanding, event.chatId, event.recordId, event.type], [understanding, ann.id, received.recordId, 'voice']);
  const { headers, ...request } = requestsFor('OggS')[0];
  assert.deepEqual([request, headers.authorization], [{ model: 'ears', language: 'pt', name: 'audio.ogg', file }, `Bearer ${KEY}`]);
  assert.deepEqual((await inHistory(ann, received.id)).understanding, understanding);
  assert.match(JSON.stringify(await rig.api.get(`/api/sessions/${main.id}/messages?chatId=${ann.id}`)), /A humming tone/);
  assert.deepEqual(await found('humm'), [received.id]);
  assert.equal((await until('the index', () => indexed('humming'), 20_000)).chatId, ann.id);
});

test('an image is described, in a group too, and its caption stays', async () => {
  const ann = await rig.person();
  const { id: to } = await ann.act({ action: 'create_group', name: 'Regulars', members: [main.phone] });
  const { id, body, understanding } = await eventOf(await ann.writes('Gallery', { to, ...attached('image', photo) }));
  assert.deepEqual([body, understanding], ['Gallery', { kind: 'description', model: 'eyes', text: 'A crimson square.' }]);
  const { file, headers } = endpoint.requests.at(-1);
  assert.deepEqual([coloursOf(file), headers.authorization], [Array(4).fill('red'), undefined]);
  assert.deepEqual(await found('gallery+crimson'), [id]);
});

for (const [length, seconds, colours] of [
  ['eight seconds', 8, ['red', 'green', 'blue', 'red+green']],
  ['one frame', 0.04, ['red']],
]) {
  test(`a video of ${length} is described from one picture of its frames`, async () => {
    const source =
      "color=s=64x64:r=25,format=gbrp,geq=r='255*(lt(T,2)+gte(T,6))':g='255*(gte(T,2)*lt(T,4)+gte(T,6))':b='255*gte(T,4)*lt(T,6)'";
    const video = made(rig, 'video.mp4', source, '-t', String(seconds), '-pix_fmt', 'yuv420p');
    const understanding = await understood(await rig.person(), attached('video', video));
    assert.deepEqual(understanding, { kind: 'description', model: 'eyes', text: 'Colours change.' });
    assert.deepEqual(coloursOf(endpoint.requests.at(-1).file).slice(0, colours.length), colours);
  });
}

test('a file that is over its cap or damaged has an error, and reaches no model', async () => {
  const [ann, before] = [await rig.person(), endpoint.requests.length];
  const large = Buffer.concat([photo, Buffer.alloc(1.1e6)]);
  for (const [media, reason] of [
    [attached('voice', large), /TRANSCRIPTION_MAX_MB/],
    [attached('image', large), /DESCRIPTION_MAX_IMAGE_MB/],
    [attached('video', large), /DESCRIPTION_MAX_VIDEO_MB/],
    [attached('voice', large, { claimedSize: 100 }), /TRANSCRIPTION_MAX_MB/],
    [attached('image', Buffer.from('no image')), /not a JPEG/],
    [attached('video', Buffer.from('no video')), /ffmpeg cannot convert/],
  ]) {
    const { text, error } = await understood(ann, media);
    assert.equal(text, undefined);
    assert.match(error, reason);
    assert.ok(!error.includes(rig.folder), error);
  }
  assert.equal(endpoint.requests.length, before);
});

describe('an endpoint', { concurrency: true }, () => {
  const oops = refusal(500, 'Oops');
  for (const [what, answers, times, outcome] of [
    ['429 is asked again', [refusal(429, 'Slow down', { 'retry-after': '1' })], 2, { text: /^429 is/ }],
    ['500 is asked until it works', [oops, oops, oops, oops], 5, { text: /^500 is/ }],
    ['401 with the key is asked once', [refusal(401, `Wrong key ${KEY}`)], 1, { error: /answered 401 \(Wrong key \*\*\*\)/ }],
    ['garbage is asked once', [[200, '<html>']], 1, { error: /not of its API's form/ }],
  ]) {
    test(`that answers ${what}`, async () => {
      scripts.set(what, answers);
      const understanding = await understood(await rig.person(), voice(what));
      const [[field, pattern]] = Object.entries(outcome);
      assert.deepEqual(Object.keys(understanding).sort(), ['kind', 'model', field].sort());
      assert.match(understanding[field], pattern);
      assert.equal(requestsFor(what).length, times);
      assert.ok(!rig.gateway.log().includes(KEY));
    });
  }
});

test('what is sent from the phone gets one, but not a file to view once, a status, a send or a session that opts out', async (t) => {
  const { asks } = await asker(t);
  const [ann, bob, before] = [await rig.person(), await rig.person(other), endpoint.requests.length];
  await rig.api.ok('PATCH', `/api/sessions/${other.id}/config`, { understandMedia: false });
  const optedOut = await bob.says(undefined, voice('opted out'));
  const sent = await rig.api.post(`/api/sessions/${main.id}/messages/send-image`, { chatId: ann.id, base64: photo.toString('base64') });
  const { imageMessage } = proto.Message.decode(
    Buffer.from((await until('the image', async () => (await ann.inbox())[0])).proto, 'base64'),
  );
  const once = await ann.says(undefined, { proto: encoded({ viewOnceMessageV2: { message: { imageMessage } } }) });
  assert.deepEqual([once.type, once.viewOnce], ['image', true]);
  await ann.writes(undefined, { to: 'status@broadcast', recipients: [main.phone], ...attached('image', photo) });
  await ann.says(undefined, attached('document', photo, { mimetype: 'image/jpeg' }));
  assert.deepEqual(
    [await asks(other, bob.id, optedOut.id), await asks(main, ann.id, sent.id), await asks(main, ann.id, once.id)],
    [null, null, null],
  );

  const event = await eventOf(await writeOnPhone(rig, main, ann.phone, undefined, voice('from the phone')));
  assert.deepEqual([event.fromMe, event.understanding.text], [true, 'from the phone']);
  assert.equal(endpoint.requests.length, before + 1);
});

test('a plugin waits for the same request, and needs messages:read', async (t) => {
  const { asks, ask } = await asker(t);
  const [ann, answer] = [await rig.person(), gate()];
  scripts.set('awaited', [answer]);
  const { id } = await ann.says(undefined, voice('awaited'));
  const asked = [asks(main, ann.id, id), asks(main, ann.id, id)];
  const { id: text } = await ann.says('no file');
  assert.equal(await asks(main, ann.id, text), null);
  answer.open();
  const understanding = { kind: 'transcript', model: 'ears', text: 'awaited' };
  assert.deepEqual([...(await Promise.all(asked)), await asks(main, ann.id, id)], Array(3).fill(understanding));
  assert.equal(requestsFor('awaited').length, 1);
  assert.equal((await (await rig.plugin(t, 'stranger', {})).tries(ask, [main.id, ann.id, id])).code, 'PLUGIN_DENIED');
});

test("a plugin's send with an idempotencyKey goes once, and the key is that plugin's own", async (t) => {
  const [one, two, ann] = [await asker(t), await rig.plugin(t, 'second', { permissions: ['messages:send'] }), await rig.person()];
  const sends = (plugin, text, idempotencyKey) =>
    plugin.tries((ctx, given) => ctx.api.messages.send('main', given), { chatId: ann.id, text, idempotencyKey });
  const { value } = await sends(one, 'hello', 'a key');
  await rig.api.post(`${one.path}/reload`);
  assert.equal((await sends(one, 'hello', 'a key')).value.id, value.id);
  assert.equal((await sends(one, 'changed', 'a key')).code, 'IDEMPOTENCY_KEY_REUSED');
  await sends(one, 'hello', 'another key');
  await sends(two, 'last', 'a key');
  await ann.gets('last');
  assert.deepEqual(await ann.texts(), ['hello', 'hello', 'last']);
});

test('an endpoint that hangs holds back no message, and after a kill each file gets one event', async () => {
  const [ann, ids, before] = [await rig.person(), [], endpoint.requests.length];
  const texts = ['a', 'b', 'c', 'd', 'e', 'f'].map((letter) => `hanging ${letter}`);
  for (const text of texts) {
    scripts.set(text, [never()]);
    ids.push((await ann.says(undefined, voice(text))).id);
  }
  await until('four requests', () => requestsFor('hanging').length >= 4);
  await ann.says('still there?');
  assert.equal(requestsFor('hanging').length, 4);
  scripts.clear();

  await rig.restart('kill');
  for (const [place, id] of ids.entries()) assert.equal((await eventOf(id)).understanding.text, texts[place]);
  await understood(ann, voice('hanging no more'));
  assert.equal(endpoint.requests.length, before + 4 + 6 + 1);
  const all = rig.deliveries('message.understood').map(({ data }) => data.id);
  assert.deepEqual(all, [...new Set(all)]);
});

for (const [what, how] of [['an outage'], ['an outage with a stop', 'stop'], ['an outage with a kill', 'kill']]) {
  test(`a transcript and a description come after ${what}, each once`, async (t) => {
    const jobs = async () => (await rig.api.get('/api/jobs?kind=understand')).jobs;
    const ann = await rig.person();
    isDown = true;
    t.after(() => (isDown = false));
    const messages = [await ann.says(undefined, voice(what)), await ann.says(undefined, attached('image', photo))];
    const failed = await until('both jobs to fail', async () => {
      const all = (await jobs()).filter(({ attempts }) => attempts > 0);
      return all.length === 2 && all;
    });
    assert.deepEqual(failed.map(({ recordId }) => recordId), messages.map(({ recordId }) => recordId));
    for (const { lastError } of failed) assert.match(lastError, /answered 503 \(Overloaded\)/);
    if (how) {
      await rig.restart(how);
      const before = endpoint.requests.length;
      await until('a request after the restart', () => endpoint.requests.length > before);
    }
    for (const { id } of messages) assert.deepEqual([eventsOf(id), (await inHistory(ann, id)).understanding], [[], undefined]);

    isDown = false;
    const wanted = [
      { kind: 'transcript', model: 'ears', text: what },
      { kind: 'description', model: 'eyes', text: 'A crimson square.' },
    ];
    await until('the jobs to be done', async () => (await jobs()).length === 0);
    // Events come in order, so a repeat would have come before this one.
    await understood(ann, voice('afterwards'));
    for (const [place, { id }] of messages.entries()) {
      assert.deepEqual(eventsOf(id).map(({ data }) => data.understanding), [wanted[place]]);
      assert.deepEqual((await inHistory(ann, id)).understanding, wanted[place]);
    }
  });
}

test('with SEAL_MESSAGES its words are found, and are in no file of the database', async () => {
  await rig.restart('stop', { SEAL_MESSAGES: 'true' });
  const ann = await rig.person();
  scripts.set('sealed', [[200, { text: 'The password is xylocarp.' }]]);
  const { id } = await eventOf(await ann.writes(undefined, voice('sealed')));
  assert.equal((await inHistory(ann, id)).understanding.text, 'The password is xylocarp.');
  assert.deepEqual(await found('xylocarp'), [id]);
  await rig.gateway.stop();
  const files = readdirSync(rig.folder, { recursive: true, withFileTypes: true }).filter((it) => it.isFile());
  const holding = (word) => files.filter((it) => readFileSync(join(it.parentPath, it.name)).includes(word)).map(({ name }) => name);
  assert.notDeepEqual(holding('humming'), []);
  assert.deepEqual([holding('xylocarp'), holding(KEY)], [[], []]);
});
