import { setTimeout as sleep } from 'node:timers/promises';

/**
 * Resolves to the first truthy result.
 * @template T
 * @param {string} what
 * @param {() => T | Promise<T>} look
 * @returns {Promise<NonNullable<T>>}
 */
export async function until(what, look, timeoutMs = 60_000, everyMs = 20) {
  for (const deadline = Date.now() + timeoutMs; Date.now() < deadline; await sleep(everyMs)) {
    const found = await look();
    if (found) return found;
  }
  throw new Error(`Waited ${timeoutMs / 1000} s for ${what}`);
}
