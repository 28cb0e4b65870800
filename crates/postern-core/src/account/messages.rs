//! Reading stored messages, and changing the account's own copy of one.

use futures_util::{StreamExt, stream};
use postern_model::address::{Address, Peer};
use postern_model::arrival::{Arrival, MessageChange, StateChange};
use postern_model::event::MessageEvent;
use postern_model::message::{Message, MessagePage, MessageQuery, MessageRef, Page, Reaction, StoredMessage};
use postern_model::validate::within;
use postern_model::{Error, Missing};

use crate::media::MediaFile;
use crate::sessions::SessionApi;

/// In one page. The files after that have only their links.
const MOST_INLINED_BYTES: usize = 32 << 20;

/// What WhatsApp's own clients ask for at a time.
const MOST_FETCHED: u32 = 50;

impl SessionApi {
    pub async fn messages(&self, query: MessageQuery) -> Result<MessagePage, Error> {
        let among = match &query.chat {
            Some(chat) => self.permit(chat).await.map(|()| Vec::new())?,
            None => self.allowed_chats().to_vec(),
        };
        Ok(self.store().messages(self.id(), MessageQuery { among, ..query }).await?)
    }

    /// By its id, in one chat or in any. Of several that share it, the first.
    pub async fn message(&self, chat: Option<&Address>, id: &str) -> Result<StoredMessage, Error> {
        if let Some(chat) = chat {
            return self.find(chat, id).await;
        }
        let query =
            MessageQuery { id: Some(id.to_owned()), page: Page { limit: 100, offset: 0 }, ..Default::default() };
        self.messages(query).await?.messages.pop().ok_or_else(|| Missing::Message.named(id))
    }

    pub async fn message_at(&self, row: i64) -> Result<Option<StoredMessage>, Error> {
        let Some(stored) = self.store().message_by_row(self.id(), row).await? else { return Ok(None) };
        self.permit(&stored.message.chat.address).await.map(|()| Some(stored))
    }

    /// The chat's last messages, oldest first.
    pub async fn history(&self, chat: Address, page: Page, with_media: bool) -> Result<Vec<MessageEvent>, Error> {
        let mut messages =
            self.messages(MessageQuery { chat: Some(chat), page, ..MessageQuery::default() }).await?.messages;
        messages.reverse();
        Ok(self.show(&messages, with_media).await)
    }

    /// Asks the phone for the messages before the oldest that is stored. They come as history does.
    pub async fn fetch_history(&self, chat: &Address, count: u32) -> Result<(), Error> {
        within("count", count, 1..=MOST_FETCHED)?;
        let newest = self.latest(chat, None).await?;
        let newest = newest
            .ok_or_else(|| Error::invalid("chatId", "has no stored message, and the phone needs one to start from"))?;
        let at = |offset| {
            let (chat, page) = (Some(newest.message.chat.address.clone()), Page { limit: 1, offset });
            self.store().messages(self.id(), MessageQuery { chat, by_sent_time: true, page, ..MessageQuery::default() })
        };
        let last_place = at(0).await?.total.saturating_sub(1).try_into().unwrap_or(u32::MAX);
        let oldest = at(last_place).await?.messages.pop().unwrap_or(newest);
        self.connection()?.ask_for_history(&oldest.message, count).await
    }

    /// As their events show them, with fresh links to their files and, `with_media`, the small files themselves.
    pub async fn show(&self, messages: &[StoredMessage], with_media: bool) -> Vec<MessageEvent> {
        let shown: Vec<_> = messages.iter().map(|stored| self.media.show(self.id(), stored, with_media)).collect();
        let mut inlined = 0;
        let within_budget = |mut event: MessageEvent| {
            if let Some(media) = &mut event.details.media {
                inlined += media.data.as_ref().map_or(0, |data| data.0.len());
                media.omitted |= media.data.take_if(|_| inlined > MOST_INLINED_BYTES).is_some();
            }
            event
        };
        stream::iter(shown).buffered(16).map(within_budget).collect().await
    }

    pub async fn reactions(&self, to: &MessageRef) -> Result<Vec<Reaction>, Error> {
        Ok(self.reactions_to(&[self.find(&to.chat, &to.id).await?]).await?.concat())
    }

    /// A list for each message.
    pub async fn reactions_to(&self, messages: &[StoredMessage]) -> Result<Vec<Vec<Reaction>>, Error> {
        Ok(self.store().reactions(messages.iter().map(|stored| stored.row).collect()).await?)
    }

    pub async fn open_media(&self, of: &MessageRef) -> Result<MediaFile, Error> {
        self.media.open(self.id(), self.find(&of.chat, &of.id).await?).await
    }

    pub(crate) async fn target(&self, it: &MessageRef) -> Result<Message, Error> {
        Ok(self.find(&it.chat, &it.id).await?.message)
    }

    pub async fn star(&self, it: &MessageRef, starred: bool) -> Result<(), Error> {
        self.change_own_copy(self.target(it).await?, MessageChange::Star(starred)).await
    }

    pub(crate) async fn change_own_copy(&self, target: Message, change: MessageChange) -> Result<(), Error> {
        let Message { id, from_me, .. } = target.clone();
        let author = target.author.as_ref().filter(|_| !from_me).map(Peer::stable_address);
        self.change_state(
            StateChange::Message { chat: target.chat.address.clone(), id, from_me, author, change },
            Some(target),
        )
        .await
    }

    pub(super) async fn change_state(&self, change: StateChange, last: Option<Message>) -> Result<(), Error> {
        self.connection()?.change_state(change.clone(), last).await?;
        self.record(Arrival::State(change)).await
    }
}
