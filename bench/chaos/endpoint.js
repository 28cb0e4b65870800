// The webhook's endpoint: it misbehaves when told to, and remembers every request.

import { ACCEPT, Receiver } from '../lib/receiver.js';

/**
 * @typedef {import('../lib/receiver.js').Delivery} Delivery
 * @typedef {(delivery: Delivery) => import('../lib/receiver.js').Answer | Promise<import('../lib/receiver.js').Answer>} Behaviour
 */

/** @type {Behaviour} */
const healthy = () => ACCEPT;

export class Endpoint {
  /** @type {Delivery[]} In order of arrival. */
  attempts = [];
  /** @type {Delivery[]} In the order in which they were answered 2xx. */
  accepted = [];
  /** @type {Set<string>} */
  acceptedIds = new Set();
  /** Events whose first request here was a retry, which shows that one before it found nobody listening. */
  missed = 0;
  behaviour = healthy;

  /** @type {Set<string>} */
  #seenIds = new Set();

  receiver = new Receiver(async (delivery) => {
    if (delivery.retries > 0 && !this.#seenIds.has(delivery.messageId)) this.missed++;
    this.#seenIds.add(delivery.messageId);
    this.attempts.push(delivery);
    const answer = await this.behaviour(delivery);
    if (answer === ACCEPT) {
      this.accepted.push(delivery);
      this.acceptedIds.add(delivery.messageId);
    }
    return answer;
  });

  recover() {
    this.behaviour = healthy;
  }
}
