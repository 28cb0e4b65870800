// Memory, transcripts and the assistant's settings. The models are a stand-in on loopback.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { after, test } from 'node:test';

import { ACCOUNT, ANN, assertAccessible, BO, ffmpeg, LOOKS, PASSWORD, picture, startRig, until } from './rig.js';

const MARKUP = '<img src=x onerror="document.title=1"> <b>bold</b> [link](javascript:alert(1))';
const TOPICS = [/key|unlock/i, /flour|bread/i, /parcel/i];

/** It answers once `held` has settled, and with `status`. */
async function startModels() {
  const models = { status: 200, held: undefined, embedded: [], words: '' };
  const embed = ({ input }) => {
    models.embedded.push(...input);
    return { data: input.map((text, index) => ({ index, embedding: [...TOPICS.map((topic) => Number(topic.test(text))), 0.1] })) };
  };
  const server = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray());
    await models.held;
    const answers = {
      '/v1/embeddings': () => embed(JSON.parse(body)),
      '/v1/audio/transcriptions': () => ({ text: models.words }),
      '/v1/chat/completions': () => ({ choices: [{ message: { content: models.words } }] }),
    };
    const answer = models.status === 200 ? answers[request.url]() : { error: { message: 'The stand-in refuses.' } };
    response.writeHead(models.status, { 'content-type': 'application/json' }).end(JSON.stringify(answer));
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return Object.assign(models, { url: `http://127.0.0.1:${server.address().port}/v1` });
}

/** Until the result is called. */
function holdModels(t) {
  let release;
  models.held = new Promise((resolve) => (release = resolve));
  t.after(release);
  return release;
}

const models = await startModels();
const workspaces = mkdtempSync(join(tmpdir(), 'postern-notes-'));
const env = {
  WORKSPACES_DIR: workspaces,
  EMBEDDING_PROVIDER: 'openai',
  EMBEDDING_URL: models.url,
  EMBEDDING_MODEL: 'topics',
  TRANSCRIPTION_URL: models.url,
  TRANSCRIPTION_MODEL: 'ear',
  DESCRIPTION_URL: models.url,
  DESCRIPTION_MODEL: 'eye',
};
const rig = await (await startRig({ env })).furnish();
after(() => rmSync(workspaces, { recursive: true, force: true }));

const { api } = rig;
const write = (agent, path, text) => api.post('/api/memory/note', { agent, path, text, mode: 'replace' });
const read = async (agent, path) => (await api.get(`/api/memory/note?agent=${agent}&path=${path}`)).text;
const panel = (page, name) => page.getByRole('region', { name, exact: true });
const hits = (page) => panel(page, 'Hits').getByRole('listitem');
const numbered = (count, line) => Array.from({ length: count }, (_, index) => line(index + 1)).join('\n');

function putFile(name, content) {
  mkdirSync(dirname(join(workspaces, name)), { recursive: true });
  writeFileSync(join(workspaces, name), content);
}

async function search(page, text) {
  await page.getByLabel('Search the memory').fill(text);
  await page.button('Search').click();
}

test('a first note is written, found, edited and deleted, and its markup stays text', async (t) => {
  const page = await rig.open(t, '/memory');
  await page.sees('No notes yet');
  await assertAccessible(page, 'memory empty');
  await page.button('Write the first').click();
  await page.dialog.getByLabel('Text').fill(`# Shop\nThe spare key is with Ana. ${MARKUP}`);
  await assertAccessible(page, 'memory new note');
  await page.button('Save').click();
  await page.getByRole('heading', { name: 'MEMORY.md' }).waitFor();
  await page.getByRole('group', { name: 'Text' }).getByText(MARKUP).waitFor();
  assert.equal(await page.locator('main :is(img, b, a[href^=javascript])').count(), 0);

  await page.getByRole('link', { name: '← Memory' }).click();
  await search(page, 'spare key');
  await hits(page).getByText(MARKUP).waitFor();
  assert.equal(await page.locator('main :is(img, b, a[href^=javascript])').count(), 0);
  assert.match(await hits(page).textContent(), /^MEMORY\.md.*Lines 1–2 · score [01]\.\d\d · openai \/ topics$/s);

  await page.button('New note').click();
  await page.dialog.getByLabel('Text').fill('Something else');
  for (const [path, refusal] of [['MEMORY.md', 'has a note MEMORY.md already'], ['../notes.md', 'must be MEMORY.md, or']]) {
    await page.dialog.getByLabel('Path').fill(path);
    await page.button('Save').click();
    await page.dialog.getByRole('alert').getByText(refusal).waitFor();
  }
  await page.button('Cancel').click();

  await hits(page).getByRole('link').click();
  await page.button('Edit').click();
  await page.getByLabel('Your text').fill('The spare key is with Bo.');
  await page.button('Save').click();
  await page.getByRole('group', { name: 'Text' }).getByText('with Bo.').waitFor();
  assert.equal(await read('main', 'MEMORY.md'), 'The spare key is with Bo.\n');
  assert.equal(await page.locator('mark').count(), 0);

  await page.button('Delete').click();
  await page.dialog.getByRole('button', { name: 'Delete' }).click();
  await page.sees('No notes yet');
  await page.go('/memory/note?path=MEMORY.md');
  await page.sees('There is no such note');
});

test('a new agent begins with its first note, and keeps its notes apart', async (t) => {
  const page = await rig.open(t, '/memory?agent=bakery');
  await page.sees('There is no such agent');
  await page.getByRole('link', { name: 'Open main' }).click();
  await page.button('New agent').click();
  await page.dialog.getByLabel('Name').fill('The Bakery');
  await page.dialog.getByLabel('Path').fill('memory/pão & 50% #1.md');
  await page.dialog.getByLabel('Text').fill('Flour comes on Mondays.');
  await page.button('Save').click();
  await page.dialog.getByRole('alert').getByText('lower-case').waitFor();
  await page.dialog.getByLabel('Name').fill('bakery');
  await page.button('Save').click();
  await page.sees('1 line, in the memory of bakery');
  await page.getByRole('link', { name: '← Memory' }).click();
  await page.getByRole('row', { name: 'pão & 50% #1.md' }).waitFor();
  await page.choose('Agent', 'main');
  await page.sees('No notes yet');
});

test("an edit that meets another keeps the user's text, and replaces only what they have seen", async (t) => {
  await write('edits', 'MEMORY.md', 'First');
  const page = await rig.open(t, '/memory/note?agent=edits&path=MEMORY.md');
  const field = page.getByLabel('Your text');
  await page.button('Edit').click();
  await field.fill('Mine');
  for (const [theirs, button] of [['Second', 'Save'], ['Third', 'Replace with my text']]) {
    await write('edits', 'MEMORY.md', theirs);
    await page.button(button).click();
    await page.getByRole('group', { name: 'The note as it is now' }).getByText(theirs).waitFor();
    await page.getByRole('alert').getByText('Copy what should stay').waitFor();
    assert.deepEqual([await field.inputValue(), await read('edits', 'MEMORY.md')], ['Mine', `${theirs}\n`]);
  }
  await assertAccessible(page, 'memory conflict');

  await page.getByRole('link', { name: '← Memory' }).click();
  await page.dialog.getByRole('button', { name: 'Cancel' }).click();
  await page.dialog.waitFor({ state: 'hidden' });
  await api.delete('/api/memory/note?agent=edits&path=MEMORY.md');
  await page.button('Replace with my text').click();
  await page.sees('was deleted while you were editing it');
  await page.button('Save').click();
  await page.getByRole('group', { name: 'Text' }).getByText('Mine').waitFor();

  await page.button('Edit').click();
  await field.fill('Never saved');
  await page.getByRole('link', { name: '← Memory' }).click();
  await page.button('Leave').click();
  await panel(page, 'Notes').waitFor();
  assert.equal(await read('edits', 'MEMORY.md'), 'Mine\n');
});

test('a hit opens a long note at its lines, and an edit keeps the lines that were not shown', async (t) => {
  const text = numbered(1200, (line) => (line === 900 ? '# The spare key is with Ana' : line % 10 ? `Entry ${line}` : `# Part ${line}`));
  await write('long', 'memory/log.md', text);
  const page = await rig.open(t, '/memory?agent=long');
  await page.getByRole('radiogroup', { name: 'Search by' }).getByText('Keywords').click();
  await search(page, 'unlock');
  await page.sees('Nothing was found');
  await page.getByRole('radiogroup', { name: 'Search by' }).getByText('Meaning').click();
  await page.sees(/by meaning, with openai \/ topics/);
  const [{ startLine, endLine }] = (await api.get('/api/memory/search?agent=long&q=unlock&mode=vector')).hits;
  await hits(page).first().getByRole('link').click();
  await page.locator('mark', { hasText: 'spare key' }).waitFor();
  assert.deepEqual(await page.locator('mark').allTextContents(), text.split('\n').slice(startLine - 1, endLine));
  const { y } = await page.locator('mark').first().boundingBox();
  assert.ok(y > 0 && y < page.viewportSize().height, `the hit is at ${y}`);
  await page.goBack();
  await hits(page).first().getByRole('link').click();
  await page.button('Previous').click();
  await page.getByText('Entry 501', { exact: true }).waitFor();

  await page.button('Edit').click();
  await page.getByLabel('Your text').press('Control+End');
  await page.keyboard.type('The end');
  await page.button('Save').click();
  await page.sees('The note is saved.');
  assert.equal(await read('long', 'memory/log.md'), `${text}\nThe end\n`);
});

test('files from an editor are listed in pages, and those that are left out say why', async (t) => {
  await write('files', 'MEMORY.md', 'Kept by hand');
  const page = await rig.open(t, '/memory?agent=files');
  await page.getByRole('row', { name: 'MEMORY.md' }).waitFor();
  for (let day = 1; day <= 27; day++) putFile(`files/memory/2030-01-${String(day).padStart(2, '0')}.md`, `Day ${day}`);
  await page.sees('1–25 of 28');
  await page.button('Next').click();
  await page.getByRole('row', { name: '2030-01-27.md' }).waitFor();
  for (const day of [25, 26, 27]) rmSync(join(workspaces, `files/memory/2030-01-${day}.md`));
  await page.getByRole('row', { name: 'MEMORY.md' }).waitFor();

  putFile('files/memory/photo.md', picture(40, 40));
  await page.button('Index now').click();
  await panel(page, 'Index').getByText(/memory\/photo\.md.*is not text/).waitFor();
});

test('the index shows its progress and a failing provider, and is rebuilt only when confirmed', async (t) => {
  await write('index', 'MEMORY.md', 'The parcel is behind the counter.');
  const page = await rig.open(t, '/memory?agent=index');
  const index = panel(page, 'Index');
  await index.getByText('1 of 1 chunk embedded').waitFor();
  const timesEmbedded = () => models.embedded.filter((text) => text.includes('behind the counter')).length;
  const release = holdModels(t);
  await page.button('Rebuild').click();
  await page.dialog.getByText('Everything is embedded again').waitFor();
  assert.equal(timesEmbedded(), 1);
  await page.dialog.getByRole('button', { name: 'Rebuild' }).click();
  await index.getByText('Embedding', { exact: true }).waitFor();
  assert.equal(await index.getByRole('progressbar').getAttribute('aria-valuenow'), '0');
  await assertAccessible(page, 'memory embedding');
  release();
  await index.getByText('Up to date').waitFor();
  assert.equal(timesEmbedded(), 2);

  t.after(() => (models.status = 200));
  models.status = 500;
  await write('index', 'memory/more.md', 'Another parcel came.');
  await index.getByRole('alert').getByText('500').waitFor();
  await index.getByText('Waiting').waitFor();
  await search(page, 'parcel');
  await page.sees('Searched by keywords alone.');
  await page.sees('2 hits by keywords, in');
  await assertAccessible(page, 'memory failing');
  models.status = 200;
  await page.button('Index now').click();
  await index.getByText('2 of 2 chunks embedded').waitFor();
  assert.equal(await index.getByRole('alert').count(), 0);
});

test("a session's settings add its chats, and a hit leads to the chat as it was on that day", async (t) => {
  await rig.says(ANN, { text: 'Please keep my parcel until Friday' });
  await api.post(`/api/sandbox/phones/${ACCOUNT}/actions`, { action: 'share_history', chats: [BO], messages: 30, days: 6 });
  const oldest = await until('the history', async () => {
    const { messages } = await api.get(`/api/sessions/main/messages?chatId=${BO}@c.us`);
    return messages.length === 30 && messages.toSorted((a, b) => a.timestamp - b.timestamp)[0];
  });
  const page = await rig.open(t, '/sessions/main');
  const save = async (agent, understandMedia) => {
    await page.go('/sessions/main');
    await page.getByLabel('Agent that remembers').fill(agent);
    await page.getByLabel('Transcribe audio').setChecked(understandMedia);
    await Promise.all([page.waitForResponse((it) => it.request().method() === 'PATCH'), page.button('Save settings').click()]);
    const saved = await api.get('/api/sessions/main/config');
    assert.deepEqual([saved.memoryAgent, saved.understandMedia], [agent || null, understandMedia]);
  };
  await save('desk', false);
  await page.go('/memory?agent=desk');
  await panel(page, 'Index').getByText(/[1-9] days, from main/).waitFor();
  await panel(page, 'Index').getByText('Up to date').waitFor();
  await search(page, 'parcel');
  await hits(page).filter({ hasText: 'until Friday' }).getByRole('link', { name: `+${ANN}` }).click();
  await panel(page, 'Messages').getByText('until Friday').waitFor();

  await page.go(`/memory?agent=desk&mode=keyword&q=${encodeURIComponent(oldest.body)}`);
  await page.getByRole('link', { name: `+${BO} on ${new Date(oldest.timestamp * 1000).toISOString().slice(0, 10)}` }).first().click();
  await page.sees('as far as the day that you found');
  await page.locator(`[data-message="${oldest.id}"]`).waitFor();
  assert.ok((await page.locator('[data-message]').count()) < 30);
  await save('', true);
});

test('a user with a scope can take their chats out of a memory, but names no agent', async (t) => {
  await api.ok('PATCH', '/api/sessions/main/config', { memoryAgent: 'desk' });
  await api.post('/api/auth/users', { username: 'clerk', password: PASSWORD, role: 'operator', allowedSessions: ['main'] });
  const page = await rig.open(t, '/sessions/main', { as: 'clerk' });
  const saved = async () => (await Promise.all([page.waitForResponse((it) => it.request().method() === 'PATCH'), page.button('Save settings').click()]))[0].json();
  assert.equal((await saved()).memoryAgent, 'desk');
  assert.equal(await page.getByLabel('Agent that remembers').count(), 0);
  await page.getByLabel('Let the agent desk remember').uncheck();
  assert.equal((await saved()).memoryAgent, null);
});

test('a transcript and a description come under their files, live, and a failure is a quiet line', async (t) => {
  const phone = '15550100004';
  await api.post('/api/sandbox/phones', { phone, name: 'Cy' });
  await api.ok('PATCH', '/api/sessions/main/config', { understandMedia: true });
  const file = (type, mimetype, bytes) => rig.says(phone, { media: { type, mimetype, base64: bytes.toString('base64') } });
  const voice = ffmpeg('sine=d=1', '-c:a libopus -f ogg');
  const page = await rig.open(t, `/chats/${phone}@c.us`);
  await page.sees('No messages yet');
  const release = holdModels(t);
  await file('voice', 'audio/ogg', voice);
  await page.locator('audio').waitFor();
  models.words = `I will be late. ${MARKUP}`;
  release();
  await page.getByRole('group', { name: 'Transcript' }).getByText(MARKUP).waitFor();

  models.words = `${'A sunset in orange and pink. '.repeat(20)}It has no text.`;
  await file('image', 'image/png', picture(480, 240));
  const description = page.getByRole('group', { name: 'Description' });
  await description.getByText('Description by eye').waitFor();
  assert.doesNotMatch(await description.textContent(), /no text/);
  await page.button('Show all').click();
  await description.getByText('It has no text.').waitFor();
  await page.button('Show less').click();

  t.after(() => (models.status = 200));
  models.status = 400;
  await file('voice', 'audio/ogg', voice);
  await page.sees(/^No transcript: .+/);
  await assertAccessible(page, 'transcripts');
  await page.go('/events');
  await page.getByRole('row', { name: /message\.understood.*I will be late/ }).waitFor();
});

test('the page is read-only without memory:write, and hidden without memory:read or with a scope', async (t) => {
  await write('main', 'MEMORY.md', 'The spare key is with Ana.');
  await api.post('/api/auth/users', { username: 'reader', password: PASSWORD, role: 'operator', permissions: ['memory:read'] });
  const page = await rig.open(t, '/', { as: 'reader' });
  const buttons = () => page.getByRole('main').getByRole('button').allTextContents();
  await page.button('MEMORY.md').waitFor();
  assert.deepEqual(await buttons(), ['Search', 'MEMORY.md']);
  await search(page, 'key');
  await hits(page).getByRole('link').click();
  await page.locator('mark').waitFor();
  assert.deepEqual(await buttons(), []);
  assert.equal((await api.get('/api/audit?action=access_denied')).data.length, 0);

  for (const rights of [{ permissions: ['*'], allowedSessions: ['main'] }, { role: 'viewer', allowedSessions: [] }]) {
    await api.ok('PUT', '/api/auth/users/reader', rights);
    await page.reload();
    await page.sees('Your account may not open this page');
    assert.equal(await page.getByRole('link', { name: 'Memory' }).count(), 0);
  }
});

test("the assistant's form takes lists, instructions of several lines and a secret", async (t) => {
  const page = await rig.open(t, '/plugins/assistant');
  await page.sees("Write the agents' notes");
  assert.equal(await page.getByText('Nothing further').count(), 0);
  await page.getByRole('tab', { name: 'Settings' }).click();
  await page.getByLabel('Address', { exact: true }).fill(models.url);
  await page.getByLabel('API key', { exact: true }).fill('a-secret');
  await page.getByLabel('Instructions').clear();
  await page.keyboard.type('You work at the Corner Shop.\nBe brief.');
  await page.getByRole('combobox', { name: 'Owners' }).focus();
  await page.keyboard.type(`+1 555 010 0002\n${BO}\n`);
  await assertAccessible(page, 'assistant settings');
  await page.button('Save settings').click();
  await page.getByPlaceholder('It is set.').waitFor();
  const { instructions, owners, apiKey } = (await api.get('/api/plugins/assistant')).config;
  assert.deepEqual([instructions, owners, apiKey], ['You work at the Corner Shop.\nBe brief.', ['+1 555 010 0002', BO], '***']);

  // The only change, and with no Enter after it.
  await page.getByRole('combobox', { name: 'Other chats' }).fill('*');
  await page.button('Save settings').click({ force: true });
  await until('the entry', async () => (await api.get('/api/plugins/assistant')).config.chats?.[0] === '*');
});

for (const [look, settings] of Object.entries(LOOKS)) {
  test(`${look}: hits, a note and its editor are accessible, and no wider than the screen`, async (t) => {
    await write('shop', 'MEMORY.md', '# The shop\n\n- The spare key is with Ana, at number 12.\n- We close at six, and at four on Saturdays.\n\n# Suppliers\n\n- Flour comes on Mondays.');
    await write('shop', `memory/${'deliveries_'.repeat(8)}.md`, `Bo unlocks for the courier. https://example.com/${'x'.repeat(120)}`);
    await api.ok('PATCH', '/api/sessions/main/config', { memoryAgent: 'shop' });
    await rig.says(ANN, { text: 'I left the key in your letterbox' });
    const page = await rig.open(t, '/memory?agent=shop&q=who has the spare key', settings);
    const check = async (name) => {
      await assertAccessible(page, `${look} memory ${name}`);
      assert.ok((await page.evaluate(() => document.documentElement.scrollWidth)) <= page.viewportSize().width, name);
    };
    await page.button('MEMORY.md').waitFor();
    await hits(page).first().waitFor();
    await check('hits');
    await hits(page).getByRole('link', { name: 'MEMORY.md' }).first().click();
    await page.locator('mark').first().waitFor();
    await check('note');
    await page.button('Edit').click();
    await page.getByLabel('Your text').waitFor();
    await check('editor');
  });
}

test('a gateway without memory says how to turn it on', async (t) => {
  const without = await startRig({ env: { MEMORY_ENABLED: 'false' } });
  await without.api.post('/api/auth/users', { username: 'owner', password: PASSWORD, role: 'admin' });
  const page = await without.open(t, '/memory');
  await page.sees('Set MEMORY_ENABLED=true.');
  assert.equal(await page.getByRole('main').getByRole('button').count(), 0);
  await assertAccessible(page, 'memory off');
});
