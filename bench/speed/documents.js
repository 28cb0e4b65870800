// Peak memory while a large document passes through the gateway.

import { randomBytes } from 'node:crypto';

import { inboxOf, makeAccounts } from '../lib/accounts.js';
import { API_KEY } from '../../tests/support/api.js';
import { until } from '../../tests/support/until.js';
import { linkedGateway } from './postern.js';
import { peakGrowthMb } from './usage.js';

/**
 * @typedef {import('../lib/rig.js').Api} Api
 * @typedef {{ sandbox: Api, gateway: Api, chat: import('../lib/accounts.js').Chat, file: Buffer<ArrayBuffer> }} Trip
 */

const DOCUMENT_MB = 100;
const NAMING = { filename: 'archive.bin', mimetype: 'application/octet-stream' };
const TIMEOUT_MS = 180_000;

/** @type {import('./measurements.js').Measure} */
export async function measureDocuments(rig) {
  const file = randomBytes(DOCUMENT_MB * 2 ** 20);
  /** @type {Record<string, number>} */
  const figures = { documentMb: DOCUMENT_MB };
  for (const [name, travel] of Object.entries({ Multipart: sendAsMultipart, Base64: sendAsBase64, Download: download })) {
    // Each has a new gateway, as memory kept from one would hide the needs of the next.
    const { gateway, chats } = await linkedGateway(rig, await makeAccounts(rig.sandbox, 1, 1));
    const trip = { sandbox: rig.sandbox, gateway: gateway.api, chat: /** @type {Trip['chat']} */ (chats[0]), file };
    figures[`document${name}PeakMb`] = await peakGrowthMb(gateway.pid, async () => {
      if (!file.equals(await travel(trip))) throw new Error(`${name}: the document arrived changed`);
    });
    await gateway.stop();
  }
  return figures;
}

/** @param {Trip} trip */
async function sendAsMultipart(trip) {
  const body = new FormData();
  body.set('chatId', trip.chat.contact);
  body.set('file', new Blob([trip.file], { type: NAMING.mimetype }), NAMING.filename);
  await request(trip, 'send-document', { method: 'POST', body });
  return decryptedByPhone(trip);
}

/** @param {Trip} trip */
async function sendAsBase64(trip) {
  const json = JSON.stringify({ chatId: trip.chat.contact, base64: trip.file.toString('base64'), ...NAMING });
  await request(trip, 'send-document', { method: 'POST', body: new Blob([json], { type: 'application/json' }) });
  return decryptedByPhone(trip);
}

/** @param {Trip} trip */
async function download(trip) {
  const { account, contact } = trip.chat;
  const media = { type: 'document', base64: trip.file.toString('base64'), ...NAMING };
  const { id } = await trip.sandbox.post(`/api/sandbox/phones/${contact}/messages`, { to: account.phone, media });
  const isListed = async () => (await trip.gateway.get(`/api/sessions/${account.session}/messages?limit=1`)).total > 0;
  await until('the gateway to list the document', isListed);
  return request(trip, `${contact}@c.us/${id}/media`);
}

/** @param {Trip} trip */
async function decryptedByPhone({ sandbox, chat }) {
  const message = await until('the phone to get the document', async () => (await inboxOf(sandbox, chat))[0]);
  return Buffer.from(message.media ?? '', 'base64');
}

/**
 * @param {Trip} trip
 * @param {string} path Under the session's messages.
 * @param {RequestInit} [options]
 */
async function request({ gateway, chat }, path, options) {
  const response = await fetch(`${gateway.url}/api/sessions/${chat.account.session}/messages/${path}`, {
    ...options,
    headers: { 'x-api-key': API_KEY },
    redirect: 'error',
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (!response.ok) throw new Error(`${path} answered ${response.status}: ${await response.text()}`);
  return Buffer.from(await response.arrayBuffer());
}
