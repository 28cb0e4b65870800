// What `recall` and `search` share: a gateway with a provider, its workspace, and searches that must be whole.

import { mkdirSync, mkdtempSync } from 'node:fs';
import { join } from 'node:path';

import { until } from '../../tests/support/until.js';

const INDEXING_TIMEOUT_MS = 1_800_000;

/**
 * @typedef {import('../lib/rig.js').Api} Api
 * @typedef {'keyword' | 'vector' | 'hybrid'} Mode
 * @typedef {{ path: string, line: number }} Place
 * @typedef {{ path: string, startLine: number, endLine: number }} Hit
 */

/** The settings for WordLlama's model, in the gateway's process. */
export function localModel() {
  const folder = process.env.POSTERN_BENCH_MODEL;
  if (!folder) throw new Error('set POSTERN_BENCH_MODEL to the folder of the wordllama package, or run scripts/bench');
  return { EMBEDDING_PROVIDER: 'local', EMBEDDING_MODEL: folder };
}

/**
 * The folder `workspace` does not exist yet.
 * @param {import('../lib/rig.js').Rig} rig
 * @param {Record<string, string>} env
 */
export async function memoryGateway(rig, env) {
  const workspaces = join(mkdtempSync(join(rig.folder, 'memory-')), 'workspaces');
  mkdirSync(workspaces);
  const gateway = await rig.startGateway({ env: { ...env, WORKSPACES_DIR: workspaces } });
  return { gateway, workspace: join(workspaces, 'main') };
}

/**
 * Waits until every chunk of so many notes has its vector.
 * @param {Api} api
 * @param {number} notes
 * @returns {Promise<{ chunks: number, dimensions: number }>}
 */
export async function untilIndexed(api, notes) {
  const ready = async () => {
    const status = await api.get('/api/memory/status');
    const trouble = status.problems[0]?.problem ?? status.providers[0].error;
    if (trouble) throw new Error(`Indexing failed: ${trouble}`);
    return status.state === 'ready' ? status : undefined;
  };
  const status = await until('the index to be ready', ready, INDEXING_TIMEOUT_MS, 250);
  const { embedded, dimensions } = status.providers[0];
  if (status.notes !== notes || embedded !== status.chunks) throw new Error(`Of ${notes} notes, the index has ${JSON.stringify(status)}`);
  return { chunks: status.chunks, dimensions };
}

/**
 * @param {string} q
 * @param {Mode} mode
 * @param {number} limit
 */
export function searchPath(q, mode, limit) {
  return `/api/memory/search?${new URLSearchParams({ q, mode, limit: String(limit) })}`;
}

/**
 * Fails if the search was less than what was asked for.
 * @param {Api} api
 * @param {string} query
 * @param {Mode} mode
 * @param {number} limit
 * @returns {Promise<{ hits: Hit[], embeddingMs: number }>}
 */
export async function search(api, query, mode, limit) {
  const found = await api.get(searchPath(query, mode, limit));
  if (found.notice || found.mode !== mode || found.hits.length > limit) {
    throw new Error(`A ${mode} search for "${query}" gave ${found.hits.length} hits by ${found.mode}. ${found.notice ?? ''}`);
  }
  return found;
}

/**
 * @param {Hit[]} hits
 * @param {Place} place
 */
export function isAmong(hits, { path, line }) {
  return hits.some((hit) => hit.path === path && hit.startLine <= line && line <= hit.endLine);
}
