import assert from 'node:assert/strict';
import { test } from 'node:test';

import { ANN, assertAccessible, startEndpoint, startRig, until } from './rig.js';

const rig = await (await startRig()).furnish();

test('a failing webhook shows why, and its event is redriven', async (t) => {
  const [page, endpoint] = [await rig.open(t, '/webhooks'), await startEndpoint(500)];
  await page.button('Add webhook').click();
  await page.dialog.getByLabel('URL').fill(endpoint.url);
  await page.choose('When a delivery fails', 'Try once');
  await page.dialog.getByLabel('Headers').fill('Authorization: Bearer not-to-be-shown');
  await assertAccessible(page, 'add webhook');
  await page.button('Add').click();
  await page.dialog.getByText(/^whsec_/).waitFor();
  await page.button('Done').click();

  await rig.says(ANN, { text: 'Order 1042' });
  await page.getByRole('row', { name: /message.received 500/ }).click();
  await page.dialog.getByText('<b>orders table is locked</b>').waitFor();
  assert.match(await page.dialog.textContent(), /Took[\d.]+ ms.*authorization: \*\*\*.*"body": "Order 1042"/s);
  await assertAccessible(page, 'attempt');
  await page.keyboard.press('Escape');

  endpoint.status = 200;
  await page.button('Send a test').click();
  await page.sees('The test was taken');
  await page.getByRole('tab', { name: 'Failures (1)' }).click();
  await page.getByRole('cell', { name: 'HTTP 500' }).waitFor();
  await assertAccessible(page, 'failures');
  await page.button('Redrive all').click();
  await page.sees('Nothing was given up on');
  assert.deepEqual(endpoint.taken.map(({ event, data }) => data.body ?? event), ['test', 'Order 1042']);
});

test('a backlog is retried by hand, and a delivery sent again', async (t) => {
  const endpoint = await startEndpoint(503);
  const { id } = await rig.api.post('/api/sessions/main/webhooks', { url: endpoint.url });
  await rig.says(ANN, { text: 'Waiting' });
  const page = await rig.open(t, `/webhooks/${id}`);
  await page.sees('Waiting: 1 event. The last attempt failed: HTTP 503.');
  await page.button('Retry now').click();
  await page.sees('Trying now.');
  endpoint.status = 200;
  await page.getByRole('row', { name: /message.received 200/ }).click();
  await page.button('Send again').click();
  await until('the repeat', () => endpoint.taken.length === 2);
  assert.deepEqual(endpoint.taken[1], endpoint.taken[0]);
});

test('events show as they happen', async (t) => {
  const page = await rig.open(t, '/events');
  await page.getByRole('row', { name: /session.authenticated/ }).waitFor();
  const id = await rig.says(ANN, { text: 'Right now' });
  await page.getByRole('row', { name: /Ann: Right now/ }).click();
  await page.dialog.getByText(id).waitFor();
});
