// What a plugin costs: CPU time for a hook that passes each message on, and memory at rest.

import { API_KEY } from '../../tests/support/api.js';
import { zip } from '../../tests/support/zip.js';
import { runWindow } from './cpu.js';
import { messages } from './load.js';
import { startPostern } from './postern.js';
import { idleGateway } from './sessions.js';
import { sum } from './statistics.js';
import { restingMb } from './usage.js';

/** @typedef {import('../lib/rig.js').Api} Api */

const QUICK = { warmUp: 2000, rounds: 2, perRound: 4000 };
const FULL = { warmUp: 6000, rounds: 6, perRound: 6000 };
const FURTHER_PLUGINS = 10;
const PASS_THROUGH = `module.exports = class {
  onEnable(ctx) {
    ctx.registerHook('message:received', async () => ({ continue: true }));
  }
};`;

/**
 * @param {Api} api
 * @param {string} id
 */
async function install(api, id) {
  const manifest = JSON.stringify({ id, name: id, version: '1.0.0', type: 'extension', main: 'index.js' });
  const body = new Uint8Array(zip({ 'manifest.json': manifest, 'index.js': PASS_THROUGH }));
  const answer = await fetch(`${api.url}/api/plugins/install`, { method: 'POST', headers: { 'x-api-key': API_KEY }, body });
  if (!answer.ok) throw new Error(await answer.text());
  await turn(api, id, 'enable');
}

/**
 * @param {Api} api
 * @param {string} id
 * @param {'enable' | 'disable'} how
 */
async function turn(api, id, how) {
  const { success, message } = await api.post(`/api/plugins/${id}/${how}`);
  if (!success) throw new Error(message);
}

/** @type {import('./measurements.js').Measure} */
export async function measureHook(rig, quick) {
  const { warmUp, rounds, perRound } = quick ? QUICK : FULL;
  const postern = await startPostern(rig);
  let next = 0;
  const receive = async (/** @type {number} */ count) =>
    (await runWindow(rig.sandbox, postern, 'receive', [...messages(postern.chats, (next += count) - count, count)])).cpuUs;
  await install(postern.api, 'pass');
  await receive(warmUp);

  /** @type {Record<'enable' | 'disable', number[]>} */
  const taken = { enable: [], disable: [] };
  for (let round = 0; round < rounds; round++) {
    // Each goes first in turn, as the database grows meanwhile.
    for (const how of /** @type {('enable' | 'disable')[]} */ (round % 2 ? ['disable', 'enable'] : ['enable', 'disable'])) {
      await turn(postern.api, 'pass', how);
      taken[how].push(await receive(perRound));
    }
  }
  const { calls, faults } = (await postern.api.get('/api/plugins/pass')).usage;
  if (faults > 0 || calls < warmUp + rounds * perRound) throw new Error(`The hook ran ${calls} times, with ${faults} faults`);
  const [withHookCpuUs = NaN, withoutHookCpuUs = NaN] = [taken.enable, taken.disable].map((it) => sum(it) / (rounds * perRound));
  return { hookCpuUs: withHookCpuUs - withoutHookCpuUs, withHookCpuUs, withoutHookCpuUs };
}

/** @type {import('./measurements.js').Measure} */
export async function measureIdlePlugin(rig) {
  const { gateway, idleMb } = await idleGateway(rig);
  await install(gateway.api, 'first');
  const withOneMb = await restingMb(gateway.pid);
  for (let count = 0; count < FURTHER_PLUGINS; count++) await install(gateway.api, `further-${count}`);
  return { idlePluginMb: withOneMb - idleMb, furtherPluginMb: ((await restingMb(gateway.pid)) - withOneMb) / FURTHER_PLUGINS };
}
