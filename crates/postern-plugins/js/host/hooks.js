// The handlers of hooks, in the two forms that a plugin can register. Rust puts them in order and calls one at a time.

/** @type {typeof import('./bridge')} */
const { describe, log } = native.load('host/bridge');

/** @typedef {{ handler: number, hook: string, sessionId?: string, sessionName?: string, timestamp: number, source: string, data: any }} Firing */
/** @typedef {{ stops?: boolean, withholds?: boolean, data?: unknown }} Verdict */
/** @typedef {{ fire: (firing: Firing) => unknown, read: (result: any, firing: Firing) => Verdict }} Form */
/** @typedef {Form & { hook: string, handler: Function, once: boolean }} Registered */

/** @type {Map<number, Registered>} */
const registered = new Map();
let lastId = 0;

/** @param {string} hook @param {Function} handler @param {number} priority @param {boolean} once @param {Form} form */
function add(hook, handler, priority, once, form) {
  if (typeof handler !== 'function') throw new TypeError(`The handler of ${hook} must be a function`);
  native.ask({ op: 'register', id: ++lastId, hook, priority });
  registered.set(lastId, { ...form, hook, handler, once });
}

/** @param {number} id */
function remove(id) {
  registered.delete(id);
  native.ask({ op: 'unregister', id });
}

/** @param {string} hook @param {Function} handler */
function off(hook, handler) {
  for (const [id, it] of registered) if (it.hook === hook && it.handler === handler) remove(id);
}

/** OpenWA's form. @param {string} event @param {Function} handler */
function registerHook(event, handler, priority = 100) {
  add(event, handler, priority, false, {
    fire: ({ data, sessionId, timestamp, source }) => handler({ event, data, sessionId, timestamp: new Date(timestamp), source }),
    read: (result) => ({ stops: result?.continue === false, data: result?.data ?? undefined }),
  });
}

/** @param {Firing} firing */
function messageOf({ hook, data }) {
  if (hook === 'message:sending') return { ...data.input, type: data.type, body: data.input.text ?? data.input.caption };
  return hook.startsWith('message:') ? (data.message ?? data) : undefined;
}

/** A handler gives back its event with `message` or `data` replaced, or the data alone. @param {any} modified @param {Firing} firing */
function dataOf(modified, { hook, data }) {
  if (modified.data !== undefined && modified.data !== data) return modified.data;
  if (hook !== 'message:sending') return modified.message ?? modified.data ?? modified;
  const body = modified.message?.body ?? modified.body;
  return body === undefined ? modified : { ...data, input: { ...data.input, text: body, caption: body } };
}

/** The form of `ctx.hooks`. @param {boolean} once */
const listener =
  (once) =>
  (/** @type {string} */ event, /** @type {Function} */ handler, priority = 100) =>
    add(event, handler, priority, once, {
      fire(firing) {
        const { data, sessionId, sessionName, timestamp, source } = firing;
        const session = { id: sessionId, name: sessionName };
        return handler({ event, data, message: messageOf(firing), session, sessionId, timestamp: new Date(timestamp), source });
      },
      read(result, firing) {
        if (result?.error) throw result.error;
        const stops = result?.continue === false;
        return { stops, withholds: stops, data: result?.modified ? dataOf(result.modified, firing) : (result?.data ?? undefined) };
      },
    });

/** The gateway's events by their webhook names, and names of the plugin's own. */
function makeEvents() {
  /** @type {{ name: string, handler: Function, once: boolean }[]} */
  let own = [];
  const listen = (/** @type {boolean} */ once) => (/** @type {string} */ name, /** @type {Function} */ handler) => {
    if (native.ask({ op: 'isEvent', name })) {
      add(name, handler, 100, once, {
        fire: ({ data, sessionId, timestamp }) => handler(data, { event: name, sessionId, timestamp: new Date(timestamp) }),
        read: () => ({}),
      });
    } else own.push({ name, handler, once });
    return events;
  };
  const events = {
    on: listen(false),
    once: listen(true),
    off(/** @type {string} */ name, /** @type {Function} */ handler) {
      off(name, handler);
      own = own.filter((it) => it.name !== name || it.handler !== handler);
      return events;
    },
    emit(/** @type {string} */ name, /** @type {unknown[]} */ ...args) {
      const listening = own.filter((it) => it.name === name);
      own = own.filter((it) => it.name !== name || !it.once);
      for (const { handler } of listening) {
        (async () => handler(...args))().catch((error) => log('error', [`a listener of ${name} failed:`, describe(error)]));
      }
      return listening.length > 0;
    },
  };
  return events;
}

/** The handler's result, and what reads it once it has settled. @param {Firing} firing @returns {[unknown, (result: unknown) => Verdict]} */
function fire(firing) {
  const it = registered.get(firing.handler);
  if (!it) return [undefined, () => ({})];
  if (it.once) remove(firing.handler);
  return [it.fire(firing), (result) => it.read(result, firing)];
}

module.exports = { registerHook, hooks: { on: listener(false), once: listener(true), off }, events: makeEvents(), fire };
