// The timers are kept here and not in Rust, so that they count against the plugin's heap.

/** @type {typeof import('./flow')} */
const flow = native.load('host/flow');
/** @type {typeof import('./bridge')} */
const { describeError } = native.load('host/bridge');

const SHORTEST_INTERVAL_MS = 10;

/** Soonest first. @type {Timeout[]} */
const scheduled = [];
let lastId = 0;
let hasFailed = false;

const plan = () => (scheduled.length ? native.wakeIn(Math.max(0, scheduled[0].due - performance.now())) : native.wakeIn());

class Timeout {
  id = ++lastId;
  flow = flow.current();
  due = 0;

  /** @param {Function} callback @param {unknown} delay @param {unknown[]} args @param {boolean} repeats */
  constructor(callback, delay, args, repeats) {
    if (typeof callback !== 'function') throw new TypeError('A timer needs a function');
    this.run = () => callback(...args);
    this.delay = Math.min(Math.max(Number(delay) || 0, repeats ? SHORTEST_INTERVAL_MS : 0), 2 ** 31);
    this.repeats = repeats;
    this.refresh();
  }

  refresh() {
    if (this.due) clear(this);
    this.due = performance.now() + this.delay;
    scheduled.splice(scheduled.findLastIndex((other) => other.due <= this.due) + 1, 0, this);
    plan();
    return this;
  }

  ref() {
    return this;
  }

  unref() {
    return this;
  }

  hasRef() {
    return true;
  }

  [Symbol.toPrimitive]() {
    return this.id;
  }
}

/** @param {unknown} timer */
function clear(timer) {
  const id = Number(timer);
  const index = scheduled.findIndex((other) => other.id === id);
  if (index >= 0) scheduled.splice(index, 1);
}

/** Runs one timer that is due. */
function tick() {
  const timer = scheduled[0]?.due <= performance.now() ? scheduled.shift() : undefined;
  if (timer?.repeats) timer.refresh();
  plan();
  if (!timer) return;
  flow.enter(timer.flow);
  try {
    const result = timer.run();
    if (result instanceof flow.Intrinsic) flow.then.call(result, succeed, fail);
    else succeed();
  } catch (error) {
    fail(error);
  }
}

function succeed() {
  if (hasFailed) native.ask({ op: 'timer' });
  hasFailed = false;
}

/** @param {unknown} error */
function fail(error) {
  hasFailed = true;
  native.ask({ op: 'timer', error: describeError(error) });
}

/** @typedef {(callback: Function, delay?: unknown, ...args: unknown[]) => Timeout} Setter */
const globals = {
  /** @type {Setter} */
  setTimeout: (callback, delay, ...args) => new Timeout(callback, delay, args, false),
  /** @type {Setter} */
  setInterval: (callback, delay, ...args) => new Timeout(callback, delay, args, true),
  /** @type {Setter} */
  setImmediate: (callback, ...args) => new Timeout(callback, 0, args, false),
  clearTimeout: clear,
  clearInterval: clear,
  clearImmediate: clear,
};

module.exports = { tick, globals };
