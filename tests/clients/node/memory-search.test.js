// Search by meaning with providers that work: hits, chunks, what is embedded and when, and what is sent where.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync, renameSync, rmSync } from 'node:fs';
import { after, test } from 'node:test';

import { assertHas } from './dialect-rig.js';
import {
  DIMENSIONS,
  PROVIDER_KEY,
  Site,
  assertFindsByMeaning,
  putFile,
  putTopics,
  sections,
  startProvider,
  startSite,
  until,
} from './memory-rig.js';

const provider = await startProvider();
const site = await startSite({ ...provider.settings(), EMBEDDING_HEADERS: 'X-Project: one; X-Team: two' });
after(() => assert.deepEqual(provider.complaints, []));

const OPENAI = { provider: 'openai', model: 'text-embedding-3-small' };
const LONG_SECTION = Array.from({ length: 120 }, (_, index) => `entry${index + 1} `.padEnd(39, 'x')).join('\n');

/** A gateway whose `main` has these notes, and a provider of its own. */
async function startOwn(t, env) {
  const provider = await startProvider();
  const site = await startSite({ ...provider.settings(), ...env }, t);
  const agent = putTopics(site.agent());
  await agent.ready();
  return { provider, site, agent };
}

test('a hit says where it is, how good it is and which model found it', async () => {
  const agent = putTopics(site.agent('fields'));
  const status = { active: true, fallback: false, dimensions: DIMENSIONS, embedded: 3, pending: 0, refused: 0, error: null };
  assertHas(await agent.ready(), { notes: 3, chunks: 3, providers: [{ ...OPENAI, ...status }] });
  await assertFindsByMeaning(agent);
  const { hits, tookMs, embeddingMs, ...found } = await agent.search('puppy', { limit: 1 });
  assert.deepEqual(found, { mode: 'hybrid', ...OPENAI, fallback: false });
  const [{ score, ...hit }] = hits;
  const snippet = '# Pets\nThe dog is called Rex, says fields.';
  assert.deepEqual(hit, { path: 'memory/pets.md', startLine: 1, endLine: 2, snippet, source: 'note', ...OPENAI });
  assert.ok(score > 0.5 && score <= 0.6, `${score} is not about the weight of vectors`);
  assert.ok(embeddingMs > 0 && tookMs >= embeddingMs);
  assertHas(provider.requests.at(-1), { headers: { authorization: `Bearer ${PROVIDER_KEY}`, 'x-project': 'one', 'x-team': 'two' } });
});

test('mode, minScore, path and limit narrow a search', async () => {
  const agent = putTopics(site.agent('narrow')).put('memory/pets/more.md', sections(70, 'kennel'));
  await agent.ready();
  assertHas(await agent.search('puppy unsent', { mode: 'keyword' }), { hits: [], mode: 'keyword', provider: null, notice: undefined });
  assert.deepEqual(provider.texts(/unsent/), []);
  assertHas(await agent.search('puppy tyres', { mode: 'vector', minScore: 0.3 }), { mode: 'vector', hits: [{ path: 'memory/pets.md' }] });
  assert.deepEqual((await agent.paths('puppy tyres', { limit: 2 })).sort(), ['memory/garage.md', 'memory/pets.md']);
  const within = async (path) => [...new Set(await agent.paths('says kennel', { mode: 'keyword', path, limit: 50 }))].sort();
  assert.deepEqual(await within('memory/pets'), ['memory/pets/more.md']);
  assert.deepEqual(await within('MEMORY.md'), ['MEMORY.md']);
  assert.deepEqual(await within('memory'), ['memory/garage.md', 'memory/pets.md', 'memory/pets/more.md']);
  const [usual, most] = [await agent.search('kennel'), await agent.search('kennel', { limit: 60 })];
  assert.deepEqual([usual.hits.length, most.hits.length], [6, 50]);
  assert.ok(most.hits.every(({ score }, place) => score <= (most.hits[place - 1]?.score ?? 1)));
});

test('a note is found by meaning as soon as it is written', async () => {
  const agent = site.agent('fresh');
  const { path } = await agent.write('The money is in the drawer');
  assertHas(await agent.search('cash'), { notice: undefined, hits: [{ path }] });
});

test('the chunks of a long section have about 400 tokens and overlap by 80', async () => {
  const agent = site.agent('overlap').put('MEMORY.md', LONG_SECTION);
  await agent.ready();
  const rangesOf = async (line) => {
    const { hits } = await agent.search(`entry${line}`, { mode: 'keyword' });
    for (const { snippet } of hits) assert.ok(snippet.includes(`entry${line} `) && snippet.length <= 700, snippet);
    return hits.map(({ startLine, endLine }) => `${startLine}-${endLine}`).sort();
  };
  // A line has ten tokens.
  assert.deepEqual(await rangesOf(32), ['1-40']);
  assert.deepEqual(await rangesOf(33), ['1-40', '33-72']);
  assert.deepEqual(await rangesOf(120), ['97-120']);
});

test('no text is embedded twice, through edits, copies, restarts and other chunking', async (t) => {
  const { provider, site, agent } = await startOwn(t);
  const embeddedBy = async (change) => {
    const before = provider.texts().length;
    await change();
    await agent.index();
    assertHas(await agent.ready(), { providers: [{ pending: 0 }] });
    return provider.texts().slice(before);
  };
  const path = 'memory/parts.md';
  assert.equal((await embeddedBy(() => agent.replace(path, `${sections(3, 'plain')}# Long\n${LONG_SECTION}`))).length, 7);
  const edited = `# First\nnew\n${sections(3, 'plain').replace('item1', 'changed')}# Long\n${LONG_SECTION}`;
  assert.deepEqual((await embeddedBy(() => agent.replace(path, edited))).sort(), ['# First\nnew', '# Part 1\nplain changed']);
  assertHas(await agent.search('item2', { mode: 'keyword' }), { hits: [{ startLine: 7, endLine: 8 }] });
  assert.deepEqual(await embeddedBy(() => agent.put('memory/copy.md', edited)), []);
  assert.deepEqual(await embeddedBy(() => renameSync(agent.file('memory/copy.md'), agent.file('memory/moved.md'))), []);
  assert.deepEqual(await embeddedBy(() => site.restart()), []);
  assert.deepEqual(await embeddedBy(() => site.restart({}, 'kill')), []);

  const { chunks } = await agent.status();
  const smaller = await embeddedBy(() => site.restart({ MEMORY_CHUNK_TOKENS: '200', MEMORY_CHUNK_OVERLAP: '0' }));
  assert.deepEqual([smaller.length, smaller.every((text) => text.includes('entry') && text.length <= 800)], [7, true]);
  assert.equal((await agent.status()).chunks, chunks + 2 * 3);
  assert.deepEqual(await embeddedBy(() => site.restart({ MEMORY_CHUNK_TOKENS: undefined, MEMORY_CHUNK_OVERLAP: undefined })), []);
  assert.equal(new Set(provider.texts()).size, provider.texts().length);
});

test('another model, size or address embeds all again, and the way back is free', async (t) => {
  const { provider, site, agent } = await startOwn(t);
  const [first, other] = [site.env, await startProvider()];
  for (const [env, counts, shown] of [
    [{ EMBEDDING_MODEL: 'text-embedding-3-large' }, [6, 0], { model: 'text-embedding-3-large' }],
    [{ EMBEDDING_DIMENSIONS: '32' }, [9, 0], { dimensions: 32 }],
    [other.settings(), [9, 3], { dimensions: 32 }],
    [{ ...first, EMBEDDING_MODEL: undefined, EMBEDDING_DIMENSIONS: undefined }, [9, 3], { ...OPENAI, dimensions: DIMENSIONS }],
  ]) {
    await site.restart(env);
    assertHas(await agent.ready(), { providers: [{ ...shown, embedded: 3 }] });
    assert.deepEqual(
      [provider, other].map((it) => it.texts(/says/).length),
      counts,
    );
    await assertFindsByMeaning(agent);
  }
});

test('what changed while the gateway was stopped is taken in without being asked', async (t) => {
  const { provider, site, agent } = await startOwn(t);
  await site.running.stop();
  rmSync(agent.file('memory/garage.md'));
  agent.put('memory/pets.md', 'The dog is called Max.\n');
  await site.start();
  await until('the new text', () => provider.texts(/Max/).length);
  assert.deepEqual(
    [await agent.paths('max', { mode: 'keyword' }), await agent.paths('rex tyres', { mode: 'keyword' })],
    [['memory/pets.md'], []],
  );
});

/** Stops the gateway, and gives the index of `main` as one file, with its write-ahead log folded in. */
async function indexAtRest(site) {
  await site.running.stop();
  const file = site.data('memory-index', 'main.db');
  execFileSync('python3', [
    '-c',
    'import sqlite3, sys; db = sqlite3.connect(sys.argv[1]); db.execute("PRAGMA wal_checkpoint"); db.close()',
    file,
  ]);
  return readFileSync(file);
}

/** Starts it with these bytes as that index, or with none. */
async function assertRecovers(site, bytes, what) {
  await site.running.kill();
  rmSync(site.data('memory-index'), { recursive: true });
  if (bytes) putFile(site.data('memory-index', 'main.db'), bytes);
  const agent = (await site.start()).agent();
  await agent.replace('memory/bank.md', `The money, after ${what}`);
  assertHas({ what, ...(await agent.ready()) }, { what, chunks: 4, problems: [], providers: [{ embedded: 4 }] });
  assertHas(await agent.search('cash', { limit: 1 }), { hits: [{ snippet: `The money, after ${what}` }] });
  await assertFindsByMeaning(agent);
}

test('an index that is missing, cut short or no database is made anew', async (t) => {
  const { site } = await startOwn(t);
  const whole = await indexAtRest(site);
  await assertRecovers(site, undefined, 'its loss');
  await assertRecovers(site, whole.subarray(0, whole.length / 2 + 100), 'a cut');
  await assertRecovers(site, 'not a database '.repeat(500), 'other text');
});

test('an index that is damaged in any one page is made anew', async (t) => {
  const { site } = await startOwn(t);
  const whole = await indexAtRest(site);
  const pageSize = whole.readUInt16BE(16);
  for (let at = pageSize; at < whole.length; at += pageSize) {
    await assertRecovers(site, Buffer.from(whole).fill(0xa5, at, at + pageSize), `damage at ${at}`);
  }
});

test('index with force embeds all again, and without it nothing', async () => {
  const agent = putTopics(site.agent('forced'));
  await agent.ready();
  for (const [force, count] of [
    [false, 3],
    [true, 6],
  ]) {
    assertHas(await agent.tries('POST', 'index', { force }), { status: 202, body: { agent: 'forced' } });
    await agent.ready();
    assert.equal(provider.texts(/says forced/).length, count);
    await assertFindsByMeaning(agent);
  }
});

test('Gemini is asked for 768 dimensions, and told a query from a document', async (t) => {
  const gemini = await startProvider();
  const agent = putTopics((await startSite(gemini.settings('gemini'), t)).agent()).put('memory/many.md', sections(110, 'plain'));
  const model = { provider: 'gemini', model: 'gemini-embedding-001' };
  assertHas(await agent.ready(), { providers: [{ ...model, dimensions: 768, embedded: 113 }] });
  assertHas(await assertFindsByMeaning(agent), model);
  const tasks = gemini.requests.flatMap(({ body }) => body.requests.map(({ taskType }) => taskType));
  assert.deepEqual(tasks, [...Array(113).fill('RETRIEVAL_DOCUMENT'), ...Array(3).fill('RETRIEVAL_QUERY')]);
  assert.deepEqual([gemini.complaints, gemini.requests.filter(({ headers }) => headers.authorization)], [[], []]);
});

test('OPENAI_API_KEY turns nothing on, and goes to no server but its own', async (t) => {
  const [own, other] = [await startProvider(), await startProvider(null)];
  const site = await startSite({ OPENAI_BASE_URL: `${own.url}/v1`, OPENAI_API_KEY: PROVIDER_KEY }, t);
  const agent = putTopics(site.agent());
  assertHas(await agent.ready(), { providers: [] });
  const hits = [{ path: 'memory/pets.md', provider: null, model: null }];
  for (const mode of ['hybrid', 'vector']) {
    assertHas(await agent.search('rex', { mode }), { hits, mode: 'keyword', provider: null, notice: /EMBEDDING_PROVIDER is not set/ });
  }
  await site.restart({ EMBEDDING_PROVIDER: 'openai', EMBEDDING_URL: `${other.url}/v1/` });
  await assertFindsByMeaning(agent);
  assert.deepEqual(own.requests, []);
  assert.ok(!JSON.stringify(other.requests).includes(PROVIDER_KEY));
  await site.restart({ EMBEDDING_URL: `${own.url}/v1` });
  await assertFindsByMeaning(agent);
});

test('a setting that cannot work is refused at the start', async () => {
  for (const [name, value] of Object.entries({
    EMBEDDING_PROVIDER: 'ollama',
    MEMORY_CHUNK_TOKENS: '10',
    MEMORY_CHUNK_OVERLAP: '201',
    MEMORY_VECTOR_WEIGHT: '60',
    EMBEDDING_HEADERS: 'no colon',
  })) {
    assertHas(await new Site({ ...provider.settings(), [name]: value }).postern(['serve']), { code: 1, stderr: RegExp(name) });
  }
});
