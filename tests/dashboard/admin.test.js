import assert from 'node:assert/strict';
import { test } from 'node:test';

import { linkSession } from '../support/processes.js';
import { ANN, assertAccessible, BO, PASSWORD, pulsePlugin, startRig } from './rig.js';

const rig = await (await startRig()).furnish();
const sectionsOf = (page) => page.getByRole('navigation').getByRole('link').allTextContents();

test('a plugin is reviewed, installed, configured and started, and its page cannot reach the dashboard', async (t) => {
  const page = await rig.open(t, '/plugins');
  await page.button('Install plugin').click();
  await page.upload(page.dialog.getByLabel('Package'), { name: 'pulse.zip', mimeType: 'application/zip', buffer: pulsePlugin() });
  await page.button('Review').click();
  await page.dialog.getByText('Keep its own data').waitFor();
  assert.equal((await rig.api.request('GET', '/api/plugins/pulse')).status, 404);
  await assertAccessible(page, 'plugin review');
  await page.button('Install').click();

  await page.getByRole('tab', { name: 'Settings' }).click();
  await page.getByLabel('Seconds between updates').fill('0');
  await page.button('Save settings').click();
  await page.getByRole('alert').getByText('refreshSeconds').waitFor();
  await page.getByLabel('Seconds between updates').fill('1');
  await page.getByLabel('Title of the page').fill('Shop traffic');
  await page.button('Save settings').click();
  await page.sees('The settings are saved.');
  await page.button('Start').click();
  await page.sees('Running');

  await page.getByRole('tab', { name: 'Its page' }).click();
  const heading = page.frameLocator('iframe').getByRole('heading', { name: 'Shop traffic' });
  const reach = await heading.evaluate(async () => {
    const tries = [() => parent.document.title, () => document.cookie, () => fetch('/api/auth/me', { credentials: 'include' })];
    return (await Promise.allSettled(tries.map(async (attempt) => attempt()))).map(({ status }) => status);
  });
  assert.deepEqual(reach, ['rejected', 'rejected', 'rejected']);
  await assertAccessible(page, 'plugin page');
  await page.getByRole('tab', { name: 'Overview' }).click();
  assert.match(await page.getByRole('region', { name: 'Resource use' }).textContent(), /Memory[1-9]\d* kB/);
});

test('a list of rules is edited in the form that its schema gives', async (t) => {
  const page = await rig.open(t, '/plugins/auto-reply?tab=settings');
  await page.button('Add to Rules').click();
  assert.match(await page.getByRole('tabpanel').filter({ visible: true }).textContent(), /Rules.*Trigger.*Match.*Reply.*Default reply/s);
  await page.getByLabel('Trigger').fill('hours');
  await page.getByLabel(/^Reply \*/).fill('Nine to six');
  await page.choose('Match', 'exact');
  await page.button('Save settings').click();
  await page.button('Start').click();
  await page.sees('Running');
  await assertAccessible(page, 'plugin settings');
  await rig.says(BO, { text: 'hours' });
  await rig.received(BO, ({ text }) => text === 'Nine to six');
});

test('a secret setting is never shown, and stays when another is changed', async (t) => {
  await rig.api.ok('PUT', '/api/plugins/translation/config', { config: { apiKey: 'first-secret', provider: 'deepl' } });
  const page = await rig.open(t, '/plugins/translation?tab=settings');
  const field = page.getByPlaceholder('It is set.');
  assert.equal(await field.inputValue(), '');
  const saved = async () => (await Promise.all([page.waitForRequest('**/config'), page.button('Save settings').click()]))[0].postDataJSON().config;
  await page.getByLabel('Translate in groups').check();
  assert.deepEqual(Object.values(await saved()), [true]);
  await page.sees('The settings are saved.');
  await field.focus();
  await page.keyboard.type('second-secret');
  assert.deepEqual(await saved(), { apiKey: 'second-secret' });
});

test('a key is shown once, works within its rights, and is revoked on the record', async (t) => {
  const page = await rig.open(t, '/keys');
  await page.button('New key').click();
  await page.dialog.getByLabel('Name').fill('reports');
  await page.getByRole('radio', { name: 'Viewer' }).check();
  await page.button('Create key').click();
  const key = await page.dialog.getByText(/^owa_/).textContent();
  const status = async (path) => (await rig.api.request('GET', path, undefined, { 'x-api-key': key })).status;
  assert.deepEqual([await status('/api/sessions'), await status('/api/webhooks')], [200, 403]);
  await page.button('Done').click();
  await page.button('Actions for reports').click();
  await page.getByRole('menuitem', { name: 'Revoke' }).click();
  await page.button('Revoke').click();
  await page.getByRole('row', { name: /reports.*Revoked/ }).waitFor();
  assert.equal(await status('/api/sessions'), 401);
  await page.go('/audit');
  await page.getByRole('row', { name: /API key revoked owner/ }).waitFor();
});

test('a restricted user is offered only what they may use, and nothing that they open is refused', async (t) => {
  await linkSession(rig.api, 'other', '15550100101');
  await rig.says(ANN, { text: 'For the intern to read' });
  const admin = await rig.open(t, '/users');
  await admin.button('Add user').click();
  await admin.dialog.getByLabel('Username').fill('intern');
  await admin.dialog.getByLabel(/^Password/).fill(PASSWORD);
  await admin.getByRole('radio', { name: 'Viewer' }).check();
  await admin.getByLabel("Only some of the role's permissions").check();
  await admin.getByLabel('Read groups').uncheck();
  await admin.getByLabel('pulse:view').check();
  await admin.choose('Limit to sessions', 'main');
  await admin.dialog.getByLabel('Username').click();
  await assertAccessible(admin, 'add user');
  await admin.button('Add').click();
  await admin.getByRole('row', { name: /intern.*only main/ }).waitFor();

  const page = await rig.open(t, '/', { as: 'intern' });
  await page.getByRole('heading', { name: 'Overview' }).waitFor();
  const sections = ['Overview', 'Conversations', 'Sessions', 'Templates', 'Contacts', 'Live events'];
  assert.deepEqual(await sectionsOf(page), sections);
  for (const name of sections) {
    await page.getByRole('navigation').getByRole('link', { name }).click();
    await page.waitForFunction((title) => document.title.includes(title) && !document.querySelector('[aria-label=Loading]'), name);
    assert.doesNotMatch(await page.getByRole('main').textContent(), /other|15550100101|Add |New template|could not be loaded/, name);
  }
  await page.go(`/chats/${ANN}@c.us`);
  await page.sees('Your account may read messages, but not send them.');
  await page.go('/keys');
  await page.sees('Your account may not open this page');
  assert.equal((await rig.api.get('/api/audit?action=access_denied')).data.filter(({ username }) => username === 'intern').length, 0);

  await rig.api.ok('PUT', '/api/auth/users/intern', { allowedSessions: [] });
  await page.getByRole('link', { name: 'Plugins' }).click();
  await page.getByRole('row', { name: /Pulse/ }).waitFor();
  assert.doesNotMatch(await page.getByRole('main').textContent(), /Auto-reply|Assistant|Install/);
  await page.getByRole('row', { name: /Pulse/ }).click();
  await page.getByRole('tab', { name: 'Its page' }).waitFor();
  assert.deepEqual([await page.getByRole('tab').count(), await page.button('Stop').count()], [2, 0]);

  await rig.api.ok('PUT', '/api/auth/users/intern', { role: 'operator', permissions: ['*'], allowedChats: [BO] });
  await page.getByRole('link', { name: 'Compose' }).waitFor();
  assert.deepEqual(await sectionsOf(page), ['Conversations', 'Compose']);
  await page.go('/chats');
  await page.getByRole('link', { name: /^Bo/ }).waitFor();
  assert.equal(await page.getByRole('link', { name: /^Ann/ }).count(), 0);
});
