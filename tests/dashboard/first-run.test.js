import assert from 'node:assert/strict';
import { test } from 'node:test';

import { ANN, assertAccessible, PASSWORD, signIn, startRig, until } from './rig.js';

// Only a terminal is given the link.
const rig = await startRig({ launcher: ['sh', '-c', 'exec script -qefc "exec \\"$0\\" $1" /dev/null'] });

test('the link from the terminal leads to an admin, a sandbox and a first message', async (t) => {
  const page = await rig.open(t, '/', { as: null });
  await page.sees('postern user setup-link');
  await assertAccessible(page, 'no users');

  const link = await until('the link', () => /http\S+#\/setup\/\w{64}/.exec(rig.gateway.log())?.[0]);
  await page.goto(link);
  await page.getByLabel('Username').fill('owner');
  await page.getByLabel(/^Password/).fill(PASSWORD);
  await assertAccessible(page, 'setup');
  await page.button('Create account').click();

  await page.button('Link a phone').waitFor();
  await assertAccessible(page, 'welcome');
  await page.button('Try the sandbox').click();
  await page.getByRole('textbox', { name: 'Message' }).fill('My first');
  await assertAccessible(page, 'first message');
  await page.button('Send').click();
  await rig.received(ANN, ({ text }) => text === 'My first');
  await page.getByRole('link', { name: 'Open the conversation' }).click();
  await page.getByRole('log').getByText('My first').first().waitFor();
  await page.getByRole('region', { name: 'Messages', exact: true }).locator('[data-message]:not([data-ours])').waitFor();

  await page.getByRole('button', { name: /owner/ }).click();
  await page.getByRole('menuitem', { name: 'Sign out' }).click();
  await page.button('Sign in').waitFor();
  await page.goto(link);
  await page.button('Sign in').waitFor();
  await assertAccessible(page, 'sign in');
  await signIn(page, 'owner');
  await page.getByRole('heading', { name: 'Overview' }).waitFor();
  assert.equal((await rig.api.get('/api/auth/users')).length, 1);
});

test('a wrong password is named, and an ended login returns to the form', async (t) => {
  const page = await rig.open(t, '/keys', { as: null });
  await page.getByLabel('Username').fill('owner');
  await page.getByLabel('Password', { exact: true }).fill('not the password');
  await page.button('Sign in').click();
  await page.sees('The username or the password is wrong.');
  await signIn(page, 'owner');
  await page.getByRole('heading', { name: 'API keys' }).waitFor();
  await rig.api.ok('PUT', '/api/auth/users/owner', { password: PASSWORD });
  await page.button('Sign in').waitFor();
});
