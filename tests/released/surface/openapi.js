// The routes and events of an OpenAPI document.

import { mapValues, objectOf, reduced } from './schemas.js';

/**
 * @typedef {import('./compare.js').Entry} Entry
 * @typedef {import('./compare.js').Surface} Surface
 */

/**
 * The name of a path's parameter is not sent, so it may change.
 * @type {(method: string, path: string) => string}
 */
export const routeName = (method, path) => `route ${method.toUpperCase()} ${path.replace(/\{.*?\}/g, '{}')}`;

/** @type {(content?: Record<string, any>) => import('./compare.js').Schema} */
const byMediaType = (content = {}) => objectOf(Object.entries(content).map(([name, it]) => ({ name, schema: reduced(it.schema ?? {}) })));

/** @type {(path: string, operation: any) => Entry} */
function routeOf(path, { parameters = [], requestBody, responses }) {
  const places = [...path.matchAll(/\{(.*?)\}/g)].map(([, name]) => name);
  const fields = parameters.map((/** @type {any} */ { in: where, name, schema, required }) => {
    const label = where === 'path' ? places.indexOf(name) + 1 : where === 'header' ? name.toLowerCase() : name;
    return { name: `${where} ${label}`, schema: reduced(schema), isRequired: required };
  });
  if (requestBody) fields.push({ name: 'body', schema: byMediaType(requestBody.content), isRequired: requestBody.required });
  const answers = Object.entries(responses).map(([name, { content }]) => ({ name, schema: byMediaType(content) }));
  return { input: objectOf(fields), output: objectOf(answers) };
}

/**
 * No route refers to the schemas of payloads. Each names its events in its description, such as "The `data` of the `call.*` events".
 * @param {any} document
 * @returns {[string, Entry][]}
 */
function eventsOf({ paths, components: { schemas } }) {
  /** @type {(schema: any) => any} */
  const follow = (schema) => (schema.$ref ? follow(schemas[schema.$ref.split('/').at(-1)]) : schema);
  const page = follow(paths['/api/events'].get.responses[200].content['application/json'].schema);
  return follow(follow(page.properties.events.items).properties.event).enum.map((/** @type {string} */ event) => {
    const mentions = ['`' + event + '`', '`' + event.replace(/\..*/, '.*') + '`'];
    const isPayload = (/** @type {string} */ text = '') => text.includes('`data`') && mentions.some((it) => text.includes(it));
    const $ref = Object.keys(schemas).find((name) => isPayload(schemas[name].description));
    return [`event ${event}`, $ref ? { output: { $ref } } : {}];
  });
}

/**
 * @param {any} document
 * @returns {Surface}
 */
export function describeOpenApi(document) {
  const routes = Object.entries(document.paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => [routeName(method, path), routeOf(path, operation)]),
  );
  const schemas = mapValues(document.components.schemas, (schema) => reduced(schema));
  return { entries: Object.fromEntries([...routes, ...eventsOf(document)]), schemas };
}
