import { cpus, totalmem } from 'node:os';
import { parseArgs } from 'node:util';

import { withRig } from '../lib/rig.js';
import { MEASUREMENTS } from './measurements.js';

const IN_QUICK_RUN = MEASUREMENTS.filter(({ inQuickRun }) => inQuickRun).map(({ name }) => name);
const USAGE = `Measures the release binary, on Linux.

scripts/bench [--quick] [--json] [NAME...]

  --quick   smaller sizes and, unless some are named, only ${IN_QUICK_RUN.join(', ')}
  --json    end with one line that holds every figure
  NAME      ${MEASUREMENTS.map(({ name }) => name).join(', ')}

POSTERN_BIN names a binary to use in place of building one.
POSTERN_BENCH_PROFILE names a folder for perf's profiles of the cpu and group measurements.
POSTERN_BENCH_MODEL names a static model's folder for recall and search, in place of installing WordLlama's.
POSTERN_BENCH_QUERIES=tuning has recall use the queries that are meant for choosing a MEMORY_VECTOR_WEIGHT, which it passes on.`;

function readArguments() {
  const flag = /** @type {const} */ ({ type: 'boolean', default: false });
  try {
    const { values, positionals } = parseArgs({ options: { quick: flag, json: flag, help: flag }, allowPositionals: true });
    const unknown = positionals.find((name) => MEASUREMENTS.every((measurement) => measurement.name !== name));
    if (unknown) throw new Error(`There is no measurement "${unknown}"`);
    if (!values.help) return { ...values, names: positionals };
    console.log(USAGE);
    process.exit(0);
  } catch (error) {
    console.error(`${/** @type {Error} */ (error).message}\n\n${USAGE}`);
    process.exit(2);
  }
}

/**
 * @param {import('./measurements.js').Target[]} targets
 * @param {Record<string, number>} figures
 */
function show(targets, figures) {
  for (const { key, label, above, atLeast, atMost } of targets) {
    const value = figures[key] ?? NaN;
    const isMet = value > (above ?? -Infinity) && value >= (atLeast ?? -Infinity) && value <= (atMost ?? Infinity);
    const range = atLeast === undefined ? `at most ${atMost}` : atMost === undefined ? `at least ${atLeast}` : `${atLeast} to ${atMost}`;
    const aim = above === undefined ? range : `above ${above}`;
    const verdict = (above ?? atLeast ?? atMost) === undefined ? '' : `  ${isMet ? 'met   ' : 'MISSED'} (${aim})`;
    console.log(`  ${label.padEnd(64)}${value.toFixed(2).padStart(10)}${verdict}`);
  }
  for (const [key, value] of Object.entries(figures)) {
    if (targets.every((target) => target.key !== key)) console.log(`    ${key.padEnd(62)}${String(value).padStart(10)}`);
  }
}

const { quick, json, names } = readArguments();
const chosen = MEASUREMENTS.filter(({ name, inQuickRun }) => (names.length > 0 ? names.includes(name) : inQuickRun || !quick));
console.log(`${cpus().length} x ${cpus()[0]?.model}, ${(totalmem() / 2 ** 30).toFixed(0)} GiB, Node.js ${process.versions.node}`);

/** @type {Record<string, number>} */
const all = {};
for (const { name, measure, targets } of chosen) {
  console.log(name);
  const exact = await withRig((rig) => measure(rig, quick));
  const figures = Object.fromEntries(Object.entries(exact).map(([key, value]) => [key, Number(value.toFixed(3))]));
  show(targets, figures);
  Object.assign(all, figures);
}
if (json) console.log(JSON.stringify(all));
