// Fills a new gateway with one of everything that it stores, and notes what a later build must find there.
// Nothing in it may depend on the day or on a port: README.md has the rules.

import { randomBytes } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { API_KEY } from '../support/api.js';
import { linkSession } from '../support/processes.js';
import { until } from '../support/until.js';
import { zip } from '../support/zip.js';
import { serve, startReceiver } from './harness.js';

/**
 * @typedef {import('../support/api.js').Api} Api
 * @typedef {import('./harness.js').Settings} Settings
 */

const [OWN, CONTACT, STRANGER] = ['15550100001', '15550100002', '15550100003'];
const SESSION = '/api/sessions/shop';
const FAR_FUTURE = '2099-01-01T00:00:00Z';
const SEVENTY_YEARS = String(70 * 365 * 86_400);

/** The tests use these too. The master key comes from the data folder, and so from a backup. */
const SETTINGS = {
  API_MASTER_KEY: '',
  AUDIT_RETENTION_DAYS: '0',
  LOGIN_TTL_SECONDS: SEVENTY_YEARS,
  MEDIA_URL_TTL_SECONDS: SEVENTY_YEARS,
};

const PLUGIN = {
  'manifest.json': JSON.stringify({
    id: 'counter',
    name: 'Counter',
    version: '1.0.0',
    type: 'extension',
    main: 'index.js',
    permissions: ['storage:use'],
    configSchema: { type: 'object', properties: { token: { type: 'string', secret: true } } },
  }),
  'index.js': `module.exports = {
    onEnable(ctx) {
      ctx.registerHook('message:received', async () => void (await ctx.storage.increment('received')));
      ctx.router.get('/state', async (_, res) => res.json({ token: ctx.config.token, received: await ctx.storage.get('received') }));
    },
  };`,
};

/** @type {(api: Api, phone: string, message: object) => Promise<string>} */
async function phoneSends(api, phone, message) {
  const { id } = await api.post(`/api/sandbox/phones/${phone}/messages`, { to: OWN, ...message });
  await until('the message to be logged', async () => JSON.stringify(await api.get('/api/events?last=20')).includes(id));
  return id;
}

/** @type {(api: Api, route: string, message: object) => Promise<string>} */
async function gatewaySends(api, route, message) {
  const { messageId } = await api.post(`${SESSION}/messages/${route}`, { chatId: CONTACT, ...message });
  const isRead = (/** @type {any} */ it) => it.waMessageId === messageId && it.status === 'read';
  await until('the message to be read', async () => (await api.get(`${SESSION}/messages`)).messages.some(isRead));
  return messageId;
}

/** @param {Api} api */
async function addPlugin(api) {
  const body = new FormData();
  body.set('file', new Blob([new Uint8Array(zip(PLUGIN))]), 'counter.zip');
  const answer = await fetch(`${api.url}/api/plugins/install`, { method: 'POST', headers: { 'x-api-key': API_KEY }, body });
  if (!answer.ok) throw new Error(`The plugin was refused: ${await answer.text()}`);
  await api.ok('PUT', '/api/plugins/counter/config', { config: { token: 'the token of the plugin' } });
  await api.post('/api/plugins/counter/enable');
}

/** @param {Api} api */
async function addCallers(api) {
  const rights = { role: 'viewer', allowedSessions: ['shop'] };
  const key = await api.post('/api/auth/api-keys', { name: 'reports', expiresAt: FAR_FUTURE, ...rights });
  const revoked = await api.post('/api/auth/api-keys', { name: 'leaked' });
  await api.post(`/api/auth/api-keys/${revoked.id}/revoke`);
  const user = { username: 'support', password: 'a password for tests only' };
  await api.post('/api/auth/users', { ...user, role: 'operator' });
  const login = await fetch(`${api.url}/api/auth/login`, { method: 'POST', body: JSON.stringify(user) });
  return { key: key.apiKey, revokedKey: revoked.apiKey, user, cookie: login.headers.getSetCookie()[0].split(';')[0] };
}

/**
 * One keeps its events as a backlog, and the other parks them.
 * @param {Api} api
 */
async function addWebhooks(api) {
  const { url } = await startReceiver(503);
  const add = async (/** @type {string} */ name, /** @type {object} */ options) => {
    const sealed = { secret: `the secret of the ${name} webhook`, headers: { 'x-team': name } };
    const { id } = await api.post(`${SESSION}/webhooks`, { url: `${url}/${name}`, ...sealed, ...options });
    return { id, ...sealed };
  };
  return { waiting: await add('waiting', {}), parked: await add('parked', { retryCount: 1 }) };
}

/** @param {Api} api */
async function addDocuments(api) {
  await api.ok('PATCH', `${SESSION}/config`, { autoRejectCalls: true });
  await api.post(`${SESSION}/templates`, { name: 'hello', body: 'Hello {{name}}' });
  const conditions = { conditions: [{ field: 'body', operator: 'contains', value: 'hours' }] };
  await api.post(`${SESSION}/automation-rules`, { name: 'hours', replyText: 'Nine to six.', conditions });
  const messages = [{ chatId: CONTACT, type: 'text', content: { text: 'Happy new year' } }];
  await api.post(`${SESSION}/messages/send-bulk`, { batchId: 'later', sendAt: FAR_FUTURE, messages });
  await api.post('/api/memory/note', { path: 'MEMORY.md', text: 'The spare key is with Ana.' });
  await api.post('/api/memory/note', { path: 'memory/suppliers.md', text: 'Flour comes on Tuesdays.' });
  await until('the notes to be indexed', async () => (await api.get('/api/memory/search?q=flour')).hits.length);
}

/** @param {Api} api */
async function startChats(api) {
  await api.post('/api/sandbox/phones', { phone: CONTACT, name: 'Ann' });
  await api.post('/api/sandbox/phones', { phone: STRANGER, name: 'Bob' });
  const action = { action: 'create_group', name: 'Regulars', members: [OWN] };
  const { id: group } = await api.post(`/api/sandbox/phones/${CONTACT}/actions`, action);
  const first = await phoneSends(api, CONTACT, { text: 'Is the café open? 👍 مرحبا' });
  const reply = await gatewaySends(api, 'send-text', { text: 'The café opens at nine', quotedMessageId: first });
  await phoneSends(api, CONTACT, { target: reply, reaction: '❤️' });
  const inGroup = await phoneSends(api, CONTACT, { to: group, text: 'Good morning' });
  await gatewaySends(api, 'send-text', { chatId: group, text: 'Good morning to you' });
  return { group, received: [first, inGroup] };
}

/**
 * @param {Api} api
 * @param {string} group
 */
async function continueChats(api, group) {
  const inGroup = await phoneSends(api, CONTACT, { to: group, text: 'Who comes today?' });
  const [incoming, outgoing] = [randomBytes(300).toString('base64'), randomBytes(300).toString('base64')];
  const media = { type: 'document', base64: incoming, filename: 'order.bin' };
  const order = await phoneSends(api, CONTACT, { text: 'An order for the café', media });
  const file = { base64: outgoing, filename: 'invoice.bin', mimetype: 'application/octet-stream' };
  const invoice = await gatewaySends(api, 'send-document', file);
  const poll = await gatewaySends(api, 'send-poll', { name: 'Lunch?', options: ['Noon', 'One'] });
  await phoneSends(api, CONTACT, { target: poll, vote: ['One'] });

  const { messages } = await api.get(`${SESSION}/messages`);
  const files = [];
  for (const [id, base64] of Object.entries({ [order]: incoming, [invoice]: outgoing })) {
    const link = new URL(messages.find((/** @type {any} */ it) => it.waMessageId === id).metadata.media.url);
    const signedPath = link.pathname + link.search;
    // This waits until it has been fetched from WhatsApp.
    await (await fetch(api.url + signedPath)).arrayBuffer();
    files.push({ path: `${SESSION}/messages/${CONTACT}@c.us/${id}/media`, signedPath, base64 });
  }
  return { files, poll: { id: poll, option: 'Noon' }, received: [inGroup, order] };
}

/**
 * Leaves a group message that only the stored sender key can decrypt, as a restarted phone sends its key again.
 * It takes back a reaction that was never made, so its arrival changes no recorded answer.
 * @param {Api} api
 * @param {string} group
 * @returns {Promise<string>}
 */
async function leaveQueued(api, group) {
  const [{ waMessageId: target }] = (await api.get(`${SESSION}/messages?chatId=${group}`)).messages;
  await api.post('/api/sandbox/faults', { phone: OWN, kind: 'silence' });
  return (await api.post(`/api/sandbox/phones/${CONTACT}/messages`, { to: group, target, reaction: '' })).id;
}

/** @param {Api} api */
async function readAnswers(api) {
  const ofSession = ['', '/config', '/messages', '/chats', '/contacts', '/groups', '/templates', '/automation-rules', '/webhooks'];
  const { events } = await api.get('/api/events?limit=1000');
  const paths = [
    ...ofSession.map((path) => SESSION + path),
    `${SESSION}/messages/batch/later`,
    `/api/events?limit=${events.length}`,
    `/api/audit?until=${new Date().toISOString()}`,
    '/api/search?q=cafe',
    '/api/auth/api-keys',
    '/api/auth/users',
    '/api/webhooks/backlog',
    '/api/webhooks/delivery-failures',
    '/api/plugins/counter',
    '/plugin/counter/state',
    '/api/memory/note?path=MEMORY.md',
    '/api/memory/note?path=memory/suppliers.md',
  ];
  /** @type {Record<string, any>} */
  const answers = {};
  for (const path of paths) answers[path] = await api.get(path);
  // Each connection changes it.
  delete answers[SESSION].updatedAt;
  return answers;
}

/**
 * Runs the gateway twice, with and without SEAL_MESSAGES, so that it stores messages in both forms.
 * @param {string} folder
 * @param {Settings} database
 * @param {boolean} endsSealed
 */
export async function playScenario(folder, database, endsSealed) {
  mkdirSync(join(folder, 'data'), { mode: 0o700 });
  writeFileSync(join(folder, 'data/.api-key'), API_KEY, { mode: 0o600 });
  const settings = { ...SETTINGS, SEAL_MESSAGES: String(endsSealed) };

  const first = await serve(folder, { ...settings, ...database, SEAL_MESSAGES: String(!endsSealed) });
  await linkSession(first.api, 'shop', OWN);
  await addPlugin(first.api);
  const webhooks = await addWebhooks(first.api);
  const callers = await addCallers(first.api);
  const { group, received: early } = await startChats(first.api);
  await addDocuments(first.api);
  await first.stop();

  const { api, stop } = await serve(folder, { ...settings, ...database });
  await until('the session', async () => (await api.get(SESSION)).status === 'ready');
  const { files, poll, received: late } = await continueChats(api, group);
  const received = [...early, ...late];
  await until('the plugin', async () => (await api.get('/plugin/counter/state')).received === received.length);
  await until('the events to be parked', async () => {
    const backlogs = await api.get('/api/webhooks/backlog');
    return backlogs.some((/** @type {any} */ it) => it.parked === received.length);
  });
  // Paused, they never call the recorded port, and their backlog is not given up on for its age.
  for (const { id } of Object.values(webhooks)) await api.ok('PUT', `${SESSION}/webhooks/${id}`, { active: false });
  await until('the audit log', async () => (await api.get('/api/audit?action=webhook_updated')).total === 2);
  const { devices } = await api.get(`/api/sandbox/phones/${OWN}`);
  const answers = await readAnswers(api);
  const queued = await leaveQueued(api, group);
  await stop();

  const phones = { own: OWN, contact: CONTACT, stranger: STRANGER };
  const device = devices[0].id;
  const search = { query: 'flour', path: 'memory/suppliers.md' };
  const rule = { question: 'What are your hours?', reply: 'Nine to six.' };
  const plugin = '/plugin/counter/state';
  return {
    settings,
    session: SESSION,
    phones,
    device,
    group,
    queued,
    poll,
    files,
    callers,
    webhooks,
    received,
    rule,
    plugin,
    search,
    answers,
  };
}
