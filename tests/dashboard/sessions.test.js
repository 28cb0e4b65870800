import assert from 'node:assert/strict';
import { test } from 'node:test';

import { linkSession } from '../support/processes.js';
import { ACCOUNT, ANN, assertAccessible, BO, picture, startRig, until } from './rig.js';

const rig = await (await startRig()).furnish();

test('a QR code renews itself, and its scan leads to a connected session', async (t) => {
  const page = await rig.open(t, '/sessions');
  await page.button('Add session').click();
  await page.dialog.getByLabel('Name').fill('second');
  await assertAccessible(page, 'add session');
  await page.dialog.getByRole('radio', { name: 'Sandbox' }).check();
  await page.button('Show the QR code').click();

  const shown = () => page.getByAltText('QR code to scan').getAttribute('src');
  const first = await shown();
  await assertAccessible(page, 'linking');
  await rig.api.post('/api/sessions/second/stop');
  await rig.api.post('/api/sessions/second/start');
  await until('a new code', async () => (await shown()) !== first);
  await until('the current code', async () => (await shown()) === (await rig.api.get('/api/sessions/second/qr')).qrCode);
  await page.button('Scan with a simulated phone').click();
  await page.getByText('Connected', { exact: true }).waitFor();
});

test('a pairing code links too, and settings and a proxy are kept', async (t) => {
  await rig.api.post('/api/sessions', { name: 'third' });
  const page = await rig.open(t, '/sessions/third');
  await page.button('Show a QR code').click();
  await page.getByText('Pairing code').click();
  await page.getByLabel("The phone's number").fill('+1 555 010 0301');
  await page.button('Get a code').click();
  const pairingCode = await page.getByText(/^\w{4}-\w{4}$/).textContent();
  await rig.api.post('/api/sandbox/sessions/third/link', { phone: '15550100301', pairingCode });
  await page.getByText('Connected', { exact: true }).waitFor();

  await page.getByLabel('Ignore groups').check();
  await page.getByLabel('Mark status posts as seen').check();
  await page.getByLabel('Days of history').fill('7');
  await page.button('Save settings').click();
  await page.sees('The settings are saved.');
  const { ignoreGroups, readStatus, historyDays, maxReconnectAttempts } = await rig.api.get('/api/sessions/third/config');
  assert.deepEqual([ignoreGroups, readStatus, historyDays, maxReconnectAttempts], [true, true, 7, null]);
  const { host } = new URL(rig.url);
  await page.getByLabel('Proxy URL').fill(`socks5://ann:secret@${host}`);
  await page.button('Save proxy').click();
  await page.sees(`It connects through socks5://${host}, with a password.`);
});

test('the check says what it writes, and then how each step went', async (t) => {
  const page = await rig.open(t, '/sessions/main');
  await page.sees("writes to the account's own chat");
  assert.deepEqual((await rig.api.get('/api/sessions/main/messages')).messages, []);
  await page.button('Check').click();
  await page.sees('Every step worked.');
  const steps = page.getByRole('list', { name: 'Steps' }).getByRole('listitem');
  const names = (await steps.allInnerTexts()).map((line) => /^(\w+)\n.+\n[\d,]+ ms\s+Worked$/s.exec(line)?.[1] ?? line);
  assert.deepEqual(names, ['Lookup', 'Text', 'Upload', 'Download', 'Reaction', 'Edit', 'Deletion', 'Groups', 'Sync', 'Tokens']);

  await rig.api.post('/api/sandbox/faults', { phone: ACCOUNT, kind: 'media_outage' });
  t.after(() => rig.api.post('/api/sandbox/faults', { phone: ACCOUNT, kind: 'clear' }));
  await page.button('Check').click();
  await page.sees('1 of 10 steps failed.');
  assert.match(await steps.filter({ has: page.getByText('Failed', { exact: true }) }).innerText(), /^Download/);
  await assertAccessible(page, 'check');
});

test("the cap on new chats is set and lifted, and WhatsApp's is asked for only on a click", async (t) => {
  const phone = '15550100302';
  await linkSession(rig.api, 'capped', phone);
  await rig.api.post(`/api/sandbox/phones/${phone}/actions`, { action: 'set_new_chat_cap', total: 250, used: 12 });
  const page = await rig.open(t, '/sessions/capped');
  const asked = [];
  page.on('request', (request) => request.url().endsWith('/limits') && asked.push(request));
  const save = async (typed, stored) => {
    await page.getByLabel('Most new chats a day').fill(typed);
    await page.button('Save settings').click();
    await until('the setting', async () => (await rig.api.get('/api/sessions/capped/config')).maxNewChatsPerDay === stored);
  };
  await save('20', 20);
  await rig.api.post('/api/sessions/capped/messages/send-text', { chatId: BO, text: 'Hello' });
  await page.button('Ask WhatsApp').click();
  await page.sees('1 of 20');
  assert.deepEqual((await page.getByRole('region', { name: 'New chats' }).getByRole('definition').allTextContents()).slice(0, 2), ['250', '12']);
  await assertAccessible(page, 'new chats');
  await save('', null);

  await rig.api.post('/api/sandbox/faults', { phone, kind: 'rate_limit' });
  await page.sees('WhatsApp asked it to slow down');
  assert.deepEqual([asked.length, await page.button('Check').count()], [1, 0]);
});

test('the simulated phone writes, and a fault shows with what to do', async (t) => {
  const page = await rig.open(t, '/sandbox');
  await page.choose('Session', 'main');
  await page.getByLabel('Message as the customer').fill('Are you open?');
  await page.upload(page.button('Send a file as the customer'), { name: 'door.png', mimeType: 'image/png', buffer: picture(80, 60) });
  const conversation = page.getByRole('region', { name: 'Conversation' });
  await conversation.getByAltText('Photo').waitFor();
  await conversation.getByLabel('Message', { exact: true }).fill('Until six');
  await page.keyboard.press('Enter');
  await page.getByRole('log').getByText('Until six').waitFor();
  assert.deepEqual(await page.getByRole('log').getByText(/open|six/).allTextContents(), ['door.png\nAre you open?', 'Until six']);
  assert.equal((await rig.inbox(ANN)).at(-1).from, `${ACCOUNT}@c.us`);

  await page.button('Inject a fault').click();
  await page.getByRole('menuitem', { name: 'Take over the session' }).click();
  await page.getByRole('link', { name: 'Open the session' }).click();
  await page.sees('Another program took over this session');
  await page.sees((await rig.api.get('/api/sessions/main')).disconnect.message);
  await assertAccessible(page, 'disconnected');
  await page.button('Start').click();
  await page.getByText('Connected', { exact: true }).waitFor();
});

test('a session that Evolution named shows and works, and its token is listed', async (t) => {
  const [name, long] = ['Loja São João_2 #1? 50%', 'loja_'.repeat(20)];
  for (const instanceName of [name, long]) await rig.api.post('/instance/create', { instanceName, integration: 'WHATSAPP-BAILEYS' });
  const page = await rig.open(t, `/sessions/${encodeURIComponent(name)}`);
  await page.getByRole('heading', { name }).waitFor();
  await page.button('Show a QR code').click();
  await page.button('Scan with a simulated phone').click();
  await page.getByText('Connected', { exact: true }).waitFor();

  await page.go(`/compose?session=${encodeURIComponent(name)}`);
  await page.getByRole('textbox', { name: /^To/ }).fill(ANN);
  await page.choose('Kind', 'Request for a location');
  await page.getByRole('textbox', { name: /^Text/ }).fill('Onde fica?');
  assert.ok((await page.getByRole('group', { name: 'curl command' }).textContent()).includes(`/sessions/${encodeURIComponent(name)}/`));
  await page.button('Send').click();
  await rig.received(ANN, ({ text }) => text === 'Onde fica?');
  await page.getByRole('link', { name: 'Open the conversation' }).click();
  await page.sees('Send location');

  await page.setViewportSize({ width: 375, height: 740 });
  const places = { '/sessions': long, '/overview': long, '/keys': "For Evolution's clients", [`/sessions/${long}`]: 'Show a QR code', [`/compose?session=${long}`]: 'is not connected' };
  for (const [place, text] of Object.entries(places)) {
    await page.go(place);
    await page.sees(text);
    await assertAccessible(page, `odd name ${place.slice(0, 12)}`);
    const widths = await page.evaluate(() => [document.documentElement.scrollWidth, ...[...document.querySelectorAll('table')].map((it) => it.offsetWidth)]);
    assert.ok(Math.max(...widths) <= 375, `${place} is ${widths} wide`);
  }
  await page.go(`/sessions/${long}`);
  await page.button('More actions').click();
  await page.getByRole('menuitem', { name: 'Delete the session' }).click();
  assert.ok(await page.dialog.evaluate((it) => it.scrollWidth <= it.clientWidth));
  await page.button('Delete').click();
  await page.getByRole('row', { name }).waitFor();
  assert.equal((await rig.api.request('GET', `/api/sessions/${long}`)).status, 404);
});
