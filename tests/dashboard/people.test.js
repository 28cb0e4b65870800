import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';

import { ANN, assertAccessible, BO, LOOKS, PASSWORD, startRig, until } from './rig.js';

const rig = await (await startRig()).furnish();
const bodies = async () => (await rig.api.get('/api/sessions/main/messages')).messages.map(({ body }) => body).sort();
await rig.says(ANN, { text: 'From Ann' });
await rig.says(BO, { text: 'From Bo' });
await until('both messages', async () => (await bodies()).length === 2);

test("a person's data is exported by their number, and an export that broke off is not saved", async (t) => {
  const [page, downloads] = [await rig.open(t, '/contacts', LOOKS.phone), []];
  page.on('download', (download) => downloads.push(download));
  await page.button('Personal data').click();
  await page.dialog.getByLabel('Number').fill('120363000000000001@g.us');
  await page.button('Export').click();
  await page.dialog.getByRole('alert').getByText('not a group').waitFor();
  await assertAccessible(page, 'personal data');

  await page.dialog.getByLabel('Number').fill('+1 555 010 0002');
  await page.route('**/api/people/export', (route) => route.fulfill({ body: '{"record":"contact"}\n' }), { times: 1 });
  await page.button('Export').click();
  await page.sees('The export broke off.');
  await Promise.all([page.waitForEvent('download'), page.button('Export').click()]);
  assert.deepEqual(downloads.map((it) => it.suggestedFilename()), [`person-${ANN}.ndjson`]);
  const records = readFileSync(await downloads[0].path(), 'utf8').trimEnd().split('\n').map((line) => JSON.parse(line));
  assert.deepEqual(records.flatMap(({ message }) => message?.body ?? []), ['From Ann']);
});

test('a person is erased only after a confirmation, and a number that nobody has is no success', async (t) => {
  const page = await rig.open(t, '/contacts');
  const askToErase = async () => {
    await page.button('Actions for Ann').click();
    await page.getByRole('menuitem', { name: 'Export or erase their data' }).click();
    await page.button('Erase…').click();
    await page.getByRole('dialog', { name: `Erase +${ANN}?` }).getByText('This cannot be undone.').waitFor();
  };
  await askToErase();
  await assertAccessible(page, 'erase a person');
  await page.button('Cancel').click();
  await page.dialog.waitFor({ state: 'detached' });
  assert.deepEqual(await bodies(), ['From Ann', 'From Bo']);

  await askToErase();
  await page.button('Erase').click();
  await page.sees(`Erased +${ANN}: 1 message`);
  await page.button('Actions for Ann').waitFor({ state: 'detached' });
  assert.deepEqual(await bodies(), ['From Bo']);

  await page.button('Personal data').click();
  await page.dialog.getByLabel('Number').fill('15550109999');
  await page.button('Erase…').click();
  await page.button('Erase').click();
  await page.sees('No session has anything stored about 15550109999.');
});

test('it is offered only with people:manage, which can be taken from an admin', async (t) => {
  const admin = await rig.open(t, '/users');
  await admin.button('Add user').click();
  await admin.dialog.getByLabel('Username').fill('deputy');
  await admin.dialog.getByLabel(/^Password/).fill(PASSWORD);
  await admin.getByRole('radio', { name: 'Admin' }).check();
  await admin.getByLabel("Only some of the role's permissions").check();
  await admin.getByLabel("Export and erase a person's data").uncheck();
  await admin.button('Add').click();
  await admin.getByRole('row', { name: /deputy.*\d+ permissions/ }).waitFor();
  const [owner, deputy] = await Promise.all(['owner', 'deputy'].map(async (name) => (await rig.api.get('/api/auth/users')).find((it) => it.username === name)));
  assert.deepEqual(owner.permissions.filter((name) => !deputy.permissions.includes(name)), ['people:manage']);

  const page = await rig.open(t, '/contacts', { as: 'deputy' });
  await page.button('Actions for Bo').click();
  await page.getByRole('menuitem', { name: 'Block' }).waitFor();
  assert.deepEqual([await page.button('Personal data').count(), await page.getByRole('menuitem', { name: 'erase' }).count()], [0, 0]);
});
