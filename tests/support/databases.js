// Throwaway Redis, PostgreSQL, RabbitMQ and S3 servers on free loopback ports. On Debian, one that is missing is installed.

import { execFileSync, spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

import { until } from './until.js';

const SCRIPTS = fileURLToPath(new URL('../../scripts', import.meta.url));

const portsGiven = new Set();

/** Below the range that the system hands to clients, so that none takes it while its server is stopped. */
export async function freePort() {
  for (;;) {
    const port = randomInt(10_000, 20_000);
    if (portsGiven.has(port)) continue;
    portsGiven.add(port);
    const server = net.createServer();
    const isFree = await once(server.listen(port, '127.0.0.1'), 'listening').catch(() => false);
    if (!isFree) continue;
    await once(server.close(), 'close');
    return String(port);
  }
}

/**
 * Runs a program that a function of scripts/lib.sh provides, until it is ended or this process is.
 * @param {string} name
 * @param {string} script It ends by becoming the program, to which it gives "$@".
 * @param {string[]} args
 * @param {RegExp} ready What it prints once it listens.
 * @param {Record<string, string>} [env]
 */
async function serve(name, script, args, ready, env) {
  const child = spawn('bash', ['-c', `source "$0/lib.sh" && ${script} "$@"`, SCRIPTS, ...args], {
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const kill = () => void child.kill('SIGKILL');
  process.prependOnceListener('exit', kill);
  const exited = once(child, 'exit').finally(() => process.off('exit', kill));
  let log = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (log = (log + text).slice(-20_000)));
  const isReady = () => {
    if (child.exitCode !== null) throw new Error(`${name} ended: ${log}`);
    return ready.test(log);
  };
  await until(`${name} to listen`, isReady, 300_000);
  /** @param {NodeJS.Signals} signal */
  const end = async (signal) => {
    child.kill(signal);
    await exited;
  };
  return { end };
}

/** @param {string} password */
export async function startRedis(password) {
  const port = await freePort();
  const settings = ['--bind', '127.0.0.1', '--port', port, '--requirepass', password, '--save', '', '--dir', tmpdir()];
  const start = () => serve('Redis', 'ensure_redis && exec redis-server', settings, /Ready to accept connections/);
  let server = await start();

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
    stop: () => server.end('SIGKILL'),
    /** Starts it again, empty, on the same port. */
    resume: async () => void (server = await start()),
    url: (/** @type {number} */ database, given = password) => `redis://:${encodeURIComponent(given)}@127.0.0.1:${port}/${database}`,
    /** @type {(database: number, commands: string[][]) => unknown} */
    run: (database, commands) => cli(['--pipe'], [['SELECT', String(database)], ...commands].map(encode).join('')),
    /** How often it has been given a command, which is named in lower case. */
    calls: (/** @type {string} */ command) =>
      Number(cli(['INFO', 'commandstats']).split(`cmdstat_${command}:calls=`)[1]?.split(',')[0] ?? 0),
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

/**
 * Its one user is `postern`.
 * @param {string} password
 */
export async function startRabbitMq(password) {
  const folder = mkdtempSync(join(tmpdir(), 'postern-'));
  const remove = () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  process.once('exit', remove);
  const [port, epmdPort, distributionPort] = [await freePort(), await freePort(), await freePort()];
  const settings = [`listeners.tcp.1 = 127.0.0.1:${port}`, 'default_user = postern', `default_pass = ${password}`];
  writeFileSync(join(folder, 'rabbitmq.conf'), `${settings.join('\n')}\n`);
  writeFileSync(join(folder, 'plugins'), '[].\n');
  const env = {
    ERL_AFLAGS: '-start_epmd false -kernel inet_dist_use_interface {127,0,0,1} +S 2 +sbwt none +sbwtdcpu none +sbwtdio none',
    ERL_CRASH_DUMP_SECONDS: '0',
    ERL_EPMD_ADDRESS: '127.0.0.1',
    ERL_EPMD_PORT: epmdPort,
    RABBITMQ_ADVANCED_CONFIG_FILE: join(folder, 'none.config'),
    // With this its script becomes the server, and so a signal reaches that.
    RABBITMQ_ALLOW_INPUT: 'true',
    RABBITMQ_CONFIG_FILE: join(folder, 'rabbitmq.conf'),
    RABBITMQ_CONF_ENV_FILE: join(folder, 'none.conf'),
    RABBITMQ_DIST_PORT: distributionPort,
    RABBITMQ_ENABLED_PLUGINS_FILE: join(folder, 'plugins'),
    RABBITMQ_LOGS: '-',
    RABBITMQ_LOG_BASE: folder,
    RABBITMQ_MNESIA_BASE: join(folder, 'data'),
    RABBITMQ_NODENAME: 'rabbit@localhost',
  };
  // Erlang would start its own as a daemon, which outlives it.
  const epmd = await serve('epmd', 'ensure_rabbitmq && exec epmd', ['-d'], /epmd running/, env);
  const script = 'ensure_rabbitmq && cd "$RABBITMQ_LOG_BASE" && HOME=$PWD exec rabbitmq-server';
  const start = () => serve('RabbitMQ', script, ['-noinput'], /Server startup complete/, env);
  let server = await start();
  return {
    url: (given = password) => `amqp://postern:${encodeURIComponent(given)}@127.0.0.1:${port}`,
    /** Shuts it down in order, and keeps its data for `resume`. */
    pause: () => server.end('SIGTERM'),
    resume: async () => void (server = await start()),
    async stop() {
      await Promise.all([server.end('SIGKILL'), epmd.end('SIGKILL')]);
      remove();
    },
  };
}

/** Starts moto, unless POSTERN_TEST_S3 names one that runs. `settings` are a gateway's, for a new bucket. */
export async function startS3() {
  const port = await freePort();
  const url = process.env.POSTERN_TEST_S3 ?? `http://127.0.0.1:${port}`;
  const server = process.env.POSTERN_TEST_S3
    ? undefined
    : await serve('moto', 'ensure_python && exec "$VENV/bin/moto_server"', ['--host', '127.0.0.1', '--port', port], /Running on/);
  const bucket = `test-${randomInt(2 ** 40)}`;
  const made = await fetch(`${url}/${bucket}`, { method: 'PUT' });
  if (!made.ok) throw new Error(`moto made no bucket: ${await made.text()}`);
  return {
    settings: {
      STORAGE_TYPE: 's3',
      STORAGE_S3_ENDPOINT: url,
      STORAGE_S3_BUCKET: bucket,
      STORAGE_S3_ACCESS_KEY_ID: 'test',
      STORAGE_S3_SECRET_ACCESS_KEY: 'test',
    },
    /** The sizes of what the bucket holds. */
    sizes: async () => [...(await (await fetch(`${url}/${bucket}`)).text()).matchAll(/<Size>(\d+)/g)].map(([, size]) => Number(size)),
    stop: async () => server?.end('SIGKILL'),
  };
}
