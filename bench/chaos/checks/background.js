// The work that the gateway does by itself: keeping files, and replying.

import { grouped, isCopyIn } from './lookup.js';

export const NO_FILE_LOST = "each stored message's file was on disk before it was asked for";

/** @type {import('./lookup.js').Checks} */
export function fileChecks({ incoming, outgoing, filesOnDisk }, { rowsWithId, copiesWithText, idsOf }) {
  const onDisk = new Set(filesOnDisk);
  const stored = [
    ...incoming.flatMap(({ id, file }) => (file ? { name: `received ${id}`, file, rows: rowsWithId(id) } : [])),
    ...outgoing.flatMap((send) => (send.file ? { name: `sent ${send.key}`, file: send.file, rows: idsOf(send).flatMap(rowsWithId) } : [])),
  ].filter(({ rows }) => rows.length > 0);
  return {
    [NO_FILE_LOST]: stored.filter(({ file }) => !onDisk.has(file.digest)).map(({ name }) => name),
    'the API gave each file, byte for byte': stored.filter(({ file, rows }) => rows.some(({ digest }) => digest !== file.digest)).map(({ name }) => name),
    'the phones got each file, byte for byte': outgoing
      .filter(({ file, text }) => file && copiesWithText(text).some(({ digest }) => digest !== file.digest))
      .map(({ key }) => key),
  };
}

/** @type {import('./lookup.js').Checks} */
export function replyChecks({ incoming, copies }) {
  const triggers = incoming.flatMap(({ chat, reply }) => (reply ? { chat, ...reply } : []));
  const triggersOf = grouped(triggers, ({ text }) => text);
  const copiesOf = grouped(copies.filter(({ text }) => triggersOf(text).length > 0), ({ text }) => text);
  const miscounted = (/** @type {'rule' | 'plugin'} */ responder) =>
    [...new Set(triggers.filter(({ by }) => by === responder).map(({ text }) => text))].flatMap((text) => {
      const chats = [...new Set(triggersOf(text).map(({ chat }) => chat))];
      const strays = copiesOf(text).filter((copy) => !chats.some((chat) => isCopyIn(copy, chat)));
      const wrongCounts = chats.flatMap((chat) => {
        const due = triggersOf(text).filter((it) => it.chat === chat).length;
        const counts = chat.phones.map((phone) => copiesOf(text).filter((copy) => copy.phone === phone && isCopyIn(copy, chat)).length);
        return counts.every((count) => count === due) ? [] : `"${text}" came ${counts.join(' and ')} times of ${due} in ${chat.id}`;
      });
      return [...wrongCounts, ...strays.map(({ phone }) => `"${text}" came to ${phone} for nothing`)];
    });
  return {
    'each trigger got exactly one automatic reply': miscounted('rule'),
    "each of the plugin's keywords got exactly one answer": miscounted('plugin'),
  };
}
