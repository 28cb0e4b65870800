// The assistant when its model fails, its budget is spent, or the gateway is killed.

import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';

import { until } from '../../support/until.js';
import { calls, completion, gate, never, refusal, words } from './assistant-endpoint.js';
import { PLUGIN, echo, startAssistantRig } from './assistant-rig.js';

const rig = await startAssistantRig({ LOG_LEVEL: 'debug' });
const SORRY = { unavailableReply: 'Sorry' };
/** These answers in turn, and then those of `echo`. */
const first =
  (...answers) =>
  (request) =>
    answers.shift() ?? echo(request);

describe('a model', { concurrency: true }, () => {
  test('may take longer than a hook has', async () => {
    const bot = await rig.assistant({}, (request) => sleep(5500, echo(request)));
    const ann = await bot.person();
    await ann.says('hello');
    assert.deepEqual(await ann.texts(), []);
    await ann.gets('re: hello');
    assert.equal((await rig.api.get(PLUGIN)).usage.faults, 0);
  });

  test('is asked again after 429, when it says, and after 500', async () => {
    const [times, script] = [[], first(refusal(429, 'Slow down', { 'retry-after': '2' }), refusal(500, 'Oops'))];
    const ann = await (await rig.assistant(SORRY, (request) => times.push(Date.now()) && script(request))).person();
    assert.equal(await ann.asks('hello'), 're: hello');
    assert.equal(times.length, 3);
    assert.ok(times[1] - times[0] >= 1900);
  });

  for (const [what, answer, config] of [
    ['answers 500', refusal(500, 'Oops')],
    ['gives no answer', never(), { timeoutMs: 1000 }],
  ]) {
    test(`that ${what} three times gets unavailableReply sent, and the message is not forgotten`, async () => {
      const bot = await rig.assistant({ ...SORRY, ...config }, first(answer, answer, answer));
      const ann = await bot.person();
      assert.equal(await ann.asks('one'), 'Sorry');
      assert.equal(bot.requests.length, 3);
      assert.equal(await ann.asks('two'), 're: two');
      assert.equal(bot.requests.at(-1).said, 'one\ntwo');
    });
  }

  test('that answers garbage or nothing has failed, and the chat is told once', async () => {
    const garbage = [
      words(''),
      [200, '<html>'],
      [200, 'null'],
      [200, { choices: [] }],
      completion({ content: 7, tool_calls: 'x' }),
      words('<think>Hm'),
    ];
    const bot = await rig.assistant(SORRY, first(...garbage));
    const ann = await bot.person();
    for (let count = 1; count <= garbage.length; count++) {
      await ann.writes('hello');
      await until(`failure ${count}`, async () => (await rig.log()).split(`No reply to ${ann.id}`).length > count, 15_000, 100);
    }
    await ann.writes('again');
    await ann.gets('re: again');
    assert.deepEqual([await ann.texts(), bot.requests.length], [['Sorry', 're: again'], garbage.length + 1]);
  });

  test('is told of its bad calls, and stopped at the sixth request', async () => {
    const bad = () => calls(['shell', {}], ['memory_get', '{"path'], ['memory_write', 'null'], ['memory_write', { text: 7 }]);
    const bot = await rig.assistant({}, ({ toolChoice }) => (toolChoice === 'none' ? words('I give up.', 10.5) : bad()));
    assert.equal(await (await bot.person()).asks('hello'), 'I give up.');
    assert.equal(bot.requests.length, 6);
    assert.equal(bot.requests[5].results.filter(({ error }) => error).length, 20);
  });

  test('that repeats the key does not get it into a log, whole or cut', async () => {
    const apiKey = 'sk-never-to-be-shown-0123456789';
    const bot = await rig.assistant({ apiKey }, first(refusal(401, `Wrong key ${apiKey}`), refusal(401, `${'x'.repeat(180)} ${apiKey}`)));
    const ann = await bot.person();
    for (const [text, logged] of [
      ['one', '401 Wrong key ***'],
      ['two', '401 xxx'],
    ])
      await Promise.all([ann.writes(text), rig.logs(logged)]);
    assert.equal(await ann.asks('three'), 're: three');
    assert.deepEqual(
      bot.requests.map(({ headers }) => headers.authorization),
      Array(3).fill(`Bearer ${apiKey}`),
    );
    for (const text of [await rig.log(), rig.gateway.log(), JSON.stringify(await rig.api.get(PLUGIN))])
      assert.ok(!text.includes('sk-never'));
  });
});

test("eight chats are worked on at once, and one that waits its turn keeps its own session's settings", async () => {
  const thought = gate();
  const busy = await rig.assistant({ apiKey: 'key-of-busy', instructions: 'Be busy.' }, (request) => thought.then(() => echo(request)));
  const calm = await rig.assistant({ apiKey: 'key-of-calm', instructions: 'Be calm.' });
  const [ann, ...crowd] = await Promise.all([calm, ...Array(8).fill(busy)].map((bot) => bot.person()));
  await Promise.all(crowd.map((person) => person.says('hello')));
  await busy.isAsked(8);
  await ann.says('hello');
  assert.equal(calm.requests.length, 0);
  thought.open();
  await Promise.all([ann, ...crowd].map((person) => person.gets('re: hello')));
  const settingsOf = ({ headers, system }) => `${headers.authorization}, ${system.split('\n')[0]}`;
  assert.deepEqual(busy.requests.map(settingsOf), Array(8).fill('Bearer key-of-busy, Be busy.'));
  assert.deepEqual(calm.requests.map(settingsOf), ['Bearer key-of-calm, Be calm.']);
});

test('a kill while it thinks gives one reply afterwards, and the budgets stay spent', async () => {
  const costly = await rig.assistant({ ...SORRY, dailyTokens: 5000 }, () => words('Done.', 4900));
  const [ann, bob] = [await costly.person(), await costly.person()];
  assert.deepEqual([await ann.asks('one'), await ann.asks('two')], ['Done.', 'Sorry']);

  const brief = await rig.assistant({ ...SORRY, dailyRepliesPerChat: 1 });
  const [cat, dan, owner] = [await brief.person(), await brief.person(), await brief.person()];
  await brief.configure({ owners: [owner.phone] });
  for (const person of [cat, owner]) assert.equal(await person.asks('one'), 're: one');

  const killed = await rig.assistant({}, first(never(), never()));
  const [eve, fay] = [await killed.person(), await killed.person()];
  const { lid } = await rig.sandbox.api.get(`/api/sandbox/phones/${fay.phone}`);
  await killed.configure({ chats: [eve.phone], owners: [lid], dailyRepliesPerChat: 2 });
  await Promise.all([eve.says('one'), fay.says('one'), killed.isAsked(2)]);

  await rig.restart('kill');
  for (const person of [eve, fay]) {
    await person.gets('re: one');
    await person.asks('two');
    assert.deepEqual(await person.texts(), ['re: one', 're: two']);
  }
  assert.deepEqual(killed.requests.map(({ said }) => said).sort(), ['one', 'one', 'one', 'one', 'two', 'two']);

  assert.equal(await bob.asks('one'), 'Sorry');
  await rig.logs('dailyTokens');
  assert.equal(costly.requests.length, 1);
  assert.deepEqual([await cat.asks('two'), await dan.asks('one'), await owner.asks('two')], ['Sorry', 're: one', 're: two']);
  assert.deepEqual(
    [await ann.texts(), await cat.texts()],
    [
      ['Done.', 'Sorry'],
      ['re: one', 'Sorry'],
    ],
  );
});

test('a reply that is ready while its session is stopped goes out once it is started', async () => {
  const thought = gate();
  const bot = await rig.assistant({}, (request) => thought.then(() => echo(request)));
  const ann = await bot.person();
  await Promise.all([ann.says('one'), bot.isAsked(1)]);
  await rig.api.post(`/api/sessions/${bot.session.id}/stop`);
  thought.open();
  await rig.logs(ann.id);
  await rig.api.post(`/api/sessions/${bot.session.id}/start`);
  await ann.gets('re: one');
  await ann.asks('two');
  assert.deepEqual([await ann.texts(), bot.requests.length], [['re: one', 're: two'], 2]);
});
