// A run has a verdict whatever goes wrong in it.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { Api } from '../../../tests/support/api.js';
import { check } from '../checks/index.js';
import { Endpoint } from '../endpoint.js';
import { collect } from '../evidence.js';
import { takeSteps } from '../steps.js';
import { Traffic } from '../traffic/traffic.js';

/** @type {(fault: () => Promise<unknown>) => any} */
const step = (fault) => ({ name: 'a fault', fault, seed: 1, messages: 0, longestHoldMs: 0 });

test('a step that throws is reported, the gateway is started again, and the next step is taken', async (context) => {
  context.mock.method(console, 'log', () => {});
  const process = { isRunning: true, kill: async () => {}, start: async () => (process.isRunning = true) };
  const traffic = { chats: [], isIdle: true, start: () => ({ size: 0, started: 0 }), finish: async () => {} };
  /** @type {any} */
  const world = { gateway: { api: { get: async () => ({ ready: 0 }) }, processes: [process] }, accounts: [], traffic, endpoint: new Endpoint() };
  let wasRunning = false;
  const failing = async () => {
    process.isRunning = false;
    throw new Error('no effect');
  };
  const failures = await takeSteps(world, [step(failing), step(async () => (wasRunning = process.isRunning))]);
  assert.deepEqual(failures, ['step 1/2 a fault: no effect']);
  assert.ok(wasRunning);
});

test('a gateway that is gone gets a failing verdict', async () => {
  const api = Object.assign(new Api(''), { request: () => Promise.reject(new Error('gone')) });
  const gateway = { api, processes: [], mediaFolder: '' };
  const traffic = new Traffic({ sandbox: api, gateway, chats: [], isStored: () => false });
  /** @type {any} */
  const world = { sandbox: api, gateway, accounts: [{ session: 'shop', phone: '100', contacts: ['101'] }], traffic, endpoint: new Endpoint() };
  const verdicts = check({ ...(await collect(world, 0)), failedSteps: [] });
  assert.ok(verdicts.some(({ violations }) => violations.includes('listing messages: gone')));
});
