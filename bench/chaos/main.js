import { withRig } from '../lib/rig.js';
import { NOTHING_LOST } from './checks.js';
import { runCluster } from './cluster/run.js';
import { readOptions } from './options.js';
import { run } from './run.js';

const EXAMPLES = 5;

const { runs, mustFail, isCluster } = readOptions();

/** @param {{ verdicts: import('./checks.js').Verdict[] }} result */
function isUnexpected({ verdicts }) {
  const broken = verdicts.filter(({ violations }) => violations.length > 0);
  return mustFail ? broken.every(({ name }) => name !== NOTHING_LOST) : broken.length > 0;
}

for (const options of runs) {
  const { database, seed, messages, kills, sessions } = options;
  console.log(`${isCluster ? 'cluster' : database}: seed ${seed}, ${messages} messages, ${kills} kills, ${sessions} sessions`);
  const result = await withRig((rig) => (isCluster ? runCluster : run)(rig, options), isUnexpected);
  for (const [name, count] of Object.entries(result.counts)) console.log(`${String(count).padStart(9)}  ${name}`);
  for (const { name, violations } of result.verdicts) {
    const examples = violations.length > 0 ? `: ${violations.length}, such as ${violations.slice(0, EXAMPLES).join('; ')}` : '';
    console.log(`${(examples ? 'FAILED' : 'ok').padStart(9)}  ${name}${examples}`);
  }
  if (isUnexpected(result)) process.exitCode = 1;
}

if (mustFail) console.log(process.exitCode ? 'The check did not catch the faulty build.' : 'The faulty build was caught losing messages.');
else console.log(process.exitCode ? 'A promise was broken.' : 'Every promise held.');
