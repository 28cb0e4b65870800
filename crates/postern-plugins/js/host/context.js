// `ctx`. It only shapes the arguments: Rust checks the permission and the session of every call.

/** @type {typeof import('./flow')} */
const flow = native.load('host/flow');
/** @type {typeof import('./bridge')} */
const { call, log } = native.load('host/bridge');
/** @type {typeof import('./hooks')} */
const { registerHook, hooks, events } = native.load('host/hooks');

/** @typedef {Record<string, any>} Fields */
/** @typedef {{ base: Fields, sessions: Record<string, Fields>, instances: Record<string, Fields> }} Configs */

/** @type {Configs} */
let configs = { base: {}, sessions: {}, instances: {} };
/** @type {Map<string, Function>} */
const webhooks = new Map();
/** @type {{ provider?: Function }} */
const search = {};

/** A call that takes these arguments, in this order. @param {string} op @param {string[]} names */
const by =
  (op, ...names) =>
  (/** @type {unknown[]} */ ...values) =>
    call(op, Object.fromEntries(names.map((name, index) => [name, values[index]])));

/** Sends that an event causes are numbered, so that handling it again after a crash repeats none. @param {string} op @param {Fields} fields */
function send(op, fields) {
  const current = flow.current();
  return call(op, { ...fields, cause: current.cause && `${current.cause}:${current.sends++}` });
}

/** @param {unknown} url @param {Fields} init */
async function fetch(url, { method, headers = {}, body, timeoutMs } = {}) {
  const pairs = typeof headers[Symbol.iterator] === 'function' ? [...headers] : Object.entries(headers);
  const bytes = ArrayBuffer.isView(body) ? new Uint8Array(body.buffer, body.byteOffset, body.byteLength) : body;
  const content = bytes instanceof ArrayBuffer ? new Uint8Array(bytes) : bytes;
  return call('fetch', {
    url: String(url),
    method,
    timeoutMs,
    headers: pairs.filter(([, value]) => value !== undefined).map(([name, value]) => [name, String(value)]),
    ...(content instanceof Uint8Array ? { bytes: content.toBase64() } : { text: content?.toString() }),
  });
}

/** Sends and reads JSON. @param {string} method @param {string} url @param {unknown} data @param {Fields} options */
async function http(method, url, data, { headers = {}, params, timeout, timeoutMs = timeout } = {}) {
  const { URL, URLSearchParams } = native.load('platform/url');
  const target = new URL(url);
  for (const [name, value] of Object.entries(params ?? {})) target.searchParams.append(name, value);
  const isRaw = data === undefined || typeof data === 'string' || ArrayBuffer.isView(data);
  const type = data instanceof URLSearchParams ? 'application/x-www-form-urlencoded' : isRaw ? undefined : 'application/json';
  const given = Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]));
  const body = type === 'application/json' ? JSON.stringify(data) : data;
  const answer = await fetch(target, { method, headers: { 'content-type': type, ...given }, body, timeoutMs });
  try {
    return { ...answer, data: JSON.parse(answer.body) };
  } catch {
    return { ...answer, data: answer.body };
  }
}

const storage = {
  get: by('get', 'key'),
  set: by('set', 'key', 'value', 'ttl'),
  delete: by('delete', 'key'),
  has: by('has', 'key'),
  list: by('list', 'prefix'),
  clear: by('clear'),
  increment: by('increment', 'key', 'by', 'ttl'),
  decrement: (/** @type {string} */ key, amount = 1, /** @type {unknown} */ ttl) => call('increment', { key, by: -amount, ttl }),
  async keys(pattern = '*') {
    const pieces = pattern.split('*');
    const whole = new RegExp(`^${pieces.map((it) => it.replace(/[\\^$.|?+()[\]{}]/g, '\\$&')).join('.*')}$`, 's');
    return (await call('list', { prefix: pieces[0] })).filter((/** @type {string} */ key) => whole.test(key));
  },
};

/** @type {Record<string, Record<string, (...args: any[]) => Promise<unknown>>>} */
const api = {
  sessions: {
    list: by('sessions'),
    get: by('session', 'sessionId'),
    getStatus: async (sessionId) => (await call('session', { sessionId })).status,
  },
  messages: {
    async send(sessionId, { phone, chatId = phone, body, text = body, ...rest }) {
      const sent = await send('send', { ...rest, sessionId, chatId, text });
      return { ...sent, id: sent.messageId };
    },
    get: by('message', 'sessionId', 'messageId'),
    list: by('history', 'sessionId', 'chatId', 'limit'),
    getUnderstanding: by('understanding', 'sessionId', 'chatId', 'messageId'),
  },
  contacts: {
    list: by('contacts', 'sessionId'),
    get: by('contact', 'sessionId', 'contactId'),
    exists: by('checkNumber', 'sessionId', 'phone'),
  },
  groups: {
    list: by('groups', 'sessionId'),
    get: by('group', 'sessionId', 'groupId'),
    getParticipants: async (sessionId, groupId) => (await call('group', { sessionId, groupId }))?.participants ?? [],
  },
  http: {
    get: (url, options) => http('GET', url, undefined, options),
    delete: (url, options) => http('DELETE', url, undefined, options),
    post: (url, data, options) => http('POST', url, data, options),
    put: (url, data, options) => http('PUT', url, data, options),
    patch: (url, data, options) => http('PATCH', url, data, options),
  },
};

/** @param {'debug' | 'info' | 'warn' | 'error'} level */
const logAt =
  (level) =>
  (/** @type {unknown[]} */ ...parts) =>
    log(level, parts);
const logger = { log: logAt('info'), info: logAt('info'), debug: logAt('debug'), warn: logAt('warn'), error: logAt('error') };

/** @param {Record<string, Fields>} among @param {string | undefined} id */
const configOf = (among, id) => (id !== undefined && Object.hasOwn(among, id) ? among[id] : undefined);

/** @param {string} pluginId */
const makeContext = (pluginId) => ({
  pluginId,
  get config() {
    const { instanceId, sessionId } = flow.current();
    return configOf(configs.instances, instanceId) ?? configOf(configs.sessions, sessionId) ?? configs.base;
  },
  logger,
  storage,
  registerHook,
  hooks,
  events,
  api,
  get router() {
    return native.load('host/router').router;
  },
  net: { fetch },
  memory: {
    search: (/** @type {string} */ query, options = {}) => call('searchMemory', { ...options, query }),
    get: (/** @type {string} */ path, options = {}) => call('readNote', { ...options, path }),
    write: (/** @type {string} */ text, options = {}) => call('writeNote', { ...options, text }),
  },
  messages: {
    /** @type {(sessionId: string, chatId: string, text: string) => Promise<unknown>} */
    sendText: (sessionId, chatId, text) => send('send', { sessionId, chatId, text }),
    /** @type {(sessionId: string, chatId: string, replyTo: string, text: string) => Promise<unknown>} */
    reply: (sessionId, chatId, replyTo, text) => send('send', { sessionId, chatId, replyTo, text }),
  },
  engine: {
    getGroupInfo: by('group', 'sessionId', 'groupId'),
    getContacts: by('contacts', 'sessionId'),
    getContactById: by('contact', 'sessionId', 'contactId'),
    checkNumberExists: api.contacts.exists,
    getChats: by('chats', 'sessionId'),
    getChatHistory: by('history', 'sessionId', 'chatId', 'limit', 'includeMedia'),
    canonicalChatId: by('canonicalChatId', 'sessionId', 'chatId'),
  },
  conversations: { send: (/** @type {Fields} */ envelope) => send('converse', envelope) },
  handover: { set: by('handover', 'key', 'state') },
  mappings: {
    upsert: by('map', 'key', 'providerId'),
    get: by('mapping', 'key'),
    getByProvider: by('mappingOf', 'instanceId', 'providerId'),
  },
  registerWebhook(/** @type {string} */ route, /** @type {Function} */ handler) {
    native.ask({ op: 'claimRoute', route });
    webhooks.set(route, handler);
  },
  registerSearchProvider(/** @type {Function} */ provider) {
    native.ask({ op: 'provideSearch' });
    search.provider = provider;
  },
});

module.exports = { makeContext, logger, webhooks, search, configure: (/** @type {Configs} */ next) => void (configs = next) };
