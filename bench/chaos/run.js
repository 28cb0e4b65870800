// One run on one database: set up, strike, collect, check.

import { chatsOf, linkSessions, makeAccounts } from '../lib/accounts.js';
import { startPostgres } from '../lib/postgres.js';
import { check } from './checks.js';
import { makeDisk } from './disk.js';
import { Endpoint } from './endpoint.js';
import { collect, readEvents } from './evidence.js';
import { COMMON_FAULTS, diskFaults, postgresFaults } from './faults.js';
import { plan } from './plan.js';
import { Random } from './random.js';
import { Round } from './round.js';
import { Traffic } from './traffic.js';

/**
 * @typedef {import('../lib/rig.js').Rig} Rig
 * @typedef {import('./options.js').RunOptions} RunOptions
 */

export const CHATS_PER_SESSION = 5;
/** Both only shorten the waits. */
export const SETTINGS = { WHATSAPP_TIMEOUT_MS: '3000' };
const SESSION_CONFIG = { reconnectBaseDelay: 100 };

/**
 * @param {Rig} rig
 * @param {RunOptions} options
 */
export async function run(rig, options) {
  const { gateway, faults } = await startOnDatabase(rig, options);
  const accounts = await makeAccounts(rig.sandbox, options.sessions, CHATS_PER_SESSION);
  const steps = plan(options, gateway, options.killsOnly ? {} : { ...COMMON_FAULTS, ...faults }, new Random(options.seed, 'plan'));
  return strike(rig, gateway, accounts, steps);
}

/**
 * Links the accounts, takes the steps, and makes the checks that hold for any number of nodes.
 * @param {Rig} rig
 * @param {import('./round.js').World['gateway']} gateway
 * @param {import('../lib/accounts.js').Account[]} accounts
 * @param {import('./plan.js').Step[]} steps
 */
export async function strike(rig, gateway, accounts, steps) {
  const { sandbox } = rig;
  await linkSessions(gateway.api, accounts, SESSION_CONFIG);
  const endpoint = new Endpoint();
  await endpoint.receiver.listen();
  rig.defer(() => endpoint.receiver.close());
  await gateway.api.post('/api/webhooks', endpoint.receiver.webhook);
  const linkedCursor = (await readEvents(gateway.api, 0)).at(-1)?.cursor ?? 0;

  const traffic = new Traffic({ sandbox, gateway, chats: chatsOf(accounts), incomingShare: 0.5 });
  const world = { sandbox, gateway, accounts, traffic, endpoint };
  for (const [index, step] of steps.entries()) {
    const startedAt = Date.now();
    await new Round(world, step).run();
    console.log(`  ${index + 1}/${steps.length} ${step.name} (${((Date.now() - startedAt) / 1000).toFixed(1)} s)`);
  }

  const evidence = await collect(world, linkedCursor);
  const counts = {
    'messages from phones': evidence.incoming.length,
    'sends through the API': evidence.outgoing.length,
    'sends repeated after a 2xx': traffic.repeats,
    ...Object.fromEntries(Object.entries(traffic.refusals).map(([code, count]) => [`sends retried after ${code}`, count])),
    'webhook requests': evidence.attempts.length,
    'deliveries accepted more than once': evidence.accepted.length - endpoint.acceptedIds.size,
    'deliveries parked, then redriven': evidence.parked.size,
    'messages asked for again from their sender': evidence.decryptionRetries,
  };
  return { counts, verdicts: check(evidence) };
}

/**
 * @param {Rig} rig
 * @param {RunOptions} options
 */
async function startOnDatabase(rig, { database, messages, killsOnly }) {
  if (database === 'postgres') {
    const postgres = await startPostgres(rig);
    return { gateway: await rig.startGateway({ env: { ...SETTINGS, DATABASE_URL: postgres.url } }), faults: postgresFaults(postgres) };
  }
  if (killsOnly) return { gateway: await rig.startGateway({ env: SETTINGS }), faults: {} };
  const disk = await makeDisk(rig, 64 + Math.ceil(messages / 150));
  console.log(`  A full disk is ${disk.method}`);
  const gateway = await rig.startGateway({ launcher: disk.launcher, env: { ...SETTINGS, DATA_DIR: disk.dataDir } });
  return { gateway, faults: diskFaults(disk, gateway) };
}
