import { Textarea, TextInput } from '@mantine/core';
import { useForm } from '@mantine/form';
import type { ReactNode } from 'react';

import { answer, hasCode, http } from '../../api/client';
import { Form } from '../../ui/dialogs';
import classes from './memory.module.css';

interface Props {
  /** With none, it asks for the name of a new one. */
  agent?: string;
  isFirst: boolean;
  onDone: (agent: string, path: string) => void;
}

export function NewNote({ agent, isFirst, onDone }: Props): ReactNode {
  const form = useForm({ initialValues: { agent: agent ?? '', path: isFirst ? 'MEMORY.md' : '', text: '' } });
  const note = { agent: form.values.agent.trim(), path: form.values.path.trim(), text: form.values.text };
  const save = () =>
    answer(http.POST('/api/memory/note', { body: { ...note, mode: 'replace', ifVersion: '' } })).catch(
      (error: unknown) => {
        if (!hasCode(error, 'NOTE_CHANGED')) throw error;
        throw new Error(`${note.agent} has a note ${note.path} already. Choose another path, or edit that note.`);
      },
    );
  return (
    <Form inDialog verb="Save" submit={save} onDone={({ path }) => onDone(note.agent, path)}>
      {!agent && (
        <TextInput
          label="Name"
          description="Lower-case letters, digits, dashes and underscores. An agent begins with its first note."
          required
          autoCapitalize="none"
          data-autofocus
          {...form.getInputProps('agent')}
        />
      )}
      <TextInput
        label="Path"
        description="MEMORY.md, or a .md file under memory/"
        placeholder="memory/prices.md"
        required
        autoCapitalize="none"
        data-autofocus={isFirst ? undefined : true}
        {...form.getInputProps('path')}
      />
      <Textarea
        label="Text"
        required
        autosize
        minRows={8}
        maxRows={20}
        classNames={{ input: classes.source }}
        data-autofocus
        {...form.getInputProps('text')}
      />
    </Form>
  );
}
