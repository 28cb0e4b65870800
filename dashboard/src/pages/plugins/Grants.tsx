import { Code, List, Stack, Text, Title } from '@mantine/core';
import type { ReactNode } from 'react';

import type { Plugin } from '../../api/types';
import { Tag } from '../../ui/states';

type Asked = Pick<Plugin, 'permissions' | 'net' | 'userPermissions'>;

const MEANINGS: Record<string, string> = {
  'messages:send': 'Send messages',
  'messages:write': 'Send messages',
  'conversation:send': 'Send messages in conversations that it handles',
  'messages:read': 'Read stored messages and chats',
  'contacts:read': 'Read contacts',
  'groups:read': 'Read groups',
  'engine:read': 'Read stored messages, contacts and groups',
  'sessions:read': 'See sessions',
  'sessions:write': 'See sessions and their QR codes, with which a phone can be linked',
  'memory:read': "Read and search the agents' notes, and the indexed chats that it may read",
  'memory:write': "Write the agents' notes",
  'storage:use': 'Keep its own data',
  'storage:read': 'Read its own data',
  'storage:write': 'Write its own data',
  'net:fetch': 'Make requests to the hosts below',
  'http:outbound': 'Make requests to the hosts below',
  'webhook:ingress': 'Take requests from the internet',
  'search:provide': "Answer searches in the gateway's place",
};

function hostsOf({ net }: Asked): string[] {
  return [
    ...(net.allow ?? []).map((host) => (host === '*' ? 'Any public host' : host)),
    ...(net.allowConfigHosts ?? []).map((name) => `The host in its setting "${name}"`),
  ];
}

/** What a plugin may do. What `before` lacked is marked as new. */
export function Grants({ of, before }: { of: Asked; before?: Asked }): ReactNode {
  const mark = (isKnown: boolean | undefined): ReactNode => isKnown === false && <Tag tone="warn">New</Tag>;
  const hosts = hostsOf(of);
  return (
    <Stack gap="xs">
      <Title order={3}>It can</Title>
      <List size="sm" spacing={4}>
        <List.Item>See, change or hold back the messages of the sessions that it serves, as every plugin can</List.Item>
        {of.permissions.map((name) => (
          <List.Item key={name}>
            {MEANINGS[name] ?? 'Nothing further, though it names'} <Code>{name}</Code>{' '}
            {mark(before?.permissions.includes(name))}
          </List.Item>
        ))}
      </List>
      <Title order={3}>It can reach</Title>
      {hosts.length === 0 && <Text>No host, file or other program.</Text>}
      {hosts.length > 0 && (
        <List size="sm" spacing={4}>
          {hosts.map((host) => (
            <List.Item key={host}>
              {host} {mark(before && hostsOf(before).includes(host))}
            </List.Item>
          ))}
        </List>
      )}
      {of.userPermissions.length > 0 && (
        <>
          <Title order={3}>You can let users and keys</Title>
          <List size="sm" spacing={4}>
            {of.userPermissions.map(({ name, description }) => (
              <List.Item key={name}>
                {description} <Code>{name}</Code>
              </List.Item>
            ))}
          </List>
        </>
      )}
    </Stack>
  );
}
