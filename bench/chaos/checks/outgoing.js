// What was sent through the API, as the phones got it and as the gateway stored it.

import { isChange } from '../traffic/records.js';
import { TYPE_OF, grouped, isCopyIn, isRowIn, shows } from './lookup.js';

/**
 * @typedef {import('../traffic/records.js').Outgoing} Outgoing
 * @typedef {import('../evidence.js').Copy} Copy
 */

/** @type {import('./lookup.js').Checks} */
export function outgoingChecks({ incoming, outgoing, copies, batches, events }, lookup) {
  const { liveRows, rowsWithId, copiesWithText, changesOf, idsOf } = lookup;
  const messages = outgoing.filter((it) => !isChange(it));
  const sentRows = liveRows.filter(({ direction }) => direction === 'outgoing');
  const rowsWithText = grouped(sentRows, ({ body }) => body);
  const keysWhere = (/** @type {(send: Outgoing) => boolean} */ isWrong) => messages.filter(isWrong).map(({ key }) => key);
  const texts = new Set([...messages.map(({ text }) => text), ...incoming.flatMap(({ reply }) => reply?.text ?? [])]);
  const ids = new Set(messages.flatMap(idsOf));
  const copiesWithId = grouped(copies, ({ phone, id }) => `${phone} ${id}`);
  const completed = new Set(batches.filter(({ status }) => status === 'completed').map(({ id }) => id));
  return {
    'every send was answered 2xx in the end': outgoing.filter(({ takenAt }) => takenAt === Infinity).map(({ key, refusals }) => `${key}: ${refusals.at(-1)}`),
    'every batch was completed, with an id for each message': keysWhere((send) => !!send.batch && (!completed.has(send.batch) || idsOf(send).length === 0)),
    'each send reached every phone of its chat, under the id in the answer': keysWhere((send) => {
      const arrived = copiesWithText(send.text).filter((copy) => isCopyIn(copy, send.chat) && copy.type === TYPE_OF[send.kind]);
      return idsOf(send).some((id) => send.chat.phones.some((phone) => !arrived.some((copy) => copy.phone === phone && copy.id === id)));
    }),
    'none reached another chat, or came from another account': keysWhere(({ text, chat }) => copiesWithText(text).some((copy) => !isCopyIn(copy, chat))),
    'no phone got the same message twice': copies
      .filter((copy) => !copy.change && copiesWithId(`${copy.phone} ${copy.id}`)[0] !== copy)
      .map(({ id, text }) => `${id} (${text.slice(0, 20).trim()})`),
    'no message was sent or stored that nobody asked for': [
      ...copies.filter(({ change, text }) => !change && !texts.has(text)),
      ...sentRows.filter(({ id, body }) => !ids.has(id) && !texts.has(body)),
    ].map(({ id }) => id),
    'each Idempotency-Key made one message': keysWhere(
      (send) => new Set([...idsOf(send), ...[...copiesWithText(send.text), ...rowsWithText(send.text)].map(({ id }) => id)]).size > 1,
    ),
    'each send was stored once, as it was sent, under its own session and chat': keysWhere((send) =>
      idsOf(send).some((id) => {
        const [row, ...others] = rowsWithId(id);
        return !row || others.length > 0 || !isRowIn(row, send.chat) || row.direction !== 'outgoing' || (changesOf(id).length === 0 && !shows(row, send));
      }),
    ),
    // Every phone reads at once.
    'each is marked as read, and none was reported as failed': [
      ...sentRows.filter(({ status }) => status !== 'read').map(({ id, status }) => `${id} is ${status}`),
      ...events.filter(({ event }) => event === 'message.failed').map(({ cursor }) => `message.failed at event ${cursor}`),
    ],
    'sends reached each phone in order': outOfOrder(messages, copies, lookup),
  };
}

/**
 * Requests that overlap have no order of their own, so three orders are compared with the phone's: the one in which
 * the gateway stored them, that of a batch, and that of a request which was answered before the next was made.
 * @param {Outgoing[]} messages
 * @param {Copy[]} copies
 * @param {import('./lookup.js').Lookup} lookup
 */
function outOfOrder(messages, copies, { rowsWithId }) {
  const sends = new Map(messages.map((send, index) => [send.text, { ...send, index }]));
  /** @type {Map<string, number>} The highest rank so far, in each of these orders. */
  const furthest = new Map();
  /** @type {(order: string, rank: number, mustReach?: number) => boolean} */
  const isBehind = (order, rank, mustReach = rank) => {
    const before = furthest.get(order) ?? -Infinity;
    furthest.set(order, Math.max(before, rank));
    return mustReach < before;
  };
  return copies.flatMap(({ phone, chatId, id, text, change }) => {
    if (change) return [];
    const [chat, send, [row]] = [`${phone} ${chatId}`, sends.get(text), rowsWithId(id)];
    const broken = [
      row && isBehind(`${chat} stored`, row.position) && 'stored',
      send?.batch && isBehind(`${chat} ${send.batch}`, send.index) && 'listed in its batch',
      // A batch is answered before it is sent.
      send && isBehind(`${chat} asked`, send.askedAt, send.batch ? Infinity : send.takenAt) && 'asked for',
    ].filter(Boolean);
    return broken.length > 0 ? `${send?.key ?? id} came after one that was ${broken.join(' and ')} later` : [];
  });
}
