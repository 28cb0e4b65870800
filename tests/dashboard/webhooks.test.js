import assert from 'node:assert/strict';
import { test } from 'node:test';

import { sign } from '../support/meta.js';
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

test('a format is chosen and shown, and an edit keeps it', async (t) => {
  const [page, endpoint] = [await rig.open(t, '/webhooks', { colorScheme: 'dark' }), await startEndpoint(200)];
  const saved = async () => (await rig.api.get('/api/webhooks')).find(({ url }) => url.startsWith(endpoint.url));
  await page.button('Add webhook').click();
  await page.dialog.getByLabel('URL').fill(endpoint.url);
  await page.getByRole('radio', { name: 'Cloud API' }).check();
  await assertAccessible(page, 'webhook format');
  await page.button('Add').click();
  const secret = await page.dialog.getByText(/^whsec_/).textContent();
  await page.button('Done').click();
  assert.deepEqual((await saved()).events, ['*']);
  await rig.says(ANN, { text: 'As Meta would' });
  await until("a body in Meta's form", () => endpoint.taken.some(({ entry }) => entry[0].changes[0].value.messages?.[0].text.body === 'As Meta would'));
  assert.equal(endpoint.last.headers['x-hub-signature-256'], sign(secret, endpoint.last.bytes));

  const edit = async (change) => {
    await page.button('Edit').click();
    await change();
    await page.button('Save').click();
    await page.dialog.waitFor({ state: 'detached' });
    return (await saved()).format;
  };
  assert.equal(await edit(() => page.dialog.getByLabel('URL').fill(`${endpoint.url}/2`)), 'cloud');
  assert.equal(await edit(() => page.getByRole('radio', { name: 'SAGE' }).check()), 'sage');
  await page.go('/webhooks');
  await page.getByRole('row', { name: /All events · SAGE format/ }).waitFor();
  assert.equal(await page.getByRole('row', { name: /format/ }).count(), 1);
  await assertAccessible(page, 'webhook formats');
});

test("an edit leaves the rest of a webhook that Evolution's route set", async (t) => {
  const { url } = await startEndpoint(200);
  await rig.api.post('/webhook/set/main', { webhook: { enabled: true, url, byEvents: true, base64: true, events: ['MESSAGES_UPSERT', 'CALL'] } });
  const look = async () => ({ ...(await rig.api.get('/webhook/find/main')), updatedAt: null });
  const [before, page] = [await look(), await rig.open(t, '/webhooks')];
  await page.getByRole('row', { name: /Evolution format/ }).click();
  await page.button('Edit').click();
  await page.dialog.getByLabel('URL').fill(`${url}/2`);
  await page.button('Save').click();
  await page.dialog.waitFor({ state: 'detached' });
  assert.deepEqual(await look(), { ...before, url: `${url}/2` });
});

test('a timeout is set and shown, an edit keeps it, and the events of history and decryption can be chosen', async (t) => {
  const [page, endpoint] = [await rig.open(t, '/webhooks'), await startEndpoint(200)];
  const saved = async () => (await rig.api.get('/api/webhooks')).find(({ url }) => url === endpoint.url);
  const [timeout, events] = [page.dialog.getByLabel('Timeout in seconds'), ['message.undecryptable', 'history.progress', 'history.completed']];
  await page.button('Add webhook').click();
  await page.dialog.getByLabel('URL').fill(endpoint.url);
  assert.equal(await timeout.inputValue(), '30');
  await page.getByRole('combobox', { name: 'Events' }).focus();
  for (const name of events) {
    await page.keyboard.type(name);
    await page.getByRole('option', { name, exact: true }).click();
  }
  await timeout.fill('120');
  await page.button('Add').click();
  await page.button('Done').click();
  await page.sees('120 seconds');
  assert.deepEqual((await saved()).events, ['message.received', ...events]);

  const edit = async (change) => {
    await page.button('Edit').click();
    await change();
    await page.button('Save').click();
    await page.dialog.waitFor({ state: 'detached' });
    return (await saved()).timeoutSeconds;
  };
  assert.equal(await edit(() => page.choose('When a delivery fails', 'Try once')), 120);
  assert.equal(await edit(() => timeout.fill('999')), 300);
});

test('events show as they happen', async (t) => {
  const page = await rig.open(t, '/events');
  await page.getByRole('row', { name: /session.authenticated/ }).waitFor();
  const id = await rig.says(ANN, { text: 'Right now' });
  await page.getByRole('row', { name: /Ann: Right now/ }).click();
  await page.dialog.getByText(id).waitFor();
});
