// One fault, struck at a random point of a wave of traffic, with a second wave while it lasts.

import { setTimeout as sleep } from 'node:timers/promises';

import { readySessions } from '../lib/accounts.js';
import { range } from '../lib/concurrency.js';
import { until } from '../../tests/support/until.js';
import { Random } from './random.js';
import { chooseAny, chooseEachRare } from './traffic/mix.js';

/**
 * @typedef {object} Subject One process, or a cluster behind its balancer.
 * @property {import('../lib/rig.js').Api} api
 * @property {import('../lib/rig.js').Gateway[]} processes
 * @property {string} mediaFolder
 *
 * @typedef {object} World
 * @property {import('../lib/rig.js').Api} sandbox
 * @property {Subject} gateway
 * @property {import('./link.js').Link} link
 * @property {import('../lib/accounts.js').Account[]} accounts
 * @property {import('./traffic/traffic.js').Traffic} traffic
 * @property {import('./endpoint.js').Endpoint} endpoint
 */

const PATIENCE_MS = 90_000;
const TOP_UP_EVERY_MS = 500;
const STEADY = { everyMs: 40, mostWaiting: 60 };
/** So that the work that follows from those messages is caught at different stages. */
const LONGEST_HEAD_START_MS = 40;

export class Round {
  #step;
  #content;
  #acceptedBefore;

  /**
   * @param {World} world
   * @param {import('./plan.js').Step} step
   */
  constructor(world, step) {
    this.world = world;
    this.random = new Random(step.seed, 'fault');
    this.#step = step;
    this.#content = new Random(step.seed, 'traffic');
    this.#acceptedBefore = world.endpoint.accepted.length;
  }

  async run() {
    const { traffic } = this.world;
    await untilAllReady(this.world);
    const wave = this.wave(Math.ceil(this.#step.messages / 2));
    const moment = wave.size * this.random.between(0.3, 0.9);
    await until('the traffic to build up', () => wave.started >= moment || traffic.isIdle, PATIENCE_MS, 1);
    this.oneOfEachSort();
    await sleep(this.random.between(0, LONGEST_HEAD_START_MS));
    await this.#step.fault(this);
    await traffic.finish();
  }

  /** @param {number} size */
  wave(size) {
    const { traffic } = this.world;
    return traffic.start(range(size).map(() => chooseAny(traffic.chats, this.#content)));
  }

  moreTraffic() {
    return this.wave(Math.floor(this.#step.messages / 2));
  }

  oneOfEachSort() {
    const { traffic } = this.world;
    return traffic.start(chooseEachRare(traffic.chats, this.#content));
  }

  /**
   * For a fault that outlasts the waves. Messages keep starting by the clock, until too many are stuck.
   * @param {() => Promise<unknown>} work
   */
  async underSteadyTraffic(work) {
    const { traffic } = this.world;
    const timer = setInterval(() => traffic.waiting < STEADY.mostWaiting && this.wave(1), STEADY.everyMs);
    await work().finally(() => clearInterval(timer));
  }

  /** Lets the fault last for a while. */
  hold() {
    return sleep(this.random.between(0.5, 1) * this.#step.longestHoldMs);
  }

  /**
   * Waits for a fault's effect. Most need traffic to have one, so a trickle is added when the waves have run out.
   * @param {string} what
   * @param {() => boolean | Promise<boolean>} condition
   * @param {() => unknown} [trickle] The default is a text each way for each account.
   */
  until(what, condition, trickle) {
    const { traffic, accounts } = this.world;
    let lastTopUp = Date.now();
    const keepBusy = () => {
      if (!traffic.isIdle || Date.now() - lastTopUp < TOP_UP_EVERY_MS) return false;
      if (trickle) trickle();
      else traffic.bothWays(traffic.chats.slice(0, accounts.length));
      lastTopUp = Date.now();
      return false;
    };
    return until(what, async () => (await condition()) || keepBusy(), PATIENCE_MS);
  }

  /** A gateway that is still backing off from an earlier fault would sit out the next. */
  untilWebhookFlows() {
    return this.until('a delivery to be accepted', () => this.world.endpoint.accepted.length > this.#acceptedBefore);
  }
}

/** @param {World} world */
export function untilAllReady({ gateway, accounts }) {
  const allReady = async () => (await readySessions(gateway.api)) === accounts.length;
  return until('every session to be ready', allReady, PATIENCE_MS);
}
