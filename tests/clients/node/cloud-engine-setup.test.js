// A cloud session's credentials, its life, and its business account.

import assert from 'node:assert/strict';
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';

import { linkSession } from '../../support/processes.js';
import { assertError, assertHas, startRig, template, until } from './cloud-engine-rig.js';

const rig = await startRig({ LOG_LEVEL: 'debug', LOG_REQUESTS: 'true' });

async function assertRejected(shop) {
  await shop.request('POST', 'start');
  const { disconnect, lastError } = await shop.becomes('failed');
  assert.equal(disconnect.code, 'rejected');
  assert.equal(lastError, disconnect.message);
}

describe('credentials', () => {
  test("a session takes its number and name from Meta, and shows what Meta's app needs", async () => {
    const shop = await rig.add();
    const { number } = shop;
    assertHas(await shop.view(), { engine: 'cloud', status: 'created' });
    assertHas(await shop.start(), { phone: number.phone, pushName: number.name, engineLoaded: true });
    assert.equal(number.requests[0].url.pathname, `/v24.0/${number.id}`);
    assertHas((await shop.events('session.authenticated'))[0], { phone: number.phone, pushName: number.name });

    const { verifyToken, ...rest } = await shop.ok('GET', 'cloud');
    const webhookUrl = `${rig.url}/api/cloud/webhook`;
    assert.deepEqual(rest, { phoneNumberId: number.id, businessAccountId: number.account.id, hasAppSecret: true, webhookUrl });
    assert.match(verifyToken, /^\S{16,}$/);
    assert.notEqual((await (await rig.add()).ok('GET', 'cloud')).verifyToken, verifyToken);
  });

  test('they survive a crash, and are in no answer, event, log or file', async () => {
    const { shop, number, ann } = await rig.shop();
    const shown = [await shop.ok('PUT', 'cloud', number.credentials), await shop.ok('GET', 'cloud')];
    await shop.hears(ann, 'Hi');
    number.script.messages = [131026];
    shown.push(await shop.tries(ann), await shop.request('PUT', 'cloud', { ...number.credentials, unknown: 1 }), rig.gateway.log());
    await rig.restart('kill');
    await shop.becomes('ready');
    await shop.sends(ann, 'text', { text: 'Still here' });
    await shop.hears(ann, 'Good');
    assert.deepEqual(await shop.ok('GET', 'cloud'), { ...shown[1], webhookUrl: rig.meta.callbackUrl });

    for (const path of ['/api/sessions', shop.path, `${shop.path}/config`, '/api/audit', '/api/events?after=0'])
      shown.push(await rig.api.get(path));
    const files = readdirSync(rig.folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
    assert.ok(files.some(({ name }) => name.endsWith('.db')));
    for (const secret of [number.account.accessToken, number.account.appSecret]) {
      assert.ok(!JSON.stringify([shown, rig.gateway.log()]).includes(secret));
      assert.ok(!rig.meta.requests.some(({ url }) => url.href.includes(secret)));
      for (const { parentPath, name } of files) assert.ok(!readFileSync(join(parentPath, name)).includes(secret), name);
    }
  });

  test('PUT changes only what it is given, at once', async () => {
    const { shop, number, ann } = await rig.shop();
    const before = await shop.ok('GET', 'cloud');
    number.account.accessToken = 'EAA-a-second-token';
    await shop.ok('PUT', 'cloud', { accessToken: number.account.accessToken });
    await shop.sends(ann, 'text', { text: 'With the new token' });
    assert.deepEqual(
      number.attempts.map(({ token }) => token),
      ['EAA-a-second-token'],
    );
    assert.deepEqual(await shop.ok('GET', 'cloud'), before);

    number.account.appSecret = 'a-second-secret-of-the-app';
    await assert.rejects(shop.hears(ann, 'Too early'), /answered 401/);
    await shop.ok('PUT', 'cloud', { appSecret: number.account.appSecret, verifyToken: 'a-verify-token-of-my-own' });
    await shop.hears(ann, 'With the new secret');
    assert.deepEqual(await shop.ok('GET', 'cloud'), { ...before, verifyToken: 'a-verify-token-of-my-own' });
  });

  test('a session without them is rejected, and starts once it has them', async () => {
    const shop = await rig.add({ cloud: null });
    await assertRejected(shop);
    assert.deepEqual(shop.number.requests, []);
    await shop.ok('PUT', 'cloud', shop.number.credentials);
    assert.equal((await shop.start()).phone, shop.number.phone);
  });

  test('so is one whose token Meta refuses', async () => {
    const number = rig.meta.addNumber();
    const shop = await rig.add({ number, cloud: { ...number.credentials, accessToken: 'EAA-expired' } });
    await assertRejected(shop);
    assert.equal(number.requests.length, 1);
    assert.doesNotMatch(JSON.stringify(await shop.view()), /EAA-expired/);
    await shop.ok('PUT', 'cloud', { accessToken: number.account.accessToken });
    assert.equal((await shop.start()).lastError, null);
  });

  test("and one whose token is not for that number's account", async () => {
    const number = rig.meta.addNumber();
    await assertRejected(await rig.add({ number, cloud: { ...number.credentials, phoneNumberId: rig.meta.addNumber().id } }));
  });

  test('a passing fault at Meta only delays the start', async () => {
    const shop = await rig.add();
    shop.number.script[''] = [2, { answer: 'drop' }, { answer: 'proxy error' }];
    await shop.start();
    assert.equal(shop.number.requests.length, 4);
  });

  test('logging out forgets them, and must come before another number', async () => {
    const { shop, number, ann } = await rig.shop();
    await shop.hears(ann, 'Kept');
    const other = rig.meta.addNumber();
    for (const state of ['running', 'stopped']) {
      if (state === 'stopped') await shop.ok('POST', 'stop');
      const refused = await shop.request('PUT', 'cloud', other.credentials);
      assert.ok([400, 409].includes(refused.status), JSON.stringify(refused));
      assert.match(refused.body.message, /log.* ?out/i);
      assert.equal((await shop.ok('GET', 'cloud')).phoneNumberId, number.id);
    }
    await shop.start();
    await shop.ok('POST', 'logout');
    assert.doesNotMatch(JSON.stringify(await shop.request('GET', 'cloud')), new RegExp(number.id));
    await assert.rejects(shop.hears(ann, 'Too late'), /answered (401|503)/);
    await assertRejected(shop);

    await shop.ok('PUT', 'cloud', other.credentials);
    assert.equal((await shop.start()).phone, other.phone);
    assert.deepEqual(await shop.bodies(), ['Kept']);
  });

  test('a stopped session sends nothing, and a deleted one frees its number', async () => {
    const { shop, number, ann } = await rig.shop();
    await shop.ok('POST', 'stop');
    assertError(await shop.tries(ann), 400, 'SESSION_NOT_STARTED');
    assert.deepEqual(number.attempts, []);
    await rig.api.delete(shop.path);
    await assert.rejects(number.notify({ messages: [number.message(ann, 'text', { body: 'Anyone?' })] }), /answered (401|503)/);
    const { shop: next } = await rig.shop({ number });
    await next.hears(ann, 'Again');
  });

  test('bad ones are refused, and leave no session behind', async () => {
    const good = rig.meta.addNumber().credentials;
    const bad = [
      { phoneNumberId: '12/messages' },
      { businessAccountId: '12?fields=id' },
      { accessToken: 'two\nlines' },
      { accessToken: '' },
      { token: 'x' },
    ];
    for (const fields of [
      ...bad.map((change) => ({ engine: 'cloud', cloud: { ...good, ...change } })),
      { engine: 'sandbox', cloud: good },
    ]) {
      assertError(await rig.api.request('POST', '/api/sessions', { name: 'refused', ...fields }), 400, 'VALIDATION_FAILED');
      assertError(await rig.api.request('GET', '/api/sessions/refused'), 404, 'SESSION_NOT_FOUND');
    }
  });

  test('a viewer cannot change them, and a linked session has none', async () => {
    const { shop } = await rig.shop();
    assertError(await shop.request('PUT', 'cloud', { accessToken: 'EAA-mine' }, await rig.key({ role: 'viewer' })), 403, 'FORBIDDEN');
    await linkSession(rig.api, 'linked', '15550100001');
    const { status } = await rig.api.request('PUT', '/api/sessions/linked/cloud', rig.meta.addNumber().credentials);
    assert.ok([400, 409, 501].includes(status), String(status));
  });

  test('a session that ran starts again with the gateway, though Meta is down at first', async () => {
    const { shop, ann } = await rig.shop();
    await rig.meta.close();
    try {
      await rig.restart('stop');
      await until('it to notice', async () => (await shop.view()).disconnect?.code === 'unreachable');
    } finally {
      await rig.meta.listen();
    }
    await shop.becomes('ready');
    await shop.sends(ann, 'text', { text: 'Back' });
  });
});

describe('the business account', () => {
  test('templates are listed from every page', async () => {
    const { shop, number } = await rig.shop();
    assert.deepEqual(await shop.ok('GET', 'message-templates'), []);
    number.account.templates = Array.from({ length: 60 }, (_, index) => template(`offer_${index}`, `Offer ${index}`));
    const listed = await shop.ok('GET', 'message-templates');
    assert.equal(listed.length, 60);
    for (const [index, { id, name, language, status, category, components }] of number.account.templates.entries()) {
      assertHas(listed[index], { id, name, language, status, category, components });
    }
  });

  test('a template is added and deleted at Meta', async () => {
    const { shop, number } = await rig.shop();
    number.account.templates = [template('kept', 'Kept')];
    const components = [{ type: 'BODY', text: 'Order {{1}} is on its way.', example: { body_text: [['1042']] } }];
    const shipped = { name: 'shipped', language: 'pt_BR', category: 'UTILITY', components };
    const added = await shop.ok('POST', 'message-templates', shipped);
    assertHas(number.account.templates[1], { ...shipped, id: added.id });
    assert.equal(added.status, 'PENDING');

    const again = await shop.request('POST', 'message-templates', shipped);
    assert.ok(again.status >= 400 && again.status < 500, JSON.stringify(again));
    assert.match(again.body.message, /already exists/);
    await shop.ok('DELETE', 'message-templates/shipped');
    assert.deepEqual(
      number.account.templates.map(({ name }) => name),
      ['kept'],
    );
  });

  test('the profile is read, and changed in part', async () => {
    const { shop, number } = await rig.shop();
    const profilePictureUrl = number.profile.profile_picture_url;
    assertHas(await shop.ok('GET', 'business-profile'), { about: 'Hey there', vertical: 'OTHER', profilePictureUrl });
    const change = {
      address: '1 Main St',
      description: 'Café',
      email: 'shop@example.com',
      websites: ['https://example.com'],
      vertical: 'RETAIL',
    };
    await shop.ok('PATCH', 'business-profile', change);
    assertHas(number.profile, { ...change, about: 'Hey there' });
    await shop.ok('PATCH', 'business-profile', { about: 'Open until six' });
    assertHas(await shop.ok('GET', 'business-profile'), { ...change, about: 'Open until six', profilePictureUrl });
    await shop.ok('PATCH', 'business-profile', { about: 'Closed', profilePictureUrl: 'https://pictures.example/other.jpg' });
    assertHas(await shop.ok('GET', 'business-profile'), { about: 'Closed', profilePictureUrl });
  });

  test('its numbers are listed from every page, with their ratings', async () => {
    const { shop, number } = await rig.shop();
    for (let count = 0; count < 30; count++) rig.meta.addNumber(number.account).quality = count % 2 ? 'RED' : 'YELLOW';
    const listed = await shop.ok('GET', 'phone-numbers');
    assert.deepEqual(
      listed.map(({ id, displayPhoneNumber, verifiedName, qualityRating }) => [id, displayPhoneNumber, verifiedName, qualityRating]),
      number.account.numbers.map(({ id, display, name, quality }) => [id, display, name, quality]),
    );
  });

  test('an outage at Meta is a 503', async () => {
    const { shop, number } = await rig.shop();
    number.script.message_templates = Array(10).fill(2);
    assertError(await shop.request('GET', 'message-templates'), 503, 'WHATSAPP_UNAVAILABLE');
  });
});
