// An import is whole or not at all. No session here is started, so one device serves many tests.

import assert from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';

import { BufferJSON, initAuthCreds } from 'baileys';

import { escaped, fingerprint, newFolder, newGateway, usedDevice, writeKeys } from './import-rig.js';

const [device, second, third] = [await usedDevice(), await usedDevice(), await usedDevice()];
const keyLike = (pattern, { keys } = device) => [...keys.keys()].find((key) => pattern.test(key)) ?? assert.fail(`no key like ${pattern}`);
const withKey = (key, json, { keys } = device) => new Map(keys).set(key, json);
const SHORT = { type: 'Buffer', data: 'AAEC' };

function changed(key, change) {
  const value = JSON.parse(device.keys.get(key));
  change(value);
  return withKey(key, JSON.stringify(value));
}

/** The sessions that the gateway has, whether or not it runs. */
async function namesIn(home, isRunning) {
  if (isRunning) return home.names();
  await home.start();
  const names = await home.names();
  await home.running.stop();
  return names;
}

async function assertRefused(home, folder, pattern, name = 'shop', ...more) {
  const { code, output, lines } = await home.tries(folder, '--name', name, ...more);
  assert.equal(code, 1, output);
  assert.deepEqual(
    lines.map((line) => Object.keys(line).sort()),
    [['error', 'name']],
    output,
  );
  assert.match(lines[0].error, pattern);
  return lines[0].error;
}

for (const isRunning of [true, false]) {
  describe(`with the gateway ${isRunning ? 'running' : 'stopped'}`, () => {
    test('--dry-run reports what an import does, and stores nothing', async (t) => {
      const home = await newGateway(t, { isRunning });
      const source = fingerprint(device.folder);
      const [checked] = await home.imports(device.folder, '--name', 'shop', '--dry-run');
      assert.equal(checked.imported, false);
      assert.deepEqual(await namesIn(home, isRunning), []);
      assert.deepEqual(await home.imports(device.folder, '--name', 'shop'), [{ ...checked, imported: true }]);
      assert.deepEqual(await namesIn(home, isRunning), ['shop']);
      assert.equal(fingerprint(device.folder), source);
    });

    test('a name that is taken, or a device that is here already, is refused', async (t) => {
      const home = await newGateway(t, { isRunning });
      await home.imports(device.folder, '--name', 'shop');
      for (const more of [['--dry-run'], []]) {
        await assertRefused(home, second.folder, /shop/, 'shop', ...more);
        await assertRefused(home, device.folder, /already/, 'again', ...more);
      }
      assert.deepEqual(await namesIn(home, isRunning), ['shop']);
    });

    test('a damaged key is named, refuses the whole, and leaves nothing', async (t) => {
      const home = await newGateway(t, { isRunning });
      const lid = parseInt((await device.ann.look()).lid);
      const patterns = [`^session-${lid}`, '^pre-key-', `^sender-key-.*::${lid}`, '^app-state-sync-key-'];
      const [session, preKey, senderKey, stateKey] = patterns.map((pattern) => keyLike(new RegExp(pattern)));
      const damaged = [
        ...[session, preKey, senderKey, stateKey].map((key) => [key, withKey(key, device.keys.get(key).slice(0, 40))]),
        [session, withKey(session, '')],
        [session, changed(session, ({ _sessions }) => Object.values(_sessions).forEach((it) => (it.currentRatchet.rootKey = 'AAEC')))],
        [preKey, changed(preKey, (pair) => (pair.private = SHORT))],
        ['creds', changed('creds', (creds) => (creds.noiseKey.private = SHORT))],
        ['creds', changed('creds', (creds) => delete creds.signedPreKey)],
      ];
      for (const [index, [key, keys]] of damaged.entries()) {
        const folder = writeKeys(newFolder(), keys);
        for (const more of index ? [[]] : [['--dry-run'], []]) {
          const error = await assertRefused(home, folder, /./, 'shop', ...more);
          assert.ok(error.includes(key) || error.includes(escaped(key)), `${key} is not named in: ${error}`);
        }
      }
      assert.deepEqual(await namesIn(home, isRunning), []);
      await home.imports(device.folder, '--name', 'shop');
    });

    test('a device that was never linked, or whose keys are elsewhere, is refused', async (t) => {
      const home = await newGateway(t, { isRunning });
      await assertRefused(home, writeKeys(newFolder(), withKey('creds', JSON.stringify(initAuthCreds(), BufferJSON.replacer))), /linked/);
      await assertRefused(home, writeKeys(newFolder(), [['creds', device.keys.get('creds')]]), /keys/);
      assert.deepEqual(await namesIn(home, isRunning), []);
    });

    test('one bad session among several fails the command, and the others are imported', async (t) => {
      const home = await newGateway(t, { isRunning });
      const folder = newFolder();
      for (const { phone, keys } of [device, third]) writeKeys(join(folder, phone), keys);
      writeKeys(join(folder, second.phone), withKey(keyLike(/^session-/, second), '{', second));
      mkdirSync(join(folder, 'media'));
      writeFileSync(join(folder, 'notes.txt'), 'No session');
      const { code, lines, output } = await home.tries(folder);
      assert.equal(code, 1, output);
      const outcomes = Object.fromEntries(lines.map(({ name, imported, error }) => [name, imported ?? typeof error]));
      assert.deepEqual(outcomes, { [device.phone]: true, [second.phone]: 'string', [third.phone]: true });
      assert.deepEqual(await namesIn(home, isRunning), [device.phone, third.phone]);
    });
  });
}

test('--only takes one session by its name or number, and --name needs a single one', async (t) => {
  const home = await newGateway(t);
  const folder = newFolder();
  for (const [name, { keys }] of Object.entries({ sales: device, support: second, billing: third })) writeKeys(join(folder, name), keys);
  for (const args of [
    ['--name', 'shop'],
    ['--only', 'nobody'],
  ])
    assert.notEqual((await home.tries(folder, ...args)).code, 0);
  assert.deepEqual(await home.names(), []);
  await home.imports(folder, '--only', 'sales');
  await home.imports(folder, '--only', second.phone, '--name', 'help');
  assert.deepEqual((await home.api.get('/api/sessions')).map(({ name, phone }) => [name, phone]).sort(), [
    ['help', second.phone],
    ['sales', device.phone],
  ]);
});

test('a source with no session is an error', async (t) => {
  const home = await newGateway(t);
  for (const folder of [newFolder(), join(newFolder(), 'missing')]) {
    const { code, output } = await home.tries(folder);
    assert.equal(code, 1, output);
    assert.ok(output.includes(folder), output);
  }
});

test('a device that is deleted can be imported again, and two imports at once make one session', async (t) => {
  const home = await newGateway(t);
  await home.imports(device.folder, '--name', 'shop');
  await home.api.delete('/api/sessions/shop');
  const results = await Promise.all(['one', 'two'].map((name) => home.tries(device.folder, '--name', name)));
  assert.deepEqual(results.map(({ code }) => code).sort(), [0, 1]);
  assert.equal((await home.names()).length, 1);
});

test('MAX_SESSIONS holds, and the route takes sessions:write', async (t) => {
  const home = await newGateway(t, { env: { MAX_SESSIONS: '1' } });
  await home.imports(device.folder, '--name', 'shop');
  await assertRefused(home, second.folder, /./, 'second');
  const { apiKey } = await home.api.post('/api/auth/api-keys', { name: 'a viewer', role: 'viewer' });
  const { status, body } = await home.api.request('POST', '/api/import/baileys', {}, { 'x-api-key': apiKey });
  assert.equal(status, 403);
  assert.match(body.message, /sessions:write/);
  assert.deepEqual(await home.names(), ['shop']);
});
