// The recent messages that can still be reacted to, edited, deleted or voted on.

/**
 * @typedef {object} Target
 * @property {string} id
 * @property {import('./records.js').Chat} chat
 * @property {string} [from] The phone that wrote it, unless the gateway did.
 */

/** Of each sort. It keeps them recent, as a message can be edited for only 15 minutes. */
const KEPT = 12;

export class Targets {
  /** @type {Map<string, Target[]>} */
  #lists = new Map();
  #isStored;

  /** @param {(id: string) => boolean} isStored Whether the gateway is known to have this message from a phone. */
  constructor(isStored) {
    this.#isStored = isStored;
  }

  /**
   * @param {Target} target
   * @param {boolean} isPoll
   */
  offer(target, isPoll) {
    const list = this.#list(target.chat.account, isPoll, target.from !== undefined);
    if (list.push(target) > KEPT) list.shift();
  }

  /**
   * Gives each target once. Half of the time it is the newest, so that a change can be close behind its message.
   * @param {import('./mix.js').Choice} change
   */
  take({ sort, isIncoming, chat, variant }) {
    const isOwn = sort === 'reaction' ? variant % 4 < 2 : sort !== 'vote';
    const list = this.#list(chat.account, sort === 'vote', isOwn === isIncoming);
    const isKnown = (/** @type {Target} */ { id, from }) => isIncoming || from === undefined || this.#isStored(id);
    const index = variant % 2 === 0 ? list.findLastIndex(isKnown) : list.findIndex(isKnown);
    return index < 0 ? undefined : list.splice(index, 1)[0];
  }

  /**
   * @param {import('./records.js').Account} account
   * @param {boolean} isPoll
   * @param {boolean} isFromPhone
   */
  #list({ session }, isPoll, isFromPhone) {
    const key = `${session} ${isPoll} ${isFromPhone}`;
    const list = this.#lists.get(key) ?? [];
    this.#lists.set(key, list);
    return list;
  }
}
