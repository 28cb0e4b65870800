// Runs POSTERN_BIN with its embedded sandbox, beside a loopback server that stands for the outside world.

import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import http from 'node:http';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { text } from 'node:stream/consumers';

import { startGateway } from '../support/processes.js';

/** @typedef {Record<string, string>} Settings */

const scratch = mkdtempSync(join(tmpdir(), 'postern-'));
process.once('exit', () => rmSync(scratch, { recursive: true, force: true, maxRetries: 5 }));

/** It is removed when this process ends. */
export const newFolder = () => mkdtempSync(join(scratch, 'folder-'));

function binary() {
  if (!process.env.POSTERN_BIN) throw new Error('set POSTERN_BIN to the built binary, or run scripts/test');
  return resolve(process.env.POSTERN_BIN);
}

/**
 * Runs a command that may fail.
 * @param {string} cwd
 * @param {string[]} args
 * @param {Settings} [env]
 */
export function tryCommand(cwd, args, env) {
  const limits = { timeout: 120_000, maxBuffer: 2 ** 26 };
  const result = spawnSync(binary(), args, { cwd, env: { PATH: process.env.PATH, ...env }, encoding: 'utf8', ...limits });
  if (result.error) throw result.error;
  return result;
}

/**
 * Gives what the command printed, and throws if it failed.
 * @param {string} cwd
 * @param {string[]} args
 * @param {Settings} [env]
 */
export function runCommand(cwd, args, env) {
  const { status, stdout, stderr } = tryCommand(cwd, args, env);
  if (status !== 0) throw new Error(`postern ${args.join(' ')} failed: ${stderr}`);
  return stdout;
}

/**
 * Keeps every request, and answers each with the same status.
 * @param {number} status
 */
export async function startReceiver(status) {
  /** @type {{ path?: string, headers: http.IncomingHttpHeaders, raw: string }[]} */
  const requests = [];
  const server = http.createServer(async (request, response) => {
    requests.push({ path: request.url, headers: request.headers, raw: await text(request).catch(() => '') });
    response.writeHead(status, { connection: 'close' }).end();
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  const { port } = /** @type {import('node:net').AddressInfo} */ (server.address());
  return { url: `http://127.0.0.1:${port}`, requests };
}

/**
 * The sandbox is the embedded one, so that its phones are in the data folder and in backups.
 * @param {string} folder
 * @param {Settings} env
 */
export async function serve(folder, env) {
  // It takes the place of WhatsApp's and Meta's addresses, which no sandbox session uses.
  const nowhere = /** @type {any} */ (await startReceiver(404));
  return startGateway(nowhere, { binary: binary(), folder, env: { SANDBOX_URL: '', ...env } });
}
