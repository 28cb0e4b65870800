// The promises. Each check returns its violations, and none does any I/O.

/**
 * @typedef {import('./evidence.js').Evidence} Evidence
 * @typedef {{ name: string, violations: string[] }} Verdict
 */

export const NOTHING_LOST = 'no message from a phone was lost';

/**
 * @param {Evidence} evidence
 * @returns {Verdict[]}
 */
export function check(evidence) {
  const checks = { ...incomingChecks(evidence), ...outgoingChecks(evidence), ...sessionChecks(evidence) };
  return Object.entries(checks).map(([name, violations]) => ({ name, violations }));
}

/** @param {Evidence} evidence */
function incomingChecks({ incoming, stored, attempts, accepted, parked }) {
  const rows = stored.filter((row) => row.direction === 'incoming');
  const rowsOf = grouped(rows, (row) => row.waMessageId);
  const attemptsOf = grouped(attempts, (delivery) => delivery.messageId);
  const acceptedOf = grouped(accepted, (delivery) => delivery.messageId);
  const textOf = new Map(incoming.map(({ id, text }) => [id, text]));
  const ids = [...textOf.keys()];
  const messagesOfEvent = grouped(attempts, (delivery) => delivery.eventId);
  return {
    [NOTHING_LOST]: ids.filter((id) => rowsOf(id).length === 0),
    'each was stored once, as it was sent': rows
      .filter((row) => rowsOf(row.waMessageId).length > 1 || row.body !== textOf.get(row.waMessageId))
      .map((row) => `${row.waMessageId} in row ${row.id}`),
    'each was accepted by the webhook': ids.filter((id) => acceptedOf(id).length === 0),
    'every delivery was signed, and had the right text': attempts
      .filter(({ signed, messageId, text }) => !signed || text !== textOf.get(messageId))
      .map((delivery) => delivery.messageId),
    'first deliveries came in order within each chat': overtaken(incoming, attempts),
    // Parking is there to let a chat move on past an event.
    'first accepted deliveries did too, parked ones aside': overtaken(
      incoming.filter(({ id }) => !parked.has(id)),
      accepted,
    ),
    'repeats kept their event id, and no two messages shared one': ids.filter((id) => {
      const [first, ...repeats] = attemptsOf(id);
      if (!first) return false;
      const isShared = messagesOfEvent(first.eventId).some((delivery) => delivery.messageId !== id);
      return isShared || repeats.some((delivery) => delivery.eventId !== first.eventId);
    }),
  };
}

/** @param {Evidence} evidence */
function outgoingChecks({ outgoing, stored, inboxes }) {
  const received = [...inboxes].flatMap(([contact, inbox]) => inbox.map((message) => ({ contact, ...message })));
  // Every send has a text of its own.
  const copiesOf = grouped(received, (copy) => copy.text);
  const sentRows = stored.filter((row) => row.direction === 'outgoing');
  const rowsOf = grouped(sentRows, (row) => row.body);
  const sentTexts = new Set(outgoing.map((send) => send.text));
  const keysWhere = (/** @type {(send: import('./traffic.js').Outgoing) => boolean} */ isWrong) =>
    outgoing.filter(isWrong).map((send) => send.key);
  const distinct = (/** @type {string[]} */ ids) => new Set(ids).size;
  return {
    'every send was answered 2xx in the end': keysWhere((send) => send.answeredIds.length === 0),
    'each reached its phone, under the id in the answer': keysWhere(({ chat, text, answeredIds }) =>
      answeredIds.some((id) => !copiesOf(text).some((copy) => copy.contact === chat.contact && copy.id === id)),
    ),
    'no phone got the same id twice': keysWhere(
      ({ text }) => distinct(copiesOf(text).map((copy) => copy.id)) < copiesOf(text).length,
    ),
    'no phone got a text that nobody sent': received.filter(({ text }) => !sentTexts.has(text)).map(({ id }) => id),
    'each Idempotency-Key made one message': keysWhere(({ text, answeredIds }) => {
      const ids = [...answeredIds, ...copiesOf(text).map(({ id }) => id), ...rowsOf(text).map((it) => it.waMessageId)];
      return answeredIds.length > 0 && (distinct(ids) !== 1 || rowsOf(text).length !== 1);
    }),
  };
}

/** @param {Evidence} evidence */
function sessionChecks({ sessions, qrEvents, lastIncoming, lastOutgoing, accepted, inboxes, unfinished }) {
  const delivered = new Set(accepted.map((delivery) => delivery.text));
  return {
    'every session is ready': sessions.filter((it) => it.status !== 'ready').map((it) => `${it.name} is ${it.status}`),
    'none asked for another scan': qrEvents.map(({ sessionId, cursor }) => `${sessionId} at event ${cursor}`),
    'every chat still decrypts both ways': [
      ...lastIncoming.filter(({ text }) => !delivered.has(text)).map(({ chat }) => `from ${chat.contact}`),
      ...lastOutgoing
        .filter(({ chat, text }) => !inboxes.get(chat.contact)?.some((copy) => copy.text === text))
        .map(({ chat }) => `to ${chat.contact}`),
    ],
    'the gateway caught up with all its work': unfinished,
  };
}

/**
 * The messages that first appear in `deliveries` after a later one of their chat.
 * @param {import('./traffic.js').Incoming[]} sent
 * @param {import('../lib/receiver.js').Delivery[]} deliveries
 */
function overtaken(sent, deliveries) {
  const unseen = new Map(sent.map(({ id, chat }, position) => [id, { id, chat, position }]));
  const furthest = new Map();
  const late = [];
  for (const { messageId } of deliveries) {
    const message = unseen.get(messageId);
    if (!message) continue;
    unseen.delete(messageId);
    const leader = furthest.get(message.chat);
    if (leader?.position > message.position) late.push(`${messageId} after ${leader.id}`);
    else furthest.set(message.chat, message);
  }
  return late;
}

/**
 * @template T
 * @param {T[]} items
 * @param {(item: T) => string} keyOf
 * @returns {(key: string) => T[]}
 */
function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return (key) => groups.get(key) ?? [];
}
