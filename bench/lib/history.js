/**
 * @typedef {Record<'id' | 'waMessageId' | 'chatId' | 'from' | 'direction' | 'type' | 'body' | 'status', string>} Texts
 * @typedef {{ author: string | null, reactions: { senderId: string, emoji: string }[], metadata: { media?: object, votes?: number[] } }} Details
 * @typedef {Texts & Details} StoredMessage
 */

const MOST_PAGES = 100_000;

/** @param {import('./accounts.js').Chat} chat */
export function historyPath({ account, contact }) {
  return `/api/sessions/${account.session}/messages?chatId=${contact}@c.us`;
}

/**
 * Pages through a message list, and returns it oldest first.
 * @param {import('./rig.js').Api} gateway
 * @param {string} path With a query string, which may be empty.
 */
export async function readHistory(gateway, path) {
  /** @type {StoredMessage[]} */
  const history = [];
  for (let page = 0; page < MOST_PAGES; page++) {
    const last = history.at(-1);
    const { messages } = await gateway.get(`${path}&limit=100${last ? `&after=${last.id}` : ''}`);
    if (messages.length === 0) return history.reverse();
    history.push(...messages);
  }
  throw new Error(`${path} has no last page`);
}
