// `postern memory index`, `search` and `status`.

import assert from 'node:assert/strict';
import { symlinkSync } from 'node:fs';
import { describe, test } from 'node:test';

import { assertHas } from './dialect-rig.js';
import { putTopics, refusal, sections, startProvider, startSite, until } from './memory-rig.js';

const provider = await startProvider();
const site = await startSite({ ...provider.settings(), EMBEDDING_BATCH_MIN_CHUNKS: '100' });
const memory = (...args) => site.postern(['memory', ...args]);

describe('postern memory', { concurrency: true }, () => {
  test('works as the first lines of its page say, with no setting', async (t) => {
    const plain = await startSite({}, t);
    plain.agent().put('MEMORY.md', '- The spare key is with Ana.\n');
    const stdout = /^MEMORY.md:1-1 \(0\.\d\d\)\n {2}- The spare key is with Ana.\n\n.*EMBEDDING_PROVIDER is not set.\n$/;
    assertHas(await plain.postern(['memory', 'search', 'spare', 'key']), { code: 0, stdout, stderr: '' });
    for (const command of ['status', 'index']) {
      assertHas(await plain.postern(['memory', command]), { code: 0, stdout: /main is ready: 1 note .* 1 chunk\.\n.*set EMBEDDING_PROVIDER/ });
    }
    await plain.running.stop();
    assertHas(await plain.postern(['memory', 'status']), { code: 1, stdout: '', stderr: /./ });
  });

  test('search takes an agent, a mode, a path and a limit, and prints JSON', async () => {
    await putTopics(site.agent('searched')).ready();
    const search = (...args) => memory('search', '--agent', 'searched', ...args);
    const paths = async (...args) => JSON.parse((await search('--json', ...args)).stdout).hits.map(({ path }) => path);
    assert.deepEqual(await paths('puppy', '--limit', '1'), ['memory/pets.md']);
    assert.deepEqual(await paths('says', '--path', 'MEMORY.md'), ['MEMORY.md']);
    assertHas(await search('puppy', '--mode', 'keyword'), { code: 0, stdout: 'Nothing was found.\n' });
  });

  test('search keeps what steers a terminal out of its output', async () => {
    await site.agent('escapes').write('Red \x1b[31m text \x1b]0;title\x07');
    const { stdout } = await memory('search', 'red', '--agent', 'escapes');
    assert.ok(stdout.includes('Red') && !stdout.includes('\x1b') && !stdout.includes('\x07'), stdout);
  });

  test('wrong usage ends with 2, and a refusal with 1', async () => {
    for (const args of [['search'], ['search', 'a', '--mode', 'fuzzy'], ['forget']]) assertHas(await memory(...args), { code: 2 });
    assertHas(await memory('status', '--agent', 'nobody'), { code: 1, stdout: '', stderr: /nobody/ });
    assertHas(await memory('index', '--agent', 'nobody', '--json'), { code: 1, stdout: /AGENT_NOT_FOUND/ });
  });

  test('status names the provider and what is left out', async () => {
    const agent = putTopics(site.agent('described'));
    symlinkSync('pets.md', agent.file('memory/link.md'));
    const status = await agent.ready();
    const stdout = /described is ready: 3 notes.*\nProvider: openai, text-embedding-3-small: 3 embedded\nLeft out: memory\/link.md .*link/;
    assertHas(await memory('status', '--agent', 'described'), { code: 0, stdout });
    assert.deepEqual(JSON.parse((await memory('status', '--agent', 'described', '--json')).stdout).providers, status.providers);
  });

  test('index shows its progress until all is embedded, and with --force does all again', async () => {
    let progress = '';
    // The newest chunks go first, so this holds up the second request.
    provider.when(/slow item0\b/, (_, usual) =>
      until('the progress', () => /Embedding: 64 of 80 chunks \(80%\)/.test(progress)).then(usual),
    );
    site.agent('slow').put('MEMORY.md', sections(80, 'slow'));
    const ended = await site.postern(['memory', 'index', '--agent', 'slow'], (text) => (progress += text));
    assertHas(ended, { code: 0, stdout: /slow is ready.*\n.*80 embedded\n/, stderr: /^((Reading|Embedding): .*\n)+$/ });
    assertHas(JSON.parse((await memory('index', '--agent', 'slow', '--force', '--json')).stdout), { state: 'ready', chunks: 80 });
    assert.equal(provider.texts(/slow item/).length, 160);
  });

  test('index outlasts a 429', async () => {
    let refusals = 2;
    provider.when(/says busy/, (_, usual) => (refusals-- > 0 ? refusal(429, 'Rate limit reached') : usual()));
    putTopics(site.agent('busy'));
    assertHas(await memory('index', '--agent', 'busy'), { code: 0, stdout: /3 embedded\n/ });
  });

  test('index ends with 1 when the provider keeps failing', async (t) => {
    const unpaid = await startSite({ ...provider.settings(), EMBEDDING_API_KEY: 'a-key-that-has-expired' }, t);
    putTopics(unpaid.agent());
    assertHas(await unpaid.postern(['memory', 'index']), {
      code: 1,
      stdout: /3 pending/,
      stderr: /Incorrect API key.*Keyword search works/,
    });
  });

  test('index does not wait for a batch job', async () => {
    site.agent('bulk').put('MEMORY.md', sections(100, 'bulk'));
    assertHas(await memory('index', '--agent', 'bulk'), { code: 0, stdout: /100 pending, 1 batch job under way/ });
  });
});
