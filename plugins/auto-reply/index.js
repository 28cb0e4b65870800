// Answers texts by rules.
//
// Nothing in a text tells a bot from a person, so loops are ended by counting. One sender gets `maxReplies` replies,
// and then none until they have been quiet for `quietSeconds`. A bot that takes longer than that to answer would look
// quiet every time, so a second and higher count is cleared only by quiet after a text that got no reply: a bot that
// only answers has nothing more to say then.

/** @import { Context, Message, Plugin } from '../postern' */

/**
 * @typedef {object} Rule
 * @property {string} trigger
 * @property {'exact' | 'contains' | 'startsWith' | 'regex'} [matchType]
 * @property {string} reply
 * @property {boolean} [caseSensitive]
 * @property {number} [cooldownSeconds]
 *
 * @typedef {object} Config
 * @property {Rule[]} rules
 * @property {string} [defaultReply]
 * @property {number} cooldownSeconds
 * @property {boolean} replyInGroups
 * @property {number} maxReplies
 * @property {number} quietSeconds
 *
 * @typedef {{ name: string, reply: string, cooldownSeconds: number, matches: (text: string) => boolean }} Answer
 *
 * @typedef {object} Exchange What is stored about one sender in one chat.
 * @property {number} replies Since they were last quiet.
 * @property {number} unbroken Since they were last quiet after a text that got no reply.
 * @property {number} heardAt
 * @property {string} [answered] The id of their last text, if it got a reply.
 * @property {Record<string, number>} cooling When each answer may be given again.
 */

/** How many times `maxReplies` the second count allows. */
const UNBROKEN_FACTOR = 5;
const MEMORY_SECONDS = 30 * 86400;

/** @type {WeakMap<Config, Answer[]>} */
const compiled = new WeakMap();

/** @param {Rule} rule @param {number} index */
function regexOf({ trigger, caseSensitive }, index) {
  let problem;
  // Emoji and \p{L} need Unicode mode, which refuses habits such as \- that are otherwise fine.
  for (const mode of ['u', '']) {
    try {
      return new RegExp(trigger, caseSensitive ? mode : `${mode}i`);
    } catch (error) {
      problem = error instanceof Error ? error.message : error;
    }
  }
  throw new Error(`rules[${index}].trigger: "${trigger}" is not a valid regular expression: ${problem}`);
}

/** @param {Rule} rule @param {number} index @returns {Answer['matches']} */
function matcherOf(rule, index) {
  if (rule.matchType === 'regex') {
    const regex = regexOf(rule, index);
    return (text) => regex.test(text);
  }
  const fold = (/** @type {string} */ text) => (rule.caseSensitive ? text : text.toLowerCase());
  const trigger = fold(rule.trigger.trim().normalize());
  if (!trigger) throw new Error(`rules[${index}].trigger: is blank; use defaultReply to answer every text`);
  if (rule.matchType === 'exact') return (text) => fold(text) === trigger;
  if (rule.matchType === 'startsWith') return (text) => fold(text).startsWith(trigger);
  return (text) => fold(text).includes(trigger);
}

/** Throws for a rule that cannot be used. @param {Config} config */
function answersOf(config) {
  const known = compiled.get(config);
  if (known) return known;
  const { rules, defaultReply, cooldownSeconds } = config;
  /** @type {Answer[]} */
  const answers = rules.map((rule, index) => ({
    // Not the index, so that a cooldown stays with its rule when the rules are moved.
    name: `${rule.matchType || 'contains'}:${rule.trigger}`,
    reply: rule.reply,
    cooldownSeconds: typeof rule.cooldownSeconds === 'number' ? rule.cooldownSeconds : cooldownSeconds,
    matches: matcherOf(rule, index),
  }));
  if (defaultReply?.trim()) {
    answers.push({ name: 'default', reply: defaultReply, cooldownSeconds, matches: () => true });
  }
  compiled.set(config, answers);
  return answers;
}

/**
 * Counts a text that has an answer, and says whether to give it.
 * @param {Context<Config>} ctx @param {string} sessionId @param {Message} message @param {Answer} answer
 */
async function admit(ctx, sessionId, { id, chatId, isGroup, author }, answer) {
  const { maxReplies, quietSeconds } = ctx.config;
  // A lively group is never quiet, so each member is counted alone.
  const key = `${sessionId}:${chatId}${isGroup ? `:${author}` : ''}`;
  /** @type {Exchange} */
  const last = (await ctx.storage.get(key)) ?? { replies: 0, unbroken: 0, heardAt: 0, cooling: {} };
  // Handled again after a crash. The gateway does not repeat a reply that it has already taken.
  if (last.answered === id) return true;

  const now = Date.now();
  const wasQuiet = now - last.heardAt >= quietSeconds * 1000;
  /** @type {Exchange} */
  const next = {
    replies: wasQuiet ? 0 : last.replies,
    unbroken: wasQuiet && !last.answered ? 0 : last.unbroken,
    heardAt: now,
    cooling: Object.fromEntries(Object.entries(last.cooling).filter(([, until]) => until > now)),
  };
  if (next.replies >= maxReplies || next.unbroken >= maxReplies * UNBROKEN_FACTOR) {
    if (last.answered) ctx.logger.warn(`${chatId} may be a bot, and gets no reply until quiet for ${quietSeconds} s`);
  } else if (!next.cooling[answer.name]) {
    next.replies++;
    next.unbroken++;
    next.answered = id;
    if (answer.cooldownSeconds > 0) next.cooling[answer.name] = now + answer.cooldownSeconds * 1000;
  }
  const cooldowns = Object.values(next.cooling).map((until) => Math.ceil((until - now) / 1000));
  // Before the reply, so that none goes uncounted.
  await ctx.storage.set(key, next, Math.max(MEMORY_SECONDS, ...cooldowns));
  return next.answered === id;
}

/** @param {Context<Config>} ctx @param {string} sessionId @param {Message} message */
async function respond(ctx, sessionId, message) {
  const isWanted = message.isGroup ? ctx.config.replyInGroups : message.kind === 'individual';
  const text = message.body.trim().normalize();
  if (message.fromMe || !isWanted || !text) return;
  const answer = answersOf(ctx.config).find(({ matches }) => matches(text));
  if (!answer || !(await admit(ctx, sessionId, message, answer))) return;
  if (message.isGroup) await ctx.messages.reply(sessionId, message.chatId, message.id, answer.reply);
  else await ctx.messages.sendText(sessionId, message.chatId, answer.reply);
}

/** @implements {Plugin<Config>} */
class AutoReply {
  /** @param {Context<Config>} ctx */
  onEnable(ctx) {
    ctx.registerHook('message:received', async ({ sessionId, data }) => {
      try {
        await respond(ctx, sessionId, data);
      } catch (error) {
        // One session that cannot send must not get the plugin disabled for all.
        ctx.logger.error(`No reply to ${data.chatId}: ${error}`);
      }
    });
  }

  /** @param {Config} config */
  checkConfig(config) {
    answersOf(config);
  }
}

module.exports = AutoReply;
