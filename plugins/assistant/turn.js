// Takes in what waits in one chat, and answers it.
//
// A reply is stored before it is sent, under a key that follows from the message it answers. So after a crash it is
// neither lost nor sent twice.

/** @import { Chat, Letter } from './chats' */
/** @import { Conversation } from './conversation' */
/** @import { Content, HostError } from '../postern' */

const { BudgetSpent, countReply } = require('./budget');
const { inboxOf, isPaused } = require('./chats');
const { compactIfLong, extend, load, messagesOf, save } = require('./conversation');
const { converse } = require('./model');
const { SILENCE, entryOf } = require('./prompt');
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

/** @param {Chat} chat @param {Conversation} conversation */
async function sendOutbox(chat, conversation) {
  const { ctx, sessionId, id } = chat;
  if (conversation.outbox.length === 0) return;
  for (const content of (await isPaused(chat)) ? [] : conversation.outbox) {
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
  await countReply(chat);
  const said = await converse(chat, await messagesOf(chat, conversation), [...memoryTools(chat), ...mediaTools(chat, files)]);
  const text = said.replaceAll(SILENCE, '').trim().slice(0, LONGEST_REPLY);
  // A person may have answered meanwhile.
  if (await isPaused(chat)) return [];
  const isSilent = !text || (said.includes(SILENCE) && !/[\p{L}\p{N}]/u.test(text));
  const record = [...(isSilent ? [] : [text]), ...files.map(({ mediaUrl }) => `[sent ${mediaUrl}]`)].join('\n');
  if (record) extend(chat, conversation, [{ role: 'assistant', content: record }]);
  return [...(isSilent ? [] : [{ text }]), ...files];
}

/** Gives whether the model has answered. @param {Chat} chat @param {Conversation} conversation @param {Letter[]} letters */
async function takeIn(chat, conversation, letters) {
  for (const letter of letters) extend(chat, conversation, [await entryOf(chat, letter)]);
  conversation.lastRow = letters[letters.length - 1].row;
  const open = letters.slice(letters.findLastIndex((letter) => letter.isFromAccount) + 1);
  const asking = open.findLast(({ wantsAnswer, timestamp }) => wantsAnswer && Date.now() / 1000 - timestamp < STALE_SECONDS);
  let hasAnswered = false;
  if (asking && !(await isPaused(chat))) {
    const replies = await compose(chat, conversation).then(
      (replies) => ((hasAnswered = true), replies),
      (error) => apology(chat, error),
    );
    const replyTo = (/** @type {number} */ place) => (place === 0 && asking.writer ? asking.id : undefined);
    conversation.outbox = replies.map((it, place) => ({ ...it, replyTo: replyTo(place), idempotencyKey: `${chat.key} ${asking.row} ${place}` }));
  }
  await save(chat, conversation);
  return hasAnswered;
}

/** Until its inbox is empty. @param {Chat} chat */
async function attend(chat) {
  const { ctx } = chat;
  for (let keys; (keys = (await inboxOf(ctx, chat.key)).slice(0, LETTERS_AT_ONCE)).length > 0; ) {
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
  }
}

module.exports = { attend };
