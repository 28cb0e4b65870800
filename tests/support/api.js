import { once } from 'node:events';
import http from 'node:http';

export const API_KEY = 'a-key-for-tests-only';
const TIMEOUT_MS = 60_000;

/** A JSON client that keeps its connections. */
export class Api {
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
    const options = { method, agent: this.#agent, timeout: TIMEOUT_MS, headers: { 'x-api-key': API_KEY, ...headers } };
    const request = http.request(this.url + path, options);
    request.on('timeout', () => request.destroy(new Error(`${method} ${path} got no answer`)));
    // An error after the answer has begun shows in its body.
    request.on('error', () => {});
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

  /** @param {string} path */
  delete(path) {
    return this.ok('DELETE', path);
  }
}
