// A second implementation of the protocol keeps the sandbox honest.

import assert from 'node:assert/strict';
import { after, test } from 'node:test';

import { WAMessageStatus } from 'baileys';

import { connectBaileys, memoryAuth } from '../../support/baileys.js';
import { linkSession, startGateway, startSandbox } from '../../support/processes.js';
import { until } from '../../support/until.js';

const POSTERN = '15550100001';
const sandbox = await startSandbox();
const gateway = await startGateway(sandbox);
await linkSession(gateway.api, 'shop', POSTERN);
after(() => Promise.all([gateway.kill(), sandbox.kill()]));

const posternSends = (chatId, text) => gateway.api.post('/api/sessions/shop/messages/send-text', { chatId, text });
const stored = async (id) => (await gateway.api.get(`/api/sessions/shop/messages?messageId=${id}`)).messages[0];

async function connect(t, phone, options) {
  const [texts, updates] = [[], []];
  const onSocket = ({ ev }) => {
    ev.on('messages.upsert', ({ messages }) => {
      texts.push(...messages.filter(({ key }) => !key.fromMe).map(({ message }) => message?.conversation));
    });
    ev.on('messages.update', (changes) => updates.push(...changes));
  };
  const socket = await connectBaileys(sandbox.api, phone, { ...options, onSocket });
  t.after(() => socket.end(undefined));
  return { socket, texts, updates };
}

for (const [way, phone, byCode] of [['QR code', '15550100010', false], ['pairing code', '15550100011', true]]) {
  test(`Baileys pairs by ${way} and exchanges texts with a Postern session`, { timeout: 90_000 }, async (t) => {
    const { socket, texts, updates } = await connect(t, phone, { byCode });
    const [found] = await socket.onWhatsApp(POSTERN);
    for (const round of [1, 2, 3]) {
      const { key } = await socket.sendMessage(found.jid, { text: `ping ${round}` });
      const message = await until('Postern to store it', () => stored(key.id));
      assert.deepEqual([message.from, message.body], [`${phone}@c.us`, `ping ${round}`]);
      const isDelivered = (change) => change.key.id === key.id && change.update.status >= WAMessageStatus.DELIVERY_ACK;
      await until('a receipt', () => updates.some(isDelivered));
      await posternSends(phone, `pong ${round}`);
      await until('Baileys to decrypt it', () => texts.length === round);
    }
    assert.deepEqual(texts, ['pong 1', 'pong 2', 'pong 3']);
  });
}

test('Baileys gets what was sent while it was away, and talks to a simulated phone', { timeout: 90_000 }, async (t) => {
  const [phone, friend, auth] = ['15550100012', '15550100013', memoryAuth()];
  (await connect(t, phone, { auth })).socket.end(undefined);
  await until('it to be away', async () => !(await sandbox.api.get(`/api/sandbox/phones/${phone}`)).devices[0].connected);
  await posternSends(phone, 'while away');

  const { socket, texts } = await connect(t, phone, { auth });
  await until('the backlog', () => texts.length === 1);
  await sandbox.api.post('/api/sandbox/phones', { phone: friend, autoReply: true });
  await socket.sendMessage(`${friend}@s.whatsapp.net`, { text: 'hello' });
  await until('the answer', () => texts.length === 2);
  assert.deepEqual(texts, ['while away', 'You said: hello']);
});
