// The settings that the binary knows, and the values that each takes. It cannot list them, but it reports every mistake in postern.toml.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { newFolder, tryCommand } from '../harness.js';

/** @typedef {Record<string, string[]>} Candidates Names that may be settings, each with the values to try. */

/** One or more of each type. They are only parsed: nothing connects to these addresses. */
const SAMPLES = [
  ...['true', 'false', '0', '1', '100', '5000', '100000', '0.5', 'word', 'any text at all', 'ab'.repeat(32), '2.3000.1', 'X-Team: one'],
  ...['http', 'https', 'ws', 'wss', 'postgres', 'redis', 'rediss', 'amqp', 'amqps'].map((scheme) => `${scheme}://127.0.0.1:1`),
  ...['sqlite:postern.db', '127.0.0.1,127.0.0.0/8'],
];
const NO_SETTING = 'NO_SUCH_SETTING';

/**
 * Guesses generously from the page on settings. The binary then says which guesses are right.
 * @param {string} page
 * @returns {Candidates}
 */
export function candidatesIn(page) {
  /** @type {Candidates} */
  const candidates = {};
  for (const line of page.split('\n')) {
    const quoted = [...line.matchAll(/`(?:<\w+>)?([\w.*-]+)`/g)].map(([, word]) => word);
    const names = quoted.filter((word) => /^[A-Z][A-Z\d_]+$/.test(word));
    // A row may shorten a name to its end, as in "`RATE_LIMIT_SESSION_CREATE`, `_SESSION_READ`".
    const starts = names.flatMap((name) => name.split('_').map((_, index, parts) => parts.slice(0, index + 1).join('_')));
    const completed = quoted.filter((word) => /^_[A-Z]/.test(word)).flatMap((end) => starts.map((start) => start + end));
    const values = line.startsWith('|') ? quoted.filter((word) => !/[A-Z]/.test(word)) : [];
    for (const name of [...names, ...completed].flatMap((it) => [it, `${it}_FILE`])) {
      candidates[name] = [...new Set([...(candidates[name] ?? SAMPLES), ...values])];
    }
  }
  // The page says of these only that they are the same as another.
  for (const [name, values] of Object.entries(candidates)) {
    if (name.includes('_FALLBACK')) candidates[name] = [...new Set([...values, ...(candidates[name.replace('_FALLBACK', '')] ?? [])])];
  }
  return candidates;
}

/**
 * @param {import('./compare.js').Surface[]} surfaces
 * @returns {Candidates}
 */
export function candidatesOf(surfaces) {
  /** @type {Candidates} */
  const candidates = {};
  for (const [entry, { input }] of surfaces.flatMap(({ entries }) => Object.entries(entries))) {
    const [kind, name] = entry.split(' ');
    if (kind === 'setting') candidates[name] = [...new Set([...(candidates[name] ?? []), ...(input?.enum ?? []).map(String)])];
  }
  return candidates;
}

/**
 * Gives all these names one value, and finds which are unknown and which refuse it.
 * @param {string} folder
 * @param {string[]} names
 * @param {string} value
 */
function ask(folder, names, value) {
  writeFileSync(join(folder, 'postern.toml'), [NO_SETTING, ...names].map((name) => `${name.toLowerCase()} = "${value}"\n`).join(''));
  // The unknown name stops the command before it does anything.
  const { stderr } = tryCommand(folder, ['restore', 'no-such-file']);
  const named = (/** @type {RegExp} */ pattern) => [...stderr.matchAll(pattern)].map(([, name]) => name.toUpperCase());
  const [unknown, refused] = [named(/^\s*postern\.toml: (\w+) /gm), named(/^\s*(\w+) in postern\.toml: /gm)];
  if (!unknown.includes(NO_SETTING)) throw new Error(`The report of unknown settings has changed its form: ${stderr}`);
  return { unknown, refused };
}

/**
 * A setting's type is recorded as the values that it takes.
 * @param {Candidates} candidates
 * @returns {import('./compare.js').Surface}
 */
export function describeSettings(candidates) {
  const folder = newFolder();
  if (!ask(folder, ['PORT'], 'word').refused.includes('PORT')) throw new Error('The report of wrong settings has changed its form');
  const { unknown } = ask(folder, Object.keys(candidates), 'word');
  const names = Object.keys(candidates).filter((name) => !unknown.includes(name));
  const isFromFile = (/** @type {string} */ name) => name.endsWith('_FILE') && names.includes(name.slice(0, -'_FILE'.length));

  /** @type {Candidates} */
  const taken = Object.fromEntries(names.map((name) => [name, []]));
  for (const value of new Set(names.flatMap((name) => candidates[name]))) {
    writeFileSync(join(folder, 'value'), value);
    for (const fromFile of [false, true]) {
      const asked = names.filter((name) => candidates[name].includes(value) && isFromFile(name) === fromFile);
      const refused = asked.length ? ask(folder, asked, fromFile ? 'value' : value).refused : [];
      for (const name of asked) if (!refused.includes(name)) taken[name].push(value);
    }
  }
  return {
    entries: Object.fromEntries(names.map((name) => [`setting ${name}`, { input: { type: 'string', enum: taken[name] } }])),
    schemas: {},
  };
}
