// What one run stands on: a folder, a standalone sandbox, and gateways that can be killed and started again.

import { appendFileSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

import { Api as Client } from '../../tests/support/api.js';
import { startGateway, startSandbox } from '../../tests/support/processes.js';

/**
 * @typedef {Client} Api
 * @typedef {import('../../tests/support/processes.js').Running} Running
 * @typedef {import('../../tests/support/processes.js').Options & { folder: string }} Options
 */

export class Gateway {
  /** It follows the gateway to the port of each start. */
  api = new Client('');
  pid = 0;
  kills = 0;
  /** @type {Running | undefined} */
  #running;
  #sandbox;
  #options;

  /**
   * @param {Running} sandbox
   * @param {Options} options
   */
  constructor(sandbox, options) {
    this.#sandbox = sandbox;
    this.#options = options;
  }

  async start() {
    const running = await startGateway(this.#sandbox, this.#options);
    this.#running = running;
    this.api.url = running.url;
    this.pid = running.pid;
    void running.exited.then(() => this.#running === running && (this.api.url = ''));
  }

  /** False also once it has been told to stop, or has crashed. */
  get isRunning() {
    return this.api.url !== '';
  }

  stop() {
    return this.#end('stop');
  }

  kill() {
    if (this.isRunning) this.kills++;
    return this.#end('kill');
  }

  /**
   * Resolves to the exit code or the signal, if there was a process.
   * @param {'stop' | 'kill'} how
   * @returns {Promise<number | string | undefined>}
   */
  async #end(how) {
    const running = this.#running;
    if (!running) return undefined;
    // Nothing is ever sent to a port that another program may have taken since.
    this.api.url = '';
    await running[how]();
    if (this.#running === running) {
      this.#running = undefined;
      appendFileSync(join(this.#options.folder, 'gateway.log'), running.log());
    }
    const [code, signal] = await running.exited;
    return code ?? signal;
  }
}

export class Rig {
  /** @type {(() => unknown)[]} */
  #deferred = [];
  #gateways = 0;
  #sandbox;

  /**
   * @param {string} folder
   * @param {Running} sandbox
   */
  constructor(folder, sandbox) {
    this.folder = folder;
    this.sandbox = sandbox.api;
    this.#sandbox = sandbox;
    this.defer(() => appendFileSync(join(folder, 'sandbox.log'), sandbox.log()));
    this.defer(sandbox.kill);
  }

  /** @param {() => unknown} cleanUp Runs at the end, before those deferred earlier. */
  defer(cleanUp) {
    this.#deferred.push(cleanUp);
  }

  /** @param {Omit<Options, 'folder'>} [options] */
  async startGateway(options) {
    const folder = join(this.folder, `gateway-${++this.#gateways}`);
    mkdirSync(folder);
    const gateway = new Gateway(this.#sandbox, { ...options, folder });
    this.defer(() => gateway.kill());
    await gateway.start();
    return gateway;
  }

  async close() {
    for (const cleanUp of this.#deferred.splice(0).reverse()) await cleanUp();
  }
}

/**
 * The folder, with its logs and databases, is kept when `work` fails.
 * @template T
 * @param {(rig: Rig) => Promise<T>} work
 * @param {(result: T) => boolean} [isFailure]
 */
export async function withRig(work, isFailure = () => false) {
  const folder = mkdtempSync(join(tmpdir(), 'postern-run-'));
  const rig = new Rig(folder, await startSandbox());
  const interrupt = () => rig.close().finally(() => process.exit(130));
  process.once('SIGINT', interrupt).once('SIGTERM', interrupt);
  let hasFailed = true;
  try {
    const result = await work(rig);
    hasFailed = isFailure(result);
    return result;
  } finally {
    process.off('SIGINT', interrupt).off('SIGTERM', interrupt);
    await rig.close();
    if (hasFailed) console.error(`The logs are in ${folder}`);
    else rmSync(folder, { recursive: true, force: true });
  }
}
