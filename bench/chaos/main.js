import { withRig } from '../lib/rig.js';
import { NO_FILE_LOST } from './checks/background.js';
import { NOTHING_LOST } from './checks/incoming.js';
import { runCluster } from './cluster/run.js';
import { fileSystemOf } from './disk/disk.js';
import { readOptions } from './options.js';
import { run } from './run.js';

const EXAMPLES = 5;
/** What each faulty build has to be caught at. */
const PROOFS = {
  'early-ack': { checks: [NOTHING_LOST], loss: 'messages' },
  'no-sync': { checks: [NOTHING_LOST, NO_FILE_LOST], loss: 'messages and media files' },
};

const { runs, proof, isCluster } = readOptions();

/** @param {import('./run.js').Result} result */
function isUnexpected({ verdicts }) {
  const broken = verdicts.filter(({ violations }) => violations.length > 0).map(({ name }) => name);
  return proof ? !PROOFS[proof].checks.every((name) => broken.includes(name)) : broken.length > 0;
}

/**
 * @param {Error} error
 * @returns {import('./run.js').Result}
 */
function notMade(error) {
  console.error(error);
  return { counts: {}, verdicts: [{ name: 'the run could be made', violations: [error.message] }] };
}

// Many systems keep /tmp in memory, and /var/tmp on a disk.
if (!process.env.TMPDIR && fileSystemOf('/tmp').isInMemory) process.env.TMPDIR = '/var/tmp';

for (const options of runs) {
  const { database, seed, messages, kills, sessions } = options;
  console.log(`${isCluster ? 'cluster' : database}: seed ${seed}, ${messages} messages, ${kills} kills, ${sessions} sessions`);
  const result = await withRig((rig) => (isCluster ? runCluster : run)(rig, options), isUnexpected).catch(notMade);
  for (const [name, count] of Object.entries(result.counts)) console.log(`${String(count).padStart(9)}  ${name}`);
  for (const { name, violations } of result.verdicts) {
    const examples = violations.length > 0 ? `: ${violations.length}, such as ${violations.slice(0, EXAMPLES).join('; ')}` : '';
    console.log(`${(examples ? 'FAILED' : 'ok').padStart(9)}  ${name}${examples}`);
  }
  if (isUnexpected(result)) process.exitCode = 1;
}

if (proof) console.log(process.exitCode ? 'The checks did not catch the faulty build.' : `The faulty build was caught losing ${PROOFS[proof].loss}.`);
else console.log(process.exitCode ? 'A promise was broken.' : 'Every promise held.');
