// The bare Baileys script. It sends and receives, and does nothing else: no HTTP, no disk, no log.

import { connectBaileys, memoryAuth } from '../../tests/support/baileys.js';
import { Api } from '../../tests/support/api.js';
import { inFlight } from '../lib/concurrency.js';
import { deviceCache, groupCache } from './baileys-caches.js';
import { IN_FLIGHT } from './load.js';

/**
 * @typedef {{ link: { sandboxUrl: string, phones: string[] } } | { send: [string, string, string][] }} Order
 * @typedef {{ done: true } | { arrived: [string, string][] }} Report
 */

/** A round of sends keeps Baileys busy, and it takes a socket for lost when its own ping is five seconds late. */
const KEEP_ALIVE_MS = 600_000;

/** @type {Map<string, import('../../tests/support/baileys.js').Socket>} */
const sockets = new Map();
/** @type {[string, string][]} */
const arrived = [];

const report = (/** @type {Report} */ news) => process.send?.(news);

/** @param {import('../../tests/support/baileys.js').Socket} socket */
function listen(socket) {
  socket.ev.on('messages.upsert', ({ messages }) => {
    // One report for each turn of the event loop keeps the cost of reporting out of the figure.
    if (arrived.length === 0) setImmediate(() => report({ arrived: arrived.splice(0) }));
    for (const { key, message } of messages) arrived.push([key.id ?? '', message?.conversation ?? '']);
  });
}

/** Baileys fails to remember that it has issued a contact's privacy token, and would issue it again and again. */
function authWithTokensIssued() {
  const { creds, keys } = memoryAuth();
  const issued = { token: Buffer.alloc(0), senderTimestamp: Math.floor(Date.now() / 1000) };
  /** @type {(type: any, ids: string[]) => any} */
  const get = (type, ids) => (type === 'tctoken' ? Object.fromEntries(ids.map((id) => [id, issued])) : keys.get(type, ids));
  return { creds, keys: { ...keys, get } };
}

process.on('message', async (/** @type {Order} */ order) => {
  if ('link' in order) {
    const sandbox = new Api(order.link.sandboxUrl);
    for (const phone of order.link.phones) {
      const cachedGroupMetadata = groupCache((group) => sockets.get(phone)?.groupMetadata(group));
      const config = { emitOwnEvents: false, keepAliveIntervalMs: KEEP_ALIVE_MS, cachedGroupMetadata, userDevicesCache: deviceCache() };
      const options = { auth: authWithTokensIssued(), onSocket: listen, config };
      sockets.set(phone, await connectBaileys(sandbox, phone, options));
    }
  } else {
    await inFlight(order.send, IN_FLIGHT, async ([phone, to, text]) =>
      sockets.get(phone)?.sendMessage(to.includes('@') ? to : `${to}@s.whatsapp.net`, { text, linkPreview: null }),
    );
  }
  report({ done: true });
});
process.on('disconnect', () => process.exit());
