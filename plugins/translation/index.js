// Translates in both directions. Whatever goes wrong, the message goes on as it was written.

/** @import { Context, Hooks, Message, Plugin } from '../postern' */

/**
 * @typedef {object} Config
 * @property {'libretranslate' | 'deepl' | 'google'} provider
 * @property {string} [url]
 * @property {string} [apiKey]
 * @property {string} targetLanguage
 * @property {boolean} translateIncoming
 * @property {boolean} replaceBody
 * @property {boolean} translateOutgoing
 * @property {string} [outgoingLanguage]
 * @property {boolean} translateInGroups
 * @property {number} timeoutMs
 *
 * @typedef {object} Provider
 * @property {(key: string) => string} [origin] None for a provider that users host themselves.
 * @property {string} path
 * @property {(text: string, to: string, key: string) => { body: object, headers?: Record<string, string> }} request
 * @property {(data: any) => { text: unknown, from: unknown }} read
 */

/** @type {Record<Config['provider'], Provider>} */
const PROVIDERS = {
  libretranslate: {
    path: '/translate',
    request: (q, target, key) => ({ body: { q, source: 'auto', target, format: 'text', api_key: key || undefined } }),
    read: (data) => ({
      text: data?.translatedText,
      // With no confidence, the language is only the server's fallback.
      from: data?.detectedLanguage?.confidence === 0 ? undefined : data?.detectedLanguage?.language,
    }),
  },
  deepl: {
    origin: (key) => (key.endsWith(':fx') ? 'https://api-free.deepl.com' : 'https://api.deepl.com'),
    path: '/v2/translate',
    request: (text, to, key) => ({
      body: { text: [text], target_lang: to.toUpperCase() },
      headers: { authorization: `DeepL-Auth-Key ${key}` },
    }),
    read: (data) => ({
      text: data?.translations?.[0]?.text,
      from: data?.translations?.[0]?.detected_source_language?.toLowerCase(),
    }),
  },
  google: {
    origin: () => 'https://translation.googleapis.com',
    path: '/language/translate/v2',
    // Google's default format is HTML, which would turn an apostrophe into an entity.
    request: (q, target, key) => ({ body: { q, target, format: 'text' }, headers: { 'x-goog-api-key': key } }),
    read: (data) => ({
      text: data?.data?.translations?.[0]?.translatedText,
      from: data?.data?.translations?.[0]?.detectedSourceLanguage,
    }),
  },
};

const MEMORY_SECONDS = 90 * 86400;
const FAILURES_BEFORE_REST = 3;
const REST_MS = 30_000;
/** Fewer letters, as in "ok", say too little to change the language of a chat. */
const TELLING = /(?:\p{L}\P{L}*){4}/u;

/** By settings, as sessions may have providers of their own, and new settings deserve a new try. */
const outages = /** @type {WeakMap<Config, { failures: number, restsUntil: number }>} */ (new WeakMap());

/** @param {Config} config */
function check({ provider, url, apiKey }) {
  const isHosted = Boolean(PROVIDERS[provider || 'libretranslate'].origin);
  if (isHosted && !apiKey) throw new Error(`apiKey: is required for ${provider}`);
  if (!isHosted && !url) throw new Error('url: is required; set it to the address of your LibreTranslate server');
}

/** `en` and `en-GB` are the same, and `zh-CN` and `zh-TW` are not. @param {string} one @param {string} other */
function isSameLanguage(one, other) {
  const [a, b] = [`${one.toLowerCase()}-`, `${other.toLowerCase()}-`];
  return a.startsWith(b) || b.startsWith(a);
}

/** @param {Context<Config>} ctx @param {string} text @param {string} to */
async function ask(ctx, text, to) {
  check(ctx.config);
  const { url, timeoutMs } = ctx.config;
  const key = ctx.config.apiKey?.trim() ?? '';
  const { origin, path, request, read } = PROVIDERS[ctx.config.provider || 'libretranslate'];
  const base = (url || origin?.(key) || '').replace(/\/+$/, '');
  const { body, headers } = request(text, to, key);
  const answer = await ctx.api.http.post(base.endsWith(path) ? base : base + path, body, { headers, timeoutMs });
  if (!answer.ok) {
    const said = answer.data?.error?.message ?? answer.data?.error ?? answer.data?.message;
    const reason = typeof said === 'string' ? `: ${(key ? said.replaceAll(key, '***') : said).slice(0, 200)}` : '';
    throw Object.assign(new Error(`it answered ${answer.status}${reason}`), { status: answer.status });
  }
  const found = read(answer.data);
  if (typeof found.text !== 'string' || !found.text.trim()) throw new Error('its answer holds no translation');
  return { text: found.text, from: typeof found.from === 'string' && found.from !== 'und' ? found.from : null };
}

/**
 * Nothing when there are no words, or the provider fails. One that keeps failing is left alone for a while, so that
 * not every message waits for the timeout.
 * @param {Context<Config>} ctx @param {string} text @param {string} to
 */
async function translate(ctx, text, to) {
  const { config } = ctx;
  if (!/\p{L}/u.test(text) || Date.now() < (outages.get(config)?.restsUntil ?? 0)) return undefined;
  try {
    const translated = await ask(ctx, text, to);
    outages.delete(config);
    return translated;
  } catch (thrown) {
    const error = /** @type {Error & { status?: number }} */ (thrown);
    // These are about one text or language, and no reason to give up on other chats.
    const isRefusal = error.status === 400 || error.status === 413;
    const failures = isRefusal ? 0 : (outages.get(config)?.failures ?? 0) + 1;
    const rests = failures >= FAILURES_BEFORE_REST;
    outages.set(config, { failures, restsUntil: rests ? Date.now() + REST_MS : 0 });
    const next = rests ? `; it is tried again in ${REST_MS / 1000} s` : '';
    ctx.logger.warn(`${config.provider} did not translate a message: ${error.message}${next}`);
    return undefined;
  }
}

/** @param {Config} config @param {string} chatId */
const covers = (config, chatId) =>
  chatId.endsWith('@g.us') ? config.translateInGroups : !/@(broadcast|newsletter)$/.test(chatId);

/** @param {Context<Config>} ctx @param {string} sessionId @param {Message} message */
async function incoming(ctx, sessionId, message) {
  const { translateIncoming, translateOutgoing, outgoingLanguage, replaceBody } = ctx.config;
  const to = ctx.config.targetLanguage || 'en';
  const learns = translateOutgoing && !outgoingLanguage;
  if (message.fromMe || !covers(ctx.config, message.chatId) || !(translateIncoming || learns)) return undefined;
  const translated = await translate(ctx, message.body, to);
  if (!translated) return undefined;
  const { text, from } = translated;
  const key = `${sessionId}:${message.chatId}`;
  try {
    if (learns && from && (TELLING.test(message.body) || !(await ctx.storage.has(key)))) {
      await ctx.storage.set(key, from, MEMORY_SECONDS);
    }
  } catch (error) {
    ctx.logger.warn(`The language of ${message.chatId} was not kept: ${error}`);
  }
  if (!translateIncoming || (from ? isSameLanguage(from, to) : text === message.body)) return undefined;
  if (!replaceBody) return { ...message, translation: { text, from, to } };
  return { ...message, body: text, translation: { text, from, to, original: message.body } };
}

/** @param {Context<Config>} ctx @param {Hooks['message:sending']} sending */
async function outgoing(ctx, sending) {
  const { sessionId, input } = sending;
  const { translateOutgoing, outgoingLanguage, targetLanguage } = ctx.config;
  const field = typeof input.text === 'string' ? 'text' : 'caption';
  const written = input[field];
  if (!translateOutgoing || !written || !covers(ctx.config, input.chatId)) return undefined;
  /** @type {string | null} */
  const to = outgoingLanguage || (await ctx.storage.get(`${sessionId}:${input.chatId}`));
  if (!to || (!outgoingLanguage && isSameLanguage(to, targetLanguage || 'en'))) return undefined;
  const translated = await translate(ctx, written, to);
  if (!translated || (translated.from && isSameLanguage(translated.from, to))) return undefined;
  return { ...sending, input: { ...input, [field]: translated.text } };
}

/** @implements {Plugin<Config>} */
class Translation {
  /** @param {Context<Config>} ctx */
  onEnable(ctx) {
    // Early, so that a plugin that replies finds the chat's language known. Late, to translate what others made.
    ctx.registerHook('message:received', async (it) => ({ data: await incoming(ctx, it.sessionId, it.data) }), 50);
    ctx.registerHook('message:sending', async (it) => ({ data: await outgoing(ctx, it.data) }), 150);
  }

  /** @param {Config} config */
  checkConfig(config) {
    check(config);
  }
}

module.exports = Translation;
