// What the tests of plugins stand on: a gateway with two sessions, a webhook, and plugins written in the test.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import http from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { after } from 'node:test';

import { API_KEY } from '../../support/api.js';
import { linkSession, startGateway, startSandbox } from '../../support/processes.js';
import { until } from '../../support/until.js';
import { zip } from '../../support/zip.js';

export const WEBHOOK_SECRET = 'the secret of the test webhook';

/** A loopback server that keeps its requests. `answer` gives a status, a body and headers, or nothing to keep them waiting. */
export async function standIn(answer) {
  const requests = [];
  const server = http.createServer(async (request, response) => {
    const raw = await text(request).catch(() => '');
    const seen = { method: request.method, url: request.url, headers: request.headers, raw, body: parsed(raw) };
    requests.push(seen);
    const [status, body, headers] = (await answer(seen)) ?? [];
    if (!status) return;
    response.writeHead(status, { 'content-type': 'application/json', ...headers });
    response.end(Buffer.isBuffer(body) ? body : JSON.stringify(body));
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  const host = `127.0.0.1:${server.address().port}`;
  return { host, url: `http://${host}`, requests };
}

function parsed(raw) {
  try {
    return JSON.parse(raw);
  } catch {
    return undefined;
  }
}

/** A package's files. `start` is sent as its source, so it sees nothing of the test but `given`. */
export function filesOf(id, manifest, start, given) {
  const script = `module.exports = class {
    async onEnable(ctx) {
      ctx.router.post('/run', async ({ body }, res) => {
        try {
          res.json({ value: await (0, eval)(body.source)(ctx, body.given) });
        } catch (error) {
          res.json({ code: error.code ?? error.name, message: error.message });
        }
      });
      await (${start ?? (() => {})})(ctx, ${JSON.stringify(given)}, this);
    }
  };`;
  const whole = { id, name: id, version: '1.0.0', type: 'extension', main: 'index.js', ...manifest };
  return { 'manifest.json': JSON.stringify(whole), 'index.js': script };
}

/** As OpenWA's clients do. */
export async function install(rig, files, path = 'install') {
  const body = new FormData();
  body.set('file', new Blob([Buffer.isBuffer(files) ? files : zip(files)]), 'upload.zip');
  const answer = await fetch(`${rig.url}/api/plugins/${path}`, { method: 'POST', headers: { 'x-api-key': API_KEY }, body });
  return { status: answer.status, body: await answer.json() };
}

class Rig {
  #lastNumber = 15550100100;

  async start(env) {
    this.sandbox ??= await startSandbox();
    this.folder ??= mkdtempSync(join(tmpdir(), 'postern-'));
    this.env = { ...this.env, ...env };
    this.gateway = await startGateway(this.sandbox, { folder: this.folder, env: this.env });
    ({ api: this.api, url: this.url } = this.gateway);
  }

  async restart(how, env) {
    await this.gateway[how]();
    await this.start(env);
    await until('the sessions', async () => (await this.api.get('/api/sessions')).every(({ status }) => status === 'ready'));
  }

  async session(name) {
    const phone = String(++this.#lastNumber);
    return { ...(await linkSession(this.api, name, phone)), phone };
  }

  async key(rights) {
    return { 'x-api-key': (await this.api.post('/api/auth/api-keys', { name: 'a test key', ...rights })).apiKey };
  }

  deliveries(event) {
    return this.receiver.requests.map(({ body }) => body).filter((body) => body?.event === event);
  }

  /** A new phone that talks to a session. */
  async person(session = this.main) {
    const phone = String(++this.#lastNumber);
    const { api } = this.sandbox;
    const path = `/api/sandbox/phones/${phone}`;
    await api.post('/api/sandbox/phones', { phone });
    const person = {
      phone,
      id: `${phone}@c.us`,
      act: (action) => api.post(`${path}/actions`, action),
      writes: async (text, more) => (await api.post(`${path}/messages`, { to: session.phone, text, ...more })).id,
      /** Gives the webhook's data, which comes only once the hooks are done. */
      says: async (text, more) => this.delivered(await person.writes(text, more)),
      inbox: () => api.get(`${path}/messages`),
      texts: async () => (await person.inbox()).map((it) => it.text),
      gets: (text) => until(`"${text}"`, async () => (await person.texts()).includes(text)),
      isSent: (text) => this.api.request('POST', `/api/sessions/${session.id}/messages/send-text`, { chatId: phone, text }),
    };
    return person;
  }

  async delivered(id) {
    return (await until(`the webhook of ${id}`, () => this.deliveries('message.received').find(({ data }) => data.id === id))).data;
  }

  /** Installs and enables a plugin for the length of the test. */
  async plugin(t, id, manifest, start, given) {
    const installed = await install(this, filesOf(id, manifest, start, given));
    assert.equal(installed.status, 201, installed.body.message);
    const path = `/api/plugins/${id}`;
    t.after(() => this.api.request('DELETE', path));
    const enabled = await this.api.post(`${path}/enable`);
    assert.ok(enabled.success, enabled.message);
    const plugin = {
      path,
      /** Runs `work(ctx, given)` inside it. Gives `{ value }` or `{ code, message }`. */
      tries: async (work, given) => {
        const body = { source: `(${work})`, given };
        return (await this.api.request('POST', `/plugin/${id}/run`, body, { 'content-type': 'application/json' })).body;
      },
      async runs(work, given) {
        const { value, code, message } = await plugin.tries(work, given);
        assert.equal(code, undefined, message);
        return value;
      },
      view: () => this.api.get(path),
      log: async () => (await this.api.get(`${path}/logs`)).map(({ message }) => message).join('\n'),
      logs: (pattern) => until(`${pattern} in the log`, async () => pattern.test(await plugin.log())),
      configure: (config, session) => this.api.request('PUT', `${path}/config${session ? `/${session}` : ''}`, { config }),
    };
    return plugin;
  }
}

export async function startRig(env) {
  const rig = new Rig();
  await rig.start(env);
  after(async () => {
    await Promise.all([rig.gateway.kill(), rig.sandbox.kill()]);
    rmSync(rig.folder, { recursive: true, force: true });
  });
  [rig.main, rig.other] = [await rig.session('main'), await rig.session('other')];
  rig.receiver = await standIn((request) => rig.answer?.(request) ?? [200, {}]);
  const events = ['message.received', 'message.sent'];
  await rig.api.post('/api/webhooks', { url: rig.receiver.url, events, secret: WEBHOOK_SECRET });
  return rig;
}
