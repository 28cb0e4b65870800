// This build takes over the data of every release, by each of the ways that an operator has.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, describe } from 'node:test';

import { startPostgres } from '../support/databases.js';
import { newFolder, runCommand } from './harness.js';
import { releases, unpackData } from './releases.js';
import { testWhole } from './whole.js';

const postgres = startPostgres();
after(postgres.stop);

let databases = 0;

function newDatabase(sql = '') {
  const name = `upgrade_${++databases}`;
  postgres.run('postgres', `CREATE DATABASE ${name}`);
  postgres.run(name, sql);
  return { DATABASE_URL: `postgres://postern@${postgres.host}/${name}` };
}

function restored(backup, { settings }, env) {
  const folder = newFolder();
  runCommand(folder, ['restore', backup, '--exact'], { ...settings, ...env });
  return { folder, env };
}

for (const release of releases()) {
  const unpacked = unpackData(release, newFolder());
  const [sqlite, onPostgres] = ['sqlite', 'postgres'].map((name) => join(unpacked, name));
  const [facts, postgresFacts] = [sqlite, onPostgres].map((folder) => JSON.parse(readFileSync(join(folder, 'facts.json'))));
  const backup = join(sqlite, 'backup.tar');

  describe(`${release}: its SQLite data folder`, () => testWhole(facts, () => ({ folder: sqlite })));
  describe(`${release}: its backup, restored to SQLite`, () => testWhole(facts, () => restored(backup, facts)));
  describe(`${release}: its backup, restored to PostgreSQL`, () => testWhole(facts, () => restored(backup, facts, newDatabase())));
  describe(`${release}: its PostgreSQL database`, () =>
    testWhole(postgresFacts, () => ({ folder: onPostgres, env: newDatabase(readFileSync(join(onPostgres, 'dump.sql'))) })));
}
