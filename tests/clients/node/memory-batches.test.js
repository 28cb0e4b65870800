// Backfills through OpenAI's batch API.

import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { assertHas } from './dialect-rig.js';
import { Site, assertFindsByMeaning, putTopics, refusal, sections, startProvider, until } from './memory-rig.js';

const CHUNKS = 13;

/** A gateway that starts with just enough notes for a job. `prepare` gets its provider first. */
async function startBackfill(t, prepare, env) {
  const provider = await startProvider();
  const site = new Site({ ...provider.settings(), EMBEDDING_BATCH_MIN_CHUNKS: String(CHUNKS), ...env });
  const agent = putTopics(site.agent()).put('memory/many.md', sections(CHUNKS - 3, 'plain'));
  prepare?.(provider);
  await site.start();
  t.after(async () => {
    await site.running.kill();
    assert.deepEqual(provider.complaints, []);
  });
  const isComplete = async (count = CHUNKS) => {
    const status = await agent.reaches('the end', ({ state }, { batchJobs, error }) => state === 'ready' && !batchJobs && !error);
    assertHas(status, { providers: [{ embedded: count, pending: 0 }] });
    await until('the files to be deleted', () => provider.files.size === 0, 8000);
  };
  return { provider, site, agent, isComplete };
}

async function startJob(t, env) {
  const backfill = await startBackfill(t, undefined, env);
  await backfill.agent.reaches('a job', ({ state }, { batchJobs }) => state === 'waiting' && batchJobs === 1);
  return { ...backfill, job: backfill.provider.jobs[0] };
}

describe('a backfill', { concurrency: 4 }, () => {
  test('goes to a job, whose files are deleted afterwards', async (t) => {
    const { provider, agent, job, isComplete } = await startJob(t, { EMBEDDING_DIMENSIONS: '32' });
    assert.equal(job.texts.length, CHUNKS);
    assertHas(await agent.search('rex'), { hits: [{ path: 'memory/pets.md' }], notice: /no vector yet: 13/ });
    job.end();
    await isComplete();
    assert.deepEqual([provider.texts(), provider.jobs.length], [['rex'], 1]);
    await assertFindsByMeaning(agent);
  });

  test('does not hold up a new note, and brings no deleted one back', async (t) => {
    const { provider, agent, job, isComplete } = await startJob(t);
    const { path } = await agent.write('The money is in the drawer');
    await agent.delete('memory/garage.md');
    assertHas(await agent.search('cash'), { hits: [{ path }] });
    job.end();
    await isComplete();
    assert.deepEqual(provider.texts().sort(), ['The money is in the drawer', 'cash']);
    assert.ok(!(await agent.paths('vehicle tyres')).includes('memory/garage.md'));
  });

  for (const how of ['stop', 'kill']) {
    test(`is not submitted again after a ${how}`, async (t) => {
      const { provider, site, agent, job, isComplete } = await startJob(t);
      await until('the job to be asked about', () => provider.requests.some(({ method }) => method === 'GET'));
      await site.restart({}, how);
      assertHas(await agent.reaches('waiting', ({ state }) => state === 'waiting'), { providers: [{ batchJobs: 1 }] });
      job.end();
      await isComplete();
      assert.deepEqual([provider.texts(), provider.jobs.length], [[], 1]);
    });
  }

  test('embeds directly what its job has left out', async (t) => {
    const { provider, job, isComplete } = await startJob(t);
    job.end('expired', (text) => /item[12]/.test(text));
    await isComplete();
    assert.deepEqual(provider.texts().sort(), ['# Part 1\nplain item1', '# Part 2\nplain item2']);
  });

  for (const [what, end] of Object.entries({
    fails: (job) => job.end('failed', () => true),
    'gives a vector of the wrong size': (job) => {
      job.answers[5].body.data[0].embedding.pop();
      job.end();
    },
  })) {
    test(`is embedded directly when its job ${what}`, async (t) => {
      const { provider, site, agent, job, isComplete } = await startJob(t);
      end(job);
      await isComplete();
      assert.deepEqual([provider.texts().length, provider.jobs.length], [CHUNKS, 1]);
      assert.match(site.running.log(), /embeds directly/);
      await assertFindsByMeaning(agent);
    });
  }

  test('keeps its job through failures to ask about it and to fetch it', async (t) => {
    const { provider, job, isComplete } = await startJob(t);
    for (const [pattern, status] of [
      [/^GET \/v1\/batches/, 401],
      [/^GET .*\/content/, 503],
    ]) {
      const mend = provider.when(pattern, () => (mend(), refusal(status, 'Not now')));
    }
    job.end();
    await isComplete();
    assert.deepEqual([provider.texts(), provider.jobs.length], [[], 1]);
  });

  test('says why when its job cannot be asked about', async (t) => {
    const { provider, agent } = await startJob(t);
    provider.when(/^GET/, () => refusal(503, 'Later'));
    await until('the error', async () => /503/.test((await agent.status()).providers[0].error), 8000);
  });

  test('is embedded directly when the provider has forgotten its job', async (t) => {
    const { provider, agent } = await startJob(t);
    provider.jobs.pop();
    assertHas(await agent.ready(), { providers: [{ embedded: CHUNKS, batchJobs: 0 }] });
  });

  for (const route of ['files', 'batches']) {
    test(`is embedded directly by a server that has no /${route}`, async (t) => {
      const lacking = (provider) => provider.when(RegExp(`^POST /v1/${route}`), () => [404, Buffer.from('404 page not found')]);
      const { provider, isComplete } = await startBackfill(t, lacking);
      await isComplete();
      assert.deepEqual([provider.texts().length, provider.requests.filter(({ url }) => url === '/v1/files').length], [CHUNKS, 1]);
    });
  }

  for (const least of [0, CHUNKS + 1]) {
    test(`is embedded directly with EMBEDDING_BATCH_MIN_CHUNKS=${least}`, async (t) => {
      const { provider, isComplete } = await startBackfill(t, undefined, { EMBEDDING_BATCH_MIN_CHUNKS: String(least) });
      await isComplete();
      assert.deepEqual([...new Set(provider.requests.map(({ url }) => url))], ['/v1/embeddings']);
    });
  }

  test("leaves no job's files behind after index with force and a restart", async (t) => {
    const { provider, site, agent, isComplete } = await startJob(t);
    await agent.delete('memory/garage.md');
    await agent.index({ force: true });
    await agent.ready();
    await site.restart();
    provider.jobs.forEach((job) => job.end());
    await until('the files to be deleted', () => provider.files.size === 0, 8000);
    await isComplete(CHUNKS - 1);
  });
});
