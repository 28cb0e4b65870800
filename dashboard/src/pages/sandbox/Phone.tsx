import { Box, FileButton, Text, TextInput } from '@mantine/core';
import { useInputState, useSessionStorage } from '@mantine/hooks';
import { useQuery } from '@tanstack/react-query';
import { Paperclip, SendHorizontal } from 'lucide-react';
import type { ReactNode } from 'react';

import { answer, http } from '../../api/client';
import type { Message, Schemas, Session } from '../../api/types';
import { useAction } from '../../api/useAction';
import { useRefreshOn } from '../../api/useRefreshOn';
import { dataUrl } from '../../lib/files';
import { address } from '../../lib/format';
import { MoreMenu } from '../../ui/MoreMenu';
import { Loaded } from '../../ui/states';
import { IconButton } from '../../ui/values';
import { Ticks } from '../chats/Bubble';
import chat from '../chats/chats.module.css';
import { preview } from '../chats/names';
import { RichText } from '../chats/RichText';
import classes from './sandbox.module.css';

const SHOWN = 60;

/** The sandbox keeps no text of what a phone sent, so this tab does. */
interface Said {
  id: string;
  text: string;
  /** The message that the phone had last received by then. */
  after: string | undefined;
}

interface Line {
  id: string;
  text: string;
  image?: string | null;
  reaction?: string | null;
  status?: Message['status'];
}

interface Mail {
  inbox: Schemas['ReceivedMessage'][];
  sent: Schemas['PhoneSentMessage'][];
}

async function mailOf(phone: string, account: string): Promise<Mail> {
  const params = { path: { phone } };
  await http.POST('/api/sandbox/phones', { body: { phone } });
  const inbox = await answer(http.GET('/api/sandbox/phones/{phone}/messages', { params }));
  return {
    inbox: inbox.filter(({ chatId }) => chatId.split('@')[0] === account),
    sent: await answer(http.GET('/api/sandbox/phones/{phone}/sent', { params })),
  };
}

/** Both directions in order, with edits, deletions and reactions applied as a phone would. */
function linesOf({ inbox, sent }: Mail, said: Said[]): Line[] {
  const lines = new Map<string, Line>();
  const addSaid = (isDue: (it: Said) => boolean): void => {
    for (const { id, text } of said.filter(isDue))
      lines.set(id, { id, text, status: sent.find((it) => it.id === id)?.status ?? 'pending' });
  };
  addSaid(({ after }) => !inbox.some(({ id }) => id === after));
  for (const { id, type, text, media, change, target } of inbox) {
    const changed = lines.get(target ?? '');
    const image = type === 'image' ? media : null;
    if (!change) lines.set(id, { id, image, text: image ? (text ?? '') : preview(type, text ?? '') });
    else if (changed && change === 'reaction') changed.reaction = text;
    else if (changed && change === 'edit') changed.text = text ?? '';
    else if (changed && change === 'revoke') Object.assign(changed, { image: null, text: preview('revoked', '') });
    addSaid(({ after }) => after === id);
  }
  return [...lines.values()].slice(-SHOWN);
}

async function mediaOf(file: File): Promise<Schemas['PhoneMedia']> {
  const type = (['image', 'video', 'audio'] as const).find(
    (family) => file.type.startsWith(`${family}/`) && !file.type.includes('svg'),
  );
  return { type: type ?? 'document', base64: await dataUrl(file), mimetype: file.type || null, filename: file.name };
}

export function Phone({ phone, session, account }: { phone: string; session: Session; account: string }): ReactNode {
  const [draft, setDraft] = useInputState('');
  const [said, setSaid] = useSessionStorage<Said[]>({
    key: `postern said ${phone} ${session.id}`,
    defaultValue: [],
    getInitialValueInEffect: false,
  });
  const mail = useQuery({
    queryKey: ['phone', phone, account],
    queryFn: () => mailOf(phone, account),
    refetchInterval: 5000,
  });
  useRefreshOn(({ sessionId }) => sessionId === session.id, mail.refetch, 400);

  const params = { path: { phone } };
  const send = useAction(async (file: File | null) => {
    const media = file && (await mediaOf(file));
    const after = mail.data?.inbox.at(-1)?.id;
    const { id } = await answer(
      http.POST('/api/sandbox/phones/{phone}/messages', { params, body: { to: account, text: draft || null, media } }),
    );
    setSaid((before) => [...before, { id, after, text: [file?.name, draft].filter(Boolean).join('\n') }].slice(-SHOWN));
    setDraft('');
  });
  const act = useAction((request: () => Promise<unknown>) => request(), { done: 'Done.' });
  const lastReceived = mail.data?.inbox.findLast(({ change }) => !change)?.id;
  const setUp = (body: Partial<Schemas['PhoneSetup']>) => () =>
    act.mutate(() => http.POST('/api/sandbox/phones', { body: { phone, ...body } }));
  return (
    <section className={classes.phone} aria-label="Simulated phone">
      <div className={chat.bar}>
        <Box flex={1} miw={0}>
          <Text fw={600} truncate>
            {session.pushName ?? address(account)}
          </Text>
          <Text size="xs" c="dimmed">
            On the phone of {address(phone)}
          </Text>
        </Box>
        <MoreMenu
          label="Phone actions"
          choices={[
            !!lastReceived && {
              label: 'React to the last message',
              onClick: () =>
                act.mutate(() =>
                  http.POST('/api/sandbox/phones/{phone}/messages', {
                    params,
                    body: { to: account, target: lastReceived, reaction: '👍' },
                  }),
                ),
            },
            {
              label: 'Call',
              onClick: () =>
                act.mutate(() =>
                  http.POST('/api/sandbox/phones/{phone}/actions', { params, body: { action: 'call', to: account } }),
                ),
            },
            { label: 'Answer every text', onClick: setUp({ autoReply: true }) },
            { label: 'Stop answering', onClick: setUp({ autoReply: false }) },
          ]}
        />
      </div>
      <div className={classes.screen} tabIndex={0} role="log" aria-label="Messages on the phone">
        <Loaded query={mail}>
          {(loaded) => (
            <div>
              {linesOf(loaded, said).map((line) => (
                <PhoneBubble key={line.id} {...line} />
              ))}
            </div>
          )}
        </Loaded>
      </div>
      <form
        className={chat.bar}
        onSubmit={(event) => {
          event.preventDefault();
          if (draft.trim() && !send.isPending) send.mutate(null);
        }}
      >
        <FileButton onChange={(file) => file && send.mutate(file)}>
          {(props) => <IconButton icon={Paperclip} label="Send a file as the customer" {...props} />}
        </FileButton>
        <TextInput
          flex={1}
          variant="filled"
          radius="xl"
          aria-label="Message as the customer"
          placeholder="Write as the customer"
          value={draft}
          onChange={setDraft}
        />
        <IconButton
          type="submit"
          icon={SendHorizontal}
          label="Send as the customer"
          variant="filled"
          color="brand"
          radius="xl"
          loading={send.isPending}
        />
      </form>
    </section>
  );
}

function PhoneBubble({ text, image, reaction, status }: Line): ReactNode {
  return (
    <div className={chat.line} data-ours={status && true} data-first>
      <div className={chat.bubble}>
        {image && <img className={chat.picture} src={`data:image/jpeg;base64,${image}`} alt="Photo" width={200} />}
        <RichText text={text} />
        {status && (
          <span className={chat.meta}>
            <Ticks status={status} />
          </span>
        )}
        {reaction && (
          <div className={chat.reactions}>
            <span>{reaction}</span>
          </div>
        )}
      </div>
    </div>
  );
}
