import { Button } from '@mantine/core';
import { CircleAlert, Compass, Lock } from 'lucide-react';
import type { ReactNode } from 'react';
import { Link, Navigate, Outlet, useLocation, useRouteError } from 'react-router';

import { useCan } from '../auth/me';
import { useIsCluster } from '../pages/cluster/queries';
import { Page, Panel } from '../ui/Page';
import { Empty, Loading } from '../ui/states';
import { isSection, useOpenSections, useSections } from './sections';
import { useSessions } from './sessions';

const HOME = (
  <Button component={Link} to="/" variant="default">
    Go to the start
  </Button>
);

export function Home(): ReactNode {
  const sections = useSections();
  const sessions = useSessions();
  const can = useCan();
  const isCluster = useIsCluster();
  if (sessions.isLoading || (sections.length === 0 && isCluster.isLoading)) return <Loading />;
  if (sessions.data?.length === 0 && can('sessions:write', 'gateway')) return <Navigate to="/welcome" replace />;
  return sections[0] ? <Navigate to={sections[0].path} replace /> : <NoAccess />;
}

export function Guard(): ReactNode {
  const sections = useOpenSections();
  const can = useCan();
  const { pathname } = useLocation();
  const top = `/${pathname.split('/')[1] ?? ''}`;
  const isOpen = isSection(top) ? sections.some(({ path }) => path === top) : can('sessions:write', 'gateway');
  return isOpen ? <Outlet /> : <NoAccess />;
}

function NoAccess(): ReactNode {
  return (
    <Page title="No access">
      <Panel>
        <Empty icon={Lock} title="Your account may not open this page" action={HOME}>
          An admin can give you the permission.
        </Empty>
      </Panel>
    </Page>
  );
}

export function NotFound(): ReactNode {
  return (
    <Page title="Not found">
      <Panel>
        <Empty icon={Compass} title="There is no page at this address" action={HOME} />
      </Panel>
    </Page>
  );
}

export function Crash(): ReactNode {
  const error = useRouteError();
  return (
    <Empty
      icon={CircleAlert}
      tone="bad"
      title="This page failed"
      action={<Button onClick={() => location.reload()}>Reload</Button>}
    >
      If the gateway was updated, a reload mends it. {error instanceof Error && error.message}
    </Empty>
  );
}
