// Faults of the database and the disk.

import { setTimeout as sleep } from 'node:timers/promises';

import { endAndRestart } from './process.js';

/**
 * @typedef {import('../round.js').Round} Round
 * @typedef {import('../plan.js').Fault} Fault
 * @typedef {import('../disk/disk.js').Disk} Disk
 * @typedef {import('../../lib/rig.js').Gateway} Gateway
 */

/** While a sync hangs, a gateway that does not wait for it has time to acknowledge what is not on disk. */
const HANG_MS = { least: 20, most: 150 };

/**
 * @param {Round} round
 * @param {() => unknown} breakIt
 * @param {() => unknown} mendIt
 */
export async function databaseFault(round, breakIt, mendIt) {
  const { gateway, traffic } = round.world;
  const refused = () => traffic.client.refusals.DATABASE_UNAVAILABLE ?? 0;
  const before = refused();
  const isNoticed = async () =>
    refused() > before || (await gateway.api.request('GET', '/api/health/ready')).status === 503;
  try {
    await breakIt();
    round.moreTraffic();
    await round.until('the gateway to say that its database is unavailable', isNoticed);
    await round.hold();
  } finally {
    await mendIt();
  }
}

/**
 * The syncs of some files hang first, so that the power never fails at a harmless moment.
 * @param {Disk} disk
 * @param {Gateway} gateway
 * @param {{ hanging: string, discarded: string }} files The starts of their paths in the data folder.
 * @returns {Fault}
 */
function powerLoss(disk, gateway, { hanging, discarded }) {
  return (round) =>
    endAndRestart(round, gateway, async () => {
      const strike = () => round.oneOfEachSort();
      // So that there is a file to lose. A received one could be downloaded again.
      const hasSentFile = () => round.world.traffic.client.sent.some(({ file, answeredIds }) => file && answeredIds.length > 0);
      await round.until('a file to be sent', hasSentFile, strike);
      let count;
      try {
        disk.hangSyncs(hanging);
        strike();
        await sleep(HANG_MS.least);
        await round.until(`a write to ${hanging} to wait for its sync`, () => disk.hasUnsynced(hanging), strike);
        await sleep(round.random.between(HANG_MS.least, HANG_MS.most));
      } finally {
        await gateway.kill();
        count = disk.losePower(discarded);
      }
      if (count === 0) throw new Error('The power loss discarded nothing');
    });
}

/**
 * @param {Disk} disk
 * @param {Gateway} gateway
 */
export function powerLosses(disk, gateway) {
  return {
    // The system writes what it likes first. Here that was the database, which leaves messages that name lost files.
    'power loss while a file is stored': powerLoss(disk, gateway, { hanging: 'media/', discarded: 'media/' }),
    'power loss during a commit': powerLoss(disk, gateway, { hanging: 'postern.db-wal', discarded: '' }),
  };
}

/**
 * @param {Disk} disk
 * @param {Gateway} gateway
 * @returns {Record<string, Fault>}
 */
export function diskFaults(disk, gateway) {
  return {
    'full disk': (round) => databaseFault(round, () => disk.setFull(true), () => disk.setFull(false)),
    ...powerLosses(disk, gateway),
  };
}

/**
 * @param {import('../../lib/postgres.js').Postgres} postgres
 * @returns {Record<string, Fault>}
 */
export function postgresFaults(postgres) {
  return {
    'PostgreSQL restart, fast': (round) => databaseFault(round, () => postgres.stop('fast'), postgres.start),
    'PostgreSQL restart, immediate': (round) => databaseFault(round, () => postgres.stop('immediate'), postgres.start),
  };
}
