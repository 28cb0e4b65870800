// What the tests of the Cloud API and Evolution dialects share: plain requests, sample files, and what phones really got.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

import { proto } from 'baileys';

import { until } from '../../support/until.js';
import { standIn } from './plugin-rig.js';

export const NOT_ON_WHATSAPP = '15550199999';

export const jid = ({ phone }) => `${phone}@s.whatsapp.net`;

/** Keeps of `actual` what `expected` names. Arrays keep their length. */
function trimmed(actual, expected) {
  if (expected instanceof RegExp) return typeof actual === 'string' && expected.test(actual) ? expected : actual;
  if ([actual, expected].some((it) => it === null || typeof it !== 'object' || Buffer.isBuffer(it))) return actual;
  if (Array.isArray(actual)) return actual.map((item, index) => trimmed(item, expected[index]));
  return Object.fromEntries(Object.keys(expected).map((key) => [key, trimmed(actual[key], expected[key])]));
}

/** As `deepEqual`, but objects may have more fields, and a pattern stands for the texts that it matches. */
export function assertHas(actual, expected) {
  try {
    assert.deepEqual(trimmed(actual, expected), expected);
  } catch (error) {
    throw new Error(`${error.message}\nin ${JSON.stringify(actual)?.slice(0, 1500)}`, { cause: error });
  }
}

export function assertRecent(seconds) {
  assert.ok(Math.abs(seconds - Date.now() / 1000) < 300, `${seconds} is not about now`);
}

/** Gives a function that makes requests with these headers, and no others that hold a key. */
export function clientOf(url, usual) {
  return async (method, path, body, headers = usual) => {
    const isForm = body instanceof FormData;
    const answer = await fetch(url + path, {
      method,
      headers: { ...(!isForm && { 'content-type': 'application/json' }), ...headers },
      body: isForm || typeof body === 'string' ? body : JSON.stringify(body),
    });
    const text = await answer.text();
    const isJson = answer.headers.get('content-type')?.includes('json');
    return { status: answer.status, headers: Object.fromEntries(answer.headers), body: isJson ? JSON.parse(text) : text };
  };
}

export const bytesOf = async (answer) => Buffer.from(await answer.arrayBuffer());

/** Small files, and a server that has each under its name, and a page with a title at `/page`. */
export async function startFiles() {
  const folder = mkdtempSync(join(tmpdir(), 'postern-'));
  const outputs = {
    'photo.jpg': '-map 0 -frames:v 1',
    'photo.png': '-map 0 -frames:v 1',
    'clip.mp4': '-map 0 -map 1 -c:v libx264 -pix_fmt yuv420p -c:a aac',
    'tune.mp3': '-map 1',
    'note.ogg': '-map 1 -c:a libopus',
  };
  const inputs = '-v error -f lavfi -i testsrc=size=256x256:rate=5:duration=1 -f lavfi -i sine=duration=1';
  execFileSync('ffmpeg', [inputs, ...Object.entries(outputs).map(([name, how]) => `${how} ${name}`)].join(' ').split(' '), { cwd: folder });
  const bytes = Object.fromEntries(Object.keys(outputs).map((name) => [name, readFileSync(join(folder, name))]));
  rmSync(folder, { recursive: true });
  bytes['terms.pdf'] = Buffer.from('%PDF-1.4\n1 0 obj<</Type/Catalog>>endobj\ntrailer<</Root 1 0 R>>\n%%EOF\n');
  const server = await standIn(({ url }) => {
    if (url === '/page') return [200, Buffer.from('<html><head><title>Our menu</title></head></html>'), { 'content-type': 'text/html' }];
    return url.slice(1) in bytes ? [200, bytes[url.slice(1)], { 'content-type': 'application/octet-stream' }] : [404, {}];
  });
  return { bytes, requests: server.requests, url: (name) => `${server.url}/${name}`, base64: (name) => bytes[name].toString('base64') };
}

/** A message as bytes for a phone to send. */
export const encoded = (message) => Buffer.from(proto.Message.encode(proto.Message.fromObject(message)).finish()).toString('base64');

function opened(entry) {
  let message = proto.Message.toObject(proto.Message.decode(Buffer.from(entry.proto, 'base64')));
  for (let inner; (inner = Object.values(message).find((it) => it.message));) message = inner.message;
  const buttons = message.interactiveMessage?.nativeFlowMessage.buttons.map((it) => ({
    name: it.name,
    ...JSON.parse(it.buttonParamsJson),
  }));
  return { ...entry, message, buttons, file: entry.media && Buffer.from(entry.media, 'base64') };
}

/** Waits for what a phone decrypted under an id, or for what `wanted` picks. Baileys decodes its `message`. */
export async function received(person, wanted) {
  assert.ok(wanted, 'the answer has no id');
  const matches = typeof wanted === 'string' ? ({ id }) => id === wanted : wanted;
  return opened(await until(`${wanted} on the phone`, async () => (await person.inbox()).find(matches)));
}

/** What the sandbox shows of the phone of a person or a session. */
export function phoneOf(rig, { phone }) {
  const { api } = rig.sandbox;
  const path = `/api/sandbox/phones/${phone}`;
  return {
    set: (settings) => api.post('/api/sandbox/phones', { phone, ...settings }),
    fault: (kind, more) => api.post('/api/sandbox/faults', { phone, kind, ...more }),
    send: async (message) => (await api.post(`${path}/messages`, message)).id,
    act: (action) => api.post(`${path}/actions`, action),
    lid: async () => (await api.get(path)).lid,
    devices: async () => (await api.get(path)).devices,
    group: async (id) => (await api.get(`${path}/state`)).groups.find((group) => group.id === id),
    ticks: async (id) => (await api.get(`${path}/sent`)).find((message) => message.id === id).status,
  };
}

/** A group that `owner` makes on its phone. Resolves once the session lists it. */
export async function groupOf(rig, session, owner, others = [], name = 'Regulars') {
  const group = await owner.act({ action: 'create_group', name, members: [session, ...others].map(({ phone }) => phone) });
  await until('the group', async () => JSON.stringify(await rig.api.get(`/api/sessions/${session.id}/groups`)).includes(group.id));
  return group;
}

export function reaches(rig, name, status) {
  return until(`${name} to be ${status}`, async () => (await rig.api.get(`/api/sessions/${name}`)).status === status);
}

/** A webhook's endpoint that takes everything. */
export async function startReceiver() {
  const receiver = await standIn(() => [200, {}]);
  const gets = (what, matches) => until(what, () => receiver.requests.find(({ body }) => matches(body)));
  return { ...receiver, url: `${receiver.url}/hook`, gets };
}
