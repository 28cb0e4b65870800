// Records a release: `POSTERN_BIN=<its binary> node tests/released/record.js <folder>`, in a checkout of that release.

import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { startPostgres } from '../support/databases.js';
import { newFolder, runCommand } from './harness.js';
import { folderOf, saveRelease } from './releases.js';
import { playScenario } from './scenario.js';
import { describeSurface } from './surface/describe.js';
import { OTHER_ROUTES } from './surface/other-routes.js';
import { candidatesIn } from './surface/settings.js';

/** @param {string} folder */
async function recordSqlite(folder) {
  mkdirSync(folder);
  const facts = await playScenario(folder, {}, false);
  writeFileSync(join(folder, 'facts.json'), JSON.stringify(facts));
  runCommand(folder, ['backup', 'backup.tar'], facts.settings);
}

/** @param {string} folder */
async function recordPostgres(folder) {
  mkdirSync(folder);
  const postgres = startPostgres();
  const url = `postgres://postern@${postgres.host}/postgres`;
  writeFileSync(join(folder, 'facts.json'), JSON.stringify(await playScenario(folder, { DATABASE_URL: url }, true)));
  const dump = execFileSync('pg_dump', ['--no-owner', '--no-privileges', url], { encoding: 'utf8', maxBuffer: 2 ** 26 });
  // Newer versions of pg_dump write these, and PostgreSQL 15 or its early psql refuses them.
  writeFileSync(join(folder, 'dump.sql'), dump.replace(/^(\\(un)?restrict |SET transaction_timeout ).*\n/gm, ''));
  postgres.stop();
}

async function recordSurface() {
  const surface = await describeSurface(candidatesIn(readFileSync(new URL('../../docs/settings.md', import.meta.url), 'utf8')));
  const lacking = OTHER_ROUTES.filter((route) => !surface.entries[`route ${route}`]);
  if (lacking.length) throw new Error(`surface/other-routes.js lists routes that this build lacks: ${lacking.join(', ')}`);
  return surface;
}

const [release] = process.argv.slice(2);
if (!/^\w[\w.-]*$/.test(release ?? '')) throw new Error('Name the new folder, such as schema-5');
if (existsSync(folderOf(release))) throw new Error(`${folderOf(release)} exists, and a release is recorded only once`);

const draft = newFolder();
await recordSqlite(join(draft, 'sqlite'));
await recordPostgres(join(draft, 'postgres'));
saveRelease(release, draft, await recordSurface());
console.log(`Recorded ${folderOf(release)}`);
