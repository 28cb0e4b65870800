// The commands, flags and arguments that the binary shows in its help.

import { newFolder, runCommand, tryCommand } from '../harness.js';
import { objectOf } from './schemas.js';

/** The help shows no hidden alias, so these are tried in each group of commands. */
const ALIASES = ['add', 'create', 'passwd', 'remove', 'start', 'uninstall'];

/**
 * The items of a section of the help, each with the lines of its description.
 * @type {(help: string, title: string) => string[]}
 */
function itemsOf(help, title) {
  const section = help.split(/^(?=\S)/m).find((text) => text.startsWith(`${title}:`)) ?? '';
  return section
    .split(/^(?= {2}\S| {6}--)/m)
    .slice(1)
    .map((item) => item.trim());
}

/** @param {string} item */
function choicesOf(item) {
  const short = /\[possible values: (.*?)\]/s.exec(item)?.[1].split(/,\s+/);
  const long = item.split('Possible values:')[1]?.match(/(?<=^\s+- )[\w.-]+/gm);
  return short ?? long ?? undefined;
}

/**
 * @param {string} help
 * @param {(flag: string) => boolean} takesText Otherwise it takes only a number, a time or the like.
 */
export function inputOf(help, takesText) {
  const usage = (/^Usage: .*/m.exec(help)?.[0] ?? '').split(' ');
  const flags = itemsOf(help, 'Options').flatMap((item) => {
    const [, short, long, value] = /^(?:(-\w), )?(--[\w-]+)( <| ?\[)?/.exec(item) ?? [];
    if (!long) throw new Error(`Cannot read this option of the help: ${item}`);
    const choices = value ? choicesOf(item) : undefined;
    const withValue = () => (choices || takesText(long) ? { type: 'string', enum: choices } : { type: 'formatted value' });
    const schema = value ? withValue() : { type: 'switch' };
    return [{ name: long, schema, isRequired: usage.includes(long) }, ...(short ? [{ name: short, schema }] : [])];
  });
  const positional = itemsOf(help, 'Arguments').map((item, index) => ({
    name: `argument ${index + 1}`,
    schema: { type: 'string', enum: choicesOf(item) },
    isRequired: item.startsWith('<'),
  }));
  return objectOf([...flags, ...positional]);
}

/** @returns {import('./compare.js').Surface} */
export function describeCommands() {
  const folder = newFolder();
  // With --help the arguments before it are checked, and nothing runs.
  const accepts = (/** @type {string[]} */ args) => tryCommand(folder, [...args, '--help']).status === 0;
  /** @type {import('./compare.js').Surface['entries']} */
  const entries = {};
  const visit = (/** @type {string[]} */ words) => {
    const help = runCommand(folder, [...words, '--help']);
    entries[['command postern', ...words].join(' ')] = { input: inputOf(help, (flag) => accepts([...words, `${flag}=word`])) };
    const listed = itemsOf(help, 'Commands').map((item) => item.split(/\s/)[0]);
    const hidden = listed.length ? ALIASES.filter((name) => !listed.includes(name) && accepts([...words, name])) : [];
    for (const name of [...listed, ...hidden]) if (name !== 'help') visit([...words, name]);
  };
  visit([]);
  return { entries, schemas: {} };
}
