// What Meta posts becomes the messages and events of any session.

import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { API_KEY } from '../../support/api.js';
import { newWamid } from '../../support/meta.js';
import { PDF, assertHas, chatOf, picture, startRig, until } from './cloud-engine-rig.js';
import { standIn } from './plugin-rig.js';

const rig = await startRig();
const PNG = picture();

async function download(url, headers) {
  const answer = await fetch(url, { headers });
  const bytes = Buffer.from(await answer.arrayBuffer());
  assert.equal(answer.status, 200, bytes.toString());
  return bytes;
}

describe('kinds', () => {
  test('a text', async () => {
    const { shop, number, ann } = await rig.shop();
    const timestamp = Math.floor(Date.now() / 1000) - 3600;
    const message = await shop.hears(ann, 'Olá 👋', { timestamp: String(timestamp) });
    const chatId = chatOf(ann);
    assertHas(message, { chatId, from: chatId, to: `${number.phone}@c.us`, fromMe: false, isGroup: false, kind: 'individual', timestamp });
    assertHas(message, { type: 'text', body: 'Olá 👋', senderPhone: ann.phone, isLidSender: false, contact: { pushName: 'Ann' } });
    assert.equal(message.id, message.wamid);
    assertHas(await shop.stored(message.id), { id: message.recordId, direction: 'incoming', body: 'Olá 👋' });
    assertHas((await shop.ok('GET', 'chats'))[0], { id: chatId, name: 'Ann', unreadCount: 1 });
    for (const flag of ['forwarded', 'frequently_forwarded'])
      assertHas(await shop.hears(ann, 'Look', { context: { [flag]: true } }), { isForwarded: true });
  });

  for (const [type, kind, mimetype, fields, body, media] of [
    ['image', 'image', 'image/png', { caption: 'The roof' }, 'The roof'],
    ['video', 'video', 'video/mp4', { caption: 'A clip' }, 'A clip'],
    ['audio', 'audio', 'audio/mpeg', { voice: false }, ''],
    ['voice', 'audio', 'audio/ogg; codecs=opus', { voice: true }, ''],
    ['document', 'document', 'application/pdf', { caption: 'Yours', filename: '../Relatório.pdf' }, 'Yours', { filename: 'Relatório.pdf' }],
    ['sticker', 'sticker', 'image/webp', { animated: true }, '', { animated: true }],
  ]) {
    test(`${type}, whose file is fetched from Meta with the token`, async () => {
      const { shop, number, ann } = await rig.shop();
      const bytes = Buffer.concat([PNG, Buffer.from(type)]);
      const message = await shop.gets(ann, kind, { ...number.file(mimetype, bytes), ...fields });
      assertHas(message, { type, body });
      assertHas(message.media, { mimetype, sizeBytes: 0, ...media });
      assert.deepEqual(await download(message.media.url), bytes);
      number.files.clear();
      const route = `messages/${chatOf(ann)}/${encodeURIComponent(message.id)}/media`;
      assert.deepEqual(await download(`${rig.url}${shop.path}/${route}`, { 'x-api-key': API_KEY }), bytes);
    });
  }

  test('a file that came while the session was stopped is fetched later', async () => {
    const { shop, number, ann } = await rig.shop();
    await shop.ok('POST', 'stop');
    const { media } = await shop.gets(ann, 'document', number.file('application/pdf', PDF));
    await shop.start();
    assert.deepEqual(await download(media.url), PDF);
  });

  test('a file that Meta no longer has still fires its event, and is a 410', async () => {
    const { shop, number, ann } = await rig.shop();
    const file = number.file('application/pdf', PDF);
    number.files.clear();
    const answer = await fetch((await shop.gets(ann, 'document', file)).media.url);
    assert.deepEqual([answer.status, (await answer.json()).code], [410, 'MEDIA_EXPIRED']);
  });

  test("a failed download's error is not kept as the file", async () => {
    const { shop, number, ann } = await rig.shop();
    number.script.download = [131000];
    const { media } = await shop.gets(ann, 'document', number.file('application/pdf', PDF));
    await until('the first download', () => !number.script.download.length);
    await until('the file', async () => (await fetch(media.url)).ok);
    assert.deepEqual(await download(media.url), PDF);
  });

  test('a location, contacts and an order', async () => {
    const { shop, ann } = await rig.shop();
    const place = await shop.gets(ann, 'location', { latitude: -23.55, longitude: -46.63, name: 'Home', address: '2 Side St' });
    assertHas(place, { type: 'location', location: { latitude: -23.55, longitude: -46.63, description: 'Home', address: '2 Side St' } });

    const phones = [{ phone: '+1 555-010-0008', wa_id: '15550100008', type: 'CELL' }];
    const cards = await shop.gets(ann, 'contacts', [
      { name: { formatted_name: 'Bo Díaz', first_name: 'Bo' }, phones },
      { name: { formatted_name: 'Cy' } },
    ]);
    assert.deepEqual([cards.type, cards.contacts.map(({ name }) => name)], ['contact', ['Bo Díaz', 'Cy']]);
    assert.match(cards.contacts[0].vcard, /^BEGIN:VCARD[^]*FN:Bo Díaz[^]*waid=15550100008[^]*END:VCARD/);

    const product_items = [{ product_retailer_id: 'tea', quantity: 1, item_price: 3, currency: 'USD' }];
    const order = await shop.gets(ann, 'order', { catalog_id: '77', text: 'Soon, please', product_items });
    assertHas(order, { type: 'order', body: 'Soon, please' });
    assert.equal(order.order.itemCount, 1);
  });

  test('answers to buttons, lists and templates are choices', async () => {
    const { shop, number, ann } = await rig.shop();
    const asked = await shop.sends(ann, 'buttons', { text: 'Tea?', buttons: [{ id: 'yes', text: 'Yes' }] });
    const context = { from: number.phone, id: asked.wamid };
    for (const [type, content] of [
      ['interactive', { type: 'button_reply', button_reply: { id: 'yes', title: 'Yes' } }],
      ['interactive', { type: 'list_reply', list_reply: { id: 'yes', title: 'Yes', description: 'Green' } }],
      ['button', { payload: 'yes', text: 'Yes' }],
    ]) {
      const answer = await shop.gets(ann, type, content, { context });
      assertHas(answer, { type: 'text', body: 'Yes' });
      assertHas(answer.button, { id: 'yes', text: 'Yes' });
      assert.equal(answer.quotedMessage.id, asked.id);
    }
  });

  test("a flow's answer keeps what was filled in", async () => {
    const { shop, ann } = await rig.shop();
    const nfm_reply = { name: 'flow', body: 'Sent', response_json: JSON.stringify({ flow_token: 't', size: 'extra-large' }) };
    assert.match(JSON.stringify(await shop.gets(ann, 'interactive', { type: 'nfm_reply', nfm_reply })), /extra-large/);
  });

  test("a kind that Postern does not know is unknown, with Meta's JSON", async () => {
    const { shop, ann } = await rig.shop();
    for (const [type, content] of [
      ['hologram', { depth: 3 }],
      ['unsupported', { type: 'poll_creation' }],
    ]) {
      const message = await shop.gets(ann, type, content);
      assert.equal(message.type, 'unknown');
      assertHas(JSON.parse(Buffer.from(message.raw, 'base64')), { type, [type]: content });
    }
  });
});

describe('messages that name others', () => {
  test('replies and reactions name a message by the id that it has here', async () => {
    const { shop, number, ann } = await rig.shop();
    const theirs = { ...(await shop.hears(ann, 'Open?')), from: ann.phone, text: 'Open?' };
    const ours = { ...(await shop.sends(ann, 'text', { text: 'Yes' })), from: number.phone, text: 'Yes' };
    for (const { id, wamid, from, text } of [theirs, ours]) {
      assertHas(await shop.hears(ann, 'About that', { context: { from, id: wamid } }), { quotedMessage: { id, body: text } });
      const react = (emoji) => shop.gets(ann, 'reaction', { message_id: wamid, emoji }, {}, 'message.reaction');
      assertHas(await react('👍'), { messageId: id, reaction: '👍', senderId: chatOf(ann), reactions: { [chatOf(ann)]: '👍' } });
      // Meta leaves the emoji out when it is taken back.
      assertHas(await react(undefined), { messageId: id, reaction: '', reactions: {} });
    }
    assert.equal((await shop.messages()).length, 4);
  });

  test('a reply to a message that Postern never had is stored', async () => {
    const { shop, number, ann } = await rig.shop();
    const id = newWamid();
    assertHas(await shop.hears(ann, 'About that', { context: { from: number.phone, id } }), {
      body: 'About that',
      quotedMessage: { id, body: '' },
    });
  });

  test('a repeated reaction does not undo a later one', async () => {
    const { shop, number, ann } = await rig.shop();
    const { id, wamid } = await shop.sends(ann, 'text', { text: 'Hello' });
    const [first, second] = ['👍', '❤️'].map((emoji) => number.message(ann, 'reaction', { message_id: wamid, emoji }));
    for (const message of [first, second, first]) await number.notify({ messages: [message] });
    assert.deepEqual(
      (await shop.events('message.reaction')).map(({ reaction }) => reaction),
      ['👍', '❤️'],
    );
    assert.deepEqual(
      (await shop.ok('GET', `messages/${chatOf(ann)}/${id}/reactions`)).map(({ emoji }) => emoji),
      ['❤️'],
    );
  });

  test('an edit rewrites the message, and a deletion empties it', async () => {
    const { shop, ann } = await rig.shop();
    const { id, wamid: original_message_id } = await shop.hears(ann, 'At five');
    const edit = { original_message_id, message: { type: 'text', text: { body: 'At six' } } };
    assertHas(await shop.gets(ann, 'edit', edit, {}, 'message.edited'), { messageId: id, body: 'At six' });
    assert.deepEqual(await shop.bodies(), ['At six']);
    assertHas(await shop.gets(ann, 'revoke', { original_message_id }, {}, 'message.revoked'), { revokedId: id });
    assertHas(await shop.stored(id), { type: 'revoked' });
  });

  test("what is written on the business's phone is a sent message", async () => {
    const { shop, number, ann } = await rig.shop();
    const echo = number.echo(ann, 'text', { body: 'From the phone' });
    const sent = await shop.fires('message.sent', () => number.notify({ message_echoes: [echo, echo] }));
    assertHas(sent, { body: 'From the phone', fromMe: true, chatId: chatOf(ann), from: `${number.phone}@c.us`, to: chatOf(ann) });
    assert.deepEqual(
      (await shop.messages()).map(({ direction }) => direction),
      ['outgoing'],
    );
    assert.equal((await shop.hears(ann, 'Thanks', { context: { from: number.phone, id: echo.id } })).quotedMessage.id, sent.id);

    const photo = await shop.fires('message.sent', () =>
      number.notify({ message_echoes: [number.echo(ann, 'image', number.file('image/png', PNG))] }),
    );
    assert.deepEqual(await download(photo.media.url), PNG);
    const revoke = number.echo(ann, 'revoke', { original_message_id: echo.id });
    assertHas(await shop.fires('message.revoked', () => number.notify({ message_echoes: [revoke] })), { revokedId: sent.id, fromMe: true });
    assert.deepEqual(number.attempts, []);
  });
});

describe('business-scoped user ids', () => {
  for (const userId of ['US.13491208655302741918', 'BR.98765432109876543210987654321', 'DE.aB3xYz09']) {
    test(`someone known only as ${userId} has a chat by LID, and can be answered after a restart`, async () => {
      const { shop, number } = await rig.shop();
      const person = number.person({ phone: undefined, userId, name: 'Hidden' });
      const message = await shop.hears(person, 'Hello');
      assert.match(message.chatId, /^\d+@lid$/);
      assertHas(message, { from: message.chatId, senderPhone: null, isLidSender: true, contact: { pushName: 'Hidden' } });
      await rig.restart('kill');
      await shop.becomes('ready');
      const sent = await shop.sends(person, 'text', { chatId: message.chatId, text: 'Hello', quotedMessageId: message.id });
      assertHas(sent.body, { recipient: userId, to: undefined, context: { message_id: message.wamid } });
      await shop.reports(sent, 'read');
      assertHas(await shop.stored(sent.id), { status: 'read', chatId: message.chatId });
    });
  }

  test('the same digits in two countries are two people', async () => {
    const { shop, number } = await rig.shop();
    const people = ['US.1349120865', 'BR.1349120865'].map((userId) => number.person({ phone: undefined, userId }));
    for (const person of people) person.chatId = (await shop.hears(person, 'Hello')).chatId;
    for (const person of people) await shop.sends(person, 'text', { text: 'Hello' });
  });

  test('a chat stays one when the number is shown, and when it is hidden again', async () => {
    const { shop, number } = await rig.shop();
    const person = number.person({ phone: undefined, userId: 'US.13491208655302741919' });
    const { chatId: lid } = await shop.hears(person, 'Hidden');
    person.phone = '15550100077';
    assertHas(await shop.hears(person, 'Shown'), { chatId: '15550100077@c.us', senderLid: lid });
    person.phone = undefined;
    await shop.hears(person, 'Hidden again');
    assert.deepEqual(
      (await shop.ok('GET', 'chats')).map((chat) => [chat.id, chat.lid]),
      [['15550100077@c.us', lid]],
    );
    assert.equal((await shop.ok('GET', `messages/${lid}/history`)).length, 3);
  });
});

describe('the rest of the gateway', () => {
  test('an ordinary webhook gets the usual events, with a small file inside', async () => {
    const { shop, number, ann } = await rig.shop();
    const receiver = await standIn(() => [200, {}]);
    await shop.ok('POST', 'webhooks', { url: receiver.url, events: ['*'] });
    const photo = await shop.gets(ann, 'image', number.file('image/png', PNG));
    const sent = await shop.sends(ann, 'text', { text: 'Nice' });
    await shop.reports(sent, 'failed', 131026);
    const deliveries = await until('the events', () => receiver.requests.length >= 5 && receiver.requests.map(({ body }) => body));
    assert.deepEqual(
      deliveries.map(({ event, sessionId, data }) => [event, sessionId, data.id]),
      [
        ['message.received', shop.id, photo.id],
        ...['message.sent', 'message.ack', 'message.ack', 'message.failed'].map((event) => [event, shop.id, sent.id]),
      ],
    );
    assertHas(deliveries[0].data.media, { omitted: false, data: PNG.toString('base64') });
    assertHas(deliveries[4].data.error, { code: 'refused', metaCode: 131026 });
    assert.ok(!JSON.stringify(deliveries).includes(sent.wamid));
  });

  test('an automation rule answers, and readOnReceipt marks as read', async () => {
    const { shop, number, ann } = await rig.shop({ config: { readOnReceipt: true } });
    await shop.ok('POST', 'automation-rules', { name: 'hours', replyText: 'Nine to six' });
    const { wamid } = await shop.hears(ann, 'Open?');
    const { person, body } = await until('the answer', () => number.accepted[0]);
    assert.deepEqual([person, body.text.body], [ann, 'Nine to six']);
    assert.equal((await until('the read receipt', () => number.reads[0])).message_id, wamid);
  });

  test('the auto-reply plugin answers', async (t) => {
    const { shop, number, ann } = await rig.shop();
    await rig.api.ok('PUT', `/api/plugins/auto-reply/config/${shop.id}`, {
      config: { rules: [{ trigger: 'price', matchType: 'contains', reply: 'Ten' }] },
    });
    assert.equal((await rig.api.post('/api/plugins/auto-reply/enable')).success, true);
    t.after(() => rig.api.post('/api/plugins/auto-reply/disable'));
    await shop.hears(ann, 'And the price?');
    const { person, body } = await until('the answer', () => number.accepted[0]);
    assert.deepEqual([person, body.text.body], [ann, 'Ten']);
  });

  test('ignoreOwnMessages drops echoes, and search finds the rest', async () => {
    const { shop, number, ann } = await rig.shop({ config: { ignoreOwnMessages: true } });
    await number.notify({ message_echoes: [number.echo(ann, 'text', { body: 'Marzipan from the phone' })] });
    await shop.hears(ann, 'Marzipan, please');
    assert.deepEqual(await shop.bodies(), ['Marzipan, please']);
    assert.match(JSON.stringify(await rig.api.get(`/api/search?q=marzi&sessionId=${shop.id}`)), /please/);
  });
});
