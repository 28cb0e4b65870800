// What the tests of imports stand on: devices that Baileys linked and used, and a gateway to move them to.

import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { mkdirSync, mkdtempSync, readFileSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { after } from 'node:test';

import { useMultiFileAuthState } from 'baileys';

import { connectBaileys } from '../../support/baileys.js';
import { settingsFor, startGateway, startSandbox } from '../../support/processes.js';
import { until } from '../../support/until.js';

const root = mkdtempSync(join(tmpdir(), 'postern-'));
export const sandbox = await startSandbox();
after(async () => {
  await sandbox.kill();
  rmSync(root, { recursive: true, force: true });
});

export const newFolder = () => mkdtempSync(join(root, 'folder-'));
export const escaped = (key) => key.replaceAll('/', '__').replaceAll(':', '-');

/** Gives the folder. `keys` has each key's JSON by its name. */
export function writeKeys(folder, keys, nameOf = escaped) {
  mkdirSync(folder, { recursive: true });
  for (const [key, json] of keys) writeFileSync(join(folder, `${nameOf(key)}.json`), json);
  return folder;
}

/** Changes if anything in the folder is added, removed or written. */
export function fingerprint(folder) {
  const hash = createHash('sha256');
  for (const name of readdirSync(folder, { recursive: true }).sort()) {
    const stat = statSync(join(folder, name));
    hash.update(`${name} ${stat.mode} ${stat.mtimeMs}`).update(stat.isFile() ? readFileSync(join(folder, name)) : '');
  }
  return hash.digest('hex');
}

let lastNumber = 15550100100;

export async function newPhone(details) {
  const phone = String(++lastNumber);
  const path = `/api/sandbox/phones/${phone}`;
  const { api } = sandbox;
  await api.post('/api/sandbox/phones', { phone, ...details });
  const look = (route = '') => api.get(path + route);
  return {
    phone,
    look,
    act: (action) => api.post(`${path}/actions`, action),
    writes: (to, text) => api.post(`${path}/messages`, { to, text }),
    gets: (text) => until(`${phone} to get "${text}"`, async () => (await look('/messages')).some((it) => it.text === text), 20_000),
    retries: async () => (await look('/sent')).reduce((sum, { retries }) => sum + retries, 0),
  };
}

/**
 * Baileys links a new number, keeping its keys in `folder`. It begins a chat with Ann, Bo begins one with it, all three write in a group,
 * it writes to Dee, who does not answer, and it archives Ann's chat. Then it stops without logging out.
 */
export async function usedDevice() {
  const [own, ann, bo, dee] = [await newPhone(), await newPhone(), await newPhone(), await newPhone()];
  const folder = newFolder();
  const { state, saveCreds } = await useMultiFileAuthState(folder);
  const names = new Set(['creds']);
  const writes = [];
  const kept = (write) => (writes.push(write), write);
  const set = (changes) => {
    for (const [type, keys] of Object.entries(changes)) for (const id of Object.keys(keys)) names.add(`${type}-${id}`);
    return kept(state.keys.set(changes));
  };
  const texts = [];
  const onSocket = ({ ev }) => {
    ev.on('creds.update', () => kept(saveCreds()));
    ev.on('messages.upsert', ({ messages }) => texts.push(...messages.map(({ message }) => message?.conversation)));
  };
  const socket = await connectBaileys(sandbox.api, own.phone, {
    auth: { creds: state.creds, keys: { get: state.keys.get, set } },
    onSocket,
  });
  const says = async (jid, text, ...readers) => {
    await socket.sendMessage(jid, { text });
    for (const reader of readers) await reader.gets(text);
  };
  const hears = async (writer, to, text) => {
    await writer.writes(to, text);
    await until(`Baileys to get "${text}"`, () => texts.includes(text));
  };
  const jid = ({ phone }) => `${phone}@s.whatsapp.net`;

  await hears(bo, own.phone, 'Bo begins');
  for (const round of [1, 2]) {
    for (const person of [ann, bo]) {
      await says(jid(person), `Old ${round} to ${person.phone}`, person);
      await hears(person, own.phone, `Old ${round} from ${person.phone}`);
    }
  }
  const { id: group } = await ann.act({ action: 'create_group', name: 'Regulars', members: [own.phone, bo.phone] });
  for (const person of [ann, bo]) await hears(person, group, `Old in the group from ${person.phone}`);
  await says(group, 'Old to the group', ann, bo);
  await says(jid(dee), 'Old and unanswered', dee);
  await until('the keys of app state', () => state.creds.myAppStateKeyId);
  await socket.chatModify({ archive: true, lastMessages: [] }, jid(ann));

  const device = async () => (await own.look()).devices[0];
  await until('everything to be acknowledged', async () => (await device()).queued === 0);
  await socket.end(undefined);
  await until('it to be away', async () => !(await device()).connected);
  while (writes.length) await Promise.all(writes.splice(0));

  const files = new Set(readdirSync(folder));
  const stored = [...names].map((key) => [key, `${escaped(key)}.json`]).filter(([, file]) => files.has(file));
  const keys = new Map(stored.map(([key, file]) => [key, readFileSync(join(folder, file), 'utf8')]));
  return { phone: own.phone, own, ann, bo, dee, group, folder, keys };
}

/** A gateway's folder, for the length of the test. */
export async function newGateway(t, { isRunning = true, env } = {}) {
  const folder = newFolder();
  const home = {
    folder,
    async start() {
      home.running = await startGateway(sandbox, { folder, env });
      home.api = home.running.api;
    },
    names: async () => (await home.api.get('/api/sessions')).map(({ name }) => name).sort(),
    /** Gives the exit `code`, `stdout`, and `output`, which has stderr too. */
    postern: (...args) =>
      new Promise((done) => {
        const address = home.running && { BASE_URL: home.running.url };
        const options = { cwd: folder, env: { PATH: process.env.PATH, ...settingsFor(sandbox), ...address, ...env }, timeout: 60_000 };
        execFile(resolve(process.env.POSTERN_BIN), args, options, (error, stdout, stderr) =>
          done({ code: error ? error.code : 0, stdout, output: stdout + stderr }),
        );
      }),
    /** Also gives the `lines` of JSON. */
    async tries(...args) {
      const result = await home.postern('import', 'baileys', ...args, '--engine', 'sandbox', '--json');
      return {
        ...result,
        lines: result.stdout
          .split('\n')
          .filter(Boolean)
          .map((line) => JSON.parse(line)),
      };
    },
    async imports(...args) {
      const { code, output, lines } = await home.tries(...args);
      assert.equal(code, 0, output);
      return lines;
    },
    isReady: (name) =>
      until(
        `${name} to be ready`,
        async () => {
          const session = await home.api.get(`/api/sessions/${name}`);
          assert.ok(!['qr_ready', 'failed'].includes(session.status), JSON.stringify(session));
          return session.status === 'ready' && session;
        },
        20_000,
      ),
    async gets(name, text) {
      const find = async () => (await home.api.get(`/api/sessions/${name}/messages?limit=100`)).messages.find(({ body }) => body === text);
      return until(`Postern to get "${text}"`, find, 20_000);
    },
  };
  t.after(() => home.running?.kill());
  if (isRunning) await home.start();
  return home;
}

/** Starts an imported session, which must go on where Baileys left off. */
export async function assertGoesOn(home, name, { phone, own, ann, bo, dee, group }) {
  const path = `/api/sessions/${name}`;
  const [before] = (await own.look()).devices;
  assert.equal(before.connected, false);
  // A stranger's first message takes one of the pre-keys that Baileys uploaded.
  const cy = await newPhone();
  const chats = [...[ann, bo, cy].map((person) => [person, phone, `${person.phone}@c.us`]), [ann, group, group], [bo, group, group]];
  const retries = () => Promise.all([ann, bo, cy, dee].map((person) => person.retries()));
  const retriesBefore = await retries();
  const write = (when) => Promise.all(chats.map(([person, to], index) => person.writes(to, `${when} ${index}`)));
  const assertGot = async (when) => {
    for (const [index, [, , chatId]] of chats.entries()) assert.equal((await home.gets(name, `${when} ${index}`)).chatId, chatId);
  };

  await write('Meanwhile');
  const started = await home.postern('session', 'start', name);
  assert.equal(started.code, 0, started.output);
  assert.equal((await home.isReady(name)).phone, phone);
  await assertGot('Meanwhile');

  for (const [chatId, ...readers] of [
    [ann.phone, ann],
    [bo.phone, bo],
    [cy.phone, cy],
    [dee.phone, dee],
    [group, ann, bo],
  ]) {
    await home.api.post(`${path}/messages/send-text`, { chatId, text: `New to ${chatId}` });
    for (const reader of readers) await reader.gets(`New to ${chatId}`);
  }
  chats.push([dee, phone, `${dee.phone}@c.us`]);
  await write('Afterwards');
  await assertGot('Afterwards');
  assert.deepEqual(await retries(), retriesBefore, 'a message had to be asked for again');

  assert.deepEqual(await home.api.post(`${path}/chats/archive`, { chatId: bo.phone, archive: true }), { success: true });
  const { synced } = await own.look('/state');
  assert.deepEqual([synced[`archive/${ann.phone}`], synced[`archive/${bo.phone}`]], ['true', 'true']);
  const { devices } = await own.look();
  assert.deepEqual(
    devices.map(({ id, connected }) => [id, connected]),
    [[before.id, true]],
  );
}
