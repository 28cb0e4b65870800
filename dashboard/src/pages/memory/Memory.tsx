import { Button, Code, Grid, Select } from '@mantine/core';
import { keepPreviousData, useQuery } from '@tanstack/react-query';
import { Bot, Brain, NotebookText, Plus } from 'lucide-react';
import { type ReactNode, useState } from 'react';
import { Link, useNavigate } from 'react-router';

import { answer, api, hasCode, http } from '../../api/client';
import type { MemoryStatus } from '../../api/types';
import { useCan } from '../../auth/me';
import { bytes } from '../../lib/format';
import { DataTable } from '../../ui/DataTable';
import { openDialog } from '../../ui/dialogs';
import { Page, Panel } from '../../ui/Page';
import { Pager } from '../../ui/Pager';
import { Empty, Loaded, Notice } from '../../ui/states';
import { Ago } from '../../ui/values';
import { IndexPanel, isBusy } from './IndexPanel';
import { NewNote } from './NewNote';
import { agentPath, DEFAULT_AGENT, notePath, useAgent } from './places';
import { Search } from './Search';

const PAGE = 25;
const BUSY_MS = 1000;
const IDLE_MS = 5000;
const ABOUT = 'The notes that agents keep, as Markdown files, and search over them.';

export default function Memory(): ReactNode {
  const agent = useAgent();
  const navigate = useNavigate();
  const mayWrite = useCan()('memory:write', 'gateway');
  const query = api.useQuery(
    'get',
    '/api/memory/status',
    { params: { query: { agent } } },
    // Without data, each new attempt would put the skeleton in the place of the error.
    { refetchInterval: ({ state: { data } }) => !!data && (isBusy(data) ? BUSY_MS : IDLE_MS) },
  );
  const { data: status, error } = query;
  if (!status)
    return (
      <Page title="Memory" about={ABOUT}>
        <Panel flush>{whyAbsent(agent, error) ?? <Loaded query={query}>{() => null}</Loaded>}</Panel>
      </Page>
    );

  const agents = [...new Set([DEFAULT_AGENT, agent, ...status.agents])];
  const open = (owner: string, note: string): void => void navigate(notePath(owner, note));
  const addNote = (): void =>
    openDialog('New note', <NewNote agent={agent} isFirst={status.notes === 0} onDone={open} />, 'lg');
  const addAgent = (): void => openDialog('New agent', <NewNote isFirst onDone={open} />, 'lg');
  const actions = (
    <>
      <Select
        aria-label="Agent"
        leftSection={<Bot size={16} />}
        data={agents}
        value={agent}
        onChange={(chosen) => void navigate(agentPath(chosen ?? agent))}
        searchable={agents.length > 8}
      />
      {mayWrite && (
        <>
          <Button variant="default" onClick={addAgent}>
            New agent
          </Button>
          <Button leftSection={<Plus size={16} />} onClick={addNote}>
            New note
          </Button>
        </>
      )}
    </>
  );
  return (
    <Page key={agent} title="Memory" about={ABOUT} actions={actions}>
      {error && <Notice tone="warn">This may be out of date. {error.message}</Notice>}
      <Search agent={agent} />
      <Grid gap="lg">
        <Grid.Col span={{ base: 12, md: 7 }}>
          <Notes status={status} onAdd={mayWrite ? addNote : undefined} />
        </Grid.Col>
        <Grid.Col span={{ base: 12, md: 5 }}>
          <IndexPanel status={status} />
        </Grid.Col>
      </Grid>
    </Page>
  );
}

/** For the errors that trying again does not mend. */
function whyAbsent(agent: string, error: { message: string } | null): ReactNode {
  if (hasCode(error, 'MEMORY_DISABLED'))
    return (
      <Empty icon={Brain} title="Memory is off">
        {error?.message.replace(/^Memory is off\. /, '')} Then restart the gateway.
      </Empty>
    );
  const back = (
    <Button component={Link} to="/memory" variant="default">
      Open {DEFAULT_AGENT}
    </Button>
  );
  return hasCode(error, 'AGENT_NOT_FOUND') ? (
    <Empty icon={Bot} title="There is no such agent" action={back}>
      {agent} begins with its first note.
    </Empty>
  ) : null;
}

function Notes({ status, onAdd }: { status: MemoryStatus; onAdd?: () => void }): ReactNode {
  const { agent } = status;
  const navigate = useNavigate();
  const [wanted, setWanted] = useState(0);
  const read = async (offset: number) => ({
    offset,
    ...(await answer(http.GET('/api/memory/notes', { params: { query: { agent, limit: PAGE, offset } } }))),
  });
  const list = useQuery({
    // No event tells of a changed file, but the status does.
    queryKey: ['notes', agent, wanted, status.notes, status.noteBytes],
    queryFn: async () => {
      const page = await read(wanted);
      const last = Math.max(0, Math.ceil(page.total / PAGE) - 1) * PAGE;
      return wanted > last ? read(last) : page;
    },
    placeholderData: keepPreviousData,
  });
  const empty = (
    <Empty icon={NotebookText} title="No notes yet" action={onAdd && <Button onClick={onAdd}>Write the first</Button>}>
      What lasts goes in <Code>MEMORY.md</Code>, and the rest in files under <Code>memory/</Code>. The assistant, MCP
      clients and your editor all work on the same files.
    </Empty>
  );
  return (
    <Panel title="Notes" flush>
      <Loaded query={list}>
        {({ notes, total, offset }) => (
          <>
            <DataTable
              rows={notes}
              keyOf={({ path }) => path}
              onOpen={({ path }) => void navigate(notePath(agent, path))}
              empty={empty}
              columns={[
                { title: 'Path', cell: ({ path }) => path },
                { title: 'Size', fits: true, minor: true, cell: ({ sizeBytes }) => bytes(sizeBytes) },
                { title: 'Changed', fits: true, cell: ({ modifiedAt }) => <Ago at={modifiedAt} /> },
              ]}
            />
            <Pager offset={offset} size={PAGE} total={total} onChange={setWanted} />
          </>
        )}
      </Loaded>
    </Panel>
  );
}
