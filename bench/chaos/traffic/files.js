import { createHash } from 'node:crypto';

/**
 * A file follows from its caption, so that it can be sent again without being kept.
 * @param {string} caption
 * @param {number} size
 */
export function bytesOf(caption, size) {
  return createHash('shake256', { outputLength: size }).update(caption).digest();
}

/** @param {Uint8Array} bytes */
export function digestOf(bytes) {
  return createHash('sha256').update(bytes).digest('hex');
}
