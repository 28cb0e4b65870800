// Packs a plugin for `POST /api/plugins/install`.

import { crc32 } from 'node:zlib';

const VERSION = 20;
const NAMES_ARE_UTF8 = 0x800;
const DEFLATED = 8;
const FIRST_OF_JANUARY_1980 = 0x21;

/** @param {2 | 4} width @param {number[]} values */
function integers(width, ...values) {
  const bytes = Buffer.alloc(width * values.length);
  values.forEach((value, index) => bytes.writeUIntLE(value, index * width, width));
  return bytes;
}

/**
 * An archive of these files, compressed only where one comes so. Names are written as given, valid or not.
 * @param {Record<string, string | Uint8Array | { content: Uint8Array, deflated: Uint8Array }>} files
 * @returns {Buffer}
 */
export function zip(files) {
  const entries = [];
  const listings = [];
  let offset = 0;
  for (const [path, file] of Object.entries(files)) {
    const { content, deflated } = typeof file === 'object' && 'deflated' in file ? file : { content: file };
    const [name, plain, data] = [Buffer.from(path), Buffer.from(content), Buffer.from(deflated ?? content)];
    const header = Buffer.concat([
      integers(2, VERSION, NAMES_ARE_UTF8, deflated ? DEFLATED : 0, 0, FIRST_OF_JANUARY_1980),
      integers(4, crc32(plain), data.length, plain.length),
      integers(2, name.length, 0),
    ]);
    const entry = Buffer.concat([Buffer.from('PK\x03\x04'), header, name, data]);
    const place = Buffer.concat([integers(2, 0, 0, 0), integers(4, 0, offset)]);
    entries.push(entry);
    listings.push(Buffer.concat([Buffer.from('PK\x01\x02'), integers(2, VERSION), header, place, name]));
    offset += entry.length;
  }
  const directory = Buffer.concat(listings);
  const count = entries.length;
  const end = [integers(2, 0, 0, count, count), integers(4, directory.length, offset), integers(2, 0)];
  return Buffer.concat([...entries, directory, Buffer.from('PK\x05\x06'), ...end]);
}
