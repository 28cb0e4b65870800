// A power loss has to discard all that was not synced, and nothing else.

import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import { after, beforeEach, test } from 'node:test';

import { Disk } from '../disk/disk.js';

const PRELUDE = `
  const sync = (path) => fs.fsyncSync(fs.openSync(path, 'r'));
  const save = (path, text) => (fs.writeFileSync(path, text), sync(path), sync('.'));
  const writeAt = (path, text, offset) => fs.writeSync(fs.openSync(path, fs.constants.O_WRONLY), text, offset);
`;

const folder = mkdtempSync(join(tmpdir(), 'postern-disk-'));
const cleanUps = [/** @type {() => unknown} */ (() => rmSync(folder, { recursive: true }))];
const disk = new Disk({ folder, defer: (cleanUp) => cleanUps.push(cleanUp) });
after(() => cleanUps.forEach((cleanUp) => cleanUp()));
beforeEach(() => {
  disk.losePower('');
  for (const name of readdirSync(disk.dataDir)) rmSync(join(disk.dataDir, name), { recursive: true });
});

/**
 * @param {string} script
 * @param {number} [timeout]
 */
function onDisk(script, timeout) {
  return spawnSync(process.execPath, ['-e', PRELUDE + script], { cwd: disk.dataDir, env: disk.env, encoding: 'utf8', timeout });
}

function contents() {
  const files = readdirSync(disk.dataDir, { recursive: true, withFileTypes: true }).filter((it) => it.isFile());
  const paths = files.map(({ parentPath, name }) => join(parentPath, name));
  return Object.fromEntries(paths.map((path) => [relative(disk.dataDir, path), readFileSync(path, 'utf8')]));
}

/** @type {[name: string, script: string, left: Record<string, string>][]} */
const CASES = [
  ['a synced file stays', `save('a', 'one')`, { a: 'one' }],
  ['an append goes', `save('a', 'one'); fs.appendFileSync('a', 'two')`, { a: 'one' }],
  ['overwrites go', `save('a', 'abcd'); writeAt('a', 'XX', 1); writeAt('a', 'YYYY', 2)`, { a: 'abcd' }],
  ['only what follows the last sync goes', `save('a', 'abcd'); writeAt('a', 'X', 0); sync('a'); writeAt('a', 'Y', 1)`, { a: 'Xbcd' }],
  ['fdatasync counts', `save('a', 'one'); writeAt('a', 'X', 0); fs.fdatasyncSync(fs.openSync('a', 'r'))`, { a: 'Xne' }],
  ['a truncation goes', `save('a', 'abcd'); fs.truncateSync('a', 1); fs.appendFileSync('a', 'X')`, { a: 'abcd' }],
  ['so does one on opening', `save('a', 'abcd'); fs.writeFileSync('a', 'X')`, { a: 'abcd' }],
  ['a gathered write goes', `save('a', 'abcd'); fs.writevSync(fs.openSync('a', 'r+'), [Buffer.from('X'), Buffer.from('Y')])`, { a: 'abcd' }],
  ['a synced file goes if its folder was not synced', `fs.writeFileSync('a', 'one'); sync('a')`, {}],
  ['a file is empty if only its folder was synced', `fs.writeFileSync('a', 'one'); sync('.')`, { a: '' }],
  ['a rename goes', `save('a', 'one'); fs.renameSync('a', 'b')`, { a: 'one' }],
  ['a synced rename stays', `save('a', 'one'); fs.renameSync('a', 'b'); sync('.')`, { b: 'one' }],
  ['a new folder goes with all in it', `fs.mkdirSync('d'); fs.writeFileSync('d/a', 'one'); sync('d/a'); sync('d')`, {}],
  ['a link shares the unsynced content', `fs.writeFileSync('a', 'one'); fs.linkSync('a', 'b'); fs.unlinkSync('a'); sync('.')`, { b: '' }],
];

for (const [name, script, left] of CASES) {
  test(name, () => {
    const { status, stderr } = onDisk(script);
    assert.equal(status, 0, stderr);
    disk.losePower('');
    assert.deepEqual(contents(), left);
  });
}

test('what one process left unsynced is still at risk in the next', () => {
  onDisk(`save('a', 'one'); fs.appendFileSync('a', 'two')`);
  onDisk(`fs.appendFileSync('a', 'three')`);
  assert.equal(disk.losePower(''), 2);
  assert.deepEqual(contents(), { a: 'one' });
});

test('files that a power loss spares count as written', () => {
  onDisk(`fs.mkdirSync('media'); fs.writeFileSync('media/a', 'one'); fs.writeFileSync('db', 'two')`);
  disk.losePower('media/');
  assert.equal(disk.losePower(''), 0);
  assert.deepEqual(contents(), { db: 'two' });
});

test('a sync that hangs saves nothing', () => {
  disk.hangSyncs('b');
  assert.equal(onDisk(`save('a', 'one'); save('b', 'two')`, 2000).signal, 'SIGTERM');
  assert.equal(disk.hasUnsynced('a'), false);
  disk.losePower('');
  assert.equal(contents().b, undefined);
});

test('a full disk refuses writes until it is freed', () => {
  disk.setFull(true);
  assert.match(onDisk(`save('a', 'one')`).stderr, /ENOSPC/);
  disk.setFull(false);
  assert.equal(onDisk(`save('a', 'one')`).status, 0);
});
