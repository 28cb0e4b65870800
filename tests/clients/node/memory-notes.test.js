// Notes through the API: writing, reading, limits and who may, and a gateway with no memory.

import assert from 'node:assert/strict';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { test } from 'node:test';

import { assertHas } from './dialect-rig.js';
import { newFolder, startSite, today, until } from './memory-rig.js';

const site = await startSite({ MEMORY_NOTES_MAX_MB: '1' });

const ROUTES = {
  'memory:read': [
    ['GET', 'search', { q: 'key' }],
    ['GET', 'notes'],
    ['GET', 'note', { path: 'MEMORY.md' }],
    ['GET', 'status'],
  ],
  'memory:write': [
    ['POST', 'note', { text: 'More', path: 'memory/more.md' }],
    ['DELETE', 'note', { path: 'memory/more.md' }],
    ['POST', 'index'],
  ],
};
const ALL_ROUTES = Object.values(ROUTES).flat();

test('a gateway that never uses memory makes no folder for it', async (t) => {
  const unused = await startSite({}, t);
  await unused.api.post('/api/sessions', { name: 'shop' });
  assertHas(await unused.postern(['backup', 'all.tar']), { code: 0 });
  await unused.running.stop();
  assert.deepEqual(
    readdirSync(unused.data()).filter((name) => /workspaces|memory/.test(name)),
    [],
  );
});

test('with MEMORY_ENABLED=false every route names the setting, and nothing is indexed', async (t) => {
  const off = await startSite({ MEMORY_ENABLED: 'false' }, t);
  const agent = off.agent().put('MEMORY.md', 'The key is with Ana.\n');
  await off.restart();
  for (const route of ALL_ROUTES) {
    assertHas(await agent.tries(...route), { status: 501, body: { code: 'MEMORY_DISABLED', message: /MEMORY_ENABLED/ } });
  }
  assertHas(await off.postern(['memory', 'status']), { code: 1, stderr: /MEMORY_ENABLED/ });
  assert.deepEqual([existsSync(off.data('memory-index')), readdirSync(agent.folder)], [false, ['MEMORY.md']]);
});

test("an append goes to today's file of main, and is found at once", async () => {
  const path = `memory/${today()}.md`;
  assertHas(await site.api.post('/api/memory/note', { text: '- The spare key is with Ana.' }), { path, startLine: 1, endLine: 1 });
  const { version, ...second } = await site.api.post('/api/memory/note', { text: '- Milk\r\n- Bread\n' });
  assert.deepEqual(second, { path, startLine: 2, endLine: 3 });
  const [agent, text] = [site.agent(), '- The spare key is with Ana.\n- Milk\n- Bread\n'];
  assert.equal(agent.bytes(path).toString(), text);
  assert.deepEqual(await agent.read(path), { path, text, from: 1, lines: 3, totalLines: 3, version });
  assertHas(await site.api.get('/api/memory/search?q=bread'), { hits: [{ path, startLine: 1, endLine: 3 }] });
});

test('the notes and their index are closed to other users', async () => {
  await site.agent('private').write('A secret');
  for (const name of ['workspaces', 'memory-index']) assert.equal(statSync(site.data(name)).mode & 0o077, 0);
});

test('an append begins on a line of its own', async () => {
  const agent = site.agent('unended').put('MEMORY.md', 'one');
  assertHas(await agent.write('two', { path: 'MEMORY.md' }), { startLine: 2, endLine: 2 });
  assert.equal(agent.bytes('MEMORY.md').toString(), 'one\ntwo\n');
});

test('what is replaced or deleted is no longer found', async () => {
  const [agent, path] = [site.agent('changes'), 'memory/people/ana.md'];
  await agent.replace(path, 'Ana lives in Porto');
  await agent.replace(path, 'Ana lives in Braga');
  assert.deepEqual([await agent.paths('porto'), await agent.paths('braga')], [[], [path]]);
  assert.deepEqual(readdirSync(agent.file('memory/people')), ['ana.md']);
  assertHas(await agent.tries('DELETE', 'note', { path }), { status: 204 });
  assert.deepEqual([await agent.paths('braga'), existsSync(agent.file(path))], [[], false]);
  for (const method of ['GET', 'DELETE'])
    assertHas(await agent.tries(method, 'note', { path }), { status: 404, body: { code: 'NOTE_NOT_FOUND' } });
  await agent.replace(path, '');
  assertHas(await agent.read(path), { text: '', totalLines: 0 });
});

test('ifVersion keeps a write from undoing another', async () => {
  const [agent, path] = [site.agent('versions'), 'MEMORY.md'];
  const write = (text, ifVersion, mode = 'replace') => agent.tries('POST', 'note', { path, text, mode, ifVersion });
  const changed = { status: 409, body: { code: 'NOTE_CHANGED' } };
  const { version } = await agent.replace(path, 'first', { ifVersion: '' });
  assertHas(await write('again', ''), changed);
  const racing = await Promise.all(['a', 'b', 'c', 'd'].map((text) => write(text, version)));
  assert.deepEqual(racing.map(({ status }) => status).sort(), [200, 409, 409, 409]);
  const winner = racing.find(({ status }) => status === 200).body.version;
  assert.equal((await agent.read(path)).version, winner);
  agent.put(path, 'by an editor\n');
  for (const mode of ['append', 'replace']) assertHas(await write('late', winner, mode), changed);
  assert.equal(agent.bytes(path).toString(), 'by an editor\n');
});

test('from and lines read a part, with the version of the whole', async () => {
  const [agent, path] = [site.agent('parts'), 'MEMORY.md'];
  const { version } = await agent.replace(path, 'one\ntwo\n\nfour\nfive');
  assert.deepEqual(await agent.read(path, { from: 2, lines: 3 }), {
    path,
    text: 'two\n\nfour\n',
    from: 2,
    lines: 3,
    totalLines: 5,
    version,
  });
  assertHas(await agent.read(path, { from: 5, lines: 9 }), { text: 'five\n', lines: 1 });
  assertHas(await agent.read(path, { from: 6 }), { text: '', lines: 0, totalLines: 5 });
  assertHas(await agent.read(path, { lines: 1 }), { text: 'one\n', from: 1 });
});

test('appends at once are all kept, each on the lines that its answer names', async () => {
  const [agent, path] = [site.agent('racing'), 'memory/log.md'];
  const texts = Array.from({ length: 16 }, (_, index) => `entry${index}\nof two lines`);
  const answers = await Promise.all(texts.map((text) => agent.write(text, { path })));
  const lines = agent.bytes(path).toString().trimEnd().split('\n');
  assert.equal(lines.length, 32);
  assert.deepEqual(
    answers.map(({ startLine, endLine }) => lines.slice(startLine - 1, endLine).join('\n')),
    texts,
  );
  for (const index of texts.keys()) assert.deepEqual(await agent.paths(`entry${index}`), [path]);
});

test('notes are listed by path, in pages', async () => {
  const agent = site.agent('listed');
  for (const path of ['memory/b.md', 'memory/a/z.md', 'MEMORY.md']) await agent.replace(path, 'ação');
  const notes = [{ path: 'MEMORY.md', sizeBytes: 7, modifiedAt: /^\d{4}-.*Z$/ }, { path: 'memory/a/z.md' }, { path: 'memory/b.md' }];
  assertHas(await agent.notes(), { total: 3, notes });
  assertHas(await agent.notes({ limit: 1, offset: 1 }), { total: 3, notes: [notes[1]] });
  assertHas(await agent.ready(), { notes: 3, noteBytes: 21, chunks: 3, problems: [] });
});

test('agents are apart, and only a write makes one', async () => {
  const [sales, support] = [site.agent('sales'), site.agent('support')];
  await sales.write('The discount is secret');
  for (const route of ALL_ROUTES.filter(([method, route]) => `${method} ${route}` !== 'POST note')) {
    assertHas(await support.tries(...route), { status: 404, body: { code: 'AGENT_NOT_FOUND' } });
  }
  assertHas(await support.tries('POST', 'note', { text: 'Late', ifVersion: 'earlier' }), { status: 404 });
  assert.ok(!existsSync(support.folder));
  await support.write('Restart it');
  assert.deepEqual([(await sales.paths('discount')).length, await support.paths('discount')], [1, []]);
  assert.deepEqual(
    (await sales.status()).agents.filter((name) => /^s/.test(name)),
    ['sales', 'support'],
  );
});

test('what is wrong with a request is named', async () => {
  for (const [method, route, fields, message] of [
    ['POST', 'note', { text: ' \n' }, /text/],
    ['POST', 'note', { text: 'a\0b' }, /text/],
    ['POST', 'note', { text: 'a', mode: 'replace' }, /path/],
    ['POST', 'note', { text: 'a', mode: 'prepend' }, /mode/],
    ['POST', 'note', { text: 'a', if_version: 'x' }, /if_version/],
    ['POST', 'note', { text: 'a', agent: 'Sales' }, /agent.*lower-case/],
    ['POST', 'note', { text: 'a', agent: 'a'.repeat(51) }, /agent/],
    ['GET', 'note', { path: 'MEMORY.md', from: 0 }, /from/],
    ['GET', 'note', { path: 'MEMORY.md', lines: 0 }, /lines/],
    ['GET', 'search', { q: ' ' }, /q/],
    ['GET', 'search', { q: 'a'.repeat(2001) }, /2000/],
    ['GET', 'search', { q: 'a', limit: 0 }, /limit/],
    ['GET', 'search', { q: 'a', minScore: 2 }, /minScore/],
    ['GET', 'search', { q: 'a', minScore: 'NaN' }, /minScore/],
    ['GET', 'search', { q: 'a', mode: 'fuzzy' }, /mode/],
  ]) {
    assertHas(await site.agent().tries(method, route, fields), { status: 400, body: { message } });
  }
});

test('notes lie up to 7 folders deep', async () => {
  const [agent, deepest] = [site.agent('deep'), 'memory/2/3/4/5/6/7/note.md'];
  await agent.replace(deepest, 'At the bottom');
  assertHas(await agent.tries('POST', 'note', { text: 'a', path: 'memory/2/3/4/5/6/7/8/note.md' }), { status: 400 });
  await agent.put('memory/2/3/4/5/6/7/8/note.md', 'Below the bottom').index();
  assertHas(await agent.ready(), { notes: 1, problems: [{ path: 'memory/2/3/4/5/6/7/8', problem: /too deep/ }] });
  assert.deepEqual(await agent.paths('bottom'), [deepest]);
});

test('writes stop at MEMORY_NOTES_MAX_MB, and a note can still shrink', async () => {
  const agent = site.agent('full').put('memory/big.md', `${' '.repeat(1023)}\n`.repeat(1024));
  await agent.ready();
  assertHas(await agent.tries('POST', 'note', { text: 'More' }), { status: 413, body: { code: 'MEMORY_LIMIT_REACHED', message: /MEMORY_NOTES_MAX_MB/ } });
  assertHas(await agent.notes(), { total: 1 });
  await site.agent('roomy').write('Each agent has its own room');
  await agent.replace('memory/big.md', 'Small');
  await agent.write('More');
});

test('a note of over 16 MB is left out, and the status says so', async () => {
  const agent = site.agent('huge').put('memory/huge.md', Buffer.alloc((16 << 20) + 1, 'word\n'));
  assertHas(await agent.ready(), { chunks: 0, problems: [{ path: 'memory/huge.md', problem: /16 MB/ }] });
  assertHas(await agent.tries('GET', 'note', { path: 'memory/huge.md' }), { status: 400, body: { message: /16 MB/ } });
  await agent.delete('memory/huge.md');
});

test('a note of over 200,000 lines is left out, and cannot be written', async () => {
  const [agent, text] = [site.agent('long'), `${'\n'.repeat(200_000)}word\n`];
  assertHas(await agent.put('memory/long.md', text).ready(), { chunks: 0, problems: [{ path: 'memory/long.md', problem: /lines/ }] });
  assertHas(await agent.tries('POST', 'note', { text }), { status: 413, body: { code: 'MEMORY_LIMIT_REACHED', message: /lines/ } });
});

test('there can be 64 agents, in WORKSPACES_DIR', async (t) => {
  const crowded = await startSite({ WORKSPACES_DIR: newFolder() }, t);
  await Promise.all(Array.from({ length: 64 }, (_, index) => crowded.agent(`agent-${index}`).write('Here')));
  assertHas(await crowded.agent('one-more').tries('POST', 'note', { text: 'Here' }), { status: 413, body: { message: /64 agents/ } });
  assert.deepEqual([readdirSync(crowded.env.WORKSPACES_DIR).length, existsSync(crowded.data('workspaces'))], [64, false]);
});

test('changes are audited with their agent and path, and without their text', async () => {
  const [agent, path] = [site.agent('audited'), 'memory/plan.md'];
  await agent.replace(path, 'The code is swordfish');
  await agent.delete(path);
  await agent.index();
  const rows = async (action) => (await site.api.get(`/api/audit?action=${action}`)).data;
  for (const action of ['note_written', 'note_deleted']) {
    const row = await until(action, async () => (await rows(action)).find(({ metadata }) => metadata?.agent === 'audited'));
    assert.deepEqual(row.metadata, { agent: 'audited', path });
  }
  await until('memory_indexed', async () => (await rows('memory_indexed')).length);
  assert.doesNotMatch(JSON.stringify(await site.api.get('/api/audit?limit=200')) + site.running.log(), /swordfish/);
});

test('each route takes its permission, which operators have, and a key with no scope', async () => {
  const agent = site.agent('guarded').put('MEMORY.md', 'The key is with Ana.\n');
  const { id } = await site.api.post('/api/sessions', { name: 'shop' });
  for (const [rights, allowed] of [
    [{ role: 'operator' }, ['memory:read', 'memory:write']],
    [{ role: 'operator', permissions: ['memory:read'] }, ['memory:read']],
    [{ role: 'operator', permissions: ['memory:write'] }, ['memory:write']],
    [{ role: 'viewer' }, []],
    [{ role: 'operator', allowedSessions: [id] }, []],
    [{ role: 'operator', allowedChats: ['15550100002@c.us'] }, []],
  ]) {
    const key = await site.key(rights);
    for (const [permission, routes] of Object.entries(ROUTES)) {
      for (const [method, route, fields] of routes) {
        const { status } = await agent.tries(method, route, fields, key);
        assert.ok(
          allowed.includes(permission) ? status < 300 : status === 403,
          `${JSON.stringify(rights)}: ${method} ${route} gave ${status}`,
        );
      }
    }
  }
  assertHas(await agent.tries('GET', 'search', { q: 'key' }, { 'x-api-key': 'not-a-key-of-this-gateway' }), { status: 401 });
});
