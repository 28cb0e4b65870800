// Made-up notes, the same each time. Each section is one chunk, and has an id that no other has.

import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

import { range } from '../lib/concurrency.js';

const SECTIONS_PER_NOTE = 25;
const NOTES_PER_FOLDER = 100;
const VOCABULARY = 50_000;
/** In characters. A chunk holds 1,600, and a section's last word may pass its length. */
const SHORTEST = 250;
const LONGEST = 1560;
const COMMON_WORDS = `the of and to a in is for that on with it was at by we from this be as are not have will she he they about
  or an but has our next new after before when what which who did order call customer week day time price meeting sent paid asked
  delivery team month invoice agreed office morning shop friday report needs plan account message supplier payment`.split(/\s+/);
const SYLLABLES = [...'bdfgklmnprstvz'].flatMap((consonant) => [...'aeiou'].map((vowel) => consonant + vowel));
const ID_PREFIXES = ['INV', 'ORD', 'TKT', 'PO'];
const OPENINGS = ['what did we say about the', 'when is the next', 'who asked for a', 'which customer was it that had the', 'is there a plan for'];

/** @typedef {import('./memory.js').Place & { id: string }} Section */

/**
 * Mulberry32, from 0 to below 1. A hash for each draw would be too slow for ten million words.
 * @param {number} seed
 */
export function seeded(seed) {
  return () => {
    seed = (seed + 0x6d2b79f5) | 0;
    let mixed = Math.imul(seed ^ (seed >>> 15), seed | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
}

/** @param {number} rank */
function madeUpWord(rank) {
  let word = '';
  for (let rest = rank + SYLLABLES.length; rest > 0; rest = Math.floor(rest / SYLLABLES.length)) word += SYLLABLES[rest % SYLLABLES.length];
  return word;
}

export class Corpus {
  #random = seeded(1);
  #words = [...COMMON_WORDS, ...range(VOCABULARY - COMMON_WORDS.length).map(madeUpWord)];
  /** @type {Section[]} */
  sections = [];
  notes = 0;
  characters = 0;

  /**
   * @param {string} folder
   * @param {number} chunks
   */
  constructor(folder, chunks) {
    while (this.sections.length < chunks) {
      const path = `memory/${Math.floor(this.notes / NOTES_PER_FOLDER)}/${this.notes++}.md`;
      let text = '';
      for (let left = Math.min(SECTIONS_PER_NOTE, chunks - this.sections.length), line = 1; left > 0; left--, line += 3) {
        // A prime step gives each section a number of its own.
        const id = `${this.#pick(ID_PREFIXES)}-${100_000 + ((this.sections.length * 7919) % 900_000)}`;
        const section = this.#section(id);
        this.sections.push({ id, path, line: line + 1 });
        this.characters += section.length;
        text += `${section}\n\n`;
      }
      mkdirSync(dirname(join(folder, path)), { recursive: true });
      writeFileSync(join(folder, path), text);
    }
  }

  question() {
    return `${this.#pick(OPENINGS)} ${this.#phrase(2, 8)}?`;
  }

  anySection() {
    return this.#pick(this.sections);
  }

  /** @param {string} id */
  #section(id) {
    const length = SHORTEST + (LONGEST - SHORTEST) * this.#random() ** 1.4;
    let text = `## ${this.#phrase(2, 5)}\n${this.#phrase(3, 8)} ${id} ${this.#phrase(3, 8)}.`;
    while (text.length < length) text += ` ${this.#word()}${this.#random() < 0.08 ? '.' : ''}`;
    return text;
  }

  /**
   * @param {number} fewest
   * @param {number} most
   */
  #phrase(fewest, most) {
    return Array.from({ length: fewest + Math.floor(this.#random() * (most - fewest + 1)) }, () => this.#word()).join(' ');
  }

  /** By Zipf's law: the chance of a word falls as one over its rank. */
  #word() {
    return this.#words[Math.floor((VOCABULARY + 1) ** this.#random()) - 1];
  }

  /**
   * @template T
   * @param {T[]} items
   */
  #pick(items) {
    return /** @type {T} */ (items[Math.floor(this.#random() * items.length)]);
  }
}
