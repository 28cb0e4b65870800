// structuredClone, without `transfer`.

const ERRORS = [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];
const BOXES = [Boolean, Number, String, BigInt];
const REFUSED = [Promise, WeakMap, WeakSet, WeakRef, Symbol];

/** The copy, as yet without the values that it holds. @param {any} value @param {(value: unknown) => any} clone */
function shellOf(value, clone) {
  if (Array.isArray(value)) return new Array(value.length);
  if (value instanceof Map) return new Map();
  if (value instanceof Set) return new Set();
  if (value instanceof Date) return new Date(value.getTime());
  if (value instanceof RegExp) return new RegExp(value.source, value.flags);
  if (value instanceof ArrayBuffer) return value.slice(0);
  if (value instanceof DataView) return new DataView(clone(value.buffer), value.byteOffset, value.byteLength);
  if (ArrayBuffer.isView(value)) {
    // By the tag, so that a Buffer becomes a Uint8Array.
    const Type = Reflect.get(globalThis, Reflect.get(value, Symbol.toStringTag));
    return new Type(clone(value.buffer), value.byteOffset, value.byteLength / Type.BYTES_PER_ELEMENT);
  }
  if (value instanceof Error) return new (ERRORS.find(({ name }) => name === value.name) ?? Error)(value.message);
  if (BOXES.some((Type) => value instanceof Type)) return Object(value.valueOf());
  return undefined;
}

/**
 * Not by assignment, which would take a key of `__proto__` for the prototype.
 * @param {object} on @param {string} key @param {unknown} value
 */
const define = (on, key, value, enumerable = true) =>
  void Object.defineProperty(on, key, { value, enumerable, writable: true, configurable: true });

/** @param {unknown} root */
function structuredClone(root) {
  const copies = new Map();
  /** @param {any} value @returns {any} */
  function clone(value) {
    const type = typeof value;
    if (value === null || (type !== 'object' && type !== 'function' && type !== 'symbol')) return value;
    if (copies.has(value)) return copies.get(value);
    if (type !== 'object' || REFUSED.some((Type) => value instanceof Type)) {
      const error = new Error(`${Object.prototype.toString.call(value)} could not be cloned.`);
      throw Object.assign(error, { name: 'DataCloneError', code: 25 });
    }
    const shell = shellOf(value, clone);
    const copy = shell ?? {};
    copies.set(value, copy);
    if (value instanceof Map) for (const [key, item] of [...value]) copy.set(clone(key), clone(item));
    else if (value instanceof Set) for (const item of [...value]) copy.add(clone(item));
    else if (value instanceof Error) {
      for (const key of ['stack', 'cause']) if (key in value) define(copy, key, clone(Reflect.get(value, key)), false);
    } else if (!shell || Array.isArray(shell)) {
      for (const key of Object.keys(value)) define(copy, key, clone(value[key]));
    }
    return copy;
  }
  return clone(root);
}

module.exports = { structuredClone };
