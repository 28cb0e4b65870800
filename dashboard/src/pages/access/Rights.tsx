import { Checkbox, MultiSelect, Radio, SimpleGrid, Stack, Switch, TagsInput, Text } from '@mantine/core';
import type { ReactNode } from 'react';

import { api } from '../../api/client';
import type { Schemas } from '../../api/types';
import { useCan, useMe } from '../../auth/me';
import { count, words } from '../../lib/format';
import { sessionOptions, useSessionName, useSessions } from '../../shell/sessions';
import { meaningOf, permissionsOf, type Role, ROLES } from './permissions';

type Held = Schemas['Rights'];

/** As the API takes them, for keys and users alike. */
export interface Rights {
  role: Role;
  permissions: Schemas['Permission'][];
  pluginPermissions: string[];
  allowedSessions: string[];
  allowedChats: string[];
}

const isNarrowed = ({ role, permissions }: Held): boolean => permissions.length < permissionsOf(role).length;

export function rightsOf(held?: Held): Rights {
  const { role = 'operator', pluginPermissions = [], allowedSessions = [], allowedChats = [] } = held ?? {};
  return {
    role,
    permissions: held && isNarrowed(held) ? held.permissions : ['*'],
    pluginPermissions,
    allowedSessions,
    allowedChats,
  };
}

export function RightsSummary({ of }: { of: Held }): ReactNode {
  const nameOf = useSessionName();
  const limits = [
    isNarrowed(of) && count(of.permissions.length, 'permission'),
    of.allowedSessions &&
      `only ${of.allowedSessions.length > 2 ? count(of.allowedSessions.length, 'session') : of.allowedSessions.map(nameOf).join(' and ')}`,
    of.allowedChats && count(of.allowedChats.length, 'chat'),
    of.pluginPermissions && count(of.pluginPermissions.length, 'plugin permission'),
  ];
  return (
    <>
      {words(of.role)}
      <Text size="xs" c="dimmed">
        {limits.filter(Boolean).join(', ')}
      </Text>
    </>
  );
}

export function RightsFields({ rights, onChange }: { rights: Rights; onChange: (rights: Rights) => void }): ReactNode {
  const sessions = useSessions();
  const me = useMe();
  const can = useCan();
  const plugins = api.useQuery('get', '/api/plugins', {}, { enabled: can('plugins:manage', 'gateway') });
  const set = (change: Partial<Rights>): void => onChange({ ...rights, ...change });
  const isWhole = rights.permissions.includes('*');
  const declared = new Map(
    plugins.data?.flatMap(({ userPermissions }) => userPermissions.map(({ name, description }) => [name, description])),
  );
  const ofPlugins = [...new Set([...declared.keys(), ...(me.pluginPermissions ?? []), ...rights.pluginPermissions])];
  const changeRole = (role: Role): void =>
    set({ role, permissions: rights.permissions.filter((name) => name === '*' || permissionsOf(role).includes(name)) });
  return (
    <>
      <Radio.Group label="Role" value={rights.role} onChange={changeRole}>
        <Stack gap="xs" mt={6}>
          {Object.entries(ROLES).map(([role, about]) => (
            <Radio key={role} value={role} label={words(role)} description={about} />
          ))}
        </Stack>
      </Radio.Group>
      <Switch
        label="Only some of the role's permissions"
        checked={!isWhole}
        onChange={() => set({ permissions: isWhole ? permissionsOf(rights.role) : ['*'] })}
      />
      {!isWhole && (
        <Checkbox.Group
          label="Permissions"
          value={rights.permissions}
          onChange={(chosen) => set({ permissions: chosen })}
        >
          <SimpleGrid cols={{ base: 1, xs: 2 }} spacing="xs" mt={6}>
            {permissionsOf(rights.role).map((name) => (
              <Checkbox key={name} value={name} label={meaningOf(name)} description={name} />
            ))}
          </SimpleGrid>
        </Checkbox.Group>
      )}
      {ofPlugins.length > 0 && (
        <Checkbox.Group
          label="Permissions of plugins"
          value={rights.pluginPermissions}
          onChange={(pluginPermissions) => set({ pluginPermissions })}
        >
          <Stack gap="xs" mt={6}>
            {ofPlugins.map((name) => (
              <Checkbox key={name} value={name} label={name} description={declared.get(name)} />
            ))}
          </Stack>
        </Checkbox.Group>
      )}
      <MultiSelect
        label="Limit to sessions"
        placeholder={rights.allowedSessions.length ? undefined : 'All sessions'}
        searchable
        data={sessionOptions(sessions.data)}
        value={rights.allowedSessions}
        onChange={(allowedSessions) => set({ allowedSessions })}
      />
      <TagsInput
        label="Limit to chats"
        description="Numbers or group ids. Press Enter after each."
        placeholder={rights.allowedChats.length ? undefined : 'All chats'}
        value={rights.allowedChats}
        onChange={(allowedChats) => set({ allowedChats })}
      />
    </>
  );
}
