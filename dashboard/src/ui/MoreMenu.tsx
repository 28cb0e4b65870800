import { ActionIcon, Menu } from '@mantine/core';
import { Ellipsis } from 'lucide-react';
import type { ReactNode } from 'react';

export interface Choice {
  label: string;
  onClick: () => void;
  isDangerous?: boolean;
}

export function MoreMenu({ label, choices }: { label: string; choices: (Choice | false)[] }): ReactNode {
  const offered = choices.filter((choice) => choice !== false);
  if (offered.length === 0) return null;
  return (
    <Menu>
      <Menu.Target>
        <ActionIcon aria-label={label}>
          <Ellipsis size={18} />
        </ActionIcon>
      </Menu.Target>
      <Menu.Dropdown miw={170}>
        {offered.map(({ label, onClick, isDangerous }) => (
          <Menu.Item key={label} c={isDangerous ? 'var(--bad)' : undefined} onClick={onClick}>
            {label}
          </Menu.Item>
        ))}
      </Menu.Dropdown>
    </Menu>
  );
}
