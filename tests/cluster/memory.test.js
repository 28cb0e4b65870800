// Memory and MCP on two nodes that share a folder of notes.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { assertHas } from '../clients/node/dialect-rig.js';
import { Agent, startProvider } from '../clients/node/memory-rig.js';
import { isStored, link, newPerson, startRig, until } from './rig.js';

const cluster = await startRig(0);

async function callTool({ api }, name, given) {
  const request = { jsonrpc: '2.0', id: 1, method: 'tools/call', params: { name, arguments: given } };
  const headers = { 'content-type': 'application/json', accept: 'application/json, text/event-stream' };
  const { body } = await api.request('POST', '/mcp', request, headers);
  assert.ok(body.result && !body.result.isError, JSON.stringify(body));
  return body.result.content[0].text;
}

test('any node has the notes, the chats and the tools, once they share WORKSPACES_DIR', async () => {
  const without = await cluster.startNode();
  const off = { status: 501, body: { code: 'MEMORY_DISABLED', message: /WORKSPACES_DIR/ } };
  assertHas(await new Agent(without, 'main').tries('POST', 'note', { text: 'Lost' }), off);
  await without.stop();

  const [provider, workspaces] = [await startProvider(), cluster.newFolder()];
  Object.assign(cluster.env, provider.settings(), { WORKSPACES_DIR: workspaces, MCP_ENABLED: 'true', MCP_READONLY: 'false' });
  await Promise.all([cluster.startNode(), cluster.startNode()]);
  await cluster.settled();
  const [shop, ann] = [await link(cluster.nodes[0], 'shop'), await newPerson(cluster)];
  const holder = await cluster.holderOf('shop');
  const other = cluster.nodes.find((node) => node !== holder);
  const agents = [holder, other].map((node) => new Agent(node, 'main', workspaces));
  const [here, there] = agents;

  // The very next search, with no waiting.
  await there.ready();
  await here.replace('MEMORY.md', 'The dog is called Rex');
  assertHas(await there.search('puppy'), { mode: 'hybrid', hits: [{ path: 'MEMORY.md' }] });
  await there.delete('MEMORY.md');
  assert.deepEqual(await here.paths('rex'), []);

  const path = 'memory/log.md';
  const written = await Promise.all(Array.from({ length: 10 }, (_, index) => agents[index % 2].write(`entry${index}`, { path })));
  const lines = (await here.read(path)).text.split('\n');
  written.forEach(({ startLine }, index) => assert.equal(lines[startLine - 1], `entry${index}`));

  const hitsFor = async (agent, word) => (await agent.search(word, { mode: 'keyword' })).hits;
  const allFind = async (word) => {
    for (const agent of agents) {
      const hit = await until(`"${word}" to be found`, async () => (await hitsFor(agent, word))[0], 8000);
      assertHas(hit, { source: 'chat', sessionId: shop.id, chatId: ann.id });
    }
  };
  await isStored(holder, shop, await ann.writes(shop, 'Is the bakery open?'));
  await other.api.ok('PATCH', `${shop.path}/config`, { memoryAgent: 'main' });
  await allFind('bakery');
  await ann.writes(shop, 'Até à meia-noite?');
  await allFind('noite');

  await callTool(other, 'send_message', { session: 'shop', chatId: ann.id, text: 'Until midnight' });
  await ann.gets('Until midnight');
  await allFind('midnight');
  assert.match(await callTool(other, 'memory_search', { query: 'midnight' }), /Until midnight/);

  await holder.api.delete(`${shop.path}/chats/${ann.id}/messages`);
  for (const agent of agents) assert.deepEqual(await hitsFor(agent, 'bakery'), []);
  assert.deepEqual(provider.complaints, []);
});
