// Builds the schemas of a surface, from JSON Schema, from lists of fields and from example values.

/** @typedef {import('./compare.js').Schema} Schema */

/**
 * @template From, To
 * @param {Record<string, From>} object
 * @param {(value: From) => To} change
 */
export const mapValues = (object, change) => Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value)]));

/**
 * Drops descriptions, examples and whatever else is not compared.
 * @param {any} schema
 * @param {string} [prefix] Keeps the schemas of one document apart from another's.
 * @returns {Schema}
 */
export function reduced(schema, prefix = '') {
  const part = (/** @type {unknown} */ inner) => reduced(inner, prefix);
  const { $ref, type, properties, required, additionalProperties, items, allOf, oneOf, anyOf = oneOf } = schema;
  const kept = {
    $ref: $ref && prefix + $ref.split('/').at(-1),
    type,
    enum: schema.const === undefined ? schema.enum : [schema.const],
    properties: properties && mapValues(properties, part),
    required,
    additionalProperties: typeof additionalProperties === 'object' && part(additionalProperties),
    items: items && part(items),
    allOf: allOf?.map(part),
    anyOf: anyOf?.map(part),
  };
  return Object.fromEntries(Object.entries(kept).filter(([, value]) => value));
}

/**
 * @param {{ name: string, schema: Schema, isRequired?: boolean }[]} fields
 * @returns {Schema}
 */
export function objectOf(fields) {
  const properties = Object.fromEntries(fields.map(({ name, schema }) => [name, schema]));
  return { type: 'object', properties, required: fields.filter(({ isRequired }) => isRequired).map(({ name }) => name) };
}

/**
 * @param {unknown} value
 * @returns {Schema}
 */
export function schemaOfExample(value) {
  if (value === null) return {};
  if (Array.isArray(value)) return { type: 'array', items: schemaOfExample(value[0] ?? null) };
  if (typeof value !== 'object') return { type: typeof value };
  return objectOf(Object.entries(value).map(([name, field]) => ({ name, schema: schemaOfExample(field) })));
}
