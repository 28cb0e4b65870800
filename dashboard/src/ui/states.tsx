import { Box, Button, Skeleton, Stack, Text } from '@mantine/core';
import type { UseQueryResult } from '@tanstack/react-query';
import { CircleAlert, CircleCheck, Info, type LucideIcon, TriangleAlert } from 'lucide-react';
import type { ReactNode } from 'react';

import classes from './ui.module.css';

export type Tone = 'good' | 'warn' | 'bad' | 'info' | 'plain';

const ICONS: Record<Tone, LucideIcon> = {
  good: CircleCheck,
  warn: TriangleAlert,
  bad: CircleAlert,
  info: Info,
  plain: Info,
};

export function Tag({ tone = 'plain', children }: { tone?: Tone; children: ReactNode }): ReactNode {
  return (
    <span className={classes.tag} data-tone={tone}>
      {children}
    </span>
  );
}

export function Notice({ tone, action, children }: { tone: Tone; action?: ReactNode; children: ReactNode }): ReactNode {
  const Icon = ICONS[tone];
  return (
    <div className={classes.notice} data-tone={tone} role={tone === 'bad' ? 'alert' : 'status'}>
      <Icon size={18} />
      <Box flex="1 1 10rem">{children}</Box>
      {action}
    </div>
  );
}

export function Failure({ error }: { error: Error | null | undefined }): ReactNode {
  return error && <Notice tone="bad">{error.message}</Notice>;
}

export function Emblem({ icon: Icon, tone = 'good' }: { icon: LucideIcon; tone?: Tone }): ReactNode {
  return (
    <div className={classes.emblem} data-tone={tone}>
      <Icon size={22} />
    </div>
  );
}

interface EmptyProps {
  icon: LucideIcon;
  title: string;
  tone?: Tone;
  action?: ReactNode;
  children?: ReactNode;
}

export function Empty({ icon, title, tone = 'plain', action, children }: EmptyProps): ReactNode {
  return (
    <Stack align="center" gap={6} px="md" py={40} ta="center" m="auto">
      <Emblem icon={icon} tone={tone} />
      <Text fw={600} size="md" mt={6}>
        {title}
      </Text>
      {children && (
        <Text c="dimmed" maw={420} style={{ overflowWrap: 'anywhere' }}>
          {children}
        </Text>
      )}
      {action && <Box mt="xs">{action}</Box>}
    </Stack>
  );
}

export function Loading(): ReactNode {
  return (
    <Stack p="md" gap="sm" role="status" aria-label="Loading">
      {['45%', '90%', '70%'].map((width) => (
        <Skeleton key={width} h={16} w={width} />
      ))}
    </Stack>
  );
}

export function LoadFailed({ error, retry }: { error: { message: string }; retry: () => unknown }): ReactNode {
  const action = (
    <Button variant="default" onClick={() => void retry()}>
      Try again
    </Button>
  );
  return (
    <Empty icon={CircleAlert} tone="bad" title="This could not be loaded" action={action}>
      {error.message}
    </Empty>
  );
}

interface LoadedProps<T> {
  query: Pick<UseQueryResult<T, { message: string }>, 'data' | 'error'> & { refetch: () => unknown };
  children: (data: T) => ReactNode;
}

/** What was loaded before stays up while a later attempt fails. */
export function Loaded<T>({ query, children }: LoadedProps<T>): ReactNode {
  if (query.data !== undefined) return children(query.data);
  return query.error ? <LoadFailed error={query.error} retry={query.refetch} /> : <Loading />;
}
