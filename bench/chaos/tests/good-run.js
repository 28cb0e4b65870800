// The evidence of a small run in which every promise held, for tests to doctor.

import { EVENT_OF } from '../endpoint.js';

/**
 * @typedef {import('../evidence.js').Evidence} Evidence
 * @typedef {import('../traffic/records.js').Chat} Chat
 * @typedef {import('../traffic/records.js').Incoming} Incoming
 * @typedef {import('../traffic/records.js').Outgoing} Outgoing
 * @typedef {{ id: string } | { key: string } | { messageId: string }} Named
 */

const SHOP = { phone: '100', session: 'shop', contacts: ['101', '102'] };
const BANK = { phone: '200', session: 'bank', contacts: ['201'] };
const ANN = { account: SHOP, id: '101@c.us', phones: ['101'] };
const GROUP = { account: SHOP, id: '1@g.us', phones: ['101', '102'] };
const BEN = { account: BANK, id: '201@c.us', phones: ['201'] };

/** Each message has its name as its id and as its text. */
export function goodRun() {
  /** @type {Evidence} */
  const run = {
    ...{ incoming: [], outgoing: [], lastIncoming: [], lastOutgoing: [], attempts: [], accepted: [], rows: [], copies: [] },
    ...{ filesOnDisk: ['photo', 'invoice'], parked: ['delivery of parked'], askedAgain: [], unfinished: [], failedSteps: [] },
    isCluster: false,
    imports: [{ account: SHOP, contacts: ['901', '902'], messages: 3 }],
    batches: [{ id: 'batch', status: 'completed', messageIds: ['item 1', 'item 2'] }],
    sessions: [SHOP, BANK].map(({ session }) => ({ id: `id of ${session}`, name: session, status: 'ready' })),
    events: ['history.progress', 'history.completed'].map((event, index) => ({ cursor: index + 1, event, sessionId: 'id of shop' })),
  };
  const row = (/** @type {string} */ id) => one(run.rows, id);

  receive(run, ANN, 'in 1');
  receive(run, ANN, 'in 2');
  receive(run, BEN, 'in bank');
  receive(run, GROUP, 'in group', { from: '102' });
  receive(run, ANN, 'in file', { kind: 'file', file: { size: 1, digest: 'photo' } });
  receive(run, ANN, 'in poll', { kind: 'poll' });
  receive(run, ANN, 'parked');
  const refused = { ...one(run.attempts, 'parked'), status: 400 };
  run.attempts.splice(-1, 0, ...[0, 1, 2, 3, 4].map((retries) => ({ ...refused, retries })));

  send(run, ANN, 'out 1');
  send(run, ANN, 'out 2');
  send(run, BEN, 'out bank');
  send(run, GROUP, 'out group');
  send(run, ANN, 'out file', { kind: 'file', file: { size: 1, digest: 'invoice' } });
  send(run, ANN, 'out poll', { kind: 'poll' });
  for (const item of ['item 1', 'item 2']) send(run, ANN, item, { batch: 'batch', answeredIds: [] });

  for (const name of ['in to edit', 'in to delete', 'in to like']) receive(run, ANN, name);
  for (const name of ['out to edit', 'out to delete', 'out to like']) send(run, ANN, name);
  for (const [way, other, make, sender] of /** @type {const} */ ([['in', 'out', receive, '101'], ['out', 'in', send, '100']])) {
    make(run, ANN, `${way} edit`, { kind: 'edit', target: `${way} to edit` });
    row(`${way} to edit`).body = `${way} edit`;
    make(run, ANN, `${way} deletion`, { kind: 'deletion', target: `${way} to delete`, text: '' });
    Object.assign(row(`${way} to delete`), { type: 'revoked', body: '' });
    make(run, ANN, `${way} reaction`, { kind: 'reaction', target: `${other} to like`, text: '👍' });
    row(`${other} to like`).reactions = [{ senderId: `${sender}@c.us`, emoji: '👍' }];
    make(run, ANN, `${way} vote`, { kind: 'vote', target: `${other} poll`, text: 'No' });
    row(`${other} poll`).votes = [0, 1, 0];
  }

  for (const [by, name, text] of /** @type {const} */ ([['rule', 'rule 1', 'Open'], ['rule', 'rule 2', 'Open'], ['plugin', 'ping', 'pong']])) {
    receive(run, ANN, name, { reply: { by, text } });
    deliver(run, { kind: 'text', chat: ANN, text }, `reply to ${name}`);
  }
  for (const number of [0, 1, 2]) {
    const chat = { account: SHOP, id: `90${1 + (number % 2)}@c.us`, phones: [] };
    store(run, { kind: 'text', chat, text: `Old message ${number}` }, `old ${number}`, '901');
  }
  run.lastIncoming.push(receive(run, ANN, 'last in'));
  run.lastOutgoing.push(send(run, ANN, 'last out'));
  return run;
}

/**
 * The first item that is about the message of this name.
 * @template {Named} T
 * @param {T[]} items
 * @param {string} name
 */
export function one(items, name) {
  const found = items.find((item) => nameOf(item) === name);
  if (!found) throw new Error(`There is no ${name}`);
  return found;
}

/** @param {Named} item */
function nameOf(item) {
  return 'id' in item ? item.id : 'key' in item ? item.key : item.messageId;
}

/**
 * @param {Evidence} run
 * @param {Chat} chat
 * @param {string} id
 * @param {Partial<Incoming>} [more]
 */
function receive(run, chat, id, more) {
  /** @type {Incoming} */
  const message = { kind: 'text', chat, id, text: id, from: String(chat.phones[0]), ...more };
  const { kind, text, target, file, from } = message;
  run.incoming.push(message);
  if (!target) store(run, message, id, from);
  const delivery = {
    ...{ messageId: id, eventId: `event of ${id}`, deliveryId: `delivery of ${id}`, signed: true, retries: 0, status: 204 },
    ...{ event: EVENT_OF[kind], sessionId: `id of ${chat.account.session}`, chatId: chat.id, sender: `${from}@c.us`, fromMe: false },
    ...{ text, target, digest: file?.digest },
  };
  run.attempts.push(delivery);
  run.accepted.push(delivery);
  return message;
}

/**
 * @param {Evidence} run
 * @param {Chat} chat
 * @param {string} key
 * @param {Partial<Outgoing>} [more]
 */
function send(run, chat, key, more) {
  const askedAt = 10 * run.outgoing.length;
  /** @type {Outgoing} */
  const sent = { kind: 'text', chat, key, text: key, answeredIds: more?.target ? [] : [key], refusals: [], askedAt, takenAt: askedAt + 1, ...more };
  run.outgoing.push(sent);
  deliver(run, sent, key);
  return sent;
}

/**
 * @param {Evidence} run
 * @param {import('../traffic/records.js').Content} content
 * @param {string} id
 */
function deliver(run, content, id) {
  const { kind, chat, text, target, file } = content;
  const from = `${chat.account.phone}@c.us`;
  if (!target) store(run, content, id, chat.account.phone);
  const what = target ? { type: 'unknown', change: kind === 'deletion' ? 'revoke' : kind, target } : { type: file ? 'document' : kind };
  for (const phone of chat.phones) run.copies.push({ phone, id, from, chatId: chat === GROUP ? chat.id : from, text, digest: file?.digest, ...what });
}

/**
 * @param {Evidence} run
 * @param {import('../traffic/records.js').Content} content
 * @param {string} id
 * @param {string} sender
 */
function store(run, { kind, chat, text, file }, id, sender) {
  const [direction, status] = sender === chat.account.phone ? ['outgoing', 'read'] : ['incoming', 'delivered'];
  const place = { session: chat.account.session, chatId: chat.id, position: run.rows.length, sender: `${sender}@c.us` };
  run.rows.push({ ...place, id, direction, status, type: file ? 'document' : kind, body: text, reactions: [], digest: file?.digest });
}
