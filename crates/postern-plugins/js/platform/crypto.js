// The part of node:crypto that signs requests and makes identifiers. Rust does the cryptography.

/** @type {typeof import('./buffer')} */
const { Buffer } = native.load('platform/buffer');

const MOST_RANDOM_BYTES = 65536;
const RANDOM_INT_RANGE = 2 ** 48;
const SIGNING_DIGESTS = ['sha256', 'sha384', 'sha512'];
const HMAC_DIGESTS = ['sha1', ...SIGNING_DIGESTS];

/** @param {unknown} data @param {string} [encoding] */
function bytesOf(data, encoding) {
  if (ArrayBuffer.isView(data)) return Buffer.from(data.buffer, data.byteOffset, data.byteLength);
  if (typeof data === 'string' || data instanceof ArrayBuffer) return Buffer.from(data, encoding);
  throw new TypeError('The data must be a string, a Buffer, a typed array or a DataView');
}

/** @param {string} base64 @param {string} [encoding] */
function output(base64, encoding) {
  const bytes = Buffer.from(base64, 'base64');
  return Buffer.isEncoding(encoding) ? bytes.toString(encoding) : bytes;
}

/** Collects the data, which Rust takes in one piece. */
class Digester {
  /** @type {Uint8Array[] | undefined} */
  #chunks = [];

  /** @param {string} name @param {string[]} offered */
  constructor(name, offered) {
    this.algorithm = name.toLowerCase().replace(/^rsa-|withrsaencryption$|-/g, '');
    if (!offered.includes(this.algorithm)) throw new Error(`The digest ${name} is not one of ${offered.join(', ')}`);
  }

  #open() {
    if (!this.#chunks) throw Object.assign(new Error('Digest already called'), { code: 'ERR_CRYPTO_HASH_FINALIZED' });
    return this.#chunks;
  }

  /** @param {unknown} data @param {string} [encoding] */
  update(data, encoding) {
    const bytes = bytesOf(data, encoding);
    // The caller may use its buffer again.
    this.#open().push(typeof data === 'string' ? bytes : Buffer.from(bytes));
    return this;
  }

  /** @param {'hash' | 'sign'} op @param {string | undefined} key @param {string} [encoding] */
  finish(op, key, encoding) {
    const chunks = this.#open();
    this.#chunks = undefined;
    const data = (chunks.length === 1 ? chunks[0] : Buffer.concat(chunks)).toBase64();
    return output(native.ask({ op, algorithm: this.algorithm, key, data }), encoding);
  }
}

class Hash extends Digester {
  #key;

  /** @param {string} name @param {string} [key] In base64, for an HMAC. */
  constructor(name, key) {
    super(name, key === undefined ? ['md5', ...HMAC_DIGESTS] : HMAC_DIGESTS);
    this.#key = key;
  }

  /** @param {string} [encoding] */
  digest(encoding) {
    return this.finish('hash', this.#key, encoding);
  }
}

class Sign extends Digester {
  /** @param {unknown} [data] @param {string} [encoding] */
  end(data, encoding) {
    return data === undefined ? this : this.update(data, encoding);
  }

  /** @param {unknown} data @param {string} [encoding] */
  write(data, encoding) {
    this.update(data, encoding);
    return true;
  }

  /** @param {any} key PEM, alone or as `{ key }`. @param {string} [encoding] */
  sign(key, encoding) {
    if ((key?.padding ?? 1) !== 1) throw new Error('Only PKCS#1 v1.5 padding is supported');
    return this.finish('sign', bytesOf(key?.key ?? key).toString(), encoding);
  }
}

/** Returns the value, or gives it to the callback later. @template T @param {T} value @param {Function} [callback] */
const deliver = (value, callback) => (callback ? void Promise.resolve().then(() => callback(null, value)) : value);

/** @param {number} size */
function random(size) {
  const bytes = Buffer.alloc(size);
  for (let at = 0; at < bytes.length; at += MOST_RANDOM_BYTES) {
    const piece = native.ask({ op: 'random', size: Math.min(bytes.length - at, MOST_RANDOM_BYTES) });
    bytes.set(Uint8Array.fromBase64(piece), at);
  }
  return bytes;
}

function randomUUID() {
  const bytes = random(16);
  bytes[6] = (bytes[6] & 0x0f) | 0x40;
  bytes[8] = (bytes[8] & 0x3f) | 0x80;
  return bytes.toHex().replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

/** @param {number} min @param {any} [max] @param {Function} [callback] @returns {number | undefined} */
function randomInt(min, max, callback) {
  if (max === undefined || typeof max === 'function') [min, max, callback] = [0, min, max];
  if (!Number.isSafeInteger(min) || !Number.isSafeInteger(max)) throw new TypeError('The bounds must be safe integers');
  const range = max - min;
  if (range <= 0 || range >= RANDOM_INT_RANGE) throw new RangeError('max must be above min, by less than 2 ** 48');
  for (;;) {
    const drawn = parseInt(random(6).toHex(), 16);
    // A draw from the last, partial round would favour low numbers.
    if (drawn < RANDOM_INT_RANGE - (RANDOM_INT_RANGE % range)) return deliver(min + (drawn % range), callback);
  }
}

/** @param {ArrayBufferView} array */
function getRandomValues(array) {
  const isOfIntegers = ArrayBuffer.isView(array) && /int/i.test(Object.prototype.toString.call(array));
  if (!isOfIntegers) throw new TypeError('The argument must be a typed array of integers');
  bytesOf(array).set(random(array.byteLength));
  return array;
}

/** @param {unknown} first @param {unknown} second */
function timingSafeEqual(first, second) {
  if (typeof first === 'string' || typeof second === 'string') throw new TypeError('The arguments must be buffers');
  const [left, right] = [bytesOf(first), bytesOf(second)];
  if (left.length !== right.length) throw new RangeError('Input buffers must have the same byte length');
  return left.reduce((difference, byte, at) => difference | (byte ^ right[at]), 0) === 0;
}

module.exports = {
  createHash: (/** @type {string} */ name) => new Hash(name),
  createHmac: (/** @type {string} */ name, /** @type {unknown} */ key) => new Hash(name, bytesOf(key).toBase64()),
  createSign: (/** @type {string} */ name) => new Sign(name, SIGNING_DIGESTS),
  /** @param {number} size @param {Function} [callback] */
  randomBytes: (size, callback) => deliver(random(size), callback),
  randomUUID,
  randomInt,
  timingSafeEqual,
  getRandomValues,
  webcrypto: { getRandomValues, randomUUID },
};
