import { ActionIcon, Group, Menu } from '@mantine/core';
import { ChevronDown, Pencil, Reply, Trash2 } from 'lucide-react';
import { type ReactNode, useState } from 'react';

import { http, inSession } from '../../api/client';
import type { Message, Session } from '../../api/types';
import { complain } from '../../api/useAction';
import { confirm } from '../../ui/dialogs';
import classes from './chats.module.css';
import type { Intent } from './outbox';

const EMOJI = ['👍', '❤️', '😂', '😮', '😢', '🙏'];
const EDITABLE_SECONDS = 15 * 60;

interface Props {
  message: Message;
  session: Session;
  onIntent: (intent: Intent) => void;
  onGone: (message: Message) => void;
}

export function MessageMenu({ message, session, onIntent, onGone }: Props): ReactNode {
  const [openedAt, setOpenedAt] = useState(0);
  const target = inSession(message.sessionId);
  const named = { chatId: message.chatId, messageId: message.waMessageId };
  const isCloud = session.engine === 'cloud';
  const isChangeable = !isCloud && message.direction === 'outgoing' && message.status !== 'failed';
  const isEditable =
    isChangeable &&
    ['text', 'image', 'video', 'document'].includes(message.type) &&
    openedAt - message.timestamp < EDITABLE_SECONDS;
  const given = message.reactions.find(({ senderId }) => senderId === `${session.phone}@c.us`)?.emoji;
  const react = (emoji: string): void => {
    http
      .POST('/api/sessions/{sessionId}/messages/react', {
        ...target,
        body: { ...named, emoji: emoji === given ? '' : emoji },
      })
      .catch(complain);
  };
  const remove = (forEveryone: boolean): void =>
    confirm({
      title: forEveryone ? 'Delete for everyone?' : 'Delete for this account?',
      consequence: forEveryone
        ? 'The chat will show that a message was deleted.'
        : `It goes from here${isCloud ? '' : " and from this account's phone"}. Others keep it.`,
      verb: 'Delete',
      act: () => http.POST('/api/sessions/{sessionId}/messages/delete', { ...target, body: { ...named, forEveryone } }),
      onDone: () => forEveryone || onGone(message),
    });
  return (
    <Menu position="bottom" onOpen={() => setOpenedAt(Date.now() / 1000)}>
      <Menu.Target>
        <ActionIcon className={classes.actions} size="md" radius="xl" aria-label="Message actions">
          <ChevronDown size={16} />
        </ActionIcon>
      </Menu.Target>
      <Menu.Dropdown>
        <Group gap={0} role="group" aria-label="React">
          {EMOJI.map((emoji) => (
            <Menu.Item
              key={emoji}
              w="auto"
              px={7}
              fz="xl"
              bg={emoji === given ? 'var(--good-fill)' : undefined}
              onClick={() => react(emoji)}
            >
              {emoji}
            </Menu.Item>
          ))}
        </Group>
        <Menu.Divider />
        <Menu.Item leftSection={<Reply size={16} />} onClick={() => onIntent({ kind: 'reply', message })}>
          Reply
        </Menu.Item>
        {isEditable && (
          <Menu.Item leftSection={<Pencil size={16} />} onClick={() => onIntent({ kind: 'edit', message })}>
            Edit
          </Menu.Item>
        )}
        {isChangeable && (
          <Menu.Item leftSection={<Trash2 size={16} />} onClick={() => remove(true)}>
            Delete for everyone
          </Menu.Item>
        )}
        <Menu.Item leftSection={<Trash2 size={16} />} onClick={() => remove(false)}>
          Delete for me
        </Menu.Item>
      </Menu.Dropdown>
    </Menu>
  );
}
