// Every measurement, with the figures that head its output, and their targets.

import { measureBacklog } from './backlog.js';
import { measureCluster } from './cluster.js';
import { measureCpu } from './cpu.js';
import { measureDashboard } from './dashboard.js';
import { measureDocuments } from './documents.js';
import { measureGroup, measureGroupWithReceipts } from './group.js';
import { measureHistoryImport } from './history-import.js';
import { measureLatency } from './latency.js';
import { measureLists } from './lists.js';
import { measureHook, measureIdlePlugin } from './plugins.js';
import { measureRecall } from './recall.js';
import { measureSearch } from './search.js';
import { measureCycles, measureIdle, measureSessions } from './sessions.js';

/**
 * @typedef {(rig: import('../lib/rig.js').Rig, quick: boolean) => Promise<Record<string, number>>} Measure
 * @typedef {{ key: string, label: string, above?: number, atLeast?: number, atMost?: number }} Target
 * @typedef {{ name: string, inQuickRun: boolean, measure: Measure, targets: Target[] }} Measurement
 */

/** @type {Measurement[]} */
export const MEASUREMENTS = [
  {
    name: 'cpu',
    inQuickRun: true,
    measure: measureCpu,
    targets: [
      { key: 'sendCpuRatio', label: "Baileys' CPU per text sent / Postern's", atLeast: 5 },
      { key: 'receiveCpuRatio', label: "Baileys' CPU per text received / Postern's", atLeast: 3 },
    ],
  },
  {
    name: 'group',
    inQuickRun: true,
    measure: measureGroup,
    targets: [{ key: 'groupSendCpuRatio', label: "Baileys' CPU per group text / Postern's, no member's receipt", atLeast: 5 }],
  },
  {
    name: 'group-receipts',
    inQuickRun: false,
    measure: measureGroupWithReceipts,
    targets: [{ key: 'groupWithReceiptsSendCpuRatio', label: "Baileys' CPU per group text / Postern's, all delivery receipts" }],
  },
  {
    name: 'idle',
    inQuickRun: true,
    measure: measureIdle,
    targets: [
      { key: 'idlePrivateMb', label: 'Private memory, one linked session (MB)' },
      { key: 'idleRssMb', label: 'Resident in all, with shared pages of the binary (MB)' },
    ],
  },
  {
    name: 'sessions',
    inQuickRun: true,
    measure: measureSessions,
    targets: [
      { key: 'rssPerSessionMb', label: 'Each further linked session (MB)', atMost: 1 },
      { key: 'restartSeconds', label: 'All of them ready after a restart (s)', atMost: 60 },
    ],
  },
  {
    name: 'documents',
    inQuickRun: true,
    measure: measureDocuments,
    targets: [
      { key: 'documentMultipartPeakMb', label: 'Peak over idle, sending a document as multipart (MB)', atMost: 30 },
      { key: 'documentBase64PeakMb', label: 'Peak over idle, sending a document as base64 (MB)', atMost: 30 },
      { key: 'documentDownloadPeakMb', label: 'Peak over idle, receiving and serving a document (MB)', atMost: 30 },
    ],
  },
  {
    name: 'hook',
    inQuickRun: false,
    measure: measureHook,
    targets: [{ key: 'hookCpuUs', label: 'CPU that a pass-through hook adds to a text received (µs)', atMost: 60 }],
  },
  {
    name: 'plugin',
    inQuickRun: true,
    measure: measureIdlePlugin,
    targets: [{ key: 'idlePluginMb', label: 'Over idle, with one plugin running (MB)', atMost: 3 }],
  },
  {
    name: 'history',
    inQuickRun: false,
    measure: measureHistoryImport,
    targets: [
      { key: 'historyPeakMb', label: 'Peak over idle, while accounts get their history (MB)' },
      { key: 'historyLiveMaxMs', label: 'Slowest live message meanwhile, phone to webhook (ms)' },
      { key: 'historyWebhooks', label: 'Webhooks fired for history', atMost: 0 },
    ],
  },
  {
    name: 'latency',
    inQuickRun: false,
    measure: measureLatency,
    targets: [{ key: 'latencyP99Ms', label: 'Phone to webhook at 200 a second, p99 (ms)', atMost: 25 }],
  },
  {
    name: 'lists',
    inQuickRun: false,
    measure: measureLists,
    targets: [
      { key: 'lastPageSlowdown', label: "A chat's last page, with 10 times the messages", atMost: 1.5 },
      { key: 'oldestPageSlowdown', label: "A chat's oldest page, with 10 times the messages", atMost: 1.5 },
      { key: 'chatListSlowdown', label: 'The chat list, with 10 times the messages', atMost: 1.5 },
    ],
  },
  {
    name: 'dashboard',
    inQuickRun: false,
    measure: measureDashboard,
    targets: [
      { key: 'longChatOpenMs', label: 'Opening a long chat in the dashboard (ms)' },
      { key: 'longChatFrameP95Ms', label: 'A frame while scrolling back through it, p95 (ms)' },
    ],
  },
  {
    name: 'backlog',
    inQuickRun: false,
    measure: measureBacklog,
    targets: [{ key: 'backlogGrowthMb', label: 'Over idle, with undelivered events (MB)', atMost: 30 }],
  },
  {
    name: 'cycles',
    inQuickRun: false,
    measure: measureCycles,
    targets: [{ key: 'cyclesGrowthMb', label: 'Over idle, after create-link-delete cycles (MB)', atMost: 30 }],
  },
  {
    name: 'recall',
    inQuickRun: false,
    measure: measureRecall,
    targets: [
      { key: 'hybridOverKeyword', label: "Hybrid search's recall@5, minus that of keywords", above: 0 },
      { key: 'hybridOverVector', label: "Hybrid search's recall@5, minus that of vectors", above: 0 },
    ],
  },
  {
    name: 'search',
    inQuickRun: false,
    measure: measureSearch,
    targets: [
      { key: 'searchP99Ms', label: "A memory search, less its query's embedding, p99 (ms)", atMost: 50 },
      { key: 'wideSearchP99Ms', label: 'The same at 1,536 dimensions (ms)', atMost: 50 },
      { key: 'searchIdsMissed', label: 'Ids that did not find their chunks', atMost: 0 },
      { key: 'wideSearchIdsMissed', label: 'The same at 1,536 dimensions', atMost: 0 },
    ],
  },
  {
    name: 'cluster',
    inQuickRun: false,
    measure: measureCluster,
    targets: [
      { key: 'idleStatementsManyToFew', label: 'Idle statements, with many sessions / with few', atMost: 1.2 },
      { key: 'idleStatementsThreeNodesToOne', label: 'Idle statements, with three nodes / with one', atLeast: 2, atMost: 3.6 },
      { key: 'clusterReceiveStatements', label: 'Statements per text received, three nodes' },
      { key: 'clusterSendStatements', label: 'Statements per text sent, three nodes' },
      { key: 'forwardingCpuUs', label: 'CPU that forwarding adds to a send (µs)' },
      { key: 'othersSessionKb', label: 'Each session that another node holds (kB)' },
    ],
  },
];
