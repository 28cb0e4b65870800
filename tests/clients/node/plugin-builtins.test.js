// The plugins that come with Postern, the example, and the project that `postern plugin new` writes.

import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { after, describe, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

import { API_KEY } from '../../support/api.js';
import { linkSession, startGateway, startSandbox } from '../../support/processes.js';
import { until } from '../../support/until.js';
import { standIn } from './plugin-rig.js';

const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
const sandbox = await startSandbox();
const POSTERN_BIN = resolve(process.env.POSTERN_BIN);
const folder = mkdtempSync(join(tmpdir(), 'postern-'));
let gateway = await startGateway(sandbox, { folder });
let { api } = gateway;
after(async () => {
  await Promise.all([gateway.kill(), sandbox.kill()]);
  rmSync(folder, { recursive: true, force: true });
});

const receiver = await standIn(() => [200, {}]);
await api.post('/api/webhooks', { url: receiver.url, events: ['message.received', 'message.sent', 'status.received'] });
const deliveries = () => receiver.requests.map(({ body }) => body);

let lastNumber = 15550100100;
async function newSession() {
  const phone = String(++lastNumber);
  return { ...(await linkSession(api, `s${phone}`, phone)), phone };
}

const run = (command, args, cwd, env) =>
  promisify(execFile)(command, args, { cwd, env: { PATH: process.env.PATH, ...env } }).catch((error) =>
    assert.fail(`${error.message}\n${error.stdout}`),
  );
const postern = (...args) => run(POSTERN_BIN, args, folder, { PORT: '0', BASE_URL: gateway.url, API_MASTER_KEY: API_KEY });
const configPath = (id, session) => `/api/plugins/${id}/config${session ? `/${session.id}` : ''}`;
const logsOf = async (id) => JSON.stringify(await api.get(`/api/plugins/${id}/logs`));
const statusOf = async (id) => (await api.get(`/api/plugins/${id}`)).status;
const send = (session, chatId, text) => api.post(`/api/sessions/${session.id}/messages/send-text`, { chatId, text });
const hasPassed = (time) => until('the clock', () => Date.now() > time);

async function configure(id, config, session) {
  const answer = await api.ok('PUT', configPath(id, session), { config });
  assert.notEqual(answer.success, false, answer.message);
}

async function enable(t, id) {
  const answer = await api.post(`/api/plugins/${id}/enable`);
  assert.equal(answer.success, true, answer.message);
  t.after(() => api.post(`/api/plugins/${id}/disable`));
}

function assertRefused({ status, body }, reason) {
  assert.ok(status >= 400 || body.success === false, JSON.stringify(body));
  assert.match(body.message, reason);
}

/** A new phone that talks to `session`. */
async function newPerson(session) {
  const phone = String(++lastNumber);
  const path = `/api/sandbox/phones/${phone}`;
  await api.post('/api/sandbox/phones', { phone });
  const inbox = () => api.get(`${path}/messages`);
  let read = 0;
  const person = {
    phone,
    act: (action) => api.post(`${path}/actions`, action),
    /** Gives the webhook's data, which comes only once the hooks are done. */
    async says(text, more) {
      const { id } = await api.post(`${path}/messages`, { to: session.phone, text, ...more });
      return (await until(`the webhook of "${text}"`, () => deliveries().find(({ data }) => data.id === id))).data;
    },
    /** The texts that came since the last look. A chat keeps its order, so none is still on its way after a marker. */
    async gets(chatId = phone) {
      const marker = `#${++lastNumber}`;
      await send(session, chatId, marker);
      const all = await until('the marker', async () => {
        const texts = (await inbox()).map(({ text }) => text);
        return texts.includes(marker) && texts;
      });
      const news = all.slice(read).filter((text) => text !== marker);
      read = all.length;
      return news;
    },
    async asks(...texts) {
      for (const text of texts) await person.says(text);
      return person.gets();
    },
  };
  return person;
}

describe('auto-reply', () => {
  /** A session with these settings of its own. */
  async function bot(config) {
    const session = await newSession();
    await configure('auto-reply', { cooldownSeconds: 0, ...config }, session);
    return session;
  }

  test('the first rule that matches answers, in the session that has it', async (t) => {
    await enable(t, 'auto-reply');
    const rules = [
      { trigger: 'hours', matchType: 'exact', reply: 'exact' },
      { trigger: 'order', matchType: 'startsWith', reply: 'starts' },
      { trigger: 'price', matchType: 'contains', reply: 'contains' },
      { trigger: '^\\p{L}+ \\d{3}$', matchType: 'regex', reply: 'regex' },
      { trigger: 'no\\-\\d', matchType: 'regex', reply: 'loose regex' },
      { trigger: 'STOP', matchType: 'exact', caseSensitive: true, reply: 'case' },
    ];
    const person = await newPerson(await bot({ rules }));
    assert.deepEqual(await person.asks(' Hours ', 'ORDER: price?', 'the Price?'), ['exact', 'starts', 'contains']);
    assert.deepEqual(await person.asks('Büro 123', 'NO-7', 'STOP'), ['regex', 'loose regex', 'case']);
    assert.deepEqual(await person.asks('your hours', 'my order', 'Büro 1234', 'stop'), []);

    const elsewhere = await newPerson(await bot({ defaultReply: 'default' }));
    assert.deepEqual(await elsewhere.asks('hours'), ['default']);
  });

  test('a cooldown holds for one rule and one person, and ends', async (t) => {
    await enable(t, 'auto-reply');
    const rules = [
      { trigger: 'slow', reply: 'slow' },
      { trigger: 'free', reply: 'free', cooldownSeconds: 0 },
      { trigger: 'brief', reply: 'brief', cooldownSeconds: 1 },
    ];
    const session = await bot({ rules, cooldownSeconds: 3600 });
    const [person, other] = [await newPerson(session), await newPerson(session)];
    assert.deepEqual(await person.asks('slow', 'slow', 'free', 'free', 'brief'), ['slow', 'free', 'free', 'brief']);
    assert.deepEqual(await other.asks('slow'), ['slow']);
    await hasPassed(Date.now() + 1000);
    assert.deepEqual(await person.asks('slow', 'brief'), ['brief']);
  });

  test('status posts and files without a caption get no answer, and groups only when asked for', async (t) => {
    await enable(t, 'auto-reply');
    const session = await bot({ defaultReply: 'default' });
    const person = await newPerson(session);
    const group = await person.act({ action: 'create_group', name: 'Regulars', members: [session.phone] });
    await person.says('my day', { to: 'status@broadcast', recipients: [session.phone] });
    await person.says(undefined, { media: { type: 'document', base64: 'bWlsaw==', filename: 'list.txt' } });
    assert.deepEqual(await person.gets(), []);
    await person.says('hello all', { to: group.id });
    assert.deepEqual(await person.gets(group.id), []);

    await configure('auto-reply', { replyInGroups: true }, session);
    await person.says('hello again', { to: group.id });
    assert.deepEqual(await person.gets(group.id), ['default']);
  });

  test('a bad regex is refused, and the rules before it stay', async (t) => {
    const bad = { config: { rules: [{ trigger: '(open', matchType: 'regex', reply: 'never' }] } };
    const reason = /rules\[0\]\.trigger: "\(open" is not a valid regular expression/;
    await configure('auto-reply', bad.config);
    assertRefused(await api.request('POST', '/api/plugins/auto-reply/enable'), reason);

    await configure('auto-reply', { rules: [{ trigger: 'open', reply: 'yes' }] });
    t.after(() => configure('auto-reply', { rules: [] }));
    await enable(t, 'auto-reply');
    const session = await bot({});
    assertRefused(await api.request('PUT', configPath('auto-reply'), bad), reason);
    assertRefused(await api.request('PUT', configPath('auto-reply', session), bad), reason);
    assert.deepEqual(await (await newPerson(session)).asks('open?'), ['yes']);
  });

  test('two sessions that both answer everything stop', async (t) => {
    await enable(t, 'auto-reply');
    const [one, other] = [await bot({ defaultReply: 'one' }), await bot({ defaultReply: 'other' })];
    await send(one, other.phone, 'hello');
    await until('the end', async () => (await logsOf('auto-reply')).includes(`${one.phone}@c.us may be a bot`));
    const heard = ({ id }) => deliveries().filter((it) => it.sessionId === id && it.event === 'message.received');
    await until('the last text', () => heard(other).length >= 11);
    // Whatever was still to be sent would come before this.
    await send(other, one.phone, 'marker');
    await until('the marker', () => heard(one).some(({ data }) => data.body === 'marker'));
    assert.deepEqual(heard(one).map(({ data }) => data.body), [...Array(10).fill('other'), 'marker']);
  });

  test('the silence outlasts a restart, and ends after a quiet time', async (t) => {
    await enable(t, 'auto-reply');
    const session = await bot({ defaultReply: 'hi', maxReplies: 2 });
    const person = await newPerson(session);
    assert.deepEqual(await person.asks('a', 'b', 'c'), ['hi', 'hi']);

    await gateway.stop();
    ({ api } = gateway = await startGateway(sandbox, { folder }));
    await until('the session', async () => (await api.get(`/api/sessions/${session.id}`)).status === 'ready');
    assert.deepEqual(await person.asks('d'), []);

    await configure('auto-reply', { quietSeconds: 1 }, session);
    await hasPassed(Date.now() + 1000);
    assert.deepEqual(await person.asks('e'), ['hi']);
  });

  test('a bot that is slower than the quiet time is left unanswered too', async (t) => {
    await enable(t, 'auto-reply');
    const person = await newPerson(await bot({ defaultReply: 'hi', maxReplies: 1, quietSeconds: 1 }));
    const counts = [];
    for (let turn = 0; turn < 7; turn++) {
      counts.push((await person.asks(`turn ${turn}`)).length);
      await hasPassed(Date.now() + 1000);
    }
    // A bot would not have written the last, having got nothing to answer.
    assert.deepEqual(counts, [1, 1, 1, 1, 1, 0, 1]);
  });
});

// Every test sets `url`, so that no real provider is called.
describe('translation', () => {
  const SECRET = 'key-of-the-stand-in';
  const detect = (text) => (/hola/i.test(text) ? 'es' : /salut/i.test(text) ? 'fr' : 'en');
  const PROVIDERS = {
    libretranslate({ url, body: { q, source, target, format, api_key } }) {
      if (url !== '/translate' || source !== 'auto' || format !== 'text' || api_key !== SECRET) return [403, {}];
      return [200, { translatedText: `${target}(${q})`, detectedLanguage: { confidence: 90, language: detect(q) } }];
    },
    deepl({ url, headers, body: { text, target_lang } }) {
      if (url !== '/v2/translate' || headers.authorization !== `DeepL-Auth-Key ${SECRET}`) return [403, {}];
      const translations = text.map((it) => ({
        text: `${target_lang.toLowerCase()}(${it})`,
        detected_source_language: detect(it).toUpperCase(),
      }));
      return [200, { translations }];
    },
    google({ url, headers, body: { q, target, format } }) {
      if (url !== '/language/translate/v2' || headers['x-goog-api-key'] !== SECRET) return [403, {}];
      if (format !== 'text') return [400, {}];
      const translations = [{ translatedText: `${target}(${q})`, detectedSourceLanguage: detect(q) }];
      return [200, { data: { translations } }];
    },
  };

  async function translating(t, provider, answer, own) {
    const { url, requests } = await standIn(answer);
    await configure('translation', { provider, url, apiKey: SECRET });
    await enable(t, 'translation');
    const session = await newSession();
    if (own) await configure('translation', own, session);
    const person = await newPerson(session);
    const tell = (text) => send(session, person.phone, text).then(() => person.gets());
    return { session, person, requests, tell };
  }

  test('it does not start without an address', async () => {
    assertRefused(await api.request('POST', '/api/plugins/translation/enable'), /url: is required/);
  });

  for (const [provider, answer] of Object.entries(PROVIDERS)) {
    test(`${provider} translates in both directions`, async (t) => {
      const { person, tell } = await translating(t, provider, answer);
      assert.deepEqual(await tell('Welcome'), ['Welcome']);

      const { body, translation } = await person.says('Hola amigo');
      assert.equal(body, 'Hola amigo');
      assert.deepEqual(translation, { text: 'en(Hola amigo)', from: 'es', to: 'en' });
      await person.says('ok');
      assert.deepEqual(await tell('Good day'), ['es(Good day)']);
      assert.deepEqual(await tell('Hola otra vez'), ['Hola otra vez']);

      assert.equal((await person.says('English now')).translation, undefined);
      assert.deepEqual(await tell('Fine'), ['Fine']);
      assert.ok(!JSON.stringify(await api.get('/api/plugins/translation')).includes(SECRET));
    });
  }

  test('a session can replace the body and fix the outgoing language, which captions get too', async (t) => {
    const own = { replaceBody: true, targetLanguage: 'de', outgoingLanguage: 'it' };
    const { session, person } = await translating(t, 'libretranslate', PROVIDERS.libretranslate, own);
    const { body, translation } = await person.says('Salut');
    assert.equal(body, 'de(Salut)');
    assert.deepEqual(translation, { text: 'de(Salut)', from: 'fr', to: 'de', original: 'Salut' });

    const file = { base64: 'bWlsaw==', mimetype: 'text/plain', filename: 'list.txt', caption: 'List' };
    await api.post(`/api/sessions/${session.id}/messages/send-document`, { chatId: person.phone, ...file });
    assert.deepEqual(await person.gets(), ['it(List)']);
  });

  for (const [fault, answer, calls] of [
    ['is down', () => [503, { error: `no use for ${SECRET}` }], 3],
    ['never answers', () => undefined, 3],
    ['answers nonsense', () => [200, []], 3],
    ['refuses each text', () => [400, { error: 'it is not supported' }], 13],
  ]) {
    test(`messages go on as written when the provider ${fault}`, async (t) => {
      const own = { outgoingLanguage: 'it', timeoutMs: 1000 };
      const { person, requests, tell } = await translating(t, 'libretranslate', answer, own);
      assert.deepEqual(await tell('Good day'), ['Good day']);
      // More than the ten failures that would disable a plugin.
      for (let count = 0; count < 12; count++) {
        const { body, translation } = await person.says(`Hola ${count}`);
        assert.deepEqual([body, translation], [`Hola ${count}`, undefined]);
      }
      assert.equal(requests.length, calls);
      assert.equal(await statusOf('translation'), 'enabled');
      const logs = await logsOf('translation');
      assert.match(logs, /libretranslate did not translate a message/);
      assert.ok(!logs.includes(SECRET));
    });
  }
});

test("pulse keeps to its permissions and to the caller's sessions", async (t) => {
  await postern('plugin', 'install', join(ROOT, 'plugins/examples/pulse'));
  await enable(t, 'pulse');
  const [mine, other] = [await newSession(), await newSession()];
  for (const session of [mine, other]) await (await newPerson(session)).asks('one', 'two');

  async function keyWith(pluginPermissions, more) {
    const rights = { name: 'watcher', role: 'viewer', pluginPermissions, ...more };
    return { 'x-api-key': (await api.post('/api/auth/api-keys', rights)).apiKey };
  }
  const [stranger, viewer] = [await keyWith([]), await keyWith(['pulse:view'])];
  const resetter = await keyWith(['pulse:view', 'pulse:reset'], { allowedSessions: [mine.id] });
  const owner = await keyWith(['pulse:configure']);
  const data = (key) => api.request('GET', '/plugin/pulse/data', undefined, key);
  const reset = (key) => api.request('POST', '/plugin/pulse/reset', undefined, key);
  const rename = (key) => api.request('PUT', configPath('pulse'), { config: { title: 'Shop' } }, key);
  async function counts() {
    const { sessions } = (await data(viewer)).body;
    return [mine, other].map(({ id }) => sessions.find((it) => it.id === id)).flatMap((it) => [it.received, it.sent]);
  }
  await until('the counts', async () => String(await counts()) === '2,1,2,1');

  const page = await fetch(`${gateway.url}/plugin/pulse/`, { headers: viewer });
  assert.match(await page.text(), /<script src="page.js"/);
  for (const refused of [data(stranger), reset(stranger), reset(viewer), reset(owner), rename(viewer)]) {
    assert.equal((await refused).status, 403);
  }
  assert.equal((await data(viewer)).body.canReset, false);
  assert.deepEqual(await counts(), [2, 1, 2, 1]);

  const { canReset, sessions } = (await data(resetter)).body;
  assert.deepEqual([canReset, sessions.map(({ id }) => id)], [true, [mine.id]]);
  assert.equal((await reset(resetter)).status, 200);
  assert.deepEqual(await counts(), [0, 0, 2, 1]);

  assert.equal((await rename(owner)).status, 200);
  assert.equal((await data(owner)).body.title, 'Shop');
});

test('a new project passes its own checks, build and test', async () => {
  await postern('plugin', 'new', 'greeter');
  const project = join(folder, 'greeter');
  // What `npm install` would fetch is here already, as long as the versions agree.
  const toolsOf = (place) => JSON.parse(readFileSync(join(place, 'package.json'), 'utf8')).devDependencies;
  assert.deepEqual({ ...toolsOf(ROOT), ...toolsOf(project) }, toolsOf(ROOT));
  symlinkSync(join(ROOT, 'node_modules'), join(project, 'node_modules'));

  // Settings of the user's that would keep the test's gateway from starting, if they reached it.
  const users = { DATABASE_URL: 'not a database', LOG_FORMAT: 'json' };
  const env = { ...users, POSTERN_BIN, HOME: folder, npm_config_update_notifier: 'false' };
  const { stdout } = await run('npm', ['test'], project, env);
  assert.match(stdout, /\bpass 1\n/);
});
