// Reads and writes the folders of recorded releases.

import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { brotliCompressSync, brotliDecompressSync, constants } from 'node:zlib';

/** @typedef {import('./surface/compare.js').Surface} Surface */

const HERE = fileURLToPath(new URL('.', import.meta.url));
const [DATA, SURFACE] = ['data.tar.br', 'surface.json.br'];

export const folderOf = (/** @type {string} */ release) => join(HERE, release);

/** @type {(release: string, file: string) => Buffer} */
const read = (release, file) => brotliDecompressSync(readFileSync(join(folderOf(release), file)));

/** Every folder but the one with code counts, so a release that lacks a file fails its tests. */
export function releases() {
  const folders = readdirSync(HERE, { withFileTypes: true }).filter((entry) => entry.isDirectory() && entry.name !== 'surface');
  if (!folders.length) throw new Error(`${HERE} has no recorded release`);
  return folders.map(({ name }) => name);
}

/** @type {(release: string) => Surface} */
export const surfaceOf = (release) => JSON.parse(read(release, SURFACE).toString());

/**
 * @param {string} release
 * @param {string} cwd An empty folder.
 */
export function unpackData(release, cwd) {
  execFileSync('tar', ['-x', '--no-same-owner'], { cwd, input: read(release, DATA) });
  return cwd;
}

/**
 * @param {string} release
 * @param {string} cwd The folder that `unpackData` is to give back.
 * @param {Surface} surface
 */
export function saveRelease(release, cwd, surface) {
  // The logs have this machine's paths.
  const options = ['--exclude=postern.log', '--sort=name', '--owner=0', '--group=0', '--numeric-owner'];
  const archive = execFileSync('tar', ['-c', ...options, ...readdirSync(cwd)], { cwd, maxBuffer: 2 ** 26 });
  mkdirSync(folderOf(release));
  for (const [file, content] of Object.entries({ [DATA]: archive, [SURFACE]: JSON.stringify(surface) })) {
    // With so wide a window, what the backup and the data folder share is stored once.
    writeFileSync(join(folderOf(release), file), brotliCompressSync(content, { params: { [constants.BROTLI_PARAM_LGWIN]: 24 } }));
  }
}
