import { Button, Group, SimpleGrid, Stack, Stepper, Text, Textarea, TextInput, Title } from '@mantine/core';
import { useForm } from '@mantine/form';
import { CircleCheck, Cloud, FlaskConical, type LucideIcon, QrCode } from 'lucide-react';
import { type ReactNode, useState } from 'react';
import { Link, useNavigate, useSearchParams } from 'react-router';

import { path } from '../../api/client';
import type { Schemas, Session } from '../../api/types';
import { useAction } from '../../api/useAction';
import { useSendOnce } from '../../api/useSendOnce';
import { useCan } from '../../auth/me';
import { address } from '../../lib/format';
import { useChosenSessionId, useSessions } from '../../shell/sessions';
import { Form, openDialog } from '../../ui/dialogs';
import { Page, Panel } from '../../ui/Page';
import { Emblem, Empty, Notice } from '../../ui/states';
import { chatPath } from '../chats/names';
import { CUSTOMER, startSandbox } from '../sandbox/start';
import { Linking } from '../sessions/Linking';
import { NewSessionForm } from '../sessions/NewSessionForm';
import { Trouble } from '../sessions/Trouble';

export default function Welcome(): ReactNode {
  const [params, setParams] = useSearchParams();
  const sessions = useSessions();
  const [, choose] = useChosenSessionId();
  const [sentTo, setSentTo] = useState<string>();
  const session = sessions.data?.find(({ id, engine }) => id === params.get('session') && engine !== 'cloud');
  const goOn = ({ id }: Session): void => {
    choose(id);
    setParams({ session: id }, { replace: true });
  };
  const step = !session ? 0 : sentTo ? 3 : session.status === 'ready' ? 2 : 1;
  return (
    <Page title="Welcome to Postern" about="Three steps to your first message.">
      <Stack maw={820} gap="xl">
        <Stepper active={step} size="xs" styles={{ separator: { marginInline: 8 } }} allowNextStepsSelect={false}>
          {['Choose', 'Link', 'Send'].map((label) => (
            <Stepper.Step key={label} label={label} />
          ))}
        </Stepper>
        {!session && <Ways onStarted={goOn} />}
        {session && step === 1 && (
          <>
            <Trouble session={session} />
            <Panel title="Link your phone">
              <Linking session={session} />
            </Panel>
          </>
        )}
        {session && step === 2 && (
          <Panel title="Send a first message">
            <FirstMessage session={session} onSent={setSentTo} />
          </Panel>
        )}
        {session && sentTo && (
          <Panel>
            <Finished session={session} chatId={sentTo} />
          </Panel>
        )}
      </Stack>
    </Page>
  );
}

function Ways({ onStarted }: { onStarted: (session: Session) => void }): ReactNode {
  const sessions = useSessions();
  const can = useCan();
  const navigate = useNavigate();
  const open = ({ id }: Session): void => void navigate(`/sessions/${id}`);
  const sandbox = useAction(() => startSandbox(sessions.data), { onDone: onStarted });
  return (
    <SimpleGrid cols={{ base: 1, xs: 2 }} spacing="lg">
      <Way
        icon={QrCode}
        title="Use your own number"
        about="Scan a QR code with WhatsApp on your phone, as you would for WhatsApp Web."
      >
        <Button onClick={() => openDialog('Link a phone', <NewSessionForm engine="native" onDone={onStarted} />)}>
          Link a phone
        </Button>
      </Way>
      {can('sandbox:manage', 'gateway') && (
        <Way
          icon={FlaskConical}
          title="Look around first"
          about="Simulated phones on this machine. It takes no number, and nothing reaches WhatsApp."
        >
          <Button variant="default" loading={sandbox.isPending} onClick={() => sandbox.mutate()}>
            Try the sandbox
          </Button>
        </Way>
      )}
      <Way
        icon={Cloud}
        title="Use a business number"
        about="Through Meta's official Cloud API. It takes an app at Meta, and its credentials."
      >
        <Button
          variant="default"
          onClick={() => openDialog('Use the Cloud API', <NewSessionForm engine="cloud" onDone={open} />)}
        >
          Enter credentials
        </Button>
      </Way>
    </SimpleGrid>
  );
}

function Way({
  icon,
  title,
  about,
  children,
}: {
  icon: LucideIcon;
  title: string;
  about: string;
  children: ReactNode;
}): ReactNode {
  return (
    <Panel>
      <Stack gap="sm" align="flex-start" p="xs">
        <Emblem icon={icon} />
        <Title order={2}>{title}</Title>
        <Text c="dimmed">{about}</Text>
        {children}
      </Stack>
    </Panel>
  );
}

function FirstMessage({ session, onSent }: { session: Session; onSent: (chatId: string) => void }): ReactNode {
  const isSandbox = session.engine === 'sandbox';
  const form = useForm({
    initialValues: { chatId: address(isSandbox ? CUSTOMER : (session.phone ?? '')), text: 'Hello from Postern!' },
  });
  const sendOnce = useSendOnce();
  const send = () =>
    sendOnce<Schemas['SentMessage']>(path`/api/sessions/${session.id}/messages/send-text`, form.values);
  return (
    <Form verb="Send" submit={send} onDone={({ chatId }) => onSent(chatId)}>
      <Notice tone="good">{address(session.phone ?? '')} is linked.</Notice>
      <TextInput
        label="To"
        type="tel"
        description={
          isSandbox ? 'A simulated customer, who answers' : 'Your own number, or any other with its country code'
        }
        required
        {...form.getInputProps('chatId')}
      />
      <Textarea label="Message" required autosize minRows={2} {...form.getInputProps('text')} />
    </Form>
  );
}

function Finished({ session, chatId }: { session: Session; chatId: string }): ReactNode {
  const can = useCan();
  const next = (
    <Group justify="center" gap="xs">
      <Button component={Link} to={session.engine === 'sandbox' ? '/sandbox' : chatPath(session.id, chatId)}>
        Open the conversation
      </Button>
      {can('webhooks:manage') && (
        <Button component={Link} to="/webhooks" variant="default">
          Add a webhook
        </Button>
      )}
      {can('keys:manage', 'gateway') && (
        <Button component={Link} to="/keys" variant="default">
          Create an API key
        </Button>
      )}
    </Group>
  );
  return (
    <Empty icon={CircleCheck} tone="good" title="Your first message is sent" action={next}>
      Answer people here, or connect your own programs with a webhook and a key.
    </Empty>
  );
}
