// Runs the built binary on loopback.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

import { API_KEY, Api } from './api.js';
import { until } from './until.js';

const LOG_KEPT = 200_000;
// Under the test runner only. Benchmarks and recordings of a release also start the binary from here, and keep the default.
const CONDITIONS = process.env.NODE_TEST_CONTEXT ? { SANDBOX_STRICT: 'true' } : {};

/**
 * @typedef {object} Options
 * @property {string} [binary] The default is POSTERN_BIN.
 * @property {string} [folder] Where it runs. The default is a temporary one, removed when it stops.
 * @property {Record<string, string>} [env] Of our own environment, only PATH reaches it.
 * @property {string[]} [launcher] A command that ends by becoming the one after it.
 */

/**
 * @param {string[]} args
 * @param {Options} options
 */
async function start(args, { binary = process.env.POSTERN_BIN, folder, env, launcher = [] }) {
  if (!binary) throw new Error('set POSTERN_BIN to the built binary, or run scripts/test');
  const cwd = folder ?? mkdtempSync(join(tmpdir(), 'postern-'));
  const [command = binary, ...rest] = [...launcher, binary, ...args];
  const child = spawn(command, rest, { cwd, env: { PATH: process.env.PATH, ...CONDITIONS, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
  let log = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (log = (log + text).slice(-LOG_KEPT)));
  const killNow = () => child.kill('SIGKILL');
  process.once('exit', killNow);
  const exited = once(child, 'exit').finally(() => {
    process.off('exit', killNow);
    if (!folder) rmSync(cwd, { recursive: true, force: true });
  });
  const url = await until('postern to listen', () => {
    if (child.exitCode !== null) throw new Error(`postern ended: ${log}`);
    return /listening on (\S+)\r?\n/.exec(log)?.[1];
  });
  /** @param {NodeJS.Signals} signal */
  const end = async (signal) => {
    child.kill(signal);
    await exited;
  };
  const pid = /** @type {number} */ (child.pid);
  return { pid, url, api: new Api(url), exited, log: () => log, stop: () => end('SIGTERM'), kill: () => end('SIGKILL') };
}

/** @typedef {Awaited<ReturnType<typeof start>>} Running */

/** @param {Options} [options] */
export function startSandbox(options = {}) {
  return start(['sandbox', '--port', '0'], options);
}

/**
 * The environment of a gateway, and of the commands that work on its data.
 * @param {Running} sandbox
 */
export function settingsFor(sandbox) {
  return {
    PORT: '0',
    API_MASTER_KEY: API_KEY,
    // Still counted, as that is part of the gateway's work, but out of reach of a load test.
    RATE_LIMIT_PER_KEY: '100000000',
    RATE_LIMIT_GLOBAL: '100000000',
    ENGINE_TYPE: 'sandbox',
    SANDBOX_URL: sandbox.url,
    // Not even a native session could dial the real WhatsApp.
    WHATSAPP_WS_URL: `${sandbox.url.replace('http', 'ws')}/ws/chat`,
    // Nor could a cloud session dial Meta.
    CLOUD_API_URL: `${sandbox.url}/v24.0`,
    SSRF_ALLOWED_HOSTS: '127.0.0.1',
  };
}

/**
 * @param {Running} sandbox
 * @param {Options} [options]
 */
export function startGateway(sandbox, options = {}) {
  return start(['serve'], { ...options, env: { ...settingsFor(sandbox), ...options.env } });
}

/**
 * @param {Api} api
 * @param {string} name
 * @param {string} phone
 */
export async function linkSession(api, name, phone) {
  await api.post('/api/sessions', { name });
  await api.post(`/api/sessions/${name}/start`);
  return api.post(`/api/sandbox/sessions/${name}/link`, { phone });
}
