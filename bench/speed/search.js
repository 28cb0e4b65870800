// Hybrid search in a large memory: with the local model, and with vectors as wide as a remote model's.

import { renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';

import { until } from '../../tests/support/until.js';
import { Corpus } from './corpus.js';
import { standInModel } from './embeddings.js';
import { isAmong, localModel, memoryGateway, search, searchPath, untilIndexed } from './memory.js';
import { percentile } from './statistics.js';
import { restingMb, untilQuiet } from './usage.js';

const WIDE_DIMENSIONS = 1536;
const QUERIES = 600;
/** Every third query is an id. */
const ID_EVERY = 3;
const HITS = 6;

/** @typedef {import('../lib/rig.js').Rig} Rig */

/** @type {import('./measurements.js').Measure} */
export async function measureSearch(rig, quick) {
  const chunks = quick ? 5000 : 100_000;
  const local = await measureWith(rig, localModel(), chunks);
  const wide = await measureWith(rig, await standInModel(rig, WIDE_DIMENSIONS), chunks);
  if (wide.Dimensions !== WIDE_DIMENSIONS) throw new Error(`The stand-in's vectors were indexed at ${wide.Dimensions} dimensions`);
  return { searchChunks: chunks, searchQueries: QUERIES, ...prefixed('search', local), ...prefixed('wideSearch', wide) };
}

/**
 * @param {string} prefix
 * @param {Record<string, number>} figures
 */
function prefixed(prefix, figures) {
  return Object.fromEntries(Object.entries(figures).map(([key, value]) => [prefix + key, value]));
}

/**
 * @param {Rig} rig
 * @param {Record<string, string>} provider Its settings.
 * @param {number} chunks
 */
async function measureWith(rig, provider, chunks) {
  const { gateway, workspace } = await memoryGateway(rig, provider);
  const written = join(rig.folder, 'corpus');
  const corpus = new Corpus(written, chunks);
  const idleMb = await restingMb(gateway.pid);

  const startedAt = performance.now();
  renameSync(written, workspace);
  await gateway.api.post('/api/memory/index', {});
  const indexed = await untilIndexed(gateway.api, corpus.notes);
  const indexSeconds = (performance.now() - startedAt) / 1000;
  if (indexed.chunks !== chunks) throw new Error(`The index has ${indexed.chunks} chunks of ${chunks}`);
  await untilQuiet(gateway.pid);

  const times = await timeQueries(gateway.api, corpus);
  const loadedMb = await restingMb(gateway.pid);
  const restart = await timeRestart(gateway, corpus.question());
  const restartedMb = await restingMb(gateway.pid);
  await gateway.stop();
  rmSync(dirname(workspace), { recursive: true });
  return {
    ...times,
    IndexSeconds: indexSeconds,
    ...restart,
    OverIdleMb: loadedMb - idleMb,
    OverIdleAfterRestartMb: restartedMb - idleMb,
    Dimensions: indexed.dimensions,
    MeanChunkCharacters: corpus.characters / chunks,
  };
}

/**
 * One at a time and with no warm-up, as the client sees them but for the query's embedding.
 * @param {import('../lib/rig.js').Api} api
 * @param {Corpus} corpus
 */
async function timeQueries(api, corpus) {
  const times = [];
  const embeddingTimes = [];
  const missed = [];
  for (let count = 1; count <= QUERIES; count++) {
    const wanted = count % ID_EVERY === 0 ? corpus.anySection() : undefined;
    const query = wanted?.id ?? corpus.question();
    const startedAt = performance.now();
    const { hits, embeddingMs } = await search(api, query, 'hybrid', HITS);
    times.push(performance.now() - startedAt - embeddingMs);
    embeddingTimes.push(embeddingMs);
    if (hits.length !== HITS) throw new Error(`"${query}" has only ${hits.length} hits`);
    if (wanted && !isAmong(hits, wanted)) missed.push(query);
  }
  if (missed.length > 0) console.error(`These ids did not find their chunks: ${missed.join(', ')}`);
  return {
    P50Ms: percentile(times, 50),
    P99Ms: percentile(times, 99),
    MaxMs: Math.max(...times),
    EmbeddingP50Ms: percentile(embeddingTimes, 50),
    IdsMissed: missed.length,
  };
}

/**
 * From the start of the process to the first answer, and to the first that has no notice.
 * @param {import('../lib/rig.js').Gateway} gateway
 * @param {string} query
 */
async function timeRestart(gateway, query) {
  await gateway.stop();
  const startedAt = performance.now();
  const seconds = () => (performance.now() - startedAt) / 1000;
  await gateway.start();
  let firstSeconds = Infinity;
  const isWhole = async () => {
    const { notice, mode, hits } = await gateway.api.get(searchPath(query, 'hybrid', HITS));
    firstSeconds = Math.min(firstSeconds, seconds());
    return !notice && mode === 'hybrid' && hits.length === HITS;
  };
  await until('a whole answer after the restart', isWhole, 600_000);
  return { FirstAnswerSeconds: firstSeconds, WholeAnswerSeconds: seconds() };
}
