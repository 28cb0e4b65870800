import { chatsOf } from '../../lib/accounts.js';

/** @typedef {import('./records.js').Chat} Chat */

const OTHER_MEMBERS = 2;

/**
 * A chat with each contact, and a new group for each account. The first chats belong to one account each.
 * @param {import('../../lib/rig.js').Api} sandbox
 * @param {import('../../lib/accounts.js').Account[]} accounts
 * @returns {Promise<Chat[]>}
 */
export async function makeChats(sandbox, accounts) {
  const chats = chatsOf(accounts).map(({ account, contact }) => ({ account, id: `${contact}@c.us`, phones: [contact] }));
  for (const account of accounts) {
    const phones = account.contacts.slice(0, OTHER_MEMBERS);
    const group = { action: 'create_group', name: 'Regulars', members: [account.phone, ...phones.slice(1)] };
    const { id } = await sandbox.post(`/api/sandbox/phones/${phones[0]}/actions`, group);
    chats.push({ account, id, phones });
  }
  return chats;
}
