// The sandbox phones that a run uses, and the sessions linked to them.

import { inFlight, range } from './concurrency.js';
import { until } from '../../tests/support/until.js';

/**
 * @typedef {import('./rig.js').Api} Api
 * @typedef {{ phone: string, session: string, contacts: string[] }} Account
 * @typedef {{ account: Account, contact: string }} Chat
 * @typedef {{ connected: boolean, queued: number, logins: number, queries: number, groupQueries: number }} Device
 */

let nextNumber = 15550100001;

/**
 * Makes phones that no other part of the run has used.
 * @param {Api} sandbox
 * @param {number} count
 * @param {number} contactsEach
 * @param {object} [settings] Of every phone.
 * @returns {Promise<Account[]>}
 */
export async function makeAccounts(sandbox, count, contactsEach, settings) {
  const newNumber = () => String(nextNumber++);
  const accounts = range(count).map(() => {
    const phone = newNumber();
    return { phone, session: `account-${phone}`, contacts: range(contactsEach).map(newNumber) };
  });
  const phones = accounts.flatMap((account) => [account.phone, ...account.contacts]);
  await inFlight(phones, 8, (phone) => sandbox.post('/api/sandbox/phones', { ...settings, phone }));
  return accounts;
}

/**
 * Neighbours in the list belong to different accounts.
 * @param {Account[]} accounts
 * @returns {Chat[]}
 */
export function chatsOf(accounts) {
  const ranked = accounts.flatMap((account) => account.contacts.map((contact, rank) => ({ account, contact, rank })));
  return ranked.sort((a, b) => a.rank - b.rank).map(({ account, contact }) => ({ account, contact }));
}

/**
 * @param {Api} gateway
 * @param {Account[]} accounts
 * @param {object} [config] The sessions' settings.
 * @param {string} [proxyUrl]
 */
export async function linkSessions(gateway, accounts, config, proxyUrl) {
  await inFlight(accounts, 4, async ({ phone, session }) => {
    await gateway.post('/api/sessions', { name: session, engine: 'sandbox', config, proxyUrl });
    await gateway.post(`/api/sessions/${session}/start`);
    const showsCode = async () => (await gateway.get(`/api/sessions/${session}`)).status === 'qr_ready';
    await until(`${session} to show a QR code`, showsCode);
    await gateway.post(`/api/sandbox/sessions/${session}/link`, { phone });
  });
}

/**
 * @param {Api} gateway
 * @returns {Promise<number>}
 */
export async function readySessions(gateway) {
  return (await gateway.get('/api/sessions/stats/overview')).ready;
}

/**
 * Each account's linked device, as WhatsApp sees it.
 * @param {Api} sandbox
 * @param {Account[]} accounts
 * @returns {Promise<Device[]>}
 */
export async function devicesOf(sandbox, accounts) {
  const phones = await Promise.all(accounts.map(({ phone }) => sandbox.get(`/api/sandbox/phones/${phone}`)));
  return phones.flatMap((phone) => phone.devices);
}

/**
 * Waits until the devices have acknowledged every message and receipt.
 * @param {Api} sandbox
 * @param {Account[]} accounts
 * @param {number} [timeoutMs]
 */
export async function untilAcknowledged(sandbox, accounts, timeoutMs) {
  const isDrained = async () => (await devicesOf(sandbox, accounts)).every((device) => device.queued === 0);
  await until('the devices to acknowledge all that WhatsApp holds for them', isDrained, timeoutMs).catch(async (error) => {
    const behind = (await devicesOf(sandbox, accounts)).filter((device) => device.queued > 0);
    throw new Error(`${error.message}: ${JSON.stringify(behind)}`);
  });
}

/**
 * @param {Api} sandbox
 * @param {{ chat: Chat, id: string, text: string }} message
 */
export async function sendFromPhone(sandbox, { chat, id, text }) {
  await sandbox.post(`/api/sandbox/phones/${chat.contact}/messages`, { to: chat.account.phone, id, text });
}

/**
 * What the contact's phone has decrypted, repeats included.
 * @param {Api} sandbox
 * @param {{ contact: string }} chat
 * @returns {Promise<{ id: string, chatId: string, text: string, media?: string }[]>}
 */
export function inboxOf(sandbox, chat) {
  return sandbox.get(`/api/sandbox/phones/${chat.contact}/messages`);
}
