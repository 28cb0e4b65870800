// Each check has to notice doctored evidence.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { check } from '../checks/index.js';
import { goodRun, one } from './good-run.js';

/**
 * @typedef {import('../evidence.js').Evidence} Evidence
 * @typedef {import('./good-run.js').Named} Named
 */

/** @type {(items: Named[], name: string) => unknown} */
const remove = (items, name) => items.splice(items.indexOf(one(items, name)), 1);
/** @type {(items: Named[], name: string, changes?: object) => unknown} */
const double = (items, name, changes) => items.splice(items.indexOf(one(items, name)) + 1, 0, { ...one(items, name), ...changes });
/** @type {(items: Named[], name: string, changes: object) => unknown} */
const alter = (items, name, changes) => Object.assign(one(items, name), changes);
/** @type {(items: Named[], first: string, second: string) => unknown} */
const swap = (items, first, second) => {
  const [a, b] = [one(items, first), one(items, second)];
  return Object.assign(items, { [items.indexOf(a)]: b, [items.indexOf(b)]: a });
};
/** @type {(run: Evidence, first: string, second: string) => unknown} At the phone, and also in the gateway's list. */
const swapEverywhere = ({ rows, copies }, first, second) => {
  const [a, b] = [one(rows, first), one(rows, second)];
  [a.position, b.position] = [b.position, a.position];
  return swap(copies, first, second);
};

/** @type {Record<string, Record<string, (run: Evidence) => unknown>>} By the start of the name of the check that has to fail. */
const DOCTORED = {
  'no message from a phone was lost': {
    'a text is missing': (run) => remove(run.rows, 'in 1'),
    "a group's text is missing": (run) => remove(run.rows, 'in group'),
    'no message could be listed': (run) => (run.rows = []),
  },
  'each was stored once': {
    'a message is stored twice': (run) => double(run.rows, 'in 1'),
    'a text is altered': (run) => alter(run.rows, 'in 1', { body: 'other' }),
    'a message is deleted for no reason': (run) => alter(run.rows, 'in 1', { type: 'revoked' }),
    'a reaction is on the wrong message': (run) => alter(run.rows, 'in 1', { reactions: [{ senderId: '101@c.us', emoji: '👍' }] }),
  },
  'each was stored under': {
    'a message is under the wrong session': (run) => alter(run.rows, 'in 1', { session: 'bank' }),
    'a message is in the wrong chat': (run) => alter(run.rows, 'in 1', { chatId: '102@c.us' }),
    "a group's message has the wrong author": (run) => alter(run.rows, 'in group', { sender: '101@c.us' }),
  },
  'nothing else was stored': {
    'a placeholder is left': (run) => alter(run.rows, 'in 1', { type: 'unknown' }),
    'a change is stored as a message': (run) => double(run.rows, 'in 1', { id: 'in edit' }),
  },
  'the webhook accepted': {
    'a text was never accepted': (run) => remove(run.accepted, 'in 1'),
    'a vote was never accepted': (run) => remove(run.accepted, 'in vote'),
  },
  'every delivery was signed': { 'a signature is wrong': (run) => alter(run.attempts, 'in 1', { signed: false }) },
  'every delivery had': {
    'a delivery has another text': (run) => alter(run.attempts, 'in 1', { text: 'other' }),
    'a delivery has another file': (run) => alter(run.attempts, 'in file', { digest: 'other' }),
    'an edit has another target': (run) => alter(run.attempts, 'in edit', { target: 'in 1' }),
    'an edit comes as a message': (run) => alter(run.attempts, 'in edit', { event: 'message.received' }),
    'a delivery is of no message': (run) => double(run.attempts, 'in 1', { messageId: 'other' }),
  },
  'every delivery named': {
    'a delivery names the wrong session': (run) => alter(run.attempts, 'in 1', { sessionId: 'id of bank' }),
    'a delivery names the wrong chat': (run) => alter(run.attempts, 'in 1', { chatId: '1@g.us' }),
    'a delivery names the wrong sender': (run) => alter(run.attempts, 'in group', { sender: '101@c.us' }),
  },
  'first deliveries came': {
    'two deliveries are swapped': (run) => swap(run.attempts, 'in 1', 'in 2'),
    'an edit is delivered before its message': (run) => swap(run.attempts, 'in to edit', 'in edit'),
  },
  'first accepted': { 'two acceptances are swapped': (run) => swap(run.accepted, 'in 1', 'in 2') },
  'an event was parked': {
    'every event is parked': (run) => (run.parked = run.accepted.map(({ deliveryId }) => deliveryId)),
    'an event is parked at its first refusal': (run) => (run.attempts = run.attempts.filter(({ retries }) => retries === 0)),
    'an event is parked after 429s': (run) => run.attempts.forEach((it) => it.status === 400 && (it.status = 429)),
  },
  'repeats kept': {
    'a repeat has a new event id': (run) => double(run.attempts, 'in 1', { eventId: 'other' }),
    'two messages share an event id': (run) => alter(run.attempts, 'in 1', { eventId: 'event of in 2' }),
  },
  'every send was answered': { 'a send was never taken': (run) => alter(run.outgoing, 'out 1', { takenAt: Infinity }) },
  'every batch': {
    'a batch failed': (run) => alter(run.batches, 'batch', { status: 'failed' }),
    'a batch is gone': (run) => remove(run.batches, 'batch'),
    'a batch left a message out': (run) => alter(run.batches, 'batch', { messageIds: ['item 1'] }),
  },
  'each send reached': {
    'a send did not arrive': (run) => remove(run.copies, 'out 1'),
    'one member of a group got nothing': (run) => remove(run.copies, 'out group'),
    "a batch's message did not arrive": (run) => remove(run.copies, 'item 2'),
    'a send arrived under another id': (run) => alter(run.copies, 'out 1', { id: 'other' }),
    'a poll arrived as a text': (run) => alter(run.copies, 'out poll', { type: 'text' }),
  },
  'none reached another': {
    'a send also reached another phone': (run) => double(run.copies, 'out 1', { phone: '102' }),
    'a send came from the wrong account': (run) => alter(run.copies, 'out 1', { from: '200@c.us' }),
    "a group's message came in private": (run) => alter(run.copies, 'out group', { chatId: '100@c.us' }),
  },
  'no phone got the same': { 'a send arrived twice': (run) => double(run.copies, 'out 1') },
  'no message was sent or stored': {
    'a phone got a strange text': (run) => double(run.copies, 'out 1', { id: 'other', text: 'other' }),
    'a strange send is stored': (run) => double(run.rows, 'out 1', { id: 'other', body: 'other' }),
  },
  'each Idempotency-Key': {
    'a repeat was answered with a new id': (run) => one(run.outgoing, 'out 1').answeredIds.push('other'),
    "a batch's message went out under two ids": (run) => double(run.copies, 'item 1', { id: 'other' }),
    'a send is stored under two ids': (run) => double(run.rows, 'out 1', { id: 'other' }),
  },
  'each send was stored': {
    'a send is not stored': (run) => remove(run.rows, 'out 1'),
    'a send is under the wrong session': (run) => alter(run.rows, 'out 1', { session: 'bank' }),
    'a send is in the wrong chat': (run) => alter(run.rows, 'out 1', { chatId: '1@g.us' }),
  },
  'each is marked as read': {
    'every send is marked failed': (run) => run.rows.forEach((row) => row.direction === 'outgoing' && (row.status = 'failed')),
    'a receipt is lost': (run) => alter(run.rows, 'out 1', { status: 'sent' }),
    'a failure was reported': (run) => run.events.push({ cursor: 9, event: 'message.failed', sessionId: 'id of shop' }),
  },
  'sends reached each phone in order': {
    'overlapping sends arrived in another order than they were stored': (run) => {
      alter(run.outgoing, 'out 1', { takenAt: 15 });
      swap(run.copies, 'out 1', 'out 2');
    },
    'a send overtook one that had been answered': (run) => swapEverywhere(run, 'out 1', 'out 2'),
    'a batch went out backwards': (run) => swapEverywhere(run, 'item 1', 'item 2'),
  },
  'each reaction, edit, deletion and vote': {
    "a phone's reaction is lost": (run) => alter(run.rows, 'out to like', { reactions: [] }),
    "a phone's reaction has the wrong sender": (run) => alter(run.rows, 'out to like', { reactions: [{ senderId: '100@c.us', emoji: '👍' }] }),
    "a phone's edit is lost": (run) => alter(run.rows, 'in to edit', { body: 'in to edit' }),
    'a deleted message came back': (run) => alter(run.rows, 'in to delete', { type: 'text', body: 'in to delete' }),
    'a vote is counted twice': (run) => alter(run.rows, 'out poll', { votes: [0, 2, 0] }),
  },
  'so does each': {
    'an edit that was sent is not stored': (run) => alter(run.rows, 'out to edit', { body: 'out to edit' }),
    'a vote that was sent is not stored': (run) => alter(run.rows, 'in poll', { votes: undefined }),
  },
  'each of those reached': {
    'a reaction did not arrive': (run) => remove(run.copies, 'out reaction'),
    'a deletion did not arrive': (run) => remove(run.copies, 'out deletion'),
    'a vote arrived for another option': (run) => alter(run.copies, 'out vote', { text: 'Yes' }),
  },
  'no phone got a change': {
    'one request made two edits': (run) => double(run.copies, 'out edit', { id: 'other' }),
    'a deletion hit another message': (run) => double(run.copies, 'out deletion', { id: 'other', target: 'out 1' }),
  },
  'no reaction, edit or deletion failed': {
    'a reaction failed with its connection': (run) => alter(run.outgoing, 'out reaction', { refusals: ['WHATSAPP_UNAVAILABLE'] }),
  },
  "each stored message's file": {
    'a received file was fetched only on demand': (run) => (run.filesOnDisk = ['invoice']),
    'a sent file is damaged on disk': (run) => (run.filesOnDisk = ['photo', 'other']),
  },
  'the API gave': { 'the API gives no file': (run) => alter(run.rows, 'in file', { digest: undefined }) },
  'the phones got each file': { 'a phone got other bytes': (run) => alter(run.copies, 'out file', { digest: 'other' }) },
  'each history was stored': {
    'an old message is missing': (run) => remove(run.rows, 'old 1'),
    'an old message is stored twice': (run) => double(run.rows, 'old 1'),
    'one is missing and another doubled': (run) => alter(run.rows, 'old 2', { body: 'Old message 0' }),
    'an old message is in the wrong chat': (run) => alter(run.rows, 'old 1', { chatId: '901@c.us' }),
    'an old message is under the wrong session': (run) => alter(run.rows, 'old 1', { session: 'bank' }),
  },
  'each session said': { 'an import never ended': (run) => run.events.pop() },
  'each trigger': {
    'an automatic reply is lost': (run) => remove(run.copies, 'reply to rule 1'),
    'an automatic reply is doubled': (run) => double(run.copies, 'reply to rule 1', { id: 'other' }),
    'an automatic reply also went elsewhere': (run) => double(run.copies, 'reply to rule 1', { phone: '102' }),
  },
  "each of the plugin's": {
    "the plugin's answer is lost": (run) => remove(run.copies, 'reply to ping'),
    "the plugin's answer is doubled": (run) => double(run.copies, 'reply to ping', { id: 'other' }),
  },
  'every session is ready': { 'a session is down': (run) => alter(run.sessions, 'id of bank', { status: 'failed' }) },
  'none asked': { 'a session shows a code': (run) => run.events.push({ cursor: 9, event: 'session.qr', sessionId: 'id of bank' }) },
  'every chat still': {
    'the last message from a phone was not read': (run) => remove(run.accepted, 'last in'),
    'the last send was not read': (run) => remove(run.copies, 'last out'),
  },
  'the gateway caught up': { 'a wait ran out': (run) => run.unfinished.push('Waited in vain') },
  'every fault had': { 'a step failed': (run) => run.failedSteps.push('step 1') },
};

/** @type {Record<string, (run: Evidence) => unknown>} */
const ALLOWED = {
  'nothing went wrong': () => {},
  'a delivery is repeated under its id': (run) => [run.attempts, run.accepted].forEach((list) => list.push(one(list, 'in 1'))),
  'a parked event is accepted late': (run) => swap(run.accepted, 'parked', 'in to edit'),
  'different chats are delivered in another order': (run) => swap(run.attempts, 'in 2', 'in bank'),
  'overlapping sends arrive as they were stored': (run) => {
    alter(run.outgoing, 'out 1', { takenAt: 15 });
    swapEverywhere(run, 'out 1', 'out 2');
  },
  'a change that was requested twice arrives twice': (run) => {
    alter(run.outgoing, 'out edit', { refusals: ['NO_ANSWER'] });
    double(run.copies, 'out edit', { id: 'other' });
  },
};

/** @param {(run: Evidence) => unknown} doctor */
function failedChecks(doctor) {
  const run = goodRun();
  doctor(run);
  return check(run).flatMap(({ name, violations }) => (violations.length > 0 ? name : []));
}

for (const [name, doctor] of Object.entries(ALLOWED)) {
  test(`all checks pass when ${name}`, () => assert.deepEqual(failedChecks(doctor), []));
}

for (const [start, cases] of Object.entries(DOCTORED)) {
  for (const [name, doctor] of Object.entries(cases)) {
    test(`"${start}" fails when ${name}`, () => {
      const failed = failedChecks(doctor);
      assert.ok(failed.some((it) => it.startsWith(start)), `These failed: ${failed.join('; ')}`);
    });
  }
}

test('each check has cases of its own', () => {
  const names = check(goodRun()).map(({ name }) => name);
  assert.deepEqual(Object.keys(DOCTORED).map((start) => names.filter((name) => name.startsWith(start))), names.map((name) => [name]));
});
