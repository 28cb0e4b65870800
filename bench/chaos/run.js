// One run on one database: set up, strike, collect, check.

import { join } from 'node:path';

import { linkSessions, makeAccounts } from '../lib/accounts.js';
import { startPostgres } from '../lib/postgres.js';
import { check } from './checks/index.js';
import { Disk, fileSystemOf } from './disk/disk.js';
import { Endpoint } from './endpoint.js';
import { collect, readEvents } from './evidence.js';
import { NETWORK_FAULTS } from './faults/network.js';
import { terminate } from './faults/process.js';
import { RECEIVER_FAULTS } from './faults/receiver.js';
import { diskFaults, postgresFaults, powerLosses } from './faults/storage.js';
import { Link } from './link.js';
import { inOrder, plan } from './plan.js';
import { Random } from './random.js';
import { takeSteps } from './steps.js';
import { makeChats } from './traffic/chats.js';
import { isChange, isGroup } from './traffic/records.js';
import { PLUGIN_SETTINGS, installResponders } from './traffic/responders.js';
import { Traffic } from './traffic/traffic.js';

/**
 * @typedef {import('../lib/rig.js').Rig} Rig
 * @typedef {import('./options.js').RunOptions} RunOptions
 * @typedef {{ counts: Record<string, number | string>, verdicts: import('./checks/index.js').Verdict[] }} Result
 */

export const CHATS_PER_SESSION = 5;
/** This timeout and the delay below only shorten the waits. */
export const SETTINGS = { WHATSAPP_TIMEOUT_MS: '3000', ...PLUGIN_SETTINGS };
const SESSION_CONFIG = { reconnectBaseDelay: 100 };

/**
 * @param {Rig} rig
 * @param {RunOptions} options
 * @returns {Promise<Result>}
 */
export async function run(rig, options) {
  const { gateway, dataDir, faults, disk } = await (options.database === 'sqlite' ? onSqlite : onPostgres)(rig);
  const accounts = await makeAccounts(rig.sandbox, options.sessions, CHATS_PER_SESSION);
  const random = new Random(options.seed, 'plan');
  /** @type {Record<string, import('./plan.js').Fault>} */
  const all = { SIGTERM: (round) => terminate(round, gateway), ...NETWORK_FAULTS, ...RECEIVER_FAULTS, ...faults };
  // The first power loss spares the database. Otherwise a build that never syncs would lose its sessions, and the run end there.
  const steps =
    options.proof === 'no-sync' && disk
      ? inOrder(options, Object.entries(powerLosses(disk, gateway)), random)
      : plan(options, gateway, options.proof ? {} : all, random);
  const subject = { api: gateway.api, processes: [gateway], mediaFolder: join(dataDir, 'media') };
  const { counts, verdicts } = await strike(rig, subject, await Link.start(rig), accounts, steps);
  return { counts: { ...counts, ...(disk && { 'unsynced changes discarded by power losses': disk.discarded }) }, verdicts };
}

/**
 * Links the accounts, takes the steps, and makes the checks that hold for any number of nodes.
 * @param {Rig} rig
 * @param {import('./round.js').Subject} gateway
 * @param {Link} link
 * @param {import('../lib/accounts.js').Account[]} accounts
 * @param {import('./plan.js').Step[]} steps
 * @returns {Promise<Result>}
 */
export async function strike(rig, gateway, link, accounts, steps) {
  const { sandbox } = rig;
  await linkSessions(gateway.api, accounts, SESSION_CONFIG, link.url);
  await installResponders(gateway.api, accounts);
  const endpoint = new Endpoint();
  await endpoint.receiver.listen();
  rig.defer(() => endpoint.receiver.close());
  await endpoint.register(gateway.api);
  const linkedCursor = (await readEvents(gateway.api, 0)).at(-1)?.cursor ?? 0;

  const chats = await makeChats(sandbox, accounts);
  const traffic = new Traffic({ sandbox, gateway, chats, isStored: (id) => endpoint.acceptedIds.has(id) });
  const world = { sandbox, gateway, link, accounts, traffic, endpoint };
  const failedSteps = await takeSteps(world, steps);
  const evidence = { ...(await collect(world, linkedCursor)), failedSteps };
  return { counts: count(world, evidence), verdicts: check(evidence) };
}

/**
 * @param {import('./round.js').World} world
 * @param {import('./evidence.js').Evidence} evidence
 */
function count({ gateway, link, endpoint, traffic: { client } }, { incoming, outgoing, imports, attempts, accepted, parked, askedAgain }) {
  const all = [...incoming, ...outgoing];
  return {
    'messages, both ways together': all.length,
    '  from phones': incoming.length,
    '  through the API': outgoing.length,
    '  in groups': all.filter(({ chat }) => isGroup(chat)).length,
    '  with a file': all.filter(({ file }) => file).length,
    '  polls': all.filter(({ kind }) => kind === 'poll').length,
    '  reactions, edits, deletions and votes': all.filter(isChange).length,
    '  in batches': outgoing.filter(({ batch }) => batch).length,
    '  that trigger an automatic reply': incoming.filter(({ reply }) => reply?.by === 'rule').length,
    '  that the plugin answers': incoming.filter(({ reply }) => reply?.by === 'plugin').length,
    [`old messages, in ${imports.length} history imports`]: imports.reduce((sum, { messages }) => sum + messages, 0),
    'times a process was killed, power losses included': gateway.processes.reduce((sum, { kills }) => sum + kills, 0),
    'transfers that the media server failed': link.failed.length,
    'sends repeated after a 2xx': client.repeats,
    ...Object.fromEntries(Object.entries(client.refusals).map(([code, times]) => [`requests that got ${code}`, times])),
    'webhook requests': attempts.length,
    'deliveries accepted more than once': accepted.length - endpoint.acceptedIds.size,
    'deliveries parked, then redriven': parked.length,
    'messages asked for again from their sender': askedAgain.length,
  };
}

/** @param {Rig} rig */
async function onSqlite(rig) {
  const { name, isInMemory } = fileSystemOf(rig.folder);
  if (isInMemory) throw new Error(`${rig.folder} is on ${name}, where a sync costs nothing. Set TMPDIR to a folder on a disk`);
  const disk = new Disk(rig);
  console.log(`  The data is on ${name}, not in memory: ${disk.dataDir}`);
  const gateway = await rig.startGateway({ env: { ...SETTINGS, ...disk.env, DATA_DIR: disk.dataDir } });
  if (!disk.isUsedBy(gateway.pid)) throw new Error('The faults of the disk need a binary that is linked dynamically');
  return { gateway, dataDir: disk.dataDir, faults: diskFaults(disk, gateway), disk };
}

/** @param {Rig} rig */
async function onPostgres(rig) {
  const [postgres, dataDir] = [await startPostgres(rig), join(rig.folder, 'data')];
  const gateway = await rig.startGateway({ env: { ...SETTINGS, DATABASE_URL: postgres.url, DATA_DIR: dataDir } });
  return { gateway, dataDir, faults: postgresFaults(postgres), disk: undefined };
}
