// The proxy behind `cable.js`. Every statement crosses it, so it must not wait for the thread that makes the traffic.

import net from 'node:net';
import { parentPort, workerData } from 'node:worker_threads';

const OPTIONS = { noDelay: true, allowHalfOpen: true };

/** @type {(() => unknown)[] | undefined} What has been held up since the cut. */
let held;
const pass = (/** @type {() => unknown} */ action) => (held ? held.push(action) : action());

/**
 * @param {net.Socket} from
 * @param {net.Socket} to
 */
function carry(from, to) {
  from.on('data', (bytes) => pass(() => to.write(bytes)));
  from.on('end', () => pass(() => to.end()));
  from.on('close', () => pass(() => to.destroySoon()));
  from.on('error', () => {});
}

const server = net.createServer(OPTIONS, (node) => {
  const database = net.connect({ ...OPTIONS, ...workerData });
  carry(node, database);
  carry(database, node);
});
server.listen(0, '127.0.0.1', () => parentPort?.postMessage(server.address()));

parentPort?.on('message', (order) => {
  if (order === 'cut') return void (held ??= []);
  held?.forEach((action) => action());
  held = undefined;
});
