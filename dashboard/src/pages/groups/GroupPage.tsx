import { Button, Code, SimpleGrid, Stack, Switch, TagsInput, Text, Textarea, TextInput } from '@mantine/core';
import { useForm } from '@mantine/form';
import { type ReactNode, useState } from 'react';
import { useNavigate, useParams } from 'react-router';

import { answer, api, http, inSession } from '../../api/client';
import { dataOf } from '../../api/events';
import type { Schemas } from '../../api/types';
import { useAction } from '../../api/useAction';
import { useRefreshOn } from '../../api/useRefreshOn';
import { useCan } from '../../auth/me';
import { address, count, day, fromSeconds } from '../../lib/format';
import { useSessions } from '../../shell/sessions';
import { DataTable } from '../../ui/DataTable';
import { confirm, Form, openDialog } from '../../ui/dialogs';
import { MoreMenu } from '../../ui/MoreMenu';
import { Page, Panel } from '../../ui/Page';
import { Loaded, Tag } from '../../ui/states';
import { CodeBlock, Facts } from '../../ui/values';
import { chatPath } from '../chats/names';
import { useContacts } from '../contacts/useContacts';

const GROUP = '/api/sessions/{sessionId}/groups/{groupId}';

type Info = Schemas['GroupInfo'];
type Target = ReturnType<typeof inSession<{ groupId: string }>>;

/** A change of members answers 200 also when it failed for some. */
async function insist(request: Promise<{ data?: Schemas['Outcomes'] }>): Promise<void> {
  const failed = (await answer(request)).results.filter(({ success }) => !success);
  if (failed.length > 0) throw new Error(failed.map(({ id, message }) => `${address(id)}: ${message}`).join(' '));
}

export default function GroupPage(): ReactNode {
  const { sessionId = '', groupId = '' } = useParams();
  const can = useCan();
  const navigate = useNavigate();
  const target = inSession(sessionId, { groupId });
  const group = api.useQuery('get', GROUP, target, { refetchOnWindowFocus: false });
  useRefreshOn((event) => event.sessionId === sessionId && dataOf(event).groupId === groupId, group.refetch, 3000);
  const isAdmin = can('groups:write') && !!group.data?.isAdmin;
  const invite = useAction(() => answer(http.GET(`${GROUP}/invite-code`, target)), {
    onDone: ({ inviteLink }) => openDialog('Invite link', <CodeBlock label="Invite link">{inviteLink}</CodeBlock>),
  });
  const leave = (): void =>
    confirm({
      title: 'Leave this group?',
      consequence: 'To come back, this number needs an invite or an admin who adds it.',
      verb: 'Leave',
      act: () => http.POST(`${GROUP}/leave`, target),
      onDone: () => void navigate('/groups'),
    });
  const openChat = (): void => {
    void navigate(chatPath(sessionId, groupId));
  };
  const actions = group.data && (
    <>
      {can('messages:read') && (
        <Button variant="default" onClick={openChat}>
          Conversation
        </Button>
      )}
      <MoreMenu
        label="More actions"
        choices={[
          isAdmin && { label: 'Invite link', onClick: () => invite.mutate() },
          can('groups:write') && { label: 'Leave the group', isDangerous: true, onClick: leave },
        ]}
      />
    </>
  );
  return (
    <Page title={group.data?.name ?? 'Group'} parent={['Groups', '/groups']} actions={actions}>
      <Loaded query={group}>
        {(info) => (
          <SimpleGrid cols={{ base: 1, sm: 2 }} spacing="lg" style={{ alignItems: 'start' }}>
            <Members info={info} target={target} isAdmin={isAdmin} />
            <Stack gap="lg">
              <Panel title="Details">
                <Facts
                  of={[
                    ['Description', info.description],
                    ['Created', !!info.createdAt && day(fromSeconds(info.createdAt))],
                    ['Who may write', info.announce ? 'Admins' : 'Everyone'],
                    ['Id', <Code>{info.id}</Code>],
                  ]}
                />
              </Panel>
              {isAdmin && (
                <Panel title="Settings">
                  <GroupSettings info={info} target={target} />
                </Panel>
              )}
            </Stack>
          </SimpleGrid>
        )}
      </Loaded>
    </Page>
  );
}

function Members({ info, target, isAdmin }: { info: Info; target: Target; isAdmin: boolean }): ReactNode {
  const own = useSessions().data?.find(({ id }) => id === target.params.path.sessionId)?.phone;
  const names = new Map(
    useContacts(target.params.path.sessionId, 'static').data?.map(({ id, name, pushName }) => [id, name ?? pushName]),
  );
  const one = (id: string) => ({ ...target, body: { participants: [id] } });
  const rank = useAction(({ id, isAdmin }: Schemas['Participant']) =>
    insist(http.POST(`${GROUP}/participants/${isAdmin ? 'demote' : 'promote'}`, one(id))),
  );
  const remove = (id: string): void =>
    confirm({
      title: `Remove ${address(id)}?`,
      consequence: 'The group is told.',
      verb: 'Remove',
      act: () => insist(http.DELETE(`${GROUP}/participants`, one(id))),
    });
  const menu = (member: Schemas['Participant']): ReactNode =>
    member.number !== own && (
      <MoreMenu
        label={`Actions for ${address(member.id)}`}
        choices={[
          { label: member.isAdmin ? 'Dismiss as admin' : 'Make an admin', onClick: () => rank.mutate(member) },
          { label: 'Remove', isDangerous: true, onClick: () => remove(member.id) },
        ]}
      />
    );
  return (
    <Panel
      title={count(info.participantCount, 'member')}
      flush
      actions={
        isAdmin && (
          <Button size="xs" variant="default" onClick={() => openDialog('Add members', <AddMembers target={target} />)}>
            Add members
          </Button>
        )
      }
    >
      <DataTable
        rows={info.participants}
        keyOf={({ id }) => id}
        empty={null}
        columns={[
          {
            title: 'Member',
            cell: ({ id, number }) => (
              <>
                {address(id)}
                <Text size="xs" c="dimmed">
                  {number === own ? 'This session' : names.get(id)}
                </Text>
              </>
            ),
          },
          {
            title: 'Role',
            fits: true,
            cell: (member) => (
              <Tag tone={member.isAdmin ? 'good' : 'plain'}>
                {member.isSuperAdmin ? 'Owner' : member.isAdmin ? 'Admin' : 'Member'}
              </Tag>
            ),
          },
          isAdmin && { title: 'Actions', hidesTitle: true, fits: true, cell: menu },
        ]}
      />
    </Panel>
  );
}

function AddMembers({ target }: { target: Target }): ReactNode {
  const [participants, setParticipants] = useState<string[]>([]);
  return (
    <Form
      inDialog
      verb="Add"
      submit={() => insist(http.POST(`${GROUP}/participants`, { ...target, body: { participants } }))}
    >
      <TagsInput
        label="Numbers"
        description="With their country codes. Press Enter after each."
        data-autofocus
        value={participants}
        onChange={setParticipants}
      />
    </Form>
  );
}

function GroupSettings({ info, target }: { info: Info; target: Target }): ReactNode {
  const form = useForm({
    initialValues: {
      subject: info.name,
      description: info.description ?? '',
      announce: info.announce,
      locked: info.locked,
      joinApproval: info.joinApproval,
    },
  });
  // Each change is announced in the group, so only what differs is sent.
  const save = async (): Promise<void> => {
    const { subject, description } = form.values;
    const changed = (['announce', 'locked', 'joinApproval'] as const).filter((name) => form.isDirty(name));
    if (form.isDirty('subject')) await http.PUT(`${GROUP}/subject`, { ...target, body: { subject } });
    if (form.isDirty('description')) await http.PUT(`${GROUP}/description`, { ...target, body: { description } });
    if (changed.length > 0)
      await http.PUT(`${GROUP}/settings`, {
        ...target,
        body: Object.fromEntries(changed.map((name) => [name, form.values[name]])),
      });
  };
  return (
    <Form
      verb="Save"
      submit={save}
      isDisabled={!form.isDirty()}
      done="The group is changed."
      onDone={() => form.resetDirty()}
    >
      <TextInput label="Name" required {...form.getInputProps('subject')} />
      <Textarea label="Description" autosize minRows={2} {...form.getInputProps('description')} />
      <Switch label="Only admins may write" {...form.getInputProps('announce', { type: 'checkbox' })} />
      <Switch label="Only admins may change its details" {...form.getInputProps('locked', { type: 'checkbox' })} />
      <Switch label="Admins approve new members" {...form.getInputProps('joinApproval', { type: 'checkbox' })} />
    </Form>
  );
}
