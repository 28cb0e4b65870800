// Every page, in both themes and at a phone's width. With SCREENSHOTS set to a folder, a picture of each goes there.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { API_KEY } from '../support/api.js';
import { ACCOUNT, ANN, BO, LOOKS, picture, pulsePlugin, screenshot, seriousFaults, startEndpoint, startRig, until } from './rig.js';

const rig = await (await startRig()).furnish();
const { api } = rig;
const send = (route, body) => api.post(`/api/sessions/main/messages/${route}`, body);

const customers = Array.from({ length: 5 }, (_, index) => `1555010001${index}`);
for (const phone of customers) await api.post('/api/sandbox/phones', { phone, name: `Customer ${phone.slice(-2)}` });
await api.post(`/api/sandbox/phones/${ACCOUNT}/actions`, { action: 'share_history', chats: customers, messages: 600, days: 6 });
await until('the history', async () => (await api.get('/api/sessions/main/messages?limit=1')).total === 600);
const hook = await api.post('/api/webhooks', { url: (await startEndpoint(500)).url, retryCount: 1 });
await api.post('/api/sessions/main/webhooks', { url: (await startEndpoint(200)).url, events: ['*'] });
const group = await api.post('/api/sessions/main/groups', { name: 'Weekend crew', participants: [ANN, BO] });
await api.post('/api/sessions/main/templates', { name: 'shipped', body: 'Hello {{name}}, order {{order}} has shipped.' });
const batch = await send('send-bulk', { options: { delayBetweenMessages: 0 }, messages: [...customers, '15550109999'].map((chatId) => ({ chatId, type: 'text', content: { text: 'We are open on Sunday.' } })) });
await until('the batch', async () => (await api.get(batch.statusUrl)).completedAt);
await rig.says(BO, { to: group.id, text: 'I can take the Saturday shift' });
await rig.says(BO, { text: 'Has order 1042 shipped?' });
const question = await rig.says(ANN, { text: 'Do you have wrapping paper in this colour?', media: { type: 'image', base64: picture(480, 240).toString('base64') } });
await until('the question', async () => (await api.get(`/api/sessions/main/messages?messageId=${question}`)).total);
const answer = await send('send-text', { chatId: ANN, text: 'We do! I will put *two rolls* aside for you.' });
await rig.says(ANN, { target: answer.id, reaction: '❤️' });
await send('send-location', { chatId: ANN, latitude: 52.37, longitude: 4.89, description: 'Corner Shop', address: 'Open until six' });
await rig.says(ANN, { text: 'Thank you, see you at five' });
await api.post('/api/sessions', { name: 'support' });
await api.post('/api/auth/api-keys', { name: 'billing', permissions: ['messages:send'], allowedSessions: ['main'] });
await fetch(`${rig.url}/api/plugins/install`, { method: 'POST', headers: { 'x-api-key': API_KEY }, body: pulsePlugin() });
await api.post('/api/plugins/pulse/enable');
await api.post('/api/memory/note', { path: 'MEMORY.md', text: '# The shop\n- The spare key is with Ann.' });
const main = (await api.get('/api/sessions/main')).id;

/** The place of each, and something that shows once it has loaded. */
const PAGES = {
  welcome: ['/welcome', 'Look around first'],
  overview: ['/overview', 'see you at five'],
  chats: ['/chats', 'Weekend crew'],
  conversation: [`/chats/${ANN}@c.us`, 'two rolls'],
  sessions: ['/sessions', 'support'],
  session: ['/sessions/main', 'Ignore groups'],
  link: ['/sessions/support', 'Show a QR code'],
  memory: ['/memory?q=key', 'EMBEDDING_PROVIDER is not set'],
  note: ['/memory/note?path=MEMORY.md&lines=2-2', 'spare key'],
  compose: ['/compose', 'send-text'],
  batches: ['/bulk', '6 messages'],
  'new batch': ['/bulk/new', 'Seconds between messages'],
  batch: [`/bulk/${main}/${batch.batchId}`, '5 of 6 sent'],
  templates: ['/templates', 'has shipped'],
  contacts: ['/contacts', 'Ann'],
  groups: ['/groups', 'Weekend crew'],
  group: [`/groups/${main}/${group.id}`, '3 members'],
  webhooks: ['/webhooks', 'Failing'],
  webhook: [`/webhooks/${hook.id}`, 'Latest attempts'],
  events: ['/events', 'see you at five'],
  plugins: ['/plugins', 'Pulse'],
  plugin: ['/plugins/pulse', 'CPU time'],
  'plugin form': ['/plugins/translation?tab=settings', 'Save settings'],
  'assistant form': ['/plugins/assistant?tab=settings', 'Save settings'],
  'plugin logs': ['/plugins/pulse?tab=logs', 'Logs'],
  sandbox: ['/sandbox', 'On the phone of'],
  keys: ['/keys', 'billing'],
  users: ['/users', '(you)'],
  audit: ['/audit', 'Signed in'],
  health: ['/health', 'Media storage'],
};

for (const [look, settings] of Object.entries(LOOKS)) {
  test(`${look}: axe finds no serious fault, and no page is wider than the screen`, async (t) => {
    const [page, faults] = [await rig.open(t, '/health', settings), []];
    for (const [name, [place, text]] of Object.entries(PAGES)) {
      await page.go('/nowhere');
      await page.sees('There is no page at this address');
      await page.go(place);
      await page.getByRole('main').getByText(text).filter({ visible: true }).first().waitFor();
      if (name === 'conversation') assert.match(await page.locator('[data-message]').last().textContent(), /^Thank you/);
      await page.waitForFunction(() => !document.querySelector('[aria-label=Loading]'));
      faults.push(...(await seriousFaults(page)).map((fault) => `${name}: ${fault}`));
      const width = await page.evaluate(() => document.documentElement.scrollWidth);
      if (width > page.viewportSize().width) faults.push(`${name}: ${width} wide`);
      await screenshot(page, `${look} ${name}`);
    }
    assert.deepEqual(faults, []);
  });
}

test('axe can fail', async (t) => {
  const page = await rig.open(t, '/health');
  await page.getByRole('heading', { name: 'Checks' }).evaluate((it) => (it.style.color = '#eee'));
  assert.match((await seriousFaults(page)).join(), /^color-contrast/);
});

test('a page that cannot load says why, and recovers', async (t) => {
  const page = await rig.open(t, '/health');
  await page.route('**/api/auth/api-keys', (route) => route.fulfill({ status: 503, json: { message: 'The database is not available.' } }), { times: 1 });
  await page.go('/keys');
  await page.sees('The database is not available.');
  await page.button('Try again').click();
  await page.sees('billing');
});

test('a gateway that runs alone offers no cluster', async (t) => {
  const page = await rig.open(t, '/cluster');
  await page.sees('This gateway runs alone');
  assert.equal(await page.getByRole('link', { name: 'Cluster' }).count(), 0);
  await page.go('/sessions/main');
  await page.sees('Ignore groups');
  assert.equal(await page.getByText('Node', { exact: true }).count(), 0);
});

test('the keyboard alone opens a chat and answers, and a phone has a menu', async (t) => {
  const page = await rig.open(t, '/overview');
  const tabTo = async (name) => {
    await until(name, async () => {
      await page.keyboard.press('Tab');
      return page.evaluate((wanted) => (document.activeElement.ariaLabel ?? document.activeElement.textContent).match(wanted), name);
    });
  };
  await tabTo('^Conversations$');
  await page.keyboard.press('Enter');
  await tabTo('^B?Bo.*1042');
  await page.keyboard.press('Enter');
  await tabTo('^Message$');
  await page.keyboard.type('It has\n');
  await rig.received(BO, ({ text }) => text === 'It has');

  await page.setViewportSize(LOOKS.phone.viewport);
  await page.button('Menu').click();
  await page.getByRole('link', { name: 'Users' }).click();
  await page.getByRole('heading', { name: 'Users' }).waitFor();
});
