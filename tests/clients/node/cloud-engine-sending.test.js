// What a cloud session asks of Meta for each kind of message, and what it cannot do.

import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { API_KEY } from '../../support/api.js';
import { PDF, assertError, assertHas, chatOf, ffmpeg, picture, startRig, template, until } from './cloud-engine-rig.js';
import { standIn } from './plugin-rig.js';

const rig = await startRig();
const PNG = picture();
const base64 = PNG.toString('base64');

describe('kinds', () => {
  test("a text has Postern's id, and its status moves only forward", async () => {
    const { shop, number, ann } = await rig.shop();
    const sent = await shop.sends(ann, 'text', { chatId: `+${ann.phone}`, text: 'Olá 👋' });
    assertHas(sent.body, { type: 'text' });
    assert.equal(sent.body.text.body, 'Olá 👋');
    assert.ok(sent.body.biz_opaque_callback_data.includes(sent.id));
    assertHas(sent.answer, { id: sent.id, chatId: chatOf(ann), input: `+${ann.phone}` });
    assertHas(await shop.stored(sent.id), { status: 'sent', direction: 'outgoing', from: `${number.phone}@c.us`, body: 'Olá 👋' });
    assertHas((await shop.events('message.sent'))[0], { id: sent.id, chatId: chatOf(ann), fromMe: true, body: 'Olá 👋' });

    for (const status of ['sent', 'delivered', 'delivered', 'read', 'delivered', 'sent']) await shop.reports(sent, status);
    assert.equal((await shop.stored(sent.id)).status, 'read');
    const acks = await shop.events('message.ack');
    assert.deepEqual(
      acks.map(({ messageId, status }) => [messageId, status]),
      ['sent', 'delivered', 'read'].map((status) => [sent.id, status]),
    );
    assert.doesNotMatch(JSON.stringify([sent.answer, acks, await shop.messages()]), /wamid/);
  });

  test('a status is matched by its wamid alone, also after a restart', async () => {
    const { shop, ann } = await rig.shop();
    const sent = await shop.sends(ann, 'text', { text: 'Hello' });
    await rig.restart('kill');
    await shop.reports({ ...sent, body: {} }, 'played');
    assert.equal((await shop.stored(sent.id)).status, 'read');
  });

  test('a link has a preview only when asked', async () => {
    const { shop, ann } = await rig.shop();
    const site = await standIn(() => [200, Buffer.from('<title>Our shop</title>'), { 'content-type': 'text/html' }]);
    assert.ok(!(await shop.sends(ann, 'text', { text: `See ${site.url}/` })).body.text.preview_url);
    assert.equal((await shop.sends(ann, 'text', { text: `See ${site.url}/`, linkPreview: true })).body.text.preview_url, true);
  });

  test('files are uploaded, and sent by their ids', async () => {
    const { shop, number, ann } = await rig.shop();
    const send = async (kind, bytes, fields) => {
      const { id, body } = await shop.sends(ann, kind, { base64: bytes.toString('base64'), ...fields });
      assert.equal(body.type, kind);
      return { ...body[kind], ...number.files.get(body[kind].id), shownName: body[kind].filename, id };
    };
    const image = await send('image', PNG, { caption: 'The roof' });
    assertHas(image, { caption: 'The roof', mimetype: 'image/png', bytes: PNG });
    const document = await send('document', PDF, { filename: 'Relatório 1.pdf', caption: 'Yours' });
    assertHas(document, { caption: 'Yours', mimetype: 'application/pdf', bytes: PDF });
    assert.equal(document.shownName, 'Relatório 1.pdf');
    const clip = ffmpeg('testsrc=d=0.3:s=64x48', '-pix_fmt yuv420p -movflags frag_keyframe+empty_moov -f mp4');
    assertHas(await send('video', clip, { caption: 'A clip' }), { caption: 'A clip', mimetype: 'video/mp4' });
    const song = ffmpeg('sine=d=0.5', '-f mp3');
    const audio = await send('audio', song);
    assertHas(audio, { mimetype: 'audio/mpeg', bytes: song });
    assert.ok(!audio.voice);
    const note = await send('audio', song, { ptt: true });
    assert.deepEqual([note.voice, note.bytes.subarray(0, 4).toString()], [true, 'OggS']);
    assertHas(await send('sticker', PNG), { mimetype: 'image/webp' });

    const kept = await fetch(`${rig.url}${shop.path}/messages/${chatOf(ann)}/${image.id}/media`, { headers: { 'x-api-key': API_KEY } });
    assert.deepEqual(Buffer.from(await kept.arrayBuffer()), PNG);
  });

  test('a file may come by URL or in a form, and be forwarded', async () => {
    const { shop, number, ann } = await rig.shop();
    const uploaded = () => number.files.get(number.accepted.at(-1).body.document.id).bytes;
    const site = await standIn(() => [200, PDF, { 'content-type': 'application/pdf' }]);
    const { id } = await shop.sends(ann, 'document', { url: `${site.url}/invoice.pdf` });
    assert.deepEqual(uploaded(), PDF);
    assert.equal(site.requests[0].headers.authorization, undefined);

    const large = Buffer.concat([PDF, Buffer.alloc(3_000_000, 'x')]);
    assert.equal((await rig.form(`${shop.path}/messages/send-document`, { chatId: ann.phone }, large, 'large.pdf')).status, 201);
    assert.ok(uploaded().equals(large));

    const bo = number.person();
    await shop.ok('POST', 'messages/forward', { fromChatId: ann.phone, toChatId: bo.phone, messageId: id });
    assert.deepEqual([number.accepted.at(-1).person, uploaded()], [bo, PDF]);
  });

  test('a location and contacts', async () => {
    const { shop, ann } = await rig.shop();
    const place = await shop.sends(ann, 'location', { latitude: -23.55, longitude: -46.63, description: 'The shop', address: '1 Main St' });
    assert.deepEqual(place.body.location, { latitude: -23.55, longitude: -46.63, name: 'The shop', address: '1 Main St' });
    assert.deepEqual((await shop.sends(ann, 'location', { latitude: 0, longitude: 0 })).body.location, { latitude: 0, longitude: 0 });

    const contacts = [
      { name: 'Bo Díaz, Jr.', number: '15550100008' },
      { name: 'Cy', number: '+1 555 010 0009' },
    ];
    const { body } = await shop.sends(ann, 'contact', { contacts });
    assert.deepEqual(
      body.contacts.map(({ name, phones: [{ phone, wa_id }] }) => [name.formatted_name, phone.replace(/\D/g, ''), wa_id]),
      [
        ['Bo Díaz, Jr.', '15550100008', '15550100008'],
        ['Cy', '15550100009', '15550100009'],
      ],
    );
  });

  test('reply buttons, a link button and lists', async () => {
    const { shop, ann } = await rig.shop();
    const frame = { text: 'Choose', title: 'Your order', footer: 'Thanks' };
    const framed = { header: { type: 'text', text: 'Your order' }, body: { text: 'Choose' }, footer: { text: 'Thanks' } };
    const send = async (kind, fields) => (await shop.sends(ann, kind, fields)).body.interactive;

    const replies = ['a', 'b', 'c'].map((id) => ({ id, text: id.toUpperCase() }));
    const buttons = replies.map(({ id, text }) => ({ type: 'reply', reply: { id, title: text } }));
    assert.deepEqual(await send('buttons', { ...frame, buttons: replies }), { type: 'button', ...framed, action: { buttons } });
    assert.equal((await send('buttons', { text: 'No ids', buttons: [{ text: 'Yes' }, { text: 'No' }] })).action.buttons.length, 2);

    assert.deepEqual(await send('buttons', { ...frame, buttons: [{ type: 'url', text: 'Track', value: 'https://example.com/1042' }] }), {
      type: 'cta_url',
      ...framed,
      action: { name: 'cta_url', parameters: { display_text: 'Track', url: 'https://example.com/1042' } },
    });

    const rows = [
      { id: 't', text: 'Tea', description: 'Green', section: 'Drinks' },
      { id: 'c', text: 'Coffee', section: 'Drinks' },
      { id: 'p', text: 'Pie', section: 'Food' },
    ];
    const sections = [
      {
        title: 'Drinks',
        rows: [
          { id: 't', title: 'Tea', description: 'Green' },
          { id: 'c', title: 'Coffee' },
        ],
      },
      { title: 'Food', rows: [{ id: 'p', title: 'Pie' }] },
    ];
    assert.deepEqual(await send('list', { ...frame, buttonText: 'Menu', rows }), {
      type: 'list',
      ...framed,
      action: { button: 'Menu', sections },
    });
    assert.equal(
      (await send('list', { text: 'Plain', buttonText: 'Menu', rows: [{ text: 'Tea' }, { text: 'Pie' }] })).action.sections[0].rows.length,
      2,
    );
  });

  test("quotes and reactions name Meta's ids, also after a restart", async () => {
    const { shop, number, ann } = await rig.shop();
    const [theirs, ours] = [await shop.hears(ann, 'Open?'), await shop.sends(ann, 'text', { text: 'Yes' })];
    await rig.restart('kill');
    await shop.becomes('ready');
    for (const { id, wamid } of [theirs, ours]) {
      assert.deepEqual((await shop.sends(ann, 'text', { text: 'As said', quotedMessageId: id })).body.context, { message_id: wamid });
      assert.deepEqual((await shop.sends(ann, 'image', { base64, quotedMessageId: id })).body.context, { message_id: wamid });
      for (const emoji of ['👍', '']) {
        const event = await shop.fires('message.reaction', () =>
          shop.ok('POST', 'messages/react', { chatId: ann.phone, messageId: id, emoji }),
        );
        assert.deepEqual(number.accepted.at(-1).body.reaction, { message_id: wamid, emoji });
        assertHas(event, { messageId: id, reaction: emoji, fromMe: true });
      }
    }
  });

  test('reading and typing name the last message that came', async () => {
    const { shop, number, ann } = await rig.shop();
    await shop.hears(ann, 'One');
    const second = await shop.hears(ann, 'Two');
    await shop.ok('POST', 'chats/read', { chatId: ann.phone });
    await until('the read receipt', () => number.reads.some(({ message_id }) => message_id === second.wamid));
    assert.equal((await shop.ok('GET', 'chats'))[0].unreadCount, 0);

    const third = await shop.hears(ann, 'Three');
    await shop.sends(ann, 'text', { text: 'Ours comes last' });
    await shop.ok('POST', 'chats/typing', { chatId: ann.phone, state: 'typing' });
    const typing = await until('the indicator', () => number.reads.find((read) => read.typing_indicator));
    assert.equal(typing.message_id, third.wamid);
  });

  test('simulated typing does not hold back a message to someone who has never written', async () => {
    const { shop, number, ann } = await rig.shop();
    await shop.sends(ann, 'text', { text: 'Hello', simulateTyping: true, delay: 50 });
    assert.equal(number.requests.filter(({ edge }) => edge === 'messages').length, 1);
  });

  test('an idempotency key sends once, and a batch sends to each', async () => {
    const { shop, number, ann } = await rig.shop();
    const send = () => shop.tries(ann, 'Once', { 'idempotency-key': 'order-1042' });
    assert.deepEqual((await send()).body, (await send()).body);
    assert.equal(number.attempts.length, 1);

    const people = [ann, number.person({ isWindowOpen: false }), number.person()];
    const messages = people.map(({ phone }) => ({ chatId: phone, type: 'text', content: { text: 'News' } }));
    const batch = { messages, options: { delayBetweenMessages: 0, randomizeDelay: false } };
    const { progress } = await shop.fires('batch.finished', () => shop.ok('POST', 'messages/send-bulk', batch));
    assertHas(progress, { sent: 2, failed: 1 });
    assert.deepEqual(
      number.accepted.slice(1).map(({ person }) => person),
      [people[0], people[2]],
    );
  });
});

describe('templates', () => {
  const texts = (...values) => values.map((text) => ({ type: 'text', text }));

  test('vars fill the body in the order of their numbers, outside the window too', async () => {
    const { shop, number } = await rig.shop();
    const numbers = Array.from({ length: 11 }, (_, index) => String(index + 1));
    number.account.templates = [
      template('long', numbers.map((n) => `{{${n}}}`).join(' and ')),
      template('hello', 'Hello', { language: 'pt_BR' }),
    ];
    const stranger = number.person({ isWindowOpen: false });
    const vars = Object.fromEntries(numbers.map((n) => [n, `value ${n}`]));
    const sent = await shop.sends(stranger, 'template', { templateName: 'long', language: 'en_US', vars });
    assertHas(sent.body.template, { name: 'long', components: [{ type: 'body', parameters: texts(...Object.values(vars)) }] });
    await shop.reports(sent, 'delivered');
    assert.equal((await shop.stored(sent.id)).status, 'delivered');

    const plain = await shop.sends(stranger, 'template', { templateName: 'hello', language: 'pt_BR' });
    assert.equal(plain.body.template.language.code, 'pt_BR');
  });

  test('named vars keep their names, and components go as they are given', async () => {
    const { shop, number, ann } = await rig.shop();
    const withHeader = [
      { type: 'HEADER', format: 'IMAGE' },
      { type: 'BODY', text: 'For {{1}}' },
    ];
    number.account.templates = [
      template('named', 'Hi {{name}}, about {{order}}', { parameter_format: 'NAMED' }),
      template('rich', '', { components: withHeader }),
    ];
    const named = await shop.sends(ann, 'template', { templateName: 'named', language: 'en_US', vars: { order: '1042', name: 'Ann' } });
    const filled = named.body.template.components[0].parameters.map(({ parameter_name, text }) => [parameter_name, text]);
    assert.deepEqual(Object.fromEntries(filled), { name: 'Ann', order: '1042' });

    const components = [
      { type: 'header', parameters: [{ type: 'image', image: { link: `${rig.meta.url}/offer.png` } }] },
      { type: 'body', parameters: [{ type: 'currency', currency: { fallback_value: '$1', code: 'USD', amount_1000: 1000 } }] },
      { type: 'button', sub_type: 'url', index: '0', parameters: texts('1042') },
    ];
    assert.deepEqual(
      (await shop.sends(ann, 'template', { templateName: 'rich', language: 'en_US', components })).body.template.components,
      components,
    );
  });

  test("Meta's objections come back with their codes", async () => {
    const { shop, number, ann } = await rig.shop();
    number.account.templates = [template('shipped', 'Order {{1}}')];
    for (const [templateName, metaCode] of [
      ['missing', 132001],
      ['shipped', 132000],
    ]) {
      const answer = await shop.request('POST', 'messages/send-template', { chatId: ann.phone, templateName, language: 'en_US' });
      assertError(answer, 403, 'SEND_REFUSED', { reason: 'refused', metaCode });
    }
  });

  test("Postern's own template, which has no language, goes as a text", async () => {
    const { shop, ann } = await rig.shop();
    await shop.ok('POST', 'templates', { name: 'greeting', body: 'Hello {{name}}' });
    assert.equal((await shop.sends(ann, 'template', { templateName: 'greeting', vars: { name: 'Ann' } })).body.text.body, 'Hello Ann');
  });
});

describe('limits', () => {
  test('a text may have 4,096 characters, and a longer one is refused and not cut', async () => {
    const { shop, number, ann } = await rig.shop();
    await shop.sends(ann, 'text', { text: 'é'.repeat(4096) });
    const { status, body } = await shop.tries(ann, 'é'.repeat(4097));
    assert.ok(status >= 400 && status < 500, JSON.stringify(body));
    assert.match(body.message, /4,?096/);
    assert.equal(number.accepted.length, 1);
  });

  test('buttons that Meta has no form for are refused, and nothing is stored', async () => {
    const { shop, number, ann } = await rig.shop();
    const link = (text) => ({ type: 'url', text, value: 'https://example.com' });
    const sets = [
      ['A', 'B', 'C', 'D'].map((text) => ({ text })),
      [link('A'), link('B')],
      [{ text: 'A' }, link('B')],
      [{ type: 'call', text: 'Call', value: '+15550100008' }],
      [{ type: 'copy', text: 'Copy', value: 'CODE' }],
    ];
    for (const buttons of sets) {
      const { status, body } = await shop.request('POST', 'messages/send-buttons', { chatId: ann.phone, text: 'Choose', buttons });
      assert.ok([400, 501].includes(status), JSON.stringify([buttons, body]));
    }
    assert.deepEqual([number.attempts, await shop.messages()], [[], []]);
  });

  test('a file that Meta does not take fails, and no message follows', async () => {
    const { shop, number, ann } = await rig.shop();
    const fields = { chatId: ann.phone, base64: Buffer.from([0, 1, 2, 3]).toString('base64'), filename: 'data.bin' };
    const { status, body } = await shop.request('POST', 'messages/send-document', fields);
    assert.ok(status >= 400 && status < 500, JSON.stringify(body));
    assert.match(body.message, /type/);
    assert.deepEqual(number.attempts, []);
  });
});

describe('what the Cloud API cannot do', async () => {
  const { shop, number, ann } = await rig.shop();
  const { id: messageId } = await shop.sends(ann, 'text', { text: 'The only one' });
  const [chatId, group, channel] = [chatOf(ann), '120363000000000001@g.us', '120363000000000002@newsletter'];
  const cases = [
    ['a text to a group', 'POST', 'messages/send-text', { chatId: group, text: 'Hello' }],
    ['a file to a group', 'POST', 'messages/send-image', { chatId: group, base64 }],
    ['making a group', 'POST', 'groups', { name: 'Regulars', participants: [chatId] }],
    ['reading a group', 'GET', `groups/${group}`],
    ['listing groups', 'GET', 'groups'],
    ['making a community', 'POST', 'communities', { name: 'Town' }],
    ['a post to a channel', 'POST', 'messages/send-text', { chatId: channel, text: 'Hello' }],
    ['making a channel', 'POST', 'channels', { name: 'News' }],
    ['a status post', 'POST', 'status/send-text', { text: 'Open', recipients: [chatId] }],
    ['a status picture', 'POST', 'status/send-image', { image: { base64 }, recipients: [chatId] }],
    ['a poll', 'POST', 'messages/send-poll', { chatId, name: 'Lunch?', options: ['Noon', 'One'] }],
    ['an event', 'POST', 'messages/send-event', { chatId, name: 'Party', startTime: 4102444800 }],
    ['an edit', 'POST', 'messages/edit', { chatId, messageId, body: 'Changed' }],
    ['deleting for everyone', 'POST', 'messages/delete', { chatId, messageId }],
    ['view-once', 'POST', 'messages/send-image', { chatId, base64, viewOnce: true }],
    ['showing as online', 'PUT', 'presence', { available: true }],
    ['following presence', 'POST', 'presence/subscribe', { chatId }],
    ['a call link', 'POST', 'calls/link', { type: 'audio' }],
    ["a contact's picture", 'GET', `contacts/${chatId}/profile-picture`],
    ['changing its picture', 'PUT', 'profile/picture', { base64 }],
    ['privacy', 'GET', 'profile/privacy'],
    ['blocking', 'POST', `contacts/${chatId}/block`],
    ['checking a number', 'GET', `contacts/check/${ann.phone}`],
  ];
  for (const [what, method, route, body] of cases) {
    test(`${what} is a 501, and nothing is stored or asked of Meta`, async () => {
      const state = async () => [
        number.requests.length,
        await shop.messages(),
        await shop.ok('GET', 'chats'),
        await shop.ok('GET', 'contacts'),
      ];
      const before = await state();
      assertError(await shop.request(method, route, body), 501, 'NOT_SUPPORTED');
      assert.deepEqual(await state(), before);
    });
  }

  test('archiving, stars, labels and the address book are kept in Postern alone', async () => {
    const asked = number.requests.length;
    await shop.ok('POST', 'chats/archive', { chatId, archive: true });
    await shop.ok('POST', 'messages/star', { chatId, messageId, star: true });
    await shop.ok('PUT', 'labels/7', { name: 'Paid' });
    await shop.ok('POST', `labels/chat/${chatId}`, { labelId: '7' });
    await shop.ok('PUT', `contacts/${chatId}`, { firstName: 'Ann', lastName: 'Lee' });
    assertHas((await shop.ok('GET', 'chats'))[0], { id: chatId, archived: true });
    assertHas((await shop.ok('GET', `messages/${chatId}/history`))[0], { id: messageId, starred: true });
    assert.deepEqual(
      (await shop.ok('GET', `labels/chat/${chatId}`)).map(({ name }) => name),
      ['Paid'],
    );
    assertHas(await shop.ok('GET', `contacts/${chatId}`), { name: 'Ann Lee', isMyContact: true });

    await shop.ok('POST', 'messages/delete', { chatId, messageId, forEveryone: false });
    assert.ok(!(await shop.bodies()).includes('The only one'));
    assert.equal(number.requests.length, asked);
  });
});
