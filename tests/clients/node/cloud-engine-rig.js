// What the tests of the cloud engine stand on: a gateway, a stand-in for Meta, and cloud sessions with numbers of their own.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { after } from 'node:test';

import { API_KEY } from '../../support/api.js';
import { startMeta } from '../../support/meta.js';
import { settingsFor, startGateway, startSandbox } from '../../support/processes.js';
import { until as untilWithin } from '../../support/until.js';

export const PDF = Buffer.from('%PDF-1.4\n1 0 obj<<>>endobj\ntrailer<<>>\n%%EOF\n');
export const until = (what, look) => untilWithin(what, look, 20_000);
export const chatOf = (person) => `${person.phone}@c.us`;

export function ffmpeg(source, options) {
  return execFileSync('ffmpeg', ['-v', 'error', '-f', 'lavfi', '-i', source, ...options.split(' '), '-'], { maxBuffer: 2 ** 26 });
}

export const picture = () => ffmpeg('testsrc=s=64x48', '-frames:v 1 -c:v png -f image2pipe');

/** Compares only the fields that `expected` has. */
export function assertHas(actual, expected) {
  const found = Object.fromEntries(Object.keys(expected).map((key) => [key, actual?.[key]]));
  try {
    assert.deepEqual(found, expected);
  } catch (error) {
    assert.fail(`${error.message}\nin ${JSON.stringify(actual)}`);
  }
}

export function assertError({ status, body }, expectedStatus, code, more) {
  assertHas({ ...body, status }, { status: expectedStatus, code, ...more });
}

export function template(name, text, more) {
  const components = [{ type: 'BODY', text }];
  return {
    id: `9${++template.count}`,
    name,
    language: 'en_US',
    status: 'APPROVED',
    category: 'UTILITY',
    parameter_format: 'POSITIONAL',
    components,
    ...more,
  };
}
template.count = 0;

class Shop {
  constructor(rig, number, { id, name }) {
    Object.assign(this, { rig, number, id, name, path: `/api/sessions/${id}` });
  }

  request(method, route, body, headers) {
    return this.rig.api.request(method, `${this.path}/${route}`, body, headers);
  }

  ok(method, route, body) {
    return this.rig.api.ok(method, `${this.path}/${route}`, body);
  }

  view() {
    return this.rig.api.get(this.path);
  }

  becomes(status) {
    return until(`the session to be ${status}`, async () => {
      const view = await this.view();
      return view.status === status && view;
    });
  }

  async start() {
    await this.ok('POST', 'start');
    return this.becomes('ready');
  }

  tries(person, text = 'Hello', headers) {
    return this.request('POST', 'messages/send-text', { chatId: person.phone, text }, headers);
  }

  /** Gives Postern's `id`, with the `wamid` and `body` of the one message that Meta accepted. */
  async sends(person, kind, fields) {
    const before = this.number.accepted.length;
    const answer = await this.request('POST', `messages/send-${kind}`, { chatId: person.chatId ?? person.phone, ...fields });
    assert.equal(answer.status, 201, `${JSON.stringify(answer.body)} for ${JSON.stringify(this.number.attempts.at(-1)?.body)}`);
    assert.equal(this.number.accepted.length, before + 1);
    const accepted = this.number.accepted.at(-1);
    assert.equal(accepted.person, person);
    return { ...accepted, id: answer.body.messageId, answer: answer.body };
  }

  /** Gives the data of the event that the message fires, with its `wamid`. */
  async gets(person, type, content, more, event = 'message.received') {
    const message = this.number.message(person, type, content, more);
    return { ...(await this.fires(event, () => this.number.notify({ messages: [message] }))), wamid: message.id };
  }

  hears(person, body, more) {
    return this.gets(person, 'text', { body }, more);
  }

  /** Gives the data of the first such event that follows the action. */
  async fires(event, action) {
    const before = (await this.events(event)).length;
    await action();
    return until(event, async () => (await this.events(event))[before]);
  }

  async events(name) {
    const all = [];
    for (let cursor = 0; ;) {
      const { events } = await this.rig.api.get(`/api/events?after=${cursor}&sessionId=${this.id}&limit=500`);
      if (!events.length) return all.filter(({ event }) => event === name).map(({ data }) => data);
      all.push(...events);
      cursor = events.at(-1).cursor;
    }
  }

  /** Oldest first. */
  async messages() {
    return (await this.ok('GET', 'messages?limit=100')).messages.reverse();
  }

  async bodies() {
    return (await this.messages()).map(({ body }) => body);
  }

  async stored(id) {
    return (await this.ok('GET', `messages?messageId=${encodeURIComponent(id)}`)).messages[0];
  }

  reaches(id, status) {
    return until(`the message to be ${status}`, async () => (await this.stored(id))?.status === status);
  }

  reports(message, status, code) {
    return this.number.notify({ statuses: [this.number.status(message, status, code)] });
  }
}

class Rig {
  #count = 0;

  async start(env) {
    this.sandbox ??= await startSandbox();
    this.meta ??= await startMeta();
    this.folder ??= mkdtempSync(join(tmpdir(), 'postern-'));
    this.env = { ...this.env, ...env, CLOUD_API_URL: this.meta.url };
    this.gateway = await startGateway(this.sandbox, { folder: this.folder, env: this.env });
    ({ api: this.api, url: this.url } = this.gateway);
    this.meta.callbackUrl = `${this.url}/api/cloud/webhook`;
  }

  async restart(how, env) {
    await this.gateway[how]();
    await this.start(env);
  }

  /** Runs a command in the gateway's folder. */
  postern(...args) {
    const env = { PATH: process.env.PATH, ...settingsFor(this.sandbox), ...this.env };
    execFileSync(resolve(process.env.POSTERN_BIN), args, { cwd: this.folder, env, stdio: 'pipe' });
  }

  /** A cloud session that has not been started. */
  async add({ number = this.meta.addNumber(), cloud = number.credentials, config } = {}) {
    const fields = {
      name: `shop-${++this.#count}`,
      engine: 'cloud',
      cloud: cloud ?? undefined,
      config: { reconnectBaseDelay: 100, ...config },
    };
    return new Shop(this, number, await this.api.post('/api/sessions', fields));
  }

  /** A cloud session that is ready, and someone whom it may write to. */
  async shop(options) {
    const shop = await this.add(options);
    await shop.start();
    return { shop, number: shop.number, ann: shop.number.person() };
  }

  async key(rights) {
    return { 'x-api-key': (await this.api.post('/api/auth/api-keys', { name: 'a test key', ...rights })).apiKey };
  }

  async form(path, fields, bytes, filename, type) {
    const body = new FormData();
    for (const [name, value] of Object.entries(fields)) body.set(name, value);
    body.set('file', new Blob([bytes], { type }), filename);
    const answer = await fetch(this.url + path, { method: 'POST', headers: { authorization: `Bearer ${API_KEY}` }, body });
    return { status: answer.status, body: await answer.json() };
  }
}

export async function startRig(env) {
  const rig = new Rig();
  await rig.start(env);
  after(async () => {
    await Promise.all([rig.gateway.kill(), rig.sandbox.kill()]);
    rmSync(rig.folder, { recursive: true, force: true });
  });
  return rig;
}
