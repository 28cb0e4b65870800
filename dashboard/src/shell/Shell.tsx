import { AppShell, Burger, Button, Group, Text } from '@mantine/core';
import { useDebouncedCallback, useDebouncedValue, useDisclosure, useMediaQuery } from '@mantine/hooks';
import { Fragment, type ReactNode, useEffect } from 'react';
import { NavLink, Outlet } from 'react-router';

import { followEvents, useIsConnected } from '../api/events';
import { useRefreshOn } from '../api/useRefreshOn';
import logo from '../logo.svg';
import { Notice } from '../ui/states';
import { AccountMenu } from './AccountMenu';
import { useSections } from './sections';
import { refreshSessions } from './sessions';
import classes from './shell.module.css';

const BRAND = (
  <Group gap="xs">
    <img src={logo} alt="" width={26} height={26} />
    <Text fw={700} size="lg">
      Postern
    </Text>
  </Group>
);

export function Shell(): ReactNode {
  const sections = useSections();
  const [isOpen, menu] = useDisclosure();
  const isWide = useMediaQuery('(min-width: 62em)', true, { getInitialValueInEffect: false });
  const [isConnected] = useDebouncedValue(useIsConnected(), 4000);
  useEffect(followEvents, []);
  // In a cluster, the node that gives the list may learn of a change a moment after the one that told of it.
  const refreshLater = useDebouncedCallback(() => void refreshSessions(), 1000);
  const refresh = (): Promise<void> => refreshSessions().finally(refreshLater);
  useRefreshOn(({ event }) => event.startsWith('session.'), refresh, 300);
  return (
    <AppShell
      header={{ height: 52, collapsed: isWide }}
      navbar={{ width: 224, breakpoint: 'md', collapsed: { mobile: !isOpen } }}
    >
      <Button className={classes.skip} onClick={() => document.querySelector('main')?.focus()}>
        Skip to the content
      </Button>
      {!isWide && (
        <AppShell.Header>
          <Group h="100%" px="md">
            <Burger opened={isOpen} onClick={menu.toggle} size="sm" aria-label="Menu" aria-expanded={isOpen} />
            {BRAND}
          </Group>
        </AppShell.Header>
      )}
      <AppShell.Navbar aria-label="Main" inert={!isWide && !isOpen}>
        {isWide && (
          <AppShell.Section px="lg" pt="md" pb="xs">
            {BRAND}
          </AppShell.Section>
        )}
        <AppShell.Section grow p="xs" style={{ overflowY: 'auto' }}>
          {sections.map(({ path, title, icon: Icon, group }, index) => (
            <Fragment key={path}>
              {group && group !== sections[index - 1]?.group && (
                <Text size="xs" c="dimmed" fw={550} px="xs" mt="md" mb={4}>
                  {group}
                </Text>
              )}
              <NavLink to={path} className={classes.link} onClick={menu.close}>
                <Icon size={17} />
                {title}
              </NavLink>
            </Fragment>
          ))}
        </AppShell.Section>
        <AppShell.Section p="xs">
          <AccountMenu />
        </AppShell.Section>
      </AppShell.Navbar>
      <AppShell.Main tabIndex={-1} style={{ outline: 'none' }}>
        {!isConnected && (
          <div className={classes.offline}>
            <Notice tone="warn">The gateway does not answer. Trying again…</Notice>
          </div>
        )}
        <Outlet />
      </AppShell.Main>
    </AppShell>
  );
}
