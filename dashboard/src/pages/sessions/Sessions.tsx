import { Button, Group } from '@mantine/core';
import { Plus, SearchX } from 'lucide-react';
import { type ReactNode, useState } from 'react';
import { useNavigate } from 'react-router';

import type { Session } from '../../api/types';
import { useCan } from '../../auth/me';
import { isFound } from '../../lib/format';
import { NETWORKS, NoSessions, numberOf, StatusTag, useSessions } from '../../shell/sessions';
import { DataTable } from '../../ui/DataTable';
import { openDialog } from '../../ui/dialogs';
import { Page, Panel } from '../../ui/Page';
import { SearchInput } from '../../ui/SearchInput';
import { Empty, Loaded, Tag } from '../../ui/states';
import { Ago } from '../../ui/values';
import { NewSessionForm } from './NewSessionForm';

export default function Sessions(): ReactNode {
  const sessions = useSessions();
  const can = useCan();
  const navigate = useNavigate();
  const [search, setSearch] = useState('');
  const open = ({ id }: Session): void => void navigate(`/sessions/${id}`);
  const actions = (
    <>
      {(sessions.data?.length ?? 0) > 8 && <SearchInput label="Search sessions" onChange={setSearch} />}
      {can('sessions:write', 'gateway') && (
        <Button
          leftSection={<Plus size={16} />}
          onClick={() => openDialog('Add a session', <NewSessionForm onDone={open} />)}
        >
          Add session
        </Button>
      )}
    </>
  );
  return (
    <Page title="Sessions" about="Each is one WhatsApp number that is linked to this gateway." actions={actions}>
      <Panel flush>
        <Loaded query={sessions}>
          {(all) => (
            <DataTable
              rows={all.filter(({ name, phone, pushName }) => isFound(search, phone ?? '', name, pushName))}
              keyOf={({ id }) => id}
              onOpen={open}
              empty={search ? <Empty icon={SearchX} title="No session matches" /> : <NoSessions />}
              columns={[
                {
                  title: 'Name',
                  cell: ({ name, engine }) => (
                    <Group component="span" gap="xs">
                      {name}
                      {engine !== 'native' && <Tag>{NETWORKS[engine]}</Tag>}
                    </Group>
                  ),
                },
                { title: 'Number', fits: true, cell: numberOf },
                {
                  title: 'Last connected',
                  fits: true,
                  minor: true,
                  cell: ({ connectedAt }) => <Ago at={connectedAt} />,
                },
                { title: 'Status', fits: true, cell: (session) => <StatusTag session={session} /> },
              ]}
            />
          )}
        </Loaded>
      </Panel>
    </Page>
  );
}
