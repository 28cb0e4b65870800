// A plugin that misbehaves is stopped and reported, and messages keep flowing.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { until } from '../../support/until.js';
import { filesOf, install, standIn, startRig } from './plugin-rig.js';

const rig = await startRig({ PLUGIN_HOOK_TIMEOUT_MS: '1000', PLUGIN_HEAP_MB: '16', PLUGIN_STORAGE_MB: '1', PLUGIN_MAX_FAULTS: '3' });
const isDisabled = (plugin) => until('it to be disabled', async () => (await plugin.view()).status === 'error');

/** Each with what its log says, and how many times it takes to be disabled. */
const MISDEEDS = {
  throws: [() => Promise.reject(new Error('on purpose')), /Error: on purpose/, 3],
  hangs: [() => new Promise(() => {}), /no answer within 1000 ms/, 3],
  recurses: [() => (function deeper() { return deeper() + 1; })(), /Maximum call stack/, 3],
  spins: [() => { for (;;) try { for (;;) Date.now(); } catch { /* It goes on. */ } }, /1000 ms without a pause/, 5],
  'spins in promises': [async () => { for (;;) await null; }, /without a pause/],
  'spins in a regular expression': [() => /^(a+)+$/.test(`${'a'.repeat(60)}!`), /without a pause/],
  overflows: [() => { for (globalThis.all = []; ; ) globalThis.all.push(new Array(10_000).fill(0)); }, /out of memory/, 5],
  'overflows in buffers': [() => { for (globalThis.all = []; ; ) globalThis.all.push(new Uint8Array(1 << 20)); }, /out of memory/],
  'overflows in small pieces': [() => { for (;;) globalThis.all = { before: globalThis.all }; }, /out of memory/],
};

for (const [name, [misdeed, report, times]] of Object.entries(MISDEEDS)) {
  test(`a plugin that ${name} is stopped${times ? ', and in the end disabled' : ''}`, async (t) => {
    const start = (ctx, source) => ctx.registerHook('message:received', ({ data }) =>
      data.body === 'bad' ? (0, eval)(source)() : { data: { ...data, body: `${data.body} first` } }, 1);
    const plugin = await rig.plugin(t, 'rogue', {}, start, `(${misdeed})`);
    await rig.plugin(t, 'sound', {}, (ctx) => ctx.registerHook('message:received', ({ data }) => ({ data: { ...data, body: `${data.body} second` } })));
    const person = await rig.person();
    const [bad, good] = [await person.writes('bad'), await person.writes('good')];
    assert.equal((await person.isSent('meanwhile')).status, 201);
    assert.deepEqual([(await rig.delivered(bad)).body, (await rig.delivered(good)).body], ['bad second', 'good first second']);
    assert.match(await plugin.log(), report);
    const { status, usage } = await plugin.view();
    assert.deepEqual([status, usage.faults, usage.restarts], ['enabled', 1, times === 3 ? 0 : 1]);
    if (!times) return;

    for (let count = times === 3 ? 0 : 1; count < times; count++) await person.says('bad');
    await isDisabled(plugin);
    assert.match((await plugin.view()).error, new RegExp(`${times} times`));
    assert.equal((await plugin.view()).error, (await rig.api.get(`${plugin.path}/health`)).message);
    assert.equal((await person.says('good')).body, 'good second');
    assert.ok((await rig.api.post(`${plugin.path}/enable`)).success);
    assert.equal((await person.says('good')).body, 'good first second');
  });
}

/** Each fills the heap. What only a local variable holds is free again by the time that the error is seen. */
const HOARDS = {
  'short strings': () => { for (const all = []; ; ) all.push(`text ${all.length}`); },
  'long strings': () => { for (const all = []; ; ) all.push(`${all.length}`.padEnd(100_000, 'x')); },
  'one string that grows': () => { for (let text = 'x'; ; ) text = [text, text].join(''); },
  'small arrays': () => { for (let all = []; ; ) all = [all, 0]; },
  'one array that grows': () => { for (const all = []; ; ) all.push(0, 1, 2, 3, 4, 5, 6, 7); },
  objects: () => { for (let all = {}; ; ) all = { before: all }; },
  'the fields of one object': () => { for (let all = {}, count = 0; ; count++) all[`field ${count}`] = count; },
  'a Map': () => { for (const all = new Map(); ; ) all.set(all.size, {}); },
  closures: () => { for (let last = () => {}; ; ) last = ((before) => () => before)(last); },
  'objects, after a pause': async () => { await new Promise((resolve) => setTimeout(resolve)); for (let all = {}; ; ) all = { before: all }; },
  'objects, and catches the error': () => { try { for (;;) globalThis.all = { before: globalThis.all }; } catch { /* It keeps them. */ } },
};

for (const [name, hoard] of Object.entries(HOARDS)) {
  test(`a plugin that fills its heap with ${name} is reported as out of memory, and works again`, async (t) => {
    const start = (ctx, source) => ctx.registerHook('message:received', ({ data }) =>
      data.body === 'bad' ? (0, eval)(source)() : { data: { ...data, body: `${data.body} again` } });
    const [plugin, person] = [await rig.plugin(t, 'glutton', {}, start, `(${hoard})`), await rig.person()];
    for (const times of [1, 2]) {
      assert.deepEqual([(await person.says('bad')).body, (await person.says('good')).body], ['bad', 'good again']);
      const { status, usage } = await plugin.view();
      assert.deepEqual([status, usage.restarts], ['enabled', times], await plugin.log());
    }
    assert.match(await plugin.log(), /out of memory/);
    assert.doesNotMatch(await plugin.log(), /null|without a pause/);
    assert.equal(await plugin.runs(() => new Uint8Array(8 << 20).length), 8 << 20);
  });
}

test('a timer that keeps throwing disables it, and a route that does never', async (t) => {
  const plugin = await rig.plugin(t, 'ticker', {}, (ctx) => ctx.router.get('/fails', () => Promise.reject(new Error('on purpose'))));
  for (let count = 0; count < 5; count++) {
    const { status, body } = await rig.api.request('GET', '/plugin/ticker/fails');
    assert.deepEqual([status, body.code], [502, 'PLUGIN_FAILED']);
  }
  await plugin.runs(() => void Promise.reject(new Error('nobody waits')));
  await plugin.logs(/nobody waits/);
  await plugin.runs(() => void setInterval(async () => JSON.parse('{'), 1));
  await isDisabled(plugin);
  assert.match((await plugin.view()).error, /a timer failed 3 times/);
});

test('a sound handler does not cover for one that fails, and a timer cannot hog the thread for ever', async (t) => {
  const twoFaced = await rig.plugin(t, 'two-faced', {}, (ctx) => {
    ctx.registerHook('message:received', () => {});
    ctx.registerHook('message:received', () => Promise.reject(null));
    ctx.registerHook('message:sent', ({ data }) => ({ data: { ...data, padding: 'x'.repeat(300_000) } }));
  });
  const person = await rig.person();
  await person.isSent('short');
  await twoFaced.logs(/added over 256 kB/);
  for (let count = 0; count < 3; count++) await person.says('hello');
  await isDisabled(twoFaced);
  assert.equal((await twoFaced.view()).usage.restarts, 0);

  const hog = await rig.plugin(t, 'hog', {}, () => void setInterval(() => { for (const end = Date.now() + 600; Date.now() < end; ); }));
  await isDisabled(hog);
  assert.match((await hog.view()).error, /over half of|without a pause/);
});

test('one that spins or hangs as it starts does not start', async () => {
  for (const [start, reason] of [[() => { for (;;); }, /without a pause/], [() => new Promise(() => {}), /no answer/]]) {
    await install(rig, filesOf('slow', {}, start), 'install?update=true');
    const { success, message } = await rig.api.post('/api/plugins/slow/enable');
    assert.equal(success, false);
    assert.match(message, reason);
  }
  assert.ok((await rig.api.delete('/api/plugins/slow')).success);
});

test('storage has a quota, which replacing and deleting free', async (t) => {
  const plugin = await rig.plugin(t, 'hoarder', { permissions: ['storage:use'] });
  const put = (key) => plugin.tries(({ storage }, key) => storage.set(key, 'x'.repeat(400_000)), key).then(({ code }) => code);
  for (const key of ['a', 'b', 'a', 'b', 'a']) assert.equal(await put(key), undefined);
  assert.equal(await put('c'), 'PLUGIN_LIMIT');
  await plugin.runs(({ storage }) => storage.clear());
  const atOnce = ({ storage }) => Promise.allSettled([...'abcdef'].map((key) => storage.set(key, 'x'.repeat(400_000)))).then(() => storage.list());
  assert.deepEqual(await plugin.runs(atOnce), ['a', 'b']);
});

test('calls in flight, handlers and lines of log are limited', async (t) => {
  const silent = await standIn(() => undefined);
  const plugin = await rig.plugin(t, 'greedy', { permissions: ['net:fetch'], net: { allow: [silent.host] } });
  const flood = async (ctx, url) => {
    const codes = [];
    for (let count = 0; count < 200; count++) ctx.net.fetch(url).catch(({ code }) => codes.push(code));
    await new Promise((resolve) => setTimeout(resolve));
    return codes;
  };
  assert.deepEqual(await plugin.runs(flood, silent.url), Array(200 - 128).fill('PLUGIN_LIMIT'));
  await until('the requests', () => silent.requests.length === 16);
  assert.equal((await plugin.tries((ctx) => { for (;;) ctx.registerHook('message:ack', () => {}); })).code, 'PLUGIN_LIMIT');

  await plugin.runs((ctx) => [ctx.logger.log('é'.repeat(9000)), ...Array.from({ length: 300 }, (_, line) => console.log(line))].length);
  const lines = (await plugin.log()).split('\n').slice(1);
  assert.deepEqual([lines.length, lines[0].length], [201, 4096]);
  assert.match(lines.at(-1), /are dropped/);
  assert.equal(silent.requests.length, 16);
});

test('its CPU time and memory are its own', async (t) => {
  const [busy, idle] = [await rig.plugin(t, 'busy', {}), await rig.plugin(t, 'idle', {})];
  await busy.runs(() => {
    globalThis.kept = new Uint8Array(8 << 20);
    for (let count = 0; count < 3e6; count++) globalThis.kept[count] = count;
  });
  const [{ usage: more }, { usage: less }] = [await busy.view(), await idle.view()];
  assert.ok(more.memoryBytes > less.memoryBytes + 8e6 && less.memoryBytes > 0, JSON.stringify([more, less]));
  assert.ok(more.cpuMs > less.cpuMs && less.cpuMs > 0 && more.calls === less.calls + 1, JSON.stringify([more, less]));
});

// Last, as its thread runs on.
test('one that cannot be interrupted is given up', async (t) => {
  const endless = (ctx) => ctx.registerHook('message:received', () => Array.prototype.reverse.call({ length: 2 ** 53 - 1 }));
  const plugin = await rig.plugin(t, 'stuck', {}, endless);
  assert.equal((await (await rig.person()).says('hello')).body, 'hello');
  await isDisabled(plugin);
  assert.match((await plugin.view()).error, /could not be interrupted/);
});
