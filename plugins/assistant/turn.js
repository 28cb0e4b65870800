// Takes in what waits in one chat, and answers it.
//
// A reply is stored before it is sent, under a key that follows from the message it answers. So after a crash it is
// neither lost nor sent twice.

/** @import { Chat, Letter } from './chats' */
/** @import { Conversation } from './conversation' */
/** @import { Content, HostError } from '../postern' */

const { BudgetSpent, allowReply } = require('./budget');
const { inboxOf, isLeftToPerson } = require('./chats');
const { compactIfLong, extend, load, messagesOf, save } = require('./conversation');
const { converse } = require('./model');
const { entryOf, withoutSilence } = require('./prompt');
const { mediaTools, memoryTools } = require('./tools');

const LETTERS_AT_ONCE = 50;
/** An answer to what came during a long outage would be out of place. */
const STALE_SECONDS = 86400;
const APOLOGY_SECONDS = 3600;
const LONGEST_REPLY = 60_000;
/** The reply stays in the outbox until the session is ready again. */
const NOT_NOW = ['SESSION_NOT_READY', 'SESSION_NOT_STARTED', 'SESSION_MOVED', 'NODE_UNAVAILABLE', 'SHUTTING_DOWN', 'DATABASE_UNAVAILABLE'];
/** The gateway has the reply, or one that another node made for the same message. */
const TAKEN = ['SEND_UNCONFIRMED', 'IDEMPOTENCY_KEY_IN_PROGRESS', 'IDEMPOTENCY_KEY_REUSED'];

const isStale = (timestamp = 0) => Date.now() / 1000 - timestamp >= STALE_SECONDS;

/** @param {Chat} chat @param {Conversation} conversation */
async function sendOutbox(chat, conversation) {
  const { ctx, sessionId, id } = chat;
  if (conversation.outbox.length === 0) return;
  for (const content of conversation.outbox) {
    if (isStale(conversation.askedAt) || (await isLeftToPerson(chat, conversation.lastRow))) break;
    await ctx.api.messages.send(sessionId, { ...content, chatId: id }).catch((/** @type {HostError} */ error) => {
      if (NOT_NOW.includes(error.code)) throw error;
      if (!TAKEN.includes(error.code)) ctx.logger.error(`A reply to ${id} was not sent: ${error}`);
    });
  }
  conversation.outbox = [];
  await save(chat, conversation);
}

/** @param {Chat} chat @param {unknown} error @returns {Promise<Content[]>} */
async function apology({ ctx, config, id, key }, error) {
  const isFirst = (await ctx.storage.increment(`apologies:${key}`, 1, APOLOGY_SECONDS)) === 1;
  if (!(error instanceof BudgetSpent)) ctx.logger.error(`No reply to ${id}: ${error}`);
  else if (isFirst) ctx.logger.warn(`No reply to ${id}: ${error.message}`);
  return isFirst && config.unavailableReply?.trim() ? [{ text: config.unavailableReply }] : [];
}

/** @param {Chat} chat @param {Conversation} conversation @returns {Promise<Content[]>} */
async function compose(chat, conversation) {
  /** @type {Content[]} */
  const files = [];
  const countReply = await allowReply(chat);
  const said = await converse(chat, await messagesOf(chat, conversation), [...memoryTools(chat), ...mediaTools(chat, files)]);
  if (!said && files.length === 0) throw new Error('the model gave an empty answer');
  const text = withoutSilence(said).slice(0, LONGEST_REPLY);
  /** @type {Content[]} */
  const replies = text ? [{ text }, ...files] : files;
  // A person may have answered meanwhile.
  if (replies.length === 0 || (await isLeftToPerson(chat, conversation.lastRow))) return [];
  await countReply();
  const record = replies.map(({ mediaUrl }) => (mediaUrl ? `[sent ${mediaUrl}]` : text)).join('\n');
  extend(chat, conversation, [{ role: 'assistant', content: record }]);
  return replies;
}

/** Gives whether the model has answered. @param {Chat} chat @param {Conversation} conversation @param {Letter[]} letters */
async function takeIn(chat, conversation, letters) {
  for (const letter of letters) extend(chat, conversation, [await entryOf(chat, letter)]);
  conversation.lastRow = letters[letters.length - 1].row;
  const asking = letters.findLast(({ wantsAnswer, timestamp }) => wantsAnswer && !isStale(timestamp));
  let hasAnswered = false;
  if (asking && !(await isLeftToPerson(chat, asking.row))) {
    const replies = await compose(chat, conversation).then(
      (replies) => ((hasAnswered = true), replies),
      (error) => apology(chat, error),
    );
    const replyTo = (/** @type {number} */ place) => (place === 0 && asking.writer ? asking.id : undefined);
    conversation.askedAt = asking.timestamp;
    conversation.outbox = replies.map((it, place) => ({ ...it, replyTo: replyTo(place), idempotencyKey: `${chat.key} ${asking.row} ${place}` }));
  }
  await save(chat, conversation);
  return hasAnswered;
}

/** Takes one turn, and gives whether it may have left letters. @param {Chat} chat */
async function attend(chat) {
  const { ctx } = chat;
  const keys = (await inboxOf(ctx, chat.key)).slice(0, LETTERS_AT_ONCE);
  if (keys.length === 0) return false;
  const conversation = await load(chat);
  await sendOutbox(chat, conversation);
  /** @type {Letter[]} */
  const letters = [];
  for (const key of keys) {
    /** @type {Letter | null} */
    const letter = await ctx.storage.get(key);
    // A hook runs again after a crash.
    if (letter && letter.row > conversation.lastRow) letters.push(letter);
  }
  const hasAnswered = letters.length > 0 && (await takeIn(chat, conversation, letters));
  await sendOutbox(chat, conversation);
  // Only now, as it is by its letters that a chat with an unsent reply is found again.
  for (const key of keys) await ctx.storage.delete(key);
  if (hasAnswered) await compactIfLong(chat, conversation).catch((error) => ctx.logger.warn(`${chat.id} was not compacted: ${error}`));
  return keys.length === LETTERS_AT_ONCE;
}

module.exports = { attend };
