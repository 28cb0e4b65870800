// The MCP tools that a running gateway lists.

import { reduced } from './schemas.js';

/**
 * @param {import('../../support/api.js').Api} api
 * @returns {Promise<import('./compare.js').Surface>}
 */
export async function describeTools(api) {
  const headers = { 'content-type': 'application/json', accept: 'application/json, text/event-stream' };
  const { body } = await api.request('POST', '/mcp', { jsonrpc: '2.0', id: 1, method: 'tools/list' }, headers);
  if (!body?.result?.tools) throw new Error(`MCP listed no tools: ${JSON.stringify(body)}`);
  /** @type {import('./compare.js').Surface} */
  const surface = { entries: {}, schemas: {} };
  for (const { name, inputSchema, outputSchema } of body.result.tools) {
    const prefix = `tool ${name} `;
    surface.entries[`tool ${name}`] = {
      input: reduced(inputSchema, prefix),
      ...(outputSchema && { output: reduced(outputSchema, prefix) }),
    };
    for (const [key, schema] of Object.entries({ ...inputSchema.$defs, ...outputSchema?.$defs })) {
      surface.schemas[prefix + key] = reduced(schema, prefix);
    }
  }
  return surface;
}
