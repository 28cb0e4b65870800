// Events published to RabbitMQ, by a cluster and by a gateway that runs alone.

import assert from 'node:assert/strict';
import { after, test } from 'node:test';

import amqp from 'amqplib';

import { assertHas } from '../clients/node/dialect-rig.js';
import { startRabbitMq } from '../support/databases.js';
import { becomesReady, isStored, link, linkOnEach, newPerson, numbered, startEndpoint, startRig, until, withoutRepeats } from './rig.js';

const PASSWORD = 'the-password/of@RabbitMQ';
const EVENTS = 'postern.events';

const starting = startRabbitMq(PASSWORD);
const cluster = await startRig(0);
const rabbit = await starting;
after(rabbit.stop);

/** A channel for the length of the test. */
async function openChannel(t) {
  const connection = await amqp.connect(rabbit.url());
  // Tests stop the broker, and ask for what is not there. Whatever fails by that rejects as well.
  connection.on('error', () => {});
  t.after(() => connection.close().catch(() => {}));
  return (await connection.createChannel()).on('error', () => {});
}

async function consume(channel, queue) {
  const messages = [];
  await channel.consume(queue, (message) => messages.push({ ...message, body: JSON.parse(message.content) }), { noAck: true });
  const from = (person, { id }) =>
    messages.filter(({ body }) => body.event === 'message.received' && body.sessionId === id && body.data.chatId === person.id);
  const textsFrom = (person, session) => from(person, session).map(({ body }) => body.data.body);
  return {
    messages,
    from,
    textsFrom,
    gets: (person, session, text) => until(`"${text}" in ${queue}`, () => textsFrom(person, session).includes(text)),
  };
}

async function writeAll(node, person, session, texts) {
  let last;
  for (const text of texts) last = await person.writes(session, text);
  await isStored(node, session, last);
}

async function brokerOf({ api }) {
  const [webhook, ...others] = (await api.get('/api/webhooks')).filter(({ url }) => url.startsWith('amqp'));
  assert.deepEqual(others, []);
  const path = `/api/webhooks/${webhook.id}`;
  return {
    ...webhook,
    path,
    backlog: async () => (await api.get('/api/webhooks/backlog')).find(({ webhookId }) => webhookId === webhook.id),
    fails: (cause) =>
      until(`an attempt to fail with ${cause}`, async () =>
        (await api.get(`${path}/attempts`)).find(({ error }) => cause.test(error ?? '')),
      ),
    retry: () => api.post(`${path}/retry`),
  };
}

/** A gateway on SQLite, with an exchange of its own, for the length of the test. */
async function startAlone(t, name, env) {
  const alone = { ENABLE_CLUSTER_MODE: undefined, NODE_URL: undefined, DATABASE_URL: undefined };
  const own = { AMQP_URL: rabbit.url(), AMQP_EXCHANGE: name, AMQP_QUEUE: name };
  const gateway = await cluster.startNode(await cluster.newPlace({ ...alone, ...own, ...env }, cluster.newFolder()));
  t.after(() => Promise.all(cluster.nodes.map(({ kill }) => kill())));
  return { gateway, shop: await link(gateway, 'shop'), ann: await newPerson(cluster) };
}

test('a cluster publishes every event once, persistent and in order, with a webhook’s body and headers', async (t) => {
  t.after(() => Promise.all(cluster.nodes.map(({ kill }) => kill())));
  await Promise.all([0, 1].map(async () => cluster.startNode(await cluster.newPlace({ AMQP_URL: rabbit.url() }))));
  await cluster.settled();
  const [[node], sessions] = [cluster.nodes, await linkOnEach(cluster)];
  const [ann, endpoint, texts] = [await newPerson(cluster), await startEndpoint(), numbered(20)];
  await node.api.post('/api/webhooks', { url: endpoint.url });
  await Promise.all(sessions.map((session) => writeAll(node, ann, session, texts)));
  const broker = await brokerOf(node);
  assert.equal(broker.url, `amqp://${new URL(rabbit.url()).host}`);
  await until('all to be confirmed', async () => (await broker.backlog()).waiting === 0 && endpoint.taken.length === 40);

  const channel = await openChannel(t);
  // Each fails if what is there was declared otherwise.
  await channel.assertExchange(EVENTS, 'topic', { durable: true });
  const { messageCount } = await channel.assertQueue(EVENTS, { durable: true });
  const queue = await consume(channel, EVENTS);
  await until('the queue to be read', () => queue.messages.length >= messageCount);
  for (const session of sessions) {
    assert.deepEqual(queue.textsFrom(ann, session), texts);
    const events = queue.messages
      .map(({ body }) => body)
      .filter(({ sessionId }) => sessionId === session.id)
      .map(({ event }) => event);
    assert.deepEqual([events.includes('session.authenticated'), events.includes('session.qr')], [true, false]);
    for (const { body } of queue.from(ann, session)) {
      const posted = endpoint.taken.find(({ data }) => data.id === body.data.id);
      assert.deepEqual({ ...body, deliveryId: 0, idempotencyKey: 0 }, { ...posted, deliveryId: 0, idempotencyKey: 0 });
    }
  }
  for (const { fields, properties, body } of queue.messages) {
    assertHas(fields, { exchange: EVENTS, routingKey: `${body.event}.${body.sessionId}` });
    const headers = {
      'x-openwa-event': body.event,
      'x-openwa-delivery-id': body.deliveryId,
      'x-openwa-idempotency-key': body.idempotencyKey,
    };
    assertHas(properties, { deliveryMode: 2, contentType: 'application/json', messageId: body.deliveryId, headers });
  }
  assert.equal(withoutRepeats(queue.messages.map(({ properties }) => properties.messageId)).length, queue.messages.length);
});

test('with AMQP_QUEUE=none only one’s own queue is filled, and what a full one rejects is published again', async (t) => {
  const channel = await openChannel(t);
  await channel.deleteQueue(EVENTS);
  await channel.assertExchange('own', 'topic', { durable: true });
  await channel.assertQueue('small', { maxLength: 3, overflow: 'reject-publish' });
  await channel.bindQueue('small', 'own', 'message.received.*');
  const { gateway, shop, ann } = await startAlone(t, 'own', { AMQP_QUEUE: 'none' });
  const [broker, texts] = [await brokerOf(gateway), numbered(8)];
  await writeAll(gateway, ann, shop, texts);
  const refused = await broker.fails(/refused/);
  await until('the backlog', async () => (await broker.backlog()).waiting === 5);
  assert.equal((await channel.checkQueue('small')).messageCount, 3);

  const queue = await consume(channel, 'small');
  await queue.gets(ann, shop, texts.at(-1));
  assert.deepEqual(
    queue.messages.map(({ body }) => body.data.body),
    texts,
  );
  assert.equal(queue.messages[3].properties.messageId, refused.deliveryId);
  assert.equal((await broker.backlog()).parked, 0);
  for (const name of ['none', EVENTS]) await assert.rejects((await openChannel(t)).checkQueue(name), /NOT_FOUND/);
});

test('a queue that is deleted is declared again, and gets the events from then on', async (t) => {
  const { gateway, shop, ann } = await startAlone(t, 'deleted');
  const [broker, channel, texts] = [await brokerOf(gateway), await openChannel(t), numbered(5)];
  const isConfirmed = () => until('all to be confirmed', async () => (await broker.backlog()).waiting === 0);
  await isConfirmed();
  assert.ok((await channel.deleteQueue('deleted')).messageCount > 0);
  await writeAll(gateway, ann, shop, texts);
  await isConfirmed();
  const queue = await consume(channel, 'deleted');
  await queue.gets(ann, shop, texts.at(-1));
  assert.deepEqual(queue.textsFrom(ann, shop), texts);
});

test('a wrong password shows in the attempts, but is not shown, and its backlog goes out once it is right', async (t) => {
  const { gateway, shop, ann } = await startAlone(t, 'locked', { AMQP_URL: rabbit.url('a-wrong-password') });
  await writeAll(gateway, ann, shop, ['Waiting']);
  const broker = await brokerOf(gateway);
  const attempt = await broker.fails(/./);
  const shown = [broker, await broker.backlog(), await gateway.api.get(`${broker.path}/attempts/${attempt.id}`), gateway.log()];
  assert.doesNotMatch(JSON.stringify(shown), /a-wrong-password/);
  assert.match(attempt.error, /password|ACCESS_REFUSED|login/i);

  await gateway.stop();
  const righted = await cluster.startNode({ ...gateway, env: { ...gateway.env, AMQP_URL: rabbit.url() } });
  await until('the backlog to go', async () => (await (await brokerOf(righted)).backlog()).waiting === 0);
  await (await consume(await openChannel(t), 'locked')).gets(ann, shop, 'Waiting');
});

test('nothing is lost when the broker stops, the gateway is killed meanwhile, and both come back', async (t) => {
  const { gateway, shop, ann } = await startAlone(t, 'lasting');
  const [confirmed, during, whileDown, whileDead, later] = ['confirmed', 'during', 'down', 'dead', 'later'].map((name) =>
    numbered(10, name),
  );
  await writeAll(gateway, ann, shop, confirmed);
  const broker = await brokerOf(gateway);
  await until('all to be confirmed', async () => (await broker.backlog()).waiting === 0);
  await Promise.all([rabbit.pause(), writeAll(gateway, ann, shop, during)]);
  await writeAll(gateway, ann, shop, whileDown);
  await broker.fails(/./);
  await gateway.kill();
  for (const text of whileDead) await ann.writes(shop, text);

  const restarted = await cluster.startNode(gateway);
  await Promise.all([rabbit.resume(), becomesReady(restarted, shop)]);
  await writeAll(restarted, ann, shop, later);
  await (await brokerOf(restarted)).retry();
  const queue = await consume(await openChannel(t), 'lasting');
  await queue.gets(ann, shop, later.at(-1));
  const texts = [...confirmed, ...during, ...whileDown, ...whileDead, ...later];
  assert.deepEqual(withoutRepeats(queue.textsFrom(ann, shop)), texts);
  assert.equal(withoutRepeats(queue.from(ann, shop).map(({ properties }) => properties.messageId)).length, texts.length);
});
