// A static model that runs in the gateway's process.

import assert from 'node:assert/strict';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';

import { assertHas } from './dialect-rig.js';
import {
  Site,
  TABLE,
  TOKENIZER,
  TOKENS,
  TOPIC_ROWS,
  assertFindsByMeaning,
  newFolder,
  putTopics,
  safetensors,
  startSite,
  topicOf,
  writeModel,
} from './memory-rig.js';

const local = (folder) => ({ EMBEDDING_PROVIDER: 'local', EMBEDDING_MODEL: folder });
const startWith = async (t, folder) => putTopics((await startSite(local(folder), t)).agent());

describe('a local model', { concurrency: 3 }, () => {
  const wordLlama = ['weights/small_4.safetensors', 'tokenizers/small_tokenizer_config.json'];
  for (const [what, folder, model = 'tiny'] of [
    ["in Model2Vec's layout", writeModel()],
    ['of bytes', writeModel({ embeddings: ['I8', TABLE] })],
    ["in WordLlama's layout, of halves", writeModel({ 'embedding.weight': ['F16', TABLE] }, wordLlama), 'small_4'],
    ['whose tokens share rows', writeModel({ mapping: ['I64', TOKENS.map(topicOf)], embeddings: ['F32', TOPIC_ROWS] })],
  ]) {
    test(`${what} finds by meaning`, async (t) => {
      const agent = await startWith(t, folder);
      assertHas(await agent.ready(), { providers: [{ provider: 'local', model, dimensions: 4, embedded: 3 }] });
      assertHas(await assertFindsByMeaning(agent), { provider: 'local', model, hits: [{ path: 'MEMORY.md' }] });
    });
  }

  test('weighs its tokens, and indexes again when its file is replaced', async (t) => {
    const weighing = (heavy) => ({ embeddings: ['F32', TABLE], weights: ['F64', TOKENS.map((token) => (token === heavy ? 9 : 1))] });
    const folder = writeModel(weighing('dog'));
    const site = await startSite(local(folder), t);
    const agent = site.agent().put('MEMORY.md', 'The dog is in the car.\n');
    const scoreOf = async (query) => (await agent.search(query, { mode: 'vector' })).hits[0]?.score ?? 0;
    assert.ok((await scoreOf('puppy')) > 0.9 && (await scoreOf('vehicle')) < 0.2);
    writeFileSync(join(folder, 'model.safetensors'), safetensors(weighing('car')));
    await site.restart();
    assert.ok((await scoreOf('puppy')) < 0.2 && (await scoreOf('vehicle')) > 0.9);
  });

  test('leaves to keywords what it has no token for', async (t) => {
    const agent = (await startWith(t, writeModel())).put('memory/trip.md', '我们下周在上海开会\n');
    assertHas(await agent.ready(), { providers: [{ pending: 0, error: null }] });
    assertHas(await agent.search('上海'), { mode: 'keyword', notice: /makes nothing of the query/, hits: [{ path: 'memory/trip.md' }] });
  });

  test('with damaged files is reported while keywords answer, and works once they are mended', async (t) => {
    const folder = writeModel();
    const [weights, tokenizer] = ['model.safetensors', 'tokenizer.json'].map((name) => join(folder, name));
    const whole = readFileSync(weights);
    writeFileSync(weights, '');
    const agent = await startWith(t, folder);
    for (const [table, tokens, error] of [
      [whole.subarray(0, -7), TOKENIZER, /cannot read model.safetensors/],
      ['version https://git-lfs.github.com/spec/v1\nsize 129\n', TOKENIZER, /cannot read model.safetensors/],
      [whole, TOKENIZER.slice(0, 50), /cannot read tokenizer.json/],
      [safetensors({ 'encoder.layer.0': ['F32', TABLE] }), TOKENIZER, /no static model/],
      [safetensors({ embeddings: ['F32', TOPIC_ROWS] }), TOKENIZER, /tokenizer of another model/],
    ]) {
      writeFileSync(weights, table);
      writeFileSync(tokenizer, tokens);
      await agent.index();
      await agent.reaches(`${error}`, ({ state }, provider) => state === 'waiting' && error.test(provider.error));
      assertHas(await agent.search('rex'), { mode: 'keyword', notice: error, hits: [{ path: 'memory/pets.md' }] });
    }
    writeFileSync(weights, whole);
    writeFileSync(tokenizer, `\ufeff${TOKENIZER}`);
    await agent.index();
    await agent.ready();
    await assertFindsByMeaning(agent);
  });

  test('in the wrong folder is refused at the start', async () => {
    const partial = writeModel();
    rmSync(join(partial, 'tokenizer.json'));
    for (const [folder, stderr] of [
      [undefined, /EMBEDDING_MODEL must name the model's folder/],
      [newFolder(), /EMBEDDING_MODEL .*safetensors/],
      [join(partial, 'missing'), /EMBEDDING_MODEL must be a folder/],
      [join(partial, 'model.safetensors'), /EMBEDDING_MODEL must be a folder/],
      [partial, /EMBEDDING_MODEL .*tokenizer.json/],
    ]) {
      assertHas(await new Site(local(folder)).postern(['serve']), { code: 1, stderr });
    }
  });
});
