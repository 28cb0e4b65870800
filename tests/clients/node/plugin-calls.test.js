// Each call works with its permission, and is refused without it, outside the plugin's sessions and beyond its hosts.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { until } from '../../support/until.js';
import { standIn, startRig } from './plugin-rig.js';

const rig = await startRig();
const person = await rig.person();
const { id: messageId, senderLid } = await person.says('hello');
const group = await person.act({ action: 'create_group', name: 'Regulars', members: [rig.main.phone] });
const outside = await standIn(({ url, method, raw }) => {
  if (url === '/moved') return [302, {}, { location: `${elsewhere.url}/` }];
  if (url === '/huge') return [200, Buffer.alloc(11 << 20)];
  if (url === '/list.txt') return [200, Buffer.from('milk'), { 'content-type': 'text/plain' }];
  return url === '/silent' ? undefined : [200, { url, method, raw }];
});
const elsewhere = await standIn(() => [200, {}]);
const given = { s: 'main', chat: person.id, lid: senderLid, messageId, group: group.id, url: outside.url };
const manifestWith = (permissions) => ({ permissions, net: { allow: [outside.host] }, sessions: ['main'] });

/** For each permission, its calls and what they give. */
const CALLS = {
  'messages:send': [
    [async (ctx, { s, chat }) => Object.keys(await ctx.messages.sendText(s, chat, 'a')), ['messageId', 'timestamp']],
    [async (ctx, { s, chat, messageId }) => typeof (await ctx.messages.reply(s, chat, messageId, 'b')).messageId, 'string'],
    [async (ctx, { s, chat }) => typeof (await ctx.api.messages.send(s, { phone: chat, body: 'c' })).id, 'string'],
  ],
  'messages:read': [
    [async (ctx, { s, messageId }) => [(await ctx.api.messages.get(s, messageId)).body, await ctx.api.messages.get(s, 'X')], ['hello', null]],
    [async (ctx, { s, chat }) => (await ctx.engine.getChatHistory(s, chat, 100))[0].body, 'hello'],
    [async (ctx, { s, chat }) => (await ctx.engine.getChats(s)).some(({ id }) => id === chat), true],
  ],
  'contacts:read': [
    [async (ctx, { s, chat }) => (await ctx.engine.getContacts(s)).some(({ id }) => id === chat), true],
    [async (ctx, { s, chat }) => [(await ctx.engine.getContactById(s, chat)).number, await ctx.api.contacts.get(s, '15550109999')], [person.phone, null]],
    [async (ctx, { s, chat }) => [await ctx.engine.checkNumberExists(s, chat), await ctx.api.contacts.exists(s, '15550109999')], [true, false]],
    [(ctx, { s, lid }) => ctx.engine.canonicalChatId(s, lid), person.id],
  ],
  'groups:read': [
    [async (ctx, { s }) => (await ctx.api.groups.list(s)).map(({ name }) => name), ['Regulars']],
    [async (ctx, { s, group }) => (await ctx.engine.getGroupInfo(s, group)).participants.filter((it) => it.isAdmin).map(({ id }) => id), [person.id]],
  ],
  'sessions:read': [
    [(ctx, { s }) => ctx.api.sessions.getStatus(s), 'ready'],
    [async (ctx) => (await ctx.api.sessions.list()).map(({ name }) => name), ['main']],
  ],
  'sessions:write': [[(ctx) => void ctx.events.on('session.qr', () => {}), undefined]],
  'storage:read': [
    [(ctx) => ctx.storage.get('a'), null],
    [(ctx) => ctx.storage.has('a'), false],
    [(ctx) => ctx.storage.list(), []],
  ],
  'storage:write': [
    [(ctx) => ctx.storage.set('a', 1), null],
    [(ctx) => ctx.storage.increment('a'), 2],
    [(ctx) => ctx.storage.delete('a'), null],
    [(ctx) => ctx.storage.clear(), null],
  ],
  'net:fetch': [[async (ctx, { url }) => (await ctx.net.fetch(url)).status, 200]],
  'conversation:send': [
    [async (ctx, { s, chat }) => typeof (await ctx.conversations.send({ sessionId: s, chatId: chat, type: 'text', text: 'd' })).messageId, 'string'],
    [(ctx, { s, chat }) => ctx.mappings.upsert({ sessionId: s, chatId: chat, instanceId: 'i' }, '7'), null],
    [(ctx, { s, chat }) => ctx.handover.set({ sessionId: s, chatId: chat, instanceId: 'i' }, 'closed'), null],
    [(ctx, { s, chat }) => ctx.mappings.get({ sessionId: s, chatId: chat, instanceId: 'i' }), { providerConversationId: '7', handoverState: 'closed' }],
    [(ctx) => ctx.mappings.getByProvider('i', '7'), { sessionId: rig.main.id, chatId: person.id, handoverState: 'closed' }],
  ],
  'search:provide': [[(ctx) => ctx.registerSearchProvider(() => ({ hits: [], total: 0 })), undefined]],
};

for (const [permission, calls] of Object.entries(CALLS)) {
  test(`${permission} is needed, is enough, and keeps to the plugin's sessions`, async (t) => {
    const others = Object.keys(CALLS).filter((it) => it !== permission && (it !== 'sessions:write' || permission !== 'sessions:read'));
    const [holder, lacker] = [await rig.plugin(t, 'holder', manifestWith([permission])), await rig.plugin(t, 'lacker', manifestWith(others))];
    for (const [call, expected] of calls) {
      assert.equal((await lacker.tries(call, given)).code, 'PLUGIN_DENIED', String(call));
      assert.deepEqual(await holder.runs(call, given), expected, String(call));
      for (const s of String(call).includes('(ctx, { s') ? ['other', rig.other.id, 'nowhere'] : []) {
        assert.equal((await holder.tries(call, { ...given, s })).code, 'PLUGIN_DENIED', String(call));
      }
    }
  });
}

test('admins narrow the sessions whose events it hears and that it can use', async (t) => {
  const mark = (ctx) => ctx.registerHook('message:received', ({ data }) => ({ data: { ...data, marked: true } }));
  const plugin = await rig.plugin(t, 'narrow', { permissions: ['sessions:read'] }, mark);
  const { activeSessions } = await rig.api.ok('PUT', `${plugin.path}/sessions`, { sessions: ['other'] });
  assert.deepEqual(activeSessions, [rig.other.id]);
  assert.deepEqual([(await person.says('a')).marked, (await (await rig.person(rig.other)).says('b')).marked], [undefined, true]);
  assert.equal((await plugin.tries((ctx) => ctx.api.sessions.get('main'))).code, 'PLUGIN_DENIED');
});

test('a QR code reaches no hook without sessions:write', async (t) => {
  const webhook = await rig.api.post('/api/webhooks', { url: rig.receiver.url, events: ['session.qr', 'session.status'] });
  t.after(() => rig.api.delete(`/api/webhooks/${webhook.id}`));
  const plugin = await rig.plugin(t, 'curious', { permissions: ['sessions:read'] }, (ctx) => {
    globalThis.heard = [];
    for (const hook of ['session:qr', 'webhook:before']) ctx.registerHook(hook, ({ data }) => void globalThis.heard.push(data));
  });
  await rig.session('linking');
  await until('the code', () => rig.deliveries('session.qr').length > 0);
  const heard = JSON.stringify(await plugin.runs(() => globalThis.heard));
  assert.ok(heard.includes('session.status') && !heard.includes(rig.deliveries('session.qr')[0].data.qr), heard);
});

test('there are no files, processes, environment or sockets', async (t) => {
  const plugin = await rig.plugin(t, 'bare', {}, () => void (globalThis.load = eval('require')));
  const globals = ['process', 'fetch', 'WebSocket', 'std', 'os', 'scriptArgs', 'native'];
  assert.deepEqual(await plugin.runs((_, names) => names.filter((name) => name in globalThis), globals), []);
  for (const name of ['fs', 'node:fs', 'child_process', 'node:net', 'os', 'std', '../../.api-key', '/etc/passwd', 'host/bridge']) {
    assert.equal((await plugin.tries((_, name) => globalThis.load(name), name)).code, 'MODULE_NOT_FOUND', name);
    assert.ok((await plugin.tries((_, name) => import(name), name)).code, name);
  }
});

test("requests go only to the manifest's hosts and those of its settings, through the guard", async (t) => {
  const port = elsewhere.host.split(':')[1];
  const net = { allow: [outside.host, `localhost:${port}`], allowConfigHosts: ['url'] };
  const configSchema = { properties: { url: { type: 'string' } } };
  const plugin = await rig.plugin(t, 'caller', { permissions: ['net:fetch', 'messages:send'], net, configSchema });
  const get = (url, init) => plugin.tries((ctx, { url, init }) => ctx.net.fetch(url, init), { url, init });
  const sendFile = (url) => plugin.tries((ctx, { chatId, url }) => ctx.api.messages.send('main', { chatId, type: 'file', mediaUrl: url }), { chatId: person.id, url });

  for (const url of [elsewhere.url, `http://${outside.host}@${elsewhere.host}`, `ftp://${outside.host}`]) {
    assert.deepEqual([(await get(url)).code, (await sendFile(url)).code], ['PLUGIN_DENIED', 'PLUGIN_DENIED'], url);
  }
  await plugin.runs((ctx, { chatId, text }) => ctx.api.messages.send('main', { chatId, text, linkPreview: true }), { chatId: person.id, text: elsewhere.url });
  assert.equal((await get(`${outside.url}/moved`)).value.status, 302);
  await rig.restart('stop', { SSRF_ALLOWED_HOSTS: '' });
  assert.deepEqual([(await get(outside.url)).code, (await get(`http://localhost:${port}`)).code], ['ADDRESS_REFUSED', 'ADDRESS_REFUSED']);
  await rig.restart('stop', { SSRF_ALLOWED_HOSTS: '127.0.0.1' });
  assert.equal(elsewhere.requests.length, 0);

  await plugin.configure({ url: `${elsewhere.url}/api` });
  assert.equal((await get(elsewhere.url, { headers: { Host: 'another.example' } })).value.status, 200);
  assert.equal(elsewhere.requests[0].headers.host, elsewhere.host);
  assert.equal((await get(`${outside.url}/huge`)).code, 'PLUGIN_LIMIT');
  assert.match((await get(`${outside.url}/silent`, { timeoutMs: 50 })).message, /timeout/);
  assert.equal((await sendFile(`${outside.url}/list.txt`)).code, undefined);
  await until('the file', async () => (await person.inbox()).some(({ media }) => media === 'bWlsaw=='));

  const echo = async (ctx, url) => [
    (await ctx.api.http.post(url, { a: 1 }, { params: { b: 2 } })).data,
    JSON.parse((await ctx.net.fetch(url, { method: 'put', body: Buffer.from('né') })).body),
  ];
  const echoed = [{ url: '/?b=2', method: 'POST', raw: '{"a":1}' }, { url: '/', method: 'PUT', raw: 'né' }];
  assert.deepEqual(await plugin.runs(echo, outside.url), echoed);
});

test("storage is the plugin's own, expires, counts atomically, and goes with the plugin", async (t) => {
  const manifest = { permissions: ['storage:use'] };
  const [plugin, neighbour] = [await rig.plugin(t, 'keeper', manifest), await rig.plugin(t, 'neighbour', manifest)];
  const counts = await plugin.runs(async ({ storage }) => {
    await Promise.all([storage.set('a:1', { é: ['😀'] }), storage.set('a:2', 1, 0.3), storage.set('a%', null)]);
    return Promise.all(Array.from({ length: 100 }, () => storage.increment('n')));
  });
  assert.deepEqual(counts, Array.from({ length: 100 }, (_, index) => index + 1));
  await until('the key to expire', async () => !(await plugin.runs(({ storage }) => storage.has('a:2'))));
  const read = ({ storage }) => Promise.all([storage.get('a:1'), storage.list('a:'), storage.keys('*%'), storage.decrement('n', 10)]);
  assert.deepEqual(await plugin.runs(read), [{ é: ['😀'] }, ['a:1'], ['a%'], 90]);
  assert.deepEqual(await neighbour.runs(read), [null, [], [], -10]);
  for (const bad of [({ storage }) => storage.increment('a:1'), ({ storage }) => storage.set('a\0', 1), ({ storage }) => storage.set('a', 1, -1)]) {
    assert.equal((await plugin.tries(bad)).code, 'VALIDATION_FAILED', String(bad));
  }
  await rig.api.delete(plugin.path);
  assert.deepEqual(await (await rig.plugin(t, 'keeper', manifest)).runs(({ storage }) => storage.list()), []);
});

test('a chat that is handed to a person is heard by that plugin alone', async (t) => {
  const mark = (ctx) => ctx.registerHook('message:received', ({ data }) => ({ data: { ...data, body: `${data.body} ${ctx.pluginId}` } }));
  await rig.plugin(t, 'bot', {}, mark);
  const desk = await rig.plugin(t, 'desk', { permissions: ['conversation:send'] }, mark);
  const handOver = (state) => desk.runs(async (ctx, { key, state }) => {
    await ctx.mappings.upsert(key, '7');
    await ctx.handover.set(key, state);
  }, { key: { sessionId: 'main', chatId: person.id, instanceId: 'i' }, state });
  await handOver('human');
  assert.equal((await person.says('to')).body, 'to desk');
  await handOver('bot');
  assert.equal((await person.says('to')).body, 'to bot desk');
  await desk.runs((ctx) => ctx.conversations.send({ instanceId: 'i', source: { externalConversationId: '7' }, type: 'text', text: 'found' }));
  await person.gets('found');
  const audited = await rig.api.get('/api/audit?apiKeyId=plugin:desk');
  assert.match(JSON.stringify(audited), /message_sent/);
});

test('a search provider answers in place of the gateway, except for callers with a scope', async (t) => {
  await rig.plugin(t, 'finder', { permissions: ['search:provide'] }, (ctx) => ctx.registerSearchProvider((query) => ({ hits: [query], total: 7 })));
  const { hits, total, provider } = await rig.api.get('/api/search?q=hello&limit=3');
  assert.deepEqual([hits, total, provider], [[{ q: 'hello', limit: 3, offset: 0 }], 7, 'plugin:finder']);
  const scoped = await rig.api.request('GET', '/api/search?q=hello', undefined, await rig.key({ allowedSessions: ['main'] }));
  assert.deepEqual([scoped.body.provider, scoped.body.total], ['builtin-fts', 1]);
  await rig.api.ok('PUT', '/api/plugins/finder/sessions', { sessions: ['other'] });
  const providers = ['', 'main', 'other'].map(async (it) => (await rig.api.get(`/api/search?q=a&sessionId=${it}`)).provider);
  assert.deepEqual(await Promise.all(providers), ['builtin-fts', 'builtin-fts', 'plugin:finder']);
});
