import { Button, Select, Stack } from '@mantine/core';
import { type ReactNode, useState } from 'react';

import { http, queries } from '../../api/client';
import type { Plugin } from '../../api/types';
import { useAction } from '../../api/useAction';
import { sessionOptions, useSessions } from '../../shell/sessions';
import { Form } from '../../ui/dialogs';
import { Panel } from '../../ui/Page';
import { type Fields, SchemaFields } from './SchemaFields';
import { succeeded } from './state';

export function PluginSettings({ plugin }: { plugin: Plugin }): ReactNode {
  const sessions = useSessions();
  const [sessionId, setSessionId] = useState('*');
  // Only what is changed is sent, so that a session goes on following the general settings in the rest.
  const [changes, setChanges] = useState<Fields>({});
  const general = plugin.config as Fields;
  const own = (plugin.sessionConfig as Record<string, Fields>)[sessionId];
  const save = (config: Fields): Promise<void> => {
    const request = { params: { path: { pluginId: plugin.id, sessionId } }, body: { config } };
    return succeeded(
      http.PUT(
        sessionId === '*' ? '/api/plugins/{pluginId}/config' : '/api/plugins/{pluginId}/config/{sessionId}',
        request,
      ),
    );
  };
  const saveChanges = async (): Promise<void> => {
    await save(Object.fromEntries(Object.entries(changes).map(([name, value]) => [name, value ?? null])));
    await queries.refetchQueries({ queryKey: ['get', '/api/plugins/{pluginId}'] });
    setChanges({});
  };
  const clear = useAction(() => save({}), {
    done: 'It follows the general settings again.',
    onDone: () => setChanges({}),
  });
  const choose = (id: string | null): void => {
    setSessionId(id ?? '*');
    setChanges({});
  };
  const picker = plugin.sessionScoped && !!sessions.data?.length && (
    <Select
      size="xs"
      aria-label="Settings for"
      data={[{ value: '*', label: 'For all sessions' }, ...sessionOptions(sessions.data)]}
      value={sessionId}
      onChange={choose}
    />
  );
  return (
    <Stack maw={720}>
      <Panel title="Settings" actions={picker}>
        <Form
          key={sessionId}
          verb="Save settings"
          submit={saveChanges}
          isDisabled={Object.keys(changes).length === 0}
          done="The settings are saved."
          otherButtons={
            own && (
              <Button variant="default" onClick={() => clear.mutate()}>
                Use the general settings
              </Button>
            )
          }
        >
          <SchemaFields
            schema={plugin.configSchema ?? {}}
            values={{ ...general, ...own, ...changes }}
            onChange={(name, value) => setChanges({ ...changes, [name]: value })}
          />
        </Form>
      </Panel>
    </Stack>
  );
}
