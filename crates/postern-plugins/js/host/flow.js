// Knows which task the running code belongs to, across awaits, so that `ctx.config` is that of the firing session.
//
// QuickJS tells nobody which promise a job continues. So jobs of two flows never share the queue: Rust empties it after each
// entry, and a callback whose promise was settled by another flow waits for an entry of its own.

/** @typedef {{ sessionId?: string, instanceId?: string, cause?: string, sends: number }} Flow */

const Intrinsic = Promise;
const { then } = Intrinsic.prototype;

/** @type {Flow} */
let current = { sends: 0 };
/** @type {{ flow: Flow, proceed: () => void }[]} */
const waiting = [];

/** @param {Flow} flow @param {unknown} callback */
function keptIn(flow, callback) {
  if (typeof callback !== 'function') return undefined;
  return (/** @type {unknown} */ value) => (flow === current ? callback(value) : later(flow, () => callback(value)));
}

/** Not a promise, as adopting one would come through here again. @param {Flow} flow @param {() => unknown} work */
const later = (flow, work) => ({
  /** @param {(value: unknown) => void} resolve @param {(error: unknown) => void} reject */
  then(resolve, reject) {
    const proceed = () => {
      try {
        resolve(work());
      } catch (error) {
        reject(error);
      }
    };
    waiting.push({ flow, proceed });
    native.again();
  },
});

/** @type {(this: Promise<unknown>, onValue?: unknown, onError?: unknown) => Promise<any>} */
Intrinsic.prototype.then = function (onValue, onError) {
  return then.call(this, keptIn(current, onValue), keptIn(current, onError));
};

// `await` goes round `then` for a promise whose constructor is the engine's own.
const Facade = new Proxy(Intrinsic, {});
Object.defineProperty(Intrinsic, Symbol.species, {
  get() {
    return this === Facade ? Intrinsic : this;
  },
});
Intrinsic.prototype.constructor = globalThis.Promise = Facade;

module.exports = {
  Intrinsic,
  then,
  current: () => current,
  /** Only with no promise job queued. @param {Flow} flow */
  enter(flow) {
    current = flow;
  },
  /** Runs the next callback that waits, and returns whether there was one. */
  resume() {
    const next = waiting.shift();
    if (!next) return false;
    native.again();
    current = next.flow;
    next.proceed();
    return true;
  },
};
