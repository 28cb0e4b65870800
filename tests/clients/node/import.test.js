// A device that Baileys linked goes on in Postern, from the folder that Baileys wrote.

import assert from 'node:assert/strict';
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import { until } from '../../support/until.js';
import { assertGoesOn, fingerprint, newFolder, newGateway, usedDevice, writeKeys } from './import-rig.js';

test('into a running gateway, which also keeps it across a crash', async (t) => {
  const [device, home] = [await usedDevice(), await newGateway(t)];
  const source = fingerprint(device.folder);
  const [{ keys, ...line }, ...others] = await home.imports(device.folder, '--name', 'shop');
  assert.deepEqual([line, others], [{ name: 'shop', phone: device.phone, imported: true }, []]);
  assert.ok(keys);

  const session = await home.api.get('/api/sessions/shop');
  assert.deepEqual([session.engine, session.phone, session.engineLoaded], ['sandbox', device.phone, false]);
  const pairs = await home.api.get('/api/sessions/shop/contacts/lid-map');
  for (const person of [device.ann, device.bo])
    assert.equal(pairs.find(({ phone }) => phone === person.phone)?.lid, (await person.look()).lid);
  await assertGoesOn(home, 'shop', device);
  assert.equal(fingerprint(device.folder), source);
  const chatWithAnn = async () => (await home.api.get('/api/sessions/shop/chats')).find(({ id }) => id === `${device.ann.phone}@c.us`);
  await until('the chat that Baileys archived to be archived here', async () => (await chatWithAnn()).archived, 20_000);

  await home.running.kill();
  await device.ann.writes(device.group, 'After the crash');
  await home.start();
  await home.gets('shop', 'After the crash');
  await home.isReady('shop');
  await home.api.post('/api/sessions/shop/logout');
  assert.deepEqual((await device.own.look()).devices, []);
});

test('into a gateway that has never run, where its keys are sealed', async (t) => {
  const [device, home] = [await usedDevice(), await newGateway(t, { isRunning: false, env: { LOG_LEVEL: 'debug' } })];
  const source = fingerprint(device.folder);
  const { code, output } = await home.postern('import', 'baileys', device.folder, '--name', 'shop');
  assert.equal(code, 0, output);
  assert.match(output, new RegExp(`shop[^]*${device.phone}|${device.phone}[^]*shop`));
  assert.equal(fingerprint(device.folder), source);
  await home.start();
  assert.equal((await home.api.get('/api/sessions/shop')).engine, 'sandbox');
  await assertGoesOn(home, 'shop', device);

  const { noiseKey, signedIdentityKey } = JSON.parse(device.keys.get('creds'));
  const files = readdirSync(home.folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const written = Buffer.concat([Buffer.from(output), ...files.map(({ parentPath, name }) => readFileSync(join(parentPath, name)))]);
  for (const { data } of [noiseKey.private, signedIdentityKey.private])
    assert.ok(!written.includes(data) && !written.includes(Buffer.from(data, 'base64')));
});

test('sessions that are kept by number, with no LIDs, as Baileys kept them before version 7', async (t) => {
  const [device, home] = [await usedDevice(), await newGateway(t)];
  const numberOf = (lid) => JSON.parse(device.keys.get(`lid-mapping-${lid}_reverse`));
  const older = [...device.keys]
    .filter(([key]) => !/^(lid-mapping|identity-key|device-list)-/.test(key))
    .map(([key, json]) => [
      key.replace(/^session-(\d+)_1/, (_, lid) => `session-${numberOf(lid)}`),
      key.includes('::') ? Buffer.from(JSON.parse(json).data, 'base64').toString() : json,
    ]);
  await home.imports(writeKeys(newFolder(), older), '--name', 'shop');
  await assertGoesOn(home, 'shop', device);
});

test("without a damaged key the rest goes through, and that contact's next message is asked for again", async (t) => {
  const [device, home] = [await usedDevice(), await newGateway(t)];
  const { ann, bo, phone } = device;
  const lid = parseInt((await ann.look()).lid);
  const rest = [...device.keys].filter(([key]) => !key.startsWith(`session-${lid}`) && !key.startsWith(`session-${ann.phone}`));
  assert.ok(rest.length < device.keys.size);
  await home.imports(writeKeys(newFolder(), rest), '--name', 'shop');
  const before = [await ann.retries(), await bo.retries()];
  for (const person of [ann, bo]) await person.writes(phone, `From ${person.phone}`);
  await home.api.post('/api/sessions/shop/start');
  for (const person of [ann, bo]) await home.gets('shop', `From ${person.phone}`);
  assert.deepEqual([await ann.retries(), await bo.retries()], [before[0] + 1, before[1]]);
});
