import type { ReactNode } from 'react';

import type { Webhook } from '../../api/types';
import { count } from '../../lib/format';
import { Tag } from '../../ui/states';
import type { Backlog } from './queries';

export function WebhookTag({ webhook, backlog }: { webhook: Webhook; backlog: Backlog | undefined }): ReactNode {
  if (!webhook.active) return <Tag>Off</Tag>;
  if (backlog?.lastError) return <Tag tone="bad">Failing</Tag>;
  return backlog?.parked ? <Tag tone="warn">Has failures</Tag> : <Tag tone="good">Active</Tag>;
}

export function eventsOf({ events }: Webhook, most = Infinity): string {
  return events.length > most
    ? count(events.length, 'event')
    : events.map((name) => (name === '*' ? 'All events' : name)).join(', ');
}
