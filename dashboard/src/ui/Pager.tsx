import { Button, Group, Text } from '@mantine/core';
import type { ReactNode } from 'react';

interface Props {
  offset: number;
  size: number;
  total: number;
  labels?: [back: string, on: string];
  onChange: (offset: number) => void;
}

/** For a list that the gateway gives a page at a time. */
export function Pager({ offset, size, total, labels: [back, on] = ['Previous', 'Next'], onChange }: Props): ReactNode {
  if (total <= size) return null;
  return (
    <Group p="sm" gap="xs" justify="flex-end">
      <Text c="dimmed">
        {(offset + 1).toLocaleString()}–{Math.min(offset + size, total).toLocaleString()} of {total.toLocaleString()}
      </Text>
      <Button size="xs" variant="default" disabled={offset === 0} onClick={() => onChange(offset - size)}>
        {back}
      </Button>
      <Button size="xs" variant="default" disabled={offset + size >= total} onClick={() => onChange(offset + size)}>
        {on}
      </Button>
    </Group>
  );
}
