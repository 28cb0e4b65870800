import type { ComponentType } from 'react';
import { createHashRouter, type RouteObject } from 'react-router';

import { Setup } from '../auth/Setup';
import { Loading } from '../ui/states';
import { Crash, Guard, Home, NotFound } from './fallbacks';
import { Root } from './Root';

type Load = () => Promise<{ default: ComponentType }>;

const PAGES: Record<string, Load> = {
  welcome: () => import('../pages/welcome/Welcome'),
  overview: () => import('../pages/overview/Overview'),
  'chats/:chatId?': () => import('../pages/chats/Chats'),
  sessions: () => import('../pages/sessions/Sessions'),
  'sessions/:sessionId': () => import('../pages/sessions/SessionPage'),
  compose: () => import('../pages/compose/Compose'),
  bulk: () => import('../pages/bulk/Batches'),
  'bulk/new': () => import('../pages/bulk/NewBatch'),
  'bulk/:sessionId/:batchId': () => import('../pages/bulk/BatchPage'),
  templates: () => import('../pages/templates/Templates'),
  contacts: () => import('../pages/contacts/Contacts'),
  groups: () => import('../pages/groups/Groups'),
  'groups/:sessionId/:groupId': () => import('../pages/groups/GroupPage'),
  memory: () => import('../pages/memory/Memory'),
  'memory/note': () => import('../pages/memory/NotePage'),
  webhooks: () => import('../pages/webhooks/Webhooks'),
  'webhooks/:webhookId': () => import('../pages/webhooks/WebhookPage'),
  events: () => import('../pages/events/LiveEvents'),
  plugins: () => import('../pages/plugins/Plugins'),
  'plugins/:pluginId': () => import('../pages/plugins/PluginPage'),
  sandbox: () => import('../pages/sandbox/Sandbox'),
  keys: () => import('../pages/access/Keys'),
  users: () => import('../pages/access/Users'),
  audit: () => import('../pages/audit/Audit'),
  cluster: () => import('../pages/cluster/Cluster'),
  health: () => import('../pages/health/Health'),
};

const pages = Object.entries(PAGES).map(([path, load]): RouteObject => ({
  path,
  lazy: async () => ({ Component: (await load()).default }),
}));

// In the fragment, no page's address can clash with a route of the API or of a dialect.
export const router = createHashRouter([
  { path: 'setup/:token', Component: Setup, ErrorBoundary: Crash },
  {
    Component: Root,
    ErrorBoundary: Crash,
    HydrateFallback: Loading,
    children: [
      { index: true, Component: Home },
      { Component: Guard, ErrorBoundary: Crash, children: pages },
      { path: '*', Component: NotFound },
    ],
  },
]);
