import { Button } from '@mantine/core';
import type { ReactNode } from 'react';

import { answer, http } from '../../api/client';
import type { Plugin, Schemas } from '../../api/types';
import { useAction } from '../../api/useAction';
import { Tag, type Tone } from '../../ui/states';

const STATES: Record<Plugin['status'], [string, Tone]> = {
  installed: ['Not started', 'plain'],
  enabled: ['Running', 'good'],
  disabled: ['Stopped', 'plain'],
  error: ['Failed', 'bad'],
};

export function PluginTag({ plugin }: { plugin: Plugin }): ReactNode {
  const [label, tone] = STATES[plugin.status];
  return <Tag tone={tone}>{label}</Tag>;
}

/** What the plugin itself refuses comes as a 200. */
export async function succeeded(request: Promise<{ data?: Schemas['PluginOutcome'] }>): Promise<void> {
  const { success, message } = await answer(request);
  if (!success) throw new Error(message);
}

export function StartStop({ plugin }: { plugin: Plugin }): ReactNode {
  const isRunning = plugin.status === 'enabled';
  const toggle = useAction(() =>
    succeeded(
      http.POST(`/api/plugins/{pluginId}/${isRunning ? 'disable' : 'enable'}`, {
        params: { path: { pluginId: plugin.id } },
      }),
    ),
  );
  return (
    <Button variant={isRunning ? 'default' : 'filled'} loading={toggle.isPending} onClick={() => toggle.mutate()}>
      {isRunning ? 'Stop' : 'Start'}
    </Button>
  );
}
