import { Button, Group, Stack, Text } from '@mantine/core';
import { modals } from '@mantine/modals';
import type { ReactNode } from 'react';

import { useAction } from '../api/useAction';
import { Failure, Notice } from './states';
import { CodeBlock } from './values';

/** In place of any that is open. */
export function openDialog(title: string, children: ReactNode, size = 'md'): void {
  modals.closeAll();
  modals.open({ title, children, size, closeOnClickOutside: false });
}

interface FormProps<Result> {
  /** The button's label. */
  verb: string;
  submit: () => Promise<Result>;
  done?: string;
  /** Runs after a dialog has closed, so it can open the next. */
  onDone?: (result: Result) => void;
  inDialog?: boolean;
  isDangerous?: boolean;
  isDisabled?: boolean;
  otherButtons?: ReactNode;
  children: ReactNode;
}

export function Form<Result>({
  verb,
  submit,
  done,
  onDone,
  inDialog,
  isDangerous,
  isDisabled,
  otherButtons,
  children,
}: FormProps<Result>): ReactNode {
  const finish = (result: Result): void => {
    if (inDialog) modals.closeAll();
    onDone?.(result);
  };
  const action = useAction(submit, { done, onDone: finish, showsError: true });
  return (
    <form
      onSubmit={(event) => {
        event.preventDefault();
        event.stopPropagation();
        if (!action.isPending) action.mutate();
      }}
    >
      <Stack>
        {children}
        <Failure error={action.error} />
        <Group justify="flex-end" gap="xs">
          {otherButtons}
          {inDialog && (
            <Button variant="default" onClick={() => modals.closeAll()}>
              Cancel
            </Button>
          )}
          <Button
            type="submit"
            color={isDangerous ? 'red' : undefined}
            loading={action.isPending}
            disabled={isDisabled}
          >
            {verb}
          </Button>
        </Group>
      </Stack>
    </form>
  );
}

interface Confirmation {
  title: string;
  consequence: string;
  verb: string;
  act: () => Promise<unknown>;
  onDone?: () => void;
}

/** For what cannot be undone. */
export function confirm({ title, consequence, verb, act, onDone }: Confirmation): void {
  openDialog(
    title,
    <Form inDialog isDangerous verb={verb} submit={act} onDone={onDone}>
      <Text>{consequence}</Text>
    </Form>,
  );
}

export function showSecret(title: string, secret: string): void {
  openDialog(
    title,
    <Stack>
      <Notice tone="warn">Copy it now. It is not shown again.</Notice>
      <CodeBlock label={title}>{secret}</CodeBlock>
      <Button ml="auto" onClick={() => modals.closeAll()}>
        Done
      </Button>
    </Stack>,
  );
}
