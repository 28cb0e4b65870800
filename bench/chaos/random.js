import { createHash } from 'node:crypto';

/** Repeatable choices. Each name has its own sequence, so that timing in one part cannot shift another's. */
export class Random {
  #prefix;
  #drawn = 0;

  /**
   * @param {number} seed
   * @param {string} name
   */
  constructor(seed, name) {
    this.#prefix = `${seed}/${name}/`;
  }

  /**
   * @param {number} low
   * @param {number} high Never reached.
   */
  between(low, high) {
    const digest = createHash('sha256').update(`${this.#prefix}${this.#drawn++}`).digest();
    return low + (digest.readUInt32BE() / 2 ** 32) * (high - low);
  }

  /** @param {number} probability */
  chance(probability) {
    return this.between(0, 1) < probability;
  }

  /**
   * @template T
   * @param {readonly T[]} items
   */
  pick(items) {
    return /** @type {T} */ (items[Math.floor(this.between(0, items.length))]);
  }

  /**
   * @template T
   * @param {readonly T[]} items
   */
  shuffled(items) {
    const ranked = items.map((item) => ({ item, rank: this.between(0, 1) }));
    return ranked.sort((a, b) => a.rank - b.rank).map(({ item }) => item);
  }
}
