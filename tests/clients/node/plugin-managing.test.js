// Installing, updating, configuring and removing plugins, through the API and the command line.

import assert from 'node:assert/strict';
import { execFile, execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { test } from 'node:test';
import { deflateRawSync } from 'node:zlib';

import { API_KEY } from '../../support/api.js';
import { zip } from '../../support/zip.js';
import { filesOf, install, standIn, startRig } from './plugin-rig.js';

const served = new Map();
const web = await standIn(({ url }) => (served.has(url) ? [200, served.get(url)] : [404, {}]));
const rig = await startRig({ PLUGIN_CATALOG_URL: `${web.url}/catalog.json` });
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
const ids = async () => (await rig.api.get('/api/plugins')).map(({ id }) => id);
const BUILT_IN = ['assistant', 'auto-reply', 'translation'];

function postern(args, env) {
  const settings = { PATH: process.env.PATH, BASE_URL: rig.url, API_MASTER_KEY: API_KEY, PORT: '0', ...env };
  return new Promise((done) => {
    const report = (error, stdout, stderr) => done({ ok: !error, stdout, stderr });
    execFile(resolve(process.env.POSTERN_BIN), args, { cwd: rig.folder, env: settings }, report);
  });
}

function folderWith(name, files) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(rig.folder, name, path)), { recursive: true });
    writeFileSync(join(rig.folder, name, path), content);
  }
  return join(rig.folder, name);
}

test('a bad package is refused with the plugin, the path and the reason', async () => {
  const withManifest = (fields) => filesOf('bad', fields);
  const schema = (field) => withManifest({ configSchema: { properties: { field } } });
  const route = (signature, permissions = ['webhook:ingress']) => withManifest({ permissions, ingress: [{ route: 'in', signature }] });
  const zeros = Buffer.alloc(21 << 20);
  for (const [files, expected] of [
    [Buffer.from('not a zip'), /upload\.zip .*the archive: is not a whole zip/],
    [zip(filesOf('bad')).subarray(0, 200), /is not a whole zip/],
    [{ 'index.js': '' }, /manifest\.json: is not at the top/],
    [{ 'manifest.json': '{"id": "bad",\n' }, /upload\.zip .*manifest\.json: is not a JSON object.*line 2/],
    [{ 'manifest.json': Buffer.from('{}', 'utf16le') }, /is not UTF-8/],
    [withManifest({ main: undefined }), /bad .*manifest\.json: missing field `main`/],
    [withManifest({ main: '../../.api-key' }), /bad .*#main: the package has no file/],
    [withManifest({ id: '../up' }), /#id: must be/],
    [withManifest({ id: 'catalog' }), /#id: must be/],
    [withManifest({ id: 'auto-reply' }), /auto-reply .*#id: a built-in plugin/],
    [withManifest({ version: 'one' }), /#version: must be a version/],
    [withManifest({ type: 'engine' }), /#type: must be extension/],
    [withManifest({ permissions: 'all' }), /#permissions: invalid type/],
    [withManifest({ permissions: ['message:send'] }), /#permissions\[0\]: .*did you mean messages:send/],
    [withManifest({ minOpenWAVersion: '9.0.0' }), /#minOpenWAVersion: it needs OpenWA 9\.0\.0/],
    [withManifest({ minPosternVersion: '99.0.0' }), /#minPosternVersion: it needs Postern 99/],
    [withManifest({ openwa: { maxVersion: '0.1.0' } }), /#openwa\.maxVersion/],
    [withManifest({ sdkVersion: '2.0' }), /#sdkVersion/],
    [withManifest({ config: { greeting: 'hi' } }), /#config: .*no schema/],
    [{ ...filesOf('bad'), 'config/default.json': '{}' }, /config\/default\.json: .*no schema/],
    [schema({ type: 'text' }), /#configSchema\.properties\.field\.type/],
    [schema({ type: 'number', default: 'x' }), /field\.default: must be a number/],
    [schema({ pattern: '(' }), /field\.pattern/],
    [schema({ oneOf: [] }), /field\.oneOf: is not supported/],
    [withManifest({ net: { allow: ['https://a.example/'] } }), /#net\.allow\[0\]/],
    [withManifest({ userPermissions: [{ name: 'other:view' }] }), /#userPermissions\[0\]\.name: must be bad:/],
    [withManifest({ userPermissions: [{ name: 'bad:a' }, { name: 'bad:a' }] }), /\[1\]\.name: bad:a is there twice/],
    [withManifest({ id: 'keys', userPermissions: [{ name: 'keys:manage' }] }), /clashes with Postern's own/],
    [withManifest({ pages: 'public' }), /#pages: the package has no folder/],
    [route({ scheme: 'standard-webhooks' }, []), /#ingress: needs the permission webhook:ingress/],
    [route({ scheme: 'none' }), /ALLOW_UNSIGNED_INGRESS/],
    [{ ...filesOf('bad'), '../outside.js': '' }, /bad .*\.\.\/outside\.js: leads out/],
    [{ ...filesOf('bad'), 'a\\..\\..\\outside.js': '' }, /leads out/],
    [{ ...filesOf('bad'), '/etc/outside': '' }, /leads out/],
    [{ ...filesOf('bad'), './index.js': '' }, /index\.js: is there twice/],
    [{ ...filesOf('bad'), 'zeros.bin': { content: zeros, deflated: deflateRawSync(zeros) } }, /bad .*zeros\.bin: .*more than 20 MB/],
  ]) {
    const { status, body } = await install(rig, files);
    assert.deepEqual([status, body.code], [400, 'PLUGIN_INVALID'], `${expected}: ${body.message}`);
    assert.match(body.message, expected);
  }
  assert.equal((await install(rig, { ...filesOf('bad'), big: Buffer.alloc(6 << 20) }).catch(() => ({ status: 413 }))).status, 413);
  assert.deepEqual(await ids(), BUILT_IN);
  assert.equal((await rig.api.request('DELETE', '/api/plugins/auto-reply')).status, 400);
});

test('the fuller format loads: a name for an id, several files, a zipped folder, and settings given to onLoad', async (t) => {
  const manifest = { name: 'older', version: '1.0.0', main: './dist/index.js', config: { schema: { properties: { word: { default: 'a' } } } } };
  const files = {
    'older/manifest.json': `\ufeff${JSON.stringify(manifest)}`,
    'older/dist/words.json': '["the", "word"]',
    'older/dist/index.js': `exports.default = class {
      onLoad(ctx, { word }) { ctx.logger.info(...require('./words'), word); }
      onDisable(ctx) { ctx.logger.info('disabled'); }
      onUnload(ctx) { ctx.logger.info('unloaded'); }
      healthCheck() { return { healthy: false, message: 'poorly' }; }
    };`,
  };
  assert.equal((await install(rig, files)).body.status, 'installed');
  t.after(() => rig.api.delete('/api/plugins/older'));
  await rig.api.post('/api/plugins/older/enable');
  await rig.api.ok('PUT', '/api/plugins/older/config', { config: { word: 'b' } });
  assert.deepEqual(await rig.api.get('/api/plugins/older/health'), { healthy: false, message: 'poorly' });
  const own = (await rig.api.get('/api/plugins/older/logs')).map(({ message }) => message).filter((it) => !it.includes('started'));
  assert.deepEqual(own, ['the word a', 'disabled', 'unloaded', 'the word b']);
});

test('an update keeps settings and storage, and one that fails leaves the old version running', async (t) => {
  const manifest = (version, type = 'string') => ({ version, permissions: ['storage:use'], configSchema: { properties: { word: { type } } } });
  const mark = (ctx, version) => ctx.registerHook('message:received', async ({ data }) => ({
    data: { ...data, body: `${version} ${ctx.config.word} ${await ctx.storage.increment('count')}` },
  }));
  const plugin = await rig.plugin(t, 'aging', manifest('1.0.0'), mark, 'old');
  await plugin.configure({ word: 'kept' });
  const person = await rig.person();
  const next = filesOf('aging', manifest('2.0.0'), mark, 'new');
  let count = 0;
  for (const [files, path, reason] of [
    [next, 'install', /installed already/],
    [filesOf('another'), 'aging/update', /#id: must be aging/],
    [filesOf('aging', manifest('2.0.0', 'number')), 'aging/update', /config\.word: must be a number/],
    [{ ...next, 'index.js': 'module.exports = {' }, 'aging/update', /SyntaxError/],
    [filesOf('aging', manifest('2.0.0'), () => Promise.reject(new Error('not today'))), 'aging/update', /not today/],
  ]) {
    const { status, body } = await install(rig, files, path);
    assert.ok(status >= 400);
    assert.match(body.message, reason);
    assert.equal((await person.says('?')).body, `old kept ${++count}`);
  }
  await rig.restart('stop');
  assert.equal((await person.says('?')).body, `old kept ${++count}`);
  assert.equal((await install(rig, next, 'aging/update')).body.version, '2.0.0');
  assert.equal((await person.says('?')).body, `new kept ${++count}`);
  await rig.api.post(`${plugin.path}/disable`);
  await rig.restart('kill');
  assert.deepEqual([(await plugin.view()).status, (await person.says('?')).body], ['disabled', '?']);
});

test('settings are checked, per session too, and secrets are masked, sealed and sealed anew', async (t) => {
  const [SECRET, OWN] = ['a-secret-of\nthe-plugin', 'a-secret-of-one-session'];
  const properties = {
    token: { type: 'string', secret: true, required: true },
    tries: { type: 'integer', min: 1, max: 5, default: 2 },
    mode: { enum: ['fast', 'slow'] },
    rows: { type: 'array', items: { type: 'object', required: ['name'], properties: { name: { pattern: '^[a-z]+$' } } } },
  };
  const plugin = await rig.plugin(t, 'tuned', { configSchema: { type: 'object', properties } }, (ctx, _, self) => {
    self.onConfigChange = (_, { mode, token }) => mode === 'slow' && Promise.reject(new Error(`too slow for ${token}`));
    ctx.registerHook('message:received', ({ data }) => ({ data: { ...data, config: ctx.config } }));
  });
  assert.match((await plugin.configure({ tries: 3 })).body.message, /config\.token: is required/);
  assert.ok((await plugin.configure({ token: SECRET })).body.success);
  for (const [config, reason] of [
    [{ tries: 1.5 }, /config\.tries: must be a whole number/],
    [{ tries: 6 }, /at most 5/],
    [{ mode: 'other' }, /config\.mode: must be one of/],
    [{ rows: [{ name: 'a' }, {}] }, /config\.rows\[1\]\.name: is required/],
    [{ rows: [{ name: 'A' }] }, /must match/],
    [{ trys: 1 }, /did you mean tries/],
  ]) {
    for (const session of [undefined, 'other']) {
      const { status, body } = await plugin.configure(config, session);
      assert.equal(status, 400);
      assert.match(body.message, reason);
    }
  }
  assert.deepEqual((await plugin.configure({ mode: 'slow' })).body, { success: false, message: 'The plugin tuned failed: Error: too slow for ***' });
  await plugin.configure({ token: OWN }, 'other');
  await plugin.configure({ ...(await plugin.view()).config, tries: 4 });
  await plugin.runs((ctx) => ctx.logger.warn('it is', ctx.config));
  const { config, sessionConfig } = await plugin.view();
  assert.deepEqual([config, sessionConfig], [{ token: '***', tries: 4 }, { [rig.other.id]: { token: '***' } }]);
  for (const shown of [await plugin.log(), rig.gateway.log(), JSON.stringify(await rig.api.get('/api/audit'))]) assert.ok(!shown.includes('a-secret-of'));

  await rig.gateway.stop();
  const data = join(rig.folder, 'data');
  for (const file of readdirSync(data).filter((name) => name.includes('.'))) assert.ok(!readFileSync(join(data, file)).includes('a-secret-of'), file);
  assert.ok((await postern(['secrets', 'rotate'])).ok);
  await rig.restart('stop');
  const [mine, others] = [await rig.person(), await rig.person(rig.other)];
  assert.deepEqual([(await mine.says('?')).config, (await others.says('?')).config], [{ token: SECRET, tries: 4 }, { token: OWN, tries: 4 }]);
  await plugin.configure({}, 'other');
  await plugin.configure({ tries: null });
  assert.deepEqual((await others.says('?')).config, { token: SECRET, tries: 2 });
  assert.match((await (await rig.plugin(t, 'plain', {})).configure({ a: 1 })).body.message, /no configSchema/);
});

test('the command line packs, installs from each kind of source, runs and removes', async () => {
  const files = filesOf('travel', { permissions: ['storage:use'], configSchema: { properties: { a: {} } } }, (ctx) => ctx.logger.info('here \x1b[2J'));
  const folder = folderWith('travel', { ...files, '.env': 'SECRET=1', 'notes.txt': 'private', 'node_modules/a/index.js': 'private' });
  const { file, sha256: digest } = JSON.parse((await postern(['plugin', 'pack', folder, '--json'])).stdout);
  const packed = readFileSync(join(rig.folder, file));
  assert.deepEqual([file, digest], ['travel-1.0.0.zip', sha256(packed)]);
  for (const name of ['.env', 'notes.txt', 'node_modules']) assert.ok(!packed.includes(name), name);

  const asset = (name, digest) => ({ name, digest: `sha256:${digest}`, browser_download_url: `${web.url}/travel.zip` });
  served.set('/travel.zip', packed);
  served.set('/repos/ann/travel/releases/latest', { assets: [asset('travel.zip', digest), asset('notes.txt', '')] });
  served.set('/repos/ann/travel/releases/tags/v0', { assets: [asset('a.zip', digest), asset('b.zip', '0'.repeat(64))] });
  const mark = `touch ${join(rig.folder, 'ran')}`;
  const about = { name: '@ann/travel', version: '1.0.0', scripts: { prepare: mark, prepack: mark, postinstall: mark } };
  folderWith('npm/package', { ...files, 'package.json': JSON.stringify(about) });
  served.set('/travel.tgz', execFileSync('tar', ['-cz', '-C', join(rig.folder, 'npm'), 'package']));
  const versions = { '1.0.0': { ...about, dist: { tarball: `${web.url}/travel.tgz` } } };
  served.set('/@ann%2ftravel', { name: about.name, 'dist-tags': { latest: '1.0.0' }, versions });
  const env = { GITHUB_API_URL: web.url, HOME: rig.folder, npm_config_registry: web.url, npm_config_update_notifier: 'false' };

  const url = `${web.url}/travel.zip`;
  for (const source of [[file], [folder], [url, '--sha256', digest], ['github:ann/travel'], ['github:ann/travel@v0#a.zip'], ['npm:@ann/travel']]) {
    const { ok, stdout, stderr } = await postern(['plugin', 'install', ...source, '--enable'], env);
    assert.ok(ok, stderr);
    assert.match(stdout, /Installed travel 1\.0\.0\n {2}Permissions: storage:use/);
    assert.match((await postern(['plugin', 'list'])).stdout, /travel +1\.0\.0 +enabled/);
    assert.ok((await postern(['plugin', 'remove', 'travel'])).ok);
  }
  assert.ok(!existsSync(join(rig.folder, 'ran')));

  symlinkSync(join(rig.folder, 'data/.encryption-key'), join(folder, 'key.json'));
  for (const [source, reason] of [
    [[url], /needs --sha256/],
    [[url, '--sha256', '0'.repeat(64)], new RegExp(`its SHA-256 is ${digest}`)],
    [['github:ann/travel@v0'], /a\.zip, b\.zip/],
    [['github:ann/travel@v0#b.zip'], /not the one that is pinned/],
    [['npm:./npm/package'], /a package of the registry/],
    [['npm:ann/travel'], /a package of the registry/],
    [[folder], /key\.json: is a symbolic link/],
    [['nothing.zip'], /cannot read nothing\.zip/],
  ]) {
    const { ok, stderr } = await postern(['plugin', 'install', ...source], env);
    assert.ok(!ok);
    assert.match(stderr, reason);
  }
  assert.deepEqual(await ids(), BUILT_IN);

  for (const args of [['install', file], ['install', file, '--update'], ['config', 'travel', '{"a": 1}'], ['enable', 'travel'], ['disable', 'travel']]) {
    assert.ok((await postern(['plugin', ...args])).ok, String(args));
  }
  assert.deepEqual(JSON.parse((await postern(['plugin', 'config', 'travel'])).stdout).config, { a: 1 });
  assert.match((await postern(['plugin', 'logs', 'travel'])).stdout, /info +here \\u\{1b\}\[2J/);
  served.set('/catalog.json', [{ id: 'travel', version: '1.1.0' }, { id: 'new', version: '1.0.0' }]);
  const marks = (await rig.api.get('/api/plugins/catalog')).map((it) => [it.installed, it.updateAvailable]);
  assert.deepEqual(marks, [[true, true], [false, false]]);
});

test('the doctor names a plugin that an error has stopped', async () => {
  await install(rig, filesOf('sickly', {}, () => Promise.reject(new Error('no pulse'))));
  const failed = await postern(['plugin', 'enable', 'sickly']);
  assert.ok(!failed.ok);
  assert.match(failed.stderr, /no pulse/);
  assert.match(JSON.stringify(await rig.api.get('/api/audit?action=change_failed')), /sickly\/enable/);
  const { findings } = JSON.parse((await postern(['doctor', '--json'])).stdout);
  const { status, message, fix } = findings.find(({ check }) => check === 'plugins');
  assert.equal(status, 'warning');
  assert.match(`${message} ${fix}`, /no pulse.*postern plugin logs sickly/);
});
