// Whether the dashboard slows down in a long chat. The same scrolling is done in a short one, for comparison.

import { launchBrowser, PASSWORD, signIn } from '../../tests/support/browser.js';
import { linkSession } from '../../tests/support/processes.js';
import { until } from '../../tests/support/until.js';
import { makeAccounts } from '../lib/accounts.js';
import { percentile } from './statistics.js';
import { untilQuiet } from './usage.js';

const SHORT_CHAT = 2000;
const FRAMES = 1200;
const PIXELS_A_FRAME = 40;

/** @type {import('./measurements.js').Measure} */
export async function measureDashboard(rig, quick) {
  const [{ api, pid }, browser] = [await rig.startGateway(), await launchBrowser()];
  rig.defer(() => browser.close());
  const [{ phone = '', contacts: [short = '', long = ''] = [] } = {}] = await makeAccounts(rig.sandbox, 1, 2);
  await linkSession(api, 'main', phone);
  await api.post('/api/auth/users', { username: 'owner', password: PASSWORD });
  for (const [contact, messages] of [[short, SHORT_CHAT], [long, quick ? 10_000 : 100_000]]) {
    await rig.sandbox.post(`/api/sandbox/phones/${phone}/actions`, { action: 'share_history', chats: [contact], messages, days: 20 });
    const isStored = async () => (await api.get(`/api/sessions/main/messages?chatId=${contact}&limit=1`)).total === messages;
    await until('the history', isStored, 300_000, 250);
  }
  await untilQuiet(pid);

  const page = await browser.newPage();
  await page.goto(`${api.url}/#/chats`);
  await signIn(page, 'owner');
  /** @param {string} contact */
  async function scroll(contact) {
    await page.goto(`${api.url}/#/chats`);
    await page.getByText('Choose a conversation').waitFor();
    const startedAt = performance.now();
    await page.goto(`${api.url}/#/chats/${contact}@c.us`);
    await page.locator('[data-message]').last().waitFor();
    const openMs = performance.now() - startedAt;
    const frames = await page.getByRole('region', { name: 'Messages' }).evaluate(async (list, { count, step }) => {
      const times = [];
      for (let last = await new Promise(requestAnimationFrame); times.length < count; ) {
        list.scrollBy(0, -step);
        const now = await new Promise(requestAnimationFrame);
        times.push(now - last);
        last = now;
      }
      return times;
    }, { count: FRAMES, step: PIXELS_A_FRAME });
    return { openMs, frameP95Ms: percentile(frames, 95), bubbles: await page.locator('[data-message]').count() };
  }
  const [inShort, inLong] = [await scroll(short), await scroll(long)];
  return {
    longChatOpenMs: inLong.openMs,
    longChatFrameP95Ms: inLong.frameP95Ms,
    longChatBubbles: inLong.bubbles,
    shortChatOpenMs: inShort.openMs,
    shortChatFrameP95Ms: inShort.frameP95Ms,
  };
}
