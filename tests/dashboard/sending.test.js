import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { promisify } from 'node:util';

import { API_KEY } from '../support/api.js';
import { ACCOUNT, ANN, assertAccessible, BO, picture, startRig, until } from './rig.js';

const rig = await (await startRig()).furnish();
const csv = (text, encoding) => ({ name: 'customers.csv', mimeType: 'text/csv', buffer: Buffer.from(text, encoding) });

test('a CSV is previewed, its bad row named, and the rest sent and exported', async (t) => {
  const page = await rig.open(t, '/bulk');
  await page.getByRole('link', { name: 'New bulk send' }).click();
  await page.upload(page.getByLabel('CSV file'), csv('December\r\n\r\nFirst Name;PHONE\r\nJosé;+1 (555) 010-0002\r\nRounded;5,51199E+12\r\nBo;15550100003\r\n', 'latin1'));
  await page.getByRole('textbox', { name: 'Message', exact: true }).fill('Hello ');
  await page.button('first_name').click();
  await page.getByRole('row', { name: /4 \+15550100002 Hello José/ }).waitFor();
  await page.getByRole('row', { name: /5 .*was rounded by a spreadsheet/ }).waitFor();
  assert.ok(await page.button('Send 2 messages').isDisabled());
  await page.getByLabel('Seconds between messages').fill('0');
  await page.getByLabel('Leave out 1 refused row').check();
  await assertAccessible(page, 'bulk preview');
  await page.button('Send 2 messages').click();
  await page.button('Start').click();

  await page.sees('2 of 2 sent');
  assert.deepEqual([(await rig.inbox(ANN)).at(-1).text, (await rig.inbox(BO)).at(-1).text], ['Hello José', 'Hello Bo']);
  const [download] = await Promise.all([page.waitForEvent('download'), page.getByRole('link', { name: 'Export' }).click()]);
  assert.match(readFileSync(await download.path(), 'utf8'), /"15550100003@c.us","sent"/);
});

test('a slow bulk send is stopped midway', async (t) => {
  const page = await rig.open(t, '/bulk/new');
  await page.upload(page.getByLabel('CSV file'), csv(`order,kunde\n100000000001,${ANN}\n100000000002,${BO}`));
  await page.sees('Which column holds the phone numbers?');
  await page.choose('Column of phone numbers', 'kunde');
  await page.getByRole('textbox', { name: 'Message', exact: true }).fill('Slowly');
  await page.getByLabel('Seconds between messages').fill('3000');
  await page.button('Send 2 messages').click();
  await page.button('Start').click();
  await page.sees('1 of 2 sent');
  await page.button('Stop sending').click();
  await page.button('Cancel the rest').click();
  await page.sees('1 cancelled');
  assert.ok((await rig.inbox(BO)).every(({ text }) => text !== 'Slowly'));
});

test('the curl command does what the form does, whatever was typed', async (t) => {
  const [page, folder] = [await rig.open(t, '/compose'), mkdtempSync(join(tmpdir(), 'postern-curl-'))];
  t.after(() => rmSync(folder, { recursive: true }));
  const text = `@it's "$(echo no)" \`x\`; !\nsecond line`;
  const sendBothWays = async (type) => {
    await page.button('Send').click();
    await page.sees('Sent to +15550100002');
    const command = await page.getByRole('group', { name: 'curl command' }).textContent();
    await promisify(execFile)('sh', ['-c', command], { cwd: folder, env: { PATH: process.env.PATH, KEY: API_KEY } });
    await until('both', async () => (await rig.inbox(ANN)).filter((it) => it.type === type && it.text === text).length === 2);
  };
  await page.getByLabel(/^To/).fill(ANN);
  await page.getByLabel(/^Text/).fill(text);
  await sendBothWays('text');

  const file = { name: `it's;a,b.png`, mimeType: 'image/png', buffer: picture(32, 32) };
  writeFileSync(join(folder, file.name), file.buffer);
  await page.choose('Kind', 'Image');
  await page.upload(page.getByLabel('File', { exact: true }), file);
  await page.getByLabel('Caption').fill(text);
  await sendBothWays('image');
});

test('each kind without a file is sent from its form', async (t) => {
  const page = await rig.open(t, '/compose');
  await page.getByLabel(/^To/).fill(BO);
  for (const [kind, type, fields] of [
    ['Location', 'location', { Latitude: '-33.87', Longitude: '151.2' }],
    ['Contact', 'contact', { Name: 'Courier', 'Their number': ANN }],
    ['Poll', 'poll', { Question: 'Tea?', Options: 'Yes\nNo\n' }],
    ['Event', 'event', { Name: 'Tasting', Starts: '2100-01-01T10:00' }],
    ['Buttons', 'text', { Text: 'Choose', Buttons: 'Yes\nTrack | https://example.com' }],
    ['List', 'text', { Text: 'Pick', Label: 'Menu', Rows: 'Tea | Hot' }],
  ]) {
    await page.choose('Kind', kind);
    for (const [label, value] of Object.entries(fields)) await page.getByRole('textbox', { name: new RegExp(`^${label}`) }).fill(value);
    const [answer] = await Promise.all([page.waitForResponse('**/send-*'), page.button('Send').click()]);
    const { id, message } = await answer.json();
    assert.ok(id, message);
    assert.equal((await rig.received(BO, (it) => it.id === id)).type, type);
  }
});

test('a template is written and sent, a contact saved, and a group made and changed', async (t) => {
  const page = await rig.open(t, '/templates');
  await page.button('New template').click();
  await page.dialog.getByLabel('Name').fill('shipped');
  await page.dialog.getByLabel('Text').fill('Order {{order.id}} has shipped');
  await page.button('Save').click();
  await page.button('Actions for shipped').click();
  await page.getByRole('menuitem', { name: 'Send' }).click();
  await page.getByLabel(/^To/).fill(ANN);
  await page.getByLabel('order.id').fill('1042');
  await page.route('**/send-template', (route) => route.fetch().then(() => route.abort()), { times: 1 });
  await page.button('Send').click();
  await page.sees('The gateway cannot be reached.');
  await page.button('Send').click();
  await page.sees('Sent to');
  assert.equal((await rig.inbox(ANN)).filter(({ text }) => text === 'Order 1042 has shipped').length, 1);

  await page.go('/contacts');
  await page.button('Add contact').click();
  await page.dialog.getByLabel('First name').fill('Zoë');
  await page.dialog.getByLabel('Number').fill(`+${BO}`);
  await page.button('Save').click();
  await page.getByRole('searchbox').fill('zoe');
  await page.button('Actions for Zoë').click();
  await page.getByRole('menuitem', { name: 'Block' }).click();
  await page.sees('Blocked');

  await page.go('/groups');
  await page.button('New group').click();
  await page.dialog.getByLabel('Name').fill('Regulars');
  await page.dialog.getByRole('combobox', { name: 'Members' }).fill(ANN);
  await page.keyboard.press('Enter');
  await page.button('Create').click();
  await page.button(`Actions for +${ANN}`).click();
  await page.getByRole('menuitem', { name: 'Make an admin' }).click();
  await page.getByLabel('Only admins may write').check();
  await page.button('Save').click();
  const isChanged = ({ name, announce, admins }) => name === 'Regulars' && announce && admins.length === 2;
  await until('the group', async () => (await rig.api.get(`/api/sandbox/phones/${ACCOUNT}/state`)).groups.some(isChanged));
});
