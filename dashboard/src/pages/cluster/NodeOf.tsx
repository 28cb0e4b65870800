import { Anchor } from '@mantine/core';
import type { ReactNode } from 'react';
import { Link } from 'react-router';

import { path } from '../../api/client';
import { nameOf, useNodeOf } from './queries';

export function NodeOf({ sessionId }: { sessionId: string }): ReactNode {
  const { data: node, isPending, isError } = useNodeOf(sessionId);
  if (isPending) return '…';
  if (isError || !node) return 'Not known';
  return (
    <Anchor component={Link} to={path`/cluster?node=${node.id}`}>
      {nameOf(node)}
    </Anchor>
  );
}
