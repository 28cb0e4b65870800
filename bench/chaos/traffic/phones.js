// Has the sandbox's phones send.

import { randomBytes } from 'node:crypto';

import { proto } from 'baileys/WAProto/index.js';

import { range } from '../../lib/concurrency.js';
import { bytesOf } from './files.js';
import { POLL_OPTIONS, isGroup } from './records.js';

/**
 * @typedef {import('./records.js').Incoming} Incoming
 * @typedef {import('./records.js').HistoryImport} HistoryImport
 */

/**
 * A webhook or a hook that inlines a file downloads it too, and would hide the loss of the background download.
 * Neither inlines a file of this size, so most files claim it.
 */
const TOO_LARGE_TO_INLINE = 9_000_000;
const CHATS_PER_IMPORT = 3;

export class Phones {
  /** @type {Incoming[]} In the order in which each chat got them. */
  sent = [];
  /** @type {HistoryImport[]} */
  imports = [];
  /** @type {Map<import('./records.js').Chat, Promise<unknown>>} */
  #last = new Map();
  #nextOldContact = 15550900001;
  #sandbox;

  /** @param {import('../../lib/rig.js').Api} sandbox */
  constructor(sandbox) {
    this.#sandbox = sandbox;
  }

  /**
   * A chat gets one message at a time, which is what gives it a known order.
   * @param {Incoming} message
   * @param {boolean} isEditable
   */
  send(message, isEditable) {
    const { chat, from, id } = message;
    const sending = Promise.resolve(this.#last.get(chat)).then(async () => {
      const request = { to: isGroup(chat) ? chat.id : chat.account.phone, id, ...fieldsOf(message, isEditable) };
      const { status, body } = await this.#sandbox.request('POST', `/api/sandbox/phones/${from}/messages`, request);
      if (status < 300) this.sent.push(message);
      // A phone that lacks the gateway's message cannot react to it. Another check reports that message.
      else if (body.field !== 'target') throw new Error(`The sandbox refused ${id}: ${body.message}`);
    });
    this.#last.set(chat, sending.catch(() => {}));
    return sending;
  }

  /**
   * @param {import('./records.js').Account} account
   * @param {number} messages
   */
  async shareHistory(account, messages) {
    const contacts = range(CHATS_PER_IMPORT).map(() => String(this.#nextOldContact++));
    await this.#sandbox.post(`/api/sandbox/phones/${account.phone}/actions`, { action: 'share_history', chats: contacts, messages, days: 7 });
    this.imports.push({ account, contacts, messages });
  }
}

/**
 * @param {Incoming} message
 * @param {boolean} editable
 */
function fieldsOf({ kind, chat, text, target, file }, editable) {
  const encoded = (/** @type {proto.IMessage} */ message) => ({ proto: Buffer.from(proto.Message.encode(message).finish()).toString('base64') });
  switch (kind) {
    case 'text':
      return { text, editable };
    case 'file': {
      const size = file?.size ?? 0;
      const claimedSize = size % 3 === 0 ? size : TOO_LARGE_TO_INLINE;
      return { text, media: { type: 'document', base64: bytesOf(text, size).toString('base64'), claimedSize } };
    }
    case 'poll':
      return encoded({
        pollCreationMessage: { name: text, options: POLL_OPTIONS.map((optionName) => ({ optionName })), selectableOptionsCount: 1 },
        messageContextInfo: { messageSecret: randomBytes(32) },
      });
    case 'reaction':
      return { target, reaction: text };
    case 'edit':
      return { target, text };
    case 'vote':
      return { target, vote: [text] };
    case 'deletion': {
      const key = { remoteJid: isGroup(chat) ? chat.id : `${chat.account.phone}@s.whatsapp.net`, fromMe: true, id: target };
      return encoded({ protocolMessage: { key, type: proto.Message.ProtocolMessage.Type.REVOKE } });
    }
  }
}
