// The cheapest caches that Baileys accepts. Nothing expires, and nothing is copied.

/** @typedef {import('baileys').GroupMetadata} GroupMetadata */

/** @param {(group: string) => Promise<GroupMetadata> | undefined} query */
export function groupCache(query) {
  /** @type {Map<string, Promise<GroupMetadata> | undefined>} */
  const groups = new Map();
  return async (/** @type {string} */ group) => {
    if (!groups.has(group)) groups.set(group, query(group));
    return groups.get(group);
  };
}

/** @returns {import('baileys').PossiblyExtendedCacheStore} */
export function deviceCache() {
  let devices = Object.create(null);
  return {
    get: (user) => devices[user],
    // Without it, Baileys awaits one look-up for each member of a group.
    mget: async () => devices,
    set: (user, list) => void (devices[user] = list),
    del: (user) => delete devices[user],
    flushAll: () => void (devices = Object.create(null)),
  };
}
