// URL and URLSearchParams. Rust parses the addresses, so a plugin sees the host that a request would go to.

/// <reference lib="es2024.string" />

/** @typedef {[name: string, value: string]} Pair */

const SETTABLE = ['protocol', 'username', 'password', 'host', 'hostname', 'port', 'pathname', 'search', 'hash'];

/** @param {unknown} value */
const textOf = (value) => `${value}`.toWellFormed();

/** @param {string} text */
const encode = (text) =>
  encodeURIComponent(text).replace(/%20|[!'()~]/g, (it) =>
    it === '%20' ? '+' : `%${it.charCodeAt(0).toString(16).toUpperCase()}`,
  );

/** Unlike decodeURIComponent, it takes a stray % and bytes that are not UTF-8. @param {string} text */
const decode = (text) =>
  text
    .replaceAll('+', ' ')
    .replace(/(?:%[\da-f]{2})+/gi, (run) => native.decode(Uint8Array.fromHex(run.replaceAll('%', '')).toBase64()));

/** @param {string} query @returns {Pair[]} */
function parseQuery(query) {
  const pieces = query.replace(/^\?/, '').split('&').filter(Boolean);
  return pieces.map((piece) => {
    const at = piece.includes('=') ? piece.indexOf('=') : piece.length;
    return [decode(piece.slice(0, at)), decode(piece.slice(at + 1))];
  });
}

/** Ties parameters to a URL's query. @type {(params: URLSearchParams, query: string, tell: () => void) => void} */
let link;

class URLSearchParams {
  /** @type {Pair[]} */
  #pairs;
  /** @type {(() => void) | undefined} */
  #tell;

  static {
    link = (params, query, tell) => {
      params.#pairs = parseQuery(query);
      params.#tell = tell;
    };
  }

  /** @param {any} init */
  constructor(init = '') {
    if (typeof init !== 'object') this.#pairs = parseQuery(textOf(init));
    else {
      this.#pairs = Array.from(init?.[Symbol.iterator] ? init : Object.entries(init ?? {}), (given) => {
        const pair = typeof given === 'object' ? [.../** @type {unknown[]} */ (given)] : [];
        if (pair.length !== 2) throw new TypeError('Each query pair must be an iterable [name, value] tuple');
        return [textOf(pair[0]), textOf(pair[1])];
      });
    }
  }

  /** @param {unknown} name @param {unknown} [value] @returns {(pair: Pair) => boolean} */
  #matcher(name, value) {
    const wanted = [textOf(name), textOf(value)];
    return (pair) => pair[0] === wanted[0] && (value === undefined || pair[1] === wanted[1]);
  }

  get size() {
    return this.#pairs.length;
  }

  /** @param {unknown} name */
  get(name) {
    return this.#pairs.find(this.#matcher(name))?.[1] ?? null;
  }

  /** @param {unknown} name */
  getAll(name) {
    return this.#pairs.filter(this.#matcher(name)).map(([, value]) => value);
  }

  /** @param {unknown} name @param {unknown} [value] */
  has(name, value) {
    return this.#pairs.some(this.#matcher(name, value));
  }

  /** @param {unknown} name @param {unknown} value */
  append(name, value) {
    this.#pairs.push([textOf(name), textOf(value)]);
    this.#tell?.();
  }

  /** @param {unknown} name @param {unknown} value */
  set(name, value) {
    const first = this.#pairs.findIndex(this.#matcher(name));
    if (first < 0) return this.append(name, value);
    this.delete(name);
    this.#pairs.splice(first, 0, [textOf(name), textOf(value)]);
  }

  /** @param {unknown} name @param {unknown} [value] */
  delete(name, value) {
    const matches = this.#matcher(name, value);
    this.#pairs = this.#pairs.filter((pair) => !matches(pair));
    this.#tell?.();
  }

  sort() {
    this.#pairs.sort(([left], [right]) => (left < right ? -1 : left > right ? 1 : 0));
    this.#tell?.();
  }

  /** By index, so that it follows changes made meanwhile. @returns {Generator<Pair>} */
  *entries() {
    for (let at = 0; at < this.#pairs.length; at++) yield [...this.#pairs[at]];
  }

  *keys() {
    for (const [name] of this) yield name;
  }

  *values() {
    for (const [, value] of this) yield value;
  }

  /** @param {Function} callback @param {unknown} [self] */
  forEach(callback, self) {
    for (const [name, value] of this) callback.call(self, value, name, this);
  }

  [Symbol.iterator]() {
    return this.entries();
  }

  toString() {
    return this.#pairs.map((pair) => pair.map(encode).join('=')).join('&');
  }

  get [Symbol.toStringTag]() {
    return 'URLSearchParams';
  }
}

/** @param {unknown} input @param {unknown} [base] @param {Pair} [set] @returns {Record<string, string> | null} */
const parse = (input, base, set) =>
  native.ask({ op: 'url', input: `${input}`, base: base === undefined ? base : `${base}`, set });

/** @param {unknown} input @returns {never} */
function refuse(input) {
  throw Object.assign(new TypeError('Invalid URL'), { code: 'ERR_INVALID_URL', input: `${input}` });
}

class URL {
  #parts;
  /** @type {URLSearchParams | undefined} */
  #params;
  /** Changed parameters are written to the query when it is next read, so that many appends cost one parse. */
  #isStale = false;

  static {
    for (const part of ['href', 'origin', ...SETTABLE]) {
      /** @type {PropertyDescriptor & ThisType<URL>} */
      const accessor = {
        get() {
          return this.#current()[part];
        },
        set(value) {
          if (part === 'origin') throw new TypeError('The origin of a URL cannot be set');
          if (part === 'href') this.#parts = parse(value) ?? refuse(value);
          else this.#parts = parse(this.#current().href, undefined, [part, `${value}`]) ?? this.#parts;
          if (part === 'href' || part === 'search') this.#link();
        },
      };
      Object.defineProperty(this.prototype, part, { ...accessor, enumerable: true, configurable: true });
    }
  }

  /** @param {unknown} input @param {unknown} [base] */
  constructor(input, base) {
    this.#parts = parse(input, base) ?? refuse(input);
  }

  /** @param {unknown} input @param {unknown} [base] */
  static canParse(input, base) {
    return parse(input, base) !== null;
  }

  /** @param {unknown} input @param {unknown} [base] */
  static parse(input, base) {
    return URL.canParse(input, base) ? new URL(input, base) : null;
  }

  #current() {
    if (this.#isStale) this.#parts = parse(this.#parts.href, undefined, ['search', `${this.#params}`]) ?? this.#parts;
    this.#isStale = false;
    return this.#parts;
  }

  #link() {
    this.#isStale = false;
    if (this.#params) link(this.#params, this.#parts.search, () => (this.#isStale = true));
  }

  get searchParams() {
    if (!this.#params) {
      this.#params = new URLSearchParams();
      this.#link();
    }
    return this.#params;
  }

  toString() {
    return this.#current().href;
  }

  toJSON() {
    return this.#current().href;
  }

  get [Symbol.toStringTag]() {
    return 'URL';
  }
}

module.exports = { URL, URLSearchParams };
