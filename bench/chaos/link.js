// The sessions' HTTP proxy, and so their whole way to WhatsApp. It can be slow, and can fail in the media server's place.
//
// The sandbox names its media server inside the encrypted socket, so only a proxy can get between them.
// Whatever host a request names, it is passed to the sandbox.

import http from 'node:http';
import net from 'node:net';

import { listen } from '../lib/listen.js';

/**
 * @typedef {{ write: (bytes: Buffer) => void, end: () => void }} Sink
 * @typedef {(request: http.IncomingMessage, client: import('node:stream').Duplex) => void} Carrier
 */

/** Each way, on each connection. */
const SLOW = { latencyMs: 150, bytesPerMs: 250 };

export class Link {
  url = '';
  isSlow = false;
  /** Bytes that have been passed on late. */
  delayed = 0;
  /** @type {'503' | 'cut' | undefined} */
  mediaFault;
  /** @type {{ method: string, path: string }[]} The transfers that it has made fail. */
  failed = [];
  /** @type {Map<string, Carrier>} By host, for sockets that are to be carried by something else. */
  carriers = new Map();
  #sandbox;

  /** @param {string} sandboxUrl */
  constructor(sandboxUrl) {
    this.#sandbox = new URL(sandboxUrl);
  }

  /** @param {import('../lib/rig.js').Rig} rig */
  static async start(rig) {
    const link = new Link(rig.sandbox.url);
    const server = http.createServer((request, response) => link.#pass(request, response));
    server.on('upgrade', (request, client) => {
      const carrier = link.carriers.get(request.headers.host ?? '');
      if (carrier) carrier(request, client);
      else link.#carry(request, client);
    });
    link.url = `http://127.0.0.1:${await listen(rig, server)}`;
    return link;
  }

  /**
   * Opens at the sandbox the WebSocket that `request` asks for.
   * @param {http.IncomingMessage} request
   * @param {Sink} toClient
   * @returns {Sink}
   */
  open(request, toClient) {
    const socket = net.connect({ host: this.#sandbox.hostname, port: Number(this.#sandbox.port), noDelay: true });
    const [up, down] = [this.#line(socket), this.#line(toClient)];
    socket.on('data', down.write).on('close', down.end).on('error', () => {});
    const headers = Object.entries(request.headers).map(([name, value]) => `${name}: ${value}\r\n`);
    up.write(Buffer.from(`GET ${this.#pathOf(request)} HTTP/1.1\r\n${headers.join('')}\r\n`));
    return up;
  }

  /** @type {Carrier} */
  #carry(request, client) {
    const sandbox = this.open(request, client);
    client.on('data', sandbox.write).on('end', sandbox.end).on('close', sandbox.end).on('error', () => {});
  }

  /**
   * @param {http.IncomingMessage} request
   * @param {http.ServerResponse} response
   */
  #pass(request, response) {
    const { method = '', headers } = request;
    const path = this.#pathOf(request);
    const fault = /^\/(v|mms)\//.test(path) ? this.mediaFault : undefined;
    if (fault) this.failed.push({ method, path });
    if (fault === '503') return void request.resume().on('end', () => response.writeHead(503).end());
    if (fault === 'cut' && method === 'POST') return void request.once('data', () => response.destroy());

    const passed = http.request({ host: this.#sandbox.hostname, port: this.#sandbox.port, path, method, headers, agent: false });
    passed.on('error', () => response.destroy());
    response.on('close', () => passed.destroy());
    passed.on('response', (answer) => {
      response.writeHead(answer.statusCode ?? 502, answer.headers);
      answer.on('error', () => response.destroy());
      if (fault) return void answer.once('data', (bytes) => response.write(bytes.subarray(0, bytes.length >> 1), () => response.destroy()));
      const down = this.#line(response);
      answer.on('data', down.write).on('end', down.end);
    });
    const up = this.#line(passed);
    request.on('data', up.write).on('end', up.end);
  }

  /** @param {http.IncomingMessage} request */
  #pathOf({ url = '' }) {
    return url.replace(/^http:\/\/[^/]*/, '');
  }

  /**
   * One direction of one connection. It keeps the order, also when the link changes its speed.
   * @param {Sink} sink
   * @returns {Sink}
   */
  #line(sink) {
    /** @type {{ dueAt: number, bytes: Buffer | undefined }[]} */
    const queue = [];
    const deliver = (/** @type {Buffer | undefined} */ bytes) => (bytes ? sink.write(bytes) : sink.end());
    const drain = () => {
      for (let next; (next = queue[0]); queue.shift()) {
        if (next.dueAt > performance.now()) return void setTimeout(drain, next.dueAt - performance.now());
        this.delayed += next.bytes?.length ?? 0;
        deliver(next.bytes);
      }
    };
    const send = (/** @type {Buffer | undefined} */ bytes) => {
      if (!this.isSlow && queue.length === 0) return deliver(bytes);
      const startsAt = Math.max(performance.now() + SLOW.latencyMs, queue.at(-1)?.dueAt ?? 0);
      const dueAt = this.isSlow ? startsAt + (bytes?.length ?? 0) / SLOW.bytesPerMs : 0;
      if (queue.push({ dueAt, bytes }) === 1) drain();
    };
    return { write: send, end: () => send(undefined) };
  }
}
