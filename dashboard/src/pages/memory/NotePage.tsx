import { Button } from '@mantine/core';
import { keepPreviousData } from '@tanstack/react-query';
import { FileQuestion, NotebookText } from 'lucide-react';
import { type ReactNode, useState } from 'react';
import { useNavigate, useSearchParams } from 'react-router';

import { api, hasCode, http } from '../../api/client';
import type { Note } from '../../api/types';
import { useAction } from '../../api/useAction';
import { useCan } from '../../auth/me';
import { count } from '../../lib/format';
import { confirm } from '../../ui/dialogs';
import { Page, Panel } from '../../ui/Page';
import { Pager } from '../../ui/Pager';
import { Empty, Loaded } from '../../ui/states';
import { Editor, readToEdit } from './Editor';
import classes from './memory.module.css';
import { agentPath, type Lines, linesIn, notePath, useAgent } from './places';

const PAGE = 500;
/** Shown above a hit that is beyond the first page. */
const LEAD = 20;

export default function NotePage(): ReactNode {
  const [params] = useSearchParams();
  return <Screen key={String(params)} agent={useAgent()} path={params.get('path') ?? ''} marked={linesIn(params)} />;
}

function Screen({ agent, path, marked }: { agent: string; path: string; marked?: Lines }): ReactNode {
  const navigate = useNavigate();
  const mayWrite = useCan()('memory:write', 'gateway');
  const [offset, setOffset] = useState(marked && marked.endLine > PAGE ? Math.max(0, marked.startLine - 1 - LEAD) : 0);
  const excerpt = api.useQuery(
    'get',
    '/api/memory/note',
    { params: { query: { agent, path, from: offset + 1, lines: PAGE } } },
    { placeholderData: keepPreviousData, gcTime: 0 },
  );
  // The page may hold only a part of the note, and a save replaces all of it.
  const [edited, setEdited] = useState<Note>();
  const edit = useAction(() => readToEdit(agent, path), { onDone: setEdited });
  const onSaved = (): void => {
    setEdited(undefined);
    // The lines of a hit may have moved.
    if (marked) void navigate(notePath(agent, path), { replace: true });
  };
  const remove = (): void =>
    confirm({
      title: `Delete ${path}?`,
      consequence: `Its file is deleted for good, and ${agent} forgets what it says.`,
      verb: 'Delete',
      act: () => http.DELETE('/api/memory/note', { params: { query: { agent, path } } }),
      onDone: () => void navigate(agentPath(agent), { replace: true }),
    });
  const isGone = hasCode(excerpt.error, 'NOTE_NOT_FOUND') || hasCode(excerpt.error, 'AGENT_NOT_FOUND');
  const shown = isGone ? undefined : excerpt.data;
  const actions = mayWrite && shown && !edited && (
    <>
      <Button variant="default" onClick={remove}>
        Delete
      </Button>
      <Button loading={edit.isPending} onClick={() => edit.mutate()}>
        Edit
      </Button>
    </>
  );
  return (
    <Page
      title={path || 'Note'}
      parent={['Memory', agentPath(agent)]}
      about={shown && `${count(shown.totalLines, 'line')}, in the memory of ${agent}`}
      actions={actions}
    >
      <Panel flush={!edited}>
        {edited ? (
          <Editor agent={agent} note={edited} onSaved={onSaved} onCancel={() => setEdited(undefined)} />
        ) : isGone ? (
          <Empty icon={FileQuestion} title="There is no such note" />
        ) : (
          <Loaded query={excerpt}>{(note) => <Excerpt note={note} marked={marked} onPage={setOffset} />}</Loaded>
        )}
      </Panel>
    </Page>
  );
}

function reveal(line: HTMLElement | null): void {
  line?.scrollIntoView({ block: 'center' });
}

function Excerpt({ note, marked, onPage }: { note: Note; marked?: Lines; onPage: (to: number) => void }): ReactNode {
  const { text, from, lines, totalLines } = note;
  const turnTo = (offset: number): void => {
    onPage(Math.max(0, offset));
    scrollTo(0, 0);
  };
  if (totalLines === 0) return <Empty icon={NotebookText} title="This note is empty" />;
  if (lines === 0) {
    const restart = <Button onClick={() => turnTo(0)}>Show its beginning</Button>;
    return <Empty icon={NotebookText} title="This note has become shorter" action={restart} />;
  }
  const row = (line: string, index: number): ReactNode => {
    const number = from + index;
    const isMarked = marked && number >= marked.startLine && number <= marked.endLine;
    return (
      <div key={number} ref={number === marked?.startLine ? reveal : undefined} data-line={number}>
        {isMarked ? <mark>{line}</mark> : <span>{line}</span>}
      </div>
    );
  };
  return (
    <>
      <div className={classes.lines} role="group" aria-label="Text">
        {text.split('\n', lines).map(row)}
      </div>
      <Pager offset={from - 1} size={PAGE} total={totalLines} onChange={turnTo} />
    </>
  );
}
