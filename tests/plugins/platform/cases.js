// Run both in Node and in a plugin. A case has no expected result: the two must agree.

const crypto = require('node:crypto');
const EventEmitter = require('node:events');

let state;
const below = (limit) => {
  state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
  return Math.floor((state / 2 ** 32) * limit);
};
const pick = (choices) => choices[below(choices.length)];
const some = (most, make) => Array.from({ length: below(most + 1) }, make);
const textFrom = (pieces, most = 8) => some(most, () => pick(pieces)).join('');
const times = (count, work) => Array.from({ length: count }, work);
const randomBytes = (most) => some(most, () => below(256));
const anOffset = () => pick([undefined, below(4), below(14), below(14), -below(14) - 1]);

const ENCODINGS = ['utf8', 'UTF-8', 'hex', 'base64', 'base64url', 'latin1', 'binary', 'ascii', 'utf16le', 'ucs2'];
const LETTERS = ['a', 'b', ' ', '\0', 'é', 'ÿ', '€', '😀', '\ufeff', '\ufffd', '\ud83d'];
const EDGE_BYTES = [0, 0x41, 0x80, 0x8f, 0x90, 0x9f, 0xa0, 0xbf, 0xc0, 0xc2, 0xd8, 0xdc, 0xe0, 0xed, 0xf0, 0xf4, 0xff];
const mangled = () => some(5, () => (below(2) ? pick(EDGE_BYTES) : [...Buffer.from(pick(LETTERS))])).flat();

const URL_PARTS = ['protocol', 'username', 'password', 'host', 'hostname', 'port', 'pathname', 'search', 'hash'];
const partsOf = (url) => ['href', 'origin', ...URL_PARTS, 'searchParams'].map((part) => String(url[part]));
const anAddress = () =>
  pick(['http://', 'HTTPS://', 'ws://', 'app://', 'http:\\\\', '//', '']) +
  pick(['', '', 'user@', 'u:p%40 @']) +
  pick(['Example.test', 'bücher.test', '192.0.2.1', '0xc0.0.513', '[2001:db8:0::1]', 'a b']) +
  pick(['', '', ':80', ':443', ':8080', ':99999']) +
  some(3, () => pick(['/a', '/.', '/b/..', '/%2e', '/é', '/ x', '/%zz'])).join('') +
  pick(['', '?', '?a=1&b=%20+', "?q='é'"]) +
  pick(['', '#', '#top é']);

const ZONES = [
  ...['UTC', 'America/New_York', 'America/Los_Angeles', 'America/Sao_Paulo', 'America/Havana', 'Europe/London'],
  ...['Europe/Berlin', 'Asia/Jakarta', 'Asia/Shanghai', 'Asia/Kolkata', 'Australia/Lord_Howe', 'Pacific/Chatham'],
];
const CLOCK_CHANGES = ['03-10T07', '11-03T06', '03-31T01', '10-27T01', '04-06T15'].map((it) => `2024-${it}:00:00Z`);
const aMoment = () => Date.UTC(2019, 0, 1 + below(2000), below(24), below(60), below(60), below(1000));
const width = () => pick(['numeric', '2-digit']);
const aWord = () => pick(['long', 'short']);
const aStyle = () => pick(['long', 'medium', 'short']);
const aCycle = () => pick([{}, {}, { hourCycle: pick(['h11', 'h12', 'h23', 'h24']) }, { hour12: pick([true, false]) }]);

function someFields(locale) {
  const inWords = locale !== 'sv-SE';
  const [month, weekday] = inWords ? [pick([width(), aWord()]), pick([undefined, aWord()])] : [width()];
  const date = pick([{ weekday, year: width(), month, day: width() }, { weekday, month, day: width() }, { weekday }]);
  const [minute, timeZoneName] = [width(), pick([undefined, undefined, 'short', 'shortOffset', 'longOffset'])];
  const time = { hour: width(), minute, second: pick([undefined, minute]), timeZoneName, ...aCycle() };
  const dateStyle = inWords ? pick(['full', aStyle()]) : 'short';
  const styles = pick([{ dateStyle }, { timeStyle: aStyle() }, { dateStyle, timeStyle: aStyle() }]);
  return pick([date, time, { ...date, ...time }, { year: width(), month }, { ...styles, ...aCycle() }]);
}

/** What JSON would lose of a value: types, holes and which objects are the same. */
function shape(value, seen = []) {
  if (Object(value) !== value) return `${typeof value} ${Object.is(value, -0) ? '-0' : value}`;
  if (seen.includes(value)) return `object ${seen.indexOf(value)}`;
  seen.push(value);
  const inner = (it) => shape(it, seen);
  const kind = value.constructor.name;
  if (value instanceof ArrayBuffer) return [kind, ...new Uint8Array(value)];
  if (ArrayBuffer.isView(value)) return [kind, value.byteOffset, value.byteLength, inner(value.buffer)];
  if (value instanceof Map || value instanceof Set) return [kind, [...value].map(inner)];
  if (value instanceof Error) return [kind, value.message, inner(value.cause), Object.keys(value)];
  if (value instanceof Date) return [kind, value.getTime()];
  if (value instanceof RegExp) return [kind, String(value), value.lastIndex];
  return [kind, value.length, Object.entries(value).map(([key, it]) => [key, inner(it)])];
}

/** Each group calls `check(inputs, work)`, which records what `work(...inputs)` returns or throws. */
const groups = {
  'Buffer encodings'(check) {
    times(300, () => {
      const range = pick([[], [anOffset(), anOffset()]]);
      check([mangled(), pick(ENCODINGS), ...range], (bytes, ...rest) => Buffer.from(bytes).toString(...rest));
      const encoding = pick(['utf8', 'latin1', 'ascii', 'utf16le']);
      check([textFrom(LETTERS), encoding], (...args) => [Buffer.from(...args), Buffer.byteLength(...args)]);
      const base64 = textFrom([...'QUJDzz09+/-_ \n*'], 12) + pick(['', '=', '==', '===']);
      check([base64, pick(['base64', 'base64url'])], (...args) => [Buffer.from(...args), Buffer.byteLength(...args)]);
      check([textFrom([...'0123456789abcDEFx ']), 'hex'], (...args) => Buffer.from(...args));
    });
    for (const args of [['YQ==YQ==', 'base64'], ['a', 'none'], ['a', ''], [1], [null], [{}], [[257, -1, 1.5, '7']]]) {
      check(args, Buffer.from);
    }
    check([{ type: 'Buffer', data: [1, 2] }], Buffer.from);
    for (const size of [0, 2.5, -1, '3', NaN]) check([size], Buffer.alloc);
    check([[...ENCODINGS, '', 'constructor', 8]], (names) => names.map(Buffer.isEncoding));
    check([], () => [Buffer.isBuffer(new Uint8Array(1)), Buffer.isBuffer(Buffer.alloc(2).subarray(1))]);
  },

  'Buffer of a megabyte'(check) {
    const large = Buffer.alloc(1_000_000, 'media é😀');
    for (const encoding of ['base64', 'base64url', 'hex', 'utf8']) {
      check([encoding], () => {
        const again = Buffer.from(large.toString(encoding), encoding);
        return crypto.createHash('sha256').update(again).digest('hex');
      });
    }
  },

  'Buffer methods'(check) {
    const call = (method, ...args) =>
      check([some(12, () => pick([97, 98, 0xc3, 0xa9])), method, ...args], (bytes) => {
        const buffer = Buffer.from([0, ...bytes, 0]).subarray(1, -1);
        const given = args.map((it) => (Array.isArray(it) ? Buffer.from(it) : it));
        return [buffer[method](...given), buffer, given];
      });
    const needle = () => pick([textFrom(['a', 'b', 'é'], 2), 97, 353, some(2, () => pick([97, 98]))]);
    times(120, () => {
      call(pick(['indexOf', 'lastIndexOf', 'includes']), needle(), anOffset());
      call(pick(['slice', 'subarray']), anOffset(), anOffset());
      call('write', textFrom(LETTERS), ...pick([[], ['utf16le'], [below(6), 'latin1'], [below(6), below(9)]]));
      call('fill', pick([needle(), 'ab']) || 0, ...pick([[], [below(6)], [below(6), below(9)]]));
      call('copy', randomBytes(8), anOffset(), pick([undefined, 0]), anOffset());
      call('compare', some(3, () => pick([97, 98])), ...pick([[], [below(3), below(3), below(3), below(4)]]));
      call('equals', some(1, () => 97));
      check([some(3, () => randomBytes(4)), pick([undefined, below(12)])], (list, length) =>
        Buffer.concat(list.map(Buffer.from), length),
      );
    });
    check([], () => {
      const memory = new Uint8Array([1, 2, 3, 4]);
      const [shared, copied] = [Buffer.from(memory.buffer, 1, 2), Buffer.from(memory)];
      shared.slice(1)[0] = 9;
      return [[...memory], copied, Buffer.compare(shared, copied), `${Buffer.alloc(3, '6869', 'hex')}`];
    });
  },

  'Buffer numbers'(check) {
    const kinds = ['Int16', 'UInt16', 'Int32', 'Uint32', 'Int', 'UInt', 'Float', 'Double', 'BigInt64', 'BigUInt64'];
    times(500, () => {
      const name = pick(['Int8', 'UInt8', ...kinds.map((kind) => kind + pick(['BE', 'LE']))]);
      const place = [pick([0, 1, 2, 7, -1, 0.5]), 1 + below(7)];
      check([times(10, () => below(256)), name, ...place], (bytes) => `${Buffer.from(bytes)[`read${name}`](...place)}`);
      const value = pick([1, -1]) * (2 ** pick([1, 7, 8, 15, 16, 31, 32, 47, 63, 64]) - below(2));
      check([name, value, ...place], () => {
        const buffer = Buffer.alloc(10);
        return [buffer[`write${name}`](name.startsWith('Big') ? BigInt(value) : value, ...place), buffer];
      });
    });
  },

  'TextEncoder and TextDecoder'(check) {
    times(300, () => {
      const options = { fatal: below(4) === 0, ignoreBOM: below(4) === 0 };
      check([mangled(), options], (bytes) => new TextDecoder('utf8', options).decode(new Uint8Array(bytes).buffer));
      const label = pick(['utf-8', 'utf-16le']);
      const bytes = label === 'utf-8' ? mangled() : [...Buffer.from(textFrom(LETTERS), 'utf16le')];
      check([label, bytes, 1 + below(3), options], (_, __, size) => {
        const decoder = new TextDecoder(label, options);
        let text = '';
        for (let at = 0; at < bytes.length; at += size) {
          text += decoder.decode(Buffer.from(bytes.slice(at, at + size)), { stream: true });
        }
        return text + decoder.decode();
      });
      check([textFrom(LETTERS), new Uint8Array(below(12))], (text, target) => {
        return [[...new TextEncoder().encode(text)], new TextEncoder().encodeInto(text, target), [...target]];
      });
    });
    for (const label of [' UTF8 ', 'latin1', 'utf-16', 'none']) {
      check([label], () => [new TextDecoder(label).encoding, new TextDecoder(label).decode(Buffer.from([0xe9, 0x41]))]);
    }
    check(['text'], (input) => new TextDecoder().decode(input));
  },

  URL(check) {
    const values = {
      ...{ protocol: ['https', 'ws:', 'app', '1'], username: ['', 'a@é'], password: ['', 'p:w'] },
      ...{ host: ['b.test', 'b.test:81', 'a b'], hostname: ['B.test', '[::2]', 'a b'], port: ['', 443, '81x', 'x'] },
      ...{ pathname: ['', 'a b', '/x/../?'], search: ['', '?', 'x=1 2', '??a'], hash: ['', '#', 'a b'] },
      href: ['https://c.test/?z=1', 'none'],
    };
    times(200, () => {
      const args = [anAddress(), pick([undefined, 'https://base.test/x/y?z'])];
      check(args, () => partsOf(new URL(...args)));
      check(args, () => JSON.stringify(URL.parse(...args)));
      const part = pick(Object.keys(values));
      check([part, pick(values[part]), below(2)], (_, value, appends) => {
        const url = new URL('http://u:p@a.test:8080/p?q=a%20b~#h');
        const { searchParams } = url;
        if (appends) searchParams.append('before', 'é &');
        url[part] = value;
        const changed = partsOf(url);
        searchParams.delete('q');
        return [changed, url.href, searchParams === url.searchParams];
      });
    });
    for (const input of ['mailto:a@b.test', 'data:,a b', 'file:///a/b', '', 'http://']) check([input], URL.canParse);
  },

  URLSearchParams(check) {
    const word = () => pick(['a', 'b', '', 'é😀', "!'()~* +", '\ud83d', 1, null]);
    const methods = ['append', 'set', 'delete', 'get', 'getAll', 'has', 'sort'];
    times(300, () => {
      const query = textFrom(['a', 'b', '=', '&', '&', '?', '+', '%', '%41', '%c3%A9', '%ff', '%E2%82']);
      const init = pick([query, query, { a: word(), b: [1, 2] }, some(3, () => [word(), word()])]);
      check([init, some(4, () => [pick(methods), word(), word()])], (_, steps) => {
        const params = new URLSearchParams(init);
        const results = steps.map(([method, ...args]) => params[method](...args));
        return [results, `${new URLSearchParams(params)}`, params.size, [...params.keys()], [...params.values()]];
      });
    });
    for (const init of [undefined, 5, [['a']], ['ab'], 'é=😀']) check([init], () => [...new URLSearchParams(init)]);
  },

  'hashes and HMAC'(check) {
    times(100, () => {
      const name = pick(['sha1', 'sha256', 'SHA-256', 'RSA-SHA256', 'sha384', 'SHA512']);
      const chunks = some(3, () => pick([[textFrom(LETTERS)], ['00ff', 'hex'], [new Uint16Array(randomBytes(90))]]));
      const encoding = pick([undefined, 'hex', 'base64', 'base64url']);
      const digest = (hash) => chunks.reduce((it, chunk) => it.update(...chunk), hash).digest(encoding);
      check([pick([name, 'md5']), chunks], (it) => digest(crypto.createHash(it)));
      const key = pick(['', textFrom(LETTERS), Buffer.from(randomBytes(200))]);
      check([name, key, chunks], () => digest(crypto.createHmac(name, key)));
    });
    check(['none'], crypto.createHash);
    check([5], (data) => crypto.createHash('md5').update(data));
    const used = crypto.createHash('md5');
    times(2, () => check([], () => used.digest()));
    for (const other of ['ab', 'ac', 'a']) check([Buffer.from('ab'), Buffer.from(other)], crypto.timingSafeEqual);
  },

  'RSA signatures'(check, { keys }) {
    for (const [form, key] of Object.entries(keys)) {
      for (const name of ['RSA-SHA256', 'sha384', 'sha512']) {
        check([form, name], () => crypto.createSign(name).update('a.').update('é').sign(key, 'base64url'));
      }
      check([form], () => crypto.createSign('sha256').end('a').sign({ key: Buffer.from(key) }));
    }
    check(['not a key'], (key) => crypto.createSign('sha256').sign(key));
  },

  'random values'(check) {
    check([], () => /^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/.test(crypto.randomUUID()));
    check([], () => new Set(times(20, () => globalThis.crypto.randomUUID())).size);
    check([], () => [0, 70_000].map((size) => crypto.randomBytes(size).subarray(-32).some(Boolean)));
    check([], () => [...new Set(times(200, () => crypto.randomInt(-1, 2)))].sort());
    check([], () => crypto.getRandomValues(new Uint32Array(16)).subarray(8).some(Boolean));
    for (const bounds of [[1], [0], [2, 2], [0.5], [0, 2 ** 48]]) check(bounds, crypto.randomInt);
  },

  EventEmitter(check) {
    const methods = ['on', 'addListener', 'once', 'prependListener', 'prependOnceListener', 'off', 'emit', 'emit'];
    times(150, () => {
      const steps = some(12, () => [pick([...methods, 'removeAllListeners']), pick(['a', 'a', 'b']), below(3)]);
      check([steps], () => {
        const [emitter, heard] = [new EventEmitter.EventEmitter(), []];
        const listeners = [() => heard.push(0), () => heard.push(1)];
        listeners.push(() => heard.push(emitter.off('a', listeners[0]).listenerCount('a')));
        const results = steps.map(([method, name, index]) => emitter[method](name, listeners[index]));
        return [results.map((it) => it === emitter || `${it}`), heard, emitter.eventNames().sort()];
      });
    });
    for (const error of [new RangeError('a'), 'a']) check([], () => new EventEmitter().emit('error', error));
  },

  structuredClone(check) {
    const leaves = [undefined, null, -0, NaN, 2n, 'é', new Date(5), /a/gi, Object(1), Object.assign([], { 2: 1 })];
    const memory = new Uint8Array([1, 2, 3, 4]).buffer;
    leaves.push(memory, new Uint16Array(memory, 2), new DataView(memory, 1, 2), Buffer.from(memory));
    leaves.push(new TypeError('a', { cause: 1 }), Object.assign(new Error('b'), { name: 'Own', code: 1 }));
    leaves.push(JSON.parse('{"__proto__":1}'), new (class Point { x = 1; })());
    const grow = (parents) => {
      if (parents.length > 2 || below(3) === 0) return pick([...leaves, ...parents]);
      const node = pick([{}, [], new Map(), new Set()]);
      some(3, (_, index) => {
        const child = grow([...parents, node]);
        if (node instanceof Map) node.set(pick(leaves), child);
        else if (node instanceof Set) node.add(child);
        else node[index] = child;
      });
      return node;
    };
    times(200, () => {
      const value = grow([]);
      check([shape(value)], () => shape([value, structuredClone(value)]));
    });
    for (const value of [() => {}, Symbol(), new WeakMap(), Promise.resolve()]) check([[value]], structuredClone);
  },

  DateTimeFormat(check) {
    times(600, () => {
      const locale = pick(['en-US', 'en-US', 'en-GB', 'en-GB', 'en-CA', 'sv-SE']);
      check([locale, { ...someFields(locale), timeZone: pick(ZONES) }, aMoment()], (_, options, at) => {
        const format = new Intl.DateTimeFormat(locale, options);
        return [format.format(at), format.formatToParts(new Date(at)).map(({ type, value }) => `${type} ${value}`)];
      });
    });
    for (const options of [{ timeZone: 'Mars/Base' }, { month: 'wide' }, { dateStyle: 'full', day: 'numeric' }]) {
      check(['en-US', options], Intl.DateTimeFormat);
    }
    for (const options of [{ timeZone: 'utc' }, { timeZone: 'europe/berlin', hour: 'numeric', minute: 'numeric' }]) {
      for (const locale of ['en-US', 'en-gb']) {
        check([locale, options], () => Object.entries(Intl.DateTimeFormat(locale, options).resolvedOptions()).sort());
      }
    }
    check([], () => new Intl.DateTimeFormat('en-US').format(NaN));
  },

  'dates as the clocks change'(check) {
    for (const timeZone of ZONES) {
      for (const at of CLOCK_CHANGES.flatMap((change) => [Date.parse(change) - 1, Date.parse(change)])) {
        const method = pick(['toLocaleString', 'toLocaleDateString', 'toLocaleTimeString']);
        const options = { timeZone, timeZoneName: pick([undefined, 'short']) };
        check([at, method, pick(['en-US', 'en-GB', 'en-CA', 'sv-SE']), options], (_, __, locale) => {
          return [new Date(at)[method](locale, options), new Date(at).toLocaleString('sv-SE', { timeZone })];
        });
      }
    }
    check([], () => new Date(NaN).toLocaleString('en-US'));
  },
};

/** The cases of a group. Inputs and outcomes are JSON text, which keeps half a surrogate pair on its way out. */
function run(group, given) {
  const cases = [];
  const check = (inputs, work) => {
    const input = JSON.stringify(inputs);
    try {
      cases.push({ input, returns: JSON.stringify([work(...inputs)]) });
    } catch (error) {
      cases.push({ input, throws: error.name });
    }
  };
  state = given.seed;
  groups[group](check, given);
  return cases;
}

module.exports = { run, groups: Object.keys(groups) };
