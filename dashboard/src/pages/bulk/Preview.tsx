import { Box, Group, Text } from '@mantine/core';
import type { UseQueryResult } from '@tanstack/react-query';
import { Columns3, Table2 } from 'lucide-react';
import type { ReactNode } from 'react';

import type { Schemas } from '../../api/types';
import { address, words } from '../../lib/format';
import { DataTable } from '../../ui/DataTable';
import { Panel } from '../../ui/Page';
import { Empty, Failure, Loading, Tag } from '../../ui/states';

type Row = Schemas['CsvRow'];

const TONES = { refused: 'bad', duplicate: 'warn', ready: 'good' } as const;
const URGENCY = ({ status, problem }: Row): number => (status === 'refused' ? 2 : Number(!!problem));

export function Preview({
  query: { data, error, isEnabled },
}: {
  query: UseQueryResult<Schemas['CsvPreview']>;
}): ReactNode {
  const counts = Object.entries(TONES).map(([status, tone]) => {
    const amount = data?.rows.filter((row) => row.status === status).length;
    return (
      !!amount && (
        <Tag key={status} tone={tone}>
          {amount.toLocaleString()} {status}
        </Tag>
      )
    );
  });
  const message = ({ text, problem, status }: Row): ReactNode => (
    <>
      <Text lineClamp={3} style={{ whiteSpace: 'pre-wrap' }}>
        {text}
      </Text>
      {problem && (
        <Text size={text ? 'xs' : 'sm'} c={status === 'refused' ? 'var(--bad)' : 'var(--warn)'}>
          {problem}
        </Text>
      )}
    </>
  );
  return (
    <Panel title="Preview" flush actions={<Group gap={6}>{counts}</Group>}>
      {!isEnabled && <Empty icon={Table2} title="Choose a file to see who gets what" />}
      {error && (
        <Box p="md">
          <Failure error={error} />
        </Box>
      )}
      {isEnabled && !data && !error && <Loading />}
      {data && (
        <Box
          mah={420}
          style={{ overflowY: 'auto' }}
          tabIndex={0}
          role="group"
          aria-label="Rows, those with problems first"
        >
          <DataTable
            rows={data.rows.toSorted((a, b) => URGENCY(b) - URGENCY(a))}
            keyOf={({ row }) => row}
            empty={
              <Empty icon={Columns3} title="Which column holds the phone numbers?">
                Choose it above.
              </Empty>
            }
            columns={[
              { title: 'Row', fits: true, cell: ({ row }) => row },
              { title: 'To', fits: true, cell: ({ chatId }) => chatId && address(chatId) },
              { title: 'Message', cell: message },
              {
                title: 'Status',
                fits: true,
                minor: true,
                cell: ({ status }) => <Tag tone={TONES[status]}>{words(status)}</Tag>,
              },
            ]}
          />
        </Box>
      )}
    </Panel>
  );
}
