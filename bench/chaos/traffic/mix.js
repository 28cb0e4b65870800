// What the traffic is made of.

/**
 * @typedef {import('./records.js').Chat} Chat
 * @typedef {import('./records.js').Kind | 'rule trigger' | 'plugin trigger' | 'batch' | 'history'} Sort
 *
 * @typedef {object} Choice
 * @property {Sort} sort
 * @property {boolean} isIncoming
 * @property {Chat} chat A change may go to another chat of the same account, where its target is.
 * @property {number} size From 0 to 1, and mostly small.
 * @property {number} variant A whole number, for the lesser choices.
 */

/** @type {[sort: Sort, fromPhones: number, throughApi: number][]} Parts in 10,000. The rest are texts. */
const SHARES = [
  ['file', 75, 75],
  ['poll', 40, 40],
  ['vote', 30, 30],
  ['reaction', 100, 100],
  ['edit', 60, 60],
  ['deletion', 60, 60],
  ['rule trigger', 100, 0],
  ['plugin trigger', 100, 0],
  ['batch', 0, 20],
  ['history', 1, 0],
];

const RARE = SHARES.flatMap(([sort, fromPhones, throughApi]) => [
  { sort, isIncoming: true, share: fromPhones / 10_000 },
  { sort, isIncoming: false, share: throughApi / 10_000 },
]).filter(({ share }) => share > 0);

/**
 * @param {Chat[]} chats
 * @param {import('../random.js').Random} random
 * @returns {Choice}
 */
export function chooseAny(chats, random) {
  let rest = random.between(0, 1);
  const { sort, isIncoming } = RARE.find(({ share }) => (rest -= share) < 0) ?? { sort: 'text', isIncoming: random.chance(0.5) };
  return choose(sort, isIncoming, chats, random);
}

/**
 * One of each sort but texts, which a short wave would otherwise lack.
 * @param {Chat[]} chats
 * @param {import('../random.js').Random} random
 */
export function chooseEachRare(chats, random) {
  return random.shuffled(RARE).map(({ sort, isIncoming }) => choose(sort, isIncoming, chats, random));
}

/**
 * @param {Sort} sort
 * @param {boolean} isIncoming
 * @param {Chat[]} chats
 * @param {import('../random.js').Random} random
 * @returns {Choice}
 */
export function choose(sort, isIncoming, chats, random) {
  return { sort, isIncoming, chat: random.pick(chats), size: random.between(0, 1) ** 4, variant: Math.floor(random.between(0, 2 ** 30)) };
}
