import { Button, Code, SimpleGrid, Stack } from '@mantine/core';
import { Smartphone } from 'lucide-react';
import type { ReactNode } from 'react';
import { useNavigate, useParams } from 'react-router';

import { http, inSession } from '../../api/client';
import type { Session } from '../../api/types';
import { useAction } from '../../api/useAction';
import { useCan } from '../../auth/me';
import { NETWORKS, numberOf, StatusTag, useChosenSessionId, useSessions } from '../../shell/sessions';
import { confirm } from '../../ui/dialogs';
import { MoreMenu } from '../../ui/MoreMenu';
import { Page, Panel } from '../../ui/Page';
import { Empty, Loaded } from '../../ui/states';
import { Ago, Facts } from '../../ui/values';
import { NodeOf } from '../cluster/NodeOf';
import { useIsCluster } from '../cluster/queries';
import { FailingJobs } from '../health/FailingJobs';
import { Cloud } from './Cloud';
import { Linking } from './Linking';
import { Proxy, Settings } from './Settings';
import { Check, NewChats } from './Standing';
import { Trouble } from './Trouble';

const PARENT: [string, string] = ['Sessions', '/sessions'];

export default function SessionPage(): ReactNode {
  const { sessionId } = useParams();
  const sessions = useSessions();
  const can = useCan();
  const isCluster = useIsCluster().data;
  const session = sessions.data?.find(({ id, name }) => id === sessionId || name === sessionId);
  if (!session) {
    return (
      <Page title="Session" parent={PARENT}>
        <Panel flush>
          <Loaded query={sessions}>{() => <Empty icon={Smartphone} title="There is no such session" />}</Loaded>
        </Panel>
      </Page>
    );
  }
  const isLinkedAndReady = session.engine !== 'cloud' && session.status === 'ready';
  return (
    <Page
      key={session.id}
      title={session.name}
      parent={PARENT}
      status={<StatusTag session={session} />}
      actions={<Actions session={session} />}
    >
      <Trouble session={session} />
      <FailingJobs sessionId={session.id} />
      {session.engine === 'cloud' && can('sessions:write') && <Cloud session={session} />}
      {session.engine !== 'cloud' && !session.phone && can('sessions:write') && (
        <Panel title="Link a phone">
          <Linking session={session} />
        </Panel>
      )}
      <SimpleGrid cols={{ base: 1, sm: 2 }} spacing="lg" style={{ alignItems: 'start' }}>
        <Stack gap="lg">
          <Panel title="Details">
            <Facts
              of={[
                ['Number', numberOf(session)],
                ['Profile name', session.pushName],
                ['Network', NETWORKS[session.engine]],
                ['Node', isCluster && <NodeOf sessionId={session.id} />],
                ['Last connected', <Ago at={session.connectedAt} />],
                ['Added', <Ago at={session.createdAt} />],
                ['Id', <Code>{session.id}</Code>],
              ]}
            />
          </Panel>
          {isLinkedAndReady && can('messages:send') && <Check session={session} />}
          {isLinkedAndReady && can('sessions:read') && <NewChats session={session} />}
          <Panel title="Proxy">
            <Proxy session={session} />
          </Panel>
        </Stack>
        <Panel title="Settings">
          <Settings session={session} />
        </Panel>
      </SimpleGrid>
    </Page>
  );
}

function Actions({ session }: { session: Session }): ReactNode {
  const can = useCan();
  const navigate = useNavigate();
  const [, choose] = useChosenSessionId();
  const target = inSession(session.id);
  const toggle = useAction(() =>
    http.POST(`/api/sessions/{sessionId}/${session.engineLoaded ? 'stop' : 'start'}`, target),
  );
  const openChats = (): void => {
    choose(session.id);
    void navigate('/chats');
  };
  const force = session.status !== 'ready';
  const isCloud = session.engine === 'cloud';
  const logOut = () => http.POST('/api/sessions/{sessionId}/logout', { ...target, body: { force } });
  const forget = (): void =>
    confirm({
      title: `Log ${session.name} out?`,
      consequence:
        'Its credentials are forgotten, and unfinished bulk sends fail. Its messages stay, and the number stays registered at Meta.',
      verb: 'Log out',
      act: logOut,
    });
  const unlink = (): void =>
    confirm({
      title: `Unlink ${session.name}?`,
      consequence: `Its messages stay, unfinished bulk sends fail, and it takes a new scan to connect again.${force ? ' As it is not connected, you may have to remove the device on the phone too.' : ''}`,
      verb: 'Unlink',
      act: logOut,
    });
  const remove = (): void =>
    confirm({
      title: `Delete ${session.name}?`,
      consequence: `${isCloud ? 'The credentials are forgotten' : 'The phone is unlinked'}, and the messages, files and webhooks of this session are deleted for good.`,
      verb: 'Delete',
      act: () => http.DELETE('/api/sessions/{sessionId}', target),
      onDone: () => void navigate('/sessions'),
    });
  return (
    <>
      {session.phone && can('messages:read') && (
        <Button variant="default" onClick={openChats}>
          Conversations
        </Button>
      )}
      {can('sessions:write') && (
        <>
          <Button
            variant={session.engineLoaded ? 'default' : 'filled'}
            loading={toggle.isPending}
            onClick={() => toggle.mutate()}
          >
            {session.engineLoaded ? 'Stop' : 'Start'}
          </Button>
          <MoreMenu
            label="More actions"
            choices={[
              !!session.phone &&
                (isCloud ? { label: 'Log out', onClick: forget } : { label: 'Unlink the phone', onClick: unlink }),
              { label: 'Delete the session', onClick: remove, isDangerous: true },
            ]}
          />
        </>
      )}
    </>
  );
}
