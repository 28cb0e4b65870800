// A PostgreSQL that says what is asked of it.

import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';

import { startPostgres } from '../lib/postgres.js';
import { sum } from './statistics.js';
import { cpuMicroseconds } from './usage.js';

/**
 * @typedef {Awaited<ReturnType<typeof startMeteredPostgres>>} MeteredPostgres
 * @typedef {Awaited<ReturnType<MeteredPostgres['newDatabase']>>} Database
 */

/** @param {import('../lib/rig.js').Rig} rig */
export async function startMeteredPostgres(rig) {
  const postgres = await startPostgres(rig);
  // It connects to a database that no gateway uses, so it is not counted.
  const ask = async (/** @type {string} */ sql) => (await promisify(execFile)('psql', ['-XAt', '-c', sql, postgres.url])).stdout;
  await ask("ALTER SYSTEM SET shared_preload_libraries = 'pg_stat_statements'");
  await postgres.stop('fast');
  await postgres.start();
  await ask('CREATE EXTENSION pg_stat_statements');
  const pid = postgres.pid();
  let databases = 0;

  return {
    /** Of all its processes. */
    cpuUs() {
      const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean);
      return sum(children.map((child) => cpuUnlessEnded(Number(child)))) + cpuMicroseconds(pid, true);
    },

    async newDatabase() {
      const name = `gateway_${++databases}`;
      await ask(`CREATE DATABASE ${name}`);
      // A prepared COMMIT is not counted by every version, so each BEGIN stands for its COMMIT too.
      const totals = `SELECT json_build_object(
          'Statements', coalesce(sum(calls * CASE query WHEN 'BEGIN' THEN 2 WHEN 'COMMIT' THEN 0 ELSE 1 END), 0),
          'Commits', coalesce(sum(calls) FILTER (WHERE query = 'BEGIN'), 0),
          'WalBytes', coalesce(sum(wal_bytes), 0))
        FROM pg_stat_statements JOIN pg_database d ON d.oid = dbid WHERE datname = '${name}'`;
      return {
        url: new URL(name, postgres.url).href,
        /** @type {() => Promise<{ Statements: number, Commits: number, WalBytes: number }>} */
        totals: async () => JSON.parse(await ask(totals)),
      };
    },
  };
}

/**
 * The time of one that has ended has gone to its parent.
 * @param {number} pid
 */
function cpuUnlessEnded(pid) {
  try {
    return cpuMicroseconds(pid);
  } catch {
    return 0;
  }
}
