// One fault, struck at a random point of a wave of traffic, with a second wave while it lasts.

import { setTimeout as sleep } from 'node:timers/promises';

import { chatsOf, readySessions } from '../lib/accounts.js';
import { until } from '../../tests/support/until.js';
import { Random } from './random.js';

/**
 * @typedef {object} World
 * @property {import('../lib/rig.js').Api} sandbox
 * @property {{ api: import('../lib/rig.js').Api }} gateway One process, or a cluster's balancer.
 * @property {import('../lib/accounts.js').Account[]} accounts
 * @property {import('./traffic.js').Traffic} traffic
 * @property {import('./endpoint.js').Endpoint} endpoint
 */

const PATIENCE_MS = 90_000;
const TOP_UP_EVERY_MS = 500;
const STEADY = { everyMs: 40, mostWaiting: 60 };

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
    const wave = traffic.wave(Math.ceil(this.#step.messages / 2), this.#content);
    const moment = wave.size * this.random.between(0.3, 0.9);
    await until('the traffic to build up', () => wave.started >= moment || traffic.isIdle, PATIENCE_MS, 1);
    await this.#step.fault(this);
    await traffic.finish();
  }

  moreTraffic() {
    return this.world.traffic.wave(Math.floor(this.#step.messages / 2), this.#content);
  }

  /**
   * For a fault that outlasts the waves. Messages keep starting by the clock, until too many are stuck.
   * @param {() => Promise<unknown>} work
   */
  async underSteadyTraffic(work) {
    const { traffic } = this.world;
    const timer = setInterval(() => traffic.waiting < STEADY.mostWaiting && traffic.wave(1, this.#content), STEADY.everyMs);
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
   */
  until(what, condition) {
    const { traffic, accounts } = this.world;
    let lastTopUp = Date.now();
    const keepBusy = () => {
      if (!traffic.isIdle || Date.now() - lastTopUp < TOP_UP_EVERY_MS) return false;
      traffic.bothWays(chatsOf(accounts).slice(0, accounts.length));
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
