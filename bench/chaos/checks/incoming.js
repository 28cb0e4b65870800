// What phones sent, as the gateway stored it.

import { isChange } from '../traffic/records.js';
import { grouped, isRowIn, shows } from './lookup.js';

export const NOTHING_LOST = 'no message from a phone was lost';

/** @type {import('./lookup.js').Checks} */
export function incomingChecks({ incoming }, { liveRows, rowsWithId, changesOf }) {
  const messages = incoming.filter((it) => !isChange(it));
  const sentIds = new Set(messages.map(({ id }) => id));
  const idsWhere = (/** @type {(message: import('../traffic/records.js').Incoming) => boolean} */ isWrong) =>
    messages.filter(isWrong).map(({ id }) => id);
  return {
    [NOTHING_LOST]: idsWhere(({ id }) => rowsWithId(id).length === 0),
    // The checks of changes see to a message that was changed.
    'each was stored once, as it was sent': idsWhere(
      (message) => rowsWithId(message.id).length > 1 || (changesOf(message.id).length === 0 && rowsWithId(message.id).some((row) => !shows(row, message))),
    ),
    'each was stored under its own session, chat and sender': idsWhere(({ id, chat, from }) =>
      rowsWithId(id).some((row) => !isRowIn(row, chat) || row.sender !== `${from}@c.us` || row.direction !== 'incoming'),
    ),
    'nothing else was stored as received, and no placeholder is left': liveRows
      .filter(({ id, direction, type }) => type === 'unknown' || (direction === 'incoming' && !sentIds.has(id)))
      .map(({ id, type }) => `${id} of type ${type}`),
  };
}

/** @type {import('./lookup.js').Checks} */
export function historyChecks({ imports, rows, events, sessions }) {
  const rowsIn = grouped(rows, ({ chatId }) => chatId);
  const incomplete = imports.flatMap(({ account, contacts, messages }) => {
    // The sandbox numbers the messages, and deals them to the chats in turn.
    const inPlace = contacts.flatMap((contact, turn) =>
      rowsIn(`${contact}@c.us`).flatMap(({ session, body }) => {
        const number = Number(/^Old message (\d+)$/.exec(body)?.[1]);
        return session === account.session && number < messages && number % contacts.length === turn ? number : [];
      }),
    );
    const [right, all] = [new Set(inPlace).size, contacts.flatMap((contact) => rowsIn(`${contact}@c.us`)).length];
    return right === messages && all === messages ? [] : `${right} of ${messages} in ${all} rows of ${account.session}`;
  });
  const lastWord = new Map(events.filter(({ event }) => event.startsWith('history.')).map(({ sessionId, event }) => [sessionId, event]));
  const importers = new Set(imports.map(({ account }) => account.session));
  return {
    'each history was stored whole and once, in its own chats': incomplete,
    'each session said that its history was complete': sessions
      .filter(({ id, name }) => importers.has(name) && lastWord.get(id) !== 'history.completed')
      .map(({ name }) => name),
  };
}
