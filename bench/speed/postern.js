// Postern as a contender: HTTP with the API key in, durable SQLite, a signed webhook out.

import { chatsOf, linkSessions, makeAccounts } from '../lib/accounts.js';
import { inFlight } from '../lib/concurrency.js';
import { ACCEPT, Receiver } from '../lib/receiver.js';
import { Arrivals, CHATS_PER_SESSION, IN_FLIGHT, SESSIONS } from './load.js';

/** @typedef {import('../lib/accounts.js').Account} Account */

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
  const arrivals = new Arrivals();
  const receiver = new Receiver(({ messageId, text, signed }) => {
    arrivals.note(messageId, signed ? text : 'a delivery with a wrong signature');
    return ACCEPT;
  });
  await receiver.listen();
  rig.defer(() => receiver.close());
  await gateway.api.post('/api/webhooks', receiver.webhook);

  /** @param {import('./load.js').Message} message */
  const send = ({ chat, text }) =>
    gateway.api.post(`/api/sessions/${chat.account.session}/messages/send-text`, { chatId: chat.contact, text });
  return { pid: gateway.pid, api: gateway.api, accounts, chats, arrivals, sendAll: (batch) => inFlight(batch, IN_FLIGHT, send) };
}
