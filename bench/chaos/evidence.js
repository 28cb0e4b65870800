// Collects what can be seen from outside the gateway.

import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';

import { inFlight } from '../lib/concurrency.js';
import { readHistory } from '../lib/history.js';
import { API_KEY } from '../../tests/support/api.js';
import { drain, untilNone } from './drain.js';
import { readParked } from './parked.js';
import { digestOf } from './traffic/files.js';

/**
 * @typedef {import('./round.js').World} World
 * @typedef {import('../lib/rig.js').Api} Api
 * @typedef {import('./traffic/records.js').Incoming} Incoming
 * @typedef {import('./traffic/records.js').Outgoing} Outgoing
 *
 * @typedef {object} Row A stored message.
 * @property {string} session The name of the session that lists it.
 * @property {number} position The order in which it was stored.
 * @property {string} id WhatsApp's.
 * @property {string} chatId
 * @property {string} sender
 * @property {string} direction
 * @property {string} type
 * @property {string} body
 * @property {string} status
 * @property {{ senderId: string, emoji: string }[]} reactions
 * @property {number[]} [votes]
 * @property {string} [digest] Of the file that the API gives for it.
 *
 * @typedef {object} Copy What a phone decrypted from the gateway.
 * @property {string} phone
 * @property {string} id
 * @property {string} from
 * @property {string} chatId As the phone names it.
 * @property {string} type
 * @property {string} text
 * @property {string} [change]
 * @property {string} [target]
 * @property {string} [digest]
 *
 * @typedef {object} Evidence
 * @property {boolean} isCluster
 * @property {Incoming[]} incoming
 * @property {Outgoing[]} outgoing
 * @property {Incoming[]} lastIncoming One in each chat, sent after the last fault.
 * @property {Outgoing[]} lastOutgoing
 * @property {import('./traffic/records.js').HistoryImport[]} imports
 * @property {import('./endpoint.js').Delivery[]} attempts
 * @property {import('./endpoint.js').Delivery[]} accepted
 * @property {string[]} parked The ids of the deliveries that were given up on.
 * @property {Row[]} rows
 * @property {Copy[]} copies In each phone's order.
 * @property {string[]} askedAgain The messages from phones that the gateway asked for a second time.
 * @property {string[]} filesOnDisk Their digests, from before any file was asked for.
 * @property {{ id: string, status: string, messageIds: string[] }[]} batches
 * @property {{ id: string, name: string, status: string }[]} sessions
 * @property {{ cursor: number, event: string, sessionId: string }[]} events Since the sessions were linked.
 * @property {string[]} unfinished Waits that ran out, and evidence that could not be read.
 * @property {string[]} failedSteps
 */

const MOST_PAGES = 100_000;
const READS_AT_ONCE = 4;
const FILE_TIMEOUT_MS = 30_000;

/**
 * It never throws, so that there is always a verdict.
 * @param {World} world
 * @param {number} linkedCursor Where the event log stood once the sessions were linked.
 * @returns {Promise<Omit<Evidence, 'failedSteps'>>}
 */
export async function collect(world, linkedCursor) {
  const { gateway, traffic, endpoint } = world;
  const { unfinished, ...last } = await drain(world);
  /** @type {<T>(what: string, read: () => Promise<T[]>) => Promise<T[]>} */
  const orNone = (what, read) =>
    read().catch((error) => {
      unfinished.push(`${what}: ${error.message}`);
      return [];
    });

  const filesOnDisk = await orNone('reading the media folder', async () => digestsIn(gateway.mediaFolder));
  const parked = await orNone('listing parked events', () => readParked(gateway.api));
  const redrive = async () => (await gateway.api.post('/api/webhooks/delivery-failures/redrive', { limit: 500 })).remaining;
  await untilNone('parked events to be redriven', redrive).catch((error) => unfinished.push(error.message));
  return {
    isCluster: gateway.processes.length > 1,
    incoming: traffic.phones.sent,
    outgoing: traffic.client.sent,
    ...last,
    imports: traffic.phones.imports,
    attempts: endpoint.attempts,
    accepted: endpoint.accepted,
    parked,
    filesOnDisk,
    rows: await orNone('listing messages', () => readRows(world)),
    copies: await orNone("reading the phones' messages", () => readCopies(world)),
    askedAgain: await orNone('reading what the phones sent', () => readAskedAgain(world)),
    batches: await orNone('reading batches', () => readBatches(world)),
    sessions: await orNone('listing sessions', () => gateway.api.get('/api/sessions')),
    events: await orNone('reading the event log', () => readEvents(gateway.api, linkedCursor)),
    unfinished,
  };
}

/**
 * @param {Api} gateway
 * @param {number} after
 */
export async function readEvents(gateway, after) {
  /** @type {Evidence['events']} */
  const log = [];
  for (let page = 0; page < MOST_PAGES; page++) {
    const { events } = await gateway.get(`/api/events?limit=1000&after=${log.at(-1)?.cursor ?? after}`);
    if (events.length === 0) return log;
    for (const { cursor, event, sessionId } of events) log.push({ cursor, event, sessionId });
  }
  throw new Error('The event log has no last page');
}

/**
 * A file that is still under its temporary name does not count.
 * @param {string} folder
 */
function digestsIn(folder) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((it) => it.isFile() && !it.name.endsWith('.part'));
  return files.map(({ parentPath, name }) => digestOf(readFileSync(join(parentPath, name))));
}

/** @param {World} world */
async function readRows({ gateway, accounts }) {
  /** @type {Row[]} */
  const rows = [];
  await inFlight(accounts, READS_AT_ONCE, async ({ session }) => {
    for (const message of await readHistory(gateway.api, `/api/sessions/${session}/messages?`)) {
      const { id, waMessageId, chatId, author, from, direction, type, body, status, reactions, metadata } = message;
      const digest = metadata.media && (await fetchDigest(gateway.api, `/api/sessions/${session}/messages/${chatId}/${waMessageId}/media`));
      const place = { session, position: Number(id), id: waMessageId, chatId, sender: author ?? from };
      rows.push({ ...place, direction, type, body, status, reactions, votes: metadata.votes, digest });
    }
  });
  return rows;
}

/**
 * @param {Api} gateway
 * @param {string} path
 */
async function fetchDigest(gateway, path) {
  const answer = await fetch(gateway.url + path, { headers: { 'x-api-key': API_KEY }, signal: AbortSignal.timeout(FILE_TIMEOUT_MS) });
  const bytes = new Uint8Array(await answer.arrayBuffer());
  return answer.ok ? digestOf(bytes) : undefined;
}

/** @param {World} world */
async function readCopies({ sandbox, accounts }) {
  /** @type {Copy[]} */
  const copies = [];
  const senders = new Set(accounts.map(({ phone }) => `${phone}@c.us`));
  for (const phone of accounts.flatMap(({ contacts }) => contacts)) {
    for (const { id, from, chatId, type, text, change, target, media } of await sandbox.get(`/api/sandbox/phones/${phone}/messages`)) {
      // In a group a phone also hears the other member.
      if (!senders.has(from)) continue;
      copies.push({ phone, id, from, chatId, type, text: text ?? '', change, target, digest: media && digestOf(Buffer.from(media, 'base64')) });
    }
  }
  return copies;
}

/** @param {World} world */
async function readAskedAgain({ sandbox, accounts }) {
  /** @type {string[]} */
  const ids = [];
  for (const phone of accounts.flatMap(({ contacts }) => contacts)) {
    for (const { id, retries } of await sandbox.get(`/api/sandbox/phones/${phone}/sent`)) if (retries > 0) ids.push(id);
  }
  return ids;
}

/** @param {World} world */
async function readBatches({ gateway, traffic }) {
  const sessions = new Map(traffic.client.sent.flatMap(({ batch, chat }) => (batch ? [[batch, chat.account.session]] : [])));
  /** @type {Evidence['batches']} */
  const batches = [];
  await inFlight(sessions, READS_AT_ONCE, async ([id, session]) => {
    const { status, body } = await gateway.api.request('GET', `/api/sessions/${session}/messages/batch/${id}`);
    if (status === 200) batches.push({ id, status: body.status, messageIds: body.results.map((/** @type {any} */ it) => it.messageId) });
  });
  return batches;
}
