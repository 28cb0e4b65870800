// Baileys' keys, laid out as Evolution and UnoAPI store them, in a real Redis and a real PostgreSQL.

import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { after, describe, test } from 'node:test';

import { startPostgres, startRedis } from '../../support/databases.js';
import { assertGoesOn, fingerprint, newFolder, newGateway, usedDevice, writeKeys } from './import-rig.js';

const PASSWORD = 'hunter2/with@signs';
const redis = await startRedis(PASSWORD);
const postgres = startPostgres();
after(() => [redis, postgres].forEach((server) => server.stop()));
postgres.run('postgres', 'CREATE ROLE reader LOGIN IN ROLE pg_read_all_data');

const postgresUrl = (database, host = postgres.host) => `postgres://reader:${encodeURIComponent(PASSWORD)}@${host}/${database}`;
const withoutCreds = ({ keys }) => [...keys].filter(([key]) => key !== 'creds');
const instance = (name, device) => ({ id: randomUUID(), name, token: randomUUID().toUpperCase(), device });

/** Evolution encodes what is JSON already. */
const evolutionHash = (id, keys, prefix = 'evolution') =>
  [...keys].map(([key, json]) => ['HSET', `${prefix}:instance:${id}`, key, JSON.stringify(json)]);

/** The columns that matter, and some that do not. An instance with no `device` has no row in Session. */
function evolutionDatabase(database, instances, schema = 'public') {
  const rows = instances.map(({ id, name, token, device }) => {
    const row = `INSERT INTO "Instance" (id, name, token, integration) VALUES ('${id}', '${name}', '${token}', 'WHATSAPP-${device ? 'BAILEYS' : 'BUSINESS'}');`;
    return device
      ? `${row} INSERT INTO "Session" VALUES ('${randomUUID()}', '${id}', $json$${JSON.stringify(device.keys.get('creds'))}$json$);`
      : row;
  });
  postgres.run('postgres', `CREATE DATABASE ${database}`);
  postgres.run(
    database,
    `CREATE SCHEMA IF NOT EXISTS ${schema}; SET search_path = ${schema};
     CREATE TYPE "InstanceConnectionStatus" AS ENUM ('open', 'close', 'connecting');
     CREATE TABLE "Instance" (id text PRIMARY KEY, name varchar(255) NOT NULL UNIQUE, "connectionStatus" "InstanceConnectionStatus" NOT NULL DEFAULT 'open',
       "ownerJid" varchar(100), integration varchar(100), number varchar(100), token varchar(255), "clientName" varchar(100), "createdAt" timestamp DEFAULT now());
     CREATE TABLE "Session" (id text PRIMARY KEY, "sessionId" text NOT NULL UNIQUE REFERENCES "Instance", creds text, "createdAt" timestamp NOT NULL DEFAULT now());
     ${rows.join('\n')}`,
  );
  return postgresUrl(database);
}

/** Imports one session, with no write to Redis. PostgreSQL's role can make none. */
async function importsOne(home, device, ...args) {
  const changes = redis.changes();
  const { code, output, lines } = await home.tries(...args);
  assert.equal(code, 0, output);
  assert.deepEqual(
    lines.map(({ phone, imported }) => [phone, imported]),
    [[device.phone, true]],
  );
  assert.doesNotMatch(output, /hunter2/);
  assert.equal(redis.changes(), changes);
  return lines[0].name;
}

async function assertTokenMoved(home, { name, token }) {
  await home.api.post('/api/sessions', { name: 'another' });
  const statusOf = async (session) => (await home.api.request('GET', `/api/sessions/${session}`, undefined, { 'x-api-key': token })).status;
  assert.deepEqual([await statusOf(name), await statusOf('another')], [200, 403]);
}

describe('Evolution', () => {
  test('Redis alone', async (t) => {
    const [device, home] = [await usedDevice(), await newGateway(t)];
    const others = [
      ['SET', 'evolution:baileys:3EB0', 'true'],
      ['SET', `evolution:groups:${device.group}`, '{}'],
      ['LPUSH', 'another:program', 'job'],
    ];
    redis.run(1, [...evolutionHash(randomUUID(), device.keys, 'evolution-cache'), ...others]);
    await assertGoesOn(home, await importsOne(home, device, redis.url(1)), device);
  });

  test('PostgreSQL with Redis, from which the name and the token move too', async (t) => {
    const [device, home] = [await usedDevice(), await newGateway(t)];
    const sales = instance('sales', device);
    const url = evolutionDatabase('with_redis', [sales]);
    redis.run(6, evolutionHash(sales.id, withoutCreds(device)));

    const keyless = await home.tries(url);
    assert.equal(keyless.code, 1, keyless.output);
    assert.match(keyless.output, /keys/);
    await home.imports(url, '--keys', redis.url(6), '--dry-run');
    assert.deepEqual(await home.names(), []);
    assert.equal((await home.api.request('GET', '/api/sessions', undefined, { 'x-api-key': sales.token })).status, 401);

    assert.equal(await importsOne(home, device, url, '--keys', redis.url(6)), 'sales');
    await assertTokenMoved(home, sales);
    await assertGoesOn(home, 'sales', device);
  });

  test("PostgreSQL with the instances folder, by the URL of Evolution's own settings, into a stopped gateway", async (t) => {
    const [device, home] = [await usedDevice(), await newGateway(t, { isRunning: false })];
    const support = instance('support', device);
    const url = evolutionDatabase('with_folder', [support, instance('official')], 'evolution_api');
    const instances = newFolder();
    writeKeys(join(instances, support.id), withoutCreds(device));
    const source = fingerprint(instances);
    const prismaUrl = `${url.replace('postgres:', 'postgresql:')}?schema=evolution_api`;
    assert.equal(await importsOne(home, device, prismaUrl, '--keys', instances, '--only', support.id), 'support');
    assert.equal(fingerprint(instances), source);
    await home.start();
    await assertTokenMoved(home, support);
    await assertGoesOn(home, 'support', device);
  });

  test('instances that share a token, and one whose name is not a name here', async (t) => {
    const home = await newGateway(t);
    const first = instance('first', await usedDevice());
    const odd = { ...instance('Loja São João_2', await usedDevice()), token: first.token };
    const url = evolutionDatabase('shared_token', [first, odd]);
    redis.run(
      2,
      [first, odd].flatMap(({ id, device }) => evolutionHash(id, withoutCreds(device))),
    );
    await home.imports(url, '--keys', redis.url(2));
    const { body } = await home.api.request('GET', '/api/sessions', undefined, { 'x-api-key': first.token });
    assert.deepEqual(body.map(({ phone }) => phone).sort(), [first.device.phone, odd.device.phone]);
  });
});

describe('UnoAPI', () => {
  test('Redis', async (t) => {
    const [device, home] = [await usedDevice(), await newGateway(t)];
    const strings = [...device.keys].map(([key, json]) => ['SET', `unoapi-auth:${device.phone}:${key}`, json]);
    redis.run(0, [...strings, ['SET', `unoapi-config:${device.phone}`, '{}'], ['SET', `unoapi-status:${device.phone}`, 'online']]);
    assert.equal(await importsOne(home, device, redis.url(0)), device.phone);
    await assertGoesOn(home, device.phone, device);
  });

  test('files, whose names are not escaped', async (t) => {
    const [device, home] = [await usedDevice(), await newGateway(t)];
    const sessions = newFolder();
    assert.ok([...device.keys.keys()].some((key) => key.includes('::')));
    // UnoAPI cannot write a key with a slash in its name at all.
    writeKeys(join(sessions, device.phone), device.keys, (key) => key.replaceAll('/', '__'));
    const source = fingerprint(sessions);
    assert.equal(await importsOne(home, device, sessions), device.phone);
    assert.equal(fingerprint(sessions), source);
    await assertGoesOn(home, device.phone, device);
  });
});

test('a gateway on PostgreSQL takes an import while it is stopped', async (t) => {
  postgres.run('postgres', 'CREATE DATABASE gateway');
  const env = { DATABASE_URL: `postgres://postern@${postgres.host}/gateway` };
  const [device, home] = [await usedDevice(), await newGateway(t, { isRunning: false, env })];
  await importsOne(home, device, device.folder, '--name', 'shop');
  await home.start();
  await assertGoesOn(home, 'shop', device);
});

test('no failure prints the password of a URL', async (t) => {
  const home = await newGateway(t, { env: { LOG_LEVEL: 'debug' } });
  const stopped = await startRedis(PASSWORD);
  stopped.stop();
  const closed = new URL(stopped.url(0)).host;
  const evolution = evolutionDatabase('failing', [instance('sales', { keys: new Map([['creds', '{}']]) })]);
  const sources = [
    [redis.url(0, 'hunter2-is-wrong')],
    [redis.url(9)],
    [redis.url(99)],
    [redis.url('first')],
    [stopped.url(0)],
    [redis.url(0).replace('redis:', 'mysql:')],
    [postgresUrl('missing')],
    [postgresUrl('postgres')],
    [postgresUrl('failing', closed)],
    [`postgres://reader@${closed}/failing?password=hunter2`],
    [evolution, '--keys', redis.url(0, 'hunter2-is-wrong')],
    [evolution, '--keys', redis.url(9)],
    [evolution, '--keys', evolution],
  ];
  for (const source of sources) {
    for (const more of [[], ['--json']]) {
      const { code, output } = await home.postern('import', 'baileys', ...source, ...more);
      assert.ok([1, 2].includes(code) && output.trim(), `${source}: ${code} ${output}`);
      assert.doesNotMatch(output, /hunter2/, String(source));
    }
  }
  assert.doesNotMatch(home.running.log(), /hunter2/);
  assert.deepEqual(await home.names(), []);
});
