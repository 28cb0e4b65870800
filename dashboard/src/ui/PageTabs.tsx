import { Tabs } from '@mantine/core';
import type { ReactNode } from 'react';
import { useSearchParams } from 'react-router';

/** The open tab is in the address, so that it can be linked to and survives a reload. */
export function PageTabs({
  tabs,
}: {
  tabs: ([id: string, title: ReactNode, content: ReactNode] | false)[];
}): ReactNode {
  const [params, setParams] = useSearchParams();
  const offered = tabs.filter((tab) => tab !== false);
  const open = offered.find(([id]) => id === params.get('tab')) ?? offered[0];
  return (
    <Tabs value={open?.[0]} onChange={(tab) => setParams({ tab: tab ?? '' }, { replace: true })} keepMounted={false}>
      <Tabs.List mb="lg">
        {offered.map(([id, title]) => (
          <Tabs.Tab key={id} value={id}>
            {title}
          </Tabs.Tab>
        ))}
      </Tabs.List>
      {offered.map(([id, , content]) => (
        <Tabs.Panel key={id} value={id}>
          {content}
        </Tabs.Panel>
      ))}
    </Tabs>
  );
}
