import { Button, PasswordInput, Text, TextInput } from '@mantine/core';
import { useForm } from '@mantine/form';
import { Plus } from 'lucide-react';
import { type ReactNode, useState } from 'react';

import { api, http } from '../../api/client';
import type { Schemas } from '../../api/types';
import { useAction } from '../../api/useAction';
import { useMe } from '../../auth/me';
import { DataTable } from '../../ui/DataTable';
import { confirm, Form, openDialog } from '../../ui/dialogs';
import { MoreMenu } from '../../ui/MoreMenu';
import { Page, Panel } from '../../ui/Page';
import { Loaded, Notice, Tag } from '../../ui/states';
import { Ago } from '../../ui/values';
import { RightsFields, rightsOf, RightsSummary } from './Rights';

type User = Schemas['User'];

const USER = '/api/auth/users/{userId}';
const targetOf = ({ id }: User) => ({ params: { path: { userId: id } } });

function edit(user?: User): void {
  openDialog(user ? `Edit ${user.username}` : 'Add a user', <UserForm saved={user} />, 'lg');
}

export default function Users(): ReactNode {
  const users = api.useQuery('get', '/api/auth/users');
  const me = useMe();
  const toggle = useAction((user: User) => http.PUT(USER, { ...targetOf(user), body: { isActive: !user.isActive } }));
  const remove = (user: User): void =>
    confirm({
      title: `Delete ${user.username}?`,
      consequence: 'Their logins end at once. Keys that they made go on working.',
      verb: 'Delete',
      act: () => http.DELETE(USER, targetOf(user)),
    });
  const menu = (user: User): ReactNode =>
    user.id !== me.id && (
      <MoreMenu
        label={`Actions for ${user.username}`}
        choices={[
          { label: user.isActive ? 'Disable' : 'Enable', onClick: () => toggle.mutate(user) },
          { label: 'Delete', isDangerous: true, onClick: () => remove(user) },
        ]}
      />
    );
  return (
    <Page
      title="Users"
      about="People who sign in here. Each sees only what they may use."
      actions={
        <Button leftSection={<Plus size={16} />} onClick={() => edit()}>
          Add user
        </Button>
      }
    >
      <Panel flush>
        <Loaded query={users}>
          {(all) => (
            <DataTable
              rows={all}
              keyOf={({ id }) => id}
              onOpen={edit}
              empty={null}
              columns={[
                {
                  title: 'User',
                  cell: ({ id, username, email }) => (
                    <>
                      {username}
                      {id === me.id && ' (you)'}
                      <Text component="span" display="block" size="xs" c="dimmed">
                        {email}
                      </Text>
                    </>
                  ),
                },
                { title: 'Access', cell: (user) => <RightsSummary of={user} /> },
                {
                  title: 'Last signed in',
                  fits: true,
                  minor: true,
                  cell: ({ lastLoginAt }) => <Ago at={lastLoginAt} />,
                },
                {
                  title: 'Status',
                  fits: true,
                  cell: ({ isActive }) => (isActive ? <Tag tone="good">Active</Tag> : <Tag>Disabled</Tag>),
                },
                { title: 'Actions', hidesTitle: true, fits: true, cell: menu },
              ]}
            />
          )}
        </Loaded>
      </Panel>
    </Page>
  );
}

function UserForm({ saved }: { saved?: User }): ReactNode {
  const me = useMe();
  const methods = api.useQuery('get', '/api/auth/methods');
  const [rights, setRights] = useState(rightsOf(saved));
  const form = useForm({ initialValues: { username: saved?.username ?? '', password: '', email: saved?.email ?? '' } });
  const save = (): Promise<unknown> => {
    const { username, password, email } = form.values;
    const body = { username, password: password || undefined, email: email || null, ...rights };
    return saved ? http.PUT(USER, { ...targetOf(saved), body }) : http.POST('/api/auth/users', { body });
  };
  return (
    <Form inDialog verb={saved ? 'Save' : 'Add'} submit={save}>
      {saved?.id === me.id && (
        <Notice tone="warn">This is your own account. What you take from it, you cannot give back.</Notice>
      )}
      <TextInput
        label="Username"
        autoComplete="off"
        autoCapitalize="none"
        required
        data-autofocus
        {...form.getInputProps('username')}
      />
      <PasswordInput
        label={saved ? 'New password' : 'Password'}
        description={saved ? 'Leave it empty to keep theirs. A new one ends their logins.' : 'At least 10 characters'}
        autoComplete="new-password"
        required={!saved && !form.values.email}
        {...form.getInputProps('password')}
      />
      {(methods.data?.oidc || saved?.email) && (
        <TextInput
          label="E-mail"
          description="For single sign-on, which needs no password here"
          type="email"
          {...form.getInputProps('email')}
        />
      )}
      <RightsFields rights={rights} onChange={setRights} />
    </Form>
  );
}
