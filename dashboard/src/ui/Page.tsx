import { Anchor, Box, Group, Stack, Text, Title } from '@mantine/core';
import { useDocumentTitle } from '@mantine/hooks';
import type { ReactNode } from 'react';
import { Link } from 'react-router';

import classes from './ui.module.css';

interface PageProps {
  title: string;
  about?: ReactNode;
  /** The page above this one. */
  parent?: [title: string, path: string];
  status?: ReactNode;
  actions?: ReactNode;
  children: ReactNode;
}

export function Page({ title, about, parent, status, actions, children }: PageProps): ReactNode {
  useDocumentTitle(`${title} · Postern`);
  return (
    <Stack className={classes.page} gap="lg">
      <Group justify="space-between" align="flex-end">
        <Stack gap={4} miw={0}>
          {parent && (
            <Anchor component={Link} to={parent[1]} underline="hover" w="fit-content">
              ← {parent[0]}
            </Anchor>
          )}
          <Group gap="sm">
            <Title order={1} style={{ overflowWrap: 'anywhere' }}>
              {title}
            </Title>
            {status}
          </Group>
          {about && <Text c="dimmed">{about}</Text>}
        </Stack>
        {actions && (
          <Group gap="xs" className={classes.pageActions}>
            {actions}
          </Group>
        )}
      </Group>
      {children}
    </Stack>
  );
}

interface PanelProps {
  title?: string;
  actions?: ReactNode;
  /** Its content reaches the edges, as a table does. */
  flush?: boolean;
  children: ReactNode;
}

export function Panel({ title, actions, flush, children }: PanelProps): ReactNode {
  return (
    <section className={classes.panel} aria-label={title}>
      {(title ?? actions) && (
        <Group className={classes.panelHead} justify="space-between" gap="xs">
          {title && <Title order={2}>{title}</Title>}
          {actions}
        </Group>
      )}
      <Box p={flush ? 0 : 'md'}>{children}</Box>
    </section>
  );
}
