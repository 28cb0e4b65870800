import { Center, Stack, Text, Title } from '@mantine/core';
import { useDocumentTitle } from '@mantine/hooks';
import type { ReactNode } from 'react';

import logo from '../logo.svg';
import { Panel } from '../ui/Page';

/** The frame of the pages that come before a login. */
export function Doorway({ title, about, children }: { title: string; about: string; children: ReactNode }): ReactNode {
  useDocumentTitle(`${title} · Postern`);
  return (
    <Center component="main" mih="100dvh" p="md">
      <Stack w="100%" maw={400} gap="lg">
        <Stack align="center" gap={6} ta="center">
          <img src={logo} alt="Postern" width={48} height={48} />
          <Title order={1} mt="xs">
            {title}
          </Title>
          <Text c="dimmed">{about}</Text>
        </Stack>
        <Panel>{children}</Panel>
      </Stack>
    </Center>
  );
}
