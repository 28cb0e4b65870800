import { useThrottledCallback } from '@mantine/hooks';

import { useEvents } from './events';
import type { LoggedEvent } from './types';

/** Calls `refresh` when such an event comes, and at most once in `everyMs`. */
export function useRefreshOn(matters: (event: LoggedEvent) => boolean, refresh: () => unknown, everyMs = 700): void {
  const throttled = useThrottledCallback(() => void refresh(), everyMs);
  useEvents((events) => {
    if (events.some(matters)) throttled();
  });
}
