import { ActionIcon, type ActionIconProps, Box, Tooltip } from '@mantine/core';
import { useClipboard, useInterval } from '@mantine/hooks';
import { Check, Copy, type LucideIcon } from 'lucide-react';
import { type ComponentPropsWithRef, Fragment, type ReactNode, useRef, useState } from 'react';

import { moment, relative } from '../lib/format';
import classes from './ui.module.css';

type IconButtonProps = { icon: LucideIcon; label: string } & ActionIconProps & ComponentPropsWithRef<'button'>;

export function IconButton({ icon: Icon, label, ...rest }: IconButtonProps): ReactNode {
  return (
    <Tooltip label={label} openDelay={500}>
      <ActionIcon aria-label={label} {...rest}>
        <Icon size={18} />
      </ActionIcon>
    </Tooltip>
  );
}

export function CodeBlock({ label, children }: { label: string; children: string }): ReactNode {
  const clipboard = useClipboard();
  const block = useRef<HTMLPreElement>(null);
  const copy = (): void => {
    // A page on plain HTTP has no clipboard, so there the text is selected for the user to copy.
    if (isSecureContext) clipboard.copy(children);
    else if (block.current) getSelection()?.selectAllChildren(block.current);
  };
  return (
    <Box pos="relative">
      <pre ref={block} className={classes.code} tabIndex={0} role="group" aria-label={label}>
        {children}
      </pre>
      <IconButton
        icon={clipboard.copied ? Check : Copy}
        label={clipboard.copied ? 'Copied' : 'Copy'}
        onClick={copy}
        pos="absolute"
        top={5}
        right={8}
      />
    </Box>
  );
}

export function Facts({ of }: { of: [name: string, value: ReactNode][] }): ReactNode {
  return (
    <dl className={classes.facts}>
      {of
        .filter(([, value]) => value != null && value !== false)
        .map(([name, value]) => (
          <Fragment key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </Fragment>
        ))}
    </dl>
  );
}

/** How long ago, with the exact time on hover. */
export function Ago({ at, never = 'Never' }: { at: string | null | undefined; never?: string }): ReactNode {
  const [now, setNow] = useState(Date.now);
  useInterval(() => setNow(Date.now()), 15_000, { autoInvoke: true });
  if (!at) return never;
  const date = new Date(at);
  // What has just happened is later than the last look at the clock.
  const isRecent = Math.abs(date.getTime() - now) < 16_000;
  return (
    <time dateTime={at} title={moment(date)}>
      {isRecent ? 'just now' : relative(date, now)}
    </time>
  );
}
