// What the checks share: finding things in the evidence.

import { POLL_OPTIONS, isChange, isGroup } from '../traffic/records.js';

/**
 * @typedef {import('../evidence.js').Evidence} Evidence
 * @typedef {import('../evidence.js').Row} Row
 * @typedef {import('../evidence.js').Copy} Copy
 * @typedef {import('../traffic/records.js').Chat} Chat
 * @typedef {import('../traffic/records.js').Content} Content
 * @typedef {ReturnType<typeof lookUp>} Lookup
 * @typedef {(evidence: Evidence, lookup: Lookup) => Record<string, string[]>} Checks Each gives its violations.
 */

/** @type {Record<string, string>} */
export const TYPE_OF = { text: 'text', file: 'document', poll: 'poll' };

/** @param {Evidence} evidence */
export function lookUp({ incoming, outgoing, imports, rows, copies, batches }) {
  const oldChats = new Set(imports.flatMap(({ contacts }) => contacts.map((contact) => `${contact}@c.us`)));
  const liveRows = rows.filter(({ chatId }) => !oldChats.has(chatId));
  const itemsOf = grouped(outgoing.filter(({ batch }) => batch), ({ batch }) => batch);
  const idsInBatch = new Map(batches.flatMap(({ id, messageIds }) => itemsOf(id).map((item, index) => [item, messageIds[index]])));
  return {
    /** All but those of history imports. */
    liveRows,
    rowsWithId: grouped(liveRows, ({ id }) => id),
    /** Changes aside. */
    copiesWithText: grouped(copies.filter(({ change }) => !change), ({ text }) => text),
    changesOf: grouped([...incoming, ...outgoing].filter(isChange), ({ target }) => target),
    /** The ids that the gateway gave for a send: in its answers, or in its batch's results. */
    idsOf(/** @type {import('../traffic/records.js').Outgoing} */ send) {
      const inBatch = idsInBatch.get(send);
      return inBatch ? [inBatch] : send.answeredIds;
    },
  };
}

/**
 * @param {Row} row
 * @param {Chat} chat
 */
export function isRowIn(row, chat) {
  return row.session === chat.account.session && row.chatId === chat.id;
}

/**
 * @param {Copy} copy
 * @param {Chat} chat
 */
export function isCopyIn({ phone, from, chatId }, chat) {
  const account = `${chat.account.phone}@c.us`;
  return chat.phones.includes(phone) && from === account && chatId === (isGroup(chat) ? chat.id : account);
}

/**
 * Whether a row shows the message as this change, or none, should have left it.
 * @param {Row} row
 * @param {Content} message
 * @param {Content & { from?: string }} [change]
 */
export function shows({ type, body, reactions, votes = [] }, message, change) {
  const sender = `${change && 'id' in change ? change.from : message.chat.account.phone}@c.us`;
  const by = (/** @type {string} */ kind) => (change?.kind === kind ? change.text : undefined);
  return (
    type === (change?.kind === 'deletion' ? 'revoked' : TYPE_OF[message.kind]) &&
    body === (by('deletion') ?? by('edit') ?? message.text) &&
    reactions.map(({ senderId, emoji }) => `${senderId} ${emoji}`).join() === (by('reaction') ? `${sender} ${by('reaction')}` : '') &&
    POLL_OPTIONS.every((option, index) => (votes[index] ?? 0) === Number(option === by('vote')))
  );
}

/**
 * @template T, K
 * @param {T[]} items
 * @param {(item: T) => K} keyOf
 * @returns {(key: K) => T[]}
 */
export function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return (key) => groups.get(key) ?? [];
}
