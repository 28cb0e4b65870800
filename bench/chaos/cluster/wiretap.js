// Stands between each node and the sandbox, and records which node had which device connected, and when.
//
// A login is encrypted. So they are let through one at a time, and each belongs to the device whose count of logins rises.

import http from 'node:http';
import { pipeline } from 'node:stream';

import { devicesOf } from '../../lib/accounts.js';
import { listen } from '../../lib/listen.js';
import { until } from '../../../tests/support/until.js';

/**
 * @typedef {object} Connection Its times are those of `performance.now()`.
 * @property {string} node
 * @property {string} [session] Missing until the sandbox has counted the login.
 * @property {number} loginAt When the node sent its login.
 * @property {number[]} wroteAt When the node began its last two frames, newest first. The WebSocket's closing frame does not count.
 * @property {number} endedAt When either end first closed it, or Infinity.
 */

const CLOSING_FRAME = 0x88;
const MASK_BYTES = 4;
const LOGIN_WAIT_MS = 5000;

/** For a client's stream. Given each piece of it, it gives the first byte of each WebSocket frame that begins there. */
function frameReader() {
  let [unread, skipping] = [Buffer.alloc(0), 0];
  return (/** @type {Buffer} */ bytes) => {
    const kinds = [];
    unread = Buffer.concat([unread, bytes]);
    for (;;) {
      const skipped = Math.min(skipping, unread.length);
      [unread, skipping] = [unread.subarray(skipped), skipping - skipped];
      const short = (unread[1] ?? 0) & 0x7f;
      const header = short === 127 ? 10 : short === 126 ? 4 : 2;
      if (unread.length < header) return kinds;
      kinds.push(unread[0]);
      const payload = short === 127 ? Number(unread.readBigUInt64BE(2)) : short === 126 ? unread.readUInt16BE(2) : short;
      skipping = header + MASK_BYTES + payload;
    }
  };
}

export class Wiretap {
  /** @type {Connection[]} In the order of their logins. */
  connections = [];
  #queue = Promise.resolve();
  #rig;
  #link;
  #accounts;

  /**
   * @param {import('../../lib/rig.js').Rig} rig
   * @param {import('../link.js').Link} link
   * @param {import('../../lib/accounts.js').Account[]} accounts
   */
  constructor(rig, link, accounts) {
    this.#rig = rig;
    this.#link = link;
    this.#accounts = accounts;
  }

  /**
   * Gives a node its own SANDBOX_URL.
   * @param {string} node
   */
  async urlFor(node) {
    const { sandbox } = this.#rig;
    const info = await sandbox.get('/api/sandbox/info');
    const server = http.createServer({ keepAliveTimeout: 600_000 }, (request, response) => {
      if (request.url === '/api/sandbox/info') return void response.end(JSON.stringify({ ...info, wsUrl: `ws://${host}/ws/chat` }));
      const passed = http.request(sandbox.url + request.url, { method: request.method, headers: request.headers, agent: false });
      passed.on('response', (answer) => pipeline(answer, response.writeHead(answer.statusCode ?? 502, answer.headers), () => {}));
      request.pipe(passed.on('error', () => response.destroy()));
    });
    const host = `127.0.0.1:${await listen(this.#rig, server)}`;
    // The sessions ask their proxy for this host, which shows whose socket it is.
    this.#link.carriers.set(host, (request, socket) => this.#carry(node, request, socket));
    return `http://${host}`;
  }

  /**
   * The sessions that a node has connected now.
   * @param {string} node
   */
  sessionsOn(node) {
    return this.connections.flatMap((it) => (it.node === node && it.endedAt === Infinity && it.session ? [it.session] : []));
  }

  /** By the sandbox's own count, for each session. */
  async logins() {
    const count = async (/** @type {import('../../lib/accounts.js').Account} */ account) =>
      /** @type {const} */ ([account.session, (await devicesOf(this.#rig.sandbox, [account]))[0]?.logins ?? 0]);
    return new Map(await Promise.all(this.#accounts.map(count)));
  }

  /**
   * @param {string} node
   * @param {http.IncomingMessage} request
   * @param {import('node:stream').Duplex} client
   */
  #carry(node, request, client) {
    /** @type {Connection} */
    const connection = { node, loginAt: NaN, wroteAt: [], endedAt: Infinity };
    const noteEnd = () => (connection.endedAt = Math.min(connection.endedAt, performance.now()));
    const sandbox = this.#link.open(request, {
      write: (bytes) => client.write(bytes),
      // The node's half stays open, so that what it writes too late is seen.
      end() {
        noteEnd();
        client.end();
      },
    });
    /** @type {Promise<unknown> | undefined} All that follows the login waits for it. */
    let login;
    const framesIn = frameReader();
    client.on('data', (bytes) => {
      for (const kind of framesIn(bytes)) {
        if (kind === CLOSING_FRAME) noteEnd();
        else connection.wroteAt = [performance.now(), ...connection.wroteAt].slice(0, 2);
      }
      if (login || bytes[0] === CLOSING_FRAME) void Promise.resolve(login).then(() => sandbox.write(bytes));
      else login = this.#logIn(connection, () => sandbox.write(bytes));
    });
    const hangUp = () => {
      noteEnd();
      void Promise.resolve(login).then(() => sandbox.end());
    };
    client.on('end', hangUp).on('close', hangUp).on('error', () => {});
  }

  /**
   * @param {Connection} connection
   * @param {() => unknown} letThrough
   */
  #logIn(connection, letThrough) {
    connection.loginAt = performance.now();
    this.connections.push(connection);
    const identify = async () => {
      const before = await this.logins();
      letThrough();
      const risen = async () => [...(await this.logins())].find(([session, count]) => count !== before.get(session))?.[0];
      connection.session = await until('the sandbox to count a login', risen, LOGIN_WAIT_MS, 1);
    };
    // A login that stays nameless fails a check.
    return (this.#queue = this.#queue.then(identify).catch(() => {}));
  }
}
