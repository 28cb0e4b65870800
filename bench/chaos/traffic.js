// Messages both ways, and the record of them that the checks compare against.

import { setTimeout as sleep } from 'node:timers/promises';

import { sendFromPhone } from '../lib/accounts.js';
import { inFlight, range } from '../lib/concurrency.js';

/**
 * @typedef {import('../lib/accounts.js').Chat} Chat
 * @typedef {{ chat: Chat, id: string, text: string }} Incoming
 * @typedef {{ chat: Chat, key: string, text: string, answeredIds: string[] }} Outgoing
 * @typedef {{ started: number, size: number, allStarted: Promise<unknown> }} Wave
 */

const IN_FLIGHT = 32;
/** A send that takes longer goes on by itself, so that the phones keep writing while the gateway is down. */
const SLOT_MS = 500;
const RETRY_MS = 250;
const RETRY_FOR_MS = 120_000;

export class Traffic {
  /** @type {Incoming[]} In the order in which each chat's phone sent them. */
  incoming = [];
  /** @type {Outgoing[]} */
  outgoing = [];
  /** @type {Record<string, number>} Attempts at sending that were not answered 2xx, by error code. */
  refusals = {};
  /** Requests made again although they had been answered 2xx. */
  repeats = 0;

  /** @type {Map<Chat, Promise<void>>} */
  #lastFromPhone = new Map();
  /** @type {Set<Promise<unknown>>} */
  #underWay = new Set();
  /** @type {unknown} */
  #failure;
  #waves = 0;
  #parts;

  /**
   * @param {object} parts
   * @param {import('../lib/rig.js').Api} parts.sandbox
   * @param {{ api: import('../lib/rig.js').Api }} parts.gateway
   * @param {Chat[]} parts.chats
   * @param {number} parts.incomingShare
   */
  constructor(parts) {
    this.#parts = parts;
  }

  /** Sends and waves that are not over. */
  get waiting() {
    return this.#underWay.size;
  }

  get isIdle() {
    return this.#underWay.size === 0;
  }

  /**
   * Starts `size` messages, with chats, directions and lengths left to `random`.
   * @param {number} size
   * @param {import('./random.js').Random} random
   */
  wave(size, random) {
    const { chats, incomingShare } = this.#parts;
    const choose = () => ({
      chat: random.pick(chats),
      isIncoming: random.chance(incomingShare),
      padding: Math.floor(random.between(0, 1) ** 4 * 200),
      isRepeated: random.chance(0.1),
    });
    return this.#start(range(size).map(choose));
  }

  /**
   * Starts one message each way in each chat.
   * @param {Chat[]} chats
   */
  bothWays(chats) {
    const plain = { padding: 0, isRepeated: false };
    return this.#start(chats.flatMap((chat) => [true, false].map((isIncoming) => ({ chat, isIncoming, ...plain }))));
  }

  /**
   * Makes earlier requests again, as a client that had lost their answers would.
   * @param {Outgoing[]} sends
   */
  repeat(sends) {
    return inFlight(sends, IN_FLIGHT, (send) => this.#repeat(send));
  }

  /** Waits until every message has been handed over, or given up on. */
  async finish() {
    while (!this.isIdle) await Promise.all(this.#underWay);
    if (this.#failure) throw this.#failure;
  }

  /**
   * @param {{ chat: Chat, isIncoming: boolean, padding: number, isRepeated: boolean }[]} choices
   * @returns {Wave}
   */
  #start(choices) {
    const name = `W${this.#waves++}`;
    const wave = { started: 0, size: choices.length };
    const all = inFlight(choices, IN_FLIGHT, ({ chat, isIncoming, padding, isRepeated }) => {
      const id = `${name}M${wave.started++}`;
      const text = `${id} ${'é😀 ab'.repeat(padding)}.`;
      if (isIncoming) return this.#receive({ chat, id, text });
      const sending = this.#track(this.#send({ chat, key: id, text, answeredIds: [] }, isRepeated));
      return Promise.race([sending, sleep(SLOT_MS)]);
    });
    return Object.assign(wave, { allStarted: this.#track(all) });
  }

  /** @param {Promise<unknown>} work */
  #track(work) {
    const tracked = work.catch((error) => (this.#failure ??= error)).finally(() => this.#underWay.delete(tracked));
    this.#underWay.add(tracked);
    return tracked;
  }

  /**
   * A phone sends one message at a time, which is what gives its chat a known order.
   * @param {Incoming} message
   */
  #receive(message) {
    const sent = Promise.resolve(this.#lastFromPhone.get(message.chat)).then(async () => {
      await sendFromPhone(this.#parts.sandbox, message);
      this.incoming.push(message);
    });
    this.#lastFromPhone.set(message.chat, sent);
    return sent;
  }

  /**
   * @param {Outgoing} send
   * @param {boolean} isRepeated
   */
  async #send(send, isRepeated) {
    this.outgoing.push(send);
    await this.#requestUntilTaken(send);
    if (isRepeated) await this.#repeat(send);
  }

  /** @param {Outgoing} send */
  #repeat(send) {
    this.repeats++;
    return this.#requestUntilTaken(send);
  }

  /** @param {Outgoing} send */
  async #requestUntilTaken({ chat, key, text, answeredIds }) {
    const path = `/api/sessions/${chat.account.session}/messages/send-text`;
    let code;
    for (const deadline = Date.now() + RETRY_FOR_MS; Date.now() < deadline; await sleep(RETRY_MS)) {
      const answer = await this.#parts.gateway.api
        .request('POST', path, { chatId: chat.contact, text }, { 'idempotency-key': key })
        .catch(() => undefined);
      if (answer && answer.status < 300) {
        answeredIds.push(answer.body.messageId);
        return;
      }
      code = answer ? (answer.body?.code ?? answer.status) : 'NO_ANSWER';
      this.refusals[code] = (this.refusals[code] ?? 0) + 1;
    }
    throw new Error(`The send ${key} was still refused after ${RETRY_FOR_MS / 1000} s: ${code}`);
  }
}
