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

const QUICK = { warmUp: 2000, rounds: 3, perRound: 3000 };
const FULL = { warmUp: 6000, rounds: 12, perRound: 3000 };
const FURTHER_PLUGINS = 10;
const PASS_THROUGH = 'async () => ({ continue: true })';
const READER = "async ({ data }) => ({ continue: data.body !== '' })";

/**
 * @param {Api} api
 * @param {string} id
 */
async function install(api, id, handler = PASS_THROUGH) {
  const code = `module.exports = class { onEnable(ctx) { ctx.registerHook('message:received', ${handler}); } };`;
  const manifest = JSON.stringify({ id, name: id, version: '1.0.0', type: 'extension', main: 'index.js' });
  const body = new Uint8Array(zip({ 'manifest.json': manifest, 'index.js': code }));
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
  for (const [id, handler] of [['pass', PASS_THROUGH], ['read', READER]]) {
    await install(postern.api, id, handler);
    await receive(warmUp / 2);
    await turn(postern.api, id, 'disable');
  }

  /** @type {Record<string, number[]>} */
  const taken = { none: [], pass: [], read: [] };
  const ids = Object.keys(taken);
  for (let round = 0; round < rounds; round++) {
    // Each goes first in turn, as the database grows meanwhile.
    for (const id of [...ids.slice(round % 3), ...ids.slice(0, round % 3)]) {
      if (id !== 'none') await turn(postern.api, id, 'enable');
      taken[id].push(await receive(perRound));
      if (id !== 'none') await turn(postern.api, id, 'disable');
    }
  }
  for (const id of ['pass', 'read']) {
    const { calls, faults } = (await postern.api.get(`/api/plugins/${id}`)).usage;
    if (faults > 0 || calls < rounds * perRound) throw new Error(`The hook ran ${calls} times, with ${faults} faults`);
  }
  const [none = NaN, pass = NaN, read = NaN] = ids.map((id) => sum(taken[id]) / (rounds * perRound));
  return { hookCpuUs: pass - none, readingHookCpuUs: read - none, withoutHookCpuUs: none };
}

/** @type {import('./measurements.js').Measure} */
export async function measureIdlePlugin(rig) {
  const { gateway, idleMb } = await idleGateway(rig);
  await install(gateway.api, 'first');
  const withOneMb = await restingMb(gateway.pid);
  for (let count = 0; count < FURTHER_PLUGINS; count++) await install(gateway.api, `further-${count}`);
  return { idlePluginMb: withOneMb - idleMb, furtherPluginMb: ((await restingMb(gateway.pid)) - withOneMb) / FURTHER_PLUGINS };
}
