// Compares an answer of the API with the recorded one.

/** These tell of the present run, and not of what is stored. */
const VARYING = new Set(['tookMs', 'connectedAt', 'lastActive', 'lastError', 'lastTriggeredAt', 'lastUsedAt', 'usage', 'usageCount']);

/** The permissions that each role has gained since the first release. */
const GAINED = new Map([['admin', ['people:manage']]]);

/**
 * A key or a user, without what its role has gained since it was recorded.
 * @param {any} recorded
 * @param {any} given
 */
function withoutGains(recorded, given) {
  const gained = GAINED.get(recorded.role)?.filter((name) => !recorded.permissions?.includes(name));
  if (!gained || !Array.isArray(given.permissions)) return given;
  return { ...given, permissions: given.permissions.filter((/** @type {string} */ name) => !gained.includes(name)) };
}

/** A link to a file has the gateway's present port, and is signed anew for each answer. */
const unsigned = (/** @type {unknown} */ value) =>
  typeof value === 'string' ? value.replace(/^http:\/\/[^/]+(.*)\?expires=\d+&signature=\w+$/, '$1') : value;

/**
 * A later build may add fields, but no items to a list, except a role's new permissions.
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
  const compared = withoutGains(recorded, given);
  return Object.keys(recorded).flatMap((key) => (VARYING.has(key) ? [] : differences(recorded[key], compared[key], `${path} > ${key}`)));
}
