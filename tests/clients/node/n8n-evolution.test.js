// n8n-nodes-evolution-api, unmodified, through its own `execute`.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { API_KEY } from '../../support/api.js';
import { until } from '../../support/until.js';
import {
  NOT_ON_WHATSAPP,
  assertHas,
  assertRecent,
  bytesOf,
  groupOf,
  jid,
  phoneOf,
  reaches,
  received,
  startFiles,
  startReceiver,
} from './dialect-rig.js';
import { OPERATIONS, execute, testCredentials } from './n8n-context.js';
import { startRig } from './plugin-rig.js';

/** The operations whose routes docs/evolution.md lists as lacking. */
const LACKING = [
  /^(integrations|profile)-api\//,
  /^instances-api\/set-proxy$/,
  /^events-api\/rabbitmq$/,
  /^groups-api\/send-invite-link$/,
  /^chat-api\/(manage-archive|mark-unread|block-contact|find-status-messages)$/,
];
const isLacking = (name) => LACKING.some((pattern) => pattern.test(name));

const rig = await startRig();
const files = await startFiles();
const credentials = { 'server-url': rig.url, apikey: API_KEY };
const [ann, bob] = [await rig.person(), await rig.person()];
const [me, annsPhone] = [phoneOf(rig, rig.main), phoneOf(rig, ann)];
await annsPhone.set({ name: 'Ann' });
const succeeded = new Set();

async function run(name, parameters) {
  const [output] = await execute(credentials, name, { instanceName: 'main', ...parameters });
  assert.notEqual(output.success, false, JSON.stringify(output));
  succeeded.add(name);
  // send-document alone gives the answer bare.
  return 'success' in output ? output.data : output;
}

const [instances, messages, chats, groups] = ['instances', 'messages', 'chat', 'groups'].map(
  (resource) => (operation, parameters) => run(`${resource}-api/${operation}`, parameters),
);
const webhook = (parameters) => run('events-api/webhook', parameters);

/** Sends to Ann, and gives what her phone got, with the node's `record`. */
async function sends(operation, parameters) {
  const record = await messages(operation, { remoteJid: ann.phone, ...parameters });
  assertHas(record, { key: { fromMe: true }, status: 'PENDING' });
  return { ...(await received(ann, record.key.id)), record };
}

const shows = (id, expected) =>
  until(JSON.stringify(expected), async () => {
    const group = await annsPhone.group(id);
    return Object.entries(expected).every(([field, value]) => String(group?.[field]) === String(value));
  });
const ownGroup = async () => (await groups('create-group', { subject: 'Staff', participants: ann.phone })).id;

test('the credential’s test passes with a key, and fails without', async () => {
  assert.deepEqual((await testCredentials(credentials)).map(({ name }) => name).sort(), ['main', 'other']);
  await assert.rejects(testCredentials({ ...credentials, apikey: 'a wrong key' }), /401 - /);
  await assert.rejects(testCredentials({ ...credentials, 'server-url': `${rig.url}/` }), /404 - /);
});

test('an instance is created, linked, restarted, logged out and deleted', async () => {
  const [instanceName, token, owner] = ['sales', 'the-token-of-the-sales-instance', { phone: '15550100050' }];
  const receiver = await startReceiver();
  const created = await instances('instance-basic', {
    instanceName,
    token,
    options_Create_instance: {
      instanceSettings: { settings: { rejectCall: true, msgCall: '', groupsIgnore: true, alwaysOnline: false } },
      webhook: { webhookSettings: { webhookUrl: receiver.url, webhookEvents: ['CONNECTION_UPDATE'] } },
      rabbitmq: { rabbitmqSettings: { rabbitmqEnabled: false } },
      chatwoot: { chatwootSettings: { chatwootSignMsg: false } },
    },
  });
  assertHas(created, {
    instance: { instanceName, integration: 'WHATSAPP-BAILEYS' },
    hash: token,
    webhook: { webhookUrl: receiver.url },
    settings: { rejectCall: true, groupsIgnore: true },
  });
  assertHas(await instances('instance-connect', { instanceName }), { code: /./, base64: /^data:image\/png;base64,/ });
  await rig.api.post('/api/sandbox/sessions/sales/link', owner);
  await receiver.gets('the connection', ({ data }) => data.state === 'open');
  assertHas(await instances('instance-connect', { instanceName }), { instance: { instanceName, state: 'open' } });
  const row = { id: created.instance.instanceId, name: instanceName, connectionStatus: 'open', ownerJid: jid(owner), token };
  assertHas(await instances('fetch-instances', { instanceName }), [row]);
  assertHas(await testCredentials({ ...credentials, apikey: token }), [row]);

  const [{ logins }] = await phoneOf(rig, owner).devices();
  assertHas(await instances('restart-instance', { instanceName }), { instance: { instanceName } });
  await until('a new login', async () => (await phoneOf(rig, owner).devices())[0].logins > logins);
  await reaches(rig, instanceName, 'ready');

  assertHas(await instances('logout-instance', { instanceName }), { status: 'SUCCESS', error: false });
  await until('the device to go', async () => (await phoneOf(rig, owner).devices()).length === 0);
  assertHas(await instances('delete-instance', { instanceName }), { status: 'SUCCESS', error: false });
  assert.deepEqual((await instances('fetch-instances', { instanceName: '' })).map(({ name }) => name).sort(), ['main', 'other']);
});

test('an instance is created with a section for its webhook that was left empty', async () => {
  const options_Create_instance = { webhook: { webhookSettings: { webhookUrl: '' } } };
  assertHas(await instances('instance-basic', { instanceName: 'bare', options_Create_instance }), { hash: /^.{20,}$/ });
  assert.equal(await webhook({ instanceName: 'bare', resourceForWebhook: 'findWebhook' }), null);
});

test('settings reject a call, with the node’s default text', async () => {
  const [instanceName, caller] = ['other', await rig.person(rig.other)];
  const { settings } = await instances('instance-settings', { instanceName, rejectCall: true });
  assertHas(settings, { instanceName, settings: { rejectCall: true, msgCall: /^Não aceitamos/, groupsIgnore: false } });
  await caller.act({ action: 'call', to: rig.other.phone });
  await caller.gets(settings.settings.msgCall);
});

test('set-presence shows the account as online, and as away', async () => {
  for (const presence of ['available', 'unavailable']) {
    await instances('set-presence', { presence });
    await until(presence, async () => (await me.devices())[0].presence === presence);
  }
});

test('a webhook is set, found, used and disabled', async () => {
  const receiver = await startReceiver();
  const row = { enabled: true, url: receiver.url, events: ['MESSAGES_UPSERT'], webhookByEvents: true, webhookBase64: true };
  assertHas(await webhook({ webhookUrl: receiver.url, webhookByEvents: true, webhookBase64: true, webhookEvents: row.events }), row);
  assertHas(await webhook({ resourceForWebhook: 'findWebhook' }), row);
  const id = await ann.writes('A photo', { media: { type: 'image', base64: files.base64('photo.jpg') } });
  assertHas(await receiver.gets('the photo', ({ data }) => data.key.id === id), {
    url: '/hook/messages-upsert',
    body: { data: { message: { base64: files.base64('photo.jpg') } } },
  });
  // With no URL, the node sends a word in its place.
  assertHas(await webhook({ enabled: false }), { enabled: false });
  assertHas(await webhook({ resourceForWebhook: 'findWebhook' }), { enabled: false });
});

test('send-text, also with a quote, a delay and a preview', async () => {
  const plain = await sends('send-text', { messageText: 'Olá 👋' });
  assertHas(plain, {
    text: 'Olá 👋',
    record: { key: { remoteJid: jid(ann) }, messageType: 'conversation', message: { conversation: 'Olá 👋' }, instanceId: rig.main.id },
  });
  assertRecent(plain.record.messageTimestamp);

  const [{ id }, began] = [await ann.says('What do you have?'), Date.now()];
  const options_message = { delay: 400, linkPreview: true, quoted: { messageQuoted: { messageId: id } } };
  assertHas(await sends('send-text', { remoteJid: jid(ann), messageText: files.url('page'), options_message }), {
    target: id,
    message: { extendedTextMessage: { title: 'Our menu' } },
    record: { contextInfo: { stanzaId: id } },
  });
  assert.ok(Date.now() - began >= 400);
});

test('send-text mentions one member, or everyone', async () => {
  const group = await groupOf(rig, rig.main, ann, [bob]);
  const mentioning = (messageText, mentionsSettings) =>
    sends('send-text', { remoteJid: group.id, messageText, options_message: { mentions: { mentionsSettings } } });
  const isBob = new RegExp(`^(${bob.phone}@|${await phoneOf(rig, bob).lid()})`);
  assertHas(await mentioning(`Hello @${bob.phone}`, { mentioned: bob.phone }), { chatId: group.id, mentions: [isBob] });
  assertHas(await mentioning('Hello you', { mentioned: bob.phone }), { text: 'Hello you', mentions: [isBob] });
  const { text, message } = await mentioning('Hello all', { mentionsEveryOne: true });
  const { nonJidMentions, mentionedJid } = message.extendedTextMessage.contextInfo;
  assert.equal(text, 'Hello all');
  assert.ok(nonJidMentions === 1 || mentionedJid.length >= 2);
});

for (const [type, name, messageType] of [
  ['image', 'photo.png', 'imageMessage'],
  ['video', 'clip.mp4', 'videoMessage'],
  ['document', 'terms.pdf', 'documentMessage'],
]) {
  test(`send-${type} by URL and as base64`, async () => {
    const expected = { type, file: files.bytes[name], record: { messageType } };
    assertHas(await sends(`send-${type}`, { media: files.url(name), caption: 'For you' }), { ...expected, text: 'For you' });
    assertHas(await sends(`send-${type}`, { media: files.base64(name) }), expected);
  });
}

test('send-document keeps its name', async () => {
  const { message } = await sends('send-document', { media: files.base64('terms.pdf'), fileName: 'Condições.pdf' });
  assertHas(message, { documentMessage: { fileName: 'Condições.pdf', mimetype: 'application/pdf' } });
});

test('send-audio makes a voice note', async () => {
  for (const media of [files.url('tune.mp3'), files.base64('note.ogg')]) {
    const got = await sends('send-audio', { media });
    assertHas(got, { type: 'voice', record: { messageType: 'audioMessage', message: { audioMessage: { ptt: true } } } });
    assert.equal(got.file.toString('latin1', 0, 4), 'OggS');
  }
});

test('send-poll', async () => {
  const options_display = { metadataValues: [{ optionValue: 'Noon' }, { optionValue: 'One' }] };
  const { type, message } = await sends('send-poll', { caption: 'Lunch?', options_display });
  assert.equal(type, 'poll');
  assertHas(message.pollCreationMessageV3 ?? message.pollCreationMessage, {
    name: 'Lunch?',
    selectableOptionsCount: 1,
    options: [{ optionName: 'Noon' }, { optionName: 'One' }],
  });
});

test('send-contact, with one card and with two', async () => {
  const cy = { fullName: 'Cy', wuid: '', phoneNumber: '+1 555 010 0009' };
  const di = {
    fullName: 'Di',
    wuid: '15550100008',
    phoneNumber: '15550100008',
    organization: 'Acme',
    email: 'di@example.com',
    url: 'https://example.com',
  };
  const { contactMessage } = (await sends('send-contact', { contacts: { contactValues: [di] } })).message;
  for (const line of [/^FN:Di/m, /waid=15550100008/, /ORG.*Acme/, /EMAIL.*di@example.com/, /URL.*example.com/])
    assert.match(contactMessage.vcard, line);
  assertHas((await sends('send-contact', { contacts: { contactValues: [cy, di] } })).message, {
    contactsArrayMessage: { contacts: [{ displayName: 'Cy', vcard: /waid=15550100009/ }, { displayName: 'Di' }] },
  });
});

test('send-list', async () => {
  const rowValues = [{ title: 'Tea', description: 'Green', rowId: 'tea' }, { title: 'Coffee' }];
  const sections = { sectionValues: [{ title: 'Hot', rows: { rowValues } }] };
  const rows = [
    { id: 'tea', title: 'Tea', description: 'Green' },
    { id: 'Hot_Coffee', title: 'Coffee' },
  ];
  assertHas(await sends('send-list', { title: 'Menu', description: 'What will it be?', sections }), {
    text: 'What will it be?',
    message: { interactiveMessage: { header: { title: 'Menu' } } },
    buttons: [{ name: 'single_select', title: 'Ver Opções', sections: [{ title: 'Hot', rows }] }],
    record: { messageType: 'listMessage' },
  });
});

test('send-buttons, of each type', async () => {
  const withButtons = (...buttonValues) =>
    sends('send-buttons', { title: 'Order 7', description: 'It is ready', footer: 'The shop', buttons: { buttonValues } });
  assertHas(await withButtons({ type: 'reply', displayText: 'Deliver', id: 'deliver' }), {
    text: /It is ready/,
    message: { interactiveMessage: { header: { title: 'Order 7' }, footer: { text: 'The shop' } } },
    buttons: [{ name: 'quick_reply', display_text: 'Deliver', id: 'deliver' }],
    record: { messageType: 'buttonsMessage' },
  });
  const { buttons } = await withButtons(
    { type: 'copy', displayText: 'Copy', copyCode: 'TEA10' },
    { type: 'url', displayText: 'Track', url: 'https://example.com/7' },
    { type: 'call', displayText: 'Call', phoneNumber: '+15550100009' },
  );
  assertHas(buttons, [
    { name: 'cta_copy', copy_code: 'TEA10' },
    { name: 'cta_url', url: 'https://example.com/7' },
    { name: 'cta_call', phone_number: /15550100009/ },
  ]);
});

test('send-pix, which has no text, gives a button that copies the key', async () => {
  assertHas(await sends('send-pix', { name: 'The shop', key: 'pay@example.com' }), {
    text: /./,
    buttons: [{ name: 'cta_copy', copy_code: 'pay@example.com' }],
  });
});

test('send-stories posts each type to a list, and to the address book', async () => {
  const post = (parameters) => sends('send-stories', { statusJidList: ann.phone, ...parameters });
  assertHas(await post({ content: 'Open until six', backgroundColor: '#25D366', font: 2 }), {
    chatId: 'status@broadcast',
    message: { extendedTextMessage: { text: 'Open until six', backgroundArgb: 0xff25d366, font: 2 } },
    record: { key: { remoteJid: 'status@broadcast' } },
  });
  for (const font of [3, 4, 5]) assertHas(await post({ content: `Font ${font}`, font }), { text: `Font ${font}` });
  assertHas(await post({ type: 'image', content: files.url('photo.jpg'), caption: 'New' }), {
    text: 'New',
    file: files.bytes['photo.jpg'],
  });
  assertHas(await post({ type: 'video', content: `data:video/mp4;base64,${files.base64('clip.mp4')}` }), { file: files.bytes['clip.mp4'] });
  assertHas(await post({ type: 'audio', content: files.url('note.ogg') }), { type: 'voice' });

  await me.act({ action: 'save_contact', contact: ann.phone, name: 'Ann Lee' });
  await until('the saved name', async () => JSON.stringify(await rig.api.get('/api/sessions/main/contacts')).includes('Ann Lee'));
  assertHas(await post({ content: 'For all', allContacts: true }), { chatId: 'status@broadcast', text: 'For all' });
});

test('send-reaction, to their message and to our own', async () => {
  const [theirs, ours] = [await ann.says('Thanks'), await sends('send-text', { messageText: 'Welcome' })];
  const expected = { change: 'reaction', text: '👍', record: { messageType: 'reactionMessage' } };
  assertHas(await sends('send-reaction', { messageId: theirs.id, fromMe: false }), { ...expected, target: theirs.id });
  assertHas(await sends('send-reaction', { remoteJid: jid(ann), messageId: ours.id }), { ...expected, target: ours.id });
});

test('update-message and delete-message reach the phone', async () => {
  const { id } = await sends('send-text', { messageText: 'Helo' });
  const edit = await chats('update-message', { remoteJid: ann.phone, messageId: id, text: 'Hello' });
  assertHas(edit.message, { protocolMessage: { key: { id } } });
  assertHas(await received(ann, edit.key.id), { change: 'edit', target: id, text: 'Hello' });
  const revoke = await chats('delete-message', { remoteJid: ann.phone, messageId: id, fromMe: true });
  assertHas(revoke.message, { protocolMessage: { key: { id } } });
  assertHas(await received(ann, revoke.key.id), { change: 'revoke', target: id });
});

test('delete-message removes a member’s message from a group that the account runs', async () => {
  const remoteJid = await ownGroup();
  const { id } = await ann.says('Spam', { to: remoteJid });
  await chats('delete-message', { remoteJid, messageId: id, participant: ann.phone });
  await received(ann, ({ change, target }) => change === 'revoke' && target === id);
});

test('check-number', async () => {
  assertHas(await chats('check-number', { numbers: `${ann.phone}, ${NOT_ON_WHATSAPP}` }), [
    { exists: true, jid: jid(ann), number: ann.phone },
    { exists: false, jid: jid({ phone: NOT_ON_WHATSAPP }), number: NOT_ON_WHATSAPP },
  ]);
});

test('read-messages turns the sender’s ticks', async () => {
  const { id } = await ann.says('Read me');
  assert.notEqual(await annsPhone.ticks(id), 'read');
  assertHas(await chats('read-messages', { remoteJid: jid(ann), messageId: id }), { read: 'success' });
  await until('blue ticks', async () => (await annsPhone.ticks(id)) === 'read');
});

test('send-presence shows typing or recording, and then ends it', async () => {
  const state = (wanted) => until(wanted, async () => (await me.devices())[0].chatState === wanted);
  for (const presence of ['composing', 'recording']) {
    const [answer] = await Promise.all([chats('send-presence', { remoteJid: ann.phone, presence }), state(presence)]);
    assert.deepEqual(answer, { presence });
    await state('paused');
  }
});

test('get-media-base64 gives a file by its message’s id alone', async () => {
  const media = { type: 'document', base64: files.base64('terms.pdf'), mimetype: 'application/pdf', filename: 'terms.pdf' };
  assertHas(await chats('get-media-base64', { messageId: (await ann.says('Signed', { media })).id }), {
    mediaType: 'documentMessage',
    fileName: 'terms.pdf',
    caption: 'Signed',
    mimetype: 'application/pdf',
    base64: media.base64,
  });
});

test('fetch-profile-picture gives a link, or null', async () => {
  assert.deepEqual(await chats('fetch-profile-picture', { number: ann.phone }), { wuid: jid(ann), profilePictureUrl: null });
  await rig.api.ok('PUT', '/api/sessions/other/profile/picture', { base64: files.base64('photo.jpg') });
  const { profilePictureUrl } = await chats('fetch-profile-picture', { number: rig.other.phone });
  assert.equal(new URL(profilePictureUrl).hostname, '127.0.0.1');
  const { picture } = await rig.sandbox.api.get(`/api/sandbox/phones/${rig.other.phone}/state`);
  assert.equal((await bytesOf(await fetch(profilePictureUrl))).toString('base64'), picture);
});

test('find-messages, find-chats and find-contacts give what is stored', async () => {
  const cy = await rig.person();
  await phoneOf(rig, cy).set({ name: 'Cy' });
  for (const text of ['one', 'two', 'three']) await cy.says(text);
  const record = (conversation) => ({ key: { remoteJid: jid(cy), fromMe: false }, message: { conversation } });
  const page = async (number) => (await chats('find-messages', { remoteJid: cy.phone, page: number, offset: 2 })).messages;
  assertHas(await page(1), { total: 3, pages: 2, currentPage: 1, records: [record('three'), record('two')] });
  assertHas(await page(2), { total: 3, pages: 2, currentPage: 2, records: [record('one')] });
  assertHas(await chats('find-chats', { remoteJid: cy.phone }), [
    { remoteJid: jid(cy), pushName: 'Cy', unreadCount: 3, lastMessage: record('three') },
  ]);
  assertHas(await chats('find-contacts', { listAll: false, remoteJid: cy.phone }), [{ remoteJid: jid(cy), pushName: 'Cy' }]);
  const everyone = (await chats('find-contacts')).map(({ remoteJid }) => remoteJid);
  assert.ok(everyone.includes(jid(ann)) && everyone.includes(jid(cy)));
});

test('a group is created, and found in each of three ways', async () => {
  const made = await groups('create-group', { subject: 'Tea club', description: 'Fridays', participants: `${ann.phone}, ${bob.phone}` });
  const [groupJid, expected] = [made.id, { id: made.id, subject: 'Tea club', desc: 'Fridays', size: 3 }];
  assertHas(made, { id: /@g\.us$/, subject: 'Tea club' });
  await shows(groupJid, { name: 'Tea club', description: 'Fridays', members: [rig.main.phone, ann.phone, bob.phone] });
  assertHas(await groups('fetch-groups', { searchMethod: 'groupJid', groupJid }), {
    ...expected,
    announce: false,
    restrict: false,
    participants: [{}, {}, {}],
  });
  assertHas(await groups('fetch-groups', { searchMethod: 'groupJid', groupJid: groupJid.split('@')[0] }), expected);
  const { inviteCode } = await groups('fetch-invite-code', { groupJid });
  assertHas(await groups('fetch-groups', { inviteCode }), { id: groupJid, subject: 'Tea club' });
  const listed = async (getParticipants) =>
    (await groups('fetch-groups', { searchMethod: 'fetchAll', getParticipants })).find(({ id }) => id === groupJid);
  assertHas(await listed(false), { ...expected, participants: undefined });
  assertHas(await listed(true), { ...expected, participants: [{}, {}, {}] });
});

test('a group’s name, description, picture, settings and timer change', async () => {
  const groupJid = await ownGroup();
  for (const [operation, parameters, expected] of [
    ['update-group-name', { subject: 'Équipe' }, { name: 'Équipe' }],
    ['update-group-description', { description: 'All of us' }, { description: 'All of us' }],
    ['update-group-picture', { image: files.url('photo.jpg') }, { hasPicture: true }],
    ['update-settings', { action: 'announcement' }, { announce: true }],
    ['update-settings', { action: 'locked' }, { announce: true, locked: true }],
    ['update-settings', { action: 'not_announcement' }, { announce: false, locked: true }],
    ['update-settings', { action: 'unlocked' }, { locked: false }],
    ['toggle-ephemeral', { expiration: 86400 }, { ephemeralSeconds: 86400 }],
    ['toggle-ephemeral', { expiration: 0 }, { ephemeralSeconds: 0 }],
  ]) {
    await groups(operation, { groupJid, ...parameters });
    await shows(groupJid, expected);
  }
});

test('a member is added, promoted, demoted and removed', async () => {
  const groupJid = await ownGroup();
  const [two, three] = [
    [rig.main.phone, ann.phone],
    [rig.main.phone, ann.phone, bob.phone],
  ];
  for (const [action, members, admins, admin] of [
    ['add', three, [rig.main.phone], null],
    ['promote', three, [rig.main.phone, bob.phone], 'admin'],
    ['demote', three, [rig.main.phone], null],
    ['remove', two, [rig.main.phone], undefined],
  ]) {
    assertHas(await groups('update-participants', { groupJid, action, participants: bob.phone }), {
      updateParticipants: [{ status: '200' }],
    });
    await shows(groupJid, { members, admins });
    const { participants } = await groups('find-participants', { groupJid });
    const roleOf = (person) => participants.find(({ id, phoneNumber }) => [id, phoneNumber].includes(jid(person)))?.admin;
    assert.deepEqual([roleOf(rig.main), roleOf(ann), roleOf(bob)], ['superadmin', null, admin]);
  }
});

test('an invite is fetched and revoked', async () => {
  const groupJid = await ownGroup();
  const { inviteCode } = await annsPhone.group(groupJid);
  assert.deepEqual(await groups('fetch-invite-code', { groupJid }), { inviteCode, inviteUrl: `https://chat.whatsapp.com/${inviteCode}` });
  const revoked = await groups('revoke-invite-code', { groupJid });
  assert.deepEqual(revoked, { revoked: true, inviteCode: (await annsPhone.group(groupJid)).inviteCode });
  assert.notEqual(revoked.inviteCode, inviteCode);
});

test('a group is joined and left', async () => {
  const { id: groupJid, inviteCode } = await ann.act({ action: 'create_group', name: 'Neighbours', members: [bob.phone] });
  assert.deepEqual(await groups('join-group', { inviteCode }), { accepted: true, groupJid });
  await shows(groupJid, { members: [rig.main.phone, ann.phone, bob.phone] });
  assert.deepEqual(await groups('leave-group', { groupJid }), { groupJid, leave: true });
  await shows(groupJid, { members: [ann.phone, bob.phone] });
});

test('a refusal fails the node', async () => {
  await assert.rejects(messages('send-text', { remoteJid: NOT_ON_WHATSAPP, messageText: 'Hello' }), /400 - .*"exists":false/);
  await assert.rejects(messages('send-text', { instanceName: 'nobody', remoteJid: ann.phone, messageText: 'Hello' }), /404 - /);
});

test('the operations that are documented as lacking answer 404', async () => {
  // For these two bots the node fails before it makes a request.
  const asking = OPERATIONS.filter((name) => isLacking(name) && !/\/(dify|flowise)Bot$/.test(name));
  for (const name of asking) await assert.rejects(run(name), /404 - /, name);
});

test('every other operation of the node has succeeded above', () => {
  assert.deepEqual([...succeeded].sort(), OPERATIONS.filter((name) => !isLacking(name)).sort());
});
