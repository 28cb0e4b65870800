import { useEffect, useEffectEvent, useRef } from 'react';

import { useEvents } from './events';
import type { LoggedEvent } from './types';

/** Calls `refresh` when such an event comes. Events during a call, or the pause after it, cause one more. */
export function useRefreshOn(matters: (event: LoggedEvent) => boolean, refresh: () => unknown, pauseMs = 700): void {
  const ask = useRef<() => void>(null);
  const run = useEffectEvent(refresh);
  useEffect(() => {
    let isDue = false;
    let isBusy = false;
    const work = async (): Promise<void> => {
      isBusy = true;
      while (isDue) {
        isDue = false;
        await Promise.allSettled([run()]);
        await new Promise((resolve) => setTimeout(resolve, pauseMs));
      }
      isBusy = false;
    };
    ask.current = () => {
      isDue = true;
      if (!isBusy) void work();
    };
    return () => {
      isDue = false;
    };
  }, [pauseMs]);
  useEvents((events) => {
    if (events.some(matters)) ask.current?.();
  });
}
