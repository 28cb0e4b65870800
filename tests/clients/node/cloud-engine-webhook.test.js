// The route that Meta posts to: who is let in, and what a 200 promises.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { newWamid, notification, sign } from '../../support/meta.js';
import { assertHas, startRig } from './cloud-engine-rig.js';

const rig = await startRig();
const { meta } = rig;
const text = (number, person, body) => number.message(person, 'text', { body });
const saying = (number, body) => notification([number.entry({ messages: [text(number, number.person(), body)] })]);

async function handshake(token, mode = 'subscribe', challenge = '1158201444') {
  const query = new URLSearchParams({
    'hub.mode': mode,
    'hub.challenge': challenge,
    ...(token !== undefined && { 'hub.verify_token': token }),
  });
  const answer = await fetch(`${meta.callbackUrl}?${query}`);
  return { status: answer.status, type: answer.headers.get('content-type'), text: await answer.text() };
}

function assertSecretMissing({ status, text }) {
  assert.equal(status, 503, text);
  assert.equal(JSON.parse(text).code, 'APP_SECRET_MISSING');
}

// First, while the gateway has no other session.
test('without an app secret the answer is 503, and the same request is taken once there is one', async () => {
  const number = meta.addNumber();
  const { appSecret, ...cloud } = number.credentials;
  const body = saying(number, 'Hello');
  assertSecretMissing(await meta.post(body, appSecret));
  const { shop } = await rig.shop({ number, cloud });
  assert.equal((await shop.ok('GET', 'cloud')).hasAppSecret, false);
  assertSecretMissing(await meta.post(body, appSecret));
  assertSecretMissing(await meta.post(body));

  const other = await rig.shop();
  assertSecretMissing(await meta.post(body, appSecret));
  assertSecretMissing(await meta.post(body, other.number.account.appSecret));
  assert.deepEqual(await shop.bodies(), []);

  await shop.ok('PUT', 'cloud', { appSecret });
  assert.equal((await meta.post(body, appSecret)).status, 200);
  assert.deepEqual(await shop.bodies(), ['Hello']);
});

test("the handshake takes any session's verify token, and no other", async () => {
  const shops = [await rig.add(), (await rig.shop()).shop];
  const tokens = await Promise.all(shops.map(async (shop) => (await shop.ok('GET', 'cloud')).verifyToken));
  for (const token of tokens) assertHas(await handshake(token), { status: 200, text: '1158201444' });
  assert.match((await handshake(tokens[0])).type, /^text\/plain/);
  for (const token of ['wrong', '', undefined, tokens[0].slice(0, -1)]) assert.equal((await handshake(token)).status, 403);
  assert.equal((await handshake(tokens[0], 'unsubscribe')).status, 403);

  await shops[0].ok('PUT', 'cloud', { verifyToken: 'my-own&more+/=' });
  assert.deepEqual([(await handshake(tokens[0])).status, (await handshake('my-own&more+/=')).status], [403, 200]);
});

test('a wrong or missing signature is a 401, and stores nothing', async () => {
  const { shop, number } = await rig.shop();
  const { appSecret } = number.account;
  const body = saying(number, 'Olá / 👋');
  const right = sign(appSecret, body);
  const wrong = [undefined, 'sha256=', 'sha256=zz', right.slice(0, -2), right.slice(7), sign('another', body), sign(appSecret, `${body} `)];
  for (const signature of wrong) assert.equal((await meta.post(body, undefined, signature)).status, 401, signature);
  assert.deepEqual(await shop.bodies(), []);
  assert.equal((await meta.post(body, appSecret)).status, 200);
  assert.deepEqual(await shop.bodies(), ['Olá / 👋']);
});

test("one session's secret does not speak for another's number", async () => {
  const [ours, theirs] = [await rig.shop(), await rig.shop()];
  const sent = await theirs.shop.sends(theirs.ann, 'text', { text: 'Theirs' });
  const entries = [
    theirs.number.entry({
      messages: [text(theirs.number, theirs.ann, 'Not signed by them')],
      statuses: [theirs.number.status(sent, 'read')],
    }),
    ours.number.entry({ messages: [text(ours.number, ours.ann, 'Ours')], statuses: [theirs.number.status(sent, 'read')] }),
  ];
  // Not a 200, so that Meta keeps trying for a session whose secret is out of date.
  for (const batch of [[entries[0]], entries])
    assert.equal((await meta.post(notification(batch), ours.number.account.appSecret)).status, 401);
  assert.deepEqual([await ours.shop.bodies(), await theirs.shop.bodies()], [['Ours'], ['Theirs']]);
  assert.equal((await theirs.shop.stored(sent.id)).status, 'sent');
});

test('every message and status of every change of every entry is taken, and repeats are dropped', async () => {
  const first = await rig.shop();
  const both = [first, await rig.shop({ number: meta.addNumber(first.number.account) })];
  const entries = [];
  for (const it of both) it.sent = [await it.shop.sends(it.ann, 'text', { text: 'a' }), await it.shop.sends(it.ann, 'text', { text: 'b' })];
  for (const it of both) Object.assign(it, { bo: it.number.person({ name: 'Bo' }), expected: [] });
  for (const round of [0, 1, 2]) {
    const changes = [...both, ...both].map(({ number, ann, bo, sent, expected }) => {
      const messages = [ann, bo, ann].map((person) => {
        expected.push([`${number.phone} ${expected.length}`, `${person.phone}@c.us`, person.name]);
        return text(number, person, expected.at(-1)[0]);
      });
      return number.change({ messages, statuses: sent.map((message) => number.status(message, ['sent', 'delivered', 'read'][round])) });
    });
    entries.push({ id: first.number.account.id, changes });
  }
  for (const batch of [[...entries, entries[0]], entries]) {
    assert.equal((await meta.post(notification(batch), first.number.account.appSecret)).status, 200);
    for (const { shop, sent, expected } of both) {
      assert.deepEqual(
        (await shop.events('message.received')).map(({ body, chatId, contact }) => [body, chatId, contact.pushName]),
        expected,
      );
      assert.equal((await shop.messages()).length, expected.length + 2);
      for (const { id } of sent) {
        assert.deepEqual(
          (await shop.events('message.ack')).filter((ack) => ack.id === id).map(({ status }) => status),
          ['sent', 'delivered', 'read'],
        );
      }
    }
  }
});

test('a repeat is dropped when it comes at the same time, and after a restart', async () => {
  const { shop, number } = await rig.shop();
  const body = saying(number, 'Once');
  const post = async () => (await meta.post(body, number.account.appSecret)).status;
  assert.deepEqual(await Promise.all(Array.from({ length: 8 }, post)), Array(8).fill(200));
  await rig.restart('kill');
  assert.equal(await post(), 200);
  assert.deepEqual(await shop.bodies(), ['Once']);
  assert.equal((await shop.events('message.received')).length, 1);
});

test('what is odd does not spoil the rest of its batch', async () => {
  const { shop, number, ann } = await rig.shop();
  const sent = await shop.sends(ann, 'text', { text: 'Ours' });
  const odd = [
    null,
    'a string',
    {},
    { ...text(number, ann, 'no id'), id: undefined },
    { ...text(number, ann, 'nobody'), from: undefined },
    { ...text(number, ann, 'odd sender'), from: 'not a number' },
    { ...text(number, ann, 'odd time'), timestamp: 'yesterday' },
    { ...text(number, ann, 'far time'), timestamp: '9'.repeat(18) },
    { ...text(number, ann, 'odd context'), context: [] },
    text(number, ann, 42),
    text(number, ann, 'a \0 inside'),
    text(number, ann, 'half an emoji \ud83d'),
    number.message(ann, 'image', {}),
    number.message(ann, 'location', { latitude: 'north' }),
    number.message(ann, 'interactive', undefined),
    number.message(ann, 'reaction', { message_id: newWamid(), emoji: '👍' }),
  ];
  const good = odd.map((_, index) => `good ${index}`);
  const statuses = [
    null,
    { id: newWamid(), status: 'read' },
    number.status(sent, 'pondered'),
    number.status({ ...sent, wamid: newWamid(), body: {} }, 'read'),
  ];
  const stranger = meta.addNumber(number.account);
  const entries = [
    { id: number.account.id },
    { id: number.account.id, changes: [{ field: 'message_template_status_update', value: { event: 'APPROVED' } }, { field: 'messages' }] },
    stranger.entry({ messages: [text(stranger, stranger.person(), 'For a number that has no session')] }),
    number.entry(
      { errors: [{ code: 131000, title: 'Something went wrong' }] },
      { messages: odd.flatMap((message, index) => [message, text(number, ann, good[index])]) },
      { statuses: [...statuses, number.status(sent, 'delivered')] },
    ),
  ];
  const answer = await meta.post(notification(entries), number.account.appSecret);
  assert.equal(answer.status, 200, answer.text);
  const bodies = (await shop.events('message.received')).map(({ body }) => body);
  assert.deepEqual(
    bodies.filter((body) => /^(good|For)/.test(body)),
    good,
  );
  assert.equal((await shop.stored(sent.id)).status, 'delivered');
});

test("a batch of Meta's largest size is on disk before the 200", async () => {
  const { shop, number, ann } = await rig.shop();
  const sent = await shop.sends(ann, 'text', { text: 'Ours' });
  const people = Array.from({ length: 20 }, () => number.person());
  const changes = Array.from({ length: 999 }, (_, index) => ({
    messages: [text(number, people[index % 20], `${index} ${'x'.repeat(2500)}`)],
  }));
  const body = notification([number.entry(...changes, { statuses: [number.status(sent, 'read')] })]);
  assert.ok(body.length > 2_800_000 && body.length < 3_000_000, String(body.length));
  const { status } = await meta.post(body, number.account.appSecret);
  await rig.restart('kill');
  assert.equal(status, 200);
  assert.equal((await shop.ok('GET', 'messages?limit=1')).total, 1000);
  assert.equal((await shop.events('message.received')).length, 999);
  assert.equal((await shop.stored(sent.id)).status, 'read');
});

test('a session takes messages and statuses while it is stopped, and before its first start', async () => {
  const { shop, ann } = await rig.shop();
  const sent = await shop.sends(ann, 'text', { text: 'Bye' });
  await shop.ok('POST', 'stop');
  await rig.restart('stop');
  await shop.hears(ann, 'While stopped');
  await shop.reports(sent, 'read');
  assert.equal((await shop.stored(sent.id)).status, 'read');
  assert.equal((await shop.view()).engineLoaded, false);

  const fresh = await rig.add();
  assertHas(await fresh.hears(fresh.number.person(), 'Early'), { body: 'Early', to: `${fresh.number.phone}@c.us` });
});
