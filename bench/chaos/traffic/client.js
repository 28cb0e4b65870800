// Sends through the gateway's API, and tries each request again until it is taken.

import { setTimeout as sleep } from 'node:timers/promises';

import { bytesOf } from './files.js';
import { POLL_OPTIONS, isChange } from './records.js';

/**
 * @typedef {import('./records.js').Outgoing} Outgoing
 * @typedef {import('./records.js').Content & { key: string, batch?: string }} Draft
 */

const RETRY_MS = 250;
const RETRY_FOR_MS = 120_000;
/** No retry can mend these. The checks report the send as never taken. */
const FINAL = new Set(['MESSAGE_NOT_FOUND', 'VALIDATION_FAILED', 'SEND_REFUSED', 'IDEMPOTENCY_KEY_REUSED']);

export class Client {
  /** @type {Outgoing[]} */
  sent = [];
  /** @type {Record<string, number>} Requests that were not answered 2xx, by error code. */
  refusals = {};
  /** Requests made again although they had been answered 2xx. */
  repeats = 0;
  #gateway;

  /** @param {{ api: import('../../lib/rig.js').Api }} gateway */
  constructor(gateway) {
    this.#gateway = gateway;
  }

  /** @param {Draft} draft */
  async send(draft) {
    const send = this.#note(draft);
    await this.#request(send);
    return send;
  }

  /**
   * Makes the request again, as a client that had lost its answer would.
   * @param {Outgoing} send
   */
  repeat(send) {
    this.repeats++;
    return this.#request(send);
  }

  /**
   * @param {string} batch
   * @param {Draft[]} drafts Texts, from one account.
   */
  async sendBatch(batch, drafts) {
    const items = drafts.map((draft) => this.#note({ ...draft, batch }));
    const messages = items.map(({ chat, text }) => ({ chatId: chat.id, type: 'text', content: { text } }));
    const body = { batchId: batch, options: { delayBetweenMessages: 0, randomizeDelay: false }, messages };
    if (!items[0] || !(await this.#untilTaken(items[0], 'send-bulk', body))) return;
    for (const item of items) item.takenAt = performance.now();
  }

  /** @param {Draft} draft */
  #note(draft) {
    /** @type {Outgoing} */
    const send = { ...draft, answeredIds: [], refusals: [], askedAt: performance.now(), takenAt: Infinity };
    this.sent.push(send);
    return send;
  }

  /** @param {Outgoing} send */
  async #request(send) {
    const [route, fields] = requestFor(send);
    const answer = await this.#untilTaken(send, route, { chatId: send.chat.id, ...fields });
    if (!answer) return;
    send.takenAt = Math.min(send.takenAt, performance.now());
    if (!isChange(send)) send.answeredIds.push(answer.body.messageId);
  }

  /**
   * @param {Outgoing} send
   * @param {string} route
   * @param {object} body
   */
  async #untilTaken(send, route, body) {
    const path = `/api/sessions/${send.chat.account.session}/messages/${route}`;
    for (const deadline = Date.now() + RETRY_FOR_MS; Date.now() < deadline; await sleep(RETRY_MS)) {
      const answer = await this.#gateway.api.request('POST', path, body, { 'idempotency-key': send.key }).catch(() => undefined);
      if (answer && answer.status < 300) return answer;
      const code = answer ? String(answer.body?.code ?? answer.status) : 'NO_ANSWER';
      this.refusals[code] = (this.refusals[code] ?? 0) + 1;
      send.refusals.push(code);
      // The gateway says that it still goes out. A repeat would hide it if that were untrue.
      if (code === 'SEND_UNCONFIRMED' && isChange(send)) return answer;
      if (FINAL.has(code)) return undefined;
    }
    throw new Error(`The send ${send.key} was still refused after ${RETRY_FOR_MS / 1000} s: ${send.refusals.at(-1)}`);
  }
}

/**
 * @param {Outgoing} send
 * @returns {[route: string, fields: object]}
 */
function requestFor({ kind, text, target, file }) {
  switch (kind) {
    case 'text':
      return ['send-text', { text }];
    case 'file':
      return ['send-document', { caption: text, filename: 'file.bin', base64: bytesOf(text, file?.size ?? 0).toString('base64') }];
    case 'poll':
      return ['send-poll', { name: text, options: POLL_OPTIONS }];
    case 'reaction':
      return ['react', { messageId: target, emoji: text }];
    case 'edit':
      return ['edit', { messageId: target, body: text }];
    case 'deletion':
      return ['delete', { messageId: target }];
    case 'vote':
      return ['vote-poll', { pollMessageId: target, options: [text] }];
  }
}
