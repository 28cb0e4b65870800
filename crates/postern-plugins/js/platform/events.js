// Node's EventEmitter.

/** @typedef {string | symbol} Name */
/** @typedef {{ listener: Function, once: boolean, isSpent?: boolean }} Entry */

/** Not a field, as some objects only borrow the prototype. @type {WeakMap<object, Map<Name, Entry[]>>} */
const tables = new WeakMap();

/** @param {EventEmitter} emitter @param {Name} name */
const entriesOf = (emitter, name) => tables.get(emitter)?.get(name) ?? [];

/**
 * A list is replaced and never changed, as `emit` may be going through it.
 * @param {EventEmitter} emitter @param {Name} name @param {Entry[]} entries
 */
function store(emitter, name, entries) {
  const table = tables.get(emitter) ?? new Map();
  if (entries.length > 0) table.set(name, entries);
  else table.delete(name);
  tables.set(emitter, table);
  return emitter;
}

/** @param {EventEmitter} emitter @param {Name} name @param {Entry} entry */
function add(emitter, name, entry, isFirst = false) {
  if (typeof entry.listener !== 'function') throw new TypeError('The listener must be a function');
  if (entriesOf(emitter, 'newListener').length > 0) emitter.emit('newListener', name, entry.listener);
  const others = entriesOf(emitter, name);
  return store(emitter, name, isFirst ? [entry, ...others] : [...others, entry]);
}

/** @param {EventEmitter} emitter @param {Name} name @param {Entry} entry */
function remove(emitter, name, entry) {
  const entries = entriesOf(emitter, name);
  if (!entries.includes(entry)) return;
  store(emitter, name, entries.toSpliced(entries.indexOf(entry), 1));
  if (entriesOf(emitter, 'removeListener').length > 0) emitter.emit('removeListener', name, entry.listener);
}

class EventEmitter {
  static EventEmitter = EventEmitter;

  /** The arguments of the next such event. @param {EventEmitter} emitter @param {Name} name */
  static once(emitter, name) {
    return new Promise((resolve, reject) => {
      const succeed = (/** @type {unknown[]} */ ...args) => (emitter.off('error', fail), resolve(args));
      const fail = (/** @type {unknown} */ error) => (emitter.off(name, succeed), reject(error));
      emitter.once(name, succeed);
      if (name !== 'error') emitter.once('error', fail);
    });
  }

  /** @param {Name} name @param {Function} listener */
  on(name, listener) {
    return add(this, name, { listener, once: false });
  }

  /** @param {Name} name @param {Function} listener */
  once(name, listener) {
    return add(this, name, { listener, once: true });
  }

  /** @param {Name} name @param {Function} listener */
  prependListener(name, listener) {
    return add(this, name, { listener, once: false }, true);
  }

  /** @param {Name} name @param {Function} listener */
  prependOnceListener(name, listener) {
    return add(this, name, { listener, once: true }, true);
  }

  /** @param {Name} name @param {Function} listener */
  off(name, listener) {
    const entry = entriesOf(this, name).findLast((it) => it.listener === listener);
    if (entry) remove(this, name, entry);
    return this;
  }

  /** @param {Name} [name] */
  removeAllListeners(name) {
    for (const it of name === undefined ? this.eventNames() : [name]) {
      for (const entry of entriesOf(this, it).toReversed()) remove(this, it, entry);
    }
    return this;
  }

  /** @param {Name} name @param {unknown[]} args */
  emit(name, ...args) {
    const entries = entriesOf(this, name);
    if (name === 'error' && entries.length === 0) {
      throw args[0] instanceof Error ? args[0] : new Error(`Unhandled error. (${String(args[0])})`);
    }
    for (const entry of entries) {
      if (entry.isSpent) continue;
      entry.isSpent = entry.once;
      if (entry.once) remove(this, name, entry);
      entry.listener.apply(this, args);
    }
    return entries.length > 0;
  }

  /** @param {Name} name */
  listeners(name) {
    return entriesOf(this, name).map(({ listener }) => listener);
  }

  /** @param {Name} name */
  listenerCount(name) {
    return entriesOf(this, name).length;
  }

  eventNames() {
    return [...(tables.get(this)?.keys() ?? [])];
  }

  /** There is no limit, and so no warning. */
  setMaxListeners() {
    return this;
  }

  getMaxListeners() {
    return Infinity;
  }
}

const { on, off } = EventEmitter.prototype;
Object.assign(EventEmitter.prototype, { addListener: on, removeListener: off });

module.exports = EventEmitter;
