import { Group, Text } from '@mantine/core';
import type { ReactNode } from 'react';

import { count, moment, words } from '../../lib/format';
import { DataTable } from '../../ui/DataTable';
import { Panel } from '../../ui/Page';
import { Tag, type Tone } from '../../ui/states';
import { Ago } from '../../ui/values';
import { type ClusterNode, nameOf } from './queries';

const TONES: Record<string, Tone> = { up: 'good', leaving: 'warn', silent: 'bad' };

export function Nodes({ nodes }: { nodes: ClusterNode[] }): ReactNode {
  // The browser's clock may be further out than a heartbeat is long, so they are measured against the latest.
  const latest = Math.max(...nodes.map(({ seenAt }) => Date.parse(seenAt)));
  const heartbeat = ({ seenAt }: ClusterNode): ReactNode => {
    const seconds = Math.floor((latest - Date.parse(seenAt)) / 1000);
    return (
      <time dateTime={seenAt} title={moment(new Date(seenAt))}>
        {seconds < 2 ? 'just now' : `${count(seconds, 'second')} ago`}
      </time>
    );
  };
  return (
    <Panel title="Nodes" flush>
      <DataTable
        rows={nodes}
        keyOf={({ id }) => id}
        empty={null}
        columns={[
          {
            title: 'Node',
            cell: (node) => (
              <>
                <Group gap="xs" fw={550} style={{ rowGap: 0 }}>
                  {nameOf(node)}
                  {node.isLead && <Tag tone="info">Lead</Tag>}
                </Group>
                <Text size="xs" c="dimmed">
                  Version {node.version}
                </Text>
              </>
            ),
          },
          { title: 'Sessions', fits: true, cell: ({ sessions }) => sessions.toLocaleString() },
          { title: 'Connected', fits: true, minor: true, cell: ({ ready }) => ready.toLocaleString() },
          { title: 'Joined', fits: true, minor: true, cell: ({ joinedAt }) => <Ago at={joinedAt} /> },
          { title: 'Last heartbeat', fits: true, minor: true, cell: heartbeat },
          { title: 'State', fits: true, cell: ({ state }) => <Tag tone={TONES[state]}>{words(state)}</Tag> },
        ]}
      />
    </Panel>
  );
}
