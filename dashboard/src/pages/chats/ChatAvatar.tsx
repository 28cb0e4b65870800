import { Avatar } from '@mantine/core';
import { useTimeout } from '@mantine/hooks';
import { User, Users } from 'lucide-react';
import { type ReactNode, useState } from 'react';

import { BASE_URL, path } from '../../api/client';
import type { Session } from '../../api/types';
import { useCan } from '../../auth/me';

const TONES = ['good', 'info', 'warn', 'bad'];
/** Each picture is a question to WhatsApp, which a row that only scrolls past should not ask. */
const SETTLE_MS = 300;

export function ChatAvatar({
  session,
  chatId,
  name,
  size = 44,
}: {
  session: Session;
  chatId: string;
  name: string;
  size?: number;
}): ReactNode {
  const [hasSettled, setHasSettled] = useState(false);
  const seesPictures = session.status === 'ready' && session.engine !== 'cloud';
  const mayAsk = useCan()('contacts:read', 'chat') && seesPictures && /@(c\.us|lid|g\.us)$/.test(chatId);
  const [loaded, setLoaded] = useState<string>();
  useTimeout(() => setHasSettled(true), SETTLE_MS, { autoInvoke: true });
  const source = BASE_URL + path`/api/sessions/${session.id}/chats/${chatId}/picture`;
  const initials = name
    .match(/(?<=^|\s)\p{L}/gu)
    ?.slice(0, 2)
    .join('')
    .toUpperCase();
  const Icon = chatId.endsWith('@g.us') ? Users : User;
  const tone = TONES[[...chatId].reduce((sum, letter) => sum + letter.charCodeAt(0), 0) % TONES.length];
  return (
    <Avatar
      component="span"
      size={size}
      aria-hidden
      data-tone={tone}
      styles={{ placeholder: { background: 'var(--tone-fill)', color: 'var(--tone)', fontWeight: 600 } }}
    >
      {initials && Icon === User ? initials : <Icon size={size / 2.2} />}
      {mayAsk && hasSettled && (
        <img
          src={source}
          alt=""
          onLoad={() => setLoaded(source)}
          hidden={loaded !== source}
          style={{ position: 'absolute', inset: 0, width: '100%', height: '100%', objectFit: 'cover' }}
        />
      )}
    </Avatar>
  );
}
