// Providers that fail. Each agent keeps its own account of them, so the tests share a gateway and run side by side.

import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';

import { assertHas } from './dialect-rig.js';
import {
  PROVIDER_KEY,
  assertFindsByMeaning,
  putTopics,
  refusal,
  sections,
  startProvider,
  startSite,
  until,
  writeModel,
} from './memory-rig.js';

const HEADER_SECRET = 'the-secret-in-a-header';

const [provider, ailing, elsewhere] = [await startProvider(), await startProvider(), await startProvider(null)];
const settings = { EMBEDDING_HEADERS: `X-Token: ${HEADER_SECRET}`, MODEL_TIMEOUT_MS: '2000' };
const [site, ailingSite] = await Promise.all([provider, ailing].map((it) => startSite({ ...it.settings(), ...settings })));
// The gateway blames a chunk when its provider takes this word, so this one's failures are its own.
ailing.when(/ hello$/, () => refusal(503, 'Down'));
after(() => assert.deepEqual([provider.complaints, ailing.complaints, elsewhere.requests], [[], [], []]));

const fails = (agent) => agent.reaches('an error', ({ state }, { error }) => state === 'waiting' && error);

/** The usual answer, with its list of vectors changed. */
const withData = (change) => (_, usual) => {
  const [status, body] = usual();
  return [status, { ...body, data: change(body.data) }];
};
const withFirst = (change) => withData(([first, ...rest]) => [{ ...first, embedding: change(first.embedding) }, ...rest]);

const FAILURES = {
  overloaded: ['a 503', () => refusal(503, 'The engine is overloaded'), /answered 503 \(The engine is overloaded\)/],
  silent: ['no answer', () => undefined, /no answer in time/],
  unpaid: ['a 401', () => refusal(401, `Incorrect key ${PROVIDER_KEY} or ${HEADER_SECRET}.`), /401 \(Incorrect key \*\*\* or \*\*\*\)/],
  moved: ['a redirect', () => [307, {}, { location: `${elsewhere.url}/v1/embeddings` }], /answered 307/],
  garbled: ['a page of HTML', () => [200, Buffer.from(`<html>${PROVIDER_KEY}</html>`)], /not of its API's form/],
  sparing: ['too few vectors', withData((data) => data.slice(1)), /not of its API's form/],
  stunted: ['a vector of the wrong size', withFirst((numbers) => numbers.slice(1)), /63 numbers where the index takes 64/],
  holed: ['a vector with a null', withFirst((numbers) => [null, ...numbers.slice(1)]), /not of its API's form/],
};

describe('one provider', { concurrency: true }, () => {
  for (const [name, [what, answer, error]] of Object.entries(FAILURES)) {
    test(`after ${what} to documents, the status says so, the rest is searched, and it tries again`, async () => {
      const agent = putTopics(ailingSite.agent(`${name}-documents`));
      await agent.ready();
      const mend = ailing.when(RegExp(`${name} note`), answer);
      await agent.replace('memory/bank.md', `# Bank\nThe money, in a ${name} note.\n# More\nAnother ${name} note.`);
      const status = await fails(agent);
      assertHas(status, { state: 'waiting', chunks: 5, providers: [{ error, embedded: 3, pending: 2, refused: 0 }] });
      assertHas(await agent.search('puppy', { limit: 1 }), {
        mode: 'hybrid',
        hits: [{ path: 'memory/pets.md' }],
        notice: /no vector yet: 2/,
      });
      assertHas(await agent.search('bank', { limit: 1 }), { hits: [{ path: 'memory/bank.md' }] });
      mend();
      assertHas(await agent.ready(), { providers: [{ error: null, embedded: 5 }] });
      assertHas(await agent.search('cash', { limit: 1 }), { hits: [{ path: 'memory/bank.md', startLine: 1 }], notice: undefined });
    });

    test(`after ${what} to a query, keywords answer and say why`, async () => {
      const agent = putTopics(site.agent(`${name}-query`));
      await agent.ready();
      provider.when(RegExp(`${name} query`), answer);
      const found = await agent.search(`rex ${name} query`, { limit: 1, path: 'memory/pets.md' });
      assertHas(found, { mode: 'keyword', provider: null, notice: error, hits: [{ path: 'memory/pets.md' }] });
      await until('vectors again', async () => (await agent.search('puppy')).mode === 'hybrid');
      await assertFindsByMeaning(agent);
      assertHas(await agent.status(), { providers: [{ error: null, embedded: 3 }] });
    });
  }

  test('indexing waits as long as Retry-After says', async () => {
    const mend = provider.when(/says limited/, () => (mend(), refusal(429, 'Rate limit reached', { 'retry-after': '3' })));
    const agent = site.agent('limited');
    await agent.write('One, says limited');
    assertHas(await fails(agent), { providers: [{ error: /429/ }] });
    await agent.write('Two, says limited');
    await agent.ready();
    const [first, second] = provider.requests.filter(({ raw }) => raw.includes('says limited'));
    assert.ok(second.at - first.at >= 3000, `it waited ${second.at - first.at} ms`);
  });

  test('queries leave a provider alone as long as Retry-After says, or until index', async () => {
    const agent = putTopics(site.agent('resting'));
    await agent.ready();
    const later = new Date(Date.now() + 600_000).toUTCString();
    provider.when(/restless/, () => refusal(429, 'Rate limit reached', { 'retry-after': later }));
    const began = Date.now();
    await until('longer than it rests by itself', async () => {
      assertHas(await agent.search('restless'), { mode: 'keyword', notice: /429/ });
      return Date.now() - began > 2000;
    });
    assert.equal(provider.texts(/restless/).length, 1);
    await agent.index();
    await assertFindsByMeaning(agent);
  });

  test('one chunk that the provider keeps failing at does not hold up the rest', async () => {
    provider.when(/crashing/, () => refusal(500, 'The model has crashed'));
    const agent = site.agent('crashed').put('MEMORY.md', sections(9, 'plain').replace('item4', 'crashing'));
    assertHas(await agent.ready(), { providers: [{ embedded: 8, refused: 1 }] });
  });

  test('one chunk that is refused is left to keywords, until the next index', async () => {
    const mend = provider.when(/poison/, () => refusal(400, 'The input is too long'));
    const agent = putTopics(site.agent('refused')).put('memory/many.md', sections(9, 'plain').replace('item4', 'poison money'));
    assertHas(await agent.ready(), { chunks: 12, providers: [{ embedded: 11, refused: 1, pending: 0, error: null }] });
    assertHas(await agent.search('poison'), { mode: 'keyword', notice: /too long/, hits: [{ startLine: 9 }] });
    assertHas(await agent.search('money', { limit: 1 }), { mode: 'hybrid', hits: [{ startLine: 9 }] });
    mend();
    await agent.index();
    assertHas(await agent.ready(), { providers: [{ embedded: 12, refused: 0 }] });
  });
});

test('no secret that a provider repeats is in the log', () => {
  for (const { running } of [site, ailingSite]) {
    assert.match(running.log(), /Incorrect key/);
    for (const secret of [PROVIDER_KEY, HEADER_SECRET]) assert.ok(!running.log().includes(secret));
  }
});

describe('gateways of their own', { concurrency: true }, () => {
  async function startPair(t, settingsOf) {
    const [first, second] = [await startProvider(), await startProvider('the-key-of-the-fallback')];
    const site = await startSite({ ...first.settings(), ...settingsOf(second) }, t);
    return { first, second, agent: site.agent() };
  }
  const remote = (second) => second.settings('gemini', 'EMBEDDING_FALLBACK');
  const down = (provider) => provider.when(/./, () => refusal(500, 'Down'));

  test('a remote fallback gets no text until the first provider has failed three times, and none once that is back', async (t) => {
    const { first, second, agent } = await startPair(t, remote);
    assertHas(await putTopics(agent).ready(), { providers: [{ active: true }, { provider: 'gemini', fallback: true, active: false }] });
    assertHas(await assertFindsByMeaning(agent), { provider: 'openai', fallback: false });
    assert.deepEqual(second.requests, []);

    const [taken, mendFirst] = [first.requests.length, down(first)];
    assertHas(await agent.search('rex'), { mode: 'keyword', notice: /openai answered 500/ });
    await agent.reaches("the fallback's vectors", ({ providers }) => providers[1].embedded === 3);
    const failed = first.requests.slice(taken).filter(({ at }) => at <= second.requests[0].at);
    assert.ok(failed.length >= 3, `the fallback got text after ${failed.length} failures`);
    const found = await assertFindsByMeaning(agent);
    assertHas(found, { provider: 'gemini', fallback: true, notice: /openai answered 500/ });
    assertHas(found.hits[0], { provider: 'gemini', model: 'gemini-embedding-001' });
    assert.ok(!JSON.stringify(second.requests).includes(PROVIDER_KEY));

    down(second);
    const notice = /openai answered 500.*gemini answered 500.*keywords alone/;
    assertHas(await agent.search('rex'), { mode: 'keyword', provider: null, fallback: false, notice, hits: [{ path: 'memory/pets.md' }] });

    mendFirst();
    await until('the first provider', async () => (await agent.search('puppy')).provider === 'openai');
    await agent.write('Written afterwards');
    assertHas(await agent.ready(), { providers: [{ embedded: 4 }, { active: false }] });
    assert.deepEqual(second.texts(/afterwards/), []);
  });

  test('a fallback takes over a backfill that keeps failing, and not one that fails once', async (t) => {
    const { first, second, agent } = await startPair(t, remote);
    const mend = first.when(/./, () => (mend(), refusal(429, 'Rate limit reached')));
    await putTopics(agent).ready();
    assert.deepEqual(second.requests, []);
    down(first);
    await agent.write('The money');
    await agent.reaches("the fallback's vectors", ({ providers }) => providers[1].embedded === 4);
  });

  test('a local fallback has its vectors ready', async (t) => {
    const { first, agent } = await startPair(t, () => ({ EMBEDDING_FALLBACK_PROVIDER: 'local', EMBEDDING_FALLBACK_MODEL: writeModel() }));
    assertHas(await putTopics(agent).ready(), { providers: [{ embedded: 3 }, { provider: 'local', active: true, embedded: 3 }] });
    down(first);
    assertHas(await assertFindsByMeaning(agent), { provider: 'local', model: 'tiny', fallback: true });
  });

  test('a query waits 5 seconds for a provider', async (t) => {
    const { first, agent } = await startPair(t, () => ({}));
    await putTopics(agent).ready();
    first.when(/./, () => undefined);
    const found = await agent.search('rex');
    assertHas(found, { mode: 'keyword', notice: /no answer in time/, hits: [{ path: 'memory/pets.md' }] });
    assert.ok(found.embeddingMs >= 5000 && found.embeddingMs < 15_000, `it waited ${found.embeddingMs} ms`);
  });

  test('a provider that refuses every text has failed, and no chunk is blamed', async (t) => {
    const { first, agent } = await startPair(t, () => ({}));
    const mend = first.when(/./, () => refusal(400, 'There is no such model'));
    assertHas(await fails(putTopics(agent)), { state: 'waiting', providers: [{ error: /no such model/, pending: 3, refused: 0 }] });
    mend();
    assertHas(await agent.ready(), { providers: [{ embedded: 3 }] });
  });

  test('a model whose size has changed under the same name is mended by force, as its error says', async (t) => {
    const { first, agent } = await startPair(t, () => ({}));
    await putTopics(agent).ready();
    first.when(
      /./,
      withData((data) => data.map((it) => ({ ...it, embedding: it.embedding.slice(0, 16) }))),
    );
    assertHas(await agent.search('puppy'), { mode: 'keyword', notice: /index --force/ });
    await agent.index({ force: true });
    assertHas(await agent.ready(), { providers: [{ dimensions: 16, embedded: 3, error: null }] });
    await assertFindsByMeaning(agent);
  });
});
