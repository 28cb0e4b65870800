import { io } from 'socket.io-client';

/** A client of /events that keeps what it is sent, and closes when the test `t` ends. */
export function connectEvents(t, url, options) {
  const socket = io(`${url}/events`, { forceNew: true, reconnection: false, ...options });
  t.after(() => socket.close());
  const frames = [];
  let reason;
  socket.on('message', (frame) => frames.push(frame));
  socket.on('disconnect', (given) => (reason = given));
  return {
    socket,
    frames,
    events: () => frames.filter((frame) => frame.type === 'event').map((frame) => frame.payload),
    ending: () => reason,
    ask: (frame) => socket.timeout(30_000).emitWithAck('message', frame),
  };
}
