import { Autocomplete, Code, Drawer, Group, Select, Stack } from '@mantine/core';
import { useSetState } from '@mantine/hooks';
import { keepPreviousData } from '@tanstack/react-query';
import { ScrollText } from 'lucide-react';
import { type ReactNode, useState } from 'react';

import { api } from '../../api/client';
import type { Schemas } from '../../api/types';
import { moment, words } from '../../lib/format';
import { sessionOptions, useSessions } from '../../shell/sessions';
import { DataTable } from '../../ui/DataTable';
import { Page, Panel } from '../../ui/Page';
import { Pager } from '../../ui/Pager';
import { Empty, Loaded, Tag } from '../../ui/states';
import { Ago, CodeBlock, Facts } from '../../ui/values';

type Entry = Schemas['AuditRecord'];

const PAGE = 50;
const TONES = { info: 'good', warn: 'warn', error: 'bad' } as const;
const SEVERITIES = [
  { value: '', label: 'Any outcome' },
  { value: 'info', label: 'Succeeded' },
  { value: 'warn', label: 'Refused' },
  { value: 'error', label: 'Failed' },
];
const COMMON_ACTIONS = [
  'signed_in',
  'sign_in_failed',
  'api_key_auth_failed',
  'access_denied',
  'rate_limit_exceeded',
  'message_sent',
  'message_failed',
  'change_failed',
  'session_created',
  'session_deleted',
  'webhook_created',
  'api_key_created',
  'api_key_revoked',
  'user_created',
  'plugin_installed',
];

const who = ({ username, apiKeyName }: Entry): string => username ?? (apiKeyName ? `Key: ${apiKeyName}` : 'Unknown');

export default function Audit(): ReactNode {
  const sessions = useSessions();
  const [{ action, severity, sessionId, offset }, set] = useSetState({
    action: '',
    severity: '',
    sessionId: '',
    offset: 0,
  });
  const [opened, setOpened] = useState<Entry>();
  const query = {
    action: action || undefined,
    severity: (severity || undefined) as Entry['severity'] | undefined,
    sessionId: sessionId || undefined,
    offset,
    limit: PAGE,
  };
  const log = api.useQuery('get', '/api/audit', { params: { query } }, { placeholderData: keepPreviousData });
  const filters = (
    <Group gap="xs">
      <Autocomplete
        aria-label="Action"
        placeholder="Any action"
        data={COMMON_ACTIONS}
        value={action}
        onChange={(action) => set({ action, offset: 0 })}
      />
      <Select
        aria-label="Outcome"
        data={SEVERITIES}
        value={severity}
        onChange={(value) => set({ severity: value ?? '', offset: 0 })}
      />
      <Select
        aria-label="Session"
        data={[{ value: '', label: 'Any session' }, ...sessionOptions(sessions.data)]}
        value={sessionId}
        onChange={(value) => set({ sessionId: value ?? '', offset: 0 })}
      />
    </Group>
  );
  return (
    <Page title="Audit log" about="Sign-ins, refusals, sends and changes, and who made them.">
      <Panel flush actions={filters}>
        <Loaded query={log}>
          {({ data, total }) => (
            <>
              <DataTable
                rows={data}
                keyOf={({ id }) => id}
                onOpen={setOpened}
                empty={<Empty icon={ScrollText} title="Nothing matches" />}
                columns={[
                  { title: 'Action', cell: (entry) => words(entry.action) },
                  { title: 'By', cell: who },
                  { title: 'Session', minor: true, cell: ({ sessionName }) => sessionName },
                  { title: 'Address', fits: true, minor: true, cell: ({ ipAddress }) => ipAddress },
                  {
                    title: 'Result',
                    fits: true,
                    cell: (entry) => <Tag tone={TONES[entry.severity]}>{entry.statusCode ?? entry.severity}</Tag>,
                  },
                  { title: 'When', fits: true, cell: ({ createdAt }) => <Ago at={createdAt} /> },
                ]}
              />
              <Pager
                offset={offset}
                size={PAGE}
                total={total}
                labels={['Newer', 'Older']}
                onChange={(offset) => set({ offset })}
              />
            </>
          )}
        </Loaded>
      </Panel>
      <Drawer opened={!!opened} onClose={() => setOpened(undefined)} title={opened && words(opened.action)}>
        {opened && <Details entry={opened} />}
      </Drawer>
    </Page>
  );
}

function Details({ entry }: { entry: Entry }): ReactNode {
  return (
    <Stack>
      <Facts
        of={[
          ['When', moment(new Date(entry.createdAt))],
          ['By', who(entry)],
          ['Session', entry.sessionName],
          [
            'Request',
            entry.path && (
              <Code>
                {entry.method} {entry.path}
              </Code>
            ),
          ],
          ['Result', [entry.statusCode, entry.errorMessage].filter(Boolean).join(' ') || null],
          ['Address', entry.ipAddress],
          ['Client', entry.userAgent],
          ['Request id', entry.requestId && <Code>{entry.requestId}</Code>],
        ]}
      />
      {entry.metadata && <CodeBlock label="Details">{JSON.stringify(entry.metadata, null, 2)}</CodeBlock>}
    </Stack>
  );
}
