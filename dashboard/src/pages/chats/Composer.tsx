import { Box, Button, FileButton, Text, Textarea } from '@mantine/core';
import { Check, FileText, Paperclip, SendHorizontal, X } from 'lucide-react';
import { type ClipboardEvent, type KeyboardEvent, type ReactNode, useEffect, useRef, useState } from 'react';

import type { Session } from '../../api/types';
import { useCan, useMe } from '../../auth/me';
import { bytes, randomHex } from '../../lib/format';
import { Notice } from '../../ui/states';
import { IconButton } from '../../ui/values';
import { offerTemplates } from '../templates/MetaTemplateFields';
import classes from './chats.module.css';
import { preview } from './names';
import { type Intent, type Outgoing, useOutbox } from './outbox';

interface Props {
  session: Session;
  chatId: string;
  intent: Intent | undefined;
  onIntent: (intent: Intent | undefined) => void;
  onSent: () => void;
}

/** What was typed and not sent, by session and chat, so that looking at another chat loses nothing. */
const drafts = new Map<string, string>();

export function Composer({ session, chatId, intent, onIntent, onSent }: Props): ReactNode {
  const place = `${useMe().id} ${session.id} ${chatId}`;
  const can = useCan();
  const [draft, setDraft] = useState(drafts.get(place) ?? '');
  const [edit, setEdit] = useState<{ of: Intent; text: string }>();
  const [file, setFile] = useState<File | null>(null);
  const input = useRef<HTMLTextAreaElement>(null);
  const resetPicker = useRef<() => void>(null);
  const outbox = useOutbox(session.id, chatId, onSent);
  const isEditing = intent?.kind === 'edit';
  const text = !isEditing ? draft : edit?.of === intent ? edit.text : intent.message.body;
  const keepDraft = (value: string): void => {
    drafts.set(place, value);
    setDraft(value);
  };

  const attached = isEditing ? null : file;
  const isSendable = session.status === 'ready' && (text.trim() !== '' || attached !== null);
  const send = (): void => {
    if (!isSendable) return;
    outbox.send({ text, file: attached, intent, key: randomHex() });
    onIntent(undefined);
    if (isEditing) return;
    keepDraft('');
    setFile(null);
  };
  const attach = (chosen: File | null | undefined): void => {
    if (chosen) setFile(chosen);
    resetPicker.current?.();
    input.current?.focus();
  };
  const onPaste = ({ clipboardData }: ClipboardEvent): void => {
    // A spreadsheet copies a picture of its cells beside their text.
    if (!isEditing && !clipboardData.types.includes('text/plain')) attach(clipboardData.files[0]);
  };
  const takeBack = (outgoing: Outgoing): void => {
    outbox.discard(outgoing);
    keepDraft([outgoing.text, draft].filter(Boolean).join('\n'));
    attach(outgoing.file);
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    if (event.key === 'Escape') onIntent(undefined);
    if (event.key !== 'Enter' || event.shiftKey || event.nativeEvent.isComposing) return;
    event.preventDefault();
    send();
  };
  useEffect(() => {
    // After the menu that chose it has handed the focus back to its button.
    const timer = intent && setTimeout(() => input.current?.focus(), 50);
    return () => clearTimeout(timer);
  }, [intent, input]);

  return (
    <div>
      <Box mah="35dvh" style={{ overflowY: 'auto' }}>
        {outbox.unsent.map(({ outgoing, error }) =>
          error ? (
            <Box key={outgoing.key} px="sm" pt="xs">
              <Notice
                tone="bad"
                action={
                  <>
                    <Button size="xs" variant="default" onClick={() => takeBack(outgoing)}>
                      Edit
                    </Button>
                    <Button size="xs" onClick={() => outbox.send(outgoing)}>
                      Retry
                    </Button>
                  </>
                }
              >
                <Text fw={600} lineClamp={2}>
                  {outgoing.file?.name ?? outgoing.text}
                </Text>
                <Text size="xs">{error.message}</Text>
              </Notice>
            </Box>
          ) : (
            outgoing.file && (
              <Text key={outgoing.key} role="status" size="xs" c="dimmed" px="md" pt="xs">
                Sending {outgoing.file.name}…
              </Text>
            )
          ),
        )}
      </Box>
      {intent && (
        <Strip
          title={isEditing ? 'Editing' : 'Replying to'}
          about={preview(intent.message.type, intent.message.body)}
          onClose={() => onIntent(undefined)}
        />
      )}
      {attached && <Strip title={attached.name} about={bytes(attached.size)} onClose={() => setFile(null)} />}
      <div className={classes.bar} style={{ alignItems: 'flex-end', paddingBlock: 12 }}>
        <FileButton onChange={attach} resetRef={resetPicker}>
          {(props) => <IconButton icon={Paperclip} label="Attach a file" size={36} disabled={isEditing} {...props} />}
        </FileButton>
        {session.engine === 'cloud' && can('messages:read') && (
          <IconButton
            icon={FileText}
            label="Choose a template"
            size={36}
            disabled={session.status !== 'ready'}
            onClick={() => offerTemplates(session, chatId, onSent)}
          />
        )}
        <Textarea
          ref={input}
          flex={1}
          variant="filled"
          autosize
          maxRows={8}
          dir="auto"
          aria-label="Message"
          placeholder={attached ? 'Add a caption' : 'Type a message'}
          value={text}
          onChange={({ currentTarget: { value } }) =>
            isEditing ? setEdit({ of: intent, text: value }) : keepDraft(value)
          }
          onKeyDown={onKeyDown}
          onPaste={onPaste}
        />
        <IconButton
          icon={isEditing ? Check : SendHorizontal}
          label={isEditing ? 'Save the edit' : 'Send'}
          variant="filled"
          color="brand"
          radius="xl"
          size={36}
          disabled={!isSendable}
          onClick={send}
        />
      </div>
    </div>
  );
}

function Strip({ title, about, onClose }: { title: string; about: string; onClose: () => void }): ReactNode {
  return (
    <Box className={classes.quote} mx="sm" mt="xs" mb={0}>
      <Box flex={1} miw={0}>
        <Text size="xs" fw={600} c="var(--good)" truncate>
          {title}
        </Text>
        <Text c="dimmed" truncate>
          {about}
        </Text>
      </Box>
      <IconButton icon={X} label="Cancel" onClick={onClose} />
    </Box>
  );
}
