// `ctx.router`: the routes under /plugin/<id>/, in the manner of Express.

/** @typedef {{ kind: string, id: string, name: string, role: string, permissions: string[], allowedSessions: string[] }} Caller */
/** @typedef {{ method: string, path: string, query: Record<string, string>, headers: Record<string, string>, body: string, caller: Caller }} Request */
/** @typedef {{ status: number, headers: Record<string, string>, body: string }} Answer */

/** @type {{ method: string, parts: string[], handler: Function }[]} */
const routes = [];
const split = (/** @type {string} */ path) => path.split('/').filter((part) => part !== '');

/** @param {string[]} pattern @param {string[]} parts */
function match(pattern, parts) {
  /** @type {Record<string, string>} */
  const params = {};
  for (const [index, part] of pattern.entries()) {
    if (part === '*') return { ...params, '*': parts.slice(index).join('/') };
    if (index >= parts.length || (part[0] !== ':' && part !== parts[index])) return undefined;
    if (part[0] === ':') params[part.slice(1)] = parts[index];
  }
  return pattern.length === parts.length ? params : undefined;
}

/** @param {(answer: Answer) => void} finish */
function response(finish) {
  let status = 200;
  /** @type {Record<string, string>} */
  const headers = {};
  /** @param {string | Uint8Array} body @param {string} type */
  const end = (body, type) => {
    const bytes = typeof body === 'string' ? native.encode(body.toWellFormed()) : body;
    finish({ status, headers: { 'content-type': type, ...headers }, body: bytes.toBase64() });
  };
  const res = {
    status: (/** @type {number} */ code) => ((status = code), res),
    set: (/** @type {string} */ name, /** @type {unknown} */ value) => ((headers[name.toLowerCase()] = String(value)), res),
    type: (/** @type {string} */ type) => res.set('content-type', type),
    json: (/** @type {unknown} */ value) => end(JSON.stringify(value) ?? 'null', 'application/json'),
    html: (/** @type {string} */ text) => end(text, 'text/html; charset=utf-8'),
    send(/** @type {unknown} */ body = '') {
      if (typeof body === 'string') end(body, 'text/plain; charset=utf-8');
      else if (body instanceof Uint8Array) end(body, 'application/octet-stream');
      else res.json(body);
    },
    end: (/** @type {unknown} */ body = '') => res.send(body),
  };
  return res;
}

/** @param {string} text @param {string} type */
function parseBody(text, type) {
  if (type.includes('x-www-form-urlencoded')) return Object.fromEntries(new (native.load('platform/url').URLSearchParams)(text));
  if (text === '') return undefined;
  return type.includes('json') ? JSON.parse(text) : text;
}

/** Null when no route takes it. @param {Request} request @param {string[]} parts @returns {Promise<Answer | null>} */
async function route(request, parts) {
  const method = request.method === 'HEAD' ? 'GET' : request.method;
  for (const { handler, ...it } of routes) {
    const params = it.method === method || it.method === 'ALL' ? match(it.parts, parts) : undefined;
    if (!params) continue;
    const { permissions } = request.caller;
    const caller = { ...request.caller, has: (/** @type {string} */ name) => permissions.includes(name) };
    return new Promise((resolve, reject) => {
      const res = response(resolve);
      let body;
      try {
        body = parseBody(request.body, request.headers['content-type'] ?? '');
      } catch {
        return res.status(400).json({ statusCode: 400, code: 'VALIDATION_FAILED', message: 'body: is not valid JSON' });
      }
      const answer = (/** @type {unknown} */ result) => result !== undefined && result !== res && res.send(result);
      (async () => answer(await handler({ ...request, params, caller, body, rawBody: request.body }, res)))().catch(reject);
    });
  }
  return null;
}

/** @param {string} method */
const adder = (method) => (/** @type {string} */ path, /** @type {Function} */ handler) => {
  if (typeof handler !== 'function') throw new TypeError(`The handler of ${path} must be a function`);
  routes.push({ method, parts: split(path), handler });
};

const router = Object.fromEntries(['get', 'post', 'put', 'patch', 'delete', 'all'].map((it) => [it, adder(it.toUpperCase())]));

module.exports = { router, route };
