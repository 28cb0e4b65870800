// What sessions cost: one, many, and ones that have been deleted.

import { chatsOf, linkSessions, makeAccounts, readySessions, untilAcknowledged } from '../lib/accounts.js';
import { until } from '../../tests/support/until.js';
import { residentMb, restingMb, untilQuiet } from './usage.js';

/**
 * @typedef {import('../lib/rig.js').Rig} Rig
 * @typedef {import('./measurements.js').Measure} Measure
 */

/** @type {Measure} */
export async function measureIdle(rig) {
  const { gateway, idleMb } = await idleGateway(rig);
  return { idlePrivateMb: idleMb, idleRssMb: residentMb(gateway.pid) };
}

/** @type {Measure} */
export async function measureSessions(rig, quick) {
  const further = quick ? 100 : 1000;
  const { gateway, idleMb } = await idleGateway(rig);
  await addUsedSessions(rig, gateway, further);
  const loadedMb = await restingMb(gateway.pid);
  const allReady = async () => (await readySessions(gateway.api)) === further + 1;
  if (!(await allReady())) throw new Error('Some sessions were not ready while their memory was measured');

  await gateway.stop();
  const startedAt = performance.now();
  await gateway.start();
  await until('every session to be ready after the restart', allReady, 600_000);
  return {
    rssPerSessionMb: (loadedMb - idleMb) / further,
    restartSeconds: (performance.now() - startedAt) / 1000,
    furtherSessions: further,
    rssWithAllSessionsMb: loadedMb,
    rssAfterRestartMb: await restingMb(gateway.pid),
  };
}

/** @type {Measure} */
export async function measureCycles(rig, quick) {
  const cycles = quick ? 50 : 500;
  const { gateway, idleMb } = await idleGateway(rig);
  for (const account of await makeAccounts(rig.sandbox, cycles, 0)) {
    await linkSessions(gateway.api, [account]);
    await gateway.api.delete(`/api/sessions/${account.session}`);
  }
  return { cyclesGrowthMb: (await restingMb(gateway.pid)) - idleMb, cycles, cyclesIdleMb: idleMb };
}

/** @param {Rig} rig */
export async function idleGateway(rig) {
  const gateway = await rig.startGateway();
  await addUsedSessions(rig, gateway, 1);
  return { gateway, idleMb: await restingMb(gateway.pid) };
}

/**
 * Each session sends a text, as one that has never been used would look smaller than it is.
 * @param {Rig} rig
 * @param {import('../lib/rig.js').Gateway} gateway
 * @param {number} count
 */
async function addUsedSessions(rig, gateway, count) {
  const accounts = await makeAccounts(rig.sandbox, count, 1);
  await linkSessions(gateway.api, accounts);
  for (const { account, contact } of chatsOf(accounts)) {
    await gateway.api.post(`/api/sessions/${account.session}/messages/send-text`, { chatId: contact, text: 'Hello' });
    await untilAcknowledged(rig.sandbox, [account]);
  }
  await untilQuiet(gateway.pid);
}
