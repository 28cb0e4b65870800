// Runs waves of mixed messages, both ways.

import { setTimeout as sleep } from 'node:timers/promises';

import { inFlight, range } from '../../lib/concurrency.js';
import { Client } from './client.js';
import { bytesOf, digestOf } from './files.js';
import { Phones } from './phones.js';
import { POLL_OPTIONS, isChange } from './records.js';
import { plugin, rule } from './responders.js';
import { Targets } from './targets.js';

/**
 * @typedef {import('./mix.js').Choice} Choice
 * @typedef {import('./records.js').Chat} Chat
 * @typedef {import('./records.js').Content & { from?: string, reply?: import('./records.js').Incoming['reply'] }} Draft
 * @typedef {{ started: number, size: number, allStarted: Promise<unknown> }} Wave
 */

const IN_FLIGHT = 32;
/** A send that takes longer goes on by itself, so that the phones keep writing while the gateway is down. */
const SLOT_MS = 500;
const LONGEST_PADDING = 200;
const FILE_BYTES = { least: 200, most: 150_000 };
const BATCH_SIZE = 6;
const EMOJI = ['👍', '❤️', '😂', '🙏🏽'];
/** The sandbox shares history in chunks of 5,000. */
const HISTORY = { usual: 120, inTwoChunks: 5200 };

export class Traffic {
  /** @type {Set<Promise<unknown>>} */
  #underWay = new Set();
  /** @type {unknown} */
  #failure;
  #waves = 0;
  #targets;

  /**
   * @param {object} parts
   * @param {import('../../lib/rig.js').Api} parts.sandbox
   * @param {{ api: import('../../lib/rig.js').Api }} parts.gateway
   * @param {Chat[]} parts.chats
   * @param {(id: string) => boolean} parts.isStored Whether the gateway is known to have this message from a phone.
   */
  constructor({ sandbox, gateway, chats, isStored }) {
    this.chats = chats;
    this.phones = new Phones(sandbox);
    this.client = new Client(gateway);
    this.#targets = new Targets(isStored);
  }

  /** Sends and waves that are not over. */
  get waiting() {
    return this.#underWay.size;
  }

  get isIdle() {
    return this.#underWay.size === 0;
  }

  /**
   * @param {Choice[]} choices
   * @returns {Wave}
   */
  start(choices) {
    const name = `W${this.#waves++}`;
    const wave = { started: 0, size: choices.length };
    const all = inFlight(choices, IN_FLIGHT, (choice) => {
      const id = `${name}M${wave.started++}`;
      if (choice.isIncoming) return this.#fromPhone(id, choice);
      return Promise.race([this.#track(this.#throughApi(id, choice)), sleep(SLOT_MS)]);
    });
    return Object.assign(wave, { allStarted: this.#track(all) });
  }

  /**
   * Starts one text each way in each chat.
   * @param {Chat[]} chats
   */
  bothWays(chats) {
    return this.start(chats.flatMap((chat) => [true, false].map((isIncoming) => ({ sort: 'text', chat, isIncoming, size: 0, variant: 1 }))));
  }

  /**
   * Makes some of the run's requests again.
   * @param {number} oneIn
   */
  repeatEarlier(oneIn) {
    const sends = this.client.sent.filter((send, index) => index % oneIn === 0 && !isChange(send) && !send.batch);
    return inFlight(sends, IN_FLIGHT, (send) => this.client.repeat(send));
  }

  /** Waits until every message has been handed over, or given up on. */
  async finish() {
    while (!this.isIdle) await Promise.all(this.#underWay);
    const failure = this.#failure;
    this.#failure = undefined;
    if (failure) throw failure;
  }

  /** @param {Promise<unknown>} work */
  #track(work) {
    const tracked = work.catch((error) => (this.#failure ??= error)).finally(() => this.#underWay.delete(tracked));
    this.#underWay.add(tracked);
    return tracked;
  }

  /**
   * @param {string} id
   * @param {Choice} choice
   */
  async #fromPhone(id, choice) {
    const { sort, size, variant } = choice;
    if (sort === 'history') return this.phones.shareHistory(choice.chat.account, size > 0.9 ? HISTORY.inTwoChunks : HISTORY.usual);
    const draft = this.#draft(id, choice);
    const { kind, chat } = draft;
    const from = draft.from ?? pick(chat.phones, variant >> 8);
    const isTarget = mayBeChanged(draft, variant);
    await this.phones.send({ ...draft, id, from }, isTarget);
    if (isTarget) this.#targets.offer({ id, chat, from }, kind === 'poll');
  }

  /**
   * @param {string} key
   * @param {Choice} choice
   */
  async #throughApi(key, choice) {
    const { sort, chat, variant } = choice;
    if (sort === 'batch') {
      const chats = [chat, pick(this.chats.filter(({ account }) => account === chat.account), variant)];
      const item = (/** @type {string} */ id, /** @type {Chat} */ to) => ({ ...this.#draft(id, { ...choice, chat: to }), key: id });
      return this.client.sendBatch(key, range(BATCH_SIZE).map((index) => item(`${key}B${index}`, pick(chats, index))));
    }
    const send = await this.client.send({ ...this.#draft(key, choice), key });
    const [id] = send.answeredIds;
    if (id && mayBeChanged(send, variant)) this.#targets.offer({ id, chat }, send.kind === 'poll');
    if (id && variant % 10 === 0) await this.client.repeat(send);
  }

  /**
   * @param {string} id
   * @param {Choice} choice
   * @returns {Draft}
   */
  #draft(id, choice) {
    const { sort, chat, size, variant } = choice;
    const text = `${id} ${'é😀 ab'.repeat(size * LONGEST_PADDING)}.`;
    switch (sort) {
      case 'file': {
        const bytes = FILE_BYTES.least + Math.floor(size * FILE_BYTES.most) + (variant % 16);
        return { kind: sort, chat, text: id, file: { size: bytes, digest: digestOf(bytesOf(id, bytes)) } };
      }
      case 'poll':
        return { kind: sort, chat, text: `${id}?` };
      case 'rule trigger':
      case 'plugin trigger': {
        const by = sort === 'rule trigger' ? 'rule' : 'plugin';
        const { keyword, reply } = by === 'rule' ? rule(variant) : plugin(id);
        return { kind: 'text', chat, text: `${keyword} ${text}`, reply: { by, text: reply } };
      }
      case 'reaction':
      case 'edit':
      case 'deletion':
      case 'vote': {
        const target = this.#targets.take(choice);
        if (!target) return this.#draft(id, { ...choice, sort: sort === 'vote' ? 'poll' : 'text', variant: 0 });
        const texts = { reaction: pick(EMOJI, variant >> 4), edit: text, deletion: '', vote: pick(POLL_OPTIONS, variant >> 4) };
        return { kind: sort, chat: target.chat, text: texts[sort], target: target.id, from: target.from };
      }
      default:
        return { kind: 'text', chat, text };
    }
  }
}

/**
 * @param {Draft} draft
 * @param {number} variant
 */
function mayBeChanged({ kind, reply }, variant) {
  return kind === 'poll' || (kind === 'text' && !reply && variant % 3 === 0);
}

/**
 * @template T
 * @param {T[]} items
 * @param {number} number
 */
function pick(items, number) {
  return /** @type {T} */ (items[number % items.length]);
}
