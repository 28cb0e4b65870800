// What the tests of memory stand on: a gateway's agents, a stand-in for OpenAI and Gemini, and a tiny static model.

import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';

import { settingsFor, startGateway, startSandbox } from '../../support/processes.js';
import { until as untilWithin } from '../../support/until.js';
import { standIn } from './plugin-rig.js';

export const PROVIDER_KEY = 'sk-the-key-of-the-stand-in';

/** The words of a row mean the same to every model here, and have nothing in common for keywords. */
const TOPICS = [
  ['dog', 'puppy'],
  ['car', 'vehicle'],
  ['doctor', 'physician'],
  ['money', 'cash'],
];
export const DIMENSIONS = 64;

export const until = (what, look, timeoutMs = 20_000) => untilWithin(what, look, timeoutMs, 40);
export const today = () => new Date().toISOString().slice(0, 10);

/** A note of so many chunks, each unlike any other. */
export const sections = (count, word) => Array.from({ length: count }, (_, index) => `# Part ${index}\n${word} item${index}\n`).join('');

const folders = [];
process.once('exit', () => folders.forEach((folder) => rmSync(folder, { recursive: true, force: true })));

export function newFolder() {
  folders.push(mkdtempSync(join(tmpdir(), 'postern-')));
  return folders.at(-1);
}

export function putFile(file, content) {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, content);
  return file;
}

/** One agent's routes and files. `gateway` is asked for its `api` each time, so it may be restarted. */
export class Agent {
  constructor(gateway, name, workspaces = join(gateway.folder, 'data', 'workspaces')) {
    Object.assign(this, { gateway, name, folder: join(workspaces, name) });
  }

  file(path) {
    return join(this.folder, path);
  }

  /** As an editor does. */
  put(path, content) {
    putFile(this.file(path), content);
    return this;
  }

  bytes(path) {
    return readFileSync(this.file(path));
  }

  /** Gives the status and the body. */
  tries(method, route, fields, headers) {
    const [all, path] = [{ agent: this.name, ...fields }, `/api/memory/${route}`];
    if (method === 'POST') return this.gateway.api.request(method, path, all, headers);
    return this.gateway.api.request(method, `${path}?${new URLSearchParams(all)}`, undefined, headers);
  }

  async #ok(...request) {
    const { status, body } = await this.tries(...request);
    assert.ok(status < 300, `${request[0]} ${request[1]} answered ${status}: ${body?.message}`);
    return body;
  }

  write = (text, more) => this.#ok('POST', 'note', { text, ...more });
  replace = (path, text, more) => this.write(text, { path, mode: 'replace', ...more });
  read = (path, more) => this.#ok('GET', 'note', { path, ...more });
  delete = (path) => this.#ok('DELETE', 'note', { path });
  notes = (more) => this.#ok('GET', 'notes', more);
  status = () => this.#ok('GET', 'status');
  index = (more) => this.#ok('POST', 'index', more);
  search = (q, more, headers) => this.#ok('GET', 'search', { q, ...more }, headers);
  paths = async (...query) => (await this.search(...query)).hits.map(({ path }) => path);

  /** Waits for a status that `matches`, which is also given its first provider. */
  async reaches(what, matches) {
    let last;
    const look = async () => matches((last = await this.status()), last.providers[0]) && last;
    return until(what, look).catch((error) => assert.fail(`${error.message}: ${JSON.stringify(last)}`));
  }

  ready = () => this.reaches('the index to be ready', ({ state }) => state === 'ready');
}

/** Runs a command in a folder. One that does not end is killed, and has no `code`. `onProgress` gets its standard error. */
function run(cwd, env, args, onProgress) {
  return new Promise((done) => {
    const options = { cwd, env: { PATH: process.env.PATH, ...env }, timeout: 30_000 };
    const child = execFile(resolve(process.env.POSTERN_BIN), args, options, (error, stdout, stderr) => {
      done({ code: error?.killed ? undefined : (error?.code ?? 0), stdout, stderr });
    });
    if (onProgress) child.stderr.on('data', onProgress);
  });
}

let sharedSandbox;

/** A folder with settings, and the gateway that runs there. It has no sessions. */
export class Site {
  folder = newFolder();

  constructor(env) {
    this.env = { ...env };
  }

  /** With these settings changed for good. */
  async start(env) {
    this.env = { ...this.env, ...env };
    this.running = await startGateway(await (sharedSandbox ??= startSandbox()), { folder: this.folder, env: this.env });
    this.api = this.running.api;
    return this;
  }

  async restart(env, how = 'stop') {
    await this.running[how]();
    return this.start(env);
  }

  agent = (name = 'main') => new Agent(this, name, this.env.WORKSPACES_DIR);
  data = (...names) => join(this.folder, 'data', ...names);

  async key(rights) {
    return { 'x-api-key': (await this.api.post('/api/auth/api-keys', { name: 'a test key', ...rights })).apiKey };
  }

  async postern(args, onProgress) {
    const port = this.running ? { PORT: new URL(this.running.url).port } : {};
    const usual = settingsFor(await (sharedSandbox ??= startSandbox()));
    return run(this.folder, { ...usual, ...this.env, ...port }, args, onProgress);
  }
}

/** With `t`, it lasts as long as that test, and otherwise as long as the file. */
export async function startSite(env, t) {
  const site = await new Site(env).start();
  t?.after(() => site.running.kill());
  return site;
}

/** A topic has an axis of its own. Other words are spread thinly over the rest, otherwise for each model. */
function vectorOf(text, model, dimensions) {
  const vector = Array(dimensions).fill(0);
  for (const word of text.toLowerCase().match(/[\p{L}\d]+/gu) ?? ['']) {
    const topic = TOPICS.findIndex((words) => words.includes(word));
    const hash = createHash('sha256').update(`${model} ${word}`).digest().readUInt32LE();
    vector[topic >= 0 ? topic : TOPICS.length + (hash % (dimensions - TOPICS.length))] += topic >= 0 ? 1 : 0.1;
  }
  const length = Math.hypot(...vector);
  return vector.map((number) => number / length);
}

function assertFields(body, required, optional = []) {
  for (const field of required) assert.ok(body?.[field] !== undefined, `${field} is required`);
  for (const field of Object.keys(body)) assert.ok([...required, ...optional].includes(field), `${field} is not known`);
}

export const refusal = (status, message, headers) => [status, { error: { message, type: 'invalid_request_error' } }, headers];

/**
 * OpenAI's embeddings, files and batches under `/v1`, and Gemini's `batchEmbedContents` under `/v1beta`.
 *
 * A request of a form that those refuse is answered 400 and noted in `complaints`.
 */
class Provider {
  complaints = [];
  files = new Map();
  jobs = [];
  #rules = new Set();
  #lastId = 0;

  constructor(key) {
    this.key = key;
  }

  async listen() {
    const { url, requests } = await standIn(async (request) => {
      try {
        request.texts = [request.body?.input ?? request.body?.requests?.map((it) => it.content.parts[0].text) ?? []].flat();
        request.at = Date.now();
        const rule = [...this.#rules].find(({ pattern }) => pattern.test(`${request.method} ${request.url} ${request.texts.join(' ')}`));
        return await (rule ? rule.answer(request, () => this.#answer(request)) : this.#answer(request));
      } catch (error) {
        this.complaints.push(`${request.method} ${request.url}: ${error.message}`);
        return refusal(400, error.message);
      }
    });
    return Object.assign(this, { url, requests });
  }

  /** The settings that make it a gateway's provider, or with the prefix `EMBEDDING_FALLBACK` its fallback. */
  settings(kind = 'openai', prefix = 'EMBEDDING') {
    const url = `${this.url}/${kind === 'gemini' ? 'v1beta' : 'v1'}`;
    return { [`${prefix}_PROVIDER`]: kind, [`${prefix}_URL`]: url, [`${prefix}_API_KEY`]: this.key };
  }

  /** `answer(request, usual)` takes the requests whose method, path and texts match, until what this gives is called. */
  when(pattern, answer) {
    const rule = { pattern, answer };
    this.#rules.add(rule);
    return () => void this.#rules.delete(rule);
  }

  /** The texts that it has been asked to embed at once, repeats included. */
  texts(pattern = /./) {
    return this.requests.flatMap(({ texts = [] }) => texts).filter((text) => pattern.test(text));
  }

  #answer(request) {
    const { method, url, headers, body } = request;
    if (body) assert.match(headers['content-type'], /^application\/json/);
    const gemini = /^\/v1beta\/models\/([^/:]+):batchEmbedContents$/.exec(url);
    const [given, wanted] = gemini ? [headers['x-goog-api-key'], this.key] : [headers.authorization, `Bearer ${this.key}`];
    if (this.key && given !== wanted) return refusal(401, 'Incorrect API key provided');
    if (gemini && method === 'POST') return [200, this.#geminiEmbeddings(gemini[1], body)];
    const [, kind, id, part] = /^\/v1\/(\w+)(?:\/([\w-]+))?(\/content)?$/.exec(url) ?? [];
    const job = this.jobs.find((it) => it.view.id === id);
    switch (`${method} ${kind}${id ? '/id' : ''}${part ?? ''}`) {
      case 'POST embeddings':
        return [200, this.#embeddings(body)];
      case 'POST files':
        return this.#upload(request);
      case 'POST batches':
        return [200, this.#newJob(body)];
      case 'GET batches/id':
        return job ? [200, job.view] : refusal(404, 'No such batch');
      case 'GET files/id/content':
        return this.files.has(id) ? [200, Buffer.from(this.files.get(id))] : refusal(404, 'No such file');
      case 'DELETE files/id':
        return this.files.delete(id) ? [200, { id, object: 'file', deleted: true }] : refusal(404, 'No such file');
      default:
        return assert.fail('there is no such route');
    }
  }

  /** Last first, as only `index` says which is which. */
  #embeddings(body) {
    assertFields(body, ['model', 'input'], ['dimensions', 'encoding_format', 'user']);
    const { model, input, dimensions = DIMENSIONS, encoding_format: format = 'float' } = body;
    const texts = [input].flat();
    assert.ok(texts.length >= 1 && texts.length <= 2048, 'input must have 1 to 2048 items');
    assert.ok(
      texts.every((text) => typeof text === 'string' && text),
      'an input is empty',
    );
    assert.ok(Number.isInteger(dimensions) && format === 'float');
    const data = texts.map((text, index) => ({ object: 'embedding', index, embedding: vectorOf(text, model, dimensions) }));
    return { object: 'list', data: data.reverse(), model, usage: { prompt_tokens: 1, total_tokens: 1 } };
  }

  #geminiEmbeddings(model, body) {
    assertFields(body, ['requests']);
    assert.ok(body.requests.length >= 1 && body.requests.length <= 100, 'at most 100 requests can be in one batch');
    const embedding = (request) => {
      assertFields(request, ['model', 'content'], ['taskType', 'title', 'outputDimensionality']);
      assert.equal(request.model, `models/${model}`);
      assert.match(request.taskType ?? 'RETRIEVAL_QUERY', /^(RETRIEVAL_(QUERY|DOCUMENT)|SEMANTIC_SIMILARITY)$/);
      assert.ok(request.content.parts[0].text, 'a part is empty');
      return { values: vectorOf(request.content.parts[0].text, model, request.outputDimensionality ?? 3072) };
    };
    return { embeddings: body.requests.map(embedding) };
  }

  #newFile(content) {
    this.files.set(`file-${++this.#lastId}`, content);
    return `file-${this.#lastId}`;
  }

  async #upload({ raw, headers }) {
    const form = await new Response(raw, { headers: { 'content-type': headers['content-type'] } }).formData();
    assert.equal(form.get('purpose'), 'batch');
    assert.match(form.get('file').name, /\.jsonl$/);
    return [200, { id: this.#newFile(await form.get('file').text()), object: 'file', purpose: 'batch' }];
  }

  #newJob(body) {
    assertFields(body, ['input_file_id', 'endpoint', 'completion_window'], ['metadata']);
    assert.deepEqual([body.endpoint, body.completion_window], ['/v1/embeddings', '24h']);
    const lines = this.files
      .get(body.input_file_id)
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line));
    assert.equal(new Set(lines.map((line) => line.custom_id)).size, lines.length, 'a custom_id comes twice');
    for (const line of lines) {
      assertFields(line, ['custom_id', 'method', 'url', 'body']);
      assert.deepEqual([line.method, line.url], ['POST', body.endpoint]);
    }
    const view = {
      ...body,
      id: `batch_${++this.#lastId}`,
      object: 'batch',
      status: 'in_progress',
      output_file_id: null,
      error_file_id: null,
    };
    const answers = lines.map(({ custom_id, body }) => ({ custom_id, text: [body.input].flat()[0], body: this.#embeddings(body) }));
    const fileOf = (rows) => (rows.length ? this.#newFile(rows.map((row) => `${JSON.stringify(row)}\n`).join('')) : null);
    /** The requests whose text `fails` go to the file of errors. */
    const end = (status = 'completed', fails = () => false) => {
      const done = ({ custom_id, body }) => ({ id: 'batch_req', custom_id, response: { status_code: 200, body }, error: null });
      const failed = ({ custom_id }) => ({
        id: 'batch_req',
        custom_id,
        response: null,
        error: { code: 'batch_expired', message: 'Not run' },
      });
      view.output_file_id = fileOf(
        answers
          .filter(({ text }) => !fails(text))
          .map(done)
          .reverse(),
      );
      view.error_file_id = fileOf(answers.filter(({ text }) => fails(text)).map(failed));
      view.status = status;
    };
    this.jobs.push({ view, answers, texts: answers.map(({ text }) => text), end });
    return view;
  }

  /** Those of a job's files that have not been deleted. */
  filesOf({ view }) {
    return [view.input_file_id, view.output_file_id, view.error_file_id].filter((id) => this.files.has(id));
  }
}

/** With the key `null`, it takes any or none. */
export const startProvider = (key = PROVIDER_KEY) => new Provider(key).listen();

const NUMBERS = { F32: Float32Array, F64: Float64Array, I8: Int8Array, I32: Int32Array, I64: BigInt64Array, F16: Uint16Array };
/** A half is only ever 0 or 1 here. */
const STORED = { I64: BigInt, F16: (number) => number * 0x3c00 };

/** `tensors` has a type and a list, or a list of rows, for each name. */
export function safetensors(tensors) {
  const [header, parts] = [{}, []];
  for (const [name, [dtype, rows]] of Object.entries(tensors)) {
    const bytes = Buffer.from(NUMBERS[dtype].from(rows.flat(), (number) => (STORED[dtype] ?? Number)(number)).buffer);
    const [start, shape] = [Buffer.concat(parts).length, Array.isArray(rows[0]) ? [rows.length, rows[0].length] : [rows.length]];
    header[name] = { dtype, shape, data_offsets: [start, start + bytes.length] };
    parts.push(bytes);
  }
  const [json, length] = [Buffer.from(JSON.stringify(header)), Buffer.alloc(8)];
  length.writeBigUInt64LE(BigInt(json.length));
  return Buffer.concat([length, json, ...parts]);
}

export const TOKENS = ['[UNK]', ...TOPICS.flat()];
export const TOPIC_ROWS = TOPICS.map((_, topic) => TOPICS.map((_, axis) => Number(axis === topic)));
/** The unknown token has the first, so that a model which counted it would take every note to be about dogs. */
export const topicOf = (token) =>
  Math.max(
    0,
    TOPICS.findIndex((words) => words.includes(token)),
  );
export const TABLE = TOKENS.map((token) => TOPIC_ROWS[topicOf(token)]);

export const TOKENIZER = JSON.stringify({
  version: '1.0',
  added_tokens: [],
  normalizer: { type: 'Lowercase' },
  pre_tokenizer: { type: 'Whitespace' },
  model: { type: 'WordLevel', unk_token: '[UNK]', vocab: Object.fromEntries(TOKENS.map((token, id) => [token, id])) },
});

/** Gives its folder, which is named `tiny`. */
export function writeModel(tensors = { embeddings: ['F32', TABLE] }, [weights, tokenizer] = ['model.safetensors', 'tokenizer.json']) {
  const folder = join(newFolder(), 'tiny');
  putFile(join(folder, weights), safetensors(tensors));
  putFile(join(folder, tokenizer), TOKENIZER);
  return folder;
}

/** A note for each of three topics. */
export function putTopics(agent, mark = agent.name) {
  return agent
    .put('memory/pets.md', `# Pets\nThe dog is called Rex, says ${mark}.\n`)
    .put('memory/garage.md', `# Garage\nThe car needs new tyres, says ${mark}.\n`)
    .put('MEMORY.md', `# Health\nThe doctor comes on Monday, says ${mark}.\n`);
}

/** Each of those is the best hit for a word that it does not have. Gives the last result. */
export async function assertFindsByMeaning(agent) {
  let found;
  for (const [query, path] of Object.entries({ puppy: 'memory/pets.md', vehicle: 'memory/garage.md', physician: 'MEMORY.md' })) {
    found = await agent.search(query);
    assert.deepEqual([found.mode, found.hits[0]?.path], ['hybrid', path], JSON.stringify(found));
  }
  return found;
}
