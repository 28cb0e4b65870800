// whatsapp-api-js, unmodified, with only its `fetch` pointed at the gateway.

import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import { test } from 'node:test';

import * as wa from 'whatsapp-api-js/messages';
import { WhatsAppAPI } from 'whatsapp-api-js/middleware/node-http';

import { API_KEY } from '../../support/api.js';
import { until } from '../../support/until.js';
import {
  NOT_ON_WHATSAPP,
  assertHas,
  assertRecent,
  bytesOf,
  clientOf,
  encoded,
  groupOf,
  phoneOf,
  received,
  startFiles,
} from './dialect-rig.js';
import { startRig } from './plugin-rig.js';

const APP_SECRET = 'the secret of the test app';
const AWKWARD = 'Olá, 世界 👩‍👩‍👧 "quoted" \\u00e9 </a> \u2028\nend';

const rig = await startRig();
const files = await startFiles();
const PN = rig.main.phone;
const graph = clientOf(`${rig.url}/v24.0`, { authorization: `Bearer ${API_KEY}` });

async function onlyTheGateway(url, options) {
  const target = new URL(String(url).replace(/^https:\/\/graph\.facebook\.com(?=\/)/, rig.url));
  if (target.origin !== rig.url) throw new Error(`${target.origin} is not the gateway`);
  return fetch(target, { ...options, redirect: 'error' });
}

const clientWith = (more) =>
  new WhatsAppAPI({ token: API_KEY, appSecret: APP_SECRET, v: 'v24.0', ponyfill: { fetch: onlyTheGateway }, ...more });

/** Has the library's own handler take a new webhook of the session. */
async function listen(client, session) {
  const heard = { messages: [], statuses: [], answers: [] };
  client.on.message = (event) => void heard.messages.push(event);
  client.on.status = (event) => void heard.statuses.push(event);
  const server = http.createServer(async (request, response) => {
    const status = await client.handle_post(request);
    heard.answers.push(status);
    response.writeHead(status).end();
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  const url = `http://127.0.0.1:${server.address().port}/`;
  await rig.api.post(`/api/sessions/${session.id}/webhooks`, { url, format: 'cloud', secret: APP_SECRET });
  return heard;
}

const client = clientWith();
const heard = await listen(client, rig.main);
const ann = await rig.person();
await phoneOf(rig, ann).set({ name: 'Ánn 🌻' });

const hears = (id) => until(`the webhook of ${id}`, () => heard.messages.find(({ message }) => message.id === id));
const says = async (person, text, more) => hears(await person.writes(text, more));
const statusOf = (id, status) => until(`${id} to be ${status}`, () => heard.statuses.find((it) => it.id === id && it.status === status));

function idOf(answer) {
  assert.equal(answer.error, undefined, JSON.stringify(answer));
  return answer.messages[0].id;
}

const sends = async (message, ...more) => received(ann, idOf(await client.sendMessage(PN, { phone: ann.phone }, message, ...more)));

async function upload(name, type) {
  const form = new FormData();
  form.set('file', new Blob([files.bytes[name]], { type }), name);
  const answer = await client.uploadMedia(PN, form);
  assertHas(answer, { id: /./ });
  return answer.id;
}

async function addTemplate(name, components, language = 'en') {
  assertHas(await graph('POST', `/${PN}/message_templates`, { name, language, category: 'UTILITY', components }), {
    status: 200,
    body: { id: /./, status: 'APPROVED' },
  });
}

const bodyWith = (...values) => new wa.BodyComponent(...values.map((value) => new wa.BodyParameter(value)));
const yesOrNo = () => new wa.ActionButtons(new wa.Button('yes', 'Sim 👍'), new wa.Button('no', 'Não'));

test('the fetch of these tests reaches nothing but the gateway', async () => {
  await assert.rejects(client.fetchMedia(files.url('refused')), /is not the gateway/);
  assert.ok(!files.requests.some(({ url }) => url === '/refused'));
});

test('Text arrives as written, and the answer is Meta’s', async () => {
  const answer = await client.sendMessage(PN, { phone: `+${ann.phone}` }, new wa.Text(AWKWARD));
  assertHas(answer, { messaging_product: 'whatsapp', contacts: [{ input: `+${ann.phone}`, wa_id: ann.phone }], messages: [{ id: /./ }] });
  assertHas(await received(ann, idOf(answer)), { type: 'text', text: AWKWARD });
});

test('Text has a preview only with preview_url', async () => {
  const text = `See ${files.url('page')}`;
  assert.equal((await sends(new wa.Text(text))).message.extendedTextMessage?.title, undefined);
  assert.ok(!files.requests.some(({ url }) => url === '/page'));
  assertHas(await sends(new wa.Text(text, true)), { text, message: { extendedTextMessage: { title: 'Our menu' } } });
});

test('a context quotes its message, and an unknown one is dropped', async () => {
  const { message } = await says(ann, 'Are you open?');
  assertHas(await sends(new wa.Text('Until six'), message.id), { text: 'Until six', target: message.id });
  assertHas(await sends(new wa.Text('Anyway'), 'wamid.UNKNOWN'), { text: 'Anyway', target: undefined });
});

for (const [kind, name, mimetype, make, expected] of [
  ['Image', 'photo.jpg', 'image/jpeg', (...file) => new wa.Image(...file, 'Café ☕'), { type: 'image', text: 'Café ☕' }],
  ['Video', 'clip.mp4', 'video/mp4', (...file) => new wa.Video(...file, 'A clip'), { type: 'video', text: 'A clip' }],
  ['Audio', 'tune.mp3', 'audio/mpeg', (...file) => new wa.Audio(...file), { type: 'audio' }],
  ['Audio with voice', 'note.ogg', 'audio/ogg', (...file) => new wa.Audio(...file, true), { type: 'voice' }],
  [
    'Document',
    'terms.pdf',
    'application/pdf',
    (...file) => new wa.Document(...file, 'Please sign', 'Condições.pdf'),
    { type: 'document', text: 'Please sign', message: { documentMessage: { fileName: 'Condições.pdf', mimetype: 'application/pdf' } } },
  ],
]) {
  test(`${kind} arrives by link and by id`, async () => {
    assertHas(await sends(make(files.url(name), false)), { ...expected, file: files.bytes[name] });
    assertHas(await sends(make(await upload(name, mimetype), true)), { ...expected, file: files.bytes[name] });
  });
}

test('Sticker arrives as WebP, by link and by id', async () => {
  for (const sticker of [new wa.Sticker(files.url('photo.png')), new wa.Sticker(await upload('photo.png', 'image/png'), true)]) {
    const { message, file } = await sends(sticker);
    assertHas(message, { stickerMessage: { mimetype: 'image/webp' } });
    assert.equal(file.toString('latin1', 8, 12), 'WEBP');
  }
});

test('Location', async () => {
  assertHas((await sends(new wa.Location(-9.14, 38.71, 'The shop', 'Rua Augusta 1'))).message, {
    locationMessage: { degreesLatitude: 38.71, degreesLongitude: -9.14, name: 'The shop', address: 'Rua Augusta 1' },
  });
});

test('Contacts, which the library sends as a JSON string, become cards', async () => {
  const bob = [
    new wa.Name('Bob Brün', 'Bob', 'Brün'),
    new wa.Phone('+1 555 010 0007', 'CELL', '15550100007'),
    new wa.Phone('+1 555 010 0008', 'WORK'),
    new wa.Email('bob@example.com', 'WORK'),
    new wa.Organization('Acme', 'Sales', 'Buyer'),
    new wa.Url('https://example.com/bob', 'WORK'),
    new wa.Address('Portugal', 'PT', 'Lisboa', 'Lisbon', 'Rua Augusta 1', '1100', 'WORK'),
    new wa.Birthday('1990', '01', '31'),
  ];
  const { displayName, vcard } = (await sends(new wa.Contacts(bob))).message.contactMessage;
  assert.equal(displayName, 'Bob Brün');
  for (const line of [
    /^FN:Bob Brün/m,
    /TEL.*waid=15550100007/,
    /TEL.*0008/,
    /EMAIL.*bob@example/,
    /ORG.*Acme/,
    /URL.*example/,
    /ADR.*Augusta/,
    /BDAY.*1990/,
  ]) {
    assert.match(vcard, line);
  }
  assertHas((await sends(new wa.Contacts(bob, [new wa.Name('Cy', 'Cy'), new wa.Phone('15550100009')]))).message, {
    contactsArrayMessage: { contacts: [{ displayName: 'Bob Brün' }, { displayName: 'Cy', vcard: /15550100009/ }] },
  });
});

test('Reaction is given and taken back', async () => {
  const { message } = await says(ann, 'Thank you');
  assertHas(await sends(new wa.Reaction(message.id, '👍')), { change: 'reaction', target: message.id, text: '👍' });
  const undone = await sends(new wa.Reaction(message.id));
  assert.deepEqual([undone.change, undone.target, undone.text ?? ''], ['reaction', message.id, '']);
});

test('Interactive buttons arrive, and a tap comes back as button_reply', async () => {
  const got = await sends(new wa.Interactive(yesOrNo(), new wa.Body('Deliver it?'), new wa.Header('Order 7'), new wa.Footer('The shop')));
  assertHas(got, {
    text: 'Deliver it?',
    message: { interactiveMessage: { header: { title: 'Order 7' }, footer: { text: 'The shop' } } },
    buttons: [
      { name: 'quick_reply', id: 'yes', display_text: 'Sim 👍' },
      { name: 'quick_reply', id: 'no', display_text: 'Não' },
    ],
  });
  const nativeFlowResponseMessage = { name: 'quick_reply', paramsJson: '{"id":"no"}' };
  const tap = { interactiveResponseMessage: { body: { text: 'Não' }, nativeFlowResponseMessage, contextInfo: { stanzaId: got.id } } };
  assertHas((await says(ann, undefined, { proto: encoded(tap) })).message, {
    type: 'interactive',
    interactive: { type: 'button_reply', button_reply: { id: 'no', title: 'Não' } },
    context: { id: got.id },
  });
});

test('an Interactive list arrives, and a choice comes back as list_reply', async () => {
  const sections = [new wa.ListSection('Hot', new wa.Row('tea', 'Tea', 'Green')), new wa.ListSection('Cold', new wa.Row('ice', 'Ice'))];
  const got = await sends(new wa.Interactive(new wa.ActionList('Menu', ...sections), new wa.Body('What will it be?')));
  const rows = [
    { title: 'Hot', rows: [{ id: 'tea', title: 'Tea', description: 'Green' }] },
    { title: 'Cold', rows: [{ id: 'ice', title: 'Ice' }] },
  ];
  assertHas(got, { text: 'What will it be?', buttons: [{ name: 'single_select', title: 'Menu', sections: rows }] });
  const choice = { listResponseMessage: { title: 'Tea', singleSelectReply: { selectedRowId: 'tea' }, contextInfo: { stanzaId: got.id } } };
  assertHas((await says(ann, undefined, { proto: encoded(choice) })).message.interactive, {
    type: 'list_reply',
    list_reply: { id: 'tea', title: 'Tea' },
  });
});

test('Interactive with a link, a request for a location, and a product', async () => {
  assertHas(await sends(new wa.Interactive(new wa.ActionCTA('Track', 'https://example.com/7'), new wa.Body('On its way'))), {
    text: 'On its way',
    buttons: [{ name: 'cta_url', display_text: 'Track', url: 'https://example.com/7' }],
  });
  assertHas(await sends(new wa.Interactive(new wa.ActionLocation(), new wa.Body('Where to?'))), {
    text: 'Where to?',
    buttons: [{ name: 'send_location' }],
  });
  await phoneOf(rig, rig.main).act({ action: 'set_catalog', products: [{ id: '1', name: 'Tea' }] });
  const offer = (id) => new wa.Interactive(new wa.ActionProduct(new wa.CatalogProduct(id, '42')), new wa.Body('Fresh today'));
  assertHas(await sends(offer('1')), { type: 'product', text: 'Tea', message: { productMessage: { body: 'Fresh today' } } });
  assertHas(await client.sendMessage(PN, { phone: ann.phone }, offer('2')), { error: { code: 131009 } });
});

test('a header that is a file goes first, by itself', async () => {
  const { id } = await sends(new wa.Interactive(yesOrNo(), new wa.Body('This one?'), new wa.Header(new wa.Image(files.url('photo.jpg')))));
  assertHas((await ann.inbox()).slice(-2), [
    { type: 'image', media: files.base64('photo.jpg') },
    { id, text: 'This one?' },
  ]);
});

test('the Interactive kinds that need a cloud session are refused, and nothing goes out', async () => {
  const bob = await rig.person();
  for (const action of [
    new wa.ActionFlow({ flow_id: '1', flow_cta: 'Book', flow_action: 'data_exchange' }),
    new wa.ActionCatalog(),
    new wa.ActionProductList('42', new wa.ProductSection('Teas', new wa.Product('1'))),
    new wa.ActionCallPermission(),
    new wa.ActionContactRequest(),
  ]) {
    const message = new wa.Interactive(action, new wa.Body('Hello'), new wa.Header('Hi'));
    assertHas(await client.sendMessage(PN, { phone: bob.phone }, message), { error: { code: 131051 } });
  }
  await received(bob, idOf(await client.sendMessage(PN, { phone: bob.phone }, new wa.Text('Only this'))));
  assert.deepEqual(await bob.texts(), ['Only this']);
});

test('Template fills in texts, amounts and dates, in a language of the same tongue', async () => {
  await addTemplate('receipt', [
    { type: 'HEADER', format: 'TEXT', text: 'Order {{1}}' },
    { type: 'BODY', text: '{{2}} from {{1}} on {{3}}. Thanks, {{1}}!' },
    { type: 'FOOTER', text: 'The shop' },
  ]);
  const body = bodyWith('Ánn {{2}}', new wa.Currency(9500, 'EUR', '9,50 €'), new wa.DateTime('1 May'));
  const { text } = await sends(new wa.Template('receipt', 'en_US', new wa.HeaderComponent(new wa.HeaderParameter('7')), body));
  assert.match(text, /^\*?Order 7\*?\n+9,50 € from Ánn \{\{2\}\} on 1 May\. Thanks, Ánn \{\{2\}\}!\n+_?The shop_?$/);
});

test('Template takes named parameters in any order, and the language that is asked for', async () => {
  await addTemplate('hello', [{ type: 'BODY', text: 'Hello {{first}} {{last}}' }]);
  await addTemplate('hello', [{ type: 'BODY', text: 'Olá {{first}} {{last}}' }], 'pt_BR');
  const body = new wa.BodyComponent(new wa.BodyParameter('Lee', 'last'), new wa.BodyParameter('Ann', 'first'));
  assert.equal((await sends(new wa.Template('hello', new wa.Language('pt_BR'), body))).text, 'Olá Ann Lee');
  assert.equal((await sends(new wa.Template('hello', 'en', body))).text, 'Hello Ann Lee');
});

test('Template with a file in its header becomes that file’s caption', async () => {
  await addTemplate('offer', [
    { type: 'HEADER', format: 'IMAGE' },
    { type: 'BODY', text: '{{1}} off' },
  ]);
  const header = new wa.HeaderComponent(new wa.HeaderParameter(new wa.Image(await upload('photo.jpg', 'image/jpeg'), true)));
  assertHas(await sends(new wa.Template('offer', 'en', header, bodyWith('10%'))), {
    type: 'image',
    text: '10% off',
    file: files.bytes['photo.jpg'],
  });
});

test('Template with buttons becomes an interactive message', async () => {
  const buttons = [
    { type: 'QUICK_REPLY', text: 'Stop' },
    { type: 'PHONE_NUMBER', text: 'Call', phone_number: '+15550100009' },
    { type: 'URL', text: 'Track', url: 'https://example.com/{{1}}' },
    { type: 'COPY_CODE', example: 'CODE' },
  ];
  await addTemplate('shipped', [
    { type: 'BODY', text: 'Order {{1}} has left' },
    { type: 'BUTTONS', buttons },
  ]);
  const values = [new wa.PayloadComponent('stop-7'), new wa.SkipButtonComponent(), new wa.URLComponent('7'), new wa.CopyComponent('TEA10')];
  assertHas(await sends(new wa.Template('shipped', 'en', bodyWith('7'), ...values)), {
    text: 'Order 7 has left',
    buttons: [
      { name: 'quick_reply', display_text: 'Stop', id: 'stop-7' },
      { name: 'cta_call', phone_number: /15550100009/ },
      { name: 'cta_url', url: 'https://example.com/7' },
      { name: 'cta_copy', copy_code: 'TEA10' },
    ],
  });
});

test('the handler accepts the signature over any text, and replies in context', async () => {
  const event = await says(ann, AWKWARD);
  const user_id = `ZZ.${(await phoneOf(rig, ann).lid()).split('@')[0]}`;
  assertHas(event, {
    phoneID: PN,
    contact: { wa_id: ann.phone, user_id, profile: { name: 'Ánn 🌻' } },
    message: { from: ann.phone, from_user_id: user_id, type: 'text', text: { body: AWKWARD }, timestamp: /^\d+$/ },
    raw: { object: 'whatsapp_business_account', entry: [{ id: PN, changes: [{ value: { metadata: { display_phone_number: PN } } }] }] },
  });
  assertRecent(event.message.timestamp);
  assertHas(await received(ann, idOf(await event.reply(new wa.Text('Likewise'), true))), { text: 'Likewise', target: event.message.id });
  assert.deepEqual([...new Set(heard.answers)], [200]);
});

test('the signature holds over U+007F, which is ASCII but which the library escapes', async () => {
  assert.equal((await says(await rig.person(), 'a\u007fb')).message.text.body, 'a\u007fb');
});

test('a handler with another secret refuses the delivery', async () => {
  const deaf = await listen(clientWith({ appSecret: 'the secret of another app' }), rig.other);
  await (await rig.person(rig.other)).writes('Hello');
  assert.equal(await until('an attempt', () => deaf.answers[0]), 401);
  assert.deepEqual(deaf.messages, []);
});

test('a business-scoped id alone reaches its person, also one who hides their number', async () => {
  const { contact } = await says(ann, 'It is me');
  const answer = await client.sendMessage(PN, { bsuid: contact.user_id }, new wa.Text('By id'));
  assertHas(answer, { contacts: [{ input: contact.user_id, user_id: contact.user_id }] });
  assert.equal((await received(ann, idOf(answer))).text, 'By id');

  const shy = await rig.person();
  await phoneOf(rig, shy).set({ hideNumber: true });
  const event = await says(shy, 'Guess who');
  assertHas(event, { contact: { wa_id: undefined, user_id: /^ZZ\.\d+$/ }, message: { from: undefined } });
  assert.equal((await received(shy, idOf(await event.reply(new wa.Text('No idea'))))).text, 'No idea');
});

test('a reply to a group’s message goes to the group', async () => {
  const group = await groupOf(rig, rig.main, ann);
  const event = await says(ann, 'Hello all', { to: group.id });
  assertHas(event.message, { from: ann.phone, group_id: /./ });
  assertHas(await received(ann, idOf(await event.reply(new wa.Text('Hello Ann')))), { chatId: group.id, text: 'Hello Ann' });
});

test('the handler gets locations, cards, reactions, edits and deletions, and a poll as unsupported', async () => {
  const kindOf = async (message) => (await says(ann, undefined, { proto: encoded(message) })).message;
  assertHas(await kindOf({ locationMessage: { degreesLatitude: 1.5, degreesLongitude: -2.5, name: 'Home', address: 'Here' } }), {
    type: 'location',
    location: { latitude: 1.5, longitude: -2.5, name: 'Home', address: 'Here' },
  });
  const vcard = 'BEGIN:VCARD\nVERSION:3.0\nFN:Bob\nTEL;type=CELL;waid=15550100007:+15550100007\nEND:VCARD';
  assertHas(await kindOf({ contactMessage: { displayName: 'Bob', vcard } }), {
    type: 'contacts',
    contacts: [{ name: { formatted_name: 'Bob' }, phones: [{ wa_id: '15550100007' }] }],
  });
  const options = [{ optionName: 'Noon' }, { optionName: 'One' }];
  assertHas(await kindOf({ pollCreationMessage: { name: 'Lunch?', options } }), { type: 'unsupported', errors: [{ code: 131051 }] });

  const { id } = (await says(ann, 'Helo')).message;
  assertHas((await says(ann, undefined, { target: id, reaction: '❤️' })).message, {
    type: 'reaction',
    reaction: { message_id: id, emoji: '❤️' },
  });
  const key = { id, fromMe: true, remoteJid: `${PN}@s.whatsapp.net` };
  assertHas(await kindOf({ protocolMessage: { key, type: 'MESSAGE_EDIT', editedMessage: { conversation: 'Hello' } } }), {
    type: 'edit',
    edit: { original_message_id: id, message: { type: 'text', text: { body: 'Hello' } } },
  });
  assertHas(await kindOf({ protocolMessage: { key, type: 'REVOKE' } }), { type: 'revoke', revoke: { original_message_id: id } });
});

test('statuses come in order, each with the send’s callback data', async () => {
  const id = idOf(await client.sendMessage(PN, { phone: ann.phone }, new wa.Text('Ticks'), undefined, 'pedido nº 7'));
  assertRecent((await statusOf(id, 'read')).timestamp);
  const each = { phoneID: PN, contact: { wa_id: ann.phone, user_id: /^ZZ\./ }, biz_opaque_callback_data: 'pedido nº 7', error: undefined };
  assertHas(
    heard.statuses.filter((it) => it.id === id),
    ['sent', 'delivered', 'read'].map((status) => ({ ...each, status })),
  );
});

test('a send that WhatsApp refuses is an error, and a failed status', async () => {
  const session = await rig.session('restricted');
  const own = await listen(clientWith(), session);
  await phoneOf(rig, session).fault('refuse_sends', { seconds: 600 });
  assertHas(await client.sendMessage(session.phone, { phone: ann.phone }, new wa.Text('Hello'), undefined, 'mine'), {
    error: { code: 131048 },
  });
  assertHas(await until('the status', () => own.statuses[0]), {
    status: 'failed',
    biz_opaque_callback_data: 'mine',
    error: { code: 131048, title: /./, error_data: { details: /./ } },
  });
});

test('markAsRead turns the sender’s ticks, and can show typing', async () => {
  const { message } = await says(ann, 'Read me');
  assert.notEqual(await phoneOf(rig, ann).ticks(message.id), 'read');
  assert.deepEqual(await client.markAsRead(PN, message.id), { success: true });
  await until('blue ticks', async () => (await phoneOf(rig, ann).ticks(message.id)) === 'read');
  assert.deepEqual(await (await says(ann, 'And answer')).received('text'), { success: true });
  await until('typing', async () => (await phoneOf(rig, rig.main).devices())[0].chatState === 'composing');
});

test('an upload is described, fetched and deleted', async () => {
  const [id, bytes] = [await upload('terms.pdf', 'application/pdf'), files.bytes['terms.pdf']];
  const about = await client.retrieveMedia(id, PN);
  assertHas(about, { messaging_product: 'whatsapp', id, mime_type: 'application/pdf', file_size: bytes.length });
  assert.equal(about.sha256, createHash('sha256').update(bytes).digest('hex'));
  assert.deepEqual(await bytesOf(await client.fetchMedia(about.url)), bytes);
  assert.deepEqual(await bytesOf(await onlyTheGateway(about.url)), bytes);

  assert.deepEqual(await client.deleteMedia(id, PN), { success: true });
  assertHas(await client.retrieveMedia(id), { error: { code: 100, error_subcode: 33 } });
  assert.equal((await client.fetchMedia(about.url)).status, 404);
  assertHas(await client.sendMessage(PN, { phone: ann.phone }, new wa.Document(id, true)), { error: { code: 100, error_subcode: 33 } });
});

for (const [sent, type, name, caption, more] of [
  ['image', 'image', 'photo.jpg', 'Look 👀', { mime_type: 'image/jpeg' }],
  ['video', 'video', 'clip.mp4', 'Watch', { mime_type: 'video/mp4' }],
  ['voice', 'audio', 'note.ogg', undefined, { mime_type: /^audio\/ogg/, voice: true }],
  ['document', 'document', 'terms.pdf', 'Signed', { mime_type: 'application/pdf', filename: 'terms.pdf' }],
]) {
  test(`a received ${sent} is fetched by its id, and can be sent on by it`, async () => {
    const media = {
      type: sent,
      base64: files.base64(name),
      mimetype: sent === 'voice' ? 'audio/ogg' : more.mime_type,
      filename: more.filename,
    };
    const { message } = await says(ann, caption, { media });
    assertHas(message, { type, [type]: { caption, sha256: /^.{43,64}$/, ...more } });
    const about = await client.retrieveMedia(message[type].id);
    assertHas(about, { mime_type: more.mime_type, file_size: files.bytes[name].length });
    assert.deepEqual(await bytesOf(await client.fetchMedia(about.url)), files.bytes[name]);
    assert.deepEqual((await sends(new wa.Document(message[type].id, true))).file, files.bytes[name]);
  });
}

test('broadcastMessage reaches everyone', async () => {
  const people = [await rig.person(), await rig.person(), await rig.person()];
  const answers = await Promise.all(
    client.broadcastMessage(
      PN,
      people.map(({ phone }) => ({ phone })),
      new wa.Text('Sale'),
    ),
  );
  for (const [index, person] of people.entries()) assert.equal((await received(person, idOf(answers[index]))).text, 'Sale');
});

test('errors come as bodies that the library returns', async () => {
  const [to, hello] = [{ phone: ann.phone }, new wa.Text('Hello')];
  await addTemplate('pair', [{ type: 'BODY', text: '{{1}} and {{2}}' }]);
  for (const [code, ask] of [
    [190, () => clientWith({ token: 'a wrong token' }).sendMessage(PN, to, hello)],
    [100, () => client.sendMessage(NOT_ON_WHATSAPP, to, hello)],
    [131026, () => client.sendMessage(PN, { phone: NOT_ON_WHATSAPP }, hello)],
    [131053, () => client.sendMessage(PN, to, new wa.Image(files.url('missing.jpg')))],
    [132000, () => client.sendMessage(PN, to, new wa.Template('pair', 'en', bodyWith('one')))],
    [132001, () => client.sendMessage(PN, to, new wa.Template('missing', 'en'))],
    [131009, () => client.markAsRead(PN, 'wamid.UNKNOWN')],
    [2500, () => client.createQR(PN, 'Hello')],
  ]) {
    assertHas(await ask(), { error: { code, type: /Exception$/, message: /./, fbtrace_id: /./ } });
  }
});
