// Requests to an OpenAI-compatible chat endpoint.

/** @import { Chat } from './chats' */

/**
 * @typedef {{ id: string, type: 'function', function: { name: string, arguments: unknown } }} ToolCall
 * @typedef {object} Entry
 * @property {'system' | 'user' | 'assistant' | 'tool'} role
 * @property {string | null} content
 * @property {ToolCall[]} [tool_calls]
 * @property {string} [tool_call_id]
 *
 * @typedef {object} Tool
 * @property {string} name
 * @property {string} description
 * @property {Record<string, { type: string, description?: string, enum?: string[] }>} properties The first is required.
 * @property {(input: Record<string, any>) => Promise<unknown>} run
 */

const { reserveTokens } = require('./budget');

const ATTEMPTS = 3;
const LONGEST_WAIT_SECONDS = 30;
const MOST_ROUNDS = 6;
const MOST_CALLS_A_ROUND = 8;

/** Roughly: four characters of ASCII, or one of another script. @param {unknown} value */
function tokensIn(value) {
  const text = JSON.stringify(value);
  const others = text.replace(/[ -~]+/g, '').length;
  return Math.ceil((text.length - others) / 4 + others);
}

/** @param {Chat} chat @param {object} body */
async function post({ ctx, config: { url = '', apiKey, timeoutMs } }, body) {
  const headers = apiKey ? { authorization: `Bearer ${apiKey}` } : undefined;
  for (let attempt = 1; ; attempt++) {
    const request = ctx.api.http.post(`${url.replace(/\/+$/, '')}/chat/completions`, body, { headers, timeoutMs });
    const answer = await request.catch((error) => {
      if (error.code !== 'REQUEST_FAILED' || attempt === ATTEMPTS) throw error;
    });
    if (answer?.ok) return answer.data;
    if (answer && (attempt === ATTEMPTS || !(answer.status === 408 || answer.status === 429 || answer.status >= 500))) {
      // Some providers repeat the key, and the log would not know it once it is cut.
      const reason = String(answer.data?.error?.message ?? '');
      throw new Error(`the model's endpoint answered ${answer.status} ${(apiKey ? reason.replaceAll(apiKey, '***') : reason).slice(0, 200)}`);
    }
    const seconds = Math.min(Number(answer?.headers['retry-after']) || attempt, LONGEST_WAIT_SECONDS);
    await new Promise((resolve) => setTimeout(resolve, seconds * 1000));
  }
}

/** @param {Tool} tool */
const offered = ({ name, description, properties }) => ({
  type: 'function',
  function: { name, description, parameters: { type: 'object', properties, required: Object.keys(properties).slice(0, 1) } },
});

/** @param {Chat} chat @param {Entry[]} messages @param {Tool[]} tools @param {boolean} isLast @returns {Promise<Entry>} */
async function complete(chat, messages, tools, isLast) {
  const withTools = tools.length > 0 && { tools: tools.map(offered), tool_choice: isLast ? 'none' : undefined };
  const body = { model: chat.config.model, messages, ...withTools };
  const expected = tokensIn(body);
  const settle = await reserveTokens(chat, expected);
  const data = await post(chat, body).catch(async (error) => {
    await settle(0);
    throw error;
  });
  const [message, reported] = [data?.choices?.[0]?.message, data?.usage?.total_tokens];
  await settle(Number.isSafeInteger(reported) && reported > 0 ? reported : expected + tokensIn(message ?? ''));
  if (!message || typeof message !== 'object') throw new Error("the model's endpoint gave no message");
  return message;
}

/** Whatever goes wrong is told to the model, which can try again. @param {Tool[]} tools @param {ToolCall} call */
async function outcomeOf(tools, call) {
  try {
    const tool = tools.find(({ name }) => name === call.function.name);
    if (!tool) throw new Error('There is no such tool.');
    const input = call.function.arguments;
    return await tool.run(typeof input === 'string' ? JSON.parse(input) : input);
  } catch (error) {
    return { error: error instanceof Error ? error.message : String(error) };
  }
}

/** Without the reasoning that some models put first. @param {unknown} content */
function textOf(content) {
  const text = Array.isArray(content) ? content.map((part) => part?.text ?? '').join('') : content;
  return typeof text === 'string' ? text.replace(/^\s*<think>[^]*?(<\/think>|$)/, '').trim() : '';
}

/** Lets the model use the tools, and gives its last words. @param {Chat} chat @param {Entry[]} start @param {Tool[]} tools */
async function converse(chat, start, tools) {
  const messages = [...start];
  for (let round = 1; ; round++) {
    const { content, tool_calls: asked } = await complete(chat, messages, tools, round === MOST_ROUNDS);
    const calls = Array.isArray(asked) ? asked.slice(0, MOST_CALLS_A_ROUND) : [];
    if (calls.length === 0 || round === MOST_ROUNDS) return textOf(content);
    messages.push({ role: 'assistant', content: content ?? null, tool_calls: calls });
    for (const call of calls) {
      messages.push({ role: 'tool', tool_call_id: call?.id, content: JSON.stringify(await outcomeOf(tools, call)) });
    }
  }
}

module.exports = { converse, tokensIn };
