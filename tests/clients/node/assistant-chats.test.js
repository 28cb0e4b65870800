// Whom the assistant answers, with what, and when it steps back.

import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { until } from '../../support/until.js';
import { calls, gate, refusal, startEndpoint, words } from './assistant-endpoint.js';
import { PLUGIN, attached, echo, made, startAssistantRig } from './assistant-rig.js';
import { encoded } from './dialect-rig.js';
import { standIn } from './plugin-rig.js';

const senses = await startEndpoint(({ name, file }) => {
  if (!name) return words('A red square.');
  return file.includes('noise') ? refusal(400, 'Not audio') : [200, { text: 'I will be late.' }];
});
const rig = await startAssistantRig({
  TRANSCRIPTION_URL: senses.url,
  TRANSCRIPTION_MODEL: 'ears',
  DESCRIPTION_URL: senses.url,
  DESCRIPTION_MODEL: 'eyes',
});
const photo = made(rig, 'photo.jpg', 'color=red:s=64x64', '-frames:v', '1');
const saidIn = ({ messages }) => messages.slice(1).map(({ role, content }) => `${role}: ${content}`);
const lidOf = async ({ phone }) => (await rig.sandbox.api.get(`/api/sandbox/phones/${phone}`)).lid;

/** The next answer from the phone starts a pause of one second, in place of the long one. */
async function endPause(bot, to, text) {
  await bot.configure({ pauseMinutes: 0.01 });
  await bot.writeOnPhone(to, text);
  const end = Date.now() + 1100;
  await until('the end of the pause', () => Date.now() > end);
}

describe('the assistant', { concurrency: 3 }, () => {
  test('answers only listed chats, and * is every person and no group', async () => {
    const bot = await rig.assistant({ chats: [] });
    const [ann, bob] = [await bot.person(), await bot.person()];
    const group = await bob.act({ action: 'create_group', name: 'Regulars', members: [bot.session.phone] });
    await ann.says('unheard');
    await bot.configure({ chats: [`+1 (555) ${ann.phone.slice(4, 7)}-${ann.phone.slice(7)}`], inGroups: 'all' });
    await bob.says('unheard');
    assert.equal(await ann.asks('one'), 're: one');
    await bot.configure({ chats: ['*'] });
    await bob.says('unheard', { to: group.id });
    await bob.writes('unheard', { to: 'status@broadcast', recipients: [bot.session.phone] });
    await (await rig.person(rig.other)).says('unheard');
    assert.equal(await bob.asks('two'), 're: two');
    assert.deepEqual(bot.requests.map(saidIn), [['user: one'], ['user: two']]);
    assert.deepEqual([await ann.texts(), await bob.texts()], [['re: one'], ['re: two']]);
  });

  test('reads along in a group, and answers a mention or a quote', async () => {
    const bot = await rig.assistant();
    const ann = await bot.person();
    await rig.sandbox.api.post('/api/sandbox/phones', { phone: ann.phone, name: 'Ann' });
    const { id: to } = await ann.act({ action: 'create_group', name: 'Regulars', members: [bot.session.phone] });
    await bot.configure({ chats: [to] });
    const withContext = (text, contextInfo) => ({ to, proto: encoded({ extendedTextMessage: { text, contextInfo } }) });
    const quoting = (text, stanzaId) => withContext(text, { stanzaId, quotedMessage: { conversation: 'that' } });

    const { id: first } = await ann.says('lunch?', { to });
    await ann.says(undefined, quoting('mine', first));
    await ann.says(undefined, quoting('lost', 'NOSUCHMESSAGE'));
    await ann.says(undefined, withContext('@all hello', { nonJidMentions: 1 }));
    const mention = await ann.writes(undefined, withContext('you there?', { mentionedJid: [`${bot.session.phone}@s.whatsapp.net`] }));
    await ann.gets('re: Ann: you there?');
    const [reply] = await ann.inbox();
    assert.equal(reply.target, mention);
    assert.deepEqual(bot.requests.map(saidIn), [
      ['user: Ann: lunch?\nAnn: [in reply to: that] mine\nAnn: [in reply to: that] lost\nAnn: @all hello\nAnn: you there?'],
    ]);
    assert.equal(await ann.asks(undefined, quoting('why?', reply.id)), 're: Ann: [in reply to: that] why?');
    await bot.configure({ inGroups: 'all' });
    assert.equal(await ann.asks('anyone?', { to }), 're: Ann: anyone?');
    assert.equal(bot.requests.length, 3);
  });

  test('answers what an owner writes to their own number, and not its own answers', async () => {
    const bot = await rig.assistant();
    const { phone } = bot.session;
    await bot.write('MEMORY.md', 'The spare key is with Ana.');
    await bot.writeOnPhone(phone, 'unheard');
    await bot.configure({ owners: [phone] });
    for (const text of ['one', 'two']) {
      await bot.writeOnPhone(phone, text);
      await until(
        'the answer',
        () => rig.deliveries('message.sent').some(({ data }) => data.body === `re: ${text}` && data.chatId === `${phone}@c.us`),
        20_000,
      );
    }
    assert.deepEqual(bot.requests.map(saidIn), [['user: one'], ['user: one', 'assistant: re: one', 'user: two']]);
    assert.match(bot.requests[0].system, /spare key/);

    const ann = await bot.person();
    await ann.asks('three');
    await bot.writeOnPhone(ann.phone, 'unanswered');
    await endPause(bot, ann.phone, 'bye');
    await ann.asks('four');
    assert.deepEqual(saidIn(bot.requests.at(-1)), ['user: three', 'assistant: re: three\nunanswered\nbye', 'user: four']);
    assert.doesNotMatch(bot.requests.at(-1).system, /spare key/);
  });

  test('gets voice notes and images as words', async () => {
    const ann = await (await rig.assistant()).person();
    const voice = made(rig, 'voice.ogg', 'sine=d=1', '-c:a', 'libopus');
    assert.equal(await ann.asks(undefined, attached('voice', voice)), 're: [voice, transcript: I will be late.]');
    assert.equal(await ann.asks('Look', attached('image', photo)), 're: [image, description: A red square.] Look');
    assert.equal(await ann.asks(undefined, attached('voice', Buffer.from('noise'))), 're: [voice, you cannot open it]');
    const list = attached('document', Buffer.from('milk'), { filename: 'list.txt' });
    assert.equal(await ann.asks(undefined, list), 're: [document, list.txt, you cannot open it]');
    assert.equal(senses.requests.length, 3);
  });

  test('sends files after its text, in order, and only from under mediaUrl', async () => {
    const menu = Buffer.from('%PDF-1.4\n%%EOF\n');
    const files = { '/files/photo.jpg': photo, '/files/menu.pdf': menu };
    const [web, elsewhere] = [
      await standIn(({ url }) => [url in files ? 200 : 404, files[url] ?? {}, { 'content-type': 'application/octet-stream' }]),
      await standIn(() => [200, photo]),
    ];
    const bot = await rig.assistant();
    const ann = await bot.person();
    const sending = (...urls) => urls.map((url) => ['send_media', { url, caption: url }]);
    assert.deepEqual(await ann.tries(sending(`${web.url}/files/photo.jpg`)), [{ error: 'There is no such tool.' }]);

    await bot.configure({ mediaUrl: `${web.url}/files` });
    const outside = [
      '../a.jpg',
      '%2e%2e/a.jpg',
      '..%2Fa.jpg',
      '..\\a.jpg',
      '/files-old/a.jpg',
      'photo.jpg?id=2',
      `${elsewhere.url}/files/a.jpg`,
      `//${elsewhere.host}/files/a.jpg`,
    ];
    for (const { error } of await ann.tries(sending(...outside))) assert.match(error, /must be a file under/);
    const results = await ann.tries(sending('photo.jpg', 'gone.jpg', `${web.url}/files/menu.pdf`, 'photo.jpg', 'menu.pdf', 'photo.jpg'));
    assert.match(results[5].error, /5 files/);
    await ann.writes('thanks');
    await ann.gets('re: thanks');
    const got = (await ann.inbox()).slice(2);
    assert.deepEqual(
      got.map(({ type }) => type),
      ['text', 'image', 'document', 'image', 'document', 'text'],
    );
    assert.deepEqual([got[1].text, got[2].media], ['photo.jpg', menu.toString('base64')]);
    assert.ok(web.requests.every(({ url }) => url.startsWith('/files/')));
    assert.deepEqual(elsewhere.requests, []);
  });

  for (const [how, nameOf] of Object.entries({ number: ({ phone }) => phone, LID: lidOf })) {
    test(`steps back when a person answers in a chat that is listed by its ${how}, reads on, and resumes`, async () => {
      const bot = await rig.assistant();
      const [ann, bob] = [await bot.person(), await bot.person()];
      await bot.configure({ chats: [await nameOf(ann), bob.phone] });
      await ann.isSent('From the API');
      await ann.gets('From the API');
      assert.equal(await ann.asks('one'), 're: one');
      await bot.writeOnPhone(ann.phone, 'Let me');
      await ann.says('two');
      assert.equal(await bob.asks('and me?'), 're: and me?');
      await endPause(bot, ann.phone, 'Bye');
      assert.equal(await ann.asks('three'), 're: three');
      assert.deepEqual(await ann.texts(), ['From the API', 're: one', 'Let me', 'Bye', 're: three']);
      assert.deepEqual(saidIn(bot.requests[2]), ['user: one', 'assistant: re: one\nLet me', 'user: two', 'assistant: Bye', 'user: three']);
    });
  }

  for (const [outcome, answer] of Object.entries({ reply: words('too late'), apology: refusal(400, 'Bad') })) {
    test(`drops its ${outcome} when a person has answered meanwhile, even if the pause is over`, async () => {
      const thought = gate();
      const bot = await rig.assistant({ unavailableReply: 'Sorry' }, (request) =>
        request.said === 'one' ? thought.then(() => answer) : echo(request),
      );
      const ann = await bot.person();
      await ann.says('one');
      await bot.isAsked(1);
      await endPause(bot, ann.phone, 'Let me');
      thought.open();
      await ann.writes('two');
      await ann.gets('re: two');
      assert.deepEqual(await ann.texts(), ['Let me', 're: two']);
      assert.deepEqual(saidIn(bot.requests[1]), ['user: one', 'assistant: Let me', 'user: two']);
    });
  }

  test('answers together what came while it thought, with the settings of then', async () => {
    const thought = gate();
    const bot = await rig.assistant({}, (request) => thought.then(() => echo(request)));
    const ann = await bot.person();
    await ann.says('one');
    await bot.isAsked(1);
    await bot.configure({ model: 'newer' });
    await ann.says('two');
    await ann.says('three');
    thought.open();
    await ann.gets('re: three');
    assert.deepEqual(await ann.texts(), ['re: one', 're: three']);
    assert.deepEqual(saidIn(bot.requests[1]), ['user: one', 'assistant: re: one', 'user: two\nthree']);
    assert.equal(bot.requests[1].model, 'newer');
  });

  test('works through more messages than one turn takes', async () => {
    const thought = gate();
    const bot = await rig.assistant({}, (request) => thought.then(() => echo(request)));
    const ann = await bot.person();
    await Promise.all([ann.says('0'), bot.isAsked(1)]);
    for (let count = 1; count <= 50; count++) await ann.writes(String(count));
    await ann.says('51');
    thought.open();
    await ann.gets('re: 51');
    assert.deepEqual(await ann.texts(), ['re: 0', 're: 50', 're: 51']);
  });

  test("sends neither NO_REPLY, nor a model's reasoning, nor what it says beside a call", async () => {
    const [, asking] = calls(['memory_search', { query: 'x' }]);
    asking.choices[0].message.content = 'Let me look.';
    const answers = [
      words('NO_REPLY'),
      words('**NO_REPLY**.'),
      words('<think>Hm.</think>\nNO_REPLY'),
      [200, asking],
      words('<think>Hm.</think> Hello'),
    ];
    const bot = await rig.assistant({ unavailableReply: 'Sorry', dailyRepliesPerChat: 1 }, () => answers.shift());
    const ann = await bot.person();
    for (const times of [1, 2, 3]) await Promise.all([ann.writes('ok'), bot.isAsked(times)]);
    assert.equal(await ann.asks('hello'), 'Hello');
    assert.deepEqual(bot.requests.at(-1).results, [{ hits: [] }]);
  });
});

test('bad settings are refused, and the old ones stay', async () => {
  const bot = await rig.assistant();
  const bad = [
    [{ owners: ['Ann'] }, /owners\[0\]/],
    [{ owners: ['*'] }, /owners\[0\]/],
    [{ owners: ['120363000000000001@g.us'] }, /owners\[0\]/],
    [{ chats: ['*', '12'] }, /chats\[1\]/],
    [{ chats: '*' }, /chats/],
    [{ model: null }, /url and model/],
    [{ url: 'localhost/v1' }, /url/],
    [{ timeZone: 'Mars/Olympus' }, /timeZone/],
    [{ agent: '../main' }, /agent/],
    [{ inGroups: 'some' }, /inGroups/],
    [{ dailyTokens: -1 }, /dailyTokens/],
  ];
  for (const [config, reason] of bad) {
    const { status, body } = await rig.api.request('PUT', `${PLUGIN}/config/${bot.session.id}`, { config });
    assert.ok(status === 400 || body.success === false, JSON.stringify(config));
    assert.match(body.message, reason);
  }
  assert.equal(await (await bot.person()).asks('hello'), 're: hello');
});
