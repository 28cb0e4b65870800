// What hooks hear, what they can change, and what survives a crash.

import assert from 'node:assert/strict';
import { createHmac } from 'node:crypto';
import { test } from 'node:test';

import { until } from '../../support/until.js';
import { WEBHOOK_SECRET, standIn, startRig } from './plugin-rig.js';

const rig = await startRig();
const heardBy = (plugin) => plugin.runs(() => globalThis.heard);

test('every hook fires, with its data', async (t) => {
  const names = [
    ...['created', 'starting', 'qr', 'ready', 'connected', 'disconnected', 'deleted'].map((it) => `session:${it}`),
    ...['received', 'sending', 'sent', 'ack', 'failed', 'persisted', 'deleted'].map((it) => `message:${it}`),
    ...['before', 'queued', 'delivered', 'error', 'after'].map((it) => `webhook:${it}`),
  ];
  const listen = (ctx, names) => {
    globalThis.heard = {};
    for (const name of names) {
      ctx.registerHook(name, ({ timestamp, ...it }) => void (globalThis.heard[name] ??= { ...it, at: timestamp.getTime() }));
    }
  };
  const plugin = await rig.plugin(t, 'ears', { permissions: ['sessions:write'] }, listen, names);
  const began = Date.now();
  const session = await rig.session('brief');
  const person = await rig.person(session);
  let refusals = 1;
  rig.answer = () => (refusals-- > 0 ? [500, {}] : undefined);
  const { id } = await person.says('hello');
  const { messageId } = (await person.isSent('welcome')).body;
  await rig.api.post(`/api/sessions/brief/messages/delete`, { chatId: person.phone, messageId, forEveryone: true });
  await rig.sandbox.api.post('/api/sandbox/faults', { phone: session.phone, kind: 'refuse_sends' });
  await person.isSent('refused');
  await rig.sandbox.api.post('/api/sandbox/faults', { phone: session.phone, kind: 'drop' });
  const hasHeard = (wanted) => until(String(wanted), async () => {
    const heard = await heardBy(plugin);
    return wanted.every((name) => heard[name]) && heard;
  }, 20_000);
  await hasHeard(names.filter((name) => name !== 'session:deleted'));
  await rig.api.delete('/api/sessions/brief');
  const heard = await hasHeard(names);

  for (const name of names) {
    assert.deepEqual([heard[name].event, heard[name].sessionId], [name, session.id]);
    assert.ok(heard[name].at >= began && heard[name].at <= Date.now(), name);
  }
  const dataOf = (name) => heard[name].data;
  assert.deepEqual([heard['message:received'].source, heard['message:sent'].source], ['Engine', 'Engine']);
  assert.deepEqual(dataOf('message:received'), await rig.delivered(id));
  assert.deepEqual(dataOf('message:sending'), { sessionId: session.id, type: 'text', input: { chatId: person.id, text: 'welcome' } });
  assert.deepEqual([dataOf('message:sent').id, dataOf('message:ack').id], [messageId, messageId]);
  assert.equal(dataOf('message:persisted').message.id, id);
  assert.equal(dataOf('message:deleted').message.revokedId, messageId);
  assert.deepEqual(dataOf('message:failed').input, { chatId: person.id, text: 'refused' });
  assert.equal(dataOf('session:ready').phone, session.phone);
  assert.equal(dataOf('session:deleted').name, 'brief');
  assert.equal(dataOf('webhook:before').payload.data.id, id);
  assert.deepEqual([dataOf('webhook:error').statusCode, dataOf('webhook:delivered').attempt], [500, 2]);
});

test('handlers run by priority across plugins, pass their data on, and can stop the rest', async (t) => {
  const mark = (ctx, priorities) => {
    for (const priority of priorities) {
      const handler = async ({ data }) => ({
        continue: !data.body.startsWith(`stop at ${priority}`),
        data: { ...data, body: `${data.body} ${priority}` },
      });
      ctx.registerHook('message:received', handler, priority);
    }
  };
  await rig.plugin(t, 'one', {}, mark, [30, 10]);
  await rig.plugin(t, 'two', {}, mark, [20]);
  const person = await rig.person();
  assert.equal((await person.says('go')).body, 'go 10 20 30');
  assert.equal((await person.says('stop at 20:')).body, 'stop at 20: 10 20');
  const { messages } = await rig.api.get(`/api/sessions/main/messages?chatId=${person.id}`);
  assert.deepEqual(messages.map(({ body }) => body), ['stop at 20:', 'go']);
});

test('ctx.hooks replaces and withholds, once and off work, and ctx.events hears the gateway and itself', async (t) => {
  const plugin = await rig.plugin(t, 'fuller', {}, (ctx) => {
    globalThis.heard = [];
    const never = () => void globalThis.heard.push('never');
    ctx.hooks.on('message:received', never);
    ctx.hooks.off('message:received', never);
    ctx.hooks.once('message:received', ({ session }) => void globalThis.heard.push(`once in ${session.name}`));
    ctx.hooks.on('message:received', (event) => {
      if (event.message.body === 'spam') return { continue: false };
      return { continue: true, modified: { ...event, message: { ...event.message, tag: 'seen' } } };
    });
    ctx.events.on('message.reaction', ({ reaction }) => ctx.events.emit('mine', reaction));
    ctx.events.on('mine', (it) => globalThis.heard.push(it));
  });
  const person = await rig.person();
  const spam = await person.writes('spam');
  const ham = await person.says('ham', { media: { type: 'document', base64: 'bWlsaw==', filename: 'list.txt' } });
  assert.deepEqual([ham.tag, ham.media.data], ['seen', 'bWlsaw==']);
  assert.ok(!rig.deliveries('message.received').some(({ data }) => data.id === spam));
  await person.writes(undefined, { target: ham.id, reaction: '👍' });
  await until('the reaction', async () => (await heardBy(plugin)).length === 2);
  assert.deepEqual(await heardBy(plugin), ['once in main', '👍']);
});

test('hooks get a file that is too large for a webhook, up to a part of their heap', async (t) => {
  await rig.plugin(t, 'scales', {}, (ctx) => ctx.registerHook('message:received', ({ data }) => ({
    data: { ...data, length: data.media.data?.length },
  })));
  const person = await rig.person();
  for (const [size, length] of [[900_000, 1_200_000], [9 << 20, undefined]]) {
    const data = await person.says('a file', { media: { type: 'document', base64: Buffer.alloc(size).toString('base64') } });
    assert.deepEqual([data.length, data.media.omitted, typeof data.media.url], [length, true, 'string']);
  }
});

test("a sending hook changes or refuses a send, but not the plugin's own, and never its recipient", async (t) => {
  const [person, stranger] = [await rig.person(), await rig.person()];
  const filter = (ctx, chatId) => ctx.registerHook('message:sending', ({ data }) => ({
    continue: data.input.text !== 'rude',
    data: { ...data, input: { chatId, text: data.input.text.toUpperCase() } },
  }));
  const plugin = await rig.plugin(t, 'filter', { permissions: ['messages:send'] }, filter, stranger.id);
  const { status, body } = await person.isSent('rude');
  assert.deepEqual([status, body.code], [400, 'SEND_BLOCKED']);
  await person.isSent('polite');
  await plugin.runs((ctx, chat) => ctx.messages.sendText('main', chat, 'rude'), person.id);
  await person.gets('rude');
  assert.deepEqual([await person.texts(), await stranger.texts()], [['POLITE', 'rude'], []]);
});

test('two plugins that each send a copy of every send come to an end', async (t) => {
  const [person, watcher] = [await rig.person(), await rig.person()];
  const copy = (ctx, chat) => ctx.registerHook('message:sending', async ({ sessionId }) => void (await ctx.messages.sendText(sessionId, chat, 'copy')));
  for (const id of ['one', 'two']) await rig.plugin(t, id, { permissions: ['messages:send'] }, copy, watcher.id);
  await person.isSent('once');
  assert.equal((await rig.api.get(`/api/sessions/main/messages?chatId=${watcher.id}`)).total, 4);
});

test('webhook:before changes what is signed, or drops a delivery', async (t) => {
  await rig.plugin(t, 'post', {}, (ctx) => ctx.registerHook('webhook:before', ({ data }) => ({
    continue: data.payload.data.body !== 'drop',
    data: { ...data, payload: { ...data.payload, stamped: true } },
  })));
  const person = await rig.person();
  const dropped = await person.writes('drop');
  const { id } = await person.says('keep');
  const { raw, body, headers } = rig.receiver.requests.find((it) => it.body.data.id === id);
  assert.equal(body.stamped, true);
  assert.equal(headers['x-openwa-signature'], `sha256=${createHmac('sha256', WEBHOOK_SECRET).update(raw).digest('hex')}`);
  assert.ok(!rig.deliveries('message.received').some(({ data }) => data.id === dropped));
});

test("a chat's messages come one at a time and in order, through reloads, while another chat overtakes", async (t) => {
  const steps = [];
  let release;
  const held = new Promise((resolve) => (release = resolve));
  const outside = await standIn(async ({ raw }) => {
    steps.push(`begin ${raw}`);
    await (raw === '0' ? held : new Promise((resolve) => setTimeout(resolve, (raw * 7) % 5)));
    steps.push(`end ${raw}`);
    return [200, {}];
  });
  const report = (ctx, url, self) => {
    const tell = ({ data }) => ctx.api.http.post(url, data.body).then(() => {});
    ctx.hooks.on('message:received', tell);
    self.onDisable = () => new Promise((resolve) => setTimeout(resolve, 100, ctx.hooks.off('message:received', tell)));
  };
  const plugin = await rig.plugin(t, 'order', { permissions: ['net:fetch'], net: { allow: [outside.host] } }, report, outside.url);
  const [slow, quick] = [await rig.person(), await rig.person()];
  const ids = [await slow.writes('0'), await slow.writes('1')];
  await until('the first', () => steps.length > 0);
  await quick.says('100');
  release();
  for (let number = 2; number < 30; number++) {
    ids.push(await slow.writes(String(number)));
    if (number % 7 === 0) assert.ok((await rig.api.post(`${plugin.path}/reload`)).success);
  }
  await rig.delivered(ids.at(-1));
  const inTurn = ids.flatMap((_, number) => [`begin ${number}`, `end ${number}`]);
  assert.deepEqual(steps, ['begin 0', 'begin 100', 'end 100', ...inTurn.slice(1)]);
});

test('ctx.config is that of the firing session, across awaits and timers', async (t) => {
  const manifest = { permissions: ['storage:use'], configSchema: { properties: { word: { type: 'string', default: 'usual' } } } };
  const plugin = await rig.plugin(t, 'words', manifest, (ctx) => {
    let meet;
    const met = new Promise((resolve) => (meet = resolve));
    let waiting = 0;
    ctx.registerHook('message:received', async ({ data }) => {
      if (++waiting === 2) meet();
      await met;
      await ctx.storage.get('anything');
      await new Promise((resolve) => setTimeout(resolve, 1));
      return { continue: true, data: { ...data, body: ctx.config.word } };
    });
  });
  await plugin.configure({ word: 'special' }, 'other');
  const people = [await rig.person(), await rig.person(rig.other)];
  const said = await Promise.all(people.map((person) => person.says('which?')));
  assert.deepEqual(said.map(({ body }) => body), ['usual', 'special']);
});

for (const how of ['kill', 'stop']) {
  test(`after a ${how}, stored events reach their hooks, no reply is sent twice, and verdicts hold`, async (t) => {
    let isOpen = false;
    const gate = await standIn(({ raw }) => (isOpen || raw === 'early' ? [200, {}] : undefined));
    const manifest = { permissions: ['messages:send', 'net:fetch'], net: { allow: [gate.host] } };
    const answer = (ctx, url) => ctx.hooks.on('message:received', async ({ message, sessionId }) => {
      if (message.body === 'spam') return { continue: false };
      await ctx.messages.reply(sessionId, message.chatId, message.id, `re: ${message.body}`);
      await ctx.api.http.post(url, message.body);
      return { modified: { ...message, body: `${message.body}!` } };
    });
    await rig.plugin(t, 'steady', manifest, answer, gate.url);
    const person = await rig.person();
    rig.answer = () => [503, {}];
    const ids = [];
    for (const text of ['spam', 'early', 'first', 'second']) ids.push(await person.writes(text));
    await until('the hook to be under way', () => gate.requests.length === 2);
    await until('all to be stored', async () => (await rig.api.get(`/api/sessions/main/messages?messageId=${ids[3]}`)).total);
    await rig.gateway[how]();
    [isOpen, rig.answer, rig.receiver.requests.length] = [true, undefined, 0];
    await rig.restart(how);

    await rig.delivered(ids[3]);
    const bodies = rig.deliveries('message.received').filter(({ data }) => data.chatId === person.id).map(({ data }) => data.body);
    assert.deepEqual(bodies, ['early!', 'first!', 'second!']);
    await person.gets('re: second');
    assert.deepEqual(await person.texts(), ['re: early', 're: first', 're: second']);
  });
}
