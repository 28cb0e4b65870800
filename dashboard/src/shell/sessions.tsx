import { Button, Select } from '@mantine/core';
import { useSessionStorage } from '@mantine/hooks';
import { useQuery, type UseQueryResult } from '@tanstack/react-query';
import { Smartphone } from 'lucide-react';
import { Fragment, type ReactNode, useEffect } from 'react';
import { Link, useLocation, useNavigate } from 'react-router';

import { allPages, http, path, queries } from '../api/client';
import type { Session } from '../api/types';
import { useCan } from '../auth/me';
import { address } from '../lib/format';
import { Page, Panel } from '../ui/Page';
import { Empty, Loaded, Notice, Tag, type Tone } from '../ui/states';

const KEY = ['sessions'];
const STATES: Record<Session['status'], [string, Tone]> = {
  created: ['Not started', 'plain'],
  initializing: ['Connecting', 'info'],
  qr_ready: ['Waiting for a scan', 'warn'],
  authenticating: ['Linking', 'info'],
  ready: ['Connected', 'good'],
  disconnected: ['Disconnected', 'warn'],
  failed: ['Failed', 'bad'],
};

export const NETWORKS: Record<Session['engine'], string> = {
  native: 'WhatsApp',
  cloud: 'Cloud API',
  sandbox: 'Sandbox',
};

/** A cloud session learns its number when it first connects. */
export function numberOf({ phone, engine }: Session): string {
  return phone ? address(phone) : engine === 'cloud' ? 'Not known yet' : 'Not linked';
}

export function useSessions(): UseQueryResult<Session[]> {
  return useQuery({
    queryKey: KEY,
    queryFn: () => allPages((query) => http.GET('/api/sessions', { params: { query } })),
    enabled: useCan()('sessions:read', 'chat'),
    staleTime: 2000,
  });
}

export function refreshSessions(): Promise<void> {
  return queries.invalidateQueries({ queryKey: KEY });
}

export function useSessionName(): (id: string) => string {
  const { data } = useSessions();
  return (id) => (id === '*' ? 'All sessions' : (data?.find((session) => session.id === id)?.name ?? id));
}

export function sessionOptions(sessions: Session[] | undefined): { value: string; label: string }[] {
  return sessions?.map(({ id, name }) => ({ value: id, label: name })) ?? [];
}

/** Each tab has its own. */
export function useChosenSessionId(): [string, (id: string) => void] {
  const [id, choose] = useSessionStorage({ key: 'postern session', defaultValue: '', getInitialValueInEffect: false });
  return [id, choose];
}

export function StatusTag({ session }: { session: Session }): ReactNode {
  const isStopped = session.status === 'disconnected' && !session.engineLoaded && !session.disconnect;
  return isStopped ? <Tag>Stopped</Tag> : <BareStatusTag status={session.status} />;
}

/** The status alone does not tell a session that was stopped from one that lost its connection. */
export function BareStatusTag({ status }: Pick<Session, 'status'>): ReactNode {
  const [label, tone] = STATES[status];
  return <Tag tone={tone}>{label}</Tag>;
}

export function NotConnected({ session }: { session: Session }): ReactNode {
  const can = useCan();
  if (session.status === 'ready') return null;
  const action = can('sessions:read') && (
    <Button component={Link} to={`/sessions/${session.id}`} variant="default" size="xs">
      Open the session
    </Button>
  );
  return (
    <Notice tone="warn" action={action}>
      {session.name} is not connected. {session.disconnect?.message}
    </Notice>
  );
}

export function NoSessions(): ReactNode {
  const mayAdd = useCan()('sessions:write', 'gateway');
  return (
    <Empty
      icon={Smartphone}
      title="No sessions yet"
      action={
        mayAdd && (
          <Button component={Link} to="/welcome">
            Get started
          </Button>
        )
      }
    >
      A session is one WhatsApp number that is linked to this gateway.{!mayAdd && ' Ask an admin for one.'}
    </Empty>
  );
}

interface ChoiceProps {
  title: string;
  only?: (session: Session) => boolean;
  none?: ReactNode;
  /** `picker` is false when there is nothing to choose from. */
  children: (session: Session, picker: ReactNode) => ReactNode;
}

/** For a page about one session. Its state starts anew with each session. */
export function WithSession({ title, only = () => true, none = <NoSessions />, children }: ChoiceProps): ReactNode {
  const sessions = useSessions();
  const navigate = useNavigate();
  const { pathname, search } = useLocation();
  const [chosenId, choose] = useChosenSessionId();
  const named = new URLSearchParams(search).get('session');
  const offered = sessions.data?.filter(only) ?? [];
  const session = named
    ? offered.find(({ id, name }) => id === named || name === named)
    : (offered.find(({ id }) => id === chosenId) ?? offered.find(({ phone }) => phone) ?? offered[0]);
  // So that it does not give way to another while the page is in use.
  const shownId = session?.id;
  useEffect(() => {
    if (shownId) choose(shownId);
  }, [shownId, choose]);
  const change = (id: string | null): void => {
    // A chat belongs to the session that it was opened in.
    if (pathname.startsWith('/chats/')) void navigate(path`/chats?session=${id ?? ''}`);
    else if (named) void navigate({ search: path`session=${id ?? ''}` });
    else choose(id ?? '');
  };
  if (!session)
    return (
      <Page title={title}>
        <Panel flush>
          <Loaded query={sessions}>
            {() => (named ? <Empty icon={Smartphone} title="There is no such session" /> : none)}
          </Loaded>
        </Panel>
      </Page>
    );
  const picker = offered.length > 1 && (
    <Select
      aria-label="Session"
      leftSection={<Smartphone size={16} />}
      data={sessionOptions(offered)}
      value={session.id}
      onChange={change}
      searchable={offered.length > 8}
      limit={100}
    />
  );
  return <Fragment key={session.id}>{children(session, picker)}</Fragment>;
}
