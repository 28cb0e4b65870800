// What phones sent, as the webhook's receiver got it.

import { EVENT_OF } from '../endpoint.js';
import { grouped } from './lookup.js';

/**
 * @typedef {import('../endpoint.js').Delivery} Delivery
 * @typedef {import('../traffic/records.js').Incoming} Incoming
 */

const ATTEMPTS_BEFORE_PARKING = 5;
/** Those of the receiver's answers that can get an event parked within a run. */
const PARKING_STATUSES = [400, 500];

/** @type {import('./lookup.js').Checks} */
export function webhookChecks({ incoming, attempts, accepted, parked, sessions, askedAgain }) {
  const sent = new Map(incoming.map((message) => [message.id, message]));
  const sessionIds = new Map(sessions.map(({ name, id }) => [name, id]));
  const attemptsOf = grouped(attempts, ({ messageId }) => messageId);
  const attemptsOfDelivery = grouped(attempts, ({ deliveryId }) => deliveryId);
  const attemptsOfEvent = grouped(attempts, ({ eventId }) => eventId);
  const acceptedIds = new Set(accepted.map(({ messageId }) => messageId));
  const parkedIds = new Set(parked.flatMap(attemptsOfDelivery).map(({ messageId }) => messageId));
  const ids = [...sent.keys()];
  const deliveriesWhere = (/** @type {(delivery: Delivery, message: Incoming) => boolean} */ isWrong) =>
    incoming.filter((message) => attemptsOf(message.id).some((delivery) => isWrong(delivery, message))).map(({ id }) => id);
  return {
    'the webhook accepted each message and change from a phone': ids.filter((id) => !acceptedIds.has(id)),
    'every delivery was signed': attempts.filter(({ signed }) => !signed).map(({ messageId }) => messageId),
    'every delivery had what the phone sent': [
      // The account's own changes fire events too.
      ...attempts.filter(({ messageId, fromMe }) => !fromMe && !sent.has(messageId)).map(({ messageId }) => messageId),
      ...deliveriesWhere(
        ({ event, text, target, digest }, message) =>
          event !== EVENT_OF[message.kind] || text !== message.text || target !== message.target || (!!digest && digest !== message.file?.digest),
      ),
    ],
    'every delivery named the right session, chat and sender': deliveriesWhere(
      ({ sessionId, chatId, sender }, { chat, from }) =>
        sessionId !== sessionIds.get(chat.account.session) || chatId !== chat.id || sender !== `${from}@c.us`,
    ),
    'first deliveries came in order within each chat': overtaken(incoming, attempts, askedAgain),
    // Parking is there to let a chat move on past an event.
    'first accepted deliveries did too, parked ones aside': overtaken(
      incoming.filter(({ id }) => !parkedIds.has(id)),
      accepted,
      askedAgain,
    ),
    'an event was parked only when the receiver had refused its fifth attempt or a later one': parked.filter(
      (id) => !attemptsOfDelivery(id).some(({ status = 0, retries }) => PARKING_STATUSES.includes(status) && retries + 1 >= ATTEMPTS_BEFORE_PARKING),
    ),
    'repeats kept their event id, and no two messages shared one': ids.filter((id) => {
      const [first, ...repeats] = attemptsOf(id);
      if (!first) return false;
      const isShared = attemptsOfEvent(first.eventId).some((delivery) => delivery.messageId !== id);
      return isShared || repeats.some((delivery) => delivery.eventId !== first.eventId);
    }),
  };
}

/**
 * The messages that first appear in `deliveries` after a later one of their chat.
 * @param {Incoming[]} sent
 * @param {Delivery[]} deliveries
 * @param {string[]} askedAgain It is no excuse, but helps to find the cause.
 */
function overtaken(sent, deliveries, askedAgain) {
  const unseen = new Map(sent.map(({ id, kind, chat }, position) => [id, { id, kind, chat, position }]));
  const furthest = new Map();
  const late = [];
  for (const { messageId } of deliveries) {
    const message = unseen.get(messageId);
    if (!message) continue;
    unseen.delete(messageId);
    const leader = furthest.get(message.chat);
    if (!(leader?.position > message.position)) furthest.set(message.chat, message);
    else late.push(`${message.kind} ${messageId}${askedAgain.includes(messageId) ? ', which was asked for again,' : ''} after ${leader.id}`);
  }
  return late;
}
