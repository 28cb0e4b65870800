// Calls to the gateway, and the text that crosses to it.

/** @type {typeof import('./flow')} */
const flow = native.load('host/flow');

const { stringify, parse } = JSON;
/** @type {Map<number, { resolve: (value: any) => void, reject: (error: Error) => void, flow: import('./flow').Flow }>} */
const inFlight = new Map();
let lastId = 0;

/** JSON with no half of a surrogate pair, as cutting a text through an emoji leaves. @param {unknown} value */
function toJson(value) {
  const json = stringify(value) ?? 'null';
  return json.includes('\\ud') ? json.replace(/\\(?:\\|ud[89a-f]..)/g, (it) => (it.length === 2 ? it : '\\ufffd')) : json;
}

/** @param {unknown} value @returns {string} */
function describe(value) {
  try {
    if (value instanceof Error) return `${value}\n${value.stack ?? ''}`.replace(/\n.*\bpostern:.*/g, '').trimEnd();
    if (typeof value !== 'object') return String(value);
    return stringify(value, (_, it) => (it instanceof Error || typeof it === 'bigint' ? String(it) : it)) ?? 'undefined';
  } catch {
    return '(a value that cannot be shown)';
  }
}

/** @param {unknown} error */
function describeError(error) {
  return describe(error).toWellFormed();
}

/** @param {string} op @param {object} fields @returns {Promise<any>} */
function call(op, fields = {}) {
  return new flow.Intrinsic((resolve, reject) => {
    const id = ++lastId % 2 ** 31;
    native.call(id, toJson({ [op]: fields }));
    inFlight.set(id, { resolve, reject, flow: flow.current() });
  });
}

/** @param {number} id @param {boolean} succeeded @param {string} json */
function settle(id, succeeded, json) {
  const pending = inFlight.get(id);
  if (!pending) return;
  inFlight.delete(id);
  flow.enter(pending.flow);
  const value = parse(json);
  if (succeeded) pending.resolve(value);
  else pending.reject(Object.assign(new Error(value.message), { name: 'PluginCapabilityError', code: value.code }));
}

/** @param {'debug' | 'info' | 'warn' | 'error'} level @param {unknown[]} parts */
function log(level, parts) {
  const message = parts.filter((part) => part !== undefined).map(describe).join(' ');
  native.ask({ op: 'log', level, message: message.slice(0, 16384) });
}

module.exports = { call, settle, toJson, describe, describeError, log, isQuiet: () => inFlight.size === 0 };
