// Reactions, edits, deletions and votes.

import { isChange } from '../traffic/records.js';
import { grouped, isCopyIn, shows } from './lookup.js';

/** @type {Record<string, string>} As the sandbox's phones name them. */
const CHANGE_OF = { reaction: 'reaction', edit: 'edit', deletion: 'revoke', vote: 'vote' };

/** @type {import('./lookup.js').Checks} */
export function changeChecks({ isCluster, incoming, outgoing, copies }, { rowsWithId, changesOf, idsOf }) {
  const messages = new Map([
    ...incoming.map((message) => /** @type {[string, import('./lookup.js').Content]} */ ([message.id, message])),
    ...outgoing.flatMap((send) => idsOf(send).map((id) => /** @type {[string, import('./lookup.js').Content]} */ ([id, send]))),
  ]);
  const isShown = (/** @type {import('./lookup.js').Content} */ change) => {
    const [message, [row]] = [messages.get(change.target ?? ''), rowsWithId(change.target ?? '')];
    return !!message && !!row && shows(row, message, change);
  };
  const sent = outgoing.filter(isChange);
  const taken = sent.filter(({ takenAt }) => takenAt < Infinity);
  const changeCopies = copies.filter(({ change }) => change);
  const copiesOf = grouped(changeCopies, ({ target }) => target);
  /** @type {(copy: import('../evidence.js').Copy, change: import('./lookup.js').Content) => boolean} */
  const isCopyOf = (copy, { kind, text, chat }) => copy.change === CHANGE_OF[kind] && copy.text === text && isCopyIn(copy, chat);
  /** @type {(change: import('../traffic/records.js').Outgoing) => number[]} How many different ids each phone got it under. */
  const arrivals = (change) =>
    change.chat.phones.map((phone) => new Set(copiesOf(change.target).flatMap((it) => (it.phone === phone && isCopyOf(it, change) ? it.id : []))).size);
  const name = (/** @type {import('../traffic/records.js').Outgoing} */ { kind, key }) => `${kind} ${key}`;
  return {
    'each reaction, edit, deletion and vote from a phone shows in its stored message': incoming
      .filter((change) => isChange(change) && !isShown(change))
      .map(({ kind, id }) => `${kind} ${id}`),
    'so does each that was sent through the API': taken.filter((change) => !isShown(change)).map(name),
    'each of those reached every phone of its chat': taken.filter((change) => arrivals(change).includes(0)).map(name),
    // A change has no idempotency key, so each request may make one. A node that forwards a request may repeat it unseen.
    'no phone got a change more often than it was requested': [
      ...sent.filter((change) => !isCluster && arrivals(change).some((count) => count > change.refusals.length + 1)).map(name),
      ...changeCopies.filter((copy) => !changesOf(copy.target).some((it) => 'key' in it && isCopyOf(copy, it))).map(({ change, id }) => `${change} ${id}`),
    ],
    'no reaction, edit or deletion failed because the connection broke under it': sent
      .filter(({ kind, refusals }) => kind !== 'vote' && refusals.includes('WHATSAPP_UNAVAILABLE'))
      .map(name),
  };
}
