import { Text } from '@mantine/core';
import { ScrollText } from 'lucide-react';
import type { ReactNode } from 'react';

import { api } from '../../api/client';
import { DataTable } from '../../ui/DataTable';
import { Panel } from '../../ui/Page';
import { Empty, Loaded, Tag } from '../../ui/states';

const TONES = { debug: 'plain', info: 'info', warn: 'warn', error: 'bad' } as const;

export function Logs({ pluginId }: { pluginId: string }): ReactNode {
  const logs = api.useQuery(
    'get',
    '/api/plugins/{pluginId}/logs',
    { params: { path: { pluginId } } },
    { refetchInterval: 2000 },
  );
  return (
    <Panel flush>
      <Loaded query={logs}>
        {(lines) => (
          <DataTable
            rows={lines.toReversed()}
            keyOf={({ id }) => id}
            empty={<Empty icon={ScrollText} title="It has logged nothing since the gateway started" />}
            columns={[
              {
                title: 'Time',
                fits: true,
                minor: true,
                cell: ({ timestamp }) => new Date(timestamp).toLocaleTimeString(),
              },
              { title: 'Level', fits: true, cell: ({ level }) => <Tag tone={TONES[level]}>{level}</Tag> },
              {
                title: 'Message',
                cell: ({ message }) => (
                  <Text ff="monospace" size="xs" style={{ whiteSpace: 'pre-wrap' }}>
                    {message}
                  </Text>
                ),
              },
            ]}
          />
        )}
      </Loaded>
    </Panel>
  );
}
