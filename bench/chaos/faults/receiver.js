// Faults of the webhook's receiver.

import { setTimeout as sleep } from 'node:timers/promises';

import { ACCEPT } from '../../lib/receiver.js';
import { readParked } from '../parked.js';

/** @typedef {import('../plan.js').Fault} Fault */

/** Well within the webhook's time limit. */
const SLOW_ANSWER_MS = 1500;

/** @type {Fault} */
async function receiverDown(round) {
  const { endpoint, gateway } = round.world;
  // Nobody is there to see the attempt, so the gateway is asked.
  const wasRefused = async () => /connection refused/i.test((await gateway.api.get('/api/webhooks/backlog'))[0]?.lastError ?? '');
  await round.untilWebhookFlows();
  await endpoint.receiver.close();
  try {
    round.moreTraffic();
    await round.until('a delivery to find nobody listening', wasRefused);
    await round.hold();
  } finally {
    await endpoint.receiver.listen();
  }
}

/**
 * @param {import('../endpoint.js').Behaviour} behaviour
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
  endpoint.behaviour = ({ messageId, deliveryId }) => {
    if (!endpoint.acceptedIds.has(messageId)) refusedId ??= deliveryId;
    return deliveryId === refusedId ? { status: 400 } : ACCEPT;
  };
  try {
    round.moreTraffic();
    await round.until('the refused event to be parked', async () => (await readParked(gateway.api)).some((id) => id === refusedId));
  } finally {
    endpoint.recover();
  }
}

/** @type {Record<string, Fault>} */
export const RECEIVER_FAULTS = {
  'receiver down': receiverDown,
  'receiver slow': receiverFault(() => sleep(SLOW_ANSWER_MS, ACCEPT)),
  'receiver answers 500': receiverFault(() => ({ status: 500 })),
  'receiver answers 429': receiverFault(() => ({ status: 429, headers: { 'retry-after': '1' } })),
  'receiver answers 400': receiverFault(() => ({ status: 400 })),
  'receiver refuses one event': refuseOneEvent,
};
