// From just before a phone is told to send until the webhook has the whole request.

import { setTimeout as sleep } from 'node:timers/promises';

import { messages } from './load.js';
import { startPostern } from './postern.js';
import { percentile } from './statistics.js';

const PER_SECOND = 200;
const WARM_UP = 5 * PER_SECOND;

/** @type {import('./measurements.js').Measure} */
export async function measureLatency(rig, quick) {
  const count = (quick ? 10 : 60) * PER_SECOND;
  const { chats, arrivals } = await startPostern(rig);
  await arrivals.receiveAll(rig.sandbox, messages(chats, 0, WARM_UP));

  // Sending keeps to the clock, so that a stall delays every message that falls in it.
  const startedAt = performance.now();
  const trips = [];
  for (const message of messages(chats, WARM_UP, count)) {
    const early = startedAt + (trips.length * 1000) / PER_SECOND - performance.now();
    if (early > 0) await sleep(early);
    const sentAt = performance.now();
    trips.push(arrivals.roundTrip(rig.sandbox, message).then(() => performance.now() - sentAt));
  }
  const latencies = await Promise.all(trips);
  return {
    latencyP99Ms: percentile(latencies, 99),
    latencyP50Ms: percentile(latencies, 50),
    latencyMaxMs: percentile(latencies, 100),
    latencyMessages: count,
  };
}
