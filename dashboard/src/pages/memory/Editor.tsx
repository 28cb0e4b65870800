import { Button, Stack, Textarea, Title } from '@mantine/core';
import { useInputState, useWindowEvent } from '@mantine/hooks';
import { type ReactNode, useEffect, useRef, useState } from 'react';
import { useBlocker } from 'react-router';

import { answer, hasCode, http } from '../../api/client';
import type { Note } from '../../api/types';
import { confirm, Form } from '../../ui/dialogs';
import { CodeBlock } from '../../ui/values';
import classes from './memory.module.css';

/** The API's limit on a body. A note can be larger, through appends or an editor. */
const MOST_MB = 2;

/** All of it. */
function readNote(agent: string, path: string): Promise<Note> {
  return answer(http.GET('/api/memory/note', { params: { query: { agent, path } } }));
}

export async function readToEdit(agent: string, path: string): Promise<Note> {
  const note = await readNote(agent, path);
  if (new Blob([JSON.stringify(note)]).size < MOST_MB * 2 ** 20) return note;
  throw new Error(`A note of over ${MOST_MB} MB cannot be saved from here. Edit its file in the agent's workspace.`);
}

interface Props {
  agent: string;
  /** As it was when the edit began. */
  note: Note;
  onSaved: () => void;
  onCancel: () => void;
}

/** A save replaces only a version that the user has been shown. */
export function Editor({ agent, note, onSaved, onCancel }: Props): ReactNode {
  const { path } = note;
  const [text, setText] = useInputState(note.text);
  /** What a save found in the note's place. Null is nothing. */
  const [rival, setRival] = useState<Note | null>();
  const isSaved = useRef(false);
  useLeavingGuard(() => text !== note.text && !isSaved.current);

  const save = async (): Promise<void> => {
    const ifVersion = rival === null ? '' : (rival ?? note).version;
    try {
      await http.POST('/api/memory/note', { body: { agent, path, text, mode: 'replace', ifVersion } });
      isSaved.current = true;
    } catch (error) {
      if (!hasCode(error, 'NOTE_CHANGED')) throw error;
      const current = await readNote(agent, path).catch((cause: unknown) => {
        if (hasCode(cause, 'NOTE_NOT_FOUND')) return null;
        throw cause;
      });
      setRival(current);
      const advice = current
        ? 'was changed while you were editing it, so nothing was saved. Copy what should stay into your text, and then replace the note.'
        : 'was deleted while you were editing it, so nothing was saved. Save again to bring it back with your text.';
      throw new Error(`The note ${advice}`, { cause: error });
    }
  };
  return (
    <Form
      verb={rival ? 'Replace with my text' : 'Save'}
      isDangerous={!!rival}
      submit={save}
      done="The note is saved."
      onDone={onSaved}
      otherButtons={
        <Button variant="default" onClick={onCancel}>
          Cancel
        </Button>
      }
    >
      <Textarea
        label="Your text"
        autoFocus
        rows={rival ? 10 : 20}
        resize="vertical"
        classNames={{ input: classes.source }}
        value={text}
        onChange={setText}
      />
      {rival && (
        <Stack gap={6}>
          <Title order={2} size="h3">
            The note as it is now
          </Title>
          <CodeBlock label="The note as it is now">{rival.text}</CodeBlock>
        </Stack>
      )}
    </Form>
  );
}

function useLeavingGuard(hasChanges: () => boolean): void {
  const blocker = useBlocker(hasChanges);
  useWindowEvent('beforeunload', (event) => hasChanges() && event.preventDefault());
  useEffect(() => {
    if (blocker.state !== 'blocked') return;
    confirm({
      title: 'Leave without saving?',
      consequence: 'Your changes to this note will be lost.',
      verb: 'Leave',
      act: () => Promise.resolve(),
      onDone: () => blocker.proceed(),
    });
  }, [blocker]);
}
