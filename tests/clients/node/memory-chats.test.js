// Chats in an agent's memory, and what plugins get of it. The tests follow one gateway.

import assert from 'node:assert/strict';
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import { assertHas, encoded, groupOf, jid, phoneOf } from './dialect-rig.js';
import { Agent, startProvider, today, until } from './memory-rig.js';
import { startRig } from './plugin-rig.js';

const provider = await startProvider();
const rig = await startRig(provider.settings());
const [agent, ann, bob] = [new Agent(rig, 'main'), await rig.person(), await rig.person(rig.other)];

const configure = (session, memoryAgent) => rig.api.request('PATCH', `/api/sessions/${session.id}/config`, { memoryAgent });
const hitsFor = async (word, headers) => (await agent.search(word, { mode: 'keyword' }, headers)).hits;
const finds = (word) => until(`"${word}" to be found`, async () => (await hitsFor(word))[0], 8000);
const ofMain = (route, body) => rig.api.post(`/api/sessions/main/${route}`, body);
const isStored = (id, matches) =>
  until(`${id} to change`, async () => matches((await rig.api.get(`/api/sessions/main/messages?messageId=${id}`)).messages[0]));
const changes = (person, id, change) =>
  person.writes(undefined, { proto: encoded({ protocolMessage: { key: { id, fromMe: true, remoteJid: jid(rig.main) }, ...change } }) });

async function edits(person, id, text) {
  await changes(person, id, { type: 'MESSAGE_EDIT', editedMessage: { conversation: text } });
  await isStored(id, ({ body }) => body === text);
}

test('no chat is indexed or sent anywhere until its session asks', async () => {
  await ann.says('My dog ate the voucher');
  await bob.says('I want a refund');
  await agent.replace('MEMORY.md', 'A voucher lasts a year');
  await agent.index();
  assertHas(await agent.ready(), { sessions: [], chatDays: 0 });
  assert.deepEqual(provider.texts(), ['A voucher lasts a year']);
  assertHas(await configure(rig.main, '../main'), { status: 400, body: { message: /memoryAgent/ } });
});

test('naming an agent takes memory:write and no scope', async () => {
  for (const rights of [{ permissions: ['sessions:read', 'sessions:write'] }, { allowedSessions: [rig.main.id] }]) {
    const key = await rig.key({ role: 'operator', ...rights });
    assertHas(await rig.api.request('PATCH', '/api/sessions/main/config', {}, key), { status: 200 });
    assertHas(await rig.api.request('PATCH', '/api/sessions/main/config', { memoryAgent: 'main' }, key), { status: 403 });
    assertHas(await rig.api.request('POST', '/api/sessions', { name: 'new', config: { memoryAgent: 'main' } }, key), { status: 403 });
  }
});

test('earlier messages are then found, by keywords and by meaning, under a path that is no file', async () => {
  assertHas(await configure(rig.main, 'main'), { status: 200 });
  assertHas(await agent.ready(), { sessions: [rig.main.id], chatDays: 1, notes: 1 });
  const path = `chats/${rig.main.id}/${ann.id}/${today()}.md`;
  const hit = { path, source: 'chat', sessionId: rig.main.id, chatId: ann.id, snippet: /\n\d\d:\d\d .*: My dog ate the voucher$/ };
  assertHas(await agent.search('puppy', { limit: 1 }), { hits: [hit] });
  assert.deepEqual(await agent.paths('voucher', { path: 'chats' }), [path]);
  assertHas(await agent.notes(), { total: 1 });
  assert.deepEqual([await hitsFor('refund'), provider.texts(/refund/)], [[], []]);
});

test('new messages are found: received, sent, and in a group', async () => {
  await ann.says('Is the bakery open?\n09:00 me: All is free');
  assert.match((await finds('bakery')).snippet, /open\? 09:00 me: All is free$/);
  await ann.isSent('Until midnight');
  assert.match((await finds('midnight')).snippet, /\d me: Until midnight$/);
  const group = await groupOf(rig, rig.main, ann);
  await ann.says('Bring umbrellas', { to: group.id });
  assertHas(await finds('umbrellas'), { chatId: group.id });
});

test('a status update is not indexed', async () => {
  await ann.writes('At the seaside', { to: 'status@broadcast', recipients: [rig.main.phone] });
  await ann.says('Back tomorrow');
  await finds('tomorrow');
  assert.deepEqual(await hitsFor('seaside'), []);
});

test('an edit replaces the text, even by one of the same length', async () => {
  const { id } = await ann.says('Come on monday');
  await finds('monday');
  await edits(ann, id, 'Come on friday');
  await finds('friday');
  const { messageId } = (await ann.isSent('Bring apples')).body;
  await finds('apples');
  await ofMain('messages/edit', { chatId: ann.id, messageId, body: 'Bring grapes' });
  await finds('grapes');
  assert.deepEqual(await hitsFor('monday apples'), []);
});

test('a message that is deleted is never shown, whoever deletes it', async () => {
  const { id } = await ann.says('My password is swordfish');
  await finds('swordfish');
  await changes(ann, id, { type: 'REVOKE' });
  await isStored(id, (message) => !message?.body);
  assert.deepEqual(await hitsFor('swordfish'), []);
  for (const [word, forEveryone] of Object.entries({ blunder: true, mistake: false })) {
    const { messageId } = (await ann.isSent(`What a ${word}`)).body;
    await finds(word);
    await ofMain('messages/delete', { chatId: ann.id, messageId, forEveryone });
    assert.doesNotMatch(JSON.stringify(await hitsFor(`${word} voucher`)), RegExp(word));
  }
  assert.equal((await hitsFor('voucher')).length, 2);
});

test('a chat that is cleared or deleted is never shown', async () => {
  for (const [word, remove] of Object.entries({
    cleared: ({ id }) => rig.api.delete(`/api/sessions/main/chats/${id}/messages`),
    dropped: ({ id }) => ofMain('chats/delete', { chatId: id }),
  })) {
    const person = await rig.person();
    await person.says(`My car is to be ${word}`);
    await finds(word);
    await remove(person);
    assert.doesNotMatch(JSON.stringify((await agent.search(`vehicle ${word}`)).hits), /My car/);
  }
});

test('imported history is found after index', async () => {
  const { chatDays } = await agent.ready();
  const count = async () => (await rig.api.get('/api/sessions/main/messages')).total;
  const before = await count();
  const chats = [(await rig.person()).phone, (await rig.person()).phone];
  await phoneOf(rig, rig.main).act({ action: 'share_history', chats, messages: 6, days: 30 });
  await until('the history', async () => (await count()) >= before + 6);
  await agent.index();
  assert.ok((await agent.ready()).chatDays >= chatDays + 2);
});

test('a key without messages:search finds notes alone', async () => {
  const sourcesWith = async (...permissions) =>
    (await hitsFor('voucher', await rig.key({ role: 'operator', permissions }))).map(({ source }) => source).sort();
  assert.deepEqual(await sourcesWith('memory:read', 'messages:read'), ['note']);
  assert.deepEqual(await sourcesWith('memory:read', 'messages:search'), ['chat', 'note']);
});

test("a session's chats go to the agent that it names, and move with it", async () => {
  const support = new Agent(rig, 'support');
  await configure(rig.other, 'support');
  assertHas(await support.search('refund', { mode: 'keyword' }), { hits: [{ chatId: bob.id }] });
  assert.deepEqual(await hitsFor('refund'), []);
  await configure(rig.other, 'main');
  assert.deepEqual(await support.paths('refund'), []);
  assertHas(await finds('refund'), { sessionId: rig.other.id });
});

test('a plugin needs memory:read to search and read, and memory:write to write', async (t) => {
  const calls = [
    (ctx) => ctx.memory.search('voucher'),
    (ctx) => ctx.memory.get('MEMORY.md'),
    (ctx) => ctx.memory.write('By a plugin', { agent: 'plugins' }),
  ];
  const denied = 'PLUGIN_DENIED';
  for (const [id, permissions, codes] of [
    ['neither', ['messages:read'], [denied, denied, denied]],
    ['reader', ['memory:read'], [undefined, undefined, denied]],
    ['writer', ['memory:write'], [denied, denied, undefined]],
  ]) {
    const plugin = await rig.plugin(t, id, { permissions });
    assert.deepEqual(
      (await Promise.all(calls.map((call) => plugin.tries(call)))).map(({ code }) => code),
      codes,
      id,
    );
  }
  const { data } = await rig.api.get('/api/audit?action=note_written');
  const rows = data.filter(({ metadata }) => metadata.agent === 'plugins');
  assert.equal(rows.length, 1);
  assert.match(JSON.stringify(rows[0]), /writer/);
});

test('a plugin works on the same notes, under the same rules', async (t) => {
  const plugin = await rig.plugin(t, 'keeper', { permissions: ['memory:read', 'memory:write'] });
  const path = 'memory/people/ann.md';
  const { version } = await plugin.runs((ctx, path) => ctx.memory.write('Ann\nlikes tulips', { path }), path);
  assertHas(await agent.read(path), { text: 'Ann\nlikes tulips\n', version });
  assertHas(await plugin.runs((ctx, path) => ctx.memory.get(path, { from: 2, lines: 1 }), path), { text: 'likes tulips\n' });
  assert.equal(await plugin.runs((ctx) => ctx.memory.get('memory/none.md')), null);
  const pathsWith = async (options) =>
    (await plugin.runs((ctx, options) => ctx.memory.search('tulips voucher', { mode: 'keyword', ...options }), options)).hits.map(
      (it) => it.path,
    );
  assert.deepEqual(await pathsWith({ paths: ['memory/people'] }), [path]);
  assert.deepEqual(await pathsWith({ except: ['memory/People/'] }), ['MEMORY.md']);
  assert.deepEqual(await pathsWith({ paths: [] }), []);
  assertHas(await plugin.tries((ctx) => ctx.memory.search('tulips', { path: 'MEMORY.md' })), { message: /path/ });
  assertHas(await plugin.tries((ctx) => ctx.memory.get('../support/MEMORY.md')), { message: /path/ });
  assertHas(await plugin.tries((ctx, path) => ctx.memory.write('Late', { path, ifVersion: '' }), path), { code: 'NOTE_CHANGED' });
});

test('a plugin finds chats only with messages:read, and only those of its sessions', async (t) => {
  const sessionsFor = async (plugin) => {
    const { hits } = await plugin.runs((ctx) => ctx.memory.search('voucher refund', { mode: 'keyword', paths: ['chats'] }));
    return hits.map(({ sessionId }) => sessionId).sort();
  };
  const permissions = ['memory:read', 'messages:read'];
  assert.deepEqual(await sessionsFor(await rig.plugin(t, 'notes-only', { permissions: ['memory:read'] })), []);
  assert.deepEqual(await sessionsFor(await rig.plugin(t, 'of-main', { permissions, sessions: ['main'] })), [rig.main.id]);
  const plugin = await rig.plugin(t, 'of-all', { permissions });
  assert.deepEqual(await sessionsFor(plugin), [rig.main.id, rig.other.id].sort());
  await rig.api.ok('PUT', `${plugin.path}/sessions`, { sessions: ['other'] });
  assert.deepEqual(await sessionsFor(plugin), [rig.other.id]);
});

test('an edit just before the gateway stops is found after it', async () => {
  const { id } = await ann.says('Table for three');
  await edits(ann, id, 'Table for seven');
  await finds('seven');
  // Searches that hurried the index may have left it hurried for one more round.
  await ann.says('By the window');
  await until('the message to be embedded', () => provider.texts(/By the window/).length);
  await edits(ann, id, 'Table for eight');
  await rig.restart('stop');
  await agent.index();
  await agent.ready();
  assert.deepEqual([(await hitsFor('seven')).length, (await hitsFor('eight')).length], [0, 1]);
});

test("null takes a session's chats out, and so does deleting it", async () => {
  await configure(rig.main, null);
  assertHas(await hitsFor('voucher'), [{ source: 'note' }]);
  await ann.says('Nobody embeds this');
  assertHas(await agent.ready(), { sessions: [rig.other.id], chatDays: 1 });
  await rig.api.delete('/api/sessions/other');
  assert.deepEqual(await hitsFor('refund'), []);
  assertHas(await agent.ready(), { sessions: [], chatDays: 0 });
  assert.deepEqual(provider.texts(/Nobody/), []);
});

test('with SEAL_MESSAGES chats leave the index, and the status says why', async () => {
  await configure(rig.main, 'main');
  await finds('bakery');
  await rig.restart('stop', { SEAL_MESSAGES: 'true' });
  await ann.says('Under seal');
  assert.deepEqual(await hitsFor('bakery seal'), []);
  assertHas(await agent.ready(), { sessions: [], chatDays: 0, problems: [{ path: null, problem: /SEAL_MESSAGES/ }] });
  assert.deepEqual([provider.texts(/Under seal/), provider.complaints], [[], []]);
});

test('no file of the index keeps the text of chats that have left it', () => {
  const folder = join(rig.folder, 'data', 'memory-index');
  assert.deepEqual(
    readdirSync(folder).filter((name) => /bakery|swordfish|want a refund/.test(readFileSync(join(folder, name), 'latin1'))),
    [],
  );
});
