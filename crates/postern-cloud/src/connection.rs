//! What a cloud session can be asked to do.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use postern_core::ports::engine::{Business, Connection, ConnectionContext};
use postern_core::ports::media::Limit;
use postern_model::address::{Address, Peer};
use postern_model::arrival::{Change, ChangeKind, PresenceState, StateChange};
use postern_model::engine::{Ending, SendError};
use postern_model::media::{Media, Remote};
use postern_model::message::{Message, MessageKind, MessageQuery, Page};
use postern_model::{Draft, Error};
use reqwest::Method;
use reqwest::multipart::{Form, Part};
use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;
use tokio::sync::{RwLock, mpsc};

use crate::business::BusinessAccount;
use crate::graph::{Fault, Graph};
use crate::ledger::{Book, Ledger};
use crate::outgoing;

const UPLOAD_DEADLINE: Duration = Duration::from_secs(600);

pub(crate) enum Trouble {
    Ends(Ending),
    TokenInDoubt,
}

pub(crate) struct CloudConnection {
    pub graph: Arc<Graph>,
    pub ledger: Ledger,
    /// Read by each message's request while it is under way.
    pub is_open: RwLock<bool>,
    business: Arc<BusinessAccount>,
    alarm: mpsc::Sender<Trouble>,
}

impl CloudConnection {
    pub(crate) fn new(graph: Graph, context: &ConnectionContext, alarm: mpsc::Sender<Trouble>) -> Self {
        let (graph, ledger) =
            (Arc::new(graph), Ledger { store: context.store.clone(), session: context.lease.session().clone() });
        Self { business: Arc::new(BusinessAccount::new(graph.clone())), graph, ledger, is_open: true.into(), alarm }
    }

    /// Waits for the requests under way, whose messages would otherwise be left in doubt.
    pub(crate) async fn close(&self) {
        *self.is_open.write().await = false;
    }

    pub(crate) fn doubt_token(&self) {
        let _ = self.alarm.try_send(Trouble::TokenInDoubt);
    }

    /// The message stays pending until the next connection.
    pub(crate) async fn end(&self, ending: Ending) -> SendError {
        let _ = self.alarm.send(Trouble::Ends(ending)).await;
        SendError::ConnectionLost
    }

    async fn mark_read(&self, id: &str, typing: bool) -> Result<(), Error> {
        let mut body = json!({ "messaging_product": "whatsapp", "status": "read", "message_id": id });
        if typing {
            body["typing_indicator"] = json!({ "type": "text" });
        }
        let request = || self.graph.request(Method::POST, &[&self.graph.number_id, "messages"]).json(&body);
        Ok(self.graph.call(request).await.map(drop)?)
    }

    async fn upload_once(&self, file: &Path, media: &Media) -> Result<Value, Fault> {
        let mimetype = media.mimetype.split(';').next().unwrap_or_default().trim();
        // Meta takes one kind of text. The file keeps its name.
        let mimetype = if mimetype.starts_with("text/") { "text/plain" } else { mimetype }.to_owned();
        let part = Part::file(file).await.map_err(|error| Fault::Unreachable(error.to_string()))?;
        let part = part.file_name(media.filename.clone().unwrap_or_else(|| "file".to_owned())).mime_str(&mimetype)?;
        let form = Form::new().text("messaging_product", "whatsapp").text("type", mimetype).part("file", part);
        let request = self.graph.request(Method::POST, &[&self.graph.number_id, "media"]);
        self.graph.once(request.multipart(form).timeout(UPLOAD_DEADLINE)).await
    }
}

#[async_trait]
impl Connection for CloudConnection {
    fn new_message_id(&self) -> String {
        hex::encode_upper(rand::random::<[u8; 12]>())
    }

    fn business(&self) -> Option<Arc<dyn Business>> {
        Some(self.business.clone())
    }

    fn check(&self, to: &Address, draft: &Draft) -> Result<(), Error> {
        outgoing::check(to, draft).map_err(Error::NotOnCloud)
    }

    fn check_change(&self, change: &ChangeKind) -> Result<(), Error> {
        match change {
            ChangeKind::React(_) => Ok(()),
            _ => Err(Error::NotOnCloud("edit, delete or pin a message, or set a chat's timer")),
        }
    }

    /// Whether a number is on WhatsApp shows only when a message to it fails.
    async fn look_up(&self, person: &Address) -> Result<Option<Peer>, Error> {
        Ok(match person {
            Address::Phone(phone) => {
                let actual = self.ledger.get(Book::Spelling, phone.digits()).await?.and_then(|it| it.parse().ok());
                Some(Peer::person(actual.unwrap_or_else(|| phone.clone()), None))
            }
            Address::Lid(lid) => self.ledger.get(Book::UserId, lid).await?.map(|_| person.clone().into()),
            _ => return Err(Error::NotOnCloud("write to a group")),
        })
    }

    async fn look_up_all(&self, _: Vec<Address>) -> Result<Vec<Peer>, Error> {
        Err(Error::NotOnCloud("ask whether a number is on WhatsApp"))
    }

    async fn send(&self, message: &Message) -> Result<(), SendError> {
        self.send_message(message).await
    }

    async fn send_change(&self, change: &Change, _: Option<&Message>) -> Result<(), SendError> {
        self.send_reaction(change).await
    }

    async fn upload(&self, file: &Path, media: &Media, _: MessageKind, _: bool) -> Result<Remote, Error> {
        let answer = self.graph.patiently(|| self.upload_once(file, media)).await?;
        let id = answer["id"].as_str().ok_or_else(|| Error::WhatsAppUnavailable("the upload got no id".to_owned()))?;
        Ok(Remote { handle: Some(id.to_owned()), ..Remote::default() })
    }

    async fn download(&self, _: &Message, media: &Media, path: &Path, limit: Limit) -> Result<(), Error> {
        let id = media.remote.as_ref().and_then(|remote| remote.handle.as_deref()).ok_or(Error::MediaExpired)?;
        // Its address lasts for five minutes, so each try asks for a new one.
        let open = || async {
            let request = self.graph.request(Method::GET, &[id]).query(&[("phone_number_id", &self.graph.number_id)]);
            self.graph.file(self.graph.once(request).await?["url"].as_str().unwrap_or_default()).await
        };
        let mut response = self.graph.patiently(open).await.map_err(|fault| match fault {
            Fault::Refused(refusal) if matches!(refusal.code, 100 | 131_052) => Error::MediaExpired,
            other => other.into(),
        })?;
        let (mut file, mut size) = (tokio::fs::File::create(path).await?, 0);
        let stalled = |_| Fault::Unanswered("the file stopped coming".to_owned());
        while let Some(chunk) =
            tokio::time::timeout(self.graph.timeout, response.chunk()).await.map_err(stalled)?.map_err(Fault::from)?
        {
            size += chunk.len() as u64;
            limit.check(size)?;
            file.write_all(&chunk).await?;
        }
        Ok(file.flush().await?)
    }

    /// There are no other devices to tell, so the gateway's own record is all there is.
    async fn change_state(&self, _: StateChange, _: Option<Message>) -> Result<(), Error> {
        Ok(())
    }

    /// Meta marks the earlier messages of the chat with the one that is named.
    async fn send_read_receipts(&self, messages: Vec<Message>) -> Result<(), Error> {
        match messages.iter().rev().max_by_key(|message| message.sent_at) {
            Some(last) => self.mark_read(&last.id, false).await,
            None => Ok(()),
        }
    }

    async fn show_activity(&self, chat: &Address, state: PresenceState) -> Result<(), Error> {
        // It ends by itself, with the next message or after 25 seconds.
        if !matches!(state, PresenceState::Composing | PresenceState::Recording) {
            return Ok(());
        }
        let page = Page { limit: 1, offset: 0 };
        let query = MessageQuery { chat: Some(chat.clone()), from_me: Some(false), page, ..MessageQuery::default() };
        let last = self.ledger.store.messages(&self.ledger.session, query).await?.messages.pop();
        self.mark_read(
            &last.ok_or(Error::NotOnCloud("show as typing to someone who has not written"))?.message.id,
            true,
        )
        .await
    }

    async fn follow_presence(&self, _: &Address) -> Result<(), Error> {
        Err(Error::NotOnCloud("see who is online"))
    }

    /// The number stays registered at Meta. Only the credentials are forgotten.
    async fn log_out(&self) -> Result<(), Error> {
        Ok(())
    }
}
