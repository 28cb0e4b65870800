// TextEncoder, and TextDecoder for UTF-8, UTF-16LE and Windows-1252.

/// <reference lib="es2024.string" />

/** Bytes 0x80 to 0x9f, where Windows-1252 departs from Latin-1. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

/** @param {Uint8Array} bytes @param {string} encoding @returns {string} */
function asBuffer({ buffer, byteOffset, length }, encoding) {
  return native.load('platform/buffer').Buffer.from(buffer, byteOffset, length).toString(encoding);
}

/**
 * @typedef {object} Encoding
 * @property {string[]} labels The first is its name.
 * @property {(bytes: Uint8Array) => number} unfinished How many bytes at the end the next chunk could complete.
 * @property {(bytes: Uint8Array, fatal: boolean) => string | undefined} decode Nothing if fatal and they are not valid.
 */

/** @type {Encoding[]} */
const ENCODINGS = [
  {
    labels: ['utf-8', 'utf8', 'unicode-1-1-utf-8'],
    unfinished(bytes) {
      const tail = bytes.subarray(-3);
      const at = tail.findLastIndex((byte) => (byte & 0xc0) !== 0x80);
      const [lead, size] = [tail[at], tail.length - at];
      if (!(lead >= 0xc2 && lead <= 0xf4) || size >= (lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4)) return 0;
      // A sound beginning is replaced by one U+FFFD, and any other by several.
      return native.decode(tail.subarray(at).toBase64()).length === 1 ? size : 0;
    },
    decode(bytes, fatal) {
      const base64 = bytes.toBase64();
      const text = native.decode(base64);
      return fatal && text.includes('\ufffd') && native.encode(text).toBase64() !== base64 ? undefined : text;
    },
  },
  {
    labels: ['utf-16le', 'utf-16', 'ucs-2', 'unicode'],
    unfinished: (bytes) => (bytes.length % 2) + ((bytes[(bytes.length & ~1) - 1] & 0xfc) === 0xd8 ? 2 : 0),
    decode(bytes, fatal) {
      const cut = this.unfinished(bytes);
      const text = asBuffer(bytes.subarray(0, bytes.length - cut), 'utf16le');
      return fatal && (cut || !text.isWellFormed()) ? undefined : text.toWellFormed() + (cut ? '\ufffd' : '');
    },
  },
  {
    labels: ['windows-1252', 'latin1', 'iso-8859-1', 'ascii', 'us-ascii', 'cp1252', 'l1'],
    unfinished: () => 0,
    decode: (bytes) => asBuffer(bytes, 'latin1').replace(/[\x80-\x9f]/g, (it) => WINDOWS_1252[it.charCodeAt(0) - 0x80]),
  },
];

class TextEncoder {
  get encoding() {
    return 'utf-8';
  }

  encode(text = '') {
    return native.encode(`${text}`.toWellFormed());
  }

  /** @param {string} text @param {Uint8Array} target */
  encodeInto(text, target) {
    const bytes = this.encode(text);
    let written = Math.min(bytes.length, target.length);
    while ((bytes[written] & 0xc0) === 0x80) written--;
    const part = bytes.subarray(0, written);
    target.set(part);
    return { read: native.decode(part.toBase64()).length, written };
  }
}

class TextDecoder {
  #encoding;
  #held = new Uint8Array(0);
  #hasBegun = false;

  /** @param {{ fatal?: boolean, ignoreBOM?: boolean } | null} [options] */
  constructor(label = 'utf-8', options) {
    const encoding = ENCODINGS.find(({ labels }) => labels.includes(`${label}`.trim().toLowerCase()));
    if (!encoding) {
      const error = new RangeError(`The "${label}" encoding is not supported`);
      throw Object.assign(error, { code: 'ERR_ENCODING_NOT_SUPPORTED' });
    }
    this.#encoding = encoding;
    this.encoding = encoding.labels[0];
    this.fatal = Boolean(options?.fatal);
    this.ignoreBOM = Boolean(options?.ignoreBOM);
  }

  /** @param {ArrayBufferView | ArrayBuffer} input @param {{ stream?: boolean } | null} [options] */
  decode(input = new ArrayBuffer(0), options) {
    const view = ArrayBuffer.isView(input) ? input : new DataView(input);
    let bytes = new Uint8Array(view.buffer, view.byteOffset, view.byteLength);
    if (this.#held.length > 0) {
      const joined = new Uint8Array(this.#held.length + bytes.length);
      joined.set(this.#held);
      joined.set(bytes, this.#held.length);
      bytes = joined;
    }
    const end = bytes.length - (options?.stream ? this.#encoding.unfinished(bytes) : 0);
    const text = this.#encoding.decode(bytes.subarray(0, end), this.fatal);
    const dropsBom = !this.#hasBegun && !this.ignoreBOM;
    this.#held = bytes.slice(end);
    this.#hasBegun = Boolean(options?.stream) && (this.#hasBegun || end > 0);
    if (text === undefined) {
      const error = new TypeError(`The encoded data was not valid for encoding ${this.encoding}`);
      throw Object.assign(error, { code: 'ERR_ENCODING_INVALID_ENCODED_DATA' });
    }
    return dropsBom && text[0] === '\ufeff' ? text.slice(1) : text;
  }
}

module.exports = { TextEncoder, TextDecoder };
