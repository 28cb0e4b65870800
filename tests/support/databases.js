// Throwaway Redis and PostgreSQL servers on free loopback ports. On Debian, one that is missing is installed.

import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

import { until } from './until.js';

const SCRIPTS = fileURLToPath(new URL('../../scripts', import.meta.url));

async function freePort() {
  const server = net.createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = /** @type {net.AddressInfo} */ (server.address());
  await once(server.close(), 'close');
  return String(port);
}

/** @param {string} password */
export async function startRedis(password) {
  const port = await freePort();
  const script = 'source "$0/lib.sh" && ensure_redis && exec redis-server "$@"';
  const settings = ['--bind', '127.0.0.1', '--port', port, '--requirepass', password, '--save', '', '--dir', tmpdir()];
  const child = spawn('bash', ['-c', script, SCRIPTS, ...settings], { stdio: ['ignore', 'pipe', 'inherit'] });
  const stop = () => void child.kill('SIGKILL');
  process.once('exit', stop);
  let log = '';
  child.stdout.on('data', (text) => (log += text));
  await until('Redis to listen', () => {
    if (child.exitCode !== null) throw new Error(`Redis ended: ${log}`);
    return log.includes('Ready to accept connections');
  });

  /** @type {(args: string[], input?: string) => string} */
  const cli = (args, input) =>
    execFileSync('redis-cli', ['-h', '127.0.0.1', '-p', port, ...args], {
      input,
      encoding: 'utf8',
      env: { ...process.env, REDISCLI_AUTH: password },
    });
  const encode = (/** @type {string[]} */ words) =>
    `*${words.length}\r\n${words.map((word) => `$${Buffer.byteLength(word)}\r\n${word}\r\n`).join('')}`;
  return {
    stop,
    url: (/** @type {number} */ database, given = password) => `redis://:${encodeURIComponent(given)}@127.0.0.1:${port}/${database}`,
    /** @type {(database: number, commands: string[][]) => unknown} */
    run: (database, commands) => cli(['--pipe'], [['SELECT', String(database)], ...commands].map(encode).join('')),
    /** How many writes it has taken. */
    changes: () => Number(/rdb_changes_since_last_save:(\d+)/.exec(cli(['INFO', 'persistence']))?.[1] ?? -1),
  };
}

/** It takes any password. */
export function startPostgres() {
  const folder = mkdtempSync(join(tmpdir(), 'postern-'));
  chmodSync(folder, 0o711);
  const control = (/** @type {string} */ action) =>
    execFileSync(join(SCRIPTS, 'postgres'), [action, join(folder, 'postgres')], { encoding: 'utf8' });
  const { host, username } = new URL(control('start').trim());
  const stop = () => {
    process.off('exit', stop);
    control('stop');
    rmSync(folder, { recursive: true, force: true });
  };
  process.once('exit', stop);
  /** @type {(database: string, input: string) => string} */
  const run = (database, input) =>
    execFileSync('psql', ['-XAtq', '-v', 'ON_ERROR_STOP=1', `postgres://${username}@${host}/${database}`], { input, encoding: 'utf8' });
  return { host, run, stop };
}
