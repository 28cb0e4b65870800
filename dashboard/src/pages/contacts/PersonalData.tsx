import { Button, Text, TextInput } from '@mantine/core';
import { notifications } from '@mantine/notifications';
import { type ReactNode, useState } from 'react';

import { answer, http } from '../../api/client';
import { saveFile } from '../../lib/files';
import { count } from '../../lib/format';
import { confirm, Form, openDialog } from '../../ui/dialogs';

const LAST_LINE = '{"record":"end"}\n';

export function offerPersonalData(person = ''): void {
  openDialog("Export or erase a person's data", <PersonalData given={person} />);
}

async function exportData(person: string): Promise<void> {
  const file = await answer(http.POST('/api/people/export', { body: { person }, parseAs: 'blob' }));
  if ((await file.slice(-LAST_LINE.length).text()) !== LAST_LINE) throw new Error('The export broke off. Try again.');
  saveFile(`person-${person.replace(/\D/g, '')}.ndjson`, file);
}

function confirmErasure(person: string): void {
  const erase = async (): Promise<void> => {
    const { contacts, messages, events } = await answer(http.POST('/api/people/erase', { body: { person } }));
    // A mistyped number must not pass for an erasure.
    if (contacts + messages + events === 0)
      notifications.show({ color: 'yellow', message: `No session has anything stored about ${person}.` });
    else notifications.show({ message: `Erased ${person}: ${count(messages, 'message')}, ${count(events, 'event')}.` });
  };
  confirm({
    title: `Erase ${person}?`,
    consequence:
      "Their messages, files, reactions and events are deleted from every session, from the webhooks' backlogs and from the agents' memory. This cannot be undone. Phones and backups keep their copies.",
    verb: 'Erase',
    act: erase,
  });
}

function PersonalData({ given }: { given: string }): ReactNode {
  const [typed, setTyped] = useState(given);
  const person = typed.trim();
  const erase = (
    <Button variant="default" c="var(--bad)" mr="auto" disabled={!person} onClick={() => confirmErasure(person)}>
      Erase…
    </Button>
  );
  return (
    <Form inDialog verb="Export" submit={() => exportData(person)} isDisabled={!person} otherButtons={erase}>
      <Text>Both cover every session. An export is a file with one JSON record on each line.</Text>
      <TextInput
        label="Number"
        description="With its country code. For a hidden number, give its LID."
        required
        data-autofocus
        value={typed}
        onChange={({ target }) => setTyped(target.value)}
      />
    </Form>
  );
}
