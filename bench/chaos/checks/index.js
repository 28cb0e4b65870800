// The promises. Each check returns its violations, and none does any I/O.

import { fileChecks, replyChecks } from './background.js';
import { changeChecks } from './changes.js';
import { historyChecks, incomingChecks } from './incoming.js';
import { isCopyIn, lookUp } from './lookup.js';
import { outgoingChecks } from './outgoing.js';
import { webhookChecks } from './webhook.js';

/** @typedef {{ name: string, violations: string[] }} Verdict */

/**
 * @param {import('../evidence.js').Evidence} evidence
 * @returns {Verdict[]}
 */
export function check(evidence) {
  const lookup = lookUp(evidence);
  const all = [incomingChecks, webhookChecks, outgoingChecks, changeChecks, fileChecks, historyChecks, replyChecks, runChecks];
  return all.flatMap((checks) => Object.entries(checks(evidence, lookup))).map(([name, violations]) => ({ name, violations }));
}

/** @type {import('./lookup.js').Checks} */
function runChecks({ sessions, events, lastIncoming, lastOutgoing, accepted, unfinished, failedSteps }, { copiesWithText }) {
  const delivered = new Set(accepted.map(({ text }) => text));
  return {
    'every session is ready': sessions.filter((it) => it.status !== 'ready').map((it) => `${it.name} is ${it.status}`),
    'none asked for another scan': events.filter(({ event }) => event === 'session.qr').map(({ sessionId, cursor }) => `${sessionId} at event ${cursor}`),
    'every chat still decrypts both ways': [
      ...lastIncoming.filter(({ text }) => !delivered.has(text)).map(({ chat }) => `from ${chat.id}`),
      ...lastOutgoing.filter(({ chat, text }) => !copiesWithText(text).some((copy) => isCopyIn(copy, chat))).map(({ chat }) => `to ${chat.id}`),
    ],
    'the gateway caught up with all its work': unfinished,
    'every fault had an effect, and the gateway recovered from it': failedSteps,
  };
}
