// One run on one database: set up, strike, collect, check.

import { chatsOf, linkSessions, makeAccounts } from '../lib/accounts.js';
import { check } from './checks.js';
import { makeDisk } from './disk.js';
import { Endpoint } from './endpoint.js';
import { collect, readEvents } from './evidence.js';
import { COMMON_FAULTS, diskFaults, postgresFaults } from './faults.js';
import { plan } from './plan.js';
import { startPostgres } from './postgres.js';
import { Random } from './random.js';
import { Round } from './round.js';
import { Traffic } from './traffic.js';

const CHATS_PER_SESSION = 5;
/** Both only shorten the waits. */
const SETTINGS = { WHATSAPP_TIMEOUT_MS: '3000' };
const SESSION_CONFIG = { reconnectBaseDelay: 100 };

/**
 * @param {import('../lib/rig.js').Rig} rig
 * @param {import('./options.js').RunOptions} options
 */
export async function run(rig, options) {
  const { launch, faults } = await prepareDatabase(rig, options);
  const { sandbox } = rig;
  const gateway = await rig.startGateway({ ...launch, env: { ...SETTINGS, ...launch.env } });
  const accounts = await makeAccounts(sandbox, options.sessions, CHATS_PER_SESSION);
  await linkSessions(gateway.api, accounts, SESSION_CONFIG);
  const endpoint = new Endpoint();
  await endpoint.receiver.listen();
  rig.defer(() => endpoint.receiver.close());
  await gateway.api.post('/api/webhooks', endpoint.receiver.webhook);
  const linkedCursor = (await readEvents(gateway.api, 0)).at(-1)?.cursor ?? 0;

  const traffic = new Traffic({ sandbox, gateway, chats: chatsOf(accounts), incomingShare: 0.5 });
  const world = { sandbox, gateway, accounts, traffic, endpoint };
  const steps = plan(options, options.killsOnly ? {} : { ...COMMON_FAULTS, ...faults }, new Random(options.seed, 'plan'));
  for (const [index, step] of steps.entries()) {
    const startedAt = Date.now();
    await new Round(world, step).run();
    const kills = step.killsAfter > 0 ? `, then ${step.killsAfter} x kill -9 during recovery` : '';
    console.log(`  ${index + 1}/${steps.length} ${step.name}${kills} (${((Date.now() - startedAt) / 1000).toFixed(1)} s)`);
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
 * @param {import('../lib/rig.js').Rig} rig
 * @param {import('./options.js').RunOptions} options
 * @returns {Promise<{ launch: Omit<import('../lib/rig.js').Options, 'folder'>, faults: Record<string, import('./faults.js').Fault> }>}
 */
async function prepareDatabase(rig, { database, messages, killsOnly }) {
  if (database === 'postgres') {
    const postgres = await startPostgres(rig);
    return { launch: { env: { DATABASE_URL: postgres.url } }, faults: postgresFaults(postgres) };
  }
  if (killsOnly) return { launch: {}, faults: {} };
  const disk = await makeDisk(rig, 64 + Math.ceil(messages / 150));
  console.log(`  A full disk is ${disk.method}`);
  return { launch: { launcher: disk.launcher, env: { DATA_DIR: disk.dataDir } }, faults: diskFaults(disk) };
}
