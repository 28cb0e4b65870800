// A gateway, a sandbox and a browser for each test file.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { after } from 'node:test';

import axe from 'axe-core';

import { launchBrowser, PASSWORD, signIn } from '../support/browser.js';
import { linkSession, startGateway, startSandbox } from '../support/processes.js';
import { until } from '../support/until.js';
import { zip } from '../support/zip.js';

export { PASSWORD, signIn, until };

export const ACCOUNT = '15550100001';
export const ANN = '15550100002';
export const BO = '15550100003';

export const LOOKS = {
  light: { colorScheme: 'light' },
  dark: { colorScheme: 'dark' },
  phone: { viewport: { width: 375, height: 740 }, isMobile: true, hasTouch: true },
};

const PATIENCE_MS = 45_000;

export async function startRig(options) {
  const [sandbox, browser] = await Promise.all([startSandbox(), launchBrowser()]);
  const gateway = await startGateway(sandbox, options);
  after(async () => {
    await browser.close();
    await Promise.all([gateway.stop(), sandbox.stop()]);
  });
  return rigFor(browser, gateway);
}

/** Of the gateway, it needs only `api` and `url`. */
export function rigFor(browser, gateway) {
  const { api, url } = gateway;
  const inbox = (phone) => api.get(`/api/sandbox/phones/${phone}/messages`);
  return {
    gateway,
    api,
    url,
    inbox,
    says: async (phone, message) => (await api.post(`/api/sandbox/phones/${phone}/messages`, { to: ACCOUNT, ...message })).id,
    received: (phone, isIt) => until(`a message on ${phone}`, async () => (await inbox(phone)).find(isIt)),

    /** The admin `owner`, the linked session `main`, and two contacts. */
    async furnish() {
      await api.post('/api/auth/users', { username: 'owner', password: PASSWORD, role: 'admin' });
      await api.post('/api/sandbox/phones', { phone: ACCOUNT, name: 'Corner Shop' });
      await api.post('/api/sandbox/phones', { phone: ANN, name: 'Ann' });
      await api.post('/api/sandbox/phones', { phone: BO, name: 'Bo' });
      await linkSession(api, 'main', ACCOUNT);
      return this;
    },

    /** The test fails if a script of the page throws, the page breaks its own policy, or it asks another host. */
    async open(t, place, { as = 'owner', ...settings } = {}) {
      const context = await browser.newContext({ viewport: { width: 1280, height: 800 }, locale: 'en-US', reducedMotion: 'reduce', ...settings });
      context.setDefaultTimeout(PATIENCE_MS);
      const [page, faults] = [await context.newPage(), []];
      if (process.env.DASHBOARD_BUILD) await serveBuild(context, url, process.env.DASHBOARD_BUILD);
      context.on('weberror', (thrown) => faults.push(thrown.error().stack));
      context.on('request', (request) => /^http/.test(request.url()) && !request.url().startsWith(`${url}/`) && faults.push(request.url()));
      page.on('console', (line) => /Content.Security.Policy/.test(line.text()) && faults.push(line.text()));
      t.after(async () => {
        if (!t.passed) await screenshot(page, `failed ${t.name.slice(0, 40)}`);
        await context.close();
        assert.deepEqual(faults, []);
      });
      page.go = (to) => page.goto(`${url}/#${to}`);
      page.button = (name) => page.getByRole('button', { name, exact: true });
      page.dialog = page.getByRole('dialog');
      page.sees = (text) => page.getByText(text).first().waitFor();
      page.choose = async (label, option) => {
        await page.getByRole('combobox', { name: label }).click();
        await page.getByRole('option', { name: option, exact: true }).click();
      };
      page.upload = async (button, file) => (await Promise.all([page.waitForEvent('filechooser'), button.click()]))[0].setFiles(file);
      await page.go(place);
      if (as) await signIn(page, as);
      return page;
    },
  };
}

/** In place of the build that the binary embeds, and under the gateway's own policy. */
async function serveBuild(context, url, folder) {
  const headers = { 'content-security-policy': (await fetch(url)).headers.get('content-security-policy') };
  await context.route(`${url}/`, (route) => route.fulfill({ headers, path: join(folder, 'index.html') }));
  await context.route(`${url}/assets/*`, (route) => route.fulfill({ path: join(folder, new URL(route.request().url()).pathname) }));
}

/** Only when SCREENSHOTS names a folder. */
export async function screenshot(page, name) {
  if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name.replaceAll(/\W+/g, '-')}.png`), fullPage: true });
}

/** What axe finds that is serious or critical. */
export async function seriousFaults(page) {
  await page.waitForFunction(() => document.getAnimations().every((it) => it.playState !== 'running' || it.effect.getTiming().iterations === Infinity));
  if (!(await page.evaluate(() => 'axe' in window))) await page.evaluate(axe.source);
  const { violations } = await page.evaluate(() => window.axe.run({ resultTypes: ['violations'], iframes: false, preload: false }));
  const serious = violations.filter(({ impact }) => ['serious', 'critical'].includes(impact));
  return serious.flatMap(({ id, nodes }) => nodes.map(({ html, failureSummary }) => `${id}: ${html.slice(0, 200)} ${failureSummary}`));
}

export async function assertAccessible(page, name) {
  assert.deepEqual(await seriousFaults(page), []);
  await screenshot(page, name);
}

export function ffmpeg(source, options) {
  return execFileSync('ffmpeg', ['-v', 'error', '-f', 'lavfi', '-i', source, ...options.split(' '), '-']);
}

export function picture(width, height) {
  return ffmpeg(`gradients=s=${width}x${height}:c0=0xf6c177:c1=0xd9738c:x0=0:y0=0:x1=${width - 1}:y1=${height - 1}`, '-frames:v 1 -c:v png -f image2pipe');
}

export function pulsePlugin() {
  const names = ['manifest.json', 'index.js', 'public/index.html', 'public/page.css', 'public/page.js'];
  return zip(Object.fromEntries(names.map((name) => [name, readFileSync(new URL(`../../plugins/examples/pulse/${name}`, import.meta.url))])));
}

/** A webhook endpoint that answers with its `status`. */
export async function startEndpoint(status) {
  const endpoint = { status, taken: [] };
  const server = createServer(async (request, response) => {
    const bytes = Buffer.concat(await request.toArray());
    const body = JSON.parse(bytes);
    endpoint.last = { bytes, headers: request.headers };
    if (endpoint.status === 200) endpoint.taken.push(body);
    response.writeHead(endpoint.status).end(endpoint.status === 200 ? 'ok' : '<b>orders table is locked</b>');
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return Object.assign(endpoint, { url: `http://127.0.0.1:${server.address().port}/hook` });
}
