import { Anchor, Box, Group, Progress, Stack, Text } from '@mantine/core';
import {
  CalendarDays,
  Download,
  FileText,
  ImageOff,
  Link2,
  LockKeyhole,
  type LucideIcon,
  MapPin,
  ShoppingBag,
  User,
} from 'lucide-react';
import { type ReactNode, useState } from 'react';

import { BASE_URL, path } from '../../api/client';
import type { Message, Schemas } from '../../api/types';
import { bytes, count, fromSeconds, moment, words } from '../../lib/format';
import classes from './chats.module.css';
import { kindName } from './names';
import { RichText } from './RichText';

const LARGEST_PICTURE = 300;
const LARGEST_STICKER = 130;
const LONGEST_UNFOLDED = 400;

export function Content({ message }: { message: Message }): ReactNode {
  const { media, location, poll, event, contacts, product, linkPreview, buttons, footer, understanding } =
    message.metadata;
  if (message.metadata.undecryptable)
    return (
      <Card
        icon={LockKeyhole}
        title="This message could not be decrypted"
        about="It appears here if the sender's phone sends it again. Until then, look for it on your phone."
      />
    );
  if (poll) return <Poll poll={poll} votes={message.metadata.votes} />;
  if (contacts?.length)
    return contacts.map(({ name, vcard }, index) => (
      <Card key={index} icon={User} title={name} about={/^(?:\w+\.)?TEL[^:]*:(.*)$/m.exec(vcard)?.[1]} />
    ));
  if (event)
    return (
      <Card
        icon={CalendarDays}
        title={event.name}
        about={[event.cancelled && 'Cancelled', moment(fromSeconds(event.startTime)), event.location, event.description]
          .filter(Boolean)
          .join(' · ')}
      />
    );
  if (location) {
    const { latitude, longitude, description, address } = location;
    const map = `https://www.openstreetmap.org/?mlat=${latitude}&mlon=${longitude}#map=16/${latitude}/${longitude}`;
    return (
      <Card
        icon={MapPin}
        title={description ?? 'Location'}
        about={address ?? `${latitude.toFixed(5)}, ${longitude.toFixed(5)}`}
        href={map}
      />
    );
  }
  if (!media && !product && !message.body)
    return (
      <Text span c="dimmed" fs="italic">
        {kindName(message.type)}
      </Text>
    );
  return (
    <>
      {media && <Media message={message} media={media} />}
      {understanding && <Understanding of={understanding} />}
      {product && <Card icon={ShoppingBag} title={product.title ?? 'Product'} about={product.description} />}
      {linkPreview && <Card icon={Link2} title={linkPreview.title} about={linkPreview.description} />}
      <RichText text={message.body} />
      {footer && (
        <Text size="xs" c="dimmed">
          {footer}
        </Text>
      )}
      {buttons?.map(({ text, type }, index) => (
        <Box key={index} className={classes.inset} c="var(--info)" miw={180} style={{ justifyContent: 'center' }}>
          {type === 'location' && <MapPin size={16} />}
          {text}
        </Box>
      ))}
    </>
  );
}

/** Set apart, so that a model's words are not taken for the sender's. */
function Understanding({ of: { kind, model, text, error } }: { of: Schemas['Understanding'] }): ReactNode {
  const [isUnfolded, setIsUnfolded] = useState(false);
  if (!text)
    return (
      <Text size="xs" c="dimmed" fs="italic" mb={4}>
        No {kind}: {error ?? 'the model gave no words.'}
      </Text>
    );
  const isLong = text.length > LONGEST_UNFOLDED;
  return (
    <div className={classes.understanding} role="group" aria-label={words(kind)}>
      <Text size="xs" c="dimmed">
        {words(kind)} by {model}
      </Text>
      <Text className={classes.text}>{isLong && !isUnfolded ? `${text.slice(0, LONGEST_UNFOLDED)}…` : text}</Text>
      {isLong && (
        <Anchor component="button" fz="xs" c="var(--info)" onClick={() => setIsUnfolded(!isUnfolded)}>
          {isUnfolded ? 'Show less' : 'Show all'}
        </Anchor>
      )}
    </div>
  );
}

interface CardProps {
  icon: LucideIcon;
  title: string;
  about?: string | null;
  href?: string;
  isFile?: boolean;
}

function Card({ icon: Icon, title, about, href, isFile }: CardProps): ReactNode {
  const inside = (
    <>
      <Icon size={26} strokeWidth={1.5} />
      <Box flex={1} miw={120}>
        <Text fw={550} lineClamp={2}>
          <bdi>{title}</bdi>
        </Text>
        {about && (
          <Text size="xs" c="dimmed" lineClamp={4}>
            {about}
          </Text>
        )}
      </Box>
      {isFile && <Download size={18} />}
    </>
  );
  if (!href) return <div className={classes.inset}>{inside}</div>;
  return (
    <a className={classes.inset} href={href} target="_blank" rel="noreferrer" download={isFile ? '' : undefined}>
      {inside}
    </a>
  );
}

function Poll({ poll, votes = [] }: { poll: Schemas['Poll']; votes?: number[] }): ReactNode {
  return (
    <Stack gap="xs" miw={220} pb={4}>
      <div>
        <Text fw={600}>{poll.name}</Text>
        <Text size="xs" c="dimmed">
          Poll · {poll.allowMultipleAnswers ? 'choose one or more' : 'choose one'}
        </Text>
      </div>
      {poll.options.map((option, index) => (
        <div key={index}>
          <Group justify="space-between" wrap="nowrap" mb={3}>
            <span>{option}</span>
            <Text size="xs" c="dimmed" flex="none">
              {count(votes[index] ?? 0, 'vote')}
            </Text>
          </Group>
          <Progress
            aria-hidden
            size="sm"
            color="brand.5"
            bg="var(--inset)"
            value={(100 * (votes[index] ?? 0)) / Math.max(1, ...votes)}
          />
        </div>
      ))}
    </Stack>
  );
}

/** A file is only ever an image, a player or a download, and the gateway serves it in a sandbox besides. So none can run. */
function Media({ message, media }: { message: Message; media: Schemas['MediaView'] }): ReactNode {
  const [hasFailed, setHasFailed] = useState(false);
  const src =
    BASE_URL + path`/api/sessions/${message.sessionId}/messages/${message.chatId}/${message.waMessageId}/media`;
  const name = kindName(message.type);
  const onError = (): void => setHasFailed(true);
  // Its room is set before it loads, so that the list does not jump.
  const ratio = Math.min(2.5, Math.max(0.6, (media.width || 4) / (media.height || 3)));
  const side = message.type === 'sticker' ? LARGEST_STICKER : LARGEST_PICTURE;
  const frame = {
    className: classes.picture,
    style: {
      width: side * Math.min(1, ratio),
      aspectRatio: ratio,
      objectFit: message.type === 'image' ? 'cover' : 'contain',
    } as const,
  };
  if (hasFailed)
    return <Card icon={ImageOff} title={name} about="It cannot be shown here. Try downloading it." href={src} isFile />;
  switch (message.type) {
    case 'image':
    case 'sticker':
      return (
        <a href={src} target="_blank" rel="noreferrer">
          <img src={src} alt={name} onError={onError} {...frame} />
        </a>
      );
    case 'video':
      return (
        <video
          src={src}
          aria-label={name}
          controls
          preload="metadata"
          loop={media.animated}
          onError={onError}
          {...frame}
        />
      );
    case 'audio':
    case 'voice':
      return (
        <audio
          src={src}
          aria-label={name}
          controls
          preload="metadata"
          onError={onError}
          className={classes.picture}
          style={{ height: 40 }}
        />
      );
    default: {
      // Meta does not say how large a file is.
      const size = media.sizeBytes > 0 ? bytes(media.sizeBytes) : null;
      return <Card icon={FileText} title={media.filename ?? name} about={size} href={src} isFile />;
    }
  }
}
