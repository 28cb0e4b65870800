import { Button, Group, TagsInput, TextInput } from '@mantine/core';
import { useForm } from '@mantine/form';
import { useQuery } from '@tanstack/react-query';
import { Plus, SearchX, Unplug, Users } from 'lucide-react';
import { type ReactNode, useState } from 'react';
import { useNavigate } from 'react-router';

import { allPages, answer, http, inSession } from '../../api/client';
import type { Schemas, Session } from '../../api/types';
import { useCan } from '../../auth/me';
import { isFound } from '../../lib/format';
import { NotConnected, WithSession } from '../../shell/sessions';
import { DataTable } from '../../ui/DataTable';
import { Form, openDialog } from '../../ui/dialogs';
import { Page, Panel } from '../../ui/Page';
import { SearchInput } from '../../ui/SearchInput';
import { Empty, Loaded, Tag } from '../../ui/states';
import { ChatAvatar } from '../chats/ChatAvatar';

export default function Groups(): ReactNode {
  return (
    <WithSession title="Groups">
      {(session, picker) =>
        session.engine === 'cloud' ? <NoGroups picker={picker} /> : <List session={session} picker={picker} />
      }
    </WithSession>
  );
}

function NoGroups({ picker }: { picker: ReactNode }): ReactNode {
  return (
    <Page title="Groups" actions={picker}>
      <Panel flush>
        <Empty icon={Users} title="A cloud session has no groups">
          They take a session with a linked phone.
        </Empty>
      </Panel>
    </Page>
  );
}

function List({ session, picker }: { session: Session; picker: ReactNode }): ReactNode {
  const can = useCan();
  const navigate = useNavigate();
  const [search, setSearch] = useState('');
  const isReady = session.status === 'ready';
  const groups = useQuery({
    queryKey: ['groups', session.id],
    queryFn: () =>
      allPages((query) =>
        http.GET('/api/sessions/{sessionId}/groups', { params: { path: { sessionId: session.id }, query } }),
      ),
    enabled: isReady,
    // It asks WhatsApp.
    refetchOnWindowFocus: false,
  });
  const open = ({ id }: { id: string }): void => void navigate(`/groups/${session.id}/${id}`);
  const changes = can('groups:write') && isReady && (
    <>
      <Button variant="default" onClick={() => openDialog('Join a group', <JoinForm session={session} />)}>
        Join by link
      </Button>
      <Button
        leftSection={<Plus size={16} />}
        onClick={() => openDialog('New group', <NewGroup session={session} onDone={open} />)}
      >
        New group
      </Button>
    </>
  );
  const table = (all: Schemas['GroupSummary'][]): ReactNode => (
    <DataTable
      rows={all.filter(({ id, name }) => isFound(search, id, name))}
      keyOf={({ id }) => id}
      onOpen={open}
      empty={
        search ? (
          <Empty icon={SearchX} title="No group matches" />
        ) : (
          <Empty icon={Users} title="This number is in no group" />
        )
      }
      columns={[
        {
          title: 'Name',
          cell: ({ id, name }) => (
            <Group component="span" gap="sm" wrap="nowrap">
              <ChatAvatar session={session} chatId={id} name={name} size={32} />
              <bdi>{name}</bdi>
            </Group>
          ),
        },
        { title: 'Members', fits: true, cell: ({ participantsCount }) => participantsCount },
        {
          title: 'Your role',
          fits: true,
          cell: ({ isAdmin, isCommunity }) => (
            <Tag tone={isAdmin ? 'good' : 'plain'}>
              {isAdmin ? 'Admin' : 'Member'}
              {isCommunity && ' of a community'}
            </Tag>
          ),
        },
      ]}
    />
  );
  return (
    <Page
      title="Groups"
      about="Those that this number is a member of."
      actions={
        <>
          {picker}
          {changes}
        </>
      }
    >
      <NotConnected session={session} />
      <Panel flush actions={<SearchInput label="Search groups" onChange={setSearch} />}>
        {isReady ? (
          <Loaded query={groups}>{table}</Loaded>
        ) : (
          <Empty icon={Unplug} title="Groups are read from WhatsApp">
            They show when the session is connected.
          </Empty>
        )}
      </Panel>
    </Page>
  );
}

function NewGroup({ session, onDone }: { session: Session; onDone: (group: { id: string }) => void }): ReactNode {
  const form = useForm({ initialValues: { name: '', participants: [] as string[] } });
  return (
    <Form
      inDialog
      verb="Create"
      submit={() =>
        answer(http.POST('/api/sessions/{sessionId}/groups', { ...inSession(session.id), body: form.values }))
      }
      onDone={onDone}
    >
      <TextInput label="Name" required data-autofocus {...form.getInputProps('name')} />
      <TagsInput
        label="Members"
        description="Numbers with their country codes. Press Enter after each."
        {...form.getInputProps('participants')}
      />
    </Form>
  );
}

function JoinForm({ session }: { session: Session }): ReactNode {
  const form = useForm({ initialValues: { link: '' } });
  const inviteCode = /(\w+)\/?(\?.*)?$/.exec(form.values.link.trim())?.[1] ?? '';
  const join = () =>
    http.POST('/api/sessions/{sessionId}/groups/join', { ...inSession(session.id), body: { inviteCode } });
  return (
    <Form
      inDialog
      verb="Join"
      submit={join}
      done="Done. If its admins approve new members, the group shows once they have."
    >
      <TextInput label="Invite link" required data-autofocus {...form.getInputProps('link')} />
    </Form>
  );
}
