// The routes that are not in the OpenAPI document. The binary cannot list them, so each is tried.

import { API_KEY } from '../../support/api.js';
import { routeName } from './openapi.js';

/** @type {(method: string, pattern: string, names: string) => string[]} */
const each = (method, pattern, names) => names.split(/\s+/).map((name) => `${method} ${pattern.replace('*', name)}`);

const SENDS = `sendText sendMedia sendWhatsAppAudio sendSticker sendPtv sendLocation sendContact sendPoll sendList sendButtons
  sendReaction sendStatus`;

const CLOUD_API = [
  ...['GET', 'POST', 'DELETE'].flatMap((method) => [
    `${method} /v{}/{}`,
    ...each(method, '/v{}/{}/*', 'message_templates subscribed_apps'),
  ]),
  ...each('GET', '/v{}/{}/*', '{} phone_numbers whatsapp_business_profile jidmap jidmap/{} groups groups/{}/participants'),
  ...each('POST', '/v{}/{}/*', 'messages media templates subscriptions whatsapp_business_profile contacts preflight/status'),
  ...each('POST', '/v{}/{}/*', 'register deregister request_code'),
  ...each('GET', '/*', 'v{}/oauth/access_token sessions sessions/{} ping'),
  ...each('POST', '/*', 'v{}/{}/ {}/contacts'),
];

const EVOLUTION = [
  ...['POST /instance/create', 'GET /instance/fetchInstances', 'PUT /instance/restart/{}'],
  ...each('GET', '/*/{}', 'instance/connect instance/connectionState webhook/find settings/find'),
  ...each('POST', '/*/{}', 'instance/restart instance/setPresence webhook/set settings/set'),
  ...each('DELETE', '/*/{}', 'instance/logout instance/delete chat/deleteMessageForEveryone group/leaveGroup'),
  ...each('POST', '/message/*/{}', SENDS),
  ...each('POST', '/chat/*/{}', 'whatsappNumbers checkIsWhatsappNumber fetchProfilePictureUrl getBase64FromMediaMessage'),
  ...each('POST', '/chat/*/{}', 'markMessageAsRead sendPresence updateMessage findMessages findChats findContacts'),
  ...each('GET', '/group/*/{}', 'findGroupInfos fetchAllGroups participants inviteCode inviteInfo acceptInviteCode'),
  ...each('POST', '/group/*/{}', 'create updateParticipant updateGroupSubject updateGroupDescription updateGroupPicture'),
  ...each('POST', '/group/*/{}', 'updateSetting toggleEphemeral revokeInviteCode'),
  ...['GET /api/v1/health', 'GET /api/v1/me/instances', 'POST /api/v1/me/instances'],
  ...each('POST', '/api/v1/instance/{}/message/*', SENDS),
];

export const OTHER_ROUTES = [...CLOUD_API, ...EVOLUTION, 'POST /mcp', 'GET /api/openapi.json'];

/**
 * The requests have no key, so they change nothing. The metrics then name the route that took each, which an answer does not:
 * without `/v24.0/PN/groups`, that path would still be answered, as `/v24.0/PN/MESSAGE_ID`.
 * @param {string} url
 * @returns {Promise<import('./compare.js').Surface>}
 */
export async function describeOtherRoutes(url) {
  for (const route of OTHER_ROUTES) {
    const [method, path] = route.split(' ');
    await (await fetch(url + path.replace('v{}', 'v24.0').replaceAll('{}', '15550100001'), { method })).arrayBuffer();
  }
  const metrics = await (await fetch(`${url}/api/metrics`, { headers: { 'x-api-key': API_KEY } })).text();
  const taken = (metrics.match(/^postern_http_requests_total\{.*/gm) ?? []).flatMap((line) => {
    const { method, route, status } = Object.fromEntries([...line.matchAll(/(\w+)="(.*?)"/g)].map(([, name, value]) => [name, value]));
    return ['200', '401'].includes(status) ? [routeName(method, route)] : [];
  });
  const names = OTHER_ROUTES.map((route) => `route ${route}`).filter((name) => taken.includes(name));
  return { entries: Object.fromEntries(names.map((name) => [name, {}])), schemas: {} };
}
