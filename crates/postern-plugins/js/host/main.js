// The entries that Rust calls: one for each task, answer and timer.

/** @type {typeof import('./flow')} */
const flow = native.load('host/flow');
/** @type {typeof import('./bridge')} */
const bridge = native.load('host/bridge');
/** @type {typeof import('./timers')} */
const timers = native.load('host/timers');
/** @type {typeof import('./hooks')} */
const hooks = native.load('host/hooks');
/** @type {typeof import('./context')} */
const context = native.load('host/context');

/** How long a plugin that is stopped may finish the calls that it has begun. */
const FAREWELL_MS = 2000;

const { debug } = context.logger;
const terminal = { ...context.logger, trace: debug, dir: debug, table: debug, time() {}, timeEnd() {} };
Object.assign(globalThis, timers.globals, { global: globalThis, console: terminal });
// Compiled when they are first used, which most plugins never do.
for (const [name, script] of Object.entries({
  Buffer: 'buffer',
  Intl: 'intl',
  TextDecoder: 'text',
  TextEncoder: 'text',
  URL: 'url',
  URLSearchParams: 'url',
  crypto: 'crypto',
  structuredClone: 'clone',
})) {
  const set = (/** @type {unknown} */ value) => Object.defineProperty(globalThis, name, { value, writable: true });
  const get = () => native.load(`platform/${script}`)[name === 'crypto' ? 'webcrypto' : name];
  Object.defineProperty(globalThis, name, { configurable: true, get, set });
}
for (const name of /** @type {const} */ (['toLocaleString', 'toLocaleDateString', 'toLocaleTimeString'])) {
  /** @type {(this: Date, ...args: unknown[]) => string} */
  Date.prototype[name] = function (...args) {
    return native.load('platform/intl')[name](this, ...args);
  };
}

/** @type {any} */
let plugin;
/** @type {ReturnType<typeof context.makeContext>} */
let ctx;

/** @param {import('./context').Configs} configs */
async function check({ base, sessions, instances }) {
  for (const config of [base, ...Object.values(sessions), ...Object.values(instances)]) await plugin.checkConfig?.(config);
}

/** The kinds of `Task` in `src/runtime/mod.rs`. @type {Record<string, (task: any) => unknown>} */
const tasks = {
  load({ pluginId, main }) {
    const exported = native.load('host/modules').requireFrom('', `./${main}`);
    const Plugin = exported?.default ?? exported;
    plugin = typeof Plugin === 'function' ? new Plugin() : Plugin;
    if (typeof plugin?.onLoad !== 'function' && typeof plugin?.onEnable !== 'function') {
      throw new Error(`${main} must export a class with onLoad or onEnable, as module.exports or exports.default`);
    }
    ctx = context.makeContext(pluginId);
  },
  async enable({ configs }) {
    await check(configs);
    context.configure(configs);
    await plugin.onLoad?.(ctx, ctx.config);
    await plugin.onEnable?.(ctx);
  },
  /** False for a plugin that took its settings as it loaded, and so has to load again. */
  async configure({ configs }) {
    await check(configs);
    context.configure(configs);
    await plugin.onConfigChange?.(ctx, ctx.config);
    return Boolean(plugin.onConfigChange) || !(plugin.onLoad?.length > 1);
  },
  async disable() {
    try {
      await plugin.onDisable?.(ctx);
    } finally {
      await plugin.onUnload?.(ctx);
    }
    for (const end = performance.now() + FAREWELL_MS; !bridge.isQuiet() && performance.now() < end; ) {
      await new Promise((resolve) => timers.globals.setTimeout(resolve, 10));
    }
  },
  health: () => plugin.healthCheck?.() ?? { healthy: true },
  route: ({ request, parts }) => native.load('host/router').route(request, parts),
  async ingress({ route, request }) {
    const handler = context.webhooks.get(route);
    if (!handler) throw new Error(`the plugin has not called registerWebhook for ${route}`);
    await handler({ ...request, rawBody: request.body });
  },
  search: ({ query }) => context.search.provider?.(query),
};

/** @param {number} id @param {any} task @param {string} data A hook's. */
function run(id, task, data) {
  flow.enter({ sessionId: task.sessionId ?? undefined, instanceId: task.instanceId, cause: task.cause ?? undefined, sends: 0 });
  const fail = (/** @type {unknown} */ error) => native.finish(id, false, bridge.describeError(error));
  try {
    const form = task.kind === 'hook' ? hooks.take(task.handler) : undefined;
    const result = form ? form.fire(task, data) : tasks[task.kind](task);
    const succeed = (/** @type {unknown} */ value) => {
      try {
        const answer = form ? form.read(value, task) : value;
        native.finish(id, true, form && !answer ? '{}' : bridge.toJson(answer));
      } catch (error) {
        fail(error);
      }
    };
    if (result instanceof flow.Intrinsic) flow.then.call(result, succeed, fail);
    else succeed(result);
  } catch (error) {
    fail(error);
  }
}

/** @type {Map<unknown, unknown>} */
const unhandled = new Map();

/** @param {unknown} promise @param {unknown} reason @param {boolean} isHandled */
function rejected(promise, reason, isHandled) {
  if (isHandled) unhandled.delete(promise);
  else unhandled.set(promise, reason);
  native.again();
}

function resume() {
  if (flow.resume()) return;
  const reasons = [...unhandled.values()];
  unhandled.clear();
  for (const reason of reasons) native.ask({ op: 'unhandled', error: bridge.describeError(reason) });
}

module.exports = { run, settle: bridge.settle, tick: timers.tick, resume, rejected };
