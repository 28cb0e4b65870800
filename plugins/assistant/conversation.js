// What has been said in a chat, and how that is kept short.

/** @import { Chat } from './chats' */
/** @import { Entry } from './model' */
/** @import { Content } from '../postern' */

/**
 * @typedef {object} Conversation
 * @property {string} [summary] Of what compaction has taken out.
 * @property {Entry[]} entries
 * @property {number} lastRow Of the last message that is among them.
 * @property {Content[]} outbox Replies that have been decided on and may not have been sent.
 * @property {number} [askedAt] The timestamp of the message that they answer.
 */

const { converse, tokensIn } = require('./model');
const { SAVE_NOTES, SUMMARISE, systemEntry, withoutSilence } = require('./prompt');
const { memoryTools } = require('./tools');

/** A conversation that rests for so long begins anew. Its notes stay. */
const IDLE_SECONDS = 90 * 86400;
const ENTRIES_KEPT = 4;
/** How many times `compactAtTokens` it can reach while nothing compacts it. */
const OVERFLOW = 3;

/** @param {Chat} chat @returns {Promise<Conversation>} */
const load = async ({ ctx, key }) => (await ctx.storage.get(`conversation:${key}`)) ?? { entries: [], lastRow: 0, outbox: [] };

/** @param {Chat} chat @param {Conversation} conversation */
const save = ({ ctx, key }, conversation) => ctx.storage.set(`conversation:${key}`, conversation, IDLE_SECONDS);

/** The last of the entries, as many as fit. @param {Entry[]} entries @param {number} tokens */
function lastWithin(entries, tokens) {
  let start = entries.length;
  while (start > 0 && (tokens -= tokensIn(entries[start - 1])) >= 0) start--;
  return entries.slice(start);
}

/** @param {Chat} chat @param {Conversation} conversation @param {Entry[]} more */
function extend({ config }, conversation, more) {
  const entries = [...conversation.entries, ...more];
  const kept = lastWithin(entries, config.compactAtTokens * OVERFLOW);
  conversation.entries = kept.length > 0 ? kept : entries.slice(-1);
}

/** Some models insist that the roles take turns, and that the user begins. @param {Chat} chat @param {Conversation} conversation @param {string} [request] */
async function messagesOf(chat, { summary, entries }, request) {
  /** @type {Entry[]} */
  const messages = [await systemEntry(chat, summary)];
  for (const { role, content } of [...entries, ...(request ? [{ role: /** @type {const} */ ('user'), content: request }] : [])]) {
    const last = messages[messages.length - 1];
    if (last.role === 'system' && role === 'assistant') messages.push({ role: 'user', content: '…' });
    if (last.role === role) last.content += `\n${content}`;
    else messages.push({ role, content });
  }
  return messages;
}

/** Nothing is taken out until the model has had its turn to save notes. @param {Chat} chat @param {Conversation} conversation */
async function compactIfLong(chat, conversation) {
  const { compactAtTokens, useMemory } = chat.config;
  if (tokensIn(conversation.entries) <= compactAtTokens) return;
  if (useMemory) await converse(chat, await messagesOf(chat, conversation, SAVE_NOTES), memoryTools(chat));
  const summary = withoutSilence(await converse(chat, await messagesOf(chat, conversation, SUMMARISE), []));
  if (!summary) throw new Error('the model gave no summary');
  conversation.summary = summary.slice(0, compactAtTokens);
  conversation.entries = lastWithin(conversation.entries.slice(-ENTRIES_KEPT), compactAtTokens / 4);
  await save(chat, conversation);
}

module.exports = { compactIfLong, extend, load, messagesOf, save };
