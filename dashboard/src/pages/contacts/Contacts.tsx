import { Button, Group, TextInput } from '@mantine/core';
import { useForm } from '@mantine/form';
import { Contact as ContactIcon, Plus, SearchX } from 'lucide-react';
import { type ReactNode, useState } from 'react';
import { useNavigate } from 'react-router';

import { http, inSession } from '../../api/client';
import type { Session } from '../../api/types';
import { useAction } from '../../api/useAction';
import { useCan } from '../../auth/me';
import { address, isFound } from '../../lib/format';
import { WithSession } from '../../shell/sessions';
import { DataTable } from '../../ui/DataTable';
import { Form, openDialog } from '../../ui/dialogs';
import { MoreMenu } from '../../ui/MoreMenu';
import { Page, Panel } from '../../ui/Page';
import { SearchInput } from '../../ui/SearchInput';
import { Empty, Loaded, Tag } from '../../ui/states';
import { ChatAvatar } from '../chats/ChatAvatar';
import { chatPath } from '../chats/names';
import { offerPersonalData } from './PersonalData';
import { type Contact, useContacts } from './useContacts';

const nameOf = ({ name, pushName, id }: Contact): string => name ?? pushName ?? address(id);

export default function Contacts(): ReactNode {
  return <WithSession title="Contacts">{(session, picker) => <List session={session} picker={picker} />}</WithSession>;
}

function List({ session, picker }: { session: Session; picker: ReactNode }): ReactNode {
  const can = useCan();
  const navigate = useNavigate();
  const [search, setSearch] = useState('');
  const contacts = useContacts(session.id);
  const mayChange = can('contacts:write') && session.status === 'ready';
  const mayErase = can('people:manage', 'gateway');
  const block = useAction(({ id, isBlocked }: Contact): Promise<unknown> => {
    const [route, target] = [
      '/api/sessions/{sessionId}/contacts/{contactId}/block',
      inSession(session.id, { contactId: id }),
    ] as const;
    return isBlocked ? http.DELETE(route, target) : http.POST(route, target);
  });
  const forget = useAction(({ id }: Contact) =>
    http.DELETE('/api/sessions/{sessionId}/contacts/{contactId}', inSession(session.id, { contactId: id })),
  );
  const edit = (contact?: Contact): void =>
    openDialog('Save a contact', <ContactForm session={session} contact={contact} />);
  const menu = (contact: Contact): ReactNode => (
    <MoreMenu
      label={`Actions for ${nameOf(contact)}`}
      choices={[
        mayChange &&
          !!contact.number && {
            label: contact.isMyContact ? 'Rename' : 'Save in the address book',
            onClick: () => edit(contact),
          },
        mayChange &&
          contact.isMyContact && { label: 'Remove from the address book', onClick: () => forget.mutate(contact) },
        mayChange &&
          session.engine !== 'cloud' && {
            label: contact.isBlocked ? 'Unblock' : 'Block',
            isDangerous: !contact.isBlocked,
            onClick: () => block.mutate(contact),
          },
        mayErase && {
          label: 'Export or erase their data',
          onClick: () => offerPersonalData(contact.id.endsWith('@lid') ? contact.id : address(contact.id)),
        },
      ]}
    />
  );
  const who = (contact: Contact): ReactNode => (
    <Group component="span" gap="sm" wrap="nowrap">
      <ChatAvatar session={session} chatId={contact.id} name={nameOf(contact)} size={32} />
      <bdi>{nameOf(contact)}</bdi>
    </Group>
  );
  return (
    <Page
      title="Contacts"
      about="Everyone whom this number has come across."
      actions={
        <>
          {picker}
          {mayErase && (
            <Button variant="default" onClick={() => offerPersonalData()}>
              Personal data
            </Button>
          )}
          {mayChange && (
            <Button leftSection={<Plus size={16} />} onClick={() => edit()}>
              Add contact
            </Button>
          )}
        </>
      }
    >
      <Panel flush actions={<SearchInput label="Search contacts" onChange={setSearch} />}>
        <Loaded query={contacts}>
          {(all) => (
            <DataTable
              rows={all.filter(({ id, name, pushName }) => isFound(search, id, name, pushName))}
              keyOf={({ id }) => id}
              onOpen={can('messages:read') ? ({ id }) => void navigate(chatPath(session.id, id)) : undefined}
              empty={
                search ? (
                  <Empty icon={SearchX} title="Nobody matches" />
                ) : (
                  <Empty icon={ContactIcon} title="No contacts yet">
                    People appear here when they write, or are written to.
                  </Empty>
                )
              }
              columns={[
                { title: 'Name', cell: who },
                { title: 'Number', fits: true, cell: ({ id }) => address(id) },
                {
                  title: 'State',
                  hidesTitle: true,
                  fits: true,
                  minor: true,
                  cell: ({ isBlocked, isMyContact }) =>
                    isBlocked ? <Tag tone="bad">Blocked</Tag> : isMyContact && <Tag>Saved</Tag>,
                },
                (mayChange || mayErase) && { title: 'Actions', hidesTitle: true, fits: true, cell: menu },
              ]}
            />
          )}
        </Loaded>
      </Panel>
    </Page>
  );
}

function ContactForm({ session, contact }: { session: Session; contact?: Contact }): ReactNode {
  const [firstName = '', ...rest] = (contact?.name ?? contact?.pushName ?? '').split(' ');
  const form = useForm({
    initialValues: { contactId: contact ? address(contact.id) : '', firstName, lastName: rest.join(' ') },
  });
  const { contactId, ...body } = form.values;
  return (
    <Form
      inDialog
      verb="Save"
      submit={() =>
        http.PUT('/api/sessions/{sessionId}/contacts/{contactId}', { ...inSession(session.id, { contactId }), body })
      }
    >
      <TextInput label="First name" required data-autofocus {...form.getInputProps('firstName')} />
      <TextInput label="Last name" {...form.getInputProps('lastName')} />
      <TextInput
        label="Number"
        description="With its country code"
        type="tel"
        required
        readOnly={!!contact}
        {...form.getInputProps('contactId')}
      />
    </Form>
  );
}
