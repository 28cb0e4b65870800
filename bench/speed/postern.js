// Postern as a contender: HTTP with the API key in, durable SQLite, a signed webhook out.

import { chatsOf, linkSessions, makeAccounts } from '../lib/accounts.js';
import { inFlight } from '../lib/concurrency.js';
import { ACCEPT, Receiver } from '../lib/receiver.js';
import { Arrivals, CHATS_PER_SESSION, IN_FLIGHT, SESSIONS } from './load.js';

/**
 * @typedef {import('../lib/accounts.js').Account} Account
 * @typedef {import('./load.js').Message} Message
 */

/**
 * A new gateway with the load's sessions linked.
 * @param {import('../lib/rig.js').Rig} rig
 * @param {Account[]} [given] In place of the load's accounts.
 */
export async function linkedGateway(rig, given) {
  const gateway = await rig.startGateway();
  const accounts = given ?? (await makeAccounts(rig.sandbox, SESSIONS, CHATS_PER_SESSION));
  await linkSessions(gateway.api, accounts);
  return { gateway, accounts, chats: chatsOf(accounts) };
}

/**
 * @param {import('../lib/rig.js').Rig} rig
 * @param {Account[]} [given] In place of the load's accounts.
 * @returns {Promise<import('./cpu.js').Contender & { api: import('../lib/rig.js').Api }>}
 */
export async function startPostern(rig, given) {
  const { gateway, accounts, chats } = await linkedGateway(rig, given);
  const arrivals = await subscribe(rig, gateway.api);
  const sendAll = (/** @type {Message[]} */ batch) => inFlight(batch, IN_FLIGHT, (message) => sendText(gateway.api, message));
  return { pid: gateway.pid, api: gateway.api, accounts, chats, arrivals, sendAll };
}

/**
 * Makes a webhook for all sessions.
 * @param {import('../lib/rig.js').Rig} rig
 * @param {import('../lib/rig.js').Api} gateway
 */
export async function subscribe(rig, gateway) {
  const arrivals = new Arrivals();
  const receiver = new Receiver(({ messageId, text, signed }) => {
    arrivals.note(messageId, signed ? text : 'a delivery with a wrong signature');
    return ACCEPT;
  });
  await receiver.listen();
  rig.defer(() => receiver.close());
  await gateway.post('/api/webhooks', receiver.webhook);
  return arrivals;
}

/**
 * @param {import('../lib/rig.js').Api} gateway
 * @param {Message} message
 */
export function sendText(gateway, { chat, text }) {
  return gateway.post(`/api/sessions/${chat.account.session}/messages/send-text`, { chatId: chat.contact, text });
}
