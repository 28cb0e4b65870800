//! Reading stored messages, and acting on them.

use std::time::Duration;

use futures_util::{StreamExt, stream};

use super::sending::mentions;
use super::{Scope, Sent};
use crate::address::{Address, Peer};
use crate::arrival::{Arrival, Change, ChangeKind, EventResponse, MessageChange, StateChange};
use crate::content::{ButtonKind, Choice, Payload};
use crate::draft::{MAX_TEXT, check_mentions};
use crate::engine::SendError;
use crate::event::MessageEvent;
use crate::media::{Attachment, Claims, MediaFile, Purpose, Source};
use crate::message::{Message, MessageKind, MessagePage, MessageQuery, Page, Reaction, StoredMessage};
use crate::text::{at_most, required};
use crate::{Draft, Error, Missing, Timestamp};

/// Phones ignore a later edit.
const EDIT_WINDOW: Duration = Duration::from_secs(15 * 60);

#[derive(Debug, Clone)]
pub struct MessageRef {
    pub chat: Address,
    pub id: String,
}

fn wrong_target(problem: &str) -> Error {
    Error::invalid("messageId", problem)
}

impl Scope {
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

    /// As their events show them, with fresh links to their files and, `with_media`, the small files themselves.
    pub async fn show(&self, messages: &[StoredMessage], with_media: bool) -> Vec<MessageEvent> {
        let shown: Vec<_> = messages.iter().map(|stored| self.media.show(self.id(), stored, with_media)).collect();
        stream::iter(shown).buffered(16).collect().await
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

    async fn target(&self, it: &MessageRef) -> Result<Message, Error> {
        Ok(self.find(&it.chat, &it.id).await?.message)
    }

    /// A copy of the message, marked as forwarded.
    pub async fn forwarded(&self, it: &MessageRef) -> Result<Draft, Error> {
        use MessageKind::*;
        let content = self.target(it).await?.content;
        if content.context.view_once || matches!(content.kind, Poll | Event | Call | Revoked | Order | Masked | Unknown)
        {
            return Err(wrong_target("names a kind of message that cannot be forwarded"));
        }
        let mut draft = Draft { kind: content.kind, body: content.body, ..Draft::default() };
        draft.context.forwarded = true;
        match content.payload {
            // Uploaded again, as WhatsApp may no longer have it, and a channel needs it unencrypted.
            Payload::Media(_) => {
                let source = Source::Stored(Box::new(self.open_media(it).await?.media));
                draft.attachment = Some(Attachment { source, purpose: Purpose::Document, claims: Claims::default() });
            }
            Payload::Choice(_) | Payload::Template(_) | Payload::Verbatim(_) => {}
            payload => draft.payload = payload,
        }
        Ok(draft)
    }

    /// An answer to a prompt, with one of its buttons.
    pub async fn clicked(&self, it: &MessageRef, button_id: &str, text: Option<String>) -> Result<Draft, Error> {
        let Payload::Prompt(prompt) = self.target(it).await?.content.payload else {
            return Err(wrong_target("names a message that has no buttons"));
        };
        let mut replies = prompt.buttons.into_iter().filter(|button| button.kind == ButtonKind::Reply);
        let button = replies.find(|button| button.id.as_ref().unwrap_or(&button.text) == button_id);
        let button = button.ok_or_else(|| Error::invalid("buttonId", "is not one of the message's reply buttons"))?;
        let text = text.unwrap_or(button.text);
        let choice = Choice { id: button_id.to_owned(), text: text.clone(), format: prompt.format };
        Ok(Draft { quoted_id: Some(it.id.clone()), ..Draft::of(Payload::Choice(choice), text) })
    }

    /// An empty one takes the reaction back.
    pub async fn react(&self, to: &MessageRef, emoji: String) -> Result<Sent, Error> {
        at_most("emoji", &emoji, 16)?;
        self.change(self.target(to).await?, ChangeKind::React(emoji)).await
    }

    pub async fn edit(&self, it: &MessageRef, body: String, named: &[Address]) -> Result<Sent, Error> {
        required("body", &body, MAX_TEXT)?;
        check_mentions(named)?;
        let target = self.target(it).await?;
        use MessageKind::{Document, Image, Text, Video};
        if !target.from_me || !matches!(target.content.kind, Text | Image | Video | Document) {
            return Err(wrong_target("must name a text or a caption that this account wrote"));
        }
        if Timestamp::now().since(target.sent_at) > EDIT_WINDOW {
            return Err(wrong_target("names a message that is older than 15 minutes, which cannot be edited"));
        }
        let mentions = mentions(&target.chat.address, &body, named);
        self.change(target, ChangeKind::Edit { body: Some(body), mentions }).await
    }

    pub async fn delete_message(&self, it: &MessageRef, for_everyone: bool) -> Result<(), Error> {
        match for_everyone {
            true => self.revoke(it).await.map(drop),
            false => self.change_own_copy(self.target(it).await?, MessageChange::Delete).await,
        }
    }

    /// Deletes it for everyone.
    pub async fn revoke(&self, it: &MessageRef) -> Result<Sent, Error> {
        let target = self.target(it).await?;
        if !target.from_me && !matches!(target.chat.address, Address::Group(_)) {
            return Err(wrong_target(
                "names another person's message, which can be deleted only with forEveryone false",
            ));
        }
        self.change(target, ChangeKind::Revoke).await
    }

    /// For everyone in the chat. No duration unpins it.
    pub async fn pin_message(&self, it: &MessageRef, seconds: Option<u32>) -> Result<Sent, Error> {
        if !matches!(seconds, None | Some(86_400 | 604_800 | 2_592_000)) {
            return Err(Error::invalid("durationSeconds", "must be 86400, 604800 or 2592000"));
        }
        self.change(self.target(it).await?, ChangeKind::Pin(seconds.unwrap_or(0))).await
    }

    pub async fn star(&self, it: &MessageRef, starred: bool) -> Result<(), Error> {
        self.change_own_copy(self.target(it).await?, MessageChange::Star(starred)).await
    }

    /// No options takes the vote back.
    pub async fn vote(&self, on: &MessageRef, mut options: Vec<String>) -> Result<Sent, Error> {
        let target = self.target(on).await?;
        let Payload::Poll { poll, .. } = &target.content.payload else {
            return Err(Error::invalid("pollMessageId", "names a message that is not a poll"));
        };
        if let Some(option) = options.iter().find(|option| !poll.options.contains(option)) {
            return Err(Error::PollOptionNotFound { option: option.clone(), valid: poll.options.clone() });
        }
        options = poll.options.iter().filter(|option| options.contains(option)).cloned().collect();
        if options.len() > 1 && !poll.allow_multiple_answers {
            return Err(Error::invalid("options", "may name only one, in this poll"));
        }
        self.change(target, ChangeKind::Vote(Some(options))).await
    }

    pub async fn respond(&self, to: &MessageRef, response: EventResponse, extra_guests: u32) -> Result<Sent, Error> {
        let target = self.target(to).await?;
        if target.content.kind != MessageKind::Event {
            return Err(wrong_target("names a message that is not an event"));
        }
        self.change(target, ChangeKind::Respond { response: Some(response), extra_guests }).await
    }

    async fn change(&self, target: Message, kind: ChangeKind) -> Result<Sent, Error> {
        let is_post = matches!(target.chat.address, Address::Channel(_));
        if is_post && !matches!(kind, ChangeKind::Edit { .. } | ChangeKind::Revoke) {
            return Err(wrong_target("names a channel's post, which can only be edited or deleted"));
        }
        self.send_change(target.chat.clone(), Some(&target), kind).await
    }

    /// A change is not queued: it goes out now, or the request fails. Sending one twice does no harm.
    pub(super) async fn send_change(
        &self,
        chat: Peer,
        target: Option<&Message>,
        kind: ChangeKind,
    ) -> Result<Sent, Error> {
        let (account, connection) = self.link()?;
        connection.check_change(&kind)?;
        let (id, at) = (connection.new_message_id(), Timestamp::now());
        let sent = Sent { id: id.clone(), chat: chat.address.clone(), at, replayed: false, is_pending: false };
        let (target_id, targets_own) = target.map(|target| (target.id.clone(), target.from_me)).unwrap_or_default();
        let change =
            Change { id, account, chat, sender: None, by_gateway: true, target: target_id, targets_own, at, kind };
        connection.send_change(&change, target).await.map_err(|error| match error {
            SendError::ConnectionLost => Error::WhatsAppUnavailable("the connection closed".to_owned()),
            SendError::Refused { failure, .. } => Error::SendRefused { message_id: sent.id.clone(), failure },
        })?;
        self.record(Arrival::Change(change)).await.map(|()| sent)
    }

    async fn change_own_copy(&self, target: Message, change: MessageChange) -> Result<(), Error> {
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

    pub(crate) async fn fetch_media(&self, row: i64) -> Result<(), Error> {
        let stored = self.store().message_by_row(self.id(), row).await?.ok_or_else(|| Missing::Message.named(row))?;
        self.media.open(self.id(), stored).await.map(drop)
    }
}
