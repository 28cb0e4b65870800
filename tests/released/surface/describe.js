// Asks POSTERN_BIN for its surface: everything that clients, scripts, settings files and plugins can depend on.

import { newFolder, runCommand, serve } from '../harness.js';
import { describeCommands } from './commands.js';
import { describeLiveEvents } from './live-events.js';
import { describeTools } from './mcp.js';
import { describeOpenApi } from './openapi.js';
import { describeOtherRoutes } from './other-routes.js';
import { describePluginApi } from './plugin-api.js';
import { describeSettings } from './settings.js';

async function describeRunning() {
  const gateway = await serve(newFolder(), { MCP_ENABLED: 'true', MCP_READONLY: 'false', LOCKOUT_FAILURES: '0' });
  try {
    return [await describeOtherRoutes(gateway.url), await describeTools(gateway.api), await describeLiveEvents(gateway.api)];
  } finally {
    await gateway.kill();
  }
}

/**
 * @param {import('./settings.js').Candidates} settings
 * @returns {Promise<import('./compare.js').Surface>}
 */
export async function describeSurface(settings) {
  const document = JSON.parse(runCommand(newFolder(), ['openapi']));
  const parts = [
    ...(await describeRunning()),
    describeOpenApi(document),
    describeCommands(),
    describeSettings(settings),
    describePluginApi(),
  ];
  return {
    entries: Object.assign({}, ...parts.map(({ entries }) => entries)),
    schemas: Object.assign({}, ...parts.map(({ schemas }) => schemas)),
  };
}
