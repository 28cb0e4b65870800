import { createHmac, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';

/**
 * @typedef {object} Delivery
 * @property {string} eventId
 * @property {string} messageId
 * @property {string} text
 * @property {number} retries How many attempts the gateway says came before.
 * @property {boolean} signed Whether both of its signatures hold.
 *
 * @typedef {{ event: string, sessionId: string, deliveryId: string, idempotencyKey: string, data: any }} Envelope
 * @typedef {{ status: number, headers?: Record<string, string> }} Answer
 */

export const ACCEPT = { status: 204 };

/** A webhook endpoint for `message.received`, on loopback. */
export class Receiver {
  #secret = randomBytes(24).toString('hex');
  #port = 0;
  #server = createServer({ keepAliveTimeout: 120_000 }, (request, response) => {
    /** @type {Buffer[]} */
    const chunks = [];
    request.on('data', (chunk) => chunks.push(chunk));
    request.on('end', async () => {
      const body = Buffer.concat(chunks);
      const envelope = JSON.parse(body.toString());
      const { status, headers } = await this.#answer(this.#read(request.headers, body, envelope), envelope);
      response.writeHead(status, headers).end();
    });
  });
  #answer;

  /** @param {(delivery: Delivery, envelope: Envelope) => Answer | Promise<Answer>} answer */
  constructor(answer) {
    this.#answer = answer;
  }

  /** The body of a request that makes a webhook for this endpoint. */
  get webhook() {
    return { url: `http://127.0.0.1:${this.#port}/hook`, events: ['message.received'], secret: this.#secret };
  }

  /** After `close`, it comes back on the same port. */
  async listen() {
    await once(this.#server.listen(this.#port, '127.0.0.1'), 'listening');
    this.#port = /** @type {import('node:net').AddressInfo} */ (this.#server.address()).port;
  }

  async close() {
    const closed = new Promise((resolve) => this.#server.close(resolve));
    this.#server.closeAllConnections();
    await closed;
  }

  /**
   * @param {import('node:http').IncomingHttpHeaders} headers
   * @param {Buffer} body
   * @param {Envelope} envelope
   * @returns {Delivery}
   */
  #read(headers, body, { deliveryId, idempotencyKey, data }) {
    const sign = (/** @type {string} */ prefix) => createHmac('sha256', this.#secret).update(prefix).update(body);
    const standard = sign(`${headers['webhook-id']}.${headers['webhook-timestamp']}.`).digest('base64');
    return {
      // A consumer may deduplicate by any of these, so all of them have to stay the same.
      eventId: [headers['webhook-id'], deliveryId, idempotencyKey].join(' '),
      messageId: data.id,
      text: data.body,
      retries: Number(headers['x-openwa-retry-count']),
      signed:
        headers['x-openwa-signature'] === `sha256=${sign('').digest('hex')}` &&
        headers['webhook-signature'] === `v1,${standard}`,
    };
  }
}
