// Two clients that follow the event log through the balancer, and so from node to node.

import { once } from 'node:events';
import http from 'node:http';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';

import { API_KEY } from '../../../tests/support/api.js';

/** @typedef {{ cursor: number, event: string, sessionId: string }} Entry */

const PAUSE_MS = 25;
/** The client hangs up after this long, so that it resumes also where no fault makes it. */
const STREAM_LASTS_MS = 4000;

/**
 * @param {import('../../lib/rig.js').Rig} rig
 * @param {import('../../lib/rig.js').Api} balancer
 */
export function startReaders(rig, balancer) {
  const seen = { paged: /** @type {Entry[]} */ ([]), streamed: /** @type {Entry[]} */ ([]), resumptions: 0 };
  let isReading = true;
  rig.defer(() => (isReading = false));
  /** @type {(read: () => Promise<void>) => Promise<void>} */
  const keep = async (read) => {
    for (; isReading; await sleep(PAUSE_MS)) await read().catch(() => {});
  };

  let next = 0;
  void keep(async () => {
    const page = await balancer.get(`/api/events?limit=1000&after=${next}`);
    for (const { cursor, event, sessionId } of page.events) seen.paged.push({ cursor, event, sessionId });
    next = page.next;
  });

  let lastEventId = '0';
  void keep(async () => {
    const headers = { 'x-api-key': API_KEY, 'last-event-id': lastEventId };
    const request = http.get(`${balancer.url}/api/events/stream`, { headers, signal: AbortSignal.timeout(STREAM_LASTS_MS) });
    const [response] = await once(request.on('error', () => {}), 'response');
    if (response.statusCode !== 200) return void response.resume();
    if (lastEventId !== '0') seen.resumptions++;
    /** @type {Record<string, string>} */
    let frame = {};
    for await (const line of createInterface({ input: response })) {
      const [, field, value = ''] = /^(\w+): ?(.*)/s.exec(line) ?? [];
      if (field) frame[field] = value;
      if (line !== '' || !frame.data) continue;
      const { cursor, event, sessionId } = JSON.parse(frame.data);
      seen.streamed.push({ cursor, event, sessionId });
      lastEventId = frame.id ?? lastEventId;
      frame = {};
    }
  });
  return seen;
}
