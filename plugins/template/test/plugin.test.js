// Tries the built plugin on a real gateway, whose WhatsApp is the sandbox.

import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const PROJECT = fileURLToPath(new URL('..', import.meta.url));
const NAMED = process.env.POSTERN_BIN || 'postern';
// It runs in another folder, where a relative path would not lead to it.
const POSTERN = NAMED === basename(NAMED) ? NAMED : resolve(NAMED);
/** The number of the session that `--demo` links. */
const ACCOUNT = '15550100001';
const CUSTOMER = '15550100009';

/** Resolves to the first truthy result. */
async function until(what, look) {
  for (const deadline = Date.now() + 30_000; Date.now() < deadline; await sleep(100)) {
    const found = await look();
    if (found) return found;
  }
  throw new Error(`Waited 30 s for ${what}`);
}

/** A gateway that ends with the test. None of your settings reach it, so it cannot open your database. */
async function startGateway(t) {
  const cwd = mkdtempSync(join(tmpdir(), 'postern-'));
  const env = { PATH: process.env.PATH, PORT: '0', API_MASTER_KEY: randomBytes(24).toString('hex') };
  const child = spawn(POSTERN, ['serve', '--demo'], { cwd, env: { ...env, ENGINE_TYPE: 'sandbox' } });
  let log = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (log += text));
  child.on('error', ({ message }) => (log += `${message}; put postern on your PATH, or set POSTERN_BIN`));
  let hasEnded = false;
  child.on('close', () => (hasEnded = true));
  t.after(async () => {
    child.kill('SIGKILL');
    await until('the gateway to end', () => hasEnded);
    rmSync(cwd, { recursive: true, force: true });
  });
  const url = await until('the gateway to listen', () => {
    if (hasEnded) throw new Error(`The gateway did not start: ${log}`);
    return /listening on (\S+)\n/.exec(log)?.[1];
  });
  return {
    /** Runs `postern` against this gateway. */
    run: (...args) => promisify(execFile)(POSTERN, args, { cwd, env: { ...env, BASE_URL: url } }),
    async api(method, path, body) {
      const headers = { 'x-api-key': env.API_MASTER_KEY, 'content-type': 'application/json' };
      const response = await fetch(`${url}/api/${path}`, { method, headers, body: JSON.stringify(body) });
      const text = await response.text();
      assert.ok(response.ok, `${method} ${path} answered ${response.status}: ${text}`);
      return text ? JSON.parse(text) : null;
    },
  };
}

test('ping is answered with pong', async (t) => {
  const { api, run } = await startGateway(t);
  await run('plugin', 'install', PROJECT, '--enable');
  await api('POST', 'sandbox/phones', { phone: CUSTOMER });

  await api('POST', `sandbox/phones/${CUSTOMER}/messages`, { to: ACCOUNT, text: 'ping' });

  const firstReply = async () => (await api('GET', `sandbox/phones/${CUSTOMER}/messages`))[0];
  const reply = await until('a reply', firstReply).catch(async (error) => {
    assert.fail(`${error.message}. The plugin's log:\n${(await run('plugin', 'logs', '__ID__')).stdout}`);
  });
  assert.equal(reply.text, 'pong');
});
