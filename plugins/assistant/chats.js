// Which chats are answered, whose notes each may reach, and what waits in them.

/** @import { Context, Message } from '../postern' */

/**
 * @typedef {object} Config
 * @property {string} [url]
 * @property {string} [apiKey]
 * @property {string} [model]
 * @property {string} instructions
 * @property {string[]} owners
 * @property {string[]} chats
 * @property {'addressed' | 'all'} inGroups
 * @property {boolean} useMemory
 * @property {string} agent
 * @property {string} [mediaUrl]
 * @property {number} pauseMinutes
 * @property {number} dailyTokens
 * @property {number} dailyRepliesPerChat
 * @property {string} [unavailableReply]
 * @property {number} compactAtTokens
 * @property {string} timeZone
 * @property {number} timeoutMs
 *
 * @typedef {object} Chat
 * @property {Context<Config>} ctx
 * @property {Config} config Its session's.
 * @property {string} sessionId
 * @property {string} id
 * @property {string} key What its conversation is stored under.
 * @property {string} folder Where its notes go.
 * @property {boolean} isOwners It is an owner's private chat.
 *
 * @typedef {object} Letter A message in an inbox.
 * @property {string} id
 * @property {number} row
 * @property {string} chatId
 * @property {number} timestamp
 * @property {string} type
 * @property {string} body
 * @property {string} [writer] In a group.
 * @property {string} [quote]
 * @property {string} [detail] A file's name, or a place.
 * @property {boolean} hasFile
 * @property {boolean} isFromAccount A person wrote it on the account's phone.
 * @property {boolean} wantsAnswer
 */

/** Each chat but an owner's has a folder of its own in here. */
const PRIVATE_FOLDERS = 'memory/chats';
const LETTER_SECONDS = 7 * 86400;
const LONGEST_TEXT = 8000;

/** A number in any usual spelling, or an id. @param {string} entry */
function idOf(entry) {
  const text = entry.trim().replace(/@s\.whatsapp\.net$/, '@c.us');
  return /^\+?[\d\s().-]+$/.test(text) ? `${text.replace(/\D/g, '')}@c.us` : text;
}

/** @param {Config} config */
function checkChats({ owners, chats }) {
  const owner = owners.findIndex((entry) => !/^\d{6,}@(c\.us|lid)$/.test(idOf(entry)));
  if (owner >= 0) throw new Error(`owners[${owner}]: must be a phone number with its country code`);
  const chat = chats.findIndex((entry) => !/^(\*|\d[\d-]{5,}@(c\.us|lid|g\.us))$/.test(idOf(entry)));
  if (chat >= 0) throw new Error(`chats[${chat}]: must be a phone number with its country code, a group's id, or *`);
}

/** @typedef {{ name: string, lid?: string }} Person */

/** @param {string} sessionId @param {string} id */
const personKey = (sessionId, id) => `person:${sessionId}:${id}`;

/**
 * The name that a person's conversation and notes go by. It stays when their number becomes known, and does not pass
 * to another account that gets their number.
 * @param {Context<Config>} ctx @param {string} sessionId @param {string} id @param {string | undefined} lid @param {Person | null} known
 */
async function lastingName(ctx, sessionId, id, lid, known) {
  if (known && known.lid === lid) return known.name;
  /** @type {Person | null} */
  const byLid = lid ? await ctx.storage.get(personKey(sessionId, lid)) : null;
  const name = byLid?.name ?? (known?.lid && lid ? lid : (known?.name ?? id));
  for (const alias of new Set([id, lid ?? id])) await ctx.storage.set(personKey(sessionId, alias), { name, lid });
  return name;
}

/**
 * Undefined for a chat that is not answered.
 * @param {Context<Config>} ctx @param {string} sessionId @param {string} id @param {string} [lid]
 * @returns {Promise<Chat | undefined>}
 */
async function chatOf(ctx, sessionId, id, lid) {
  const { config } = ctx;
  const isPerson = /@(c\.us|lid)$/.test(id);
  /** @type {Person | null} */
  const known = isPerson ? await ctx.storage.get(personKey(sessionId, id)) : null;
  // Only their own messages tell it.
  lid ??= known?.lid;
  const isListed = (/** @type {string[]} */ entries) => entries.map(idOf).some((it) => it === id || it === lid);
  const isOwners = isPerson && isListed(config.owners);
  if (!isOwners && !isListed(config.chats) && !(isPerson && config.chats.map(idOf).includes('*'))) return undefined;
  const name = isPerson ? await lastingName(ctx, sessionId, id, lid, known) : id;
  // One who is no longer an owner must not go on with a conversation that has seen the owners' notes.
  const key = `${sessionId}:${name}:${isOwners ? 'owner' : 'contact'}`;
  return { ctx, config, sessionId, id, key, folder: isOwners ? 'memory' : `${PRIVATE_FOLDERS}/${sessionId}/${name}`, isOwners };
}

/** @param {Message} message */
const isOwnChat = (message) => message.fromMe && message.from === message.chatId;

/** @param {Chat} chat @param {Message} message */
async function isAddressed({ ctx, config, sessionId }, { isGroup, mentionsMe, mentionsAll, quotedMessage }) {
  if (!isGroup || config.inGroups === 'all' || (mentionsMe && !mentionsAll)) return true;
  return Boolean(quotedMessage && (await ctx.api.messages.get(sessionId, quotedMessage.id))?.fromMe);
}

/** As YYYY-MM-DD. @param {Config} config */
const dayOf = ({ timeZone }, time = Date.now()) => new Intl.DateTimeFormat('en-CA', { timeZone }).format(time);

/** A person has answered, with the message in this row. @param {Chat} chat @param {number} row */
function pause({ ctx, config, key }, row) {
  const seconds = config.pauseMinutes * 60;
  return ctx.storage.set(`pause:${key}`, { row, until: Date.now() + seconds * 1000 }, Math.ceil(seconds) + LETTER_SECONDS);
}

/** Whether the pause lasts, or a person has answered since the message in this row. @param {Chat} chat @param {number} row */
async function isLeftToPerson({ ctx, key }, row) {
  /** @type {{ row: number, until: number } | null} */
  const last = await ctx.storage.get(`pause:${key}`);
  return last !== null && (Date.now() < last.until || last.row > row);
}

/** @param {Chat} chat @param {Message} message @param {boolean} isFromAccount @param {boolean} isForIt */
async function putInInbox(chat, message, isFromAccount, isForIt) {
  const { id, recordId, chatId, timestamp, type, body, isGroup, location, media } = message;
  const hasContent = !['sticker', 'revoked', 'call', 'masked', 'unknown'].includes(type);
  /** @type {Letter} */
  const letter = {
    id,
    row: Number(recordId),
    chatId,
    timestamp,
    type,
    body: body.slice(0, LONGEST_TEXT),
    writer: isGroup ? (message.contact?.pushName ?? message.author) : undefined,
    quote: message.quotedMessage?.body.slice(0, 300),
    detail: location ? `${location.latitude}, ${location.longitude}` : media?.filename,
    hasFile: Boolean(media),
    isFromAccount,
    wantsAnswer: isForIt && hasContent && !(await isLeftToPerson(chat, Number(recordId))),
  };
  await chat.ctx.storage.set(`inbox:${chat.key}/${recordId.padStart(20, '0')}`, letter, LETTER_SECONDS);
}

/** The keys of its letters, oldest first. @param {Context<Config>} ctx @param {string} key */
const inboxOf = async (ctx, key) => (await ctx.storage.list(`inbox:${key}/`)).sort();

/** @param {Context<Config>} ctx @param {string} key */
async function dropInbox(ctx, key) {
  for (const letter of await inboxOf(ctx, key)) await ctx.storage.delete(letter);
}

/** The ids of the chats that have letters, by their keys. @param {Context<Config>} ctx @param {string} sessionId */
async function waitingChats(ctx, sessionId) {
  const letters = (await ctx.storage.list(`inbox:${sessionId}:`)).sort();
  const latest = new Map(letters.map((name) => [name.slice('inbox:'.length, name.lastIndexOf('/')), name]));
  /** @type {Map<string, string>} */
  const chats = new Map();
  for (const [key, name] of latest) {
    /** @type {Letter | null} */
    const letter = await ctx.storage.get(name);
    if (letter) chats.set(key, letter.chatId);
  }
  return chats;
}

module.exports = {
  PRIVATE_FOLDERS,
  chatOf,
  checkChats,
  dayOf,
  dropInbox,
  inboxOf,
  isAddressed,
  isLeftToPerson,
  isOwnChat,
  pause,
  putInInbox,
  waitingChats,
};
