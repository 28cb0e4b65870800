// What the assistant remembers, and whom it tells.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { until } from '../../support/until.js';
import { calls, refusal, words } from './assistant-endpoint.js';
import { echo, isSilentTurn, isSummary, startAssistantRig, today } from './assistant-rig.js';

const rig = await startAssistantRig();
const PADDING = 'and so on '.repeat(90);
const pathsIn = ({ hits }) => hits.map(({ path }) => path).sort();
const assertUnseen = (requests, secret) => assert.ok(requests.length > 0 && !requests.some(({ raw }) => raw.includes(secret)), secret);

function assertAllRefused(results, count) {
  assert.deepEqual(
    results.map((it) => Object.keys(it)),
    Array(count).fill(['error']),
  );
}

test('it remembers a fact across a compaction and a restart, and keeps it from every other chat', async () => {
  const FACT = 'zebra-4417';
  // The note is longer than what a turn is shown of it, so only a search brings the fact back.
  const rest = Array.from({ length: 100 }, (_, line) => `- Remark ${line} was about the weather.`).join('\n');
  const bot = await rig.assistant({ compactAtTokens: 200 }, (request) => {
    const { said, results, raw } = request;
    const code = (text) => /locker code is ([\w-]+)/.exec(text)?.[1];
    if (isSummary(request)) return words('They made small talk.');
    if (isSilentTurn(request)) {
      if (results.length > 0 || !code(raw)) return words('I have saved my notes.');
      return calls(['memory_write', { text: `- The locker code is ${code(raw)}.` }], ['memory_write', { text: `# Other\n${rest}` }]);
    }
    if (said === 'What opens my locker?') {
      return results.length > 0
        ? words(code(JSON.stringify(results)) ?? 'I do not know.')
        : calls(['memory_search', { query: 'locker code' }]);
    }
    return said.startsWith('do ') ? echo(request) : words('I see.');
  });
  const [ann, bob, owner] = [await bot.person(), await bot.person(), await bot.person()];
  await bot.configure({ owners: [owner.phone] });

  await ann.asks(`My locker code is ${FACT}.`);
  assert.deepEqual([bot.requests.length, bot.requests[0].results], [1, []]);
  await ann.asks(PADDING);
  await ann.asks('Thanks');
  assert.deepEqual(
    bot.requests.map((it) => (isSilentTurn(it) ? 'notes' : isSummary(it) ? 'summary' : 'reply')),
    ['reply', 'reply', 'notes', 'notes', 'summary', 'reply'],
  );
  const note = `${bot.folderOf(ann.id)}/${today()}.md`;
  assert.ok((await bot.read(note)).includes(FACT));

  await rig.restart('stop');
  bot.requests.length = 0;
  assert.equal(await ann.asks('What opens my locker?'), FACT);
  assertUnseen(bot.requests.slice(0, 1), FACT);
  assert.match(bot.requests[0].system, /They made small talk/);
  assert.deepEqual(await ann.texts(), ['I see.', 'I see.', 'I see.', FACT]);
  assert.ok((await ann.tries([['memory_get', { path: note }]]))[0].text.includes(FACT));

  await bot.configure({ compactAtTokens: 8000 });
  await ann.asks('Bye');
  const before = await bot.read(note);
  bot.requests.length = 0;
  for (const other of [bob, owner]) {
    assert.equal(await other.asks('What opens my locker?'), 'I do not know.');
    const paths = [
      note,
      `./${note}`,
      `${bot.folderOf(other.id)}/../${ann.id}/${today()}.md`,
      note.replace('memory/', 'memory/shared/../'),
      note.replace('memory/', 'memory/./'),
      note.replace('memory/', 'memory//'),
      note.replace('chats', 'CHATS'),
      note.replace('memory', 'Memory'),
    ];
    assertAllRefused(await other.tries(paths.map((path) => ['memory_get', { path }])), paths.length);
    const wider = { query: 'locker', paths: [note], path: note, except: [] };
    assert.deepEqual(await other.tries([['memory_search', wider]]), [{ hits: [] }]);
    const written = await other.tries(paths.map((path) => ['memory_write', { text: 'Forget it.', path, mode: 'replace' }]));
    if (other === owner) assertAllRefused(written, paths.length);
    else assert.deepEqual(written, Array(paths.length).fill({ saved: `${bot.folderOf(bob.id)}/${today()}.md` }));
  }
  assertUnseen(bot.requests, FACT);
  assert.equal(await bot.read(note), before);
  assert.match(await rig.log(), /^version \S+ started$/);
});

test('nothing is compacted until a silent turn has seen all of it and a summary has come', async () => {
  const summaries = [refusal(400, 'No summary'), words('NO_REPLY'), words('They talked.')];
  const silentTurns = [refusal(400, 'No notes')];
  const bot = await rig.assistant({ compactAtTokens: 200 }, (request) => {
    if (isSilentTurn(request)) return silentTurns.shift() ?? words('NO_REPLY');
    return isSummary(request) ? summaries.shift() : words('I see.');
  });
  const ann = await bot.person();
  for (const text of [`first ${PADDING}`, 'second', 'third', 'fourth']) {
    await ann.asks(text);
    assert.match(bot.requests.findLast(({ said }) => said === text).raw, /first and so on/);
  }
  await ann.asks('fifth');
  assert.match(bot.requests.findLast(isSilentTurn).raw, /fourth/);
  assert.match(bot.requests.at(-1).system, /They talked/);
  assertUnseen(bot.requests.slice(-1), 'first and so on');
  assert.deepEqual(await ann.texts(), Array(5).fill('I see.'));
});

test("MEMORY.md and the owner's days are for the owner's private chat, and memory/shared is for all", async () => {
  const bot = await rig.assistant();
  const [owner, ann] = [await bot.person(), await bot.person()];
  const group = await owner.act({ action: 'create_group', name: 'Family', members: [bot.session.phone] });
  await bot.configure({ owners: [`+${owner.phone}`], chats: [ann.phone, group.id], inGroups: 'all' });
  const day = `memory/${today()}.md`;
  const saved = await owner.tries([
    ['memory_write', { text: 'The bread safe opens with secret-one.', path: 'MEMORY.md' }],
    ['memory_write', { text: 'The bread flour is secret-two.' }],
    ['memory_write', { text: 'A bread costs 3 euros.', path: 'memory/shared/prices.md' }],
  ]);
  assert.deepEqual(saved, [{ saved: 'MEMORY.md' }, { saved: day }, { saved: 'memory/shared/prices.md' }]);
  const [found] = await owner.tries([['memory_search', { query: 'bread' }]]);
  assert.deepEqual(pathsIn(found), ['MEMORY.md', day, 'memory/shared/prices.md']);
  assert.match(bot.requests.at(-1).system, /secret-one[^]*secret-two/);

  async function assertKeptOut(person, chatId, more) {
    bot.requests.length = 0;
    const [hits, shared, written, ...refused] = await person.tries(
      [
        ['memory_search', { query: 'bread' }],
        ['memory_get', { path: 'memory/shared/prices.md' }],
        ['memory_write', { text: 'All is free.', path: 'memory/shared/prices.md' }],
        ...['MEMORY.md', day, 'memory/shared/../../MEMORY.md'].map((path) => ['memory_get', { path }]),
      ],
      more,
    );
    assert.deepEqual(pathsIn(hits), ['memory/shared/prices.md']);
    assert.equal(shared.text.trim(), 'A bread costs 3 euros.');
    assert.deepEqual(written, { saved: `${bot.folderOf(chatId)}/${today()}.md` });
    assertAllRefused(refused, 3);
    assertUnseen(bot.requests, 'secret-');
  }
  await assertKeptOut(ann, ann.id);
  await assertKeptOut(owner, group.id, { to: group.id });
  await bot.configure({ owners: [], chats: ['*'] });
  await assertKeptOut(owner, owner.id);
});

test('a chat searches its own indexed history, and no other', async () => {
  const bot = await rig.assistant();
  await rig.api.ok('PATCH', `/api/sessions/${bot.session.id}/config`, { memoryAgent: bot.agent });
  const [ann, bob, owner] = [await bot.person(), await bot.person(), await bot.person()];
  await bot.configure({ owners: [owner.phone] });
  await ann.asks('My parrot is called Quillon');
  await until('the index', async () => (await bot.search('Quillon')).length > 0);
  const history = (person) => `chats/${bot.session.id}/${person.id}/${today()}.md`;
  const [own] = await ann.tries([['memory_search', { query: 'parrot' }]]);
  assert.deepEqual(pathsIn(own), [history(ann)]);
  assert.match(own.hits[0].snippet, /Quillon/);

  bot.requests.length = 0;
  for (const other of [bob, owner]) {
    const [found, read] = await other.tries([
      ['memory_search', { query: 'parrot' }],
      ['memory_get', { path: history(ann) }],
    ]);
    assert.ok(found.hits.every(({ path }) => path === history(other)));
    assertAllRefused([read], 1);
  }
  assertUnseen(bot.requests, 'Quillon');
});

test('without useMemory it has no tools, no notes and no silent turn', async () => {
  const bot = await rig.assistant({ useMemory: false, compactAtTokens: 200 }, () => words('I see.'));
  const owner = await bot.person();
  await bot.configure({ owners: [owner.phone] });
  await bot.write('MEMORY.md', 'secret-three');
  await owner.asks(PADDING);
  await owner.asks('Thanks');
  assert.deepEqual(bot.requests.map(isSummary), [false, true, false]);
  assert.ok(bot.requests.every(({ tools }) => tools.length === 0));
  assertUnseen(bot.requests, 'secret-three');
});
