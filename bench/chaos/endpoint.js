// The webhook's endpoint: it misbehaves when told to, and remembers every request.

import { ACCEPT, Receiver } from '../lib/receiver.js';
import { digestOf } from './traffic/files.js';

/**
 * @typedef {import('../lib/receiver.js').Answer} Answer
 *
 * @typedef {object} Details
 * @property {string} event
 * @property {string} deliveryId
 * @property {string} sessionId
 * @property {string} chatId
 * @property {string} sender
 * @property {boolean} fromMe
 * @property {string} [target] The message that a change is about.
 * @property {string} [digest] Of the file, if it was inlined.
 * @property {number} [status] What it was answered.
 *
 * @typedef {import('../lib/receiver.js').Delivery & Details} Delivery
 * @typedef {(delivery: Delivery) => Answer | Promise<Answer>} Behaviour
 */

/** @type {Record<import('./traffic/records.js').Kind, string>} */
export const EVENT_OF = {
  text: 'message.received',
  file: 'message.received',
  poll: 'message.received',
  reaction: 'message.reaction',
  edit: 'message.edited',
  deletion: 'message.revoked',
  vote: 'poll.vote',
};
const TIMEOUT_SECONDS = 10;

/** @type {Behaviour} */
const healthy = () => ACCEPT;

export class Endpoint {
  /** @type {Delivery[]} In order of arrival. */
  attempts = [];
  /** @type {Delivery[]} In the order in which they were answered 2xx. */
  accepted = [];
  /** @type {Set<string>} */
  acceptedIds = new Set();
  behaviour = healthy;

  receiver = new Receiver(async (received, { event, deliveryId, sessionId, data }) => {
    /** @type {Delivery} */
    const delivery = {
      ...received,
      event,
      deliveryId,
      sessionId,
      chatId: data.chatId,
      sender: data.senderId ?? data.author ?? data.from,
      fromMe: data.fromMe,
      text: data.reaction ?? data.selectedOptions?.join() ?? data.body,
      target: data.messageId,
      digest: data.media?.data && digestOf(Buffer.from(data.media.data, 'base64')),
    };
    this.attempts.push(delivery);
    const answer = await this.behaviour(delivery);
    delivery.status = answer.status;
    if (answer === ACCEPT) {
      this.accepted.push(delivery);
      this.acceptedIds.add(delivery.messageId);
    }
    return answer;
  });

  /** @param {import('../lib/rig.js').Api} gateway */
  async register(gateway) {
    const webhook = { ...this.receiver.webhook, events: [...new Set(Object.values(EVENT_OF))] };
    const { status } = await gateway.request('POST', '/api/webhooks', { ...webhook, timeoutSeconds: TIMEOUT_SECONDS });
    // An older release has no such field, and the same limit.
    if (status >= 300) await gateway.post('/api/webhooks', webhook);
  }

  recover() {
    this.behaviour = healthy;
  }
}
