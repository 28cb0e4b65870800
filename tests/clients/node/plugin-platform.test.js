// What a plugin is given of Node must behave as Node does. PLATFORM_SEED chooses other random cases.

import assert from 'node:assert/strict';
import { generateKeyPairSync } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';

import cases from '../../plugins/platform/cases.js';
import { install, startRig } from './plugin-rig.js';

const gateway = await startRig();

const read = (name) => [name, readFileSync(new URL(`../../plugins/platform/${name}`, import.meta.url))];
assert.equal((await install(gateway, Object.fromEntries(['manifest.json', 'index.js', 'cases.js'].map(read)))).status, 201);
const enabled = await gateway.api.post('/api/plugins/platform/enable');
assert.ok(enabled.success, enabled.message);

const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
const keys = Object.fromEntries(['pkcs1', 'pkcs8'].map((type) => [type, privateKey.export({ type, format: 'pem' })]));
const given = { seed: Number(process.env.PLATFORM_SEED ?? 1), keys };

// Dates are worded by the locale data inside Node, which differs between its releases. With other data, the numbers count.
const hasOtherWording = !process.version.startsWith('v20.') || !process.versions.icu.startsWith('78.');
const numbersOf = (it) => ({ ...it, returns: it.returns?.match(/\d+/g)?.map(Number).sort() });

for (const group of cases.groups) {
  const comparable = group === 'DateTimeFormat' && hasOtherWording ? numbersOf : (it) => it;
  test(`a plugin agrees with Node on ${group}`, async () => {
    const json = { 'content-type': 'application/json' };
    const answer = await gateway.api.request('POST', '/plugin/platform/run', { group, ...given }, json);
    assert.equal(answer.status, 200, answer.body?.message);
    const expected = cases.run(group, given);
    assert.equal(answer.body.length, expected.length);
    expected.forEach((it, index) => assert.deepEqual(comparable(answer.body[index]), comparable(it)));
  });
}
