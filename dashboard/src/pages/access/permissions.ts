import type { Permission, Schemas } from '../../api/types';

export type Role = Schemas['Role'];

export const ROLES: Record<Role, string> = {
  viewer: 'Reads, and changes nothing',
  operator: 'Also sends, and manages sessions and webhooks',
  admin: 'Also manages keys, users and plugins',
};

/** The least role that has each, and what it allows. */
const PERMISSIONS: Record<Permission, [Role, string]> = {
  'sessions:read': ['viewer', 'See sessions'],
  'messages:read': ['viewer', 'Read messages'],
  'contacts:read': ['viewer', 'Read contacts'],
  'groups:read': ['viewer', 'Read groups'],
  'sessions:write': ['operator', 'Link and manage sessions'],
  'messages:send': ['operator', 'Send messages'],
  'messages:search': ['operator', 'Search messages'],
  'chats:write': ['operator', 'Mark, archive and delete chats'],
  'contacts:check': ['operator', 'Check numbers'],
  'contacts:write': ['operator', 'Save and block contacts'],
  'groups:write': ['operator', 'Manage groups'],
  'profile:write': ['operator', 'Change the profile'],
  'automation:manage': ['operator', 'Manage templates and replies'],
  'webhooks:manage': ['operator', 'Manage webhooks, which read messages'],
  'memory:read': ['operator', "Read and search all agents' notes"],
  'memory:write': ['operator', "Change and index all agents' notes"],
  'proxies:manage': ['admin', 'Set proxies'],
  'keys:manage': ['admin', 'Manage API keys'],
  'users:manage': ['admin', 'Manage users'],
  'audit:read': ['admin', 'Read the audit log'],
  'metrics:read': ['admin', 'See health and metrics'],
  'stats:read': ['admin', 'See statistics'],
  'sandbox:manage': ['admin', 'Use the sandbox'],
  'plugins:manage': ['admin', 'Manage plugins, which read and send'],
  'people:manage': ['admin', "Export and erase a person's data"],
};

const rank = (role: Role): number => Object.keys(ROLES).indexOf(role);

export function permissionsOf(role: Role): Permission[] {
  return (Object.keys(PERMISSIONS) as Permission[]).filter((name) => rank(PERMISSIONS[name][0]) <= rank(role));
}

export function meaningOf(permission: Permission): string {
  return PERMISSIONS[permission][1];
}
