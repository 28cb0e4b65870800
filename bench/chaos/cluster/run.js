// One run on a cluster: that of a single gateway, with more faults and more checks.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { makeAccounts } from '../../lib/accounts.js';
import { until } from '../../../tests/support/until.js';
import { readEvents } from '../evidence.js';
import { Link } from '../link.js';
import { inOrder } from '../plan.js';
import { Random } from '../random.js';
import { CHATS_PER_SESSION, strike } from '../run.js';
import { checkCluster } from './checks.js';
import { startCluster } from './cluster.js';
import { clusterFaults } from './faults.js';
import { startReaders } from './readers.js';

const CATCH_UP_MS = 30_000;

/**
 * @param {import('../../lib/rig.js').Rig} rig
 * @param {import('../options.js').RunOptions} options
 */
export async function runCluster(rig, options) {
  const accounts = await makeAccounts(rig.sandbox, options.sessions, CHATS_PER_SESSION);
  const link = await Link.start(rig);
  const cluster = await startCluster(rig, link, accounts);
  const { findings, wiretap } = cluster;
  const { connections } = wiretap;
  const urls = Object.fromEntries(cluster.nodes.map(({ name, url }) => [name, url]));
  const record = () => JSON.stringify({ timeOrigin: new Date(performance.timeOrigin), urls, connections, ...findings }, null, 1);
  rig.defer(() => writeFileSync(join(rig.folder, 'findings.json'), record()));

  const readers = startReaders(rig, cluster.api);
  const random = new Random(options.seed, 'plan');
  const steps = inOrder(options, random.shuffled(clusterFaults(cluster, options)), random);
  const { counts, verdicts } = await strike(rig, cluster, link, accounts, steps);

  // A log that cannot be read is among the verdicts already.
  const log = await readEvents(cluster.api, 0).catch(() => []);
  const caughtUp = () => [readers.paged, readers.streamed].every((read) => (read.at(-1)?.cursor ?? 0) >= (log.at(-1)?.cursor ?? 0));
  // Should they not, the checks show what they lack.
  await until('the readers to reach the end of the log', caughtUp, CATCH_UP_MS).catch(() => {});
  const logins = await wiretap.logins().catch(() => new Map());

  const times = [...new Set(findings.takeovers.map(({ cause }) => cause))].map((cause) => {
    const seconds = findings.takeovers.filter((it) => it.cause === cause).map((it) => it.seconds);
    return [`seconds until ready elsewhere after ${cause}, the slowest of ${seconds.length}`, Math.max(...seconds).toFixed(1)];
  });
  return {
    counts: {
      ...counts,
      'logins to the sandbox': connections.length,
      'sends during rolling restarts': findings.rolling.sends,
      'events in the log': log.length,
      'times the stream resumed': readers.resumptions,
      ...Object.fromEntries(times),
    },
    verdicts: [...verdicts, ...checkCluster({ ...findings, ...readers, connections, logins, log }, !options.isQuick)],
  };
}
