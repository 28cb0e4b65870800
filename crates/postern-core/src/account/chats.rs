//! Chats, their labels, and who is present in them.

use postern_model::address::Address;
use postern_model::arrival::{ChatChange, Label, PresenceState, StateChange};
use postern_model::message::{Chat, ChatQuery, Counts, MessageQuery, Page};
use postern_model::validate::{count, required, within};
use postern_model::views::ChatPresence;
use postern_model::{Error, Missing};

use crate::ports::store::DocumentKind;
use crate::sessions::SessionApi;

const MOST_PINNED: usize = 3;
const MOST_RECEIPTS: u32 = 500;
const EVERY_CHAT: Page = Page { limit: u32::MAX, offset: 0 };

impl SessionApi {
    pub async fn chats(&self, label: Option<String>, page: Page) -> Result<Vec<Chat>, Error> {
        Ok(self.store().chats(self.id(), ChatQuery { label, among: self.allowed_chats().to_vec(), page }).await?)
    }

    pub async fn chat(&self, chat: &Address) -> Result<Option<Chat>, Error> {
        self.permit(chat).await?;
        let query = ChatQuery { label: None, among: vec![chat.clone()], page: Page { limit: 1, offset: 0 } };
        Ok(self.store().chats(self.id(), query).await?.pop())
    }

    pub async fn counts(&self) -> Result<Counts, Error> {
        Ok(self.store().counts(self.id()).await?)
    }

    /// On all of the account's devices. False when a fourth chat was to be pinned, which WhatsApp does not allow.
    pub async fn change_chat(&self, chat: &Address, change: ChatChange) -> Result<bool, Error> {
        let last = self.latest(chat, None).await?.map(|stored| stored.message);
        let chat = match &last {
            Some(last) => last.chat.address.clone(),
            None => self.resolve(chat).await?.address,
        };
        if change == ChatChange::Pin(true) {
            let chats = self.store().chats(self.id(), ChatQuery { page: EVERY_CHAT, ..ChatQuery::default() }).await?;
            if chats.iter().filter(|other| other.pinned && other.peer.address != chat).count() >= MOST_PINNED {
                return Ok(false);
            }
        }
        if let ChatChange::Label { id, .. } = &change {
            self.label(id).await?;
        }
        self.change_state(StateChange::Chat(chat, change), last).await.map(|()| true)
    }

    /// Sends read receipts: for the messages named, or else for the unread ones.
    pub async fn mark_read(&self, chat: &Address, ids: Option<Vec<String>>) -> Result<(), Error> {
        let mut messages = Vec::new();
        match &ids {
            Some(ids) => {
                count("messageIds", ids.len(), 1..=MOST_RECEIPTS as usize)?;
                for id in ids {
                    messages.push(self.find(chat, id).await?);
                }
            }
            None => {
                let limit = self.store().unread_count(self.id(), chat.clone()).await?.min(MOST_RECEIPTS);
                let page = Page { limit, offset: 0 };
                messages = self
                    .messages(MessageQuery { chat: Some(chat.clone()), page, ..Default::default() })
                    .await?
                    .messages;
            }
        }
        let theirs = messages.into_iter().map(|stored| stored.message).filter(|message| !message.from_me);
        self.connection()?.send_read_receipts(theirs.collect()).await?;
        self.change_chat(chat, ChatChange::Read(true)).await.map(drop)
    }

    pub async fn show_activity(&self, chat: &Address, state: PresenceState) -> Result<(), Error> {
        self.connection()?.show_activity(&self.resolve(chat).await?.address, state).await
    }

    pub async fn follow_presence(&self, chat: &Address) -> Result<(), Error> {
        self.connection()?.follow_presence(&self.resolve(chat).await?.address).await
    }

    pub async fn presence(&self, chat: &Address) -> Result<Option<ChatPresence>, Error> {
        self.permit(chat).await?;
        let known = self.store().contacts(self.id(), Some(chat.clone()), EVERY_CHAT).await?.pop();
        Ok(self.handle.runtime.presence.lock().get(known.as_ref().map_or(chat, |it| &it.peer.address)).cloned())
    }

    pub async fn labels(&self) -> Result<Vec<Label>, Error> {
        self.documents(DocumentKind::Labels).await
    }

    pub async fn label(&self, id: &str) -> Result<Label, Error> {
        self.labels().await?.into_iter().find(|label| label.id == id).ok_or_else(|| Missing::Label.named(id))
    }

    pub async fn labels_of(&self, chat: Address) -> Result<Vec<Label>, Error> {
        let ids = self.store().labels_of_chat(self.id(), chat).await?;
        Ok(self.labels().await?.into_iter().filter(|label| ids.contains(&label.id)).collect())
    }

    pub async fn save_label(&self, label: Label) -> Result<(), Error> {
        required("labelId", &label.id, 64)?;
        required("name", &label.name, 100)?;
        within("color", label.color, 0..=19)?;
        self.change_state(StateChange::Label { id: label.id.clone(), label: Some(label) }, None).await
    }

    pub async fn delete_label(&self, id: &str) -> Result<(), Error> {
        self.change_state(StateChange::Label { id: self.label(id).await?.id, label: None }, None).await
    }
}
