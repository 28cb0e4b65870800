import { once } from 'node:events';

/**
 * Has a server listen on loopback until the rig closes, and gives its port.
 * @param {import('./rig.js').Rig} rig
 * @param {import('node:net').Server} server
 */
export async function listen(rig, server) {
  /** @type {Set<import('node:net').Socket>} */
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.once('close', () => sockets.delete(socket))));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  rig.defer(() => {
    server.close();
    sockets.forEach((socket) => socket.destroy());
  });
  return /** @type {import('node:net').AddressInfo} */ (server.address()).port;
}
