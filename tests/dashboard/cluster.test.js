// Two nodes behind a balancer that gives each request to the next. The tests run in order, and the last ones end servers.

import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import { pipeline } from 'node:stream';
import { after, test } from 'node:test';
import { promisify } from 'node:util';

import { Api, API_KEY } from '../support/api.js';
import { launchBrowser } from '../support/browser.js';
import { startCluster } from '../support/cluster.js';
import { freePort, startRedis } from '../support/databases.js';
import { ACCOUNT, ANN, assertAccessible, LOOKS, PASSWORD, rigFor, until } from './rig.js';

const BROKER = '00000000-0000-4000-8000-000000005672';
const SESSIONS = 52;

let turn = 0;
const balancer = http.createServer((request, response) => {
  const { url } = cluster.nodes[turn++ % cluster.nodes.length];
  const onward = http.request(url + request.url, { method: request.method, headers: request.headers, agent: false });
  onward.on('response', (answer) => pipeline(answer, response.writeHead(answer.statusCode, answer.headers), () => {}));
  onward.on('error', () => (response.headersSent ? response.destroy() : response.writeHead(502).end()));
  response.on('close', () => onward.destroy());
  request.pipe(onward);
});
await once(balancer.listen(0, '127.0.0.1').unref(), 'listening');
const url = `http://127.0.0.1:${balancer.address().port}`;

const [browser, redis] = await Promise.all([launchBrowser(), startRedis('secret')]);
// No broker listens there, which shows the most of its page.
const brokerHost = `127.0.0.1:${await freePort()}`;
const cluster = await startCluster(2, { REDIS_URL: redis.url(0), AMQP_URL: `amqp://postern:hunter2@${brokerHost}` });
after(async () => {
  await browser.close();
  await Promise.all([cluster.stop(), redis.stop()]);
});
const rig = rigFor(browser, { url, api: new Api(url) });
const { api } = rig;

const hostOf = (node) => new URL(node.url).host;
const rowsOf = (page, panel) => page.getByRole('region', { name: panel }).locator('tbody tr');
const hasRows = (page, panel, wanted) => until(`${wanted} rows of ${panel}`, async () => (await rowsOf(page, panel).count()) === wanted);

test('the set-up link, a QR code and a live chat work with no node of their own', async (t) => {
  const env = { BASE_URL: url, API_MASTER_KEY: API_KEY };
  const { stdout } = await promisify(execFile)(process.env.POSTERN_BIN, ['user', 'setup-link'], { env, cwd: cluster.newFolder() });
  const page = await rig.open(t, '/', { as: null });
  await page.go(/#(\S+)/.exec(stdout)[1]);
  await page.getByLabel('Username').fill('owner');
  await page.getByLabel(/^Password/).fill(PASSWORD);
  await page.button('Create account').click();
  await page.button('Link a phone').waitFor();

  await api.post('/api/sandbox/phones', { phone: ACCOUNT, name: 'Corner Shop' });
  await api.post('/api/sandbox/phones', { phone: ANN, name: 'Ann' });
  await page.go('/sessions');
  await page.button('Add session').click();
  await page.dialog.getByLabel('Name').fill('main');
  await page.dialog.getByRole('radio', { name: 'Sandbox' }).check();
  await page.button('Show the QR code').click();
  const shown = () => page.getByAltText('QR code to scan').getAttribute('src');
  await until('the current code', async () => (await shown()) === (await api.get('/api/sessions/main/qr')).qrCode);
  await api.post('/api/sandbox/sessions/main/link', { phone: ACCOUNT });
  await page.getByText('Connected', { exact: true }).waitFor();

  await rig.says(ANN, { text: 'Are you open?' });
  await page.go(`/chats/${ANN}@c.us`);
  await page.getByRole('textbox', { name: 'Message' }).fill('Until six');
  await page.keyboard.press('Enter');
  await rig.received(ANN, ({ text }) => text === 'Until six');
  await rig.says(ANN, { text: 'On my way' });
  await page.locator('[data-message]').getByText('On my way').waitFor();
});

test('the page lists the nodes, and leads from a session to its node and back', async (t) => {
  for (let index = 1; index < SESSIONS; index++) await api.post('/api/sessions', { name: `shop-${index}` });
  const { nodes } = await cluster.settled();
  const holder = hostOf(await cluster.holderOf('main'));
  const page = await rig.open(t, '/sessions');
  await page.getByRole('link', { name: 'Cluster' }).click();
  await page.sees('Redis is up');
  await hasRows(page, 'Nodes', 2);
  for (const node of nodes) {
    const cells = await rowsOf(page, 'Nodes').filter({ hasText: hostOf(node) }).getByRole('cell').allTextContents();
    const name = `${hostOf(node)}${node.isLead ? 'Lead' : ''}Version ${node.version}`;
    assert.deepEqual([...cells.slice(0, 3), cells.at(-1)], [name, String(SESSIONS / 2), hostOf(node) === holder ? '1' : '0', 'Up']);
  }

  await page.button('Next').click();
  await page.sees(`51–52 of ${SESSIONS}`);
  await hasRows(page, 'Sessions', 2);
  await page.choose('Node', holder);
  await hasRows(page, 'Sessions', SESSIONS / 2);
  await page.getByRole('link', { name: 'main', exact: true }).click();
  await page.getByRole('link', { name: holder }).waitFor();
  await assertAccessible(page, 'session on a node');
  await page.getByRole('link', { name: holder }).click();
  await hasRows(page, 'Sessions', SESSIONS / 2);
  assert.equal(await rowsOf(page, 'Sessions').filter({ hasText: holder }).count(), SESSIONS / 2);
});

test('it is offered only to those who may read it', async (t) => {
  await api.post('/api/auth/users', { username: 'clerk', password: PASSWORD, role: 'operator', allowedSessions: ['main'] });
  const clerk = await rig.open(t, '/cluster', { as: 'clerk' });
  await clerk.sees('Your account may not open this page');
  await clerk.go('/sessions/main');
  await clerk.sees('Ignore groups');
  assert.equal(await clerk.getByText(/^(Cluster|Node)$/).count(), 0);

  await api.post('/api/auth/users', { username: 'watcher', password: PASSWORD, role: 'admin', permissions: ['stats:read'] });
  const watcher = await rig.open(t, '/', { as: 'watcher' });
  await hasRows(watcher, 'Sessions', 50);
  assert.equal(await rowsOf(watcher, 'Sessions').getByRole('link').count(), 0);
});

test("RabbitMQ's webhook shows without its password, and all but its URL can be changed", async (t) => {
  const page = await rig.open(t, '/webhooks');
  await page.getByRole('button', { name: `amqp://${brokerHost}` }).click();
  await page.getByRole('heading', { name: 'RabbitMQ' }).waitFor();
  await page.button('Send a test').click();
  await page.sees('The test failed');
  await page.sees('Not confirmed');
  assert.doesNotMatch(await page.content(), /hunter2/);

  await page.button('Edit').click();
  assert.equal(await page.dialog.getByLabel('URL').isEditable(), false);
  await page.dialog.getByRole('radio', { name: 'Evolution' }).check();
  await assertAccessible(page, 'broker');
  await page.button('Save').click();
  await page.dialog.waitFor({ state: 'detached' });
  const saved = await api.get(`/api/webhooks/${BROKER}`);
  assert.deepEqual([saved.url, saved.format, saved.events], [`amqp://${brokerHost}`, 'evolution', ['*']]);
});

test('it says that Redis is down, in both themes and on a phone', async (t) => {
  const page = await rig.open(t, '/cluster');
  await page.sees('Redis is up');
  await page.choose('Node', hostOf(cluster.nodes[0]));
  await redis.stop();
  await until('both nodes to miss Redis', async () => (await Promise.all(cluster.nodes.map((node) => cluster.status(node)))).every((it) => it.redis === 'down'));
  await page.sees('Redis is down');
  for (const [look, { colorScheme = 'light', viewport = page.viewportSize() }] of Object.entries(LOOKS)) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize(viewport);
    await page.locator(`html[data-mantine-color-scheme=${colorScheme}]`).waitFor();
    await assertAccessible(page, `${look} cluster`);
    const widths = await page.locator('html, table').evaluateAll((all) => all.map((it) => it.scrollWidth + it.getBoundingClientRect().left));
    assert.ok(Math.max(...widths) <= viewport.width, `${look}: ${widths} wide`);
  }
  await page.go('/health');
  await page.getByRole('row', { name: /Redis.*Needs attention/ }).waitFor();
});

test('it follows the death of the lead, and the login, a read that the balancer fails and live events outlast it', async (t) => {
  const lead = await cluster.lead();
  const other = cluster.nodes.find((node) => node !== lead);
  const page = await rig.open(t, '/cluster');
  await page.choose('Node', hostOf(lead));
  await lead.kill();
  await page.getByRole('row', { name: new RegExp(`${hostOf(lead)}.*seconds ago Silent`) }).waitFor();
  await page.sees('That node has left');
  await page.getByRole('row', { name: new RegExp(`${hostOf(other)} Lead .* ${SESSIONS} 1 `) }).waitFor();
  await assertAccessible(page, 'node has left');

  await page.route('**/api/auth/users', (route) => route.fulfill({ status: 502, body: 'Bad Gateway' }), { times: 1 });
  await page.go('/users');
  await page.sees('clerk');

  await page.go('/events');
  await page.getByRole('heading', { name: 'Live events' }).waitFor();
  await rig.says(ANN, { text: 'Still there?' });
  await page.sees('Still there?');
});

test('it names sessions between nodes, and does not pass an old answer for a new one', async (t) => {
  // No real session stays between nodes for long enough.
  const status = await api.get('/api/cluster?limit=2');
  const page = await rig.open(t, '/sessions');
  let answer = { json: { ...status, total: 2, unassigned: 1, sessions: status.sessions.with(0, { ...status.sessions[0], nodeId: null }) } };
  await page.route('**/api/cluster?*', (route) => route.fulfill(answer));
  await page.go('/cluster');
  await page.sees('Between nodes: 1 session.');
  await page.getByRole('row', { name: /^main Between nodes/ }).waitFor();
  answer = { status: 503, json: { message: 'The database is not available.' } };
  await page.sees('This is out of date. The database is not available.');
});
