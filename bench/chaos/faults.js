// The faults. Each resolves when it is over, and only if it was seen to have an effect.

import { setTimeout as sleep } from 'node:timers/promises';

import { devicesOf } from '../lib/accounts.js';
import { ACCEPT } from '../lib/receiver.js';

/**
 * @typedef {import('./round.js').Round} Round
 * @typedef {import('../lib/rig.js').Gateway} Gateway
 * @typedef {(round: Round) => Promise<void>} Fault
 */

const SLOW_ANSWER_MS = 1500;

/**
 * @param {Round} round
 * @param {Gateway} gateway
 */
export async function kill(round, gateway) {
  const { traffic } = round.world;
  const unanswered = () => traffic.refusals.NO_ANSWER ?? 0;
  const before = unanswered();
  await gateway.kill();
  round.moreTraffic();
  await round.until('a send to go unanswered', () => unanswered() > before);
  await sleep(round.random.between(0, 300));
  await gateway.start();
}

/**
 * It lands while the gateway is recovering: reconnecting, resending, or working off a backlog.
 * @param {Round} round
 * @param {Gateway} gateway
 */
export async function killInRecovery(round, gateway) {
  await sleep(round.random.between(0, 600));
  await gateway.kill();
  await gateway.start();
}

/**
 * The gateway has to notice by itself: nothing clears the fault.
 * @param {'drop' | 'silence' | 'lose_ack'} kind
 * @returns {Fault}
 */
function socketFault(kind) {
  return async (round) => {
    const { sandbox, accounts } = round.world;
    const struck = round.random.shuffled(accounts).slice(0, Math.ceil(accounts.length / 2));
    const logins = async () => (await devicesOf(sandbox, struck)).map((device) => device.logins);
    const before = await logins();
    await Promise.all(struck.map(({ phone }) => sandbox.post('/api/sandbox/faults', { phone, kind })));
    round.moreTraffic();
    const allCameBack = async () => (await logins()).every((count, index) => count !== before[index]);
    await round.until('each struck session to connect again', allCameBack);
  };
}

/** @type {Fault} */
async function receiverDown(round) {
  const { endpoint } = round.world;
  await round.untilWebhookFlows();
  const before = endpoint.missed;
  await endpoint.receiver.close();
  try {
    await round.moreTraffic().allStarted;
    await round.hold();
  } finally {
    await endpoint.receiver.listen();
  }
  await round.until('the retry of a delivery that found nobody listening', () => endpoint.missed > before);
}

/**
 * @param {import('./endpoint.js').Behaviour} behaviour
 * @returns {Fault}
 */
function receiverFault(behaviour) {
  return async (round) => {
    const { endpoint } = round.world;
    await round.untilWebhookFlows();
    let wasMet = false;
    endpoint.behaviour = (delivery) => {
      wasMet = true;
      return behaviour(delivery);
    };
    try {
      round.moreTraffic();
      await round.until('a delivery to meet the fault', () => wasMet);
      await round.hold();
    } finally {
      endpoint.recover();
    }
  };
}

/** @type {Fault} */
async function refuseOneEvent(round) {
  const { endpoint, gateway } = round.world;
  /** @type {string | undefined} */
  let refusedId;
  endpoint.behaviour = ({ messageId }) => {
    if (!endpoint.acceptedIds.has(messageId)) refusedId ??= messageId;
    return messageId === refusedId ? { status: 400 } : ACCEPT;
  };
  try {
    round.moreTraffic();
    await round.until('the refused event to be parked', async () => {
      const parked = await gateway.api.get('/api/webhooks/delivery-failures');
      return parked.some((/** @type {any} */ failure) => failure.idempotencyKey.includes(`_${refusedId}_`));
    });
  } finally {
    endpoint.recover();
  }
}

/**
 * @param {Round} round
 * @param {() => unknown} breakIt
 * @param {() => unknown} mendIt
 */
export async function databaseFault(round, breakIt, mendIt) {
  const { gateway, traffic } = round.world;
  const refused = () => traffic.refusals.DATABASE_UNAVAILABLE ?? 0;
  const before = refused();
  const isNoticed = async () =>
    refused() > before || (await gateway.api.request('GET', '/api/health/ready')).status === 503;
  try {
    await breakIt();
    round.moreTraffic();
    await round.until('the gateway to say that its database is unavailable', isNoticed);
    await round.hold();
  } finally {
    await mendIt();
  }
}

/** @type {Record<string, Fault>} */
export const COMMON_FAULTS = {
  'dropped sockets': socketFault('drop'),
  'silent sockets': socketFault('silence'),
  "WhatsApp's acknowledgement lost": socketFault('lose_ack'),
  'receiver down': receiverDown,
  'receiver slow': receiverFault(() => sleep(SLOW_ANSWER_MS, ACCEPT)),
  'receiver answers 500': receiverFault(() => ({ status: 500 })),
  'receiver answers 429': receiverFault(() => ({ status: 429, headers: { 'retry-after': '1' } })),
  'receiver answers 400': receiverFault(() => ({ status: 400 })),
  'receiver refuses one event': refuseOneEvent,
};

/**
 * @param {import('./disk.js').Disk} disk
 * @param {Gateway} gateway
 * @returns {Record<string, Fault>}
 */
export function diskFaults(disk, gateway) {
  return {
    'full disk': (round) => {
      const { pid } = gateway;
      return databaseFault(
        round,
        () => disk.fill(pid),
        () => disk.free(pid),
      );
    },
  };
}

/**
 * @param {import('../lib/postgres.js').Postgres} postgres
 * @returns {Record<string, Fault>}
 */
export function postgresFaults(postgres) {
  return {
    'PostgreSQL restart, fast': (round) => databaseFault(round, () => postgres.stop('fast'), postgres.start),
    'PostgreSQL restart, immediate': (round) => databaseFault(round, () => postgres.stop('immediate'), postgres.start),
  };
}
