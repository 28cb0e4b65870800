//! The port through which plugins take part in sending and delivering.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use postern_model::access::Actor;
use postern_model::address::Address;
use postern_model::event::LoggedEvent;
use postern_model::session::{Session, SessionId};
use postern_model::webhook::WebhookId;
use postern_model::{Draft, Error};

use super::lease::Tenure;
use super::webhook::Reply;

/// Whether something may go to a webhook, and in what form.
pub enum Clearance<T> {
    Go(T),
    Withheld,
    /// It cannot be decided now, and the delivery stays queued.
    Later,
}

/// One attempt at a delivery.
pub struct Posting<'a> {
    pub webhook: &'a WebhookId,
    pub event: &'a LoggedEvent,
    pub delivery_id: &'a str,
    /// Those before this one.
    pub attempts: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SessionLife {
    Created,
    Deleted,
}

#[async_trait]
pub trait Hooks: Send + Sync {
    /// May change the draft's text, or refuse the send.
    async fn before_send(&self, by: &Actor, session: &SessionId, to: &Address, draft: &mut Draft) -> Result<(), Error>;
    /// Resolves once the event's hooks have run. Every attempt and every webhook gets the same answer.
    async fn before_delivery(&self, event: Arc<LoggedEvent>) -> Clearance<Arc<LoggedEvent>>;
    /// The body that it gives is the one that is signed.
    async fn before_post(&self, posting: &Posting<'_>, body: Bytes) -> Clearance<Bytes>;
    async fn after_post(&self, posting: &Posting<'_>, reply: &Reply);
    /// These two have no event in the log.
    async fn note_session(&self, session: &Session, life: SessionLife);
    /// In a cluster, for sessions that are coming to this node: has the hooks run that their former holders left undone.
    async fn inherit(&self, tenures: &[(SessionId, Tenure)]) -> Result<(), Error>;
    /// Queues the note of which hooks have run, so that a session's next holder does not run them again.
    async fn save_progress(&self);
    /// The cursor after which events may still need their hooks, if a store that is not shared has any such.
    fn finished_through(&self) -> Option<i64> {
        None
    }
    /// Takes in what another node has changed about these plugins, or with none about any.
    async fn read_again(&self, only: Option<Vec<String>>);
    /// Answers, as JSON, a call that a plugin has made on another node.
    async fn answer_for(&self, plugin: &str, request: String) -> Result<String, Error>;
    /// Whether an installed plugin has this permission for users.
    fn declares(&self, permission: &str) -> bool;
}
