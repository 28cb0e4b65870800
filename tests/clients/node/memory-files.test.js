// Notes as files: what stays outside, the forms that editors save, the watcher, and backups.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { appendFileSync, mkdirSync, readFileSync, readdirSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { isDeepStrictEqual } from 'node:util';

import { assertHas } from './dialect-rig.js';
import { Site, newFolder, putFile, startSite, until } from './memory-rig.js';

const site = await startSite();

const SECRET = 'The outsider keeps this.\n';
const outside = newFolder();
const OUTSIDE_FILES = ['MEMORY.md', 'memory/secret.md', 'secret.md'];
OUTSIDE_FILES.forEach((path) => putFile(join(outside, path), SECRET));

function assertOutsideUntouched() {
  assert.deepEqual(readdirSync(outside, { recursive: true }).sort(), ['memory', ...OUTSIDE_FILES].sort());
  for (const path of OUTSIDE_FILES) assert.equal(readFileSync(join(outside, path), 'utf8'), SECRET);
}

async function assertRefused(agent, path) {
  for (const [method, more] of [['GET'], ['POST', { text: 'Written' }], ['POST', { text: 'Written', mode: 'replace' }]]) {
    const { status, body } = await agent.tries(method, 'note', { path, ...more });
    assert.equal(status, 400, `${method} ${path}: ${JSON.stringify(body)}`);
  }
  assertOutsideUntouched();
}

function link(target, file) {
  mkdirSync(dirname(file), { recursive: true });
  symlinkSync(target, file);
}

test('a path that is not of a note is refused', async () => {
  const agent = site.agent('paths').put('other.md', SECRET).put('memory/list.txt', SECRET).put('memory/.hidden.md', SECRET);
  const neighbour = site.agent('neighbour').put('MEMORY.md', 'Next door\n');
  for (const path of [
    '../neighbour/MEMORY.md',
    'memory/../../neighbour/MEMORY.md',
    'memory/../other.md',
    'memory/..\\..\\neighbour\\MEMORY.md',
    'memory\\note.md',
    join(outside, 'secret.md'),
    `memory/${join(outside, 'secret.md')}`,
    'memory/list.txt',
    'memory/list.txt\0.md',
    'memory/.hidden.md',
    'other.md',
    'memory',
    'chats/a/b/2030-01-31.md',
  ]) {
    await assertRefused(agent, path);
    assertHas(await agent.tries('DELETE', 'note', { path }), { status: 400 });
  }
  for (const name of ['..', '../workspaces/neighbour', outside, 'a\\b']) {
    assertHas(await agent.tries('GET', 'note', { agent: name, path: 'MEMORY.md' }), { status: 400 });
    assertHas(await agent.tries('POST', 'note', { agent: name, text: 'Written' }), { status: 400 });
  }
  assertHas(await agent.ready(), { notes: 0, problems: [] });
  assert.deepEqual([await agent.paths('outsider'), neighbour.bytes('MEMORY.md').toString()], [[], 'Next door\n']);
});

for (const [name, what, at, target, path = at] of [
  ['file-link', 'a linked file', 'memory/link.md', 'secret.md'],
  ['folder-link', 'a linked folder', 'memory/away', '.', 'memory/away/secret.md'],
  ['memory-link', 'a linked memory folder', 'memory', 'memory', 'memory/secret.md'],
  ['main-link', 'a linked MEMORY.md', 'MEMORY.md', 'MEMORY.md'],
  ['dangling', 'a link to no file', 'memory/new.md', 'new.md'],
  ['dangling-folder', 'a link to no folder', 'memory/new', 'new', 'memory/new/note.md'],
]) {
  test(`${what} is not read, indexed or written through`, async () => {
    const agent = site.agent(name);
    link(join(outside, target), agent.file(at));
    await assertRefused(agent, path);
    assertHas(await agent.ready(), { notes: 0, problems: [{ path: at, problem: /link/ }] });
    assert.deepEqual([await agent.paths('outsider'), (await agent.notes()).notes], [[], []]);
    if (path !== at) assertHas(await agent.tries('DELETE', 'note', { path }), { status: 400 });
    assertOutsideUntouched();
  });
}

test("a linked folder is no agent's", async () => {
  const agent = site.agent('linked');
  link(outside, agent.folder);
  assertHas(await agent.tries('GET', 'search', { q: 'outsider' }), { status: 404 });
  assertHas(await agent.tries('POST', 'note', { text: 'Written' }), { status: 400, body: { message: /link/ } });
  for (const method of ['GET', 'DELETE']) assert.ok((await agent.tries(method, 'note', { path: 'MEMORY.md' })).status >= 400);
  assertOutsideUntouched();
});

test('a note that becomes a link leaves the index, even if the link stays inside', async () => {
  const agent = site.agent('swapped').put('memory/a.md', 'Apples\n').put('memory/b.md', 'Bananas\n');
  await agent.ready();
  rmSync(agent.file('memory/a.md'));
  link('b.md', agent.file('memory/a.md'));
  await assertRefused(agent, 'memory/a.md');
  await finds(agent, 'apples bananas', ['memory/b.md']);
});

test('a pipe, a binary file and a folder hold nothing up', async () => {
  const agent = site.agent('odd').put('memory/good.md', 'Apples\n').put('memory/folder.md/inner.md', 'Apples\n');
  agent.put('memory/photo.md', Buffer.concat([Buffer.from('\x89PNG\r\n', 'latin1'), Buffer.alloc(8), Buffer.alloc(400, 'apples ')]));
  execFileSync('mkfifo', [agent.file('memory/pipe.md')]);
  for (const path of ['memory/pipe.md', 'memory/folder.md']) await assertRefused(agent, path);
  const problems = [
    { path: 'memory/photo.md', problem: /not text/ },
    { path: 'memory/pipe.md', problem: /no plain file/ },
  ];
  assertHas(await agent.ready(), { notes: 2, problems });
  assert.deepEqual((await agent.paths('apples')).sort(), ['memory/folder.md/inner.md', 'memory/good.md']);
});

const NOTE = [
  '# Casa',
  'A reunião com a Conceição é às três.',
  '',
  '# موعد',
  'الاجتماعُ مع الطَّبِيب يوم الخميس',
  '',
  '# 出差',
  '我们下周在上海开会。',
  'Invoice INV-2030/17 is paid.',
  '',
].join('\n');
const QUERIES = [
  ['conceicao', 1, 2],
  ['REUNIÕES', 1, 2],
  ['طبيب', 4, 5],
  ['上海', 7, 9],
  ['inv203017', 7, 9],
  ['invoices', 7, 9],
];
const crlf = (text) => text.replaceAll('\n', '\r\n');
const utf16 = (text) => Buffer.from(text, 'utf16le');

for (const [name, save] of Object.entries({
  'utf-8': (text) => Buffer.from(text),
  'utf-8-bom': (text) => Buffer.from(`\ufeff${text}`),
  'utf-8-crlf': (text) => Buffer.from(crlf(text)),
  'utf-16le-bom-crlf': (text) => utf16(`\ufeff${crlf(text)}`),
  'utf-16be-bom': (text) => utf16(`\ufeff${text}`).swap16(),
  'utf-16le': utf16,
  'utf-16be': (text) => utf16(text).swap16(),
})) {
  test(`a note in ${name} is found in each language, and an append keeps its form`, async () => {
    const [agent, path, more] = [site.agent(name).put('MEMORY.md', save(NOTE)), 'MEMORY.md', '# Mais\nO pão 😀\n'];
    assertHas(await agent.read(path), { text: NOTE, totalLines: 9 });
    await agent.ready();
    for (const [query, startLine, endLine] of QUERIES) {
      const snippet = NOTE.split('\n')
        .slice(startLine - 1, endLine)
        .join('\n');
      assertHas(await agent.search(query), { hits: [{ path, startLine, endLine, snippet }] });
    }
    const { version } = await agent.write(more, { path });
    assert.deepEqual(agent.bytes(path), save(NOTE + more));
    assertHas(await agent.read(path), { version });
    assertHas(await agent.search('pao'), { hits: [{ startLine: 10, endLine: 11 }] });
  });
}

test('a note in a code page is found, and an append turns it into UTF-8', async () => {
  const [text, path] = ['# Casa\nA reunião com a Conceição é às três.\n', 'MEMORY.md'];
  const agent = site.agent('code-page').put(path, Buffer.from(crlf(text), 'latin1'));
  await agent.ready();
  assertHas(await agent.search('conceição'), { hits: [{ startLine: 1, endLine: 2, snippet: text.trimEnd() }] });
  await agent.write('上海', { path });
  assert.equal(agent.bytes(path).toString().replaceAll('\r', ''), `${text}上海\n`);
});

for (const [name, saved, more] of [
  ['ends in Ctrl-Z', Buffer.from('First\r\n\x1a'), 'Second\n'],
  ['is padded with zeros', Buffer.from(`${'First '.repeat(20)}\n\0\0`), 'Second\n'],
  ['is UTF-16 with no mark', utf16('First\n'), `${'我们下周在上海开会'.repeat(20)}\n`],
]) {
  test(`a note that ${name} can still be read after an append`, async () => {
    const path = `memory/${name}.md`;
    const agent = site.agent('endings').put(path, saved);
    const { text } = await agent.read(path);
    const { version } = await agent.write(more, { path });
    assertHas(await agent.read(path), { text: text + more, version });
  });
}

/** Sooner than any comparison of all files would find it. */
function finds(agent, query, paths) {
  return until(`${query} in [${paths}]`, async () => isDeepStrictEqual((await agent.paths(query)).sort(), paths), 5000);
}

test('the watcher follows what an editor does', async () => {
  const agent = site.agent('watched').put('MEMORY.md', 'Start\n');
  assertHas(await agent.ready(), { watching: true });
  await finds(agent.put('memory/a.md', 'Apples\n'), 'apples', ['memory/a.md']);
  await finds(agent.put('memory/a.md', 'Grapes\n'), 'grapes', ['memory/a.md']);
  assert.deepEqual(await agent.paths('apples'), []);
  appendFileSync(agent.file('memory/a.md'), 'Lemons\n');
  await finds(agent, 'lemons', ['memory/a.md']);
  renameSync(agent.file('memory/a.md'), agent.file('memory/Compras de março.MD'));
  await finds(agent, 'lemons', ['memory/Compras de março.MD']);
  await finds(agent.put('memory/new/deeper/b.md', 'Melons\n'), 'melons', ['memory/new/deeper/b.md']);
  await finds(agent.put('memory/new/deeper/b.md', 'Olives\n'), 'olives', ['memory/new/deeper/b.md']);
  renameSync(agent.file('memory/new'), agent.file('memory/old'));
  await finds(agent, 'olives', ['memory/old/deeper/b.md']);
  renameSync(putFile(agent.file('memory/old/deeper/.b.md.swp'), 'Quinces\n'), agent.file('memory/old/deeper/b.md'));
  await finds(agent, 'quinces', ['memory/old/deeper/b.md']);
  rmSync(agent.file('memory/Compras de março.MD'));
  await finds(agent, 'lemons', []);
  rmSync(agent.file('memory'), { recursive: true });
  await finds(agent, 'quinces', []);
  assertHas(await agent.ready(), { notes: 1, chunks: 1 });
});

test("the watcher follows an agent's folder that is removed and made again", async () => {
  const agent = site.agent('remade').put('MEMORY.md', 'Start\n');
  await agent.ready();
  for (const round of [1, 2, 3]) {
    rmSync(agent.folder, { recursive: true });
    await finds(agent.put('MEMORY.md', `copied${round}\n`), `copied${round}`, ['MEMORY.md']);
    assertHas(await agent.ready(), { watching: true, notes: 1 });
    await finds(agent.put('MEMORY.md', `edited${round}\n`), `edited${round}`, ['MEMORY.md']);
  }
});

test('a backup has the notes as they are, and nothing from outside; a restore leaves a note that is there', async (t) => {
  const old = await startSite({}, t);
  const [saved, longPath] = [utf16(`\ufeff${crlf(NOTE)}`), `memory/${'ação '.repeat(25)}/${'b'.repeat(150)}.md`];
  const main = old.agent().put('MEMORY.md', saved).put('memory/kept.md', 'From the backup\n').put('memory/list.txt', SECRET);
  await old.agent('sales').replace(longPath, 'The discount');
  link(join(outside, 'secret.md'), main.file('memory/link.md'));
  link(outside, main.file('memory/away'));
  link(outside, old.agent('linked').folder);
  execFileSync('mkfifo', [main.file('memory/pipe.md')]);
  const file = join(newFolder(), 'all.tar');
  assertHas(await old.postern(['backup', file]), { code: 0, stdout: /3 notes/ });
  assert.doesNotMatch(readFileSync(file, 'latin1'), /outsider|memory-index/);

  const restored = new Site({ WORKSPACES_DIR: newFolder() });
  const agent = restored.agent().put('memory/kept.md', 'Written since\n');
  assertHas(await restored.postern(['restore', file]), { code: 0, stdout: /2 notes[^]*1 note/ });
  await restored.start();
  t.after(() => restored.running.kill());
  assert.deepEqual([agent.bytes('MEMORY.md'), agent.bytes('memory/kept.md').toString()], [saved, 'Written since\n']);
  assert.deepEqual([await agent.paths('上海'), await restored.agent('sales').paths('discount')], [['MEMORY.md'], [longPath]]);
});
