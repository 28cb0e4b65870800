// What a cluster promises beyond one gateway. Each check returns its violations, and none does any I/O.

import { isEven } from '../../lib/nodes.js';

/**
 * @typedef {import('./wiretap.js').Connection} Connection
 * @typedef {import('./readers.js').Entry} Entry
 *
 * @typedef {object} Records
 * @property {Connection[]} connections
 * @property {Map<string, number>} logins The sandbox's count for each session.
 * @property {Entry[]} log As it was in the end.
 * @property {Entry[]} paged
 * @property {Entry[]} streamed
 *
 * @typedef {import('./cluster.js').Findings & Records} Evidence
 */

export const SIGTERM = 'SIGTERM';

/**
 * @param {Evidence} evidence
 * @param {boolean} isTimed False for the quick run, which tests make with a debug build on any machine.
 * @returns {import('../checks/index.js').Verdict[]}
 */
export function checkCluster(evidence, isTimed) {
  const { takeovers, rolling, spreads, log, paged, streamed } = evidence;
  /** @type {(isOrderly: boolean, limit: number) => string[]} */
  const slowerThan = (isOrderly, limit) =>
    takeovers
      .filter(({ cause, seconds }) => (cause === SIGTERM) === isOrderly && seconds > limit)
      .map(({ session, seconds, cause }) => `${session} ${seconds.toFixed(1)} s after ${cause}`);
  const times = {
    "a lost node's sessions were ready elsewhere within 15 s": slowerThan(false, 15),
    'and within 3 s of a SIGTERM': slowerThan(true, 3),
  };
  return Object.entries({
    ...connectionChecks(evidence),
    ...(isTimed ? times : {}),
    'no send failed during a rolling restart': rolling.refusals,
    'paging by cursor across nodes gave exactly the log': differences(paged, log),
    'so did a stream that resumed by Last-Event-ID': differences(streamed, log),
    'sessions were spread evenly after each fault': spreads.filter((loads) => !isEven(loads)).map((loads) => loads.join(', ')),
  }).map(([name, violations]) => ({ name, violations }));
}

/** @param {Evidence} evidence */
function connectionChecks({ connections, logins, freezes }) {
  const successions = connections.flatMap((later, index) =>
    connections
      .slice(0, index)
      .filter(({ session }) => session && session === later.session)
      .map((earlier) => ({ earlier, later })),
  );
  /** @typedef {(typeof successions)[number]} Succession */
  /** @type {(succession: Succession) => boolean} A frozen process cannot close its socket. */
  const wasFrozen = ({ earlier, later }) =>
    freezes.some(({ node, from, to }) => node === earlier.node && from < later.loginAt && later.loginAt < to);
  /** @type {(succession: Succession) => string} */
  const describe = ({ earlier, later }) => `${later.session} on ${earlier.node}, and on ${later.node} at ${(later.loginAt / 1000).toFixed(1)} s`;
  return {
    'the taps saw every login, and whose it was': [
      ...connections.filter(({ session }) => !session).map(({ node }) => `one from ${node}`),
      ...[...logins].filter(([session, count]) => connections.filter((it) => it.session === session).length !== count).map(([it]) => it),
    ],
    'no session logged in while a running node had it connected': successions
      .filter((it) => it.earlier.endedAt > it.later.loginAt && !wasFrozen(it))
      .map(describe),
    // A freeze can fall between a node's look at its clock and its write, which no program can prevent.
    'no node wrote on a replaced connection, but for the one frame that a freeze had interrupted': successions
      .filter((it) => it.earlier.wroteAt.filter((at) => at > it.later.loginAt).length > (wasFrozen(it) ? 1 : 0))
      .map(describe),
  };
}

/**
 * Events that came after the log was read do not count.
 * @param {Entry[]} read
 * @param {Entry[]} log
 */
function differences(read, log) {
  const name = (/** @type {Entry} */ { cursor, event, sessionId }) => `${cursor} (${event} of ${sessionId})`;
  const end = log.at(-1)?.cursor ?? Infinity;
  const [wanted, got] = [new Set(log.map(name)), new Set(read.filter(({ cursor }) => !(cursor > end)).map(name))];
  return [
    ...[...wanted].filter((entry) => !got.has(entry)).map((entry) => `skipped ${entry}`),
    ...[...got].filter((entry) => !wanted.has(entry)).map((entry) => `${entry} is not in the log`),
    ...read.filter(({ cursor }, index) => cursor <= (read[index - 1]?.cursor ?? 0)).map((entry) => `${name(entry)} came late or twice`),
  ];
}
