// Finds what a later build has broken of an earlier one's surface. It goes by structure, and never by a schema's name.

/**
 * A part of JSON Schema. A function of the plugin API also has `takes` and `gives`.
 * @typedef {object} Schema
 * @property {string} [$ref] A key of the surface's `schemas`.
 * @property {string | string[]} [type]
 * @property {unknown[]} [enum]
 * @property {Record<string, Schema>} [properties]
 * @property {string[]} [required]
 * @property {Schema} [additionalProperties]
 * @property {Schema} [items]
 * @property {Schema[]} [anyOf]
 * @property {Schema[]} [allOf]
 * @property {Schema} [takes]
 * @property {Schema} [gives]
 */

/**
 * @typedef {'input' | 'output' | 'either'} Direction Whether the gateway reads a value or writes it.
 * @typedef {Partial<Record<Direction, Schema>>} Entry A route, an event, a command, a setting, a tool or a type.
 * @typedef {{ entries: Record<string, Entry>, schemas: Record<string, Schema> }} Surface
 * @typedef {Schema & { type: string }} Variant One of the forms that a value can have.
 * @typedef {{ path: string[], problem: string }} Break
 */

const OPPOSITE = /** @type {const} */ ({ input: 'output', output: 'input', either: 'either' });

/** @type {(problem: string, ...path: string[]) => Break} */
const broken = (problem, ...path) => ({ path, problem });
/** @type {(name: string, breaks: Break[]) => Break[]} */
const inside = (name, breaks) => breaks.map(({ path, problem }) => broken(problem, name, ...path));
/** @type {(variants: Variant[]) => string} */
const typesOf = (variants) => [...new Set(variants.map(({ type }) => type))].join(' or ');
/** @type {(wide: Variant, narrow: Variant) => boolean} */
const covers = (wide, { type }) => wide.type === type || wide.type === 'any' || (wide.type === 'number' && type === 'integer');

/** @type {(one: Variant, other: Variant) => Variant} */
const merged = (one, other) => ({
  ...one,
  ...other,
  type: other.type === 'any' ? one.type : other.type,
  properties: { ...one.properties, ...other.properties },
  required: [...(one.required ?? []), ...(other.required ?? [])],
});

/**
 * Follows references and multiplies out `allOf` and `anyOf`, so that it does not matter how a schema is put together.
 * @param {Schema} schema
 * @param {Surface['schemas']} schemas
 * @returns {Variant[]}
 */
function variantsOf({ $ref, allOf = [], anyOf, type = 'any', ...rest }, schemas) {
  if ($ref && !schemas[$ref]) throw new Error(`There is no schema ${$ref}`);
  const factors = [...($ref ? [schemas[$ref]] : []), ...allOf].map((part) => variantsOf(part, schemas));
  if (anyOf) factors.push(anyOf.flatMap((part) => variantsOf(part, schemas)));
  /** @type {Variant[]} */
  let variants = [type].flat().map((one) => (one === 'null' ? { type: one } : { ...rest, type: one }));
  for (const factor of factors) variants = variants.flatMap((one) => factor.map((other) => merged(one, other)));

  // Values may be listed in one enum or in several.
  const lists = variants.filter((it) => it.enum);
  const joined = [...new Set(lists.map((it) => it.type))].map((one) => ({
    type: one,
    enum: lists
      .filter((it) => it.type === one)
      .flatMap((it) => it.enum ?? [])
      .filter((value) => value !== null),
  }));
  return [...variants.filter((it) => !it.enum), ...joined];
}

class Comparison {
  /** @type {Map<string, Break[]>} */
  #known = new Map();

  /**
   * @param {Surface} earlier
   * @param {Surface} later
   */
  constructor(earlier, later) {
    this.earlier = earlier;
    this.later = later;
  }

  /** @type {(was: Schema, now: Schema, direction: Direction) => Break[]} */
  schemas(was, now, direction) {
    const key = JSON.stringify([was, now, direction]);
    if (!this.#known.has(key)) {
      // This ends the descent into a schema that contains itself.
      this.#known.set(key, []);
      this.#known.set(key, this.#choices(variantsOf(was, this.earlier.schemas), variantsOf(now, this.later.schemas), direction));
    }
    return this.#known.get(key) ?? [];
  }

  /** @type {(was: Variant[], now: Variant[], direction: Direction) => Break[]} */
  #choices(was, now, direction) {
    // An input may get wider and an output narrower.
    /** @type {(old: Variant, next: Variant) => boolean} */
    const fits = (old, next) => (direction !== 'output' && covers(next, old)) || (direction !== 'input' && covers(old, next));
    const needed = was.filter(({ type }) => type !== 'null' || direction === 'input');
    const isLost = needed.some((old) => !now.some((next) => fits(old, next)));
    const isUnexpected = direction === 'output' && now.some((next) => !was.some((old) => fits(old, next)));
    if (isLost || isUnexpected) return [broken(`was ${typesOf(was)}, and is now ${typesOf(now)}`)];

    return needed.flatMap((old) => {
      const attempts = now.filter((next) => fits(old, next)).map((next) => this.#variants(old, next, direction));
      return attempts.reduce((closest, breaks) => (breaks.length < closest.length ? breaks : closest));
    });
  }

  /** @type {(was: Variant, now: Variant, direction: Direction) => Break[]} */
  #variants(was, now, direction) {
    if (now.type === 'any' && direction === 'input') return [];
    /** @type {(part: 'items' | 'additionalProperties' | 'takes' | 'gives', name: string, way?: Direction) => Break[]} */
    const within = (part, name, way = direction) => (was[part] ? inside(name, this.schemas(was[part], now[part] ?? {}, way)) : []);
    return [
      ...this.#values(was, now, direction),
      ...this.#fields(was, now, direction),
      ...within('items', '[]'),
      ...within('additionalProperties', '*'),
      ...within('takes', 'arguments', OPPOSITE[direction]),
      ...within('gives', 'result'),
    ];
  }

  /** @type {(was: Variant, now: Variant, direction: Direction) => Break[]} */
  #values(was, { enum: values }, direction) {
    if (!values) return [];
    if (!was.enum) return direction === 'input' ? [broken(`now takes only ${values.join(', ')}`)] : [];
    return was.enum.filter((value) => !values.includes(value)).map((value) => broken(`has lost the value ${JSON.stringify(value)}`));
  }

  /** @type {(was: Variant, now: Variant, direction: Direction) => Break[]} */
  #fields(was, now, direction) {
    const breaks = Object.entries(was.properties ?? {}).flatMap(([name, field]) => {
      if (!now.properties || !Object.hasOwn(now.properties, name)) return [broken('is gone', name)];
      const isLessSure = direction === 'output' && was.required?.includes(name) && !now.required?.includes(name);
      return isLessSure ? [broken('may now be absent', name)] : inside(name, this.schemas(field, now.properties[name], direction));
    });
    const demanded = direction === 'input' ? (now.required ?? []).filter((name) => !was.required?.includes(name)) : [];
    return [...breaks, ...demanded.map((name) => broken('is now required', name))];
  }
}

/**
 * Gives a sentence for each break.
 * @param {Surface} earlier
 * @param {Surface} later
 */
export function findBreaks(earlier, later) {
  const comparison = new Comparison(earlier, later);
  const sentences = Object.entries(earlier.entries).flatMap(([name, entry]) => {
    if (!later.entries[name]) return [`${name} is gone`];
    return /** @type {[Direction, Schema][]} */ (Object.entries(entry)).flatMap(([direction, was]) => {
      const now = later.entries[name][direction];
      const breaks = now ? comparison.schemas(was, now, direction) : [broken('is no longer described')];
      return breaks.map(({ path, problem }) => `${name}: ${path.join(' > ') || direction} ${problem}`);
    });
  });
  return [...new Set(sentences)];
}
