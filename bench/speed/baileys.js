// Baileys as a contender, in a process of its own.

import { fork } from 'node:child_process';

import { chatsOf, makeAccounts } from '../lib/accounts.js';
import { within } from '../lib/concurrency.js';
import { Arrivals, CHATS_PER_SESSION, SESSIONS } from './load.js';

/**
 * @param {import('../lib/rig.js').Rig} rig
 * @param {import('../lib/accounts.js').Account[]} [given] In place of the load's accounts.
 * @returns {Promise<import('./cpu.js').Contender>}
 */
export async function startBaileys(rig, given) {
  const accounts = given ?? (await makeAccounts(rig.sandbox, SESSIONS, CHATS_PER_SESSION));
  const arrivals = new Arrivals();
  const child = fork(new URL('baileys-client.js', import.meta.url), { env: { NODE_ENV: 'production' } });
  rig.defer(() => child.kill('SIGKILL'));

  let finish = () => {};
  child.on('message', (/** @type {import('./baileys-client.js').Report} */ report) => {
    if ('done' in report) finish();
    else for (const [id, text] of report.arrived) arrivals.note(id, text);
  });
  /** @param {import('./baileys-client.js').Order} order */
  const ask = (order) => {
    child.send(order);
    return within(300_000, 'Baileys', new Promise((resolve) => (finish = () => resolve(undefined))));
  };

  await ask({ link: { sandboxUrl: rig.sandbox.url, phones: accounts.map(({ phone }) => phone) } });
  return {
    pid: /** @type {number} */ (child.pid),
    accounts,
    chats: chatsOf(accounts),
    arrivals,
    sendAll: (batch) => ask({ send: batch.map(({ chat, text }) => [chat.account.phone, chat.contact, text]) }),
  };
}
