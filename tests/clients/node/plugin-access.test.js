// Who reaches a plugin: users and keys by its own permissions, browsers by ticket, and outside services by signature.

import assert from 'node:assert/strict';
import { createHmac } from 'node:crypto';
import { test } from 'node:test';

import { until } from '../../support/until.js';
import { filesOf, install, standIn, startRig } from './plugin-rig.js';

const rig = await startRig();

const userPermissions = [{ name: 'app:view', allows: 'view' }, { name: 'app:run', allows: 'configure' }, { name: 'app:extra' }];
const configSchema = { properties: { title: { default: 'Private' }, url: {} } };
const app = filesOf('app', { userPermissions, pages: 'public', configSchema, net: { allowConfigHosts: ['url'] } }, (ctx) => {
  ctx.router.all('/echo/:word', (req, res) => {
    for (const name of ['set-cookie', 'content-security-policy', 'access-control-allow-credentials']) res.set(name, 'a=b');
    res.status(201).json(req);
  });
});
await install(rig, { ...app, 'public/index.html': '<p>Hello', 'public/deep/page.html': '<p>Deep' });
await rig.api.post('/api/plugins/app/enable');
await install(rig, filesOf('second', { userPermissions: [{ name: 'second:view', allows: 'view' }] }));
await rig.api.post('/api/plugins/second/enable');
const statusOf = async (headers, method, path, body) => (await rig.api.request(method, path, body, headers)).status;

test("a plugin's permissions say who may view it and who may run it, and reach no further", async () => {
  const asks = [
    ['GET', '/plugin/app/echo/a'],
    ['GET', '/api/plugins/app'],
    ['GET', '/api/plugins/app/logs'],
    ['PUT', '/api/plugins/app/config', { config: { title: 'New' } }],
    ['POST', '/api/plugins/app/disable'],
    ['POST', '/api/plugins/app/enable'],
    ['PUT', '/api/plugins/app/config', { config: { url: 'http://127.0.0.1:1' } }],
    ['PUT', '/api/plugins/app/sessions', { sessions: [] }],
    ['POST', '/api/plugins/app/update'],
    ['DELETE', '/api/plugins/app'],
    ['POST', '/api/plugins/second/disable'],
    ['GET', '/plugin/second/'],
  ];
  for (const [rights, allowed] of [
    [{ role: 'operator' }, 0],
    [{ role: 'admin', allowedSessions: ['main'] }, 0],
    [{ role: 'viewer', pluginPermissions: ['app:extra'] }, 0],
    [{ role: 'viewer', pluginPermissions: ['app:run'], allowedChats: ['15550100002'] }, 0],
    [{ role: 'viewer', pluginPermissions: ['app:run'], allowedSessions: ['main'] }, 1],
    [{ role: 'viewer', pluginPermissions: ['app:view'] }, 2],
    [{ role: 'viewer', pluginPermissions: ['app:run'] }, 6],
  ]) {
    const key = await rig.key(rights);
    for (const [index, ask] of asks.entries()) {
      const status = await statusOf(key, ...ask);
      assert.ok(index < allowed ? status < 300 : status === 403, `${JSON.stringify(rights)} ${ask}: ${status}`);
    }
  }
  const listed = await rig.api.request('GET', '/api/plugins', undefined, await rig.key({ pluginPermissions: ['app:view'] }));
  assert.deepEqual(listed.body.map(({ id, config, access }) => [id, config, access]), [['app', {}, 'view']]);
  assert.equal(await statusOf({ 'x-api-key': '' }, 'GET', '/plugin/app/'), 401);
});

test('only a permission that exists, and that the giver holds, is granted', async () => {
  const grant = (key, name) => statusOf(key, 'POST', '/api/auth/api-keys', { name: 'made', role: 'admin', permissions: ['keys:manage'], pluginPermissions: [name] });
  const giver = await rig.key({ role: 'admin', permissions: ['keys:manage'], pluginPermissions: ['app:view'] });
  assert.deepEqual([await grant({}, 'app:nothing'), await grant(giver, 'app:run'), await grant(giver, 'app:view')], [400, 403, 201]);
});

test('a page learns who is asking, but gets a ticket for itself alone in place of the cookie', async () => {
  const user = { username: 'ann', password: 'a password for tests' };
  await rig.api.post('/api/auth/users', { ...user, role: 'operator', pluginPermissions: ['app:view', 'second:view'] });
  const login = await fetch(`${rig.url}/api/auth/login`, { method: 'POST', body: JSON.stringify(user) });
  const [cookie, { csrfToken }] = [login.headers.get('set-cookie').split(';')[0], await login.json()];
  const open = (path) => fetch(`${rig.url}${path}`, { headers: { cookie, accept: 'text/html' } });

  const [page, deep] = [await open('/plugin/app'), await open('/plugin/app/deep/page.html?a=1')];
  assert.deepEqual([await page.text(), await deep.text(), deep.url], ['<p>Hello', '<p>Deep', `${page.url}deep/page.html?a=1`]);
  const [, ticket] = /\/plugin\/app\/~(\w+)\/$/.exec(page.url);
  assert.match(page.headers.get('content-security-policy'), /^sandbox (?!.*allow-same-origin)/);

  const post = { method: 'POST', headers: { 'content-type': 'application/json', origin: 'null' }, body: '{"a": 1}' };
  assert.equal((await fetch(`${page.url}echo/a`, { method: 'OPTIONS' })).headers.get('access-control-allow-headers'), '*');
  const echo = await fetch(`${page.url}echo/caf%C3%A9?b=2`, post);
  const seen = await echo.json();
  assert.deepEqual([echo.status, seen.params, seen.query, seen.body], [201, { word: 'café' }, { b: '2' }, { a: 1 }]);
  assert.deepEqual([seen.caller.name, seen.caller.permissions.filter((it) => /^(app|second):/.test(it))], ['ann', ['app:view']]);
  for (const secret of [cookie.split('=')[1], csrfToken]) assert.ok(!JSON.stringify(seen).includes(secret));
  const headers = ['set-cookie', 'access-control-allow-credentials', 'access-control-allow-origin'].map((it) => echo.headers.get(it));
  assert.deepEqual(headers, [null, null, '*']);
  assert.match(echo.headers.get('content-security-policy'), /^sandbox/);

  const status = async (path, init) => (await fetch(`${rig.url}${path}`, init)).status;
  assert.equal(await status('/plugin/app/echo/a', { ...post, headers: { cookie } }), 403);
  assert.equal(await status(`/plugin/second/~${ticket}/`), 401);
  assert.equal(await status('/api/sessions', { headers: { 'x-api-key': ticket } }), 401);
  assert.equal(await status('/api/sessions', { headers: { cookie: `postern_login=${ticket}` } }), 401);
  for (const path of ['index.js', '..%2Fmanifest.json', 'deep/..%2F..%2Findex.js']) assert.equal(await status(`/plugin/app/~${ticket}/${path}`), 404);
  assert.ok(!JSON.stringify(await rig.api.get('/api/audit')).includes(ticket));
  await status('/api/auth/logout', { method: 'POST', headers: { cookie, 'x-csrf-token': csrfToken } });
  assert.equal((await fetch(page.url)).status, 401);
});

const SECRET = `whsec_${Buffer.from('the secret of an instance').toString('base64')}`;
const hmac = (key, text, encoding) => createHmac('sha256', key).update(text).digest(encoding);
const ingress = [
  {
    route: 'timed',
    maxBodyBytes: 100,
    signature: { scheme: 'hmac-sha256', header: 'X-Sig', prefix: 'sha256=', contentTemplate: '{timestamp}.{rawBody}', timestampHeader: 'X-Time', dedupHeader: 'X-Id' },
    conversationId: { jsonPointer: '/chat' },
    challenge: { method: 'GET', tokenParam: 'token', echoParam: 'echo' },
  },
  { route: 'standard', signature: { scheme: 'standard-webhooks' }, response: { ack: { status: 200, body: '{"id":"{id}"}' } } },
  { route: 'shared', signature: { scheme: 'shared-secret', header: 'X-Secret' } },
];
const now = () => Math.floor(Date.now() / 1000);
const timed = (body, id, time = now(), key = SECRET) => ({ 'x-sig': `sha256=${hmac(key, `${time}.${body}`, 'hex')}`, 'x-time': time, 'x-id': id });

/** A plugin that passes each delivery on to a server, which answers as `answer` says. */
async function relay(t, answer) {
  const outside = await standIn(answer);
  const manifest = { permissions: ['webhook:ingress', 'net:fetch'], ingress, net: { allow: [outside.host] }, configSchema };
  const plugin = await rig.plugin(t, 'relay', manifest, (ctx, url) => {
    ctx.registerHook('ingress:error', ({ data }) => ctx.logger.warn('gave up on', data.deliveryId));
    for (const route of ['timed', 'standard', 'shared']) {
      ctx.registerWebhook(route, async (request) => {
        if (!(await ctx.api.http.post(url, { ...request, config: ctx.config })).ok) throw new Error('not taken');
      });
    }
  }, outside.url);
  const instances = '/api/integration/plugins/relay/instances';
  const instance = await rig.api.post(instances, { instanceId: 'shop', sessionScope: 'main', secret: SECRET, verifyToken: 'open', config: { title: 'Shop' } });
  assert.deepEqual((await plugin.view()).activeSessions, [rig.main.id]);
  await rig.api.post(instances, { instanceId: 'sibling', sessionScope: 'other', config: { url: 'of the sibling' } });
  await rig.api.post(instances, { instanceId: 'twin', sessionScope: 'main', config: { url: 'of the twin' } });
  async function deliver(route, body, headers) {
    const response = await fetch(`${rig.url}/api/ingress/relay/shop/${route}`, { method: body ? 'POST' : 'GET', body, headers });
    return `${response.status} ${response.ok ? await response.text() : ''}`.trim();
  }
  return { plugin, instance, path: `${instances}/shop`, deliver, handled: () => outside.requests.map(({ body }) => body) };
}

test('a delivery needs its signature, and is handled once', async (t) => {
  const { plugin, instance, path, deliver, handled } = await relay(t, () => [200, {}]);
  assert.equal(instance.ingressUrls[0].url, `${rig.url}/api/ingress/relay/shop/timed`);
  assert.deepEqual([instance.secret, (await rig.api.get(path)).secret], [SECRET, '***']);
  const standard = (body, key) => ({ 'webhook-id': 'm1', 'webhook-timestamp': now(), 'webhook-signature': `v1,old v1,${hmac(key, `m1.${now()}.${body}`, 'base64')}` });
  for (const [expected, ...request] of [
    ['401', 'timed', '{}', {}],
    ['401', 'timed', '{"a":1}', timed('{}', 'a')],
    ['401', 'timed', '{}', timed('{}', 'a', now(), 'another key')],
    ['401', 'timed', '{}', timed('{}', 'a', now() - 400)],
    ['413', 'timed', 'x'.repeat(101), timed('x'.repeat(101), 'a')],
    ['401', 'standard', '{}', standard('{}', SECRET)],
    ['401', 'shared', '{}', { 'x-secret': SECRET.slice(1) }],
    ['404', 'nothing', '{}', {}],
    ['401', 'timed?token=shut&echo=7'],
    ['200 7', 'timed?token=open&echo=7'],
    ['202 accepted', 'timed?a=b', '{timestamp}', { ...timed('{timestamp}', 'a'), cookie: 'a=b' }],
    ['200 duplicate', 'timed', '{timestamp}', timed('{timestamp}', 'a')],
    ['200 {"id":"m1"}', 'standard', 'two', standard('two', 'the secret of an instance')],
    ['202 accepted', 'shared', 'three', { 'x-secret': SECRET }],
  ]) {
    assert.equal(await deliver(...request), expected, JSON.stringify(request));
  }
  await until('the deliveries', () => handled().length >= 3);
  assert.deepEqual(handled().map(({ rawBody }) => rawBody), ['{timestamp}', 'two', 'three']);
  const [{ instanceId, sessionId, deliveryId, verified, query, config, headers }] = handled();
  assert.deepEqual([instanceId, sessionId, deliveryId, verified, query, config], ['shop', rig.main.id, 'a', true, { a: 'b' }, { title: 'Shop' }]);
  assert.ok(!headers.cookie && !JSON.stringify(handled()).includes(SECRET));
  assert.equal((await plugin.tries((ctx) => ctx.registerWebhook('undeclared', () => {}))).code, 'PLUGIN_DENIED');

  const { secret } = await rig.api.post(`${path}/regenerate-secret`);
  assert.equal(await deliver('shared', 'four', { 'x-secret': SECRET }), '401');
  await rig.api.post(`${plugin.path}/disable`);
  assert.equal(await deliver('shared', 'four', { 'x-secret': secret }), '503');
  await rig.api.ok('PATCH', path, { enabled: false });
  assert.equal(await deliver('shared', 'four', { 'x-secret': secret }), '404');
  await rig.api.delete(path.replace('shop', 'twin'));
  assert.deepEqual((await plugin.view()).activeSessions, [rig.other.id]);
  await rig.api.delete(path);
  assert.equal(await statusOf({}, 'GET', path), 404);
});

test('deliveries outlast a crash in order, and those that keep failing can be redriven', async (t) => {
  let answer = () => undefined;
  const { plugin, path, deliver, handled } = await relay(t, (request) => answer(request));
  for (const id of ['a', 'b', 'c']) assert.equal(await deliver('timed', '{"chat":1}', timed('{"chat":1}', id)), '202 accepted');
  await until('the first', () => handled().length === 1);
  await rig.gateway.kill();
  answer = ({ body }) => [body.deliveryId === 'b' ? 500 : 200, {}];
  await rig.restart('kill');
  await plugin.logs(/gave up on b/);
  await until('the last', () => handled().length === 6);
  answer = () => [200, {}];
  assert.deepEqual(await rig.api.post(`${path}/redrive`), { redriven: 1 });
  await until('the redrive', () => handled().length === 7);
  assert.equal(handled().map(({ deliveryId }) => deliveryId).join(''), 'aabbbcb');
});
