// How often each mode of memory search finds the line that answers a query. The queries are model-labelled.

import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

import { isAmong, localModel, memoryGateway, search, untilIndexed } from './memory.js';

const FOLDER = fileURLToPath(new URL('../recall', import.meta.url));
const NOTES = join(FOLDER, 'notes');
const HITS = 5;
const MODES = /** @type {const} */ (['keyword', 'vector', 'hybrid']);

/** @typedef {{ query: string, kind: string, set: string, path: string, quote: string }} Labelled */

/** @type {import('./measurements.js').Measure} */
export async function measureRecall(rig) {
  const queries = readQueries(process.env.POSTERN_BENCH_QUERIES || 'test');
  const weight = process.env.MEMORY_VECTOR_WEIGHT;
  const { gateway, workspace } = await memoryGateway(rig, { ...localModel(), ...(weight && { MEMORY_VECTOR_WEIGHT: weight }) });
  cpSync(NOTES, workspace, { recursive: true });
  const notes = readdirSync(NOTES, { recursive: true, encoding: 'utf8' }).filter((path) => path.endsWith('.md'));
  await gateway.api.post('/api/memory/index', {});
  const { chunks } = await untilIndexed(gateway.api, notes.length);

  /** @type {Record<string, number>} */
  const figures = { recallQueries: queries.length, recallChunks: chunks };
  const overall = { keyword: 0, vector: 0, hybrid: 0 };
  for (const mode of MODES) {
    const answered = new Set();
    for (const labelled of queries) {
      if (isAmong((await search(gateway.api, labelled.query, mode, HITS)).hits, labelled)) answered.add(labelled);
    }
    const recall = (/** @type {Labelled[]} */ some) => some.filter((it) => answered.has(it)).length / some.length;
    figures[`${mode}Recall`] = overall[mode] = recall(queries);
    for (const kind of new Set(queries.map((it) => it.kind).sort())) {
      figures[`${mode}Recall${kind.charAt(0).toUpperCase()}${kind.slice(1)}`] = recall(queries.filter((it) => it.kind === kind));
    }
  }
  return { ...figures, hybridOverKeyword: overall.hybrid - overall.keyword, hybridOverVector: overall.hybrid - overall.vector };
}

/** @param {string} set */
function readQueries(set) {
  /** @type {Labelled[]} */
  const all = readFileSync(join(FOLDER, 'queries.jsonl'), 'utf8').trim().split('\n').map((line) => JSON.parse(line));
  const chosen = all.filter((it) => it.set === set);
  if (chosen.length === 0) throw new Error(`POSTERN_BENCH_QUERIES must be test or tuning, and is "${set}"`);
  return chosen.map((it) => ({ ...it, line: lineOf(it) }));
}

/** @param {Labelled} labelled */
function lineOf({ path, quote }) {
  const text = readFileSync(join(NOTES, path), 'utf8');
  const at = text.indexOf(quote);
  if (at < 0 || at !== text.lastIndexOf(quote)) throw new Error(`"${quote}" is not in ${path} exactly once`);
  return text.slice(0, at).split('\n').length;
}
