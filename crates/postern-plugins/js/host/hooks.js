// The handlers of hooks, in the two forms that a plugin can register. Rust puts them in order and calls one at a time.

/** @type {typeof import('./bridge')} */
const { describe, log } = native.load('host/bridge');

/** @typedef {{ handler: number, hook: string, sessionId?: string, sessionName?: string, timestamp: number, source: string, data?: any }} Firing */
/** @typedef {{ stops?: boolean, withholds?: boolean, data?: unknown }} Verdict */
/** @typedef {{ fire: (firing: Firing, json: string) => unknown, read: (result: any, firing: Firing) => Verdict | undefined }} Form */
/** @typedef {Form & { hook: string, handler: Function, once: boolean }} Registered */

const { parse } = JSON;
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
    // Parsing is a third of what a call costs, and a handler that only counts, or is not for this session, needs none.
    fire: (firing, json) =>
      handler({
        event,
        get data() {
          return 'data' in firing ? firing.data : (firing.data = parse(json));
        },
        set data(value) {
          firing.data = value;
        },
        sessionId: firing.sessionId,
        timestamp: new Date(firing.timestamp),
        source: firing.source,
      }),
    read(result) {
      const stops = result?.continue === false;
      const data = result?.data ?? undefined;
      return stops || data !== undefined ? { stops, data } : undefined;
    },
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
      fire(firing, json) {
        firing.data = parse(json);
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
        fire: ({ sessionId, timestamp }, json) => handler(parse(json), { event: name, sessionId, timestamp: new Date(timestamp) }),
        read: () => undefined,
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

/** @type {Form} */
const GONE = { fire() {}, read: () => undefined };

/** How to call a handler, and read its result. No verdict lets the data pass as it is. @param {number} id @returns {Form} */
function take(id) {
  const it = registered.get(id);
  if (it?.once) remove(id);
  return it ?? GONE;
}

module.exports = { registerHook, hooks: { on: listener(false), once: listener(true), off }, events: makeEvents(), take };
