// The load that both contenders get.

import { inFlight, within } from '../lib/concurrency.js';
import { sendFromPhone } from '../lib/accounts.js';

/**
 * @typedef {import('../lib/accounts.js').Chat} Chat
 * @typedef {{ chat: Chat, id: string, text: string }} Message
 */

export const SESSIONS = 20;
export const CHATS_PER_SESSION = 10;
export const IN_FLIGHT = 64;

/**
 * Messages number `first` onwards, dealt round the chats.
 * @param {Chat[]} chats
 * @param {number} first
 * @param {number} count
 * @returns {Generator<Message>}
 */
export function* messages(chats, first, count) {
  for (let number = first; number < first + count; number++) {
    yield {
      chat: /** @type {Chat} */ (chats[number % chats.length]),
      id: `3A${number.toString(16).toUpperCase().padStart(18, '0')}`,
      text: `Order ${number} has left the warehouse, and should reach you tomorrow before noon`,
    };
  }
}

/** Matches what a contender says it received with what the phones sent. */
export class Arrivals {
  /** @type {Map<string, (text: string) => void>} */
  #awaited = new Map();

  /**
   * @param {string} id
   * @param {string} text
   */
  note(id, text) {
    this.#awaited.get(id)?.(text);
    this.#awaited.delete(id);
  }

  /**
   * Has the phone send the message, and resolves when it has come out at the other end.
   * @param {import('../lib/rig.js').Api} sandbox
   * @param {Message} message
   */
  async roundTrip(sandbox, message) {
    const arrival = new Promise((resolve) => this.#awaited.set(message.id, resolve));
    const both = Promise.all([arrival, sendFromPhone(sandbox, message)]);
    const [text] = await within(60_000, `message ${message.id} to arrive`, both);
    if (text !== message.text) throw new Error(`Message ${message.id} arrived as ${JSON.stringify(text)}`);
  }

  /**
   * @param {import('../lib/rig.js').Api} sandbox
   * @param {Iterable<Message>} batch
   */
  receiveAll(sandbox, batch) {
    return inFlight(batch, IN_FLIGHT, (message) => this.roundTrip(sandbox, message));
  }
}
