// Takes back what was not synced, from the logs that faulty-disk.c describes.

import { closeSync, existsSync, ftruncateSync, lstatSync, openSync, readFileSync, readdirSync, renameSync, rmSync, writeSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** @typedef {{ path: string, log: string, isFolder: boolean }} Unsynced */

const HEADER_BYTES = 24;

/**
 * The files and folders that have unsynced changes. The gateway may be running.
 * @param {string} path
 * @param {string} notes
 * @returns {Unsynced[]}
 */
export function findUnsynced(path, notes) {
  const status = lstatSync(path, { bigint: true, throwIfNoEntry: false });
  if (!status) return [];
  const [log, isFolder] = [join(notes, String(status.ino)), status.isDirectory()];
  const inside = isFolder ? readdirSync(path).flatMap((name) => findUnsynced(join(path, name), notes)) : [];
  return existsSync(log) ? [{ path, log, isFolder }, ...inside] : inside;
}

/**
 * Returns how many changes it took back.
 * @param {Unsynced[]} unsynced
 */
export function undo(unsynced) {
  // Contents come first, while each file is still where it was found.
  const writes = unsynced.filter(({ isFolder }) => !isFolder).reduce((count, file) => count + undoWrites(file), 0);
  return writes + undoNames(unsynced.filter(({ isFolder }) => isFolder));
}

/** @param {Unsynced} file */
function undoWrites({ path, log }) {
  const bytes = readFileSync(log);
  const notes = [];
  for (let at = 0; at + HEADER_BYTES <= bytes.length; ) {
    const [size = 0, offset = 0, length = 0] = [0, 8, 16].map((field) => Number(bytes.readBigUInt64LE(at + field)));
    at += HEADER_BYTES + length;
    // A note that the kill cut short is of a write that never began.
    if (at <= bytes.length) notes.push({ size, offset, old: bytes.subarray(at - length, at) });
  }
  const [oldest] = notes;
  if (!oldest) return 0;
  const file = openSync(path, 'r+');
  for (const { offset, old } of notes.toReversed()) writeSync(file, old, 0, old.length, offset);
  ftruncateSync(file, oldest.size);
  closeSync(file);
  return notes.length;
}

/** @param {Unsynced[]} folders */
function undoNames(folders) {
  const lines = folders.flatMap(({ log }) => readFileSync(log, 'utf8').split('\n').slice(0, -1));
  const inOrder = lines.map((line) => line.split('\t')).sort(([a], [b]) => Number(a) - Number(b));
  let undone = 0;
  for (const [, path = '', oldPath] of inOrder.reverse()) {
    if (!existsSync(path)) continue;
    if (oldPath && existsSync(dirname(oldPath))) renameSync(path, oldPath);
    else rmSync(path, { recursive: true });
    undone++;
  }
  return undone;
}
