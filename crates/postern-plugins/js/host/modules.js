// CommonJS, over the files of the plugin's package and the few modules of Node that are offered.

/** @type {Record<string, string>} */
const OF_NODE = { buffer: 'platform/buffer', crypto: 'platform/crypto', events: 'platform/events', url: 'platform/url' };

/** @type {Map<string, { exports: any }>} */
const loaded = new Map();

/** @param {string} folder @param {string} name */
function locate(folder, name) {
  /** @type {string[]} */
  const parts = [];
  for (const part of `${folder}/${name}`.split('/')) {
    if (part === '..') parts.pop();
    else if (part !== '' && part !== '.') parts.push(part);
  }
  const candidates = ['', '.js', '.cjs', '.json', '/index.js'].map((ending) => (parts.join('/') + ending).replace(/^\//, ''));
  return candidates.find((path) => native.ask({ op: 'exists', path }));
}

/** @param {string} folder @param {string} name */
function requireFrom(folder, name) {
  const ofNode = name.replace(/^node:/, '');
  if (Object.hasOwn(OF_NODE, ofNode)) return native.load(OF_NODE[ofNode]);
  const path = name.startsWith('.') ? locate(folder, name) : undefined;
  if (!path) {
    const offered = Object.keys(OF_NODE).map((it) => `node:${it}`);
    const message = `Cannot find module '${name}'. A plugin can require its own files and ${offered.join(', ')}`;
    throw Object.assign(new Error(message), { code: 'MODULE_NOT_FOUND' });
  }
  let file = loaded.get(path);
  if (!file) {
    loaded.set(path, (file = { exports: {} }));
    const parent = path.split('/').slice(0, -1).join('/');
    const require = (/** @type {string} */ other) => requireFrom(parent, other);
    try {
      native.compile(path).call(file.exports, file.exports, require, file, path, parent);
    } catch (error) {
      loaded.delete(path);
      throw error;
    }
  }
  return file.exports;
}

module.exports = { requireFrom };
