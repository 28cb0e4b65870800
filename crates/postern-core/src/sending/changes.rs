//! Sends what changes another message or a chat: reactions, edits, deletions, pins, votes and timers.

use std::time::Duration;

use postern_model::address::{Address, Peer};
use postern_model::arrival::{Change, ChangeKind, EventResponse, MessageChange};
use postern_model::content::Payload;
use postern_model::group::GroupChange;
use postern_model::message::{Message, MessageKind, MessageRef, Sent};
use postern_model::validate::{MAX_TEXT, at_most, check_mentions, check_timer, required};
use postern_model::{Error, Timestamp};

use super::compose::mentions;
use super::send::answer;
use crate::sessions::SessionApi;

/// Phones ignore a later edit.
const EDIT_WINDOW: Duration = Duration::from_secs(15 * 60);

impl SessionApi {
    pub async fn set_timer(&self, chat: &Address, seconds: u32) -> Result<(), Error> {
        let seconds = check_timer("ephemeralSeconds", seconds)?;
        self.permit(chat).await?;
        match chat {
            Address::Group(_) => self.change_group(chat, GroupChange::Ephemeral(seconds)).await,
            _ => self.send_change(self.person("chatId", chat).await?, None, ChangeKind::Timer(seconds)).await.map(drop),
        }
    }

    /// An empty one takes the reaction back.
    pub async fn react(&self, to: &MessageRef, emoji: String) -> Result<Sent, Error> {
        at_most("emoji", &emoji, 16)?;
        self.change(self.target(to).await?, ChangeKind::React(emoji)).await
    }

    pub async fn edit(&self, it: &MessageRef, mut body: String, named: &[Address]) -> Result<Sent, Error> {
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
        let mut mentions = mentions(&target.chat.address, &body, named);
        self.respell_mentions(&mut body, &mut mentions).await;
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

    /// It is stored first and waits its turn in the outbox, as a message does.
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
        let ticket = self.handle.outbox()?.submit_change(change, target.cloned())?;
        answer(ticket, &sent.id).await.map(|_| sent)
    }
}

pub(super) fn wrong_target(problem: &str) -> Error {
    Error::invalid("messageId", problem)
}
