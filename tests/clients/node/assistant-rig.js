// What the tests of the assistant stand on. Each has a session, an agent and an endpoint of its own.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';

import { until } from '../../support/until.js';
import { calls, startEndpoint, words } from './assistant-endpoint.js';
import { startRig } from './plugin-rig.js';

export const PLUGIN = '/api/plugins/assistant';
export const today = () => new Date().toISOString().slice(0, 10);

/** It answers the last line. To `do` and a list of calls, it makes them and answers with their results. */
export function echo({ said, results }) {
  const line = said.split('\n').at(-1);
  const wanted = /\bdo (\[.*\])$/.exec(line)?.[1];
  if (!wanted) return words(`re: ${line}`);
  return results.length > 0 ? words(JSON.stringify(results)) : calls(...JSON.parse(wanted));
}

export const isSilentTurn = ({ said }) => said.includes('about to be shortened');
export const isSummary = ({ said }) => said.includes('Summarise the conversation');

/** What ffmpeg makes of one of its own sources. */
export function made(rig, name, source, ...options) {
  const path = join(rig.folder, name);
  execFileSync('ffmpeg', ['-v', 'error', '-y', '-f', 'lavfi', '-i', source, ...options, path]);
  return readFileSync(path);
}

export const attached = (type, file, more) => ({ media: { type, base64: file.toString('base64'), ...more } });

/** The session's own phone writes. Resolves once the hooks are done. */
export async function writeOnPhone(rig, session, to, text, more) {
  const { id } = await rig.sandbox.api.post(`/api/sandbox/phones/${session.phone}/messages`, { to, text, ...more });
  await until(`the webhook of ${id}`, () => rig.deliveries('message.sent').some(({ data }) => data.id === id));
  return id;
}

async function newPerson(rig, session) {
  const person = await rig.person(session);
  /** Gives the next text that comes. */
  async function asks(text, more) {
    const before = (await person.texts()).length;
    await person.writes(text, more);
    return until(`an answer to "${text}"`, async () => (await person.texts())[before], 20_000);
  }
  /** Has `echo` call tools, and gives their results. */
  const tries = async (wanted, more) => JSON.parse(await asks(`do ${JSON.stringify(wanted)}`, more));
  return { ...person, asks, tries };
}

export async function startAssistantRig(env) {
  const rig = await startRig(env);
  const enabled = await rig.api.post(`${PLUGIN}/enable`);
  assert.ok(enabled.success, enabled.message);
  let count = 0;

  rig.log = async () => (await rig.api.get(`${PLUGIN}/logs`)).map(({ message }) => message).join('\n');
  rig.logs = (text) => until(`"${text}" in the log`, async () => (await rig.log()).includes(text), 20_000);
  rig.assistant = async (config, script = echo) => {
    const agent = `agent${++count}`;
    const [session, endpoint] = await Promise.all([rig.session(agent), startEndpoint(script)]);
    const bot = {
      session,
      agent,
      requests: endpoint.requests,
      person: () => newPerson(rig, session),
      async configure(more) {
        const answer = await rig.api.ok('PUT', `${PLUGIN}/config/${session.id}`, { config: more });
        assert.notEqual(answer.success, false, answer.message);
      },
      isAsked: (times) => until(`request ${times}`, () => endpoint.requests.length >= times, 20_000),
      writeOnPhone: (...args) => writeOnPhone(rig, session, ...args),
      write: (path, text) => rig.api.post('/api/memory/note', { agent, path, text }),
      read: async (path) => (await rig.api.get(`/api/memory/note?${new URLSearchParams({ agent, path })}`)).text,
      search: async (q) => (await rig.api.get(`/api/memory/search?${new URLSearchParams({ agent, q })}`)).hits,
      folderOf: (chatId) => `memory/chats/${session.id}/${chatId}`,
    };
    await bot.configure({ url: endpoint.url, model: 'scripted', agent, chats: ['*'], ...config });
    return bot;
  };
  return rig;
}
