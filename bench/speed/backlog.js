// Memory while a webhook's endpoint is down and its events pile up.

import { ACCEPT, Receiver } from '../lib/receiver.js';
import { until } from '../../tests/support/until.js';
import { fill } from './fill.js';
import { linkedGateway } from './postern.js';
import { restingMb } from './usage.js';

/** @type {import('./measurements.js').Measure} */
export async function measureBacklog(rig, quick) {
  const count = quick ? 10_000 : 100_000;
  const linked = await linkedGateway(rig);
  const delivered = new Set();
  const receiver = new Receiver(({ messageId }) => {
    delivered.add(messageId);
    return ACCEPT;
  });
  await receiver.listen();
  rig.defer(() => receiver.close());
  await linked.gateway.api.post('/api/webhooks', receiver.webhook);
  await receiver.close();

  const idleMb = await restingMb(linked.gateway.pid);
  await fill(rig.sandbox, linked, count);
  const loadedMb = await restingMb(linked.gateway.pid);

  // A gateway that had dropped the events would look just as small.
  await receiver.listen();
  const returnedAt = performance.now();
  await until('the backlog to be delivered', () => delivered.size === count, 600_000);
  return {
    backlogGrowthMb: loadedMb - idleMb,
    backlogEvents: count,
    backlogIdleMb: idleMb,
    backlogDrainSeconds: (performance.now() - returnedAt) / 1000,
  };
}
