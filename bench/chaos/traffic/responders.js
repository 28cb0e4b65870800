// What answers by itself in the gateway: the rules for automatic replies, and a plugin.

import { API_KEY } from '../../../tests/support/api.js';
import { zip } from '../../../tests/support/zip.js';
import { range } from '../../lib/concurrency.js';

/** A rule's reply is fixed. With several rules, a lost reply is unlikely to be hidden by a doubled one. */
const RULES = 8;

const MANIFEST = { id: 'pong', name: 'Pong', version: '1.0.0', type: 'extension', main: 'index.js', permissions: ['messages:send'] };
/** A hook that throws is passed over, so it is the plugin's job to try a send again. */
const PLUGIN = `module.exports = {
  onEnable(ctx) {
    ctx.registerHook('message:received', async ({ sessionId, data }) => {
      if (!data.body.startsWith('#ping ')) return;
      const answer = { chatId: data.chatId, text: 'pong ' + data.id, idempotencyKey: data.id };
      while (!(await ctx.api.messages.send(sessionId, answer).catch(() => {}))) await new Promise((go) => setTimeout(go, 250));
    });
  },
};`;
/** So is a hook that takes too long, and this one has to outlast each fault. */
export const PLUGIN_SETTINGS = { PLUGIN_HOOK_TIMEOUT_MS: '60000' };

/** @param {number} number Any whole one. */
export function rule(number) {
  return { keyword: `#rule${number % RULES}`, reply: `The reply of rule ${number % RULES}` };
}

/** @param {string} messageId */
export function plugin(messageId) {
  return { keyword: '#ping', reply: `pong ${messageId}` };
}

/**
 * @param {import('../../lib/rig.js').Api} gateway
 * @param {import('../../lib/accounts.js').Account[]} accounts
 */
export async function installResponders(gateway, accounts) {
  for (const { session } of accounts) {
    for (const { keyword, reply } of range(RULES).map(rule)) {
      const conditions = { conditions: [{ field: 'body', operator: 'contains', value: keyword }] };
      await gateway.post(`/api/sessions/${session}/automation-rules`, { name: keyword, replyText: reply, cooldownSeconds: 0, conditions });
    }
  }
  const body = new Uint8Array(zip({ 'manifest.json': JSON.stringify(MANIFEST), 'index.js': PLUGIN }));
  const installed = await fetch(`${gateway.url}/api/plugins/install`, { method: 'POST', headers: { 'x-api-key': API_KEY }, body });
  if (!installed.ok) throw new Error(`The plugin was refused: ${await installed.text()}`);
  const { success, message } = await gateway.post(`/api/plugins/${MANIFEST.id}/enable`);
  if (!success) throw new Error(`The plugin did not start: ${message}`);
}
