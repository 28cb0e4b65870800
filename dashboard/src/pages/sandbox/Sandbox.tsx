import { Button, Menu, Text, TextInput } from '@mantine/core';
import { useForm } from '@mantine/form';
import { useSessionStorage } from '@mantine/hooks';
import { FlaskConical, Zap } from 'lucide-react';
import type { ReactNode } from 'react';

import { answer, http } from '../../api/client';
import type { Schemas, Session } from '../../api/types';
import { useAction } from '../../api/useAction';
import { useCan } from '../../auth/me';
import { StatusTag, useSessions, WithSession } from '../../shell/sessions';
import { Form, openDialog } from '../../ui/dialogs';
import { Page, Panel } from '../../ui/Page';
import { Empty } from '../../ui/states';
import { Conversation } from '../chats/Conversation';
import { useChats } from '../chats/useChats';
import { Linking } from '../sessions/Linking';
import { Trouble } from '../sessions/Trouble';
import { Phone } from './Phone';
import classes from './sandbox.module.css';
import { CUSTOMER, startSandbox } from './start';

const FAULT_SECONDS = 60;
const FAULTS: [Schemas['FaultKind'], string, string][] = [
  ['drop', 'Drop the connection', 'The session reconnects by itself'],
  ['silence', 'Go silent', 'The socket stays open, and nothing comes back'],
  ['lose_ack', 'Lose an acknowledgement', 'The next message still arrives once'],
  ['lose_message', 'Lose a message', 'The next one that you send still arrives'],
  ['media_outage', 'Stop the media server', 'Downloads are retried until you clear it'],
  ['refuse_sends', 'Refuse messages', 'As when WhatsApp restricts an account'],
  ['temp_ban', 'Ban for a minute', 'The session waits for the ban to end'],
  ['replaced', 'Take over the session', 'As when another program uses its keys'],
  ['locked', 'Lock the account', 'Logins are refused until you clear it'],
  ['outdated', 'Refuse this version', 'Logins are refused until you clear it'],
  ['logged_out', 'Remove the device', 'It then takes a new scan'],
  ['clear', 'Clear all faults', 'Start the session again if it has stopped'],
];

export default function Sandbox(): ReactNode {
  const sessions = useSessions();
  const can = useCan();
  const start = useAction(() => startSandbox(sessions.data));
  const none = (
    <Empty
      icon={FlaskConical}
      title="No sandbox session yet"
      action={
        can('sessions:write', 'gateway') && (
          <Button loading={start.isPending} onClick={() => start.mutate()}>
            Start the sandbox
          </Button>
        )
      }
    >
      Play a customer on a simulated phone, and see what faults do. Nothing reaches WhatsApp.
    </Empty>
  );
  return (
    <WithSession title="Sandbox" only={({ engine }) => engine === 'sandbox' && !start.isPending} none={none}>
      {(session, picker) => <Stage session={session} picker={picker} />}
    </WithSession>
  );
}

function Stage({ session, picker }: { session: Session; picker: ReactNode }): ReactNode {
  const [customer, setCustomer] = useSessionStorage({
    key: 'postern customer',
    defaultValue: CUSTOMER,
    getInitialValueInEffect: false,
  });
  const chats = useChats(session.id);
  const chatId = `${customer}@c.us`;
  const account = session.phone;
  const inject = useAction(
    async ([kind, label]: (typeof FAULTS)[number]) => {
      await http.POST('/api/sandbox/faults', { body: { phone: account ?? '', kind, seconds: FAULT_SECONDS } });
      return label;
    },
    { done: (label) => `Done: ${label.toLowerCase()}.` },
  );
  const actions = (
    <>
      {picker}
      <Button
        variant="default"
        onClick={() => openDialog('Play another customer', <CustomerForm onDone={setCustomer} />)}
      >
        Another customer
      </Button>
      <Menu>
        <Menu.Target>
          <Button variant="default" leftSection={<Zap size={16} />} disabled={!account}>
            Inject a fault
          </Button>
        </Menu.Target>
        <Menu.Dropdown>
          {FAULTS.map((fault) => (
            <Menu.Item key={fault[0]} py={5} onClick={() => inject.mutate(fault)}>
              {fault[1]}
              <Text size="xs" c="dimmed">
                {fault[2]}
              </Text>
            </Menu.Item>
          ))}
        </Menu.Dropdown>
      </Menu>
    </>
  );
  return (
    <Page
      title="Sandbox"
      about="Your gateway's side of a chat, and the customer's phone."
      status={<StatusTag session={session} />}
      actions={actions}
    >
      {account ? (
        <div className={classes.stage} key={customer}>
          <div className={classes.gateway}>
            <Conversation session={session} chatId={chatId} chat={chats.data?.find(({ id }) => id === chatId)} />
          </div>
          <Phone phone={customer} session={session} account={account} />
        </div>
      ) : (
        <>
          <Trouble session={session} />
          <Panel title="Link a phone">
            <Linking session={session} />
          </Panel>
        </>
      )}
    </Page>
  );
}

function CustomerForm({ onDone }: { onDone: (phone: string) => void }): ReactNode {
  const form = useForm({ initialValues: { phone: '+15550100003', name: '' } });
  const submit = () =>
    answer(http.POST('/api/sandbox/phones', { body: { phone: form.values.phone, name: form.values.name || null } }));
  return (
    <Form inDialog verb="Use this phone" submit={submit} onDone={({ phone }) => onDone(phone)}>
      <TextInput
        label="Number"
        description="A simulated phone is made if there is none."
        type="tel"
        required
        data-autofocus
        {...form.getInputProps('phone')}
      />
      <TextInput label="Name" {...form.getInputProps('name')} />
    </Form>
  );
}
