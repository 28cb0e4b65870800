// When Meta refuses a message, and when nobody knows whether it arrived.

import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';

import { PDF, assertError, assertHas, startRig, template, until } from './cloud-engine-rig.js';

const TIMEOUT_MS = 1000;
const rig = await startRig({ WHATSAPP_TIMEOUT_MS: String(TIMEOUT_MS) });

const failureOf = async (shop, id) =>
  (await until('message.failed', async () => (await shop.events('message.failed')).find((it) => it.id === id))).error;

/** Meta refuses every request with `metaCode`. */
async function refuses(metaCode, reason, attempts, code = 'SEND_REFUSED') {
  const { shop, number, ann } = await rig.shop();
  number.script.messages = Array(10).fill(metaCode);
  const answer = await shop.tries(ann);
  assertError(answer, 403, code, { reason, metaCode });
  assert.equal((await shop.stored(answer.body.messageId)).status, 'failed');
  assertHas(await failureOf(shop, answer.body.messageId), { code: reason, metaCode });
  assert.equal(number.attempts.length, attempts);
  assert.deepEqual(await shop.events('message.sent'), []);
  return { shop, number, ann };
}

/** A busy machine can only lengthen a wait, so the upper bound is on their sum. */
function assertWaits({ attempts }, expected) {
  const waits = attempts.slice(1).map(({ at }, index) => Math.round(at - attempts[index].at));
  const sum = (all) => all.reduce((a, b) => a + b);
  assert.ok(waits.every((wait, index) => wait >= expected[index] * 0.7) && sum(waits) < sum(expected) * 2 + 1000, `waited ${waits}`);
}

async function assertGoesOn({ shop, number, ann }) {
  number.script.messages = [];
  await shop.sends(ann, 'text', { text: 'The next' });
  assert.equal((await shop.view()).status, 'ready');
}

describe('refusals', { concurrency: 14 }, () => {
  for (const code of [1, 2, 4, 17, 32, 613, 80007, 80008, 130429, 131000, 131016, 131057, 133004]) {
    test(`${code} is tried six times, doubling the wait`, async () => {
      const refused = await refuses(code, 'unavailable', 6);
      assertWaits(refused.number, [100, 200, 400, 800, 1600]);
      await assertGoesOn(refused);
    });
  }

  test('131056 is tried four times, each wait four times the last', async () => {
    assertWaits((await refuses(131056, 'unavailable', 4)).number, [100, 400, 1600]);
  });

  for (const code of [0, 3, 10, 190, 200, 250, 299, 131005]) {
    test(`${code} is final, and the session stays while its token works`, async () => assertGoesOn(await refuses(code, 'unauthorized', 1)));
  }

  for (const code of [368, 130497, 131031, 131042, 131048, 133010]) {
    test(`${code} is final, and fires session.restriction`, async () => {
      const { shop } = await refuses(code, 'account_restricted', 1);
      const restriction = await until('the event', async () => (await shop.events('session.restriction'))[0]);
      assert.deepEqual([restriction.active, String(restriction.code)], [true, String(code)]);
    });
  }

  for (const code of [100, 199, 300, 131026, 131030, 131049, 131050, 999999]) {
    test(`${code} is final, and touches nothing else`, async () => {
      const refused = await refuses(code, 'refused', 1);
      await assertGoesOn(refused);
      assert.deepEqual(await refused.shop.events('session.restriction'), []);
    });
  }

  test('131047 is final, and has a code of its own', async () =>
    assertGoesOn(await refuses(131047, 'window_closed', 1, 'SERVICE_WINDOW_CLOSED')));
});

describe('after a refusal', () => {
  test('a retry that succeeds sends one message, and the next in its chat waits for it', async () => {
    const { shop, number, ann } = await rig.shop();
    number.script.messages = [130429, 131000];
    const first = shop.tries(ann, 'First');
    await until('the first attempt', () => number.attempts.length);
    const answers = await Promise.all([first, shop.tries(ann, 'Second')]);
    assert.deepEqual(
      answers.map(({ status }) => status),
      [201, 201],
    );
    assert.deepEqual(
      number.accepted.map(({ body }) => body.text.body),
      ['First', 'Second'],
    );
    assert.deepEqual(await shop.events('message.failed'), []);
  });

  test('an upload is tried again too, and one that is cut off stores nothing', async () => {
    const { shop, number, ann } = await rig.shop();
    const fields = { chatId: ann.phone, base64: PDF.toString('base64'), filename: 'invoice.pdf' };
    number.script.media = [{ answer: 'drop' }, 131000];
    assertError(await shop.request('POST', 'messages/send-document', fields), 503, 'WHATSAPP_UNAVAILABLE');
    assert.deepEqual(await shop.messages(), []);
    const { body } = await shop.sends(ann, 'document', fields);
    assert.deepEqual(number.files.get(body.document.id).bytes, PDF);
  });

  test("131030 tries a Brazilian number's other spelling", async () => {
    const { shop, number } = await rig.shop();
    const listed = number.person({ phone: '5511987650001' });
    number.script.messages = [131030];
    await shop.sends(listed, 'text', { chatId: '551187650001', text: 'Olá' });
    assert.deepEqual(
      number.attempts.map(({ body }) => body.to),
      ['+551187650001', '+5511987650001'],
    );
  });

  test('a restriction ends when Meta sends a message again', async () => {
    const { shop, number, ann } = await refuses(131048, 'account_restricted', 1);
    await until('the restriction', async () => (await shop.view()).restriction);
    number.script.messages = [];
    await shop.reports(await shop.sends(ann, 'text', { text: 'Again' }), 'sent');
    await until('it to end', async () => !(await shop.view()).restriction);
    assert.deepEqual(
      (await shop.events('session.restriction')).map(({ active }) => active),
      [true, false],
    );
  });

  test('a token that has expired fails the session, until it is replaced', async () => {
    const { shop, number, ann } = await rig.shop();
    number.account.accessToken = 'EAA-the-next-token';
    assertError(await shop.tries(ann), 403, 'SEND_REFUSED', { reason: 'unauthorized', metaCode: 190 });
    assert.equal((await shop.becomes('failed')).disconnect.code, 'rejected');
    await shop.ok('PUT', 'cloud', { accessToken: number.account.accessToken });
    await shop.start();
    await shop.sends(ann, 'text', { text: 'Back' });
    assert.equal(number.attempts.length, 2);
  });

  test('outside the window only a template goes, until the person writes', async () => {
    const { shop, number } = await rig.shop();
    number.account.templates = [template('hello', 'Hello')];
    const bo = number.person({ isWindowOpen: false });
    const refused = await shop.tries(bo);
    assertError(refused, 403, 'SERVICE_WINDOW_CLOSED');
    assert.match(refused.body.message, /template/);
    await shop.sends(bo, 'template', { templateName: 'hello', language: 'en_US' });
    await shop.hears(bo, 'Yes?');
    await shop.sends(bo, 'text', { text: 'Now it goes' });
  });

  test('a message that Meta accepts and fails later goes from sent to failed, once', async () => {
    const { shop, number } = await rig.shop();
    number.closedWindow = 'status';
    const sent = await shop.sends(number.person({ isWindowOpen: false }), 'text', { text: 'Hello' });
    assert.equal((await shop.stored(sent.id)).status, 'sent');
    await number.failLate();
    assertHas(await failureOf(shop, sent.id), { code: 'window_closed', metaCode: 131047 });
    await shop.reports(sent, 'failed', 131047);
    await shop.reports(sent, 'sent');
    assert.deepEqual(
      (await shop.events('message.ack')).map(({ status }) => status),
      ['sent', 'failed'],
    );
    assert.equal((await shop.stored(sent.id)).status, 'failed');
    assert.equal(number.attempts.length, 1);
  });

  test('a late failure has the reason of its code, and can restrict the session', async () => {
    const { shop, ann } = await rig.shop();
    for (const [metaCode, code] of [
      [131026, 'refused'],
      [131000, 'unavailable'],
      [131048, 'account_restricted'],
    ]) {
      const sent = await shop.sends(ann, 'text', { text: 'Hello' });
      await shop.reports(sent, 'failed', metaCode);
      assertHas(await failureOf(shop, sent.id), { code, metaCode });
    }
    await until('session.restriction', async () => (await shop.events('session.restriction')).some(({ active }) => active));
  });

  test('a late failure does not undo a delivery', async () => {
    const { shop, ann } = await rig.shop();
    const sent = await shop.sends(ann, 'text', { text: 'Hello' });
    await shop.reports(sent, 'delivered');
    await shop.reports(sent, 'failed', 131026);
    assert.equal((await shop.stored(sent.id)).status, 'delivered');
  });
});

describe('a request that may have arrived', { concurrency: 10 }, () => {
  for (const answer of ['drop', 'hang', 'cut', 'proxy error']) {
    test(`${answer}: it is not made again, fails as unconfirmed, and a later delivery overrules that`, async () => {
      const { shop, number, ann } = await rig.shop();
      number.script.messages = [{ answer }];
      const send = () => shop.tries(ann, 'Hello', { 'idempotency-key': `order-${number.id}` });
      const { status, body } = await send();
      assert.ok(status >= 400, JSON.stringify(body));
      assert.equal((await failureOf(shop, body.messageId)).code, 'unconfirmed');
      assert.ok(performance.now() - number.attempts[0].at >= 3 * TIMEOUT_MS - 100);
      assert.equal((await send()).body.messageId, body.messageId);
      await shop.reports(number.accepted[0], 'delivered');
      assertHas(await shop.stored(body.messageId), { status: 'delivered' });
      await shop.sends(ann, 'text', { text: 'The next' });
      assert.equal(number.attempts.length, 2);
    });

    test(`${answer}: Meta's status settles it, and tells its wamid`, async () => {
      const { shop, number, ann } = await rig.shop();
      number.script.messages = [{ answer }];
      const sending = shop.tries(ann);
      const accepted = await until('the request', () => number.accepted[0]);
      await shop.reports(accepted, 'sent');
      const { status, body } = await sending;
      assert.equal(status, 201, JSON.stringify(body));
      const quoting = await shop.sends(ann, 'text', { text: 'As said', quotedMessageId: body.messageId });
      assert.deepEqual(quoting.body.context, { message_id: accepted.wamid });
      assert.deepEqual(
        (await shop.events('message.sent')).map(({ id }) => id),
        [body.messageId, quoting.id],
      );
      assert.equal(number.attempts.length, 2);
    });
  }

  test('a failed status settles it too', async () => {
    const { shop, number, ann } = await rig.shop();
    number.script.messages = [{ answer: 'drop' }];
    const sending = shop.tries(ann);
    await shop.reports(await until('the request', () => number.accepted[0]), 'failed', 131026);
    const { messageId } = (await sending).body;
    assertHas(await failureOf(shop, messageId), { code: 'refused', metaCode: 131026 });
    assert.equal((await shop.stored(messageId)).status, 'failed');
  });
});

describe('races and crashes', () => {
  test('a status that overtakes the answer is kept', async () => {
    const { shop, number, ann } = await rig.shop();
    number.script.messages = [{ first: (message) => shop.reports(message, 'read') }];
    const { id } = await shop.sends(ann, 'text', { text: 'Hello' });
    await shop.sends(ann, 'text', { text: 'The next' });
    assert.equal((await shop.stored(id)).status, 'read');
    assert.equal((await shop.events('message.sent')).filter((it) => it.id === id).length, 1);
    assert.equal((await shop.events('message.ack')).findLast((it) => it.id === id).status, 'read');
  });

  test('so is a failure that overtakes it', async () => {
    const { shop, number, ann } = await rig.shop();
    number.script.messages = [{ first: (message) => shop.reports(message, 'failed', 131047) }];
    const { body } = await shop.tries(ann);
    await shop.sends(ann, 'text', { text: 'The next' });
    assert.equal((await shop.stored(body.messageId)).status, 'failed');
    assertHas(await failureOf(shop, body.messageId), { code: 'window_closed', metaCode: 131047 });
  });

  test('a connection that Meta refused carried nothing, so the request is made again', async () => {
    const { shop, number, ann } = await rig.shop();
    await rig.meta.close();
    const sending = shop.tries(ann);
    await until('it to be stored', async () => (await shop.messages()).length);
    const storedAt = Date.now();
    await until('a first attempt to have failed', () => Date.now() > storedAt + 250);
    await rig.meta.listen();
    assert.equal((await sending).status, 201);
    assert.equal(number.attempts.length, 1);
  });

  test('after kill -9 a request that was out is not made again, and one that waited goes', async () => {
    const shops = [await rig.shop(), await rig.shop()];
    const [confirmed, lost] = shops;
    const key = { 'idempotency-key': 'order-1042' };
    for (const { shop, number, ann } of shops) {
      number.script.messages = [{ answer: 'hang' }];
      shop.tries(ann, 'Out', shop === confirmed.shop ? key : {}).catch(() => {});
    }
    await until('the requests', () => shops.every(({ number }) => number.accepted.length));
    lost.shop.tries(lost.ann, 'Waiting').catch(() => {});
    await until('the second to be stored', async () => (await lost.shop.messages()).length === 2);
    await rig.restart('kill');

    await confirmed.shop.reports(confirmed.number.accepted[0], 'delivered');
    await confirmed.shop.becomes('ready');
    const repeated = await confirmed.shop.tries(confirmed.ann, 'Out', key);
    assert.equal(repeated.status, 201, JSON.stringify(repeated.body));
    const [out, waiting] = await lost.shop.messages();
    assert.equal((await failureOf(lost.shop, out.waMessageId)).code, 'unconfirmed');
    await lost.shop.reaches(waiting.waMessageId, 'sent');
    assert.equal((await confirmed.shop.stored(repeated.body.messageId)).status, 'delivered');
    assert.deepEqual(
      shops.map(({ number }) => number.attempts.map(({ body }) => body.text.body)),
      [['Out'], ['Out', 'Waiting']],
    );
  });

  test('nor is it after the session is stopped and started', async () => {
    const { shop, number, ann } = await rig.shop();
    number.script.messages = [{ answer: 'hang' }];
    shop.tries(ann).catch(() => {});
    await until('the request', () => number.accepted.length);
    await shop.ok('POST', 'force-kill');
    await shop.start();
    const [{ waMessageId }] = await shop.messages();
    assert.equal((await failureOf(shop, waMessageId)).code, 'unconfirmed');
    assert.equal(number.attempts.length, 1);
  });

  test('nor after a restore from a backup in which it was still waiting', async () => {
    const { shop, number, ann } = await rig.shop({ config: { reconnectBaseDelay: 1000 } });
    number.script.messages = Array(5).fill(130429);
    const sending = shop.tries(ann);
    await until('the first refusal', () => number.attempts.length);
    rig.postern('backup', 'gateway.tar');
    number.script.messages = [];
    const { messageId } = (await sending).body;
    await rig.gateway.stop();
    rmSync(join(rig.folder, 'data'), { recursive: true });
    rig.postern('restore', 'gateway.tar');
    await rig.start();
    assert.equal((await failureOf(shop, messageId)).code, 'unconfirmed');
    assert.equal(number.accepted.length, 1);
  });

  test('a message that was waiting to be tried again goes after kill -9', async () => {
    const { shop, number, ann } = await rig.shop({ config: { reconnectBaseDelay: 5000 } });
    number.script.messages = [130429];
    shop.tries(ann).catch(() => {});
    await until('the refusal to be a while ago', () => performance.now() - number.attempts[0]?.at > 500);
    await rig.restart('kill');
    await shop.reaches((await shop.messages())[0].waMessageId, 'sent');
    assert.equal(number.accepted.length, 1);
  });
});
