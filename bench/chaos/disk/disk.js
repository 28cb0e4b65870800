// A data folder on a real disk, which can be made full and can lose power. A preloaded library does both.

import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, readdirSync, realpathSync, rmSync, statfsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

import { findUnsynced, undo } from './undo.js';

const SOURCE = fileURLToPath(new URL('faulty-disk.c', import.meta.url));
/** The layout of the library's `struct control`. */
const CONTROL = { isFull: 0, areSyncsHanging: 1, hangingUnder: 2, bytes: 256 };
const IN_MEMORY = new Map([[0x01021994, 'tmpfs'], [0x858458f6, 'ramfs']]);
const OTHERS = new Map([[0xef53, 'ext4'], [0x58465342, 'XFS'], [0x9123683e, 'Btrfs'], [0x2fc12fc1, 'ZFS'], [0x794c7630, 'overlayfs']]);

/** @param {string} folder */
export function fileSystemOf(folder) {
  const { type } = statfsSync(folder);
  return { name: IN_MEMORY.get(type) ?? OTHERS.get(type) ?? `a file system of type 0x${type.toString(16)}`, isInMemory: IN_MEMORY.has(type) };
}

export class Disk {
  /** Writes and new names that power losses have discarded. */
  discarded = 0;
  #notes;
  #library;

  /** @param {{ folder: string, defer: (cleanUp: () => unknown) => void }} rig */
  constructor(rig) {
    this.dataDir = join(realpathSync(rig.folder), 'data');
    mkdirSync(this.dataDir);
    // In memory, so that the notes add nothing to the disk's work.
    this.#notes = mkdtempSync(join(existsSync('/dev/shm') ? '/dev/shm' : rig.folder, 'postern-undo-'));
    rig.defer(() => rmSync(this.#notes, { recursive: true, force: true }));
    writeFileSync(join(this.#notes, 'control'), Buffer.alloc(CONTROL.bytes));
    this.#library = join(rig.folder, 'faulty-disk.so');
    execFileSync('cc', ['-O2', '-U_FORTIFY_SOURCE', '-shared', '-fPIC', '-pthread', '-o', this.#library, SOURCE, '-ldl']);
  }

  /** For the process that is to use the disk. */
  get env() {
    return { LD_PRELOAD: this.#library, FAULTY_DISK_ROOT: this.dataDir, FAULTY_DISK_NOTES: this.#notes };
  }

  /** @param {number} pid */
  isUsedBy(pid) {
    return readFileSync(`/proc/${pid}/maps`, 'utf8').includes('/faulty-disk.so');
  }

  /** @param {boolean} isFull */
  setFull(isFull) {
    this.#control({ isFull });
  }

  /**
   * From now until the power is lost, no sync of these files returns.
   * @param {string} start Of their paths within the data folder.
   */
  hangSyncs(start) {
    this.#control({ hangingUnder: start });
  }

  /** @param {string} start */
  hasUnsynced(start) {
    return this.#unsynced(start).some(({ isFolder }) => !isFolder);
  }

  /**
   * For when the process is dead. Discards the unsynced changes of these files, and lets all others count as written.
   * @param {string} start Empty for all.
   */
  losePower(start) {
    const count = undo(this.#unsynced(start));
    // SQLite maps this index into memory, where the library cannot see it, and builds it again.
    for (const name of readdirSync(this.dataDir)) if (name.endsWith('-shm')) rmSync(join(this.dataDir, name));
    for (const name of readdirSync(this.#notes)) if (name !== 'control') rmSync(join(this.#notes, name));
    this.#control({});
    this.discarded += count;
    return count;
  }

  /** @param {string} start */
  #unsynced(start) {
    return findUnsynced(this.dataDir, this.#notes).filter(({ path }) => `${path}/`.startsWith(`${this.dataDir}/${start}`));
  }

  /** @param {{ isFull?: boolean, hangingUnder?: string }} state */
  #control({ isFull = false, hangingUnder }) {
    const bytes = Buffer.alloc(CONTROL.bytes);
    const write = () => writeFileSync(join(this.#notes, 'control'), bytes, { flag: 'r+' });
    bytes[CONTROL.isFull] = Number(isFull);
    bytes.write(hangingUnder ?? '', CONTROL.hangingUnder);
    // The path is complete before the library is told to read it.
    write();
    bytes[CONTROL.areSyncsHanging] = Number(hangingUnder !== undefined);
    write();
  }
}
