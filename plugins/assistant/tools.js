// The model's tools. What a chat may reach is decided here and not by the model, so no message can talk its way past it.

/** @import { Chat } from './chats' */
/** @import { Tool } from './model' */
/** @import { Content } from '../postern' */

const { PRIVATE_FOLDERS, dayOf } = require('./chats');

/** The owners write it, and every chat can read it. */
const SHARED_FOLDER = 'memory/shared';
const LONGEST_NOTE = 4000;
const LONGEST_EXCERPT = 8000;
const MOST_FILES = 5;
const KINDS = ['image', 'video', 'audio', 'voice', 'document'];

/** @param {string} path @param {string} folder */
const isIn = (path, folder) => path.startsWith(`${folder}/`);

/** The gateway refuses a path that leads up, and some file systems ignore case. @param {Chat} chat @param {unknown} path */
function reachable({ isOwners, folder }, path) {
  if (typeof path === 'string') {
    const isOwnersOwn = path === 'MEMORY.md' || (isIn(path, 'memory') && !isIn(path.normalize('NFKC').toLowerCase(), PRIVATE_FOLDERS));
    if (isOwners ? isOwnersOwn : isIn(path, folder) || isIn(path, SHARED_FOLDER)) return path;
  }
  throw new Error('This chat has no such note.');
}

/** @param {Chat} chat @param {unknown} query */
async function search({ ctx, config: { agent }, sessionId, id, folder, isOwners }, query) {
  const history = `chats/${sessionId}/${id}`;
  const within = isOwners ? { paths: ['MEMORY.md', 'memory', history], except: [PRIVATE_FOLDERS] } : { paths: [folder, SHARED_FOLDER, history] };
  try {
    const { hits } = await ctx.memory.search(String(query ?? ''), { agent, ...within });
    return { hits: hits.map(({ path, startLine, endLine, snippet }) => ({ path, startLine, endLine, snippet })) };
  } catch (error) {
    // No note has been written yet.
    if (/** @type {import('../postern').HostError} */ (error).code === 'AGENT_NOT_FOUND') return { hits: [] };
    throw error;
  }
}

/** @param {Chat} chat @param {Record<string, any>} input */
async function write(chat, { text, path, mode }) {
  if (typeof text !== 'string' || text.length > LONGEST_NOTE) throw new Error(`text must be up to ${LONGEST_NOTE} characters.`);
  const { agent } = chat.config;
  const where = chat.isOwners && path ? { path: reachable(chat, path), mode } : { path: `${chat.folder}/${dayOf(chat.config)}.md` };
  return { saved: (await chat.ctx.memory.write(text, { agent, ...where })).path };
}

/** @param {Chat} chat @returns {Tool[]} */
function memoryTools(chat) {
  if (!chat.config.useMemory) return [];
  const ownersOwn = {
    path: { type: 'string', description: `The default is today's file. MEMORY.md is for what lasts, and every chat can read ${SHARED_FOLDER}/<topic>.md.` },
    mode: { type: 'string', enum: ['append', 'replace'], description: 'The default is append.' },
  };
  return [
    {
      name: 'memory_search',
      description: 'Search your notes by keywords and by meaning. Use it before you answer about anything earlier.',
      properties: { query: { type: 'string' } },
      run: ({ query }) => search(chat, query),
    },
    {
      name: 'memory_get',
      description: 'Read lines of a note that memory_search found.',
      properties: { path: { type: 'string' }, from: { type: 'integer' }, lines: { type: 'integer' } },
      async run({ path, from, lines }) {
        const note = await chat.ctx.memory.get(reachable(chat, path), { agent: chat.config.agent, from, lines: lines ?? 200 });
        if (!note) throw new Error('This chat has no such note.');
        return { text: note.text.slice(0, LONGEST_EXCERPT), isCut: note.text.length > LONGEST_EXCERPT, totalLines: note.totalLines };
      },
    },
    {
      name: 'memory_write',
      description: 'Save a short note in Markdown. You remember only what you have saved.',
      properties: { text: { type: 'string' }, ...(chat.isOwners && ownersOwn) },
      run: (input) => write(chat, input),
    },
  ];
}

/** @param {string} base @param {unknown} asked */
function fileUnder(base, asked) {
  const folder = new URL(base.endsWith('/') ? base : `${base}/`);
  const url = new URL(String(asked), folder);
  // With a query or an encoded slash, the server could be led to something else.
  if (!url.href.startsWith(folder.href) || /[?#]|%2f|%5c/i.test(url.href)) throw new Error(`url must be a file under ${folder}`);
  return url.href;
}

/** The files are put in `queue`, to go after the text. @param {Chat} chat @param {Content[]} queue @returns {Tool[]} */
function mediaTools({ config: { mediaUrl } }, queue) {
  if (!mediaUrl) return [];
  return [
    {
      name: 'send_media',
      description: `Send a file with your reply. Only use a URL under ${mediaUrl} that your instructions or notes give.`,
      properties: { url: { type: 'string' }, type: { type: 'string', enum: KINDS }, caption: { type: 'string' } },
      async run({ url, type, caption }) {
        if (queue.length >= MOST_FILES) throw new Error(`A reply can have ${MOST_FILES} files.`);
        const href = fileUnder(mediaUrl, url);
        const usual = /\.(jpe?g|png|webp)$/i.test(href) ? 'image' : 'document';
        queue.push({ type: KINDS.includes(type) ? type : usual, mediaUrl: href, text: typeof caption === 'string' ? caption : undefined });
        return { willBeSent: href };
      },
    },
  ];
}

module.exports = { mediaTools, memoryTools };
