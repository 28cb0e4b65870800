import assert from 'node:assert/strict';
import { test } from 'node:test';

import { linkSession } from '../support/processes.js';
import { ACCOUNT, ANN, assertAccessible, LOOKS, PASSWORD, picture, startRig, until } from './rig.js';

const rig = await (await startRig()).furnish();
const panelOf = (page) => page.getByRole('region', { name: 'Failing jobs' });
const jobs = async () => (await rig.api.get('/api/jobs?kind=download')).jobs;

test('a job that keeps failing is shown with its error, and is retried by hand', async (t) => {
  await linkSession(rig.api, 'other', '15550100101');
  await rig.api.post('/api/auth/users', { username: 'intern', password: PASSWORD, role: 'viewer', allowedSessions: ['main'] });
  const page = await rig.open(t, '/health');
  await page.getByRole('row', { name: /Jobs.* 0 failing.*Working/ }).waitFor();
  assert.equal(await panelOf(page).count(), 0);

  await page.go('/sandbox');
  await page.choose('Session', 'main');
  await page.button('Inject a fault').click();
  await page.getByRole('menuitem', { name: 'Stop the media server' }).click();
  await page.sees('Done: stop the media server.');
  await page.go('/health');
  await rig.says(ANN, { media: { type: 'image', base64: picture(64, 48).toString('base64') } });
  // After so many attempts, the next is minutes away.
  await until('many attempts', async () => {
    await rig.api.post('/api/jobs/retry', {});
    return (await jobs())[0]?.attempts >= 10;
  });
  await page.getByRole('row', { name: /Jobs.* 1 failing.*Needs attention/ }).waitFor();
  await panelOf(page).getByRole('row', { name: /Download a file.*503.* main \d+ .*Retrying/ }).waitFor();
  await assertAccessible(page, 'failing jobs');

  const viewer = await rig.open(t, '/overview', { as: 'intern', ...LOOKS.phone });
  await panelOf(viewer).getByText('Download a file').waitFor();
  assert.equal(await viewer.button('Retry now').count(), 0);
  assert.equal(await viewer.evaluate(() => document.documentElement.scrollWidth), LOOKS.phone.viewport.width);
  await assertAccessible(viewer, 'failing jobs on a phone');

  await Promise.all([page.waitForResponse(/\/api\/jobs\?sessionId=/), page.go('/sessions/other')]);
  await page.sees('Ignore groups');
  assert.equal(await panelOf(page).count(), 0);
  await page.go('/sessions/main');
  await panelOf(page).getByText('Download a file').waitFor();
  await rig.api.post('/api/sandbox/faults', { phone: ACCOUNT, kind: 'clear' });
  await page.button('Retry now').click();
  await page.sees('Trying 1 job again.');
  await panelOf(page).waitFor({ state: 'detached' });
  assert.deepEqual(await jobs(), []);
});

test('a job that was given up on says so, as does a list that is cut short', async (t) => {
  const page = await rig.open(t, '/users');
  const { id: sessionId, createdAt } = await rig.api.get('/api/sessions/main');
  const job = { id: 1, sessionId, kind: 'history', attempts: 1, lastError: 'The file has expired.', createdAt, nextAttemptAt: null };
  await page.route('**/api/jobs?*', (route) => route.fulfill({ json: { jobs: [job], pending: 0, failing: 1200 } }));
  await page.go('/overview');
  await panelOf(page).getByRole('row', { name: /Import history The file has expired.*Given up on/ }).waitFor();
  await page.sees('These are the oldest 1 of 1,200.');
});
