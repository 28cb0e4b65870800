// An ordinary load balancer: round robin over the nodes that are ready, with a connection for each request.
// It tries another node only when the connection is refused, and knows nothing of sessions.

import { once } from 'node:events';
import http from 'node:http';
import { pipeline } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';

import { listen } from '../../lib/listen.js';

const CHECK_EVERY_MS = 500;
const CHECK_TIMEOUT_MS = 3000;
const SILENCE_TIMEOUT_MS = 30_000;

/**
 * @param {import('../../lib/rig.js').Rig} rig
 * @param {string[]} urls
 */
export async function startBalancer(rig, urls) {
  /** @type {Set<string>} */
  const ready = new Set();
  let turn = 0;
  let isOpen = true;
  rig.defer(() => (isOpen = false));

  /** @param {string} url */
  async function keepChecking(url) {
    while (isOpen) {
      const probe = http.get(`${url}/api/health/ready`, { agent: false, signal: AbortSignal.timeout(CHECK_TIMEOUT_MS) });
      const [answer] = await once(probe.on('error', () => {}), 'response').catch(() => []);
      if (answer?.resume().statusCode === 200) ready.add(url);
      else ready.delete(url);
      await sleep(CHECK_EVERY_MS);
    }
  }

  /**
   * @param {http.IncomingMessage} request
   * @param {http.ServerResponse} response
   */
  async function pass(request, response) {
    const body = await buffer(request);
    const candidates = urls.filter((url) => ready.has(url));
    const first = turn++ % candidates.length;
    for (const url of [...candidates.slice(first), ...candidates.slice(0, first)]) {
      const headers = { ...request.headers, connection: 'close' };
      const passed = http.request(url + request.url, { method: request.method, headers, agent: false, timeout: SILENCE_TIMEOUT_MS });
      passed.on('timeout', () => passed.destroy(Object.assign(new Error('no answer'), { code: 'ETIMEDOUT' }))).on('error', () => {});
      try {
        const [answer] = await once(passed.end(body), 'response');
        delete answer.headers.connection;
        return void pipeline(answer, response.writeHead(answer.statusCode, answer.headers), () => {});
      } catch (error) {
        const { code } = /** @type {NodeJS.ErrnoException} */ (error);
        if (code !== 'ECONNREFUSED') return refuse(response, 502, `BALANCER_${code}`, `${url} did not answer`);
      }
    }
    refuse(response, 503, 'BALANCER_NO_NODE', 'no node is ready');
  }

  urls.forEach(keepChecking);
  const server = http.createServer({ keepAliveTimeout: 600_000 }, (request, response) => {
    pass(request, response).catch(() => response.destroy());
  });
  return { url: `http://127.0.0.1:${await listen(rig, server)}`, ready };
}

/**
 * @param {http.ServerResponse} response
 * @param {number} status
 * @param {string} code
 * @param {string} message
 */
function refuse(response, status, code, message) {
  response.writeHead(status).end(JSON.stringify({ code, message }));
}
