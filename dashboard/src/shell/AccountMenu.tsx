import { Avatar, type MantineColorScheme, Menu, Text, UnstyledButton, useMantineColorScheme } from '@mantine/core';
import { BookOpen, Check, ChevronsUpDown, KeyRound, LogOut, type LucideIcon, Monitor, Moon, Sun } from 'lucide-react';
import type { ReactNode } from 'react';

import { BASE_URL, http } from '../api/client';
import { complain } from '../api/useAction';
import { setLogin, useMe } from '../auth/me';
import { PasswordForm } from '../auth/PasswordForm';
import { words } from '../lib/format';
import { openDialog } from '../ui/dialogs';
import classes from './shell.module.css';

const SCHEMES: [MantineColorScheme, string, LucideIcon][] = [
  ['light', 'Light', Sun],
  ['dark', 'Dark', Moon],
  ['auto', 'As the system', Monitor],
];

export function AccountMenu(): ReactNode {
  const me = useMe();
  const { colorScheme, setColorScheme } = useMantineColorScheme();
  const signOut = (): void => void http.POST('/api/auth/logout').then(() => setLogin(null), complain);
  return (
    <Menu position="top-start" width="target">
      <Menu.Target>
        <UnstyledButton className={classes.link}>
          <Avatar size={30} name={me.name} color="brand" variant="filled" aria-hidden />
          <div style={{ flex: 1, minWidth: 0 }}>
            <Text fw={600} truncate>
              {me.name}
            </Text>
            <Text size="xs" c="dimmed">
              {words(me.role)}
            </Text>
          </div>
          <ChevronsUpDown size={16} />
        </UnstyledButton>
      </Menu.Target>
      <Menu.Dropdown>
        {SCHEMES.map(([scheme, label, Icon]) => (
          <Menu.Item
            key={scheme}
            leftSection={<Icon size={16} />}
            rightSection={scheme === colorScheme && <Check size={14} />}
            onClick={() => setColorScheme(scheme)}
          >
            {label}
          </Menu.Item>
        ))}
        <Menu.Divider />
        <Menu.Item component="a" href={`${BASE_URL}/api/docs/`} target="_blank" leftSection={<BookOpen size={16} />}>
          API reference
        </Menu.Item>
        <Menu.Item
          leftSection={<KeyRound size={16} />}
          onClick={() => openDialog('Change your password', <PasswordForm />)}
        >
          Change password
        </Menu.Item>
        <Menu.Item leftSection={<LogOut size={16} />} onClick={signOut}>
          Sign out
        </Menu.Item>
      </Menu.Dropdown>
    </Menu>
  );
}
