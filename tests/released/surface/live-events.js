// The payloads that the OpenAPI document does not describe, and the envelope around them, as a webhook gets them.

import { linkSession } from '../../support/processes.js';
import { until } from '../../support/until.js';
import { startReceiver } from '../harness.js';
import { schemaOfExample } from './schemas.js';

const [OWN, CONTACT] = ['15550100001', '15550100002'];
const EVENTS = ['session.status', 'session.qr', 'session.authenticated', 'session.disconnected', 'session.restriction', 'batch.finished'];

/**
 * @param {import('../../support/api.js').Api} api
 * @returns {Promise<import('./compare.js').Surface>}
 */
export async function describeLiveEvents(api) {
  const receiver = await startReceiver(200);
  const first = (/** @type {string} */ name) =>
    until(name, () => receiver.requests.map(({ raw }) => JSON.parse(raw)).find(({ event }) => event === name));
  await api.post('/api/webhooks', { url: receiver.url, events: EVENTS });
  await linkSession(api, 'main', OWN);
  await api.post('/api/sandbox/phones', { phone: CONTACT });
  await api.post('/api/sandbox/faults', { phone: OWN, kind: 'refuse_sends' });
  await api.post('/api/sessions/main/messages/send-bulk', { messages: [{ chatId: CONTACT, type: 'text', content: { text: 'Hello' } }] });
  await first('batch.finished');
  await api.post('/api/sandbox/faults', { phone: OWN, kind: 'drop' });

  const entries = [];
  for (const name of EVENTS) entries.push([`delivery of ${name}`, { output: schemaOfExample(await first(name)) }]);
  return { entries: Object.fromEntries(entries), schemas: {} };
}
