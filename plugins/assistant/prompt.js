// What the model is told besides the conversation.

/** @import { Chat, Letter } from './chats' */
/** @import { Entry } from './model' */

const { dayOf } = require('./chats');

/** What a model says in order to say nothing. */
const SILENCE = 'NO_REPLY';
const LONGEST_NOTES = 6000;
const UNDERSTANDING_WAIT_MS = 120_000;

const SAVE_NOTES =
  'This is not from the chat, and nobody will see your answer. The conversation is about to be shortened. With ' +
  `memory_write, save whatever in it is worth remembering and is not in your notes yet. Then answer ${SILENCE}.`;
const SUMMARISE =
  'This is not from the chat, and nobody will see your answer. Summarise the conversation so far, with any earlier ' +
  'summary, in a few sentences that let you go on with it. Keep names, numbers and open questions.';

/** Empty when the model means to say nothing. @param {string} said */
function withoutSilence(said) {
  const text = said.replaceAll(SILENCE, '').trim();
  return said.includes(SILENCE) && !/[\p{L}\p{N}]/u.test(text) ? '' : text;
}

/** @param {Chat} chat @param {string} path */
async function notesIn({ ctx, config: { agent } }, path) {
  // It answers also while memory is off or broken.
  const note = await ctx.memory.get(path, { agent }).catch((error) => ctx.logger.warn(`${path} was not read: ${error}`));
  const text = note?.text.trim();
  // Lasting notes have the most important first, and a day's have the latest last.
  return text ? [`Your notes in ${path}:\n${path === 'MEMORY.md' ? text.slice(0, LONGEST_NOTES) : text.slice(-LONGEST_NOTES / 2)}`] : [];
}

/** @param {Chat} chat @param {string | undefined} summary @returns {Promise<Entry>} */
async function systemEntry(chat, summary) {
  const { config, isOwners, folder, id } = chat;
  const company = id.endsWith('@g.us') ? 'a group, where each message begins with its writer' : isOwners ? 'the private chat of your owner' : 'a chat with someone who is not your owner';
  const parts = [
    config.instructions,
    `Today is ${dayOf(config)}. This is ${company}. WhatsApp shows *bold* and _italic_, and no other Markdown. ` +
      `If a message needs no answer, answer ${SILENCE}.`,
  ];
  const days = [Date.now() - 86_400_000, Date.now()].map((time) => `${folder}/${dayOf(config, time)}.md`);
  for (const path of config.useMemory ? [...(isOwners ? ['MEMORY.md'] : []), ...days] : []) parts.push(...(await notesIn(chat, path)));
  if (summary) parts.push(`Earlier in this conversation:\n${summary}`);
  return { role: 'system', content: parts.join('\n\n') };
}

/** The transcript or description, if one comes in time. @param {Chat} chat @param {Letter} letter */
async function wordsOfFile({ ctx, sessionId }, { chatId, id }) {
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  let timer;
  /** @type {Promise<null>} */
  const late = new Promise((resolve) => (timer = setTimeout(() => resolve(null), UNDERSTANDING_WAIT_MS)));
  const understanding = await Promise.race([ctx.api.messages.getUnderstanding(sessionId, chatId, id).catch(() => null), late]);
  clearTimeout(timer);
  return understanding?.text ? `${understanding.kind}: ${understanding.text.slice(0, 8000)}` : 'you cannot open it';
}

/** @param {Chat} chat @param {Letter} letter @returns {Promise<Entry>} */
async function entryOf(chat, letter) {
  const { type, body, writer, quote, detail, hasFile, isFromAccount } = letter;
  const about = [type, detail, hasFile && (await wordsOfFile(chat, letter))].filter(Boolean).join(', ');
  const parts = [!isFromAccount && writer && `${writer}:`, quote && `[in reply to: ${quote}]`, type !== 'text' && `[${about}]`, body];
  return { role: isFromAccount ? 'assistant' : 'user', content: parts.filter(Boolean).join(' ') };
}

module.exports = { SAVE_NOTES, SUMMARISE, entryOf, systemEntry, withoutSilence };
