import { MultiSelect, SimpleGrid, Stack } from '@mantine/core';
import { Puzzle } from 'lucide-react';
import { type ReactNode, useState } from 'react';
import { useNavigate, useParams } from 'react-router';

import { api, BASE_URL, http, path } from '../../api/client';
import type { Plugin } from '../../api/types';
import { useAction } from '../../api/useAction';
import { useCan } from '../../auth/me';
import { bytes } from '../../lib/format';
import { sessionOptions, useSessions } from '../../shell/sessions';
import { confirm, Form, openDialog } from '../../ui/dialogs';
import { MoreMenu } from '../../ui/MoreMenu';
import { Page, Panel } from '../../ui/Page';
import { PageTabs } from '../../ui/PageTabs';
import { Empty, Loaded, Notice } from '../../ui/states';
import { Ago, Facts } from '../../ui/values';
import { Grants } from './Grants';
import { Install } from './Install';
import { Logs } from './Logs';
import { PluginSettings } from './PluginSettings';
import { PluginTag, StartStop, succeeded } from './state';

export default function PluginPage(): ReactNode {
  const { pluginId = '' } = useParams();
  const query = api.useQuery(
    'get',
    '/api/plugins/{pluginId}',
    { params: { path: { pluginId } } },
    { refetchInterval: 5000, gcTime: 0 },
  );
  const plugin = query.data;
  const mayConfigure = plugin?.access === 'configure';
  return (
    <Page
      key={pluginId}
      title={plugin?.name ?? 'Plugin'}
      about={plugin?.description}
      parent={['Plugins', '/plugins']}
      status={plugin && <PluginTag plugin={plugin} />}
      actions={mayConfigure && <Actions plugin={plugin} />}
    >
      {plugin?.error && <Notice tone="bad">{plugin.error}</Notice>}
      <Loaded query={query}>
        {(loaded) => (
          <PageTabs
            tabs={[
              ['about', 'Overview', <About plugin={loaded} />],
              mayConfigure && !!loaded.configSchema && ['settings', 'Settings', <PluginSettings plugin={loaded} />],
              loaded.hasPages && ['page', 'Its page', <OwnPage plugin={loaded} />],
              mayConfigure && ['logs', 'Logs', <Logs pluginId={pluginId} />],
            ]}
          />
        )}
      </Loaded>
    </Page>
  );
}

function Actions({ plugin }: { plugin: Plugin }): ReactNode {
  const can = useCan();
  const navigate = useNavigate();
  const target = { params: { path: { pluginId: plugin.id } } };
  const mayReplace = can('plugins:manage', 'gateway') && !plugin.builtIn;
  const reload = useAction(() => succeeded(http.POST('/api/plugins/{pluginId}/reload', target)), {
    done: 'It has started anew.',
  });
  const remove = (): void =>
    confirm({
      title: `Remove ${plugin.name}?`,
      consequence: 'Its settings and everything that it has stored are deleted.',
      verb: 'Remove',
      act: () => succeeded(http.DELETE('/api/plugins/{pluginId}', target)),
      onDone: () => void navigate('/plugins'),
    });
  return (
    <>
      <StartStop plugin={plugin} />
      <MoreMenu
        label="More actions"
        choices={[
          plugin.status === 'enabled' && { label: 'Restart', onClick: () => reload.mutate() },
          mayReplace && {
            label: 'Update',
            onClick: () =>
              openDialog('Update a plugin', <Install onDone={({ id }) => void navigate(`/plugins/${id}`)} />, 'lg'),
          },
          mayReplace && { label: 'Remove', isDangerous: true, onClick: remove },
        ]}
      />
    </>
  );
}

function About({ plugin }: { plugin: Plugin }): ReactNode {
  const { usage } = plugin;
  const can = useCan();
  return (
    <SimpleGrid cols={{ base: 1, sm: 2 }} spacing="lg" style={{ alignItems: 'start' }}>
      <Stack gap="lg">
        <Panel title="Resource use">
          <Facts
            of={[
              ['Memory', bytes(usage.memoryBytes)],
              ['CPU time', `${Math.round(usage.cpuMs).toLocaleString()} ms`],
              ['Calls', usage.calls.toLocaleString()],
              ['Faults', usage.faults.toLocaleString()],
              ['Restarts', usage.restarts.toLocaleString()],
              ['Last started', <Ago at={plugin.enabledAt} />],
              ['Version', plugin.version],
              ['Author', plugin.author],
            ]}
          />
        </Panel>
        {plugin.sessionScoped && can('plugins:manage', 'gateway') && (
          <Panel title="Sessions">
            <Served plugin={plugin} />
          </Panel>
        )}
      </Stack>
      <Panel title="Permissions">
        <Grants of={plugin} />
      </Panel>
    </SimpleGrid>
  );
}

function Served({ plugin }: { plugin: Plugin }): ReactNode {
  const all = useSessions();
  const [sessions, setSessions] = useState(plugin.activeSessions);
  const save = () =>
    http.PUT('/api/plugins/{pluginId}/sessions', { params: { path: { pluginId: plugin.id } }, body: { sessions } });
  // Choosing "all" replaces the others, and choosing one replaces "all".
  const change = (chosen: string[]): void =>
    setSessions(chosen.at(-1) === '*' ? ['*'] : chosen.filter((id) => id !== '*'));
  return (
    <Form verb="Save" submit={save} done="Saved.">
      <MultiSelect
        label="It serves"
        placeholder={sessions.length ? undefined : 'No session'}
        data={[{ value: '*', label: 'All sessions' }, ...sessionOptions(all.data)]}
        value={sessions}
        onChange={change}
      />
    </Form>
  );
}

function OwnPage({ plugin }: { plugin: Plugin }): ReactNode {
  if (plugin.status !== 'enabled')
    return (
      <Panel>
        <Empty icon={Puzzle} title="Its page shows while it runs" />
      </Panel>
    );
  // The gateway's answer sandboxes it, after swapping the login for a ticket. An attribute here would withhold the cookie from that swap.
  return (
    <Panel flush>
      <iframe
        title={plugin.name}
        src={BASE_URL + path`/plugin/${plugin.id}/`}
        style={{
          display: 'block',
          width: '100%',
          height: '68dvh',
          border: 0,
          background: '#fff',
          colorScheme: 'light',
        }}
      />
    </Panel>
  );
}
