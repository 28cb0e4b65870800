import '@mantine/charts/styles.css';

import { BarChart } from '@mantine/charts';
import { SegmentedControl } from '@mantine/core';
import { useQuery, type UseQueryResult } from '@tanstack/react-query';
import { ChartColumn } from 'lucide-react';
import { type ReactNode, useState } from 'react';

import { answer, http } from '../../api/client';
import { useCan } from '../../auth/me';
import { clock } from '../../lib/format';
import { Panel } from '../../ui/Page';
import { Empty, Loaded } from '../../ui/states';

const HOUR_MS = 3_600_000;
// The gateway counts days in UTC.
const DAY = new Intl.DateTimeFormat(undefined, { month: 'short', day: 'numeric', timeZone: 'UTC' });
const PERIODS = { '24h': [24, HOUR_MS], '7d': [7, 24 * HOUR_MS], '30d': [30, 24 * HOUR_MS] } as const;

type Period = keyof typeof PERIODS;

interface Bar {
  label: string;
  sent: number;
  received: number;
}

/** With a bar for every step, also those in which nothing happened. */
async function bars(period: Period): Promise<Bar[]> {
  const { timeSeries } = await answer(http.GET('/api/stats/messages', { params: { query: { period } } }));
  const [steps, stepMs] = PERIODS[period];
  const byTime = new Map(timeSeries.map((point) => [Date.parse(point.timestamp), point]));
  return Array.from({ length: steps + 1 }, (_, index) => {
    const start = new Date((Math.floor(Date.now() / stepMs) - steps + index) * stepMs);
    const { sent = 0, received = 0 } = byTime.get(start.getTime()) ?? {};
    return { label: period === '24h' ? clock(start) : DAY.format(start), sent, received };
  });
}

export function useVolume(period: Period): UseQueryResult<Bar[]> {
  return useQuery({
    queryKey: ['volume', period],
    queryFn: () => bars(period),
    enabled: useCan()('stats:read', 'gateway'),
    refetchInterval: 30_000,
  });
}

export function VolumeChart(): ReactNode {
  const [period, setPeriod] = useState<Period>('24h');
  const picker = (
    <SegmentedControl
      size="xs"
      aria-label="Period"
      value={period}
      onChange={setPeriod}
      data={[
        { value: '24h', label: '24 hours' },
        { value: '7d', label: '7 days' },
        { value: '30d', label: '30 days' },
      ]}
    />
  );
  return (
    <Panel title="Messages" actions={picker}>
      <Loaded query={useVolume(period)}>
        {(data) =>
          data.some(({ sent, received }) => sent + received > 0) ? (
            <BarChart
              h={250}
              data={data}
              dataKey="label"
              withLegend
              tickLine="none"
              textColor="dimmed"
              maxBarWidth={22}
              xAxisProps={{ minTickGap: 32 }}
              yAxisProps={{ allowDecimals: false, width: 44 }}
              series={[
                { name: 'received', label: 'Received', color: 'brand.5' },
                { name: 'sent', label: 'Sent', color: 'indigo.5' },
              ]}
            />
          ) : (
            <Empty icon={ChartColumn} title="No messages in this period" />
          )
        }
      </Loaded>
    </Panel>
  );
}
