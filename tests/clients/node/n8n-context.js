// Runs n8n-nodes-evolution-api as n8n does, with as much of n8n's execute context as that node uses.

import credentialsModule from 'n8n-nodes-evolution-api/dist/credentials/EvolutionApi.credentials.js';
import nodeModule from 'n8n-nodes-evolution-api/dist/nodes/EvolutionApi/EvolutionApi.node.js';

const node = new nodeModule.EvolutionApi();

/** Every `resource/operation` that the node offers in the editor. */
export const OPERATIONS = node.description.properties
  .filter(({ name }) => name === 'operation')
  .flatMap(({ displayOptions, options }) => options.map(({ value }) => `${displayOptions.show.resource[0]}/${value}`));

async function request({ method, uri, headers, body }) {
  const options = { method, headers: { accept: 'application/json', ...(body && { 'content-type': 'application/json' }), ...headers } };
  const answer = await fetch(uri, { ...options, body: JSON.stringify(body), redirect: 'error' });
  const text = await answer.text();
  if (!answer.ok) throw new Error(`${answer.status} - ${text}`);
  return JSON.parse(text);
}

/** n8n gives each field that the editor shows its default. */
function withDefaults(given) {
  const parameters = { ...given };
  for (const { name, displayOptions, default: value } of node.description.properties) {
    const isShown = Object.entries(displayOptions?.show ?? {}).every(([field, values]) => values.includes(parameters[field]));
    if (isShown) parameters[name] ??= value;
  }
  return parameters;
}

/** Gives the node's output items. A refused request throws, with its status and body as the message. */
export async function execute(credentials, name, given) {
  const [resource, operation] = name.split('/');
  const parameters = withDefaults({ resource, operation, ...given });
  let refusal;
  const context = {
    getNodeParameter(path, item, fallback) {
      const value = path.split('.').reduce((within, key) => within?.[key], parameters) ?? fallback;
      if (value === undefined) throw new Error(`Could not get parameter ${path}`);
      return value;
    },
    getCredentials: async () => credentials,
    getInputData: () => [{ json: {} }],
    getNode: () => ({ name: 'Evolution API' }),
    continueOnFail: () => false,
    helpers: {
      request: (options) => request(options).catch((error) => Promise.reject((refusal = error))),
      returnJsonArray: (data) => [data].flat().map((item) => (item.json ? item : { json: item })),
    },
  };
  // The node replaces most errors with a text of its own.
  const [items] = await node.execute
    .call(context)
    .catch((error) => Promise.reject(new Error((refusal ?? error).message, { cause: error })));
  return items.map(({ json }) => json);
}

/** The request behind the editor's test of a credential. */
export function testCredentials(credentials) {
  const evaluate = (expression) => new Function('$credentials', `return ${expression.slice('={{'.length, -'}}'.length)}`)(credentials);
  const { baseURL, url, method, headers } = new credentialsModule.EvolutionApi().test.request;
  return request({ method, uri: evaluate(baseURL).replace(/\/$/, '') + evaluate(url), headers: { apikey: evaluate(headers.apikey) } });
}
