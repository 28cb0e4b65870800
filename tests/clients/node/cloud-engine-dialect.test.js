// A client of Meta's Cloud API, pointed at the gateway, on a session that sends through Meta.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { API_KEY } from '../../support/api.js';
import { sign } from '../../support/meta.js';
import { assertHas, picture, startRig, template, until } from './cloud-engine-rig.js';
import { standIn } from './plugin-rig.js';

const rig = await startRig();
const PNG = picture();

async function graph(method, path, body) {
  const headers = { authorization: `Bearer ${API_KEY}`, 'content-type': 'application/json' };
  const answer = await fetch(`${rig.url}/v24.0/${path}`, { method, headers, body: JSON.stringify(body) });
  return { status: answer.status, body: await answer.json() };
}

async function ok(method, path, fields) {
  const { status, body } = await graph(method, path, fields);
  assert.equal(status, 200, JSON.stringify(body));
  return body;
}

const message = (person, type, content, more) => ({ messaging_product: 'whatsapp', to: person.phone, type, [type]: content, ...more });

async function subscribe(shop) {
  const secret = 'the secret of the test client';
  const receiver = await standIn(() => [200, {}]);
  await shop.ok('POST', 'webhooks', { url: receiver.url, format: 'cloud', secret });
  return (list, fits = () => true) =>
    until(list, () => {
      for (const { raw, headers } of receiver.requests) assert.equal(headers['x-hub-signature-256'], sign(secret, raw));
      return receiver.requests.flatMap(({ body }) => body.entry[0].changes[0].value[list] ?? []).find(fits);
    });
}

test("the session is found by Meta's id, by its number and by its name", async () => {
  const { shop, number, ann } = await rig.shop();
  for (const id of [number.id, number.phone, shop.name]) {
    const answer = await ok('POST', `${id}/messages`, message(ann, 'text', { body: id }));
    assert.equal(answer.contacts[0].wa_id, ann.phone);
    assertHas(await ok('GET', id), { verified_name: number.name });
  }
  assert.deepEqual(
    number.accepted.map(({ body }) => body.text.body),
    [number.id, number.phone, shop.name],
  );
  assert.deepEqual(await shop.bodies(), [number.id, number.phone, shop.name]);
  assert.ok(number.requests.every(({ token }) => token === number.account.accessToken));
});

test('flows, other interactive kinds and templates go as they are given', async () => {
  const { shop, number, ann } = await rig.shop();
  number.account.templates = [template('shipped', 'Order {{1}}')];
  const parameters = {
    flow_message_version: '3',
    flow_id: '123',
    flow_cta: 'Book',
    flow_token: 't',
    flow_action_payload: { screen: 'FIRST', data: { n: 1 } },
  };
  const contents = [
    ['interactive', { type: 'flow', body: { text: 'Book a table' }, action: { name: 'flow', parameters } }],
    ['interactive', { type: 'location_request_message', body: { text: 'Where?' }, action: { name: 'send_location' } }],
    [
      'template',
      { name: 'shipped', language: { code: 'en_US' }, components: [{ type: 'body', parameters: [{ type: 'text', text: '1042' }] }] },
    ],
  ];
  for (const [type, content] of contents) await ok('POST', `${number.id}/messages`, message(ann, type, content));
  assert.deepEqual(
    number.accepted.map(({ body }) => [body.type, body[body.type]]),
    contents,
  );
  assert.deepEqual(
    (await shop.messages()).map(({ status }) => status),
    ['sent', 'sent', 'sent'],
  );
});

test('an upload is sent on to Meta', async () => {
  const { number, ann } = await rig.shop();
  const { body } = await rig.form(
    `/v24.0/${number.id}/media`,
    { messaging_product: 'whatsapp', type: 'image/png' },
    PNG,
    'roof.png',
    'image/png',
  );
  await ok('POST', `${number.id}/messages`, message(ann, 'image', { id: body.id, caption: 'The roof' }));
  const { image } = number.accepted[0].body;
  assert.deepEqual([image.caption, number.files.get(image.id).bytes], ['The roof', PNG]);
});

test("Meta's codes are passed on, in the answer and in a later status", async () => {
  const { shop, number, ann } = await rig.shop();
  const delivered = await subscribe(shop);
  for (const code of [131047, 131026, 131049, 132015]) {
    number.script.messages = [code];
    const { status, body } = await graph('POST', `${number.id}/messages`, message(ann, 'text', { body: 'Hello' }));
    assert.deepEqual([status >= 400, body.error?.code], [true, code]);
  }
  const { messages } = await ok('POST', `${number.id}/messages`, message(ann, 'text', { body: 'Hello' }));
  await shop.reports(number.accepted[0], 'failed', 131050);
  const failed = await delivered('statuses', ({ id, status }) => id === messages[0].id && status === 'failed');
  assert.equal(failed.errors[0].code, 131050);
});

test("statuses repeat the client's callback data, though Meta was given Postern's", async () => {
  const { shop, number, ann } = await rig.shop();
  const delivered = await subscribe(shop);
  const { messages } = await ok(
    'POST',
    `${number.id}/messages`,
    message(ann, 'text', { body: 'Hello' }, { biz_opaque_callback_data: 'order-1042' }),
  );
  await shop.reports(number.accepted[0], 'read');
  const read = await delivered('statuses', ({ status }) => status === 'read');
  assertHas(read, { id: messages[0].id, recipient_id: ann.phone, biz_opaque_callback_data: 'order-1042' });
});

test('the ids in its webhooks serve to read, quote, react and download', async () => {
  const { shop, number, ann } = await rig.shop();
  const delivered = await subscribe(shop);
  const { wamid } = await shop.gets(ann, 'image', number.file('image/png', PNG));
  const { id, from, image } = await delivered('messages');
  assert.equal(from, ann.phone);
  const { url } = await ok('GET', image.id);
  assert.deepEqual(Buffer.from(await (await fetch(url)).arrayBuffer()), PNG);

  await ok('POST', `${number.id}/messages`, {
    messaging_product: 'whatsapp',
    status: 'read',
    message_id: id,
    typing_indicator: { type: 'text' },
  });
  assert.equal((await until('the indicator', () => number.reads.find((read) => read.typing_indicator))).message_id, wamid);
  await ok('POST', `${number.id}/messages`, message(ann, 'text', { body: 'Nice' }, { context: { message_id: id } }));
  await ok('POST', `${number.id}/messages`, message(ann, 'reaction', { message_id: id, emoji: '👍' }));
  assert.deepEqual(
    [number.accepted[0].body.context, number.accepted[1].body.reaction],
    [{ message_id: wamid }, { message_id: wamid, emoji: '👍' }],
  );
});

test("a flow's answer reaches the client as Meta gave it", async () => {
  const { shop, ann } = await rig.shop();
  const delivered = await subscribe(shop);
  const interactive = { type: 'nfm_reply', nfm_reply: { name: 'flow', body: 'Sent', response_json: '{"flow_token":"t","size":"large"}' } };
  await shop.gets(ann, 'interactive', interactive);
  assertHas(await delivered('messages'), { type: 'interactive', interactive });
});

test('someone who hides their number is answered by the user id in the webhook', async () => {
  const { shop, number } = await rig.shop();
  const delivered = await subscribe(shop);
  const person = number.person({ phone: undefined, userId: 'US.13491208655302741918' });
  await shop.hears(person, 'Hello');
  const { from, from_user_id: recipient } = await delivered('messages');
  assert.equal(from, undefined);
  await ok('POST', `${number.id}/messages`, message(person, 'text', { body: 'Hello' }, { recipient }));
  assert.equal(number.accepted[0].person, person);
});

test("templates are Meta's, and page by the gateway's own links", async () => {
  const { number } = await rig.shop();
  const { account } = number;
  account.templates = Array.from({ length: 40 }, (_, index) => template(`offer_${index}`, 'Hello'));
  const names = [];
  for (let path = `${account.id}/message_templates?limit=15`; path;) {
    const { data, paging } = await ok('GET', path);
    names.push(...data.map(({ name }) => name));
    assert.ok(data.length <= 15 && (paging.next ?? rig.url).startsWith(rig.url), paging.next);
    path = paging.next?.replace(/^.*?\/v\d+\.0\//, '');
  }
  assert.deepEqual(
    names,
    account.templates.map(({ name }) => name),
  );

  const added = await ok('POST', `${account.id}/message_templates`, {
    name: 'hello',
    language: 'en',
    category: 'UTILITY',
    components: [{ type: 'BODY', text: 'Hi' }],
  });
  assertHas(added, { id: account.templates.at(-1).id, status: 'PENDING' });
  await ok('DELETE', `${account.id}/message_templates?name=hello`);
  assert.equal(account.templates.length, 40);
});

test("the business profile and the numbers are Meta's", async () => {
  const { number } = await rig.shop();
  await ok('POST', `${number.id}/whatsapp_business_profile`, { messaging_product: 'whatsapp', about: 'Open until six' });
  assert.equal(number.profile.about, 'Open until six');
  const { data } = await ok('GET', `${number.id}/whatsapp_business_profile?fields=about,profile_picture_url`);
  assertHas(data[0], { about: 'Open until six', profile_picture_url: number.profile.profile_picture_url });
  const numbers = await ok('GET', `${number.account.id}/phone_numbers`);
  assertHas(numbers.data[0], { verified_name: number.name });
});

test('what the Cloud API cannot do is 131051', async () => {
  const { number } = await rig.shop();
  const { status, body } = await graph(
    'POST',
    `${number.id}/messages`,
    message({ phone: '120363000000000001@g.us' }, 'text', { body: 'Hello' }),
  );
  assert.deepEqual([status, body.error.code], [501, 131051]);
});
