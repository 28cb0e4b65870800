import { path } from '../../api/client';
import type { Chat, Message } from '../../api/types';
import { address, words } from '../../lib/format';

const KINDS: Partial<Record<Message['type'], string>> = {
  image: 'Photo',
  voice: 'Voice note',
  revoked: 'This message was deleted',
  masked: 'This message can be seen only on the phone',
  unknown: 'A kind of message that cannot be shown here',
};

export function kindName(kind: Message['type']): string {
  return KINDS[kind] ?? words(kind);
}

/** A message in one line. */
export function preview(kind: Message['type'], body: string): string {
  return kind === 'text' ? body : [kindName(kind), body].filter(Boolean).join(': ');
}

/** The API names a chat that has no name by its id or number. */
export function chatName(id: string, chat?: Chat): string {
  if (chat && chat.name !== chat.id && `${chat.name}@c.us` !== chat.id) return chat.name;
  return id.endsWith('@g.us') ? 'Group' : address(chat?.id ?? id);
}

/** With the session, so that a link never opens the same person under another number. */
export function chatPath(sessionId: string, chatId: string): string {
  return path`/chats/${chatId}?session=${sessionId}`;
}
