// Answers chats with a language model.
//
// A model takes longer than a hook has. So a hook only puts the message in its chat's inbox, in storage, and a worker
// for that chat answers it. What a crash interrupts is taken up when the session is next ready.

/** @import { Context, Message, Plugin } from '../postern' */
/** @import { Config } from './chats' */

const { checkChats, chatOf, dayOf, dropInbox, isAddressed, isOwnChat, pause, putInInbox, waitingChats } = require('./chats');
const { attend } = require('./turn');

/** A plugin can have 16 requests under way. */
const CHATS_AT_ONCE = 8;

/** Chats that may have something in their inboxes, by their keys. @type {Map<string, import('./chats').Chat>} */
const due = new Map();
/** @type {Set<string>} */
const busy = new Set();

/** @param {Context<Config>} ctx */
function dispatch(ctx) {
  for (const [key, chat] of due) {
    if (busy.size >= CHATS_AT_ONCE) return;
    if (busy.has(key)) continue;
    due.delete(key);
    busy.add(key);
    attend(chat)
      // It goes to the back of the line. A newer message has brought newer settings.
      .then((hasMore) => hasMore && !due.has(key) && due.set(key, chat))
      .catch((error) => ctx.logger.error(`No reply to ${chat.id}: ${error}`))
      .finally(() => {
        busy.delete(key);
        dispatch(ctx);
      });
  }
}

/** @param {Context<Config>} ctx @param {string} sessionId @param {Message} message */
async function hear(ctx, sessionId, message) {
  if (message.fromMe && !message.fromPhone) return;
  const chat = await chatOf(ctx, sessionId, message.chatId, message.isGroup ? undefined : message.senderLid);
  // What the owner writes to their own number is meant for the assistant.
  const isAnswerOfPerson = message.fromMe && !isOwnChat(message);
  if (!chat || (isOwnChat(message) && !chat.isOwners)) return;
  if (isAnswerOfPerson) await pause(chat, Number(message.recordId));
  await putInInbox(chat, message, isAnswerOfPerson, !isAnswerOfPerson && (await isAddressed(chat, message)));
  due.set(chat.key, chat);
  dispatch(ctx);
}

/** @param {Context<Config>} ctx @param {string} sessionId */
async function resume(ctx, sessionId) {
  for (const [key, chatId] of await waitingChats(ctx, sessionId)) {
    const chat = await chatOf(ctx, sessionId, chatId);
    if (chat?.key === key) due.set(key, chat);
    else await dropInbox(ctx, key);
  }
  dispatch(ctx);
}

/** @implements {Plugin<Config>} */
class Assistant {
  /** @param {Context<Config>} ctx */
  onEnable(ctx) {
    // One session's trouble must not get the plugin disabled for all.
    const report = (/** @type {unknown} */ error) => ctx.logger.error(`A message was passed over: ${error}`);
    ctx.registerHook('message:received', ({ sessionId, data }) => hear(ctx, sessionId, data).catch(report), 900);
    ctx.registerHook('message:sent', ({ sessionId, data }) => hear(ctx, sessionId, data).catch(report), 900);
    ctx.registerHook('session:ready', ({ data }) => resume(ctx, data.sessionId).catch(report));
  }

  /** @param {Config} config */
  checkConfig(config) {
    checkChats(config);
    if (config.owners.length + config.chats.length > 0 && !(config.url && config.model)) {
      throw new Error('url and model: are needed to answer any chat');
    }
    try {
      dayOf(config);
    } catch {
      throw new Error('timeZone: must be one such as UTC or America/Sao_Paulo');
    }
  }
}

module.exports = Assistant;
