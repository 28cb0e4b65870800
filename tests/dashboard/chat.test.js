import assert from 'node:assert/strict';
import { test } from 'node:test';

import { linkSession } from '../support/processes.js';
import { ACCOUNT, ANN, assertAccessible, BO, ffmpeg, picture, startRig, until } from './rig.js';

const rig = await (await startRig()).furnish();
const bubble = (page, text) => page.locator('[data-message]').filter({ hasText: text }).last();
const widthOf = (image) => until('the image', () => image.evaluate((it) => it.naturalWidth));

async function write(page, text) {
  await page.getByLabel('Message', { exact: true }).fill(text);
  await page.keyboard.press('Enter');
}

async function act(page, text, item) {
  await bubble(page, text).hover();
  await bubble(page, text).getByLabel('Message actions').click();
  await page.getByRole('menuitem', { name: item, exact: true }).click();
}

test('texts and images go both ways, live, with unread counts and ticks', async (t) => {
  const page = await rig.open(t, '/chats');
  await page.sees('No conversations yet');
  await rig.says(ANN, { text: 'Do you have this?', media: { type: 'image', base64: picture(120, 90).toString('base64') } });
  await rig.says(ANN, { text: 'In blue' });
  await page.getByRole('link', { name: /Ann.*In blue.*2 unread/ }).click();
  assert.equal(await widthOf(bubble(page, 'Do you have this?').getByAltText('Photo')), 120);
  await page.getByText('2 unread').waitFor({ state: 'detached' });

  await write(page, 'We do');
  await bubble(page, 'We do').getByRole('img', { name: 'Read' }).waitFor();
  await page.upload(page.button('Attach a file'), { name: 'blue.png', mimeType: 'image/png', buffer: picture(64, 48) });
  await write(page, 'Here it is');
  const got = await rig.received(ANN, ({ type }) => type === 'image');
  assert.ok(got.text === 'Here it is' && got.media.length > 100);
  assert.equal(await widthOf(bubble(page, 'Here it is').getByAltText('Photo')), 64);
});

test('a message is answered, reacted to, edited and deleted', async (t) => {
  const question = await rig.says(BO, { text: 'When do you close?' });
  const page = await rig.open(t, `/chats/${BO}@c.us`);
  await act(page, 'When do you close?', 'Reply');
  await write(page, 'At five');
  const answer = await rig.received(BO, ({ text, target }) => text === 'At five' && target === question);
  await bubble(page, 'At five').getByText('When do you close?').waitFor();

  await rig.says(BO, { target: answer.id, reaction: '🙏' });
  await bubble(page, 'At five').getByText('🙏').waitFor();
  await act(page, 'At five', '👍');
  await rig.received(BO, ({ change, text }) => change === 'reaction' && text === '👍');
  await act(page, 'At five', 'Edit');
  await write(page, 'At six');
  await rig.received(BO, ({ change, text }) => change === 'edit' && text === 'At six');
  await bubble(page, 'At six').getByText('Edited').waitFor();
  await bubble(page, 'At six').getByLabel('Message actions').press('Enter');
  await assertAccessible(page, 'message menu');
  await page.getByRole('menuitem', { name: 'Delete for everyone' }).click();
  await page.dialog.getByRole('button', { name: 'Delete' }).click();
  await rig.received(BO, ({ change, target }) => change === 'revoke' && target === answer.id);
  await bubble(page, 'This message was deleted').waitFor();
  await act(page, 'When do you close?', 'Delete for me');
  await page.dialog.getByRole('button', { name: 'Delete' }).click();
  await bubble(page, 'When do you close?').waitFor({ state: 'detached' });
});

test('a send whose answer is lost outlasts leaving the chat, and goes out once', async (t) => {
  const page = await rig.open(t, `/chats/${BO}@c.us`);
  await page.route('**/send-text', (route) => route.fetch().then(() => route.abort()), { times: 1 });
  await write(page, 'Only once');
  await page.button('Retry').waitFor();
  await page.getByRole('link', { name: /^Ann/ }).click();
  await page.button('Retry').waitFor({ state: 'detached' });
  await page.getByRole('link', { name: /^Bo/ }).click();
  await Promise.all([page.waitForResponse('**/send-text'), page.button('Retry').click()]);
  await page.button('Retry').waitFor({ state: 'detached' });
  assert.equal((await rig.inbox(BO)).filter(({ text }) => text === 'Only once').length, 1);
});

test('each kind of message has its bubble', async (t) => {
  const phone = '15550100004';
  await rig.api.post('/api/sandbox/phones', { phone, name: 'Cy' });
  const send = (route, fields) => rig.api.post(`/api/sessions/main/messages/send-${route}`, { chatId: phone, ...fields });
  const file = (type, mimetype, bytes, filename) => rig.says(phone, { media: { type, mimetype, filename, base64: bytes.toString('base64') } });
  await file('video', 'video/webm', ffmpeg('testsrc=d=1:s=160x90', '-c:v libvpx -f webm'));
  await file('voice', 'audio/ogg', ffmpeg('sine=d=2', '-c:a libopus -f ogg'));
  await file('document', 'application/pdf', Buffer.from('%PDF-1.4'), 'Invoice 1042.pdf');
  await send('location', { latitude: 52.37, longitude: 4.89, description: 'The shop' });
  const poll = await send('poll', { name: 'Which day?', options: ['Monday', 'Friday'] });
  await send('contact', { contactName: 'Courier', contactNumber: ANN });
  await send('buttons', { text: '*Ready* for _you_ at https://example.com/1042.', buttons: [{ text: 'Deliver it' }] });

  const page = await rig.open(t, `/chats/${phone}@c.us`, { viewport: { width: 1280, height: 1100 } });
  for (const player of ['video', 'audio']) await until(`the ${player}`, () => page.locator(player).evaluate((it) => it.readyState > 0));
  assert.match(await page.getByRole('link', { name: /The shop/ }).last().getAttribute('href'), /mlat=52.37&mlon=4.89/);
  for (const text of ['Invoice 1042.pdf', 'Friday', `+${ANN}`, 'Deliver it']) await bubble(page, text).waitFor();
  assert.equal(await bubble(page, 'Deliver it').locator('strong').textContent(), 'Ready');
  assert.equal(await bubble(page, 'Deliver it').getByRole('link').getAttribute('href'), 'https://example.com/1042');
  await rig.says(phone, { target: poll.id, vote: ['Friday'] });
  await bubble(page, /Monday0 votesFriday1 vote/).waitFor();
  await assertAccessible(page, 'kinds');
});

test('names and texts stay text, and a received page or SVG does not run', async (t) => {
  const [phone, markup] = ['15550100005', '<img src=x onerror=f()>'];
  await rig.api.post('/api/sandbox/phones', { phone, name: markup });
  const script = '<script>localStorage.ran = 1; document.title = "ran"</script>';
  const files = [['image', 'image/svg+xml', `<svg xmlns="http://www.w3.org/2000/svg">${script}</svg>`], ['document', 'text/html', script]];
  const ids = [];
  for (const [type, mimetype, content] of files) ids.push(await rig.says(phone, { media: { type, mimetype, filename: markup, base64: btoa(content) } }));
  await rig.says(phone, { text: `${markup} javascript:alert(1)` });

  const page = await rig.open(t, `/chats/${phone}@c.us`);
  await page.getByRole('heading', { name: markup }).waitFor();
  assert.equal(await bubble(page, `${markup} javascript:alert(1)`).locator('a, img').count(), 0);
  for (const id of ids) {
    const address = `${rig.url}/api/sessions/main/messages/${phone}/${id}/media`;
    await Promise.all([page.waitForEvent('download'), page.evaluate((to) => location.assign(to), address)]);
  }
  assert.equal(await page.evaluate(() => localStorage.ran), undefined);
});

test('a long chat loads as it is scrolled, holds few bubbles, and is searched', async (t) => {
  const phone = '15550100006';
  await rig.api.post('/api/sandbox/phones', { phone, name: 'Dee' });
  await rig.says(phone, { text: 'The newest word' });
  // History is stored after the live message, and is older.
  await rig.api.post(`/api/sandbox/phones/${ACCOUNT}/actions`, { action: 'share_history', chats: [phone], messages: 450, days: 5 });
  const list = (query) => rig.api.get(`/api/sessions/main/messages?chatId=${phone}&orderBy=timestamp&limit=1&${query}`);
  await until('the history', async () => (await list('')).total === 451);
  const [oldest] = (await list('offset=450')).messages;

  const page = await rig.open(t, `/chats/${phone}@c.us`);
  const [messages, bubbles] = [page.getByRole('region', { name: 'Messages' }), page.locator('[data-message]')];
  await bubble(page, 'The newest word').waitFor();
  assert.match(await bubbles.last().textContent(), /The newest word/);
  await until('the oldest message', async () => {
    await messages.evaluate((it) => it.scrollTo(0, 0));
    assert.ok((await bubbles.count()) < 100);
    return page.locator(`[data-message="${oldest.id}"]`).isVisible();
  });
  await page.button('Go to the end').click();
  await bubble(page, 'The newest word').waitFor();

  await page.getByRole('searchbox').fill('blue');
  await page.getByRole('link', { name: /Ann.*In blue/ }).click();
  await page.locator('[data-marked]').getByText('In blue').waitFor();
  await page.getByRole('searchbox').fill('+1 555 010 0003');
  await page.getByRole('link', { name: /^Bo/ }).waitFor();
});

test('a second tab hears the same events, also after one has closed, and can chime', async (t) => {
  const first = await rig.open(t, `/chats/${BO}@c.us`);
  const second = await first.context().newPage();
  await second.addInitScript(() => (window.OscillatorNode.prototype.start = window.OscillatorNode.prototype.stop = () => (window.notes = (window.notes ?? 0) + 1)));
  await second.goto(first.url());
  await second.getByLabel('Sound for new messages').click();
  const before = await second.evaluate(() => window.notes);
  await rig.says(BO, { text: 'To both' });
  await Promise.all([first, second].map((page) => bubble(page, 'To both').waitFor()));
  await until('the chime', async () => (await second.evaluate(() => window.notes)) > before);
  await second.close();
  await rig.says(BO, { text: 'To the one that is left' });
  await bubble(first, 'To the one that is left').waitFor();
});

test('a chat stays with its session, in a link and when another is picked, and shows its picture', async (t) => {
  await linkSession(rig.api, 'second', '15550100101');
  await rig.says(BO, { to: '15550100101', text: 'To the second number' });
  const page = await rig.open(t, `/chats/${BO}@c.us?session=second`);
  await bubble(page, 'To the second number').waitFor();
  await page.choose('Session', 'main');
  await page.sees('Choose a conversation');
  await page.getByRole('link', { name: /^Ann/ }).waitFor();

  await rig.api.ok('PUT', '/api/sessions/second/profile/picture', { base64: picture(96, 96).toString('base64') });
  await rig.api.post('/api/sessions/second/messages/send-text', { chatId: ACCOUNT, text: 'With a face' });
  await page.getByRole('link', { name: /With a face/ }).locator('img').waitFor();
});

test('a message that cannot be decrypted says so, and is replaced when it comes', async (t) => {
  const phone = '15550100200';
  const fault = (kind) => rig.api.post('/api/sandbox/faults', { phone, kind });
  await rig.api.post('/api/sandbox/phones', { phone, name: 'Eve' });
  await rig.says(phone, { text: 'Hello' });
  const page = await rig.open(t, `/chats/${phone}@c.us?session=main`);
  await bubble(page, 'Hello').waitFor();
  await fault('phone_offline');
  await rig.says(phone, { text: 'At last', corrupt: true });
  await bubble(page, 'This message could not be decrypted').waitFor();
  await assertAccessible(page, 'undecryptable');
  const overview = await rig.open(t, '/overview');
  await overview.sees('A message could not be decrypted');

  await fault('clear');
  await bubble(page, 'At last').waitFor();
  assert.equal(await page.locator('[data-message]').count(), 2);

  await write(page, 'Got it');
  const { id: target } = await rig.received(phone, ({ text }) => text === 'Got it');
  await fault('phone_offline');
  await rig.says(phone, { target, reaction: '🙏', corrupt: true });
  await bubble(page, 'This message could not be decrypted').waitFor();
  await fault('clear');
  await bubble(page, 'Got it').getByText('🙏').waitFor();
  assert.equal(await page.locator('[data-message]').count(), 3);
});

test('older messages are fetched from the phone, again and again', async (t) => {
  const phone = '15550100040';
  await rig.api.post('/api/sandbox/phones', { phone, name: 'Cy' });
  await rig.says(phone, { text: 'Remember me?' });
  const page = await rig.open(t, `/chats/${phone}@c.us`);
  await bubble(page, 'Remember me?').waitFor();
  const list = page.getByRole('region', { name: 'Messages' });
  for (const total of [51, 101]) {
    await page.button('Fetch older messages').click();
    const stored = () => rig.api.get(`/api/sessions/main/messages?chatId=${phone}@c.us&orderBy=timestamp&limit=1&offset=${total - 1}`);
    const oldest = await until('the older messages', async () => (await stored()).messages[0]);
    await until('the oldest to be the first', async () => {
      await list.evaluate((it) => it.scrollTo(0, 0));
      return (await page.locator('[data-message]').first().getAttribute('data-message')) === oldest.id;
    });
  }
  await assertAccessible(page, 'fetch older');
});
