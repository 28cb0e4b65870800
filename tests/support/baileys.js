// An unmodified Baileys, with its keys in memory, on a standalone sandbox.

import makeWASocket, { DisconnectReason, WA_CERT_DETAILS, initAuthCreds } from 'baileys';
import { pino } from 'pino';

import { until } from './until.js';

/**
 * @typedef {import('./api.js').Api} Api
 * @typedef {ReturnType<typeof makeWASocket>} Socket
 * @typedef {{ auth?: import('baileys').AuthenticationState, byCode?: boolean,
 *   config?: Partial<import('baileys').SocketConfig>, onSocket?: (socket: Socket) => void }} Options
 */

// Its Signal library prints whole sessions this way, whatever the logger.
console.info = () => {};

/** @returns {import('baileys').AuthenticationState} */
export function memoryAuth() {
  const stored = new Map();
  return {
    creds: initAuthCreds(),
    keys: {
      get: (type, ids) => Object.fromEntries(ids.map((id) => [id, stored.get(`${type}/${id}`)]).filter(([, key]) => key)),
      set(changes) {
        for (const [type, keys] of Object.entries(changes)) {
          for (const [id, key] of Object.entries(keys)) stored.set(`${type}/${id}`, key);
        }
      },
    },
  };
}

/**
 * Resolves to an open socket, having the phone link it first if `auth` is new.
 * @param {Api} sandbox
 * @param {string} phone
 * @param {Options} [options] `onSocket` can add listeners before anything arrives.
 * @returns {Promise<Socket>}
 */
export async function connectBaileys(sandbox, phone, { auth = memoryAuth(), byCode = false, config, onSocket } = {}) {
  const { wsUrl, rootPublicKey } = await sandbox.get('/api/sandbox/info');
  WA_CERT_DETAILS.PUBLIC_KEY = Buffer.from(rootPublicKey, 'hex');
  const socket = makeWASocket({
    auth,
    waWebSocketUrl: wsUrl,
    logger: pino({ level: process.env.BAILEYS_LOG ?? 'silent' }),
    markOnlineOnConnect: false,
    // The sandbox sends no history, and Baileys would hold every event for 20 seconds waiting for it.
    shouldSyncHistoryMessage: () => false,
    ...config,
  });
  onSocket?.(socket);
  const enterCode = async () => {
    const code = await socket.requestPairingCode(phone);
    // Baileys returns the code before the server has heard of it.
    const isTaken = async () => (await sandbox.request('POST', '/api/sandbox/pair', { phone, code })).status < 300;
    await until('the phone to take the pairing code', isTaken);
  };
  const link = (/** @type {string} */ qr) => (byCode ? enterCode() : sandbox.post('/api/sandbox/scan', { phone, qr }));

  const isOpen = await new Promise((resolve, reject) => {
    socket.ev.on('connection.update', ({ qr, connection, lastDisconnect }) => {
      const error = /** @type {Error & { output?: { statusCode: number } } | undefined} */ (lastDisconnect?.error);
      if (qr) link(qr).catch(reject);
      else if (connection === 'open') resolve(true);
      else if (error?.output?.statusCode === DisconnectReason.restartRequired) resolve(false);
      else if (connection === 'close') reject(error);
    });
  });
  return isOpen ? socket : connectBaileys(sandbox, phone, { auth, config, onSocket });
}
