// What may be spent in a day. The counts are in storage, so they last through a restart and hold across nodes.

/** @import { Chat } from './chats' */

const { dayOf } = require('./chats');

const COUNT_SECONDS = 3 * 86400;

class BudgetSpent extends Error {}

/**
 * Counts a request before it is made, so that chats which ask at once cannot all take the last of the budget.
 * Gives the function that corrects the count.
 * @param {Chat} chat @param {number} expected
 */
async function reserveTokens({ ctx, config, sessionId }, expected) {
  const key = `tokens:${sessionId}:${dayOf(config)}`;
  const settle = (/** @type {number} */ used) => ctx.storage.increment(key, used - expected, COUNT_SECONDS);
  if ((await ctx.storage.increment(key, expected, COUNT_SECONDS)) <= config.dailyTokens) return settle;
  await settle(0);
  throw new BudgetSpent(`today's ${config.dailyTokens} tokens are spent (dailyTokens)`);
}

/** Gives the function that counts the reply, so a turn that fails or says nothing uses none up. @param {Chat} chat */
async function allowReply({ ctx, config, key, isOwners }) {
  const counter = `replies:${key}:${dayOf(config)}`;
  if (!isOwners && Number(await ctx.storage.get(counter)) >= config.dailyRepliesPerChat) {
    throw new BudgetSpent(`it has had today's ${config.dailyRepliesPerChat} replies (dailyRepliesPerChat)`);
  }
  return () => ctx.storage.increment(counter, 1, COUNT_SECONDS);
}

module.exports = { BudgetSpent, allowReply, reserveTokens };
