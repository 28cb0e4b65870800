// Cloud sessions, against a stand-in for Meta.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { startMeta } from '../support/meta.js';
import { assertAccessible, PASSWORD, picture, startRig, until } from './rig.js';

const meta = await startMeta();
const rig = await (await startRig({ env: { CLOUD_API_URL: meta.url } })).furnish();
const { api } = rig;
meta.callbackUrl = `${rig.url}/api/cloud/webhook`;

const body = (text) => ({ type: 'BODY', text });
const TEMPLATES = [
  { name: 'shipped', components: [{ type: 'HEADER', format: 'TEXT', text: 'Good news' }, body('Hello {{1}}, order {{2}} has shipped.')] },
  { name: 'shipped', language: 'pt_BR', parameter_format: 'NAMED', components: [body('Olá {{nome}}, o pedido saiu.')] },
  { name: 'sale', status: 'PENDING', components: [body('All must go')] },
  { name: 'poster', components: [{ type: 'HEADER', format: 'IMAGE' }, body('Look')] },
  { name: 'track', components: [body('Follow it'), { type: 'BUTTONS', buttons: [{ type: 'URL', text: 'Track', url: 'https://shop.example/{{1}}' }] }] },
].map((it, index) => ({ id: `90${index}`, language: 'en_US', status: 'APPROVED', category: 'UTILITY', parameter_format: 'POSITIONAL', ...it }));

let serial = 0;

/** A cloud session that is ready, and someone who has just written to it. */
async function openShop(credentials) {
  const [number, name] = [meta.addNumber(), `shop-${++serial}`];
  number.account.templates = TEMPLATES;
  await api.post('/api/sessions', { name, engine: 'cloud', cloud: { ...number.credentials, ...credentials } });
  await api.post(`/api/sessions/${name}/start`);
  await until('the session', async () => (await api.get(`/api/sessions/${name}`)).status === 'ready');
  const ann = number.person();
  const hears = (type, content) => number.notify({ messages: [number.message(ann, type, content)] });
  await hears('text', { body: 'Are you open?' });
  return { number, name, ann, hears, chat: `/chats/${ann.phone}@c.us?session=${name}` };
}

/** The test also fails if the page asks for something that the Cloud API cannot do. */
async function open(t, place, settings) {
  const [page, lacking] = [await rig.open(t, '/nowhere', settings), []];
  page.on('response', (response) => response.status() === 501 && lacking.push(response.url()));
  t.after(() => assert.deepEqual(lacking, []));
  page.bubble = (text) => page.locator('[data-message]').filter({ hasText: text });
  page.write = async (text) => {
    await page.getByLabel('Message', { exact: true }).fill(text);
    await page.keyboard.press('Enter');
  };
  await page.go(place);
  return page;
}

/** In both themes, and at a phone's width. */
async function assertPresentable(page, name) {
  const wide = page.viewportSize();
  await page.emulateMedia({ colorScheme: 'dark' });
  await page.locator('[data-mantine-color-scheme=dark]').waitFor();
  await assertAccessible(page, `dark ${name}`);
  await page.emulateMedia({ colorScheme: 'light' });
  await page.locator('[data-mantine-color-scheme=light]').waitFor();
  await assertAccessible(page, `light ${name}`);
  await page.setViewportSize({ width: 375, height: 740 });
  await page.locator('header [aria-label=Menu]').waitFor();
  await assertAccessible(page, `phone ${name}`);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 375);
  await page.setViewportSize(wide);
}

test('a cloud session is added, shows what Meta needs, and gets its app secret later', async (t) => {
  const [page, number] = [await open(t, '/sessions'), meta.addNumber()];
  const { phoneNumberId, businessAccountId, accessToken, appSecret } = number.credentials;
  await page.button('Add session').click();
  await page.dialog.getByLabel('Name').fill('official');
  await page.dialog.getByRole('radio', { name: 'Cloud API' }).check();
  await page.getByLabel('Phone number id').fill(phoneNumberId);
  await page.getByLabel('Business account id').fill(businessAccountId);
  await page.getByLabel('Access token').fill('two words');
  assert.doesNotMatch(await page.dialog.textContent(), /QR|may ban/);
  await assertPresentable(page, 'add cloud session');
  await page.button('Connect').click();
  await page.sees('accessToken: must be');
  await page.getByLabel('Access token').fill(accessToken);
  await page.button('Connect').click();

  await page.getByText('Connected', { exact: true }).waitFor();
  await page.sees('There is no app secret');
  await page.sees('Most attempts to reconnect');
  assert.doesNotMatch(await page.getByRole('main').textContent(), /QR|Pairing|simulated|Link a phone|Ignore groups|Reject calls|history/);
  await assertPresentable(page, 'cloud session');
  const shown = (name) => page.getByRole('group', { name }).textContent();
  assert.equal(await shown('Webhook URL'), meta.callbackUrl);
  const handshake = new URLSearchParams({ 'hub.mode': 'subscribe', 'hub.challenge': '42', 'hub.verify_token': await shown('Verify token') });
  assert.equal(await (await fetch(`${meta.callbackUrl}?${handshake}`)).text(), '42');

  await page.button('Change credentials').click();
  assert.equal(await page.getByLabel('Phone number id').isEditable(), false);
  await page.getByLabel('App secret').fill(appSecret);
  await assertPresentable(page, 'credentials');
  await page.button('Save').click();
  await page.getByText('There is no app secret').waitFor({ state: 'detached' });
  await page.dialog.waitFor({ state: 'detached' });

  // Saving with both secrets empty keeps them.
  await page.button('Change credentials').click();
  assert.deepEqual([await page.getByLabel('Access token').inputValue(), await page.getByLabel('App secret').inputValue()], ['', '']);
  await page.button('Save').click();
  await page.dialog.waitFor({ state: 'detached' });
  const ann = number.person();
  await number.notify({ messages: [number.message(ann, 'text', { body: 'Hello' })] });
  await api.post('/api/sessions/official/messages/send-text', { chatId: ann.phone, text: 'Hello' });
  assert.doesNotMatch(await page.content(), new RegExp(`${accessToken}|${appSecret}`));
});

test('a refused token is replaced, and logging out forgets the credentials', async (t) => {
  const [page, number] = [await open(t, '/welcome'), meta.addNumber()];
  await page.button('Enter credentials').click();
  await page.getByLabel('Phone number id').fill(number.id);
  await page.getByLabel('Access token').fill('expired');
  await page.button('Connect').click();
  await page.sees('Access token has expired');
  await page.button('Change credentials').click();
  await page.getByLabel('Access token').fill(number.account.accessToken);
  await page.button('Save').click();
  await page.sees('Start the session to use them.');
  await page.button('Start').click();
  await page.getByText('Connected', { exact: true }).waitFor();

  await page.button('More actions').click();
  await page.getByRole('menuitem', { name: 'Log out' }).click();
  await page.button('Log out').click();
  await page.sees('This session has no credentials');
  await page.dialog.waitFor({ state: 'detached' });
  await assertAccessible(page, 'cloud session logged out');
  const other = meta.addNumber();
  await page.button('Enter credentials').click();
  await page.getByLabel('Phone number id').fill(other.id);
  await page.getByLabel('Access token').fill(other.account.accessToken);
  await page.button('Save').click();
  await page.button('Start').click();
  await page.sees(`+${other.phone}`);
});

test('a chat reads, answers and reacts, and offers nothing that the Cloud API lacks', async (t) => {
  const { number, hears, chat } = await openShop();
  const page = await open(t, chat);
  await page.bubble('Are you open?').waitFor();
  await until('the read receipt', () => number.reads.length);
  await hears('document', { ...number.file('application/pdf', Buffer.from('%PDF-1.4\n%%EOF\n')), filename: 'order.pdf' });
  assert.equal(await page.getByRole('link', { name: /^order.pdf/ }).textContent(), 'order.pdf');
  await hears('image', number.file('image/png', picture(320, 120)));
  await until('the photo', () => page.getByAltText('Photo').evaluate((it) => it.naturalWidth === 320));

  await page.write('Until six');
  await page.bubble('Until six').getByRole('img', { name: 'Sent' }).waitFor();
  await number.notify({ statuses: [number.status(number.accepted[0], 'read')] });
  await page.bubble('Until six').getByRole('img', { name: 'Read' }).waitFor();
  const openMenu = async (text) => {
    await page.bubble(text).hover();
    await page.bubble(text).getByLabel('Message actions').click();
    await page.getByRole('menuitem', { name: 'Reply' }).waitFor();
  };
  await openMenu('Until six');
  assert.deepEqual(await page.getByRole('menuitem', { name: /[a-z]/ }).allTextContents(), ['Reply', 'Delete for me']);
  await page.getByRole('menuitem', { name: '👍' }).click();
  await page.bubble('Until six').getByText('👍').waitFor();
  assert.equal(number.accepted.at(-1).body.reaction.emoji, '👍');

  await page.write('Are you still there?');
  await page.bubble('still there').getByRole('img', { name: 'Sent' }).waitFor();
  await number.notify({ statuses: [number.status(number.accepted.at(-1), 'failed', 131026)] });
  await page.bubble('still there').getByText(/131026.*undeliverable/i).waitFor();
  await page.bubble('still there').getByRole('img', { name: 'Failed' }).waitFor();
  assert.equal(await page.button('Send a template').count(), 0);
  await assertPresentable(page, 'cloud chat');

  await openMenu('still there');
  await page.getByRole('menuitem', { name: 'Delete for me' }).click();
  await page.button('Delete').click();
  await page.bubble('still there').waitFor({ state: 'detached' });
  await page.upload(page.button('Attach a file'), { name: 'door.png', mimeType: 'image/png', buffer: picture(80, 60) });
  await page.write('Our door');
  await page.bubble('Our door').getByRole('img', { name: 'Sent' }).waitFor();
  assert.equal(number.accepted.at(-1).body.image.caption, 'Our door');
  await page.button('Chat actions').click();
  await page.getByRole('menuitem', { name: 'Pin' }).click();
  await page.getByRole('img', { name: 'Pinned' }).waitFor();

  await page.getByRole('link', { name: 'Contacts' }).click();
  await page.button('Actions for Ann').click();
  await page.getByRole('menuitem').first().waitFor();
  assert.deepEqual(await page.getByRole('menuitem').allTextContents(), ['Save in the address book', 'Export or erase their data']);
  await page.getByRole('link', { name: 'Groups' }).click();
  await page.sees('A cloud session has no groups');
});

test('a closed window explains itself, and a template gets through', async (t) => {
  const { number, name } = await openShop();
  const page = await open(t, `/chats?session=${name}`);
  await page.button('New chat').click();
  await page.getByLabel('Phone number').fill('+1 555 010 0777');
  await page.button('Open chat').click();
  await page.write('Your order has shipped');
  await page.bubble('Your order').getByText(/not written for 24 hours/).waitFor();
  await page.button('Send a template').click();
  await page.getByRole('combobox', { name: 'Template' }).click();
  const options = (disabled) => page.getByRole('option').and(page.locator(disabled ? '[data-combobox-disabled]' : ':not([data-combobox-disabled])'));
  await options(false).first().waitFor();
  assert.deepEqual(await options(false).allTextContents(), ['shipped (en_US)', 'shipped (pt_BR)']);
  assert.deepEqual(await options(true).allTextContents(), ['poster (en_US) · Takes the API', 'sale (en_US) · Pending', 'track (en_US) · Takes the API']);
  await options(false).first().click();
  await page.getByLabel('{{1}}').fill('Cy');
  assert.equal(await page.getByRole('group', { name: 'Preview' }).textContent(), 'Good news\n\nHello Cy, order {{2}} has shipped.');
  await page.getByLabel('{{2}}').fill('1042');
  await assertPresentable(page, 'send a template');

  // The same message is sent anew after a refusal.
  number.script.messages = [131049];
  const send = page.dialog.getByRole('button', { name: 'Send', exact: true });
  await send.click();
  await page.dialog.getByText(/131049/).waitFor();
  await send.click();
  await page.dialog.waitFor({ state: 'detached' });
  const sent = page.bubble('Hello Cy, order 1042').filter({ has: page.getByRole('img', { name: 'Sent' }) });
  await sent.getByText('Template: shipped').waitFor();
  const parameters = ['Cy', '1042'].map((text) => ({ type: 'text', text }));
  assert.deepEqual(number.accepted.map(({ body }) => [body.to.replace('+', ''), body.template]), [
    ['15550100777', { name: 'shipped', language: { code: 'en_US' }, components: [{ type: 'body', parameters }] }],
  ]);
  await assertPresentable(page, 'closed window');
});

test('a window that Meta reports closed only later offers a template too, but not to a viewer', async (t) => {
  const { number, name, ann, chat } = await openShop();
  const page = await open(t, chat);
  [number.closedWindow, ann.isWindowOpen] = ['status', false];
  await page.write('Sorry for the wait');
  await page.bubble('Sorry').getByRole('img', { name: 'Sent' }).waitFor();
  await number.failLate();
  await page.bubble('Sorry').getByRole('button', { name: 'Send a template' }).click();
  await page.choose('Template', 'shipped (pt_BR)');
  await page.getByLabel('{{nome}}').fill('Ana');
  await page.keyboard.press('Enter');
  await page.bubble('Olá Ana, o pedido saiu.').waitFor();

  await api.post('/api/auth/users', { username: 'reader', password: PASSWORD, role: 'viewer' });
  const viewer = await open(t, chat, { as: 'reader' });
  await viewer.sees('not written for 24 hours');
  assert.equal(await viewer.getByRole('button', { name: /template/ }).count(), 0);
  await viewer.go(`/sessions/${name}`);
  await viewer.sees('Most attempts to reconnect');
  assert.doesNotMatch(await viewer.getByRole('main').textContent(), /Verify token|credentials|could not be loaded/);
});

test('the list of templates says why it is missing', async (t) => {
  const { name, number, chat } = await openShop({ businessAccountId: '' });
  const page = await open(t, chat);
  await page.button('Choose a template').click();
  await page.dialog.getByText(/businessAccountId/).waitFor();
  number.account.templates = [];
  await api.ok('PUT', `/api/sessions/${name}/cloud`, { businessAccountId: number.account.id });
  await page.button('Try again').click();
  await page.sees('This business account has no templates');
});

test('Compose offers only what the Cloud API sends', async (t) => {
  const { number, name, ann } = await openShop();
  const page = await open(t, `/compose?session=${name}`);
  await page.getByRole('textbox', { name: /^To/ }).fill(ann.phone);
  await page.getByRole('combobox', { name: 'Kind' }).click();
  await page.getByRole('option', { name: 'Image' }).waitFor();
  assert.doesNotMatch((await page.getByRole('option').allTextContents()).join(), /Poll|Event|Video note|Product/);
  await page.getByRole('option', { name: 'Image' }).click();
  await page.getByLabel('Caption').waitFor();
  assert.equal(await page.getByLabel('View once').count(), 0);

  await page.choose('Kind', 'Request for a location');
  await page.getByRole('textbox', { name: /^Text/ }).fill('Where shall we bring it?');
  await page.button('Send').click();
  await page.sees('Sent to');
  assert.equal(number.accepted[0].body.interactive.type, 'location_request_message');

  await page.choose('Kind', "Meta's template");
  await page.choose('Template', 'shipped (pt_BR)');
  await page.getByLabel('{{nome}}').fill('Ana');
  assert.match(await page.getByRole('group', { name: 'curl command' }).textContent(), /"language": "pt_BR".*"nome": "Ana"/s);
  await assertPresentable(page, 'cloud compose');
  await page.button('Send').click();
  assert.equal((await until('the template', () => number.accepted[1])).body.template.language.code, 'pt_BR');
});
