// What the tests of a cluster share: sessions and people, commands, streams, and moves.

import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { resolve } from 'node:path';
import { after } from 'node:test';

import { standIn } from '../clients/node/plugin-rig.js';
import { API_KEY } from '../support/api.js';
import { startCluster } from '../support/cluster.js';
import { linkSession, settingsFor } from '../support/processes.js';
import { until as untilWithin } from '../support/until.js';

export const until = (what, look, timeoutMs = 30_000) => untilWithin(what, look, timeoutMs, 40);
export const numbered = (count, prefix = 'text') => Array.from({ length: count }, (_, index) => `${prefix} ${index}`);

/** Delivery is at least once, so order is that of first arrivals. */
export const withoutRepeats = (items) => [...new Set(items)];

let lastNumber = 15550100100;
export const newNumber = () => String(++lastNumber);

/** A cluster that lasts as long as the file's tests. */
export async function startRig(count, env) {
  const cluster = await startCluster(count, env);
  after(() => cluster.stop());
  return cluster;
}

export async function link({ api }, name) {
  const phone = newNumber();
  const { id } = await linkSession(api, name, phone);
  return { id, name, phone, path: `/api/sessions/${id}` };
}

/** As many linked sessions as there are nodes, one on each. */
export async function linkOnEach(cluster) {
  const sessions = [];
  for (const index of cluster.nodes.keys()) sessions.push(await link(cluster.nodes[0], `shop-${index}`));
  const holders = await Promise.all(sessions.map(({ name }) => cluster.holderOf(name)));
  assert.equal(new Set(holders).size, cluster.nodes.length, 'the sessions are not on different nodes');
  return sessions;
}

export async function newPerson({ sandbox: { api } }) {
  const phone = newNumber();
  const path = `/api/sandbox/phones/${phone}/messages`;
  await api.post('/api/sandbox/phones', { phone });
  const inbox = () => api.get(path);
  const texts = async () => (await inbox()).map(({ text }) => text);
  return {
    phone,
    id: `${phone}@c.us`,
    inbox,
    texts,
    writes: async (session, text, more) => (await api.post(path, { to: session.phone, text, ...more })).id,
    gets: (text) => until(`"${text}" on the phone`, async () => (await inbox()).find((message) => message.text === text)),
  };
}

export const sendText = (node, session, person, text, headers) =>
  node.api.request('POST', `${session.path}/messages/send-text`, { chatId: person.phone, text }, headers);

export const becomesReady = ({ api }, { name }) =>
  until(`${name} to be ready`, async () => (await api.get(`/api/sessions/${name}`)).status === 'ready');

export const isStored = ({ api }, session, id) =>
  until(`${id} to be stored`, async () => (await api.get(`${session.path}/messages?messageId=${encodeURIComponent(id)}`)).messages[0]);

export async function newKey({ api }, rights) {
  const { id, apiKey } = await api.post('/api/auth/api-keys', { name: 'a test key', ...rights });
  return { id, apiKey, path: `/api/auth/api-keys/${id}`, headers: { 'x-api-key': apiKey } };
}

/** A webhook's endpoint. It answers with its `status`, and `taken` has the bodies that it answered 200. */
export async function startEndpoint(status = 200) {
  const endpoint = { status, taken: [] };
  const server = await standIn(({ body }) => {
    if (endpoint.status === 200) endpoint.taken.push(body);
    return [endpoint.status, {}];
  });
  return Object.assign(endpoint, server, {
    texts: () => endpoint.taken.map(({ data }) => data.body),
    gets: (text) => until(`the webhook of "${text}"`, () => endpoint.taken.find(({ data }) => data.body === text)),
  });
}

/** Reads a node's server-sent events for the length of the test. */
export async function openStream(t, { url }, headers = { 'x-api-key': API_KEY }) {
  const closing = new AbortController();
  t.after(() => closing.abort());
  const answer = await fetch(`${url}/api/events/stream`, { headers, signal: closing.signal });
  assert.equal(answer.status, 200);
  const stream = { events: [], hasEnded: false };
  const read = async () => {
    let rest = '';
    for await (const text of answer.body.pipeThrough(new TextDecoderStream())) {
      const lines = (rest + text).split('\n');
      rest = lines.pop();
      stream.events.push(...lines.filter((line) => line.startsWith('data:')).map((line) => JSON.parse(line.slice('data:'.length))));
    }
  };
  const end = () => (stream.hasEnded = true);
  read().then(end, end);
  return stream;
}

/** Runs a command with a node's folder and settings. One that does not end is killed, and has no `code`. */
export function postern(cluster, { folder, env }, ...args) {
  const options = { cwd: folder, env: { PATH: process.env.PATH, ...settingsFor(cluster.sandbox), ...env }, timeout: 30_000 };
  return new Promise((done) => {
    execFile(resolve(process.env.POSTERN_BIN), args, options, (error, stdout, stderr) => {
      done({ code: error?.killed ? undefined : (error?.code ?? 0), stdout, stderr });
    });
  });
}

/** Stops a session's node by SIGTERM, and waits until it is ready on another. After the test, the node is started again. */
export async function move(t, cluster, session) {
  const holder = await cluster.holderOf(session.name);
  t.after(async () => {
    await cluster.startNode(holder);
    await cluster.settled();
  });
  await holder.stop();
  await becomesReady(await cluster.holderOf(session.name), session);
}
