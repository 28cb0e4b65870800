import { Progress } from '@mantine/core';
import type { ReactNode } from 'react';

import type { Schemas } from '../../api/types';
import { Tag, type Tone } from '../../ui/states';

export type Batch = Schemas['BatchView'];

const STATES: Record<Batch['status'], [string, Tone]> = {
  pending: ['Waiting', 'plain'],
  processing: ['Sending', 'info'],
  completed: ['Finished', 'good'],
  failed: ['Failed', 'bad'],
  cancelled: ['Cancelled', 'plain'],
};

export function BatchTag({ batch: { status, waitsUntil, startedAt } }: { batch: Batch }): ReactNode {
  const [label, tone]: [string, Tone] = !waitsUntil
    ? STATES[status]
    : startedAt
      ? ['Paused', 'warn']
      : ['Scheduled', 'info'];
  return <Tag tone={tone}>{label}</Tag>;
}

export function BatchProgress({ batch: { progress } }: { batch: Batch }): ReactNode {
  return (
    <Progress.Root>
      <Progress.Section value={(100 * progress.sent) / progress.total} color="brand.5" aria-label="Sent" />
      <Progress.Section value={(100 * progress.failed) / progress.total} color="red.5" aria-label="Failed" />
    </Progress.Root>
  );
}
