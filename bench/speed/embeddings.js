// A stand-in for an OpenAI-compatible endpoint. A text's hash chooses its vector, which means nothing.

import { createHash } from 'node:crypto';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';

import { range } from '../lib/concurrency.js';
import { listen } from '../lib/listen.js';
import { seeded } from './corpus.js';

/** A vector has a ready-made run of small integers for each byte of the hash. */
const HASH_BYTES = 32;

/**
 * Gives the settings of a gateway that uses it.
 * @param {import('../lib/rig.js').Rig} rig
 * @param {number} dimensions A multiple of 32.
 */
export async function standInModel(rig, dimensions) {
  const random = seeded(2);
  const runs = range(256).map(() => range(dimensions / HASH_BYTES).map(() => Math.floor(random() * 19) - 9).join());
  const vector = (/** @type {string} */ text) => Array.from(createHash('sha256').update(text).digest(), (byte) => runs[byte]).join();
  const server = createServer(async (request, response) => {
    try {
      const { input } = /** @type {{ input: string | string[] }} */ (await json(request));
      const data = [input].flat().map((text, index) => `{"index":${index},"embedding":[${vector(text)}]}`);
      response.setHeader('content-type', 'application/json').end(`{"data":[${data.join()}]}`);
    } catch {
      response.writeHead(400).end();
    }
  });
  const url = `http://127.0.0.1:${await listen(rig, server)}/v1`;
  return { EMBEDDING_PROVIDER: 'openai', EMBEDDING_URL: url, EMBEDDING_MODEL: 'stand-in', EMBEDDING_BATCH_MIN_CHUNKS: '0' };
}
