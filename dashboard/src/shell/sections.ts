import {
  Activity,
  Brain,
  Contact,
  FileText,
  FlaskConical,
  HeartPulse,
  KeyRound,
  LayoutDashboard,
  type LucideIcon,
  MessagesSquare,
  Puzzle,
  ScrollText,
  Send,
  Server,
  Smartphone,
  Table2,
  UserCog,
  Users,
  Webhook,
} from 'lucide-react';

import type { Me } from '../api/types';
import { type Can, useCan, useMe } from '../auth/me';
import { useIsCluster } from '../pages/cluster/queries';

export interface Section {
  path: string;
  title: string;
  icon: LucideIcon;
  group?: string;
  needsCluster?: boolean;
  isOpenTo: (can: Can, me: Me) => boolean;
}

/** A page about one session starts from the list of sessions. */
const perSession = (isOpenTo: (can: Can) => boolean) => (can: Can) => can('sessions:read', 'chat') && isOpenTo(can);

const SECTIONS: Section[] = [
  { path: '/overview', title: 'Overview', icon: LayoutDashboard, isOpenTo: (can) => can('sessions:read') },
  {
    path: '/chats',
    title: 'Conversations',
    icon: MessagesSquare,
    isOpenTo: perSession((can) => can('messages:read', 'chat')),
  },
  { path: '/sessions', title: 'Sessions', icon: Smartphone, isOpenTo: (can) => can('sessions:read') },
  { path: '/memory', title: 'Memory', icon: Brain, isOpenTo: (can) => can('memory:read', 'gateway') },
  {
    path: '/compose',
    title: 'Compose',
    icon: Send,
    group: 'Messaging',
    isOpenTo: perSession((can) => can('messages:send', 'chat')),
  },
  {
    path: '/bulk',
    title: 'Bulk sends',
    icon: Table2,
    group: 'Messaging',
    isOpenTo: perSession((can) => can('messages:send') && can('messages:read')),
  },
  {
    path: '/templates',
    title: 'Templates',
    icon: FileText,
    group: 'Messaging',
    isOpenTo: perSession((can) => can('messages:read')),
  },
  {
    path: '/contacts',
    title: 'Contacts',
    icon: Contact,
    group: 'Messaging',
    isOpenTo: perSession((can) => can('contacts:read')),
  },
  {
    path: '/groups',
    title: 'Groups',
    icon: Users,
    group: 'Messaging',
    isOpenTo: perSession((can) => can('groups:read')),
  },
  {
    path: '/webhooks',
    title: 'Webhooks',
    icon: Webhook,
    group: 'Developers',
    isOpenTo: (can) => can('webhooks:manage'),
  },
  {
    path: '/events',
    title: 'Live events',
    icon: Activity,
    group: 'Developers',
    isOpenTo: (can) => can('messages:read'),
  },
  {
    path: '/plugins',
    title: 'Plugins',
    icon: Puzzle,
    group: 'Developers',
    isOpenTo: (can, me) =>
      can('plugins:manage', 'gateway') || (!!me.pluginPermissions && !me.allowedChats && !me.allowedSessions),
  },
  {
    path: '/sandbox',
    title: 'Sandbox',
    icon: FlaskConical,
    group: 'Developers',
    isOpenTo: perSession((can) => can('sandbox:manage', 'gateway') && can('messages:read')),
  },
  {
    path: '/keys',
    title: 'API keys',
    icon: KeyRound,
    group: 'Administration',
    isOpenTo: (can) => can('keys:manage', 'gateway'),
  },
  {
    path: '/users',
    title: 'Users',
    icon: UserCog,
    group: 'Administration',
    isOpenTo: (can) => can('users:manage', 'gateway'),
  },
  {
    path: '/audit',
    title: 'Audit log',
    icon: ScrollText,
    group: 'Administration',
    isOpenTo: (can) => can('audit:read', 'gateway'),
  },
  {
    path: '/cluster',
    title: 'Cluster',
    icon: Server,
    group: 'Administration',
    needsCluster: true,
    isOpenTo: (can) => can('stats:read', 'gateway'),
  },
  {
    path: '/health',
    title: 'Health',
    icon: HeartPulse,
    group: 'Administration',
    isOpenTo: (can) => can('metrics:read', 'gateway'),
  },
];

/** Those that the user may open. */
export function useOpenSections(): Section[] {
  const can = useCan();
  const me = useMe();
  return SECTIONS.filter((section) => section.isOpenTo(can, me));
}

/** Those of them that are worth offering on this gateway. */
export function useSections(): Section[] {
  const isCluster = useIsCluster().data;
  return useOpenSections().filter(({ needsCluster }) => isCluster || !needsCluster);
}

export function isSection(path: string): boolean {
  return SECTIONS.some((section) => section.path === path);
}
