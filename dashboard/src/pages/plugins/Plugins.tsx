import { Button, Group, Text } from '@mantine/core';
import { Plus, Puzzle } from 'lucide-react';
import type { ReactNode } from 'react';
import { useNavigate } from 'react-router';

import { api } from '../../api/client';
import type { Plugin } from '../../api/types';
import { useCan } from '../../auth/me';
import { bytes } from '../../lib/format';
import { DataTable } from '../../ui/DataTable';
import { openDialog } from '../../ui/dialogs';
import { Page, Panel } from '../../ui/Page';
import { Empty, Loaded, Tag } from '../../ui/states';
import { Install } from './Install';
import { PluginTag } from './state';

export default function Plugins(): ReactNode {
  const plugins = api.useQuery('get', '/api/plugins');
  const can = useCan();
  const navigate = useNavigate();
  const open = ({ id }: Plugin): void => void navigate(`/plugins/${id}`);
  const install = can('plugins:manage', 'gateway') && (
    <Button
      leftSection={<Plus size={16} />}
      onClick={() => openDialog('Install a plugin', <Install onDone={open} />, 'lg')}
    >
      Install plugin
    </Button>
  );
  const about = ({ name, builtIn, description }: Plugin): ReactNode => (
    <>
      <Group component="span" gap="xs">
        {name}
        {builtIn && <Tag>Built in</Tag>}
      </Group>
      <Text component="span" display="block" c="dimmed">
        {description}
      </Text>
    </>
  );
  return (
    <Page title="Plugins" about="Each runs in a sandbox, with only what it was granted." actions={install}>
      <Panel flush>
        <Loaded query={plugins}>
          {(all) => (
            <DataTable
              rows={all}
              keyOf={({ id }) => id}
              onOpen={open}
              empty={<Empty icon={Puzzle} title="No plugin is open to your account" />}
              columns={[
                { title: 'Plugin', cell: about },
                { title: 'Version', fits: true, minor: true, cell: ({ version }) => version },
                {
                  title: 'Memory',
                  fits: true,
                  minor: true,
                  cell: ({ usage }) => (usage.memoryBytes ? bytes(usage.memoryBytes) : '–'),
                },
                { title: 'Status', fits: true, cell: (plugin) => <PluginTag plugin={plugin} /> },
              ]}
            />
          )}
        </Loaded>
      </Panel>
    </Page>
  );
}
