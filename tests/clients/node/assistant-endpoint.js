// A scripted stand-in for OpenAI's API. It refuses what OpenAI would refuse, and that fails the test file.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { buffer } from 'node:stream/consumers';
import { after } from 'node:test';

const violations = [];
after(() => assert.deepEqual(violations, []));

let lastCall = 0;

export const completion = (message, tokens = 10) => [
  200,
  { choices: [{ index: 0, message: { role: 'assistant', content: null, ...message } }], usage: { total_tokens: tokens } },
];
export const words = (content, tokens) => completion({ content }, tokens);
export const refusal = (status, message, headers) => [status, { error: { message } }, headers];
export const never = () => new Promise(() => {});

/** Each is a tool's name and its input, or the input's text. */
export const calls = (...wanted) =>
  completion({
    tool_calls: wanted.map(([name, input]) => ({
      id: `call_${++lastCall}`,
      type: 'function',
      function: { name, arguments: typeof input === 'string' ? input : JSON.stringify(input) },
    })),
  });

/** What a script can wait for until the test opens it. */
export function gate() {
  let open;
  return Object.assign(new Promise((resolve) => (open = resolve)), { open });
}

function checkMessages(messages) {
  let unanswered = [];
  for (const [place, { role, content, tool_calls: asked, tool_call_id: answered, ...rest }] of messages.entries()) {
    assert.deepEqual(rest, {});
    assert.ok(['user', 'assistant', 'tool'].includes(role) || (role === 'system' && place === 0), `${role} at ${place}`);
    assert.equal(role === 'tool', unanswered.length > 0, 'tool messages follow their tool_calls');
    if (role === 'tool') assert.equal(answered, unanswered.shift());
    else unanswered = asked?.map(({ id }) => id) ?? [];
    if (asked) assert.ok(role === 'assistant' && asked.length > 0 && asked.every((it) => typeof it.function.arguments === 'string'));
    else assert.ok((typeof content === 'string' || (role === 'user' && Array.isArray(content))) && content.length > 0, 'no content');
  }
  assert.deepEqual(unanswered, []);
  assert.ok(['user', 'tool'].includes(messages.at(-1).role), 'there is nothing to answer');
}

function pictureIn(parts) {
  const [{ text }, { image_url: image }] = parts;
  assert.deepEqual(parts, [
    { type: 'text', text },
    { type: 'image_url', image_url: { url: image.url } },
  ]);
  const [, type, base64] = /^data:image\/(jpeg|png);base64,([\w+/]+=*)$/.exec(image.url);
  const file = Buffer.from(base64, 'base64');
  assert.equal(file.toString('hex', 0, 3), type === 'png' ? '89504e' : 'ffd8ff');
  return { prompt: text, file };
}

function readChat(bytes, headers) {
  assert.equal(headers['content-type'], 'application/json');
  const { model, messages, tools, tool_choice: toolChoice, ...rest } = JSON.parse(bytes);
  assert.deepEqual(rest, {});
  checkMessages(messages);
  assert.ok(tools ? tools.length > 0 : toolChoice === undefined, 'tool_choice needs tools');
  for (const { type, function: it } of tools ?? []) {
    assert.deepEqual([type, it.parameters.type], ['function', 'object']);
    assert.ok(/^[\w-]{1,64}$/.test(it.name) && it.parameters.required.every((name) => name in it.parameters.properties));
  }
  const said = messages.findLast(({ role }) => role === 'user').content;
  if (Array.isArray(said)) return { model, ...pictureIn(said) };
  const results = messages.filter(({ role }) => role === 'tool').map(({ content }) => JSON.parse(content));
  const names = tools?.map((it) => it.function.name) ?? [];
  return { model, messages, system: messages[0].content, said, results, tools: names, toolChoice, raw: String(bytes) };
}

async function readSound(bytes, headers) {
  assert.match(headers['content-type'], /^multipart\/form-data; boundary=/);
  const form = await new Response(bytes, { headers: { 'content-type': headers['content-type'] } }).formData();
  const { model, file, language, response_format: format, ...rest } = Object.fromEntries(form);
  assert.deepEqual([format, rest], ['json', {}]);
  assert.match(file.name, /\.(flac|m4a|mp3|mp4|mpeg|mpga|oga|ogg|wav|webm)$/);
  return { model, language, name: file.name, file: Buffer.from(await file.arrayBuffer()) };
}

const READERS = { 'POST /v1/chat/completions': readChat, 'POST /v1/audio/transcriptions': readSound };

/** `script` gives a status, a body and headers. */
export async function startEndpoint(script) {
  const requests = [];
  async function answer({ method, url, headers }, bytes) {
    try {
      const request = { ...(await READERS[`${method} ${url}`](bytes, headers)), headers };
      assert.ok(request.model, 'no model');
      requests.push(request);
      return await script(request);
    } catch (error) {
      violations.push(`${method} ${url}: ${error.stack}`);
      return refusal(400, error.message);
    }
  }
  const server = http.createServer(async (request, response) => {
    const bytes = await buffer(request).catch(() => {});
    if (!bytes) return;
    const [status, body, headers] = await answer(request, bytes);
    response.writeHead(status, { 'content-type': 'application/json', ...headers });
    response.end(typeof body === 'string' ? body : JSON.stringify(body));
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return { url: `http://127.0.0.1:${server.address().port}/v1`, requests };
}
