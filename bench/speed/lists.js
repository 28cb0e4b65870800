// Whether lists slow down as the database grows. Two gateways are asked in turn, one holding ten times as much.

import { historyPath, readHistory } from '../lib/history.js';
import { fill } from './fill.js';
import { CHATS_PER_SESSION } from './load.js';
import { linkedGateway } from './postern.js';
import { percentile } from './statistics.js';
import { untilQuiet } from './usage.js';

const PAGE = 50;
const PASSES = 10;
const LISTS = /** @type {const} */ (['lastPage', 'oldestPage', 'chatList']);

/** @type {import('./measurements.js').Measure} */
export async function measureLists(rig, quick) {
  const fewer = quick ? 12_000 : 100_000;
  const small = await filledGateway(rig, fewer);
  const large = await filledGateway(rig, fewer * 10);
  /** @type {Record<string, number>} */
  const figures = { listsSmallMessages: fewer, listsLargeMessages: fewer * 10 };
  for (const list of LISTS) {
    const smallTimes = [];
    const largeTimes = [];
    for (let request = 0; request < PASSES * small.chatCount; request++) {
      smallTimes.push(await small.time(list, request));
      largeTimes.push(await large.time(list, request));
    }
    const [smallMs, largeMs] = [percentile(smallTimes, 50), percentile(largeTimes, 50)];
    figures[`${list}Slowdown`] = largeMs / smallMs;
    figures[`${list}SmallMs`] = smallMs;
    figures[`${list}LargeMs`] = largeMs;
  }
  return figures;
}

/**
 * @param {import('../lib/rig.js').Rig} rig
 * @param {number} count
 */
async function filledGateway(rig, count) {
  const linked = await linkedGateway(rig);
  const { api, pid } = linked.gateway;
  await fill(rig.sandbox, linked, count);

  /** @type {Record<(typeof LISTS)[number], string[]>} */
  const paths = { lastPage: [], oldestPage: [], chatList: [] };
  for (const chat of linked.chats) {
    const history = await readHistory(api, historyPath(chat));
    paths.lastPage.push(`${historyPath(chat)}&limit=${PAGE}`);
    paths.oldestPage.push(`${historyPath(chat)}&limit=${PAGE}&after=${history[PAGE]?.id}`);
    paths.chatList.push(`/api/sessions/${chat.account.session}/chats`);
  }
  await untilQuiet(pid);

  /**
   * @param {(typeof LISTS)[number]} list
   * @param {number} request
   */
  async function time(list, request) {
    const path = /** @type {string} */ (paths[list][request % linked.chats.length]);
    const startedAt = performance.now();
    const answer = await api.get(path);
    const elapsed = performance.now() - startedAt;
    const isWhole = list === 'chatList' ? answer.length === CHATS_PER_SESSION : answer.messages.length === PAGE;
    if (!isWhole) throw new Error(`${path} did not return a whole page`);
    return elapsed;
  }
  return { chatCount: linked.chats.length, time };
}
