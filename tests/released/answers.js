// Compares an answer of the API with the recorded one.

/** These tell of the present run, and not of what is stored. */
const VARYING = new Set(['tookMs', 'connectedAt', 'lastActive', 'lastError', 'lastTriggeredAt', 'lastUsedAt', 'usage', 'usageCount']);

/** A link to a file has the gateway's present port, and is signed anew for each answer. */
const unsigned = (/** @type {unknown} */ value) =>
  typeof value === 'string' ? value.replace(/^http:\/\/[^/]+(.*)\?expires=\d+&signature=\w+$/, '$1') : value;

/**
 * A later build may add fields, but no items to a list.
 * @param {any} recorded
 * @param {any} given
 * @param {string} path
 * @returns {string[]}
 */
export function differences(recorded, given, path) {
  const differs = () => [`${path} was ${JSON.stringify(recorded)}, and is ${JSON.stringify(given)}`];
  if (recorded === null || typeof recorded !== 'object') return unsigned(recorded) === unsigned(given) ? [] : differs();
  if (given === null || typeof given !== 'object' || Array.isArray(recorded) !== Array.isArray(given)) return differs();
  if (Array.isArray(recorded) && recorded.length !== given.length) return [`${path} had ${recorded.length} items, and has ${given.length}`];
  return Object.keys(recorded).flatMap((key) => (VARYING.has(key) ? [] : differences(recorded[key], given[key], `${path} > ${key}`)));
}
