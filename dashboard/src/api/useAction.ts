import { notifications } from '@mantine/notifications';
import { useMutation, type UseMutationResult } from '@tanstack/react-query';

import { queries } from './client';

export function complain(error: Error): void {
  notifications.show({ color: 'red', title: 'That did not work', message: error.message, autoClose: 8000 });
}

interface Options<Result> {
  /** What a notice says after it has worked. */
  done?: string | ((result: Result) => string);
  onDone?: (result: Result) => void;
  /** The caller shows the error, so no notice does. */
  showsError?: boolean;
}

/** A change on the gateway. What the page shows is read again afterwards. */
export function useAction<Result, Input = void>(
  act: (input: Input) => Promise<Result>,
  { done, onDone, showsError }: Options<Result> = {},
): UseMutationResult<Result, Error, Input> {
  return useMutation({
    mutationFn: act,
    onSuccess: (result) => {
      if (done) notifications.show({ message: typeof done === 'string' ? done : done(result) });
      onDone?.(result);
    },
    onError: showsError ? undefined : complain,
    onSettled: () => void queries.invalidateQueries(),
  });
}
