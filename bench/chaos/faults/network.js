// Faults between the gateway and WhatsApp.

import { devicesOf } from '../../lib/accounts.js';
import { choose } from '../traffic/mix.js';

/** @typedef {import('../plan.js').Fault} Fault */

/**
 * The gateway has to notice by itself: nothing clears the fault.
 * @param {'drop' | 'silence' | 'lose_ack'} kind
 * @returns {Fault}
 */
function socketFault(kind) {
  return async (round) => {
    const { sandbox, accounts, traffic } = round.world;
    const struck = round.random.shuffled(accounts).slice(0, Math.ceil(accounts.length / 2));
    const logins = async () => (await devicesOf(sandbox, struck)).map((device) => device.logins);
    const before = await logins();
    await Promise.all(struck.map(({ phone }) => sandbox.post('/api/sandbox/faults', { phone, kind })));
    // Changes are too rare to meet the broken socket by chance.
    const chats = traffic.chats.filter(({ account }) => struck.includes(account));
    traffic.start(/** @type {const} */ (['reaction', 'edit', 'deletion']).map((sort) => choose(sort, false, chats, round.random)));
    round.moreTraffic();
    const allCameBack = async () => (await logins()).every((count, index) => count !== before[index]);
    await round.until('each struck session to connect again', allCameBack);
  };
}

/**
 * @param {'503' | 'cut'} kind
 * @returns {Fault}
 */
function mediaFault(kind) {
  return async (round) => {
    const { link } = round.world;
    const before = link.failed.length;
    const failed = (/** @type {string} */ method) => new Set(link.failed.slice(before).flatMap((it) => (it.method === method ? it.path : []))).size;
    link.mediaFault = kind;
    try {
      // It has a file each way, and a history, which is a download too.
      const strike = () => round.oneOfEachSort();
      await strike().allStarted;
      round.moreTraffic();
      await round.until('an upload and two downloads to fail', () => failed('POST') >= 1 && failed('GET') >= 2, strike);
      await round.hold();
    } finally {
      link.mediaFault = undefined;
    }
  };
}

/** @type {Fault} */
async function slowLink(round) {
  const { link, traffic } = round.world;
  const [delayedBefore, sentBefore] = [link.delayed, traffic.client.sent.length];
  const hasCarriedSend = () => traffic.client.sent.slice(sentBefore).some(({ answeredIds }) => answeredIds.length > 0);
  link.isSlow = true;
  try {
    round.oneOfEachSort();
    round.moreTraffic();
    await round.until('a send to pass the slow link', () => link.delayed > delayedBefore && hasCarriedSend());
    await round.hold();
  } finally {
    link.isSlow = false;
  }
}

/** @type {Record<string, Fault>} */
export const NETWORK_FAULTS = {
  'dropped sockets': socketFault('drop'),
  'silent sockets': socketFault('silence'),
  "WhatsApp's acknowledgement lost": socketFault('lose_ack'),
  'media server answers 503': mediaFault('503'),
  'media server cuts transfers': mediaFault('cut'),
  'slow link': slowLink,
};
