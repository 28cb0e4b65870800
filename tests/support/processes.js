// Runs the built binary on loopback, and talks to it.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import http from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

export const API_KEY = 'a-key-for-tests-only';
const LOG_KEPT = 200_000;

/**
 * Resolves to the first truthy result.
 * @template T
 * @param {string} what
 * @param {() => T | Promise<T>} look
 * @returns {Promise<NonNullable<T>>}
 */
export async function waitFor(what, look, timeoutMs = 60_000) {
  for (const deadline = Date.now() + timeoutMs; Date.now() < deadline; await sleep(20)) {
    const found = await look();
    if (found) return found;
  }
  throw new Error(`gave up waiting for ${what}`);
}

/** A JSON client that keeps its connections. */
export class Client {
  #agent = new http.Agent({ keepAlive: true });

  /** @param {string} url */
  constructor(url) {
    this.url = url;
  }

  /**
   * @param {string} method
   * @param {string} path
   * @param {unknown} [body]
   * @param {Record<string, string>} [headers]
   * @returns {Promise<{ status: number, body: any }>}
   */
  async request(method, path, body, headers) {
    const request = http.request(this.url + path, { method, agent: this.#agent, headers: { 'x-api-key': API_KEY, ...headers } });
    const [response] = await once(request.end(body === undefined ? undefined : JSON.stringify(body)), 'response');
    let text = '';
    for await (const chunk of response.setEncoding('utf8')) text += chunk;
    return { status: response.statusCode, body: text ? JSON.parse(text) : null };
  }

  /**
   * Throws unless the answer is a 2xx.
   * @param {string} method
   * @param {string} path
   * @param {unknown} [body]
   */
  async ok(method, path, body) {
    const answer = await this.request(method, path, body);
    if (answer.status >= 300) throw new Error(`${method} ${path} answered ${answer.status}: ${answer.body?.message}`);
    return answer.body;
  }

  /** @param {string} path */
  get(path) {
    return this.ok('GET', path);
  }

  /**
   * @param {string} path
   * @param {unknown} [body]
   */
  post(path, body) {
    return this.ok('POST', path, body);
  }
}

/**
 * @typedef {object} Options
 * @property {string} [binary] The default is POSTERN_BIN.
 * @property {string} [folder] Where it runs. The default is a temporary one, removed when it stops.
 * @property {Record<string, string>} [env] Nothing else of the environment reaches it.
 */

/**
 * @param {string[]} args
 * @param {Options} options
 */
async function start(args, { binary = process.env.POSTERN_BIN, folder, env }) {
  if (!binary) throw new Error('set POSTERN_BIN to the built binary, or run scripts/test');
  const cwd = folder ?? mkdtempSync(join(tmpdir(), 'postern-'));
  const child = spawn(binary, args, { cwd, env: env ?? {}, stdio: ['ignore', 'pipe', 'pipe'] });
  let log = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (log = (log + text).slice(-LOG_KEPT)));
  const killNow = () => child.kill('SIGKILL');
  process.once('exit', killNow);
  const exited = once(child, 'exit').finally(() => {
    process.off('exit', killNow);
    if (!folder) rmSync(cwd, { recursive: true, force: true });
  });
  const url = await waitFor('postern to listen', () => {
    if (child.exitCode !== null) throw new Error(`postern ended: ${log}`);
    return /listening on (\S+)\n/.exec(log)?.[1];
  });
  /** @param {NodeJS.Signals} signal */
  const end = async (signal) => {
    child.kill(signal);
    await exited;
  };
  const pid = /** @type {number} */ (child.pid);
  return { pid, url, api: new Client(url), exited, log: () => log, stop: () => end('SIGTERM'), kill: () => end('SIGKILL') };
}

/** @typedef {Awaited<ReturnType<typeof start>>} Running */

/** @param {Options} [options] */
export function startSandbox(options = {}) {
  return start(['sandbox', '--port', '0'], options);
}

/**
 * @param {Running} sandbox
 * @param {Options} [options]
 */
export function startGateway(sandbox, options = {}) {
  const env = {
    PORT: '0',
    API_MASTER_KEY: API_KEY,
    ENGINE_TYPE: 'sandbox',
    SANDBOX_URL: sandbox.url,
    // Not even a native session could dial the real WhatsApp.
    WHATSAPP_WS_URL: `${sandbox.url.replace('http', 'ws')}/ws/chat`,
    SSRF_ALLOWED_HOSTS: '127.0.0.1',
    ...options.env,
  };
  return start(['serve'], { ...options, env });
}

/**
 * @param {Client} api
 * @param {string} name
 * @param {string} phone
 */
export async function linkSession(api, name, phone) {
  await api.post('/api/sessions', { name });
  await api.post(`/api/sessions/${name}/start`);
  return api.post(`/api/sandbox/sessions/${name}/link`, { phone });
}
