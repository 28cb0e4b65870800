import { Box, FileButton, Text, Textarea } from '@mantine/core';
import { useMutation } from '@tanstack/react-query';
import { Check, Paperclip, SendHorizontal, X } from 'lucide-react';
import { type KeyboardEvent, type ReactNode, useEffect, useRef, useState } from 'react';

import { ApiError, http, inSession, path, post } from '../../api/client';
import type { Message, Session } from '../../api/types';
import { complain } from '../../api/useAction';
import { useMe } from '../../auth/me';
import { bytes, randomHex } from '../../lib/format';
import { IconButton } from '../../ui/values';
import classes from './chats.module.css';
import { preview } from './names';

export interface Intent {
  kind: 'reply' | 'edit';
  message: Message;
}

interface Outgoing {
  text: string;
  file: File | null;
  intent?: Intent;
  key: string;
}

interface Props {
  session: Session;
  chatId: string;
  intent: Intent | undefined;
  onIntent: (intent: Intent | undefined) => void;
  onSent: () => void;
}

/** What was typed and not sent, by session and chat, so that looking at another chat loses nothing. */
const drafts = new Map<string, string>();

function deliver(sessionId: string, chatId: string, { text, file, intent, key }: Outgoing): Promise<unknown> {
  const messageId = intent?.message.waMessageId;
  if (messageId && intent.kind === 'edit') {
    return http.POST('/api/sessions/{sessionId}/messages/edit', {
      ...inSession(sessionId),
      body: { chatId, messageId, body: text },
    });
  }
  const fields = { chatId, quotedMessageId: messageId, [file ? 'caption' : 'text']: text };
  return post(path`/api/sessions/${sessionId}/messages/send-${file ? 'media' : 'text'}`, fields, { file, key });
}

export function Composer({ session, chatId, intent, onIntent, onSent }: Props): ReactNode {
  const place = `${useMe().id} ${session.id} ${chatId}`;
  const [draft, setDraft] = useState(drafts.get(place) ?? '');
  const [edit, setEdit] = useState<{ of: Intent; text: string }>();
  const [file, setFile] = useState<File | null>(null);
  const [input, resetPicker, unanswered] = [
    useRef<HTMLTextAreaElement>(null),
    useRef<() => void>(null),
    useRef<Outgoing>(null),
  ];
  const isEditing = intent?.kind === 'edit';
  const text = !isEditing ? draft : edit?.of === intent ? edit.text : intent.message.body;
  const keepDraft = (value: string): void => {
    drafts.set(place, value);
    setDraft(value);
  };

  const sending = useMutation({
    // One at a time, so that they arrive in the order they were written.
    scope: { id: place },
    mutationFn: (outgoing: Outgoing) => deliver(session.id, chatId, outgoing),
    onSettled: onSent,
    onError: (error, outgoing) => {
      complain(error);
      // The gateway has stored it, so the chat shows it.
      if (error instanceof ApiError && error.body.messageId) return;
      // It may have gone out, so sending it again must use the same key.
      unanswered.current = outgoing;
      if (outgoing.intent?.kind === 'edit') setEdit({ of: outgoing.intent, text: outgoing.text });
      else keepDraft([outgoing.text, drafts.get(place)].filter(Boolean).join('\n'));
      setFile((chosen) => chosen ?? outgoing.file);
      onIntent(outgoing.intent);
    },
  });
  const attached = isEditing ? null : file;
  const isSendable = session.status === 'ready' && (text.trim() !== '' || attached !== null);
  const send = (): void => {
    if (!isSendable) return;
    const before = unanswered.current;
    const key =
      before?.text === text && before.file === attached && before.intent === intent ? before.key : randomHex();
    unanswered.current = null;
    sending.mutate({ text, file: attached, intent, key });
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
      {intent && (
        <Strip
          title={isEditing ? 'Editing' : 'Replying to'}
          about={preview(intent.message.type, intent.message.body)}
          onClose={() => onIntent(undefined)}
        />
      )}
      {attached && <Strip title={attached.name} about={bytes(attached.size)} onClose={() => setFile(null)} />}
      {sending.isPending && sending.variables.file && (
        <Text role="status" size="xs" c="dimmed" px="md" pt="xs">
          Sending {sending.variables.file.name}…
        </Text>
      )}
      <div className={classes.bar} style={{ alignItems: 'flex-end', paddingBlock: 12 }}>
        <FileButton onChange={attach} resetRef={resetPicker}>
          {(props) => <IconButton icon={Paperclip} label="Attach a file" size={36} disabled={isEditing} {...props} />}
        </FileButton>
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
          onPaste={({ clipboardData }) => attach(clipboardData.files[0])}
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
