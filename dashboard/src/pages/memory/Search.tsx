import { Anchor, Box, Button, Group, SegmentedControl, Stack, Text } from '@mantine/core';
import { SearchX } from 'lucide-react';
import { type ReactNode, useState } from 'react';
import { Link, useSearchParams } from 'react-router';

import { api } from '../../api/client';
import type { Schemas } from '../../api/types';
import { useCan } from '../../auth/me';
import { address, count } from '../../lib/format';
import { useSessionName } from '../../shell/sessions';
import { Panel } from '../../ui/Page';
import { SearchInput } from '../../ui/SearchInput';
import { Empty, Loaded, Notice, Tag } from '../../ui/states';
import { chatPath } from '../chats/names';
import classes from './memory.module.css';
import { notePath } from './places';

type Mode = Schemas['MemorySearchMode'];
type Hit = Schemas['MemoryHit'];

const MOST_HITS = 10;
const DAY_SECONDS = 86_400;
const MODES: Record<Mode, [label: string, how: string]> = {
  hybrid: ['Both', 'by keywords and meaning'],
  keyword: ['Keywords', 'by keywords'],
  vector: ['Meaning', 'by meaning'],
};
const MODE_NAMES = Object.keys(MODES) as Mode[];

/** The query is in the address, so that going back from a hit shows the others. */
export function Search({ agent }: { agent: string }): ReactNode {
  const [params, setParams] = useSearchParams();
  const q = params.get('q')?.trim() ?? '';
  const mode = MODE_NAMES.find((name) => name === params.get('mode')) ?? 'hybrid';
  const [draft, setDraft] = useState({ of: q, text: q });
  if (draft.of !== q) setDraft({ of: q, text: q });
  // Each search may be a paid request to a provider, so none is made for a key press or a return to the tab.
  const found = api.useQuery(
    'get',
    '/api/memory/search',
    { params: { query: { agent, q, mode, limit: MOST_HITS } } },
    { enabled: q !== '', refetchOnWindowFocus: false },
  );
  const ask = (text: string, how: Mode): void => {
    if (text && text === q && how === mode) void found.refetch();
    else setParams({ agent, mode: how, ...(text && { q: text }) }, { replace: true });
  };
  const type = (text: string): void => {
    setDraft({ of: q, text });
    if (!text) ask('', mode);
  };
  return (
    <Panel flush>
      <form
        role="search"
        onSubmit={(event) => {
          event.preventDefault();
          ask(draft.text.trim(), mode);
        }}
      >
        <Group p="md" gap="xs">
          <SearchInput label="Search the memory" flex="1 1 16rem" value={draft.text} onChange={type} />
          <SegmentedControl
            aria-label="Search by"
            value={mode}
            onChange={(chosen) => ask(draft.text.trim(), chosen)}
            data={MODE_NAMES.map((value) => ({ value, label: MODES[value][0] }))}
          />
          <Button type="submit" variant="default" loading={found.isFetching}>
            Search
          </Button>
        </Group>
      </form>
      {q && (
        <Loaded query={found.error ? { ...found, data: undefined } : found}>
          {(results) => <Results agent={agent} results={results} />}
        </Loaded>
      )}
    </Panel>
  );
}

function Results({ agent, results }: { agent: string; results: Schemas['MemoryResults'] }): ReactNode {
  const { hits, mode, provider, model, fallback, notice, tookMs } = results;
  return (
    <section aria-label="Hits">
      <Stack px="md" pb="sm" gap="xs">
        {notice && <Notice tone="info">{notice}</Notice>}
        <Text size="xs" c="dimmed" role="status">
          {count(hits.length, 'hit')} {MODES[mode][1]}
          {provider && `, with ${fallback ? 'the fallback ' : ''}${provider} / ${model}`}, in {Math.ceil(tookMs)} ms
        </Text>
      </Stack>
      {hits.length === 0 && (
        <Empty icon={SearchX} title="Nothing was found">
          Try fewer words, or others.
        </Empty>
      )}
      <ol className={classes.hits}>
        {hits.map((hit, index) => (
          <HitRow key={index} agent={agent} hit={hit} />
        ))}
      </ol>
    </section>
  );
}

/** The chat as far as the end of that day, which is in UTC. Today's is the chat as it is. */
function dayPath(sessionId: string, chatId: string, day: string): string {
  const end = Date.parse(day) / 1000 + DAY_SECONDS - 1;
  return chatPath(sessionId, chatId) + (end < Date.now() / 1000 ? `&time=${end}` : '');
}

function HitRow({ agent, hit }: { agent: string; hit: Hit }): ReactNode {
  const { path, sessionId, chatId, startLine, endLine, provider, model } = hit;
  const can = useCan();
  const nameOf = useSessionName();
  const day = path.slice(path.lastIndexOf('/') + 1, -'.md'.length);
  const isChat = sessionId && chatId;
  const title = isChat ? `${chatId.endsWith('@g.us') ? 'A group' : address(chatId)} on ${day}` : path;
  const target = isChat
    ? can('sessions:read') && can('messages:read') && dayPath(sessionId, chatId, day)
    : notePath(agent, path, hit);
  const details = [
    startLine === endLine ? `Line ${startLine}` : `Lines ${startLine}–${endLine}`,
    `score ${hit.score.toFixed(2)}`,
    provider && `${provider} / ${model}`,
    isChat && path,
  ];
  return (
    <li>
      <Group gap="xs">
        <Box fw={550} miw={0}>
          {target ? (
            <Anchor component={Link} to={target}>
              {title}
            </Anchor>
          ) : (
            title
          )}
        </Box>
        {isChat && <Tag tone="info">Chat</Tag>}
        {isChat && can('sessions:read') && <Text c="dimmed">in {nameOf(sessionId)}</Text>}
      </Group>
      <Text className={classes.snippet}>{hit.snippet.trim().replaceAll(/\n\s*\n/g, '\n')}</Text>
      <Text size="xs" c="dimmed">
        {details.filter(Boolean).join(' · ')}
      </Text>
    </li>
  );
}
