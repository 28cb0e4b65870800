import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';

/**
 * @typedef {keyof typeof PROOFS} Proof
 *
 * @typedef {object} RunOptions
 * @property {'sqlite' | 'postgres'} database
 * @property {number} seed
 * @property {number} messages
 * @property {number} kills
 * @property {number} sessions
 * @property {number} longestHoldMs How long a fault may last.
 * @property {Proof | undefined} proof The faulty build that the run is to catch.
 * @property {boolean} isQuick
 */

const USAGE = `Runs traffic both ways through the real binary while breaking things, then checks from outside. Linux only.

scripts/chaos [options]

  --quick               1,500 messages and 6 kills, in place of 250,000 and 125 on SQLite, and 100,000 and 50 on PostgreSQL
  --cluster             three nodes on PostgreSQL, with 60,000 messages and 4 kills; with --quick, 600 and each fault once
  --messages N          at least this many, both ways together, on each database
  --kills N
  --seed N              the default is a random one, which is printed
  --database NAME       sqlite or postgres; the default is one run on each
  --prove-it-can-fail   use a build that acknowledges before it commits, and succeed only if messages are found lost
  --prove-it-can-fail=no-sync
                        use a build that never syncs, and succeed only if power losses are found to lose messages and media files

POSTERN_BIN names a binary to use in place of building one. TMPDIR names where the data goes, which has to be a disk.`;

const FULL = {
  sqlite: { messages: 250_000, kills: 125, sessions: 8, longestHoldMs: 3000 },
  postgres: { messages: 100_000, kills: 50, sessions: 8, longestHoldMs: 3000 },
};
const QUICK = { messages: 1500, kills: 6, sessions: 3, longestHoldMs: 600 };
const CLUSTER = { messages: 60_000, kills: 4, sessions: 12, longestHoldMs: 2000 };
const QUICK_CLUSTER = { messages: 600, kills: 1, sessions: 6, longestHoldMs: 600 };
const PROOFS = {
  'early-ack': { messages: 6000, kills: 20, sessions: 8, longestHoldMs: 0 },
  'no-sync': { messages: 1500, kills: 0, sessions: 3, longestHoldMs: 0 },
};
const DATABASES = /** @type {const} */ (['sqlite', 'postgres']);

function parse() {
  const [flag, text] = /** @type {const} */ ([{ type: 'boolean', default: false }, { type: 'string' }]);
  const { values } = parseArgs({
    args: process.argv.slice(2).map((word) => (word === '--prove-it-can-fail' ? `${word}=early-ack` : word)),
    options: { quick: flag, cluster: flag, help: flag, 'prove-it-can-fail': text, messages: text, kills: text, seed: text, database: text },
  });
  const number = (/** @type {'messages' | 'kills' | 'seed'} */ name, /** @type {number} */ otherwise) => {
    if (!/^\d{1,10}$/.test(values[name] ?? '0')) throw new Error(`--${name} must be a whole number`);
    return Number(values[name] ?? otherwise);
  };
  const proof = /** @type {Proof | undefined} */ (values['prove-it-can-fail']);
  const { cluster: isCluster, quick: isQuick } = values;
  if (proof !== undefined && !Object.hasOwn(PROOFS, proof)) throw new Error('--prove-it-can-fail must be early-ack or no-sync');
  if (isCluster && proof) throw new Error('--prove-it-can-fail runs one gateway; leave out --cluster');
  if (isCluster && (values.database ?? 'postgres') !== 'postgres') throw new Error('--cluster runs on PostgreSQL; leave out --database');
  if (proof === 'no-sync' && (values.database ?? 'sqlite') !== 'sqlite') throw new Error('Power is lost only on SQLite; leave out --database');
  const only = values.database ?? (isCluster ? 'postgres' : proof ? 'sqlite' : undefined);
  const databases = DATABASES.filter((name) => name === (only ?? name));
  if (databases.length === 0) throw new Error('--database must be sqlite or postgres');
  const seed = number('seed', randomInt(1e6));
  /** @type {RunOptions[]} */
  const runs = databases.map((database) => {
    const [full, quick] = isCluster ? [CLUSTER, QUICK_CLUSTER] : [FULL[database], QUICK];
    const size = proof ? PROOFS[proof] : isQuick ? quick : full;
    return { ...size, messages: number('messages', size.messages), kills: number('kills', size.kills), database, seed, proof, isQuick };
  });
  return { runs, proof, isCluster, help: values.help };
}

export function readOptions() {
  try {
    const options = parse();
    if (!options.help) return options;
    console.log(USAGE);
    process.exit(0);
  } catch (error) {
    console.error(`${/** @type {Error} */ (error).message}\n\n${USAGE}`);
    process.exit(2);
  }
}
