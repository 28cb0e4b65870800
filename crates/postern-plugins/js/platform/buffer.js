// Node's Buffer. Bulk work is left to the engine, as a loop over a media file would use up a plugin's time.

/// <reference lib="es2024.string" />

/** @typedef {{ encode(text: string): Uint8Array, decode(bytes: Uint8Array): string }} Codec */

/** Under the engine's limit on the number of arguments. */
const CHUNK = 8192;

/** @param {ErrorConstructor} Type @param {string} code @param {string} message */
const failure = (Type, code, message) => Object.assign(new Type(message), { code });
/** @param {string} expected */
const wrongType = (expected) => failure(TypeError, 'ERR_INVALID_ARG_TYPE', `The argument must be ${expected}`);
/** @param {string} name */
const outOfRange = (name) => failure(RangeError, 'ERR_OUT_OF_RANGE', `The value of "${name}" is out of range`);

/** @param {string} name @param {number} value @param {number} max */
function within(name, value, max, min = 0) {
  if (typeof value !== 'number') throw wrongType('a number');
  if (!Number.isInteger(value) || value < min || value > max) throw outOfRange(name);
  return value;
}

/** @param {Uint8Array | Uint16Array} units */
function textOf(units) {
  const pieces = [];
  for (let at = 0; at < units.length; at += CHUNK) {
    pieces.push(Reflect.apply(String.fromCharCode, null, units.subarray(at, at + CHUNK)));
  }
  return pieces.join('');
}

/** @param {string} text @param {Uint8Array | Uint16Array} units */
function unitsOf(text, units) {
  for (let at = 0; at < units.length; at++) units[at] = text.charCodeAt(at);
  return new Uint8Array(units.buffer);
}

/** Takes either alphabet, skips other characters and stops at padding. @param {string} text */
function fromBase64(text) {
  for (const alphabet of /** @type {const} */ (['base64', 'base64url'])) {
    try {
      return Uint8Array.fromBase64(text, { alphabet });
    } catch (error) {
      if (!(error instanceof SyntaxError)) throw error;
    }
  }
  const digits = text.split('=', 1)[0].replaceAll('-', '+').replaceAll('_', '/').replace(/[^A-Za-z\d+/]+/g, '');
  return Uint8Array.fromBase64(digits.length % 4 === 1 ? digits.slice(0, -1) : digits);
}

/** Stops at the first pair that is not hex. @param {string} text */
function fromHex(text) {
  try {
    return Uint8Array.fromHex(text);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    return Uint8Array.fromHex(text.slice(0, text.search(/[^\da-f]|$/i) & ~1));
  }
}

/** @type {Codec} */
const utf8 = {
  encode: (text) => native.encode(text.toWellFormed()),
  decode: (bytes) => native.decode(bytes.toBase64()),
};
/** @type {Codec} */
const utf16le = {
  encode: (text) => unitsOf(text, new Uint16Array(text.length)),
  decode: (bytes) => textOf(new Uint16Array(new Uint8Array(bytes).buffer, 0, bytes.length >> 1)),
};
/** @type {Codec} */
const latin1 = { encode: (text) => unitsOf(text, new Uint8Array(text.length)), decode: textOf };
/** @type {Record<string, Codec>} */
const CODECS = {
  ...{ utf8, 'utf-8': utf8, latin1, binary: latin1, utf16le, 'utf-16le': utf16le, ucs2: utf16le, 'ucs-2': utf16le },
  ascii: { encode: latin1.encode, decode: (bytes) => textOf(bytes.map((byte) => byte & 127)) },
  hex: { encode: fromHex, decode: (bytes) => bytes.toHex() },
  base64: { encode: fromBase64, decode: (bytes) => bytes.toBase64() },
  base64url: { encode: fromBase64, decode: (bytes) => bytes.toBase64({ alphabet: 'base64url', omitPadding: true }) },
};

/** @param {unknown} encoding */
function codec(encoding) {
  const name = String(encoding || 'utf8').toLowerCase();
  if (Object.hasOwn(CODECS, name)) return CODECS[name];
  throw failure(TypeError, 'ERR_UNKNOWN_ENCODING', `Unknown encoding: ${encoding}`);
}

/** @param {Uint8Array} bytes */
const wrap = (bytes) => new Buffer(bytes.buffer, bytes.byteOffset, bytes.length);

/** @param {unknown} value */
function bytesOnly(value) {
  if (value instanceof Uint8Array) return value;
  throw wrongType('a Buffer or a Uint8Array');
}

/** @param {Uint8Array} left @param {Uint8Array} right */
function compare(left, right) {
  const shared = Math.min(left.length, right.length);
  let at = 0;
  while (at < shared && left[at] === right[at]) at++;
  return Math.sign(at < shared ? left[at] - right[at] : left.length - right.length);
}

/** @param {Uint8Array} bytes @param {1 | -1} step @param {any} value @param {any} [from] @param {unknown} [encoding] */
function find(bytes, step, value, from, encoding) {
  if (typeof from === 'string') [from, encoding] = [undefined, from];
  const isText = typeof value === 'string';
  const needle = isText ? codec(encoding).encode(value) : typeof value === 'number' ? [value & 255] : bytesOnly(value);
  let at = Number.isNaN(Number(from)) ? (step > 0 ? 0 : bytes.length) : Math.trunc(from);
  if (at < 0) at += bytes.length;
  if (needle.length === 0) return Math.min(Math.max(at, 0), bytes.length);
  const last = bytes.length - needle.length;
  const next = Uint8Array.prototype[step > 0 ? 'indexOf' : 'lastIndexOf'];
  for (at = step > 0 ? Math.max(at, 0) : Math.min(at, last); at >= 0; at += step) {
    at = next.call(bytes, needle[0], at);
    if (at < 0 || at > last) break;
    if (needle.every((byte, index) => bytes[at + index] === byte)) return at;
  }
  return -1;
}

// The cast hides the static `from`, which Buffer replaces with one of another shape.
class Buffer extends /** @type {new (...args: any[]) => Uint8Array} */ (Uint8Array) {
  /** @param {any} value @param {any} [encodingOrOffset] @param {number} [length] */
  constructor(value, encodingOrOffset, length) {
    super(typeof value === 'string' ? codec(encodingOrOffset).encode(value) : value, encodingOrOffset, length);
  }

  /** @param {any} value @param {any} [encodingOrOffset] @param {number} [length] @returns {Buffer} */
  static from(value, encodingOrOffset, length) {
    // `map(Buffer.from)` passes an index, which is no encoding.
    const encoding = typeof encodingOrOffset === 'string' ? encodingOrOffset : undefined;
    if (typeof value === 'string' || value instanceof String) return wrap(codec(encoding).encode(String(value)));
    if (value instanceof ArrayBuffer) return new Buffer(value, encodingOrOffset, length);
    if (typeof value === 'object' && value?.length !== undefined) return new Buffer(value);
    if (value?.type === 'Buffer' && Array.isArray(value.data)) return new Buffer(value.data);
    throw wrongType('a string, a Buffer, an ArrayBuffer or an array');
  }

  /** @param {number} size @param {unknown} [fill] @param {string} [encoding] */
  static alloc(size, fill, encoding) {
    if (typeof size !== 'number') throw wrongType('a number');
    if (!(size >= 0)) throw outOfRange('size');
    return fill === undefined ? new Buffer(size) : new Buffer(size).fill(fill, 0, undefined, encoding);
  }

  /** @param {number} size */
  static allocUnsafe(size) {
    return Buffer.alloc(size);
  }

  /** @param {Uint8Array[]} list @param {number} [length] */
  static concat(list, length) {
    if (!Array.isArray(list)) throw wrongType('an array');
    const whole = Buffer.alloc(list.length && (length ?? list.reduce((sum, it) => sum + bytesOnly(it).length, 0)));
    list.reduce((at, it) => at + Buffer.prototype.copy.call(bytesOnly(it), whole, at), 0);
    return whole;
  }

  /** @param {unknown} value */
  static isBuffer(value) {
    return value instanceof Buffer;
  }

  /** @param {unknown} name */
  static isEncoding(name) {
    return typeof name === 'string' && Object.hasOwn(CODECS, name.toLowerCase());
  }

  /** @param {unknown} value @param {string} [encoding] */
  static byteLength(value, encoding) {
    if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) return value.byteLength;
    if (typeof value !== 'string') throw wrongType('a string, a Buffer or an ArrayBuffer');
    const { encode } = Buffer.isEncoding(encoding) ? codec(encoding) : utf8;
    const padding = value.endsWith('==') ? 2 : value.endsWith('=') ? 1 : 0;
    if (encode === fromBase64) return ((value.length - padding) * 3) >>> 2;
    return encode === fromHex ? value.length >>> 1 : encode(value).length;
  }

  /** @param {Uint8Array} left @param {Uint8Array} right */
  static compare(left, right) {
    return compare(bytesOnly(left), bytesOnly(right));
  }

  /** @param {string} [encoding] */
  toString(encoding, start = 0, end = this.length) {
    return codec(encoding).decode(this.subarray(Math.max(start, 0), Math.max(end, 0)));
  }

  toJSON() {
    return { type: 'Buffer', data: [...this] };
  }

  /** @param {string} text @param {any} [offset] @param {any} [length] @param {string} [encoding] @returns {number} */
  write(text, offset = 0, length, encoding) {
    if (typeof text !== 'string') throw wrongType('a string');
    if (typeof offset === 'string') return this.write(text, 0, undefined, offset);
    if (typeof length === 'string') return this.write(text, offset, undefined, length);
    const room = this.length - within('offset', offset, this.length);
    const chosen = codec(encoding);
    const bytes = chosen.encode(text);
    let size = Math.min(bytes.length, room, within('length', length ?? room, this.length));
    // No part of a character is written.
    if (chosen === utf16le) size &= ~1;
    if (chosen === utf8) while ((bytes[size] & 0xc0) === 0x80) size--;
    this.set(bytes.subarray(0, size), offset);
    return size;
  }

  /** @param {Uint8Array} target */
  copy(target, at = 0, start = 0, end = this.length) {
    if (at < 0 || start < 0 || start > this.length || end < 0) throw outOfRange('offset');
    const part = this.subarray(start, Math.min(end, start + Math.max(bytesOnly(target).length - at, 0)));
    if (part.length > 0) target.set(part, at);
    return part.length;
  }

  /** A view, unlike that of other typed arrays. @param {number} [start] @param {number} [end] @returns {any} */
  slice(start, end) {
    return this.subarray(start, end);
  }

  /** @param {Uint8Array} other */
  equals(other) {
    return bytesOnly(other).length === this.length && compare(this, other) === 0;
  }

  /** @param {Uint8Array} other */
  compare(other, otherStart = 0, otherEnd = bytesOnly(other).length, start = 0, end = this.length) {
    return compare(
      this.subarray(within('sourceStart', start, Infinity), within('sourceEnd', end, this.length)),
      other.subarray(within('targetStart', otherStart, Infinity), within('targetEnd', otherEnd, other.length)),
    );
  }

  /** @param {unknown} value @param {unknown} [from] @param {string} [encoding] */
  indexOf(value, from, encoding) {
    return find(this, 1, value, from, encoding);
  }

  /** @param {unknown} value @param {unknown} [from] @param {string} [encoding] */
  lastIndexOf(value, from, encoding) {
    return find(this, -1, value, from, encoding);
  }

  /** @param {unknown} value @param {unknown} [from] @param {string} [encoding] */
  includes(value, from, encoding) {
    return find(this, 1, value, from, encoding) >= 0;
  }

  /** @param {any} value @param {any} [start] @param {any} [end] @param {string} [encoding] @returns {this} */
  fill(value, start = 0, end = this.length, encoding) {
    if (typeof start === 'string') return this.fill(value, 0, this.length, start);
    if (typeof end === 'string') return this.fill(value, start, this.length, end);
    const part = this.subarray(within('offset', start, Infinity), within('end', end, this.length));
    const pattern = typeof value === 'string' && value ? codec(encoding).encode(value) : value;
    if (!(pattern instanceof Uint8Array)) return super.fill(value, start, end);
    if (part.length && !pattern.length) throw failure(TypeError, 'ERR_INVALID_ARG_VALUE', 'The value is invalid');
    part.set(pattern.subarray(0, part.length));
    for (let done = pattern.length; done < part.length; done *= 2) part.copyWithin(done, 0, done);
    return this;
  }
}

/** @param {Uint8Array} bytes @param {number} offset @param {number} size */
function field(bytes, offset, size) {
  if (bytes.length < size) throw failure(RangeError, 'ERR_BUFFER_OUT_OF_BOUNDS', 'The buffer is too short');
  return new DataView(bytes.buffer, bytes.byteOffset + within('offset', offset, bytes.length - size), size);
}

/**
 * Adds a pair such as readUInt16LE and writeUInt16LE.
 * @param {string} name
 * @param {number | undefined} fixedSize Without one, the caller gives the size.
 * @param {(view: DataView) => unknown} get
 * @param {(view: DataView, value: any) => void} set
 */
function addNumber(name, fixedSize, get, set) {
  /** @type {(this: Buffer, offset?: number, size?: any) => unknown} */
  function read(offset = 0, size) {
    return get(field(this, offset, fixedSize ?? within('byteLength', size, 6, 1)));
  }
  /** @type {(this: Buffer, value: unknown, offset?: number, size?: any) => number} */
  function write(value, offset = 0, size) {
    const view = field(this, offset, fixedSize ?? within('byteLength', size, 6, 1));
    set(view, value);
    return offset + view.byteLength;
  }
  for (const it of [name, name.replace('UInt', 'Uint')]) {
    Object.assign(Buffer.prototype, { [`read${it}`]: read, [`write${it}`]: write });
  }
}

for (const order of ['BE', 'LE']) {
  const isLittle = order === 'LE';
  for (const [name, size, type] of /** @type {const} */ ([['Float', 4, 'Float32'], ['Double', 8, 'Float64']])) {
    addNumber(name + order, size, (it) => it[`get${type}`](0, isLittle), (it, x) => it[`set${type}`](0, x, isLittle));
  }
  for (const kind of ['Int', 'UInt']) {
    const narrow = kind === 'Int' ? BigInt.asIntN : BigInt.asUintN;
    /** @param {DataView} view */
    const get = (view) => {
      const size = view.byteLength;
      let value = 0n;
      for (let at = 0; at < size; at++) value = (value << 8n) | BigInt(view.getUint8(isLittle ? size - 1 - at : at));
      return size === 8 ? narrow(64, value) : Number(narrow(size * 8, value));
    };
    /** @param {DataView} view @param {any} given */
    const set = (view, given) => {
      const size = view.byteLength;
      if (Math.abs(Number(given)) === Infinity) throw outOfRange('value');
      const value = size === 8 ? given : BigInt(Math.trunc(given) || 0);
      if (narrow(size * 8, value) !== value) throw outOfRange('value');
      for (let at = 0; at < size; at++) {
        view.setUint8(isLittle ? at : size - 1 - at, Number((value >> BigInt(at * 8)) & 255n));
      }
    };
    addNumber(`${kind}8`, 1, get, set);
    addNumber(`${kind}16${order}`, 2, get, set);
    addNumber(`${kind}32${order}`, 4, get, set);
    addNumber(`Big${kind}64${order}`, 8, get, set);
    addNumber(kind + order, undefined, get, set);
  }
}

const { atob, btoa } = /** @type {any} */ (globalThis);

module.exports = { Buffer, atob, btoa };
