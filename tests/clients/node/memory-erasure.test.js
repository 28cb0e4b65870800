// Erasing a person takes them out of every agent's index and notes. The tests follow one gateway.

import assert from 'node:assert/strict';
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import { groupOf } from './dialect-rig.js';
import { Agent, startProvider, today, until } from './memory-rig.js';
import { startRig } from './plugin-rig.js';

const provider = await startProvider();
const rig = await startRig(provider.settings());
const [agent, support] = [new Agent(rig, 'main'), new Agent(rig, 'support')];
await rig.api.ok('PATCH', '/api/sessions/main/config', { memoryAgent: 'main' });
await rig.api.ok('PATCH', '/api/sessions/other/config', { memoryAgent: 'support' });

const erase = (person) => rig.api.post('/api/people/erase', { person });
const pathsOf = (owner, word) => owner.paths(word, { mode: 'keyword' });
const finds = (owner, word) => until(`"${word}" to be found`, async () => (await pathsOf(owner, word))[0]);
/** Where the assistant keeps its notes of a chat. */
const noteOf = (session, chatId) => `memory/chats/${session.id}/${chatId}/${today()}.md`;

/** The files of the indexes and the workspaces that have the word. */
const holding = (word) =>
  ['memory-index', 'workspaces']
    .flatMap((name) => readdirSync(join(rig.folder, 'data', name), { recursive: true, withFileTypes: true }))
    .filter((it) => it.isFile() && readFileSync(join(it.parentPath, it.name)).includes(word))
    .map(({ name }) => name);

async function assertForgotten(owner, ...words) {
  for (const word of words) assert.deepEqual([await pathsOf(owner, word), holding(word)], [[], []], word);
}

test("a person's chats, their words in a group and their notes go at once, from every agent, and those of others stay", async () => {
  const [ann, bob] = [await rig.person(), await rig.person()];
  const group = await groupOf(rig, rig.main, ann, [bob]);
  await ann.says('My dog is called xylocarp');
  await ann.isSent('Noted: quillwort');
  await ann.says('I bring zeugma', { to: group.id });
  await bob.says('I bring umbrellas', { to: group.id });
  await bob.says('Is the bakery open?');
  await ann.says('A refund for the jacaranda', { to: rig.other.phone });
  await agent.replace(noteOf(rig.main, ann.id), 'She likes kumquats');
  await support.replace(noteOf(rig.other, ann.id), 'She returned a vuvuzela');
  await agent.replace(noteOf(rig.main, bob.id), 'He likes tulips');
  await agent.replace('MEMORY.md', 'A voucher lasts a year');
  const [hers, others] = [['xylocarp', 'quillwort', 'zeugma', 'kumquats'], ['umbrellas', 'bakery', 'tulips', 'voucher']];
  for (const word of [...hers, ...others]) await finds(agent, word);
  for (const word of ['jacaranda', 'vuvuzela']) await finds(support, word);
  await agent.ready();
  for (const word of hers) assert.notDeepEqual(holding(word), [], word);
  assert.match((await agent.search('puppy')).hits[0].snippet, /xylocarp/);

  assert.equal((await erase(ann.phone)).messages, 4);
  // Before any search, which would bring the index up to date.
  assert.deepEqual([...hers, 'jacaranda', 'vuvuzela', ann.phone].flatMap((word) => holding(word).map((name) => `${word} in ${name}`)), []);
  await assertForgotten(agent, ...hers);
  await assertForgotten(support, 'jacaranda', 'vuvuzela');
  assert.doesNotMatch(JSON.stringify((await agent.search('puppy')).hits), /xylocarp/);
  assert.equal((await agent.tries('GET', 'note', { path: noteOf(rig.main, ann.id) })).status, 404);
  for (const word of others) assert.equal((await pathsOf(agent, word)).length, 1, word);

  await rig.restart('kill');
  await agent.index();
  await agent.ready();
  await assertForgotten(agent, ...hers);
});

test('notes under the number and under the LID both go, whichever is given, also from an agent unused since the start', async () => {
  const archive = new Agent(rig, 'archive');
  for (const [by, word] of [['phone', 'marzipan'], ['lid', 'nasturtium']]) {
    const person = await rig.person();
    const ids = { phone: person.id, lid: (await person.says('Hello')).senderLid };
    assert.match(ids.lid, /@lid$/);
    for (const id of Object.values(ids)) await archive.replace(noteOf(rig.main, id), `Asked for ${word}`);
    await until('both notes', async () => (await pathsOf(archive, word)).length === 2);
    await rig.restart('stop');
    await erase(ids[by]);
    assert.deepEqual(holding(word), []);
    await assertForgotten(archive, word);
  }
});

test("no folder keeps the person's number as its name", async () => {
  const ann = await rig.person();
  await agent.replace(noteOf(rig.main, ann.id), 'She likes figs');
  await agent.replace(`memory/people/${ann.id}/orders/1042.md`, 'Two boxes');
  await erase(ann.phone);
  assert.deepEqual(readdirSync(agent.folder, { recursive: true }).filter((path) => path.includes(ann.phone)), []);
});

test('a person is erased while the embedding provider is down', async (t) => {
  const [ann, bob] = [await rig.person(), await rig.person()];
  const group = await groupOf(rig, rig.main, ann, [bob]);
  await ann.says('I bring persimmons', { to: group.id });
  await bob.says('I bring napkins', { to: group.id });
  await finds(agent, 'napkins');
  await agent.ready();
  t.after(provider.when(/embeddings/, () => [503, {}]));
  await erase(ann.phone);
  assert.deepEqual(holding('persimmons'), []);
  await assertForgotten(agent, 'persimmons');
  assert.equal((await pathsOf(agent, 'napkins')).length, 1);
});
