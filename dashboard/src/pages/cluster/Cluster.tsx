import { Anchor, Code, Select } from '@mantine/core';
import { keepPreviousData, useQuery } from '@tanstack/react-query';
import { Server, Smartphone } from 'lucide-react';
import { type ReactNode, useState } from 'react';
import { Link, useSearchParams } from 'react-router';

import { useCan } from '../../auth/me';
import { count } from '../../lib/format';
import { BareStatusTag } from '../../shell/sessions';
import { DataTable } from '../../ui/DataTable';
import { Page, Panel } from '../../ui/Page';
import { Pager } from '../../ui/Pager';
import { Empty, Loaded, Notice, Tag } from '../../ui/states';
import { Nodes } from './Nodes';
import { type ClusterStatus, nameOf, POLL_MS, readCluster } from './queries';

const PAGE = 50;

export default function Cluster(): ReactNode {
  const [search, setSearch] = useSearchParams();
  const [offset, setOffset] = useState(0);
  const nodeId = search.get('node') ?? '';
  const cluster = useQuery({
    queryKey: ['cluster', nodeId, offset],
    queryFn: () => readCluster({ nodeId: nodeId || undefined, limit: PAGE, offset }),
    placeholderData: keepPreviousData,
    refetchInterval: POLL_MS,
  });
  const { data: status, error } = cluster;
  // Sessions move away while their page is open.
  if (status && offset > 0 && offset >= status.total) setOffset(offset - PAGE);
  const choose = (node: string): void => {
    setOffset(0);
    setSearch(node ? { node } : {}, { replace: true });
  };
  return (
    <Page
      title="Cluster"
      about="Each session is on one node. When a node goes, the others take its sessions."
      status={status?.redis === 'up' && !error && <Tag tone="good">Redis is up</Tag>}
    >
      {status?.enabled ? (
        <>
          {error && <Notice tone="bad">This is out of date. {error.message}</Notice>}
          <Warnings status={status} />
          <Nodes nodes={status.nodes} />
          <Panel title="Sessions" flush actions={<NodeChoice status={status} nodeId={nodeId} onChange={choose} />}>
            <Holdings status={status} nodeId={nodeId} />
            <Pager offset={offset} size={PAGE} total={status.total} onChange={setOffset} />
          </Panel>
        </>
      ) : (
        <Panel flush>
          <Loaded query={cluster}>
            {() => (
              <Empty icon={Server} title="This gateway runs alone">
                <Code>ENABLE_CLUSTER_MODE</Code> makes it one node of a cluster.
              </Empty>
            )}
          </Loaded>
        </Panel>
      )}
    </Page>
  );
}

function Warnings({ status: { redis, unassigned } }: { status: ClusterStatus }): ReactNode {
  return (
    <>
      {redis === 'down' && (
        <Notice tone="warn">Redis is down. Until it is back, each node counts rate limits by itself.</Notice>
      )}
      {unassigned > 0 && (
        <Notice tone="info">
          Between nodes: {count(unassigned, 'session')}. Requests for them wait up to 20 seconds.
        </Notice>
      )}
    </>
  );
}

interface ListProps {
  status: ClusterStatus;
  /** Empty for all nodes. */
  nodeId: string;
}

const hasLeft = ({ status, nodeId }: ListProps): boolean => !!nodeId && !status.nodes.some(({ id }) => id === nodeId);

function NodeChoice({ onChange, ...list }: ListProps & { onChange: (nodeId: string) => void }): ReactNode {
  const options = [
    { value: '', label: 'All nodes' },
    ...list.status.nodes.map((node) => ({ value: node.id, label: nameOf(node) })),
    ...(hasLeft(list) ? [{ value: list.nodeId, label: 'A node that has left' }] : []),
  ];
  return <Select aria-label="Node" data={options} value={list.nodeId} onChange={(value) => onChange(value ?? '')} />;
}

function Holdings(list: ListProps): ReactNode {
  const mayOpen = useCan()('sessions:read');
  const names = new Map(list.status.nodes.map((node) => [node.id, nameOf(node)]));
  const empty = hasLeft(list) ? (
    <Empty icon={Server} title="That node has left">
      The others take its sessions. If it comes back, it is listed as a new node.
    </Empty>
  ) : (
    <Empty icon={Smartphone} title={list.nodeId ? 'This node has no sessions' : 'No sessions yet'} />
  );
  return (
    <DataTable
      rows={list.status.sessions}
      keyOf={({ id }) => id}
      empty={empty}
      columns={[
        {
          title: 'Session',
          cell: ({ id, name }) =>
            mayOpen ? (
              <Anchor component={Link} to={`/sessions/${id}`} underline="hover" fw={550}>
                {name}
              </Anchor>
            ) : (
              name
            ),
        },
        { title: 'Node', cell: ({ nodeId }) => names.get(nodeId ?? '') ?? <Tag tone="info">Between nodes</Tag> },
        { title: 'Status', fits: true, cell: ({ status }) => <BareStatusTag status={status} /> },
      ]}
    />
  );
}
