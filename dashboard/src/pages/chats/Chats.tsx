import { useDocumentTitle } from '@mantine/hooks';
import { MessagesSquare } from 'lucide-react';
import type { ReactNode } from 'react';
import { useParams, useSearchParams } from 'react-router';

import type { Session } from '../../api/types';
import { WithSession } from '../../shell/sessions';
import { Empty } from '../../ui/states';
import { ChatList } from './ChatList';
import classes from './chats.module.css';
import { Conversation } from './Conversation';
import { useChats } from './useChats';

export default function Chats(): ReactNode {
  return (
    <WithSession title="Conversations">{(session, picker) => <Screen session={session} picker={picker} />}</WithSession>
  );
}

function Screen({ session, picker }: { session: Session; picker: ReactNode }): ReactNode {
  const { chatId } = useParams();
  const [params] = useSearchParams();
  const chats = useChats(session.id);
  const unread = chats.data?.filter(({ unreadCount, muted }) => unreadCount > 0 && !muted).length;
  const message = params.get('message');
  const until = Number(params.get('time'));
  useDocumentTitle(`${unread ? `(${unread}) ` : ''}Conversations · Postern`);
  return (
    <div className={classes.screen} data-open={chatId && true}>
      <ChatList session={session} picker={picker} chats={chats} />
      {chatId ? (
        <Conversation
          key={`${chatId} ${message} ${until}`}
          session={session}
          chatId={chatId}
          chat={chats.data?.find(({ id, lid }) => id === chatId || lid === chatId)}
          found={until ? { id: message ?? undefined, timestamp: until } : undefined}
          hasBack
        />
      ) : (
        <div className={classes.column} style={{ background: 'var(--canvas)' }}>
          <Empty icon={MessagesSquare} title="Choose a conversation">
            New messages show up here as they arrive.
          </Empty>
        </div>
      )}
    </div>
  );
}
