// One node's way to the database. While it is cut nothing passes, not even the news that one end has closed.

import { once } from 'node:events';
import { Worker } from 'node:worker_threads';

/**
 * @param {import('../../lib/rig.js').Rig} rig
 * @param {string} databaseUrl
 */
export async function layCable(rig, databaseUrl) {
  const url = new URL(databaseUrl);
  const proxy = new Worker(new URL('cable-thread.js', import.meta.url), { workerData: { host: url.hostname, port: Number(url.port) } });
  rig.defer(() => proxy.terminate());
  const [{ port }] = await once(proxy, 'message');
  url.port = String(port);
  return { url: url.href, cut: () => proxy.postMessage('cut'), mend: () => proxy.postMessage('mend') };
}
