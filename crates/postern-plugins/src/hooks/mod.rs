//! Hooks: their names, and where the gateway's sends and deliveries meet them.

mod chain;
mod events;
mod inherited;
mod pipeline;
mod resuming;
mod table;
mod verdicts;

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use postern_core::ports::hooks::{Clearance, Hooks, Posting, SessionLife};
use postern_core::ports::lease::Tenure;
use postern_core::ports::webhook::Reply;
use postern_model::access::Actor;
use postern_model::address::Address;
use postern_model::event::{EventKind, LoggedEvent};
use postern_model::message::MessageKind;
use postern_model::session::{Session, SessionId};
use postern_model::text::first_link;
use postern_model::{Draft, Error, StoreError};
use serde::Deserialize;
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};

pub(crate) use self::chain::Firing;
pub(crate) use self::pipeline::Pipeline;
pub(crate) use self::table::Table;
use crate::Plugins;
use crate::host::Host;

/// One of [`NAMES`], or the name of an event.
pub(crate) type Hook = &'static str;

const NAMES: [Hook; 20] = [
    "session:created",
    "session:starting",
    "session:ready",
    "session:qr",
    "session:disconnected",
    "session:error",
    "session:deleted",
    "message:received",
    "message:sending",
    "message:sent",
    "message:failed",
    "message:ack",
    "message:persisted",
    "message:deleted",
    "webhook:before",
    "webhook:queued",
    "webhook:delivered",
    "webhook:after",
    "webhook:error",
    "ingress:error",
];

pub(crate) fn named(name: &str) -> Option<Hook> {
    let name = if name == "session:connected" { "session:ready" } else { name };
    NAMES.into_iter().find(|known| *known == name).or_else(|| EventKind::from_name(name).map(EventKind::name))
}

pub(crate) fn describe_session(session: &Session) -> Value {
    let account = session.state.account.as_ref();
    json!({
        "id": session.id,
        "sessionId": session.id,
        "name": session.name,
        "status": session.state.status,
        "phone": account.map(|it| &it.phone),
        "pushName": account.map(|it| &it.push_name),
    })
}

pub(crate) fn raw(data: &Value) -> Box<RawValue> {
    to_raw_value(data).unwrap_or_default()
}

impl Plugins {
    /// `more` is added to what every webhook hook is told.
    async fn fire_for(
        &self,
        hook: Hook,
        posting: &Posting<'_>,
        more: impl FnOnce() -> Value,
    ) -> Option<chain::Verdict> {
        if !self.shared.table.has(hook) {
            return Some(chain::Verdict::default());
        }
        let (Posting { webhook, event, delivery_id, attempts }, mut data) = (posting, more());
        (data["sessionId"], data["event"], data["webhookId"]) =
            (json!(event.session_id), json!(event.event), json!(webhook));
        (data["deliveryId"], data["attempt"]) = (json!(delivery_id), json!(attempts + 1));
        let firing = Firing::new(&self.shared, hook, Some(event.session_id.as_str()), "WebhookService");
        Firing { is_about_linking: event.event.links_a_phone(), ..firing }.run(&raw(&data)).await
    }
}

#[async_trait]
impl Hooks for Plugins {
    async fn before_send(&self, by: &Actor, session: &SessionId, to: &Address, draft: &mut Draft) -> Result<(), Error> {
        // A plugin's send may come from within a start or a hook, which it would then be waiting for.
        let sender = by.plugin();
        if sender.is_none() {
            self.shared.booted.cancelled().await;
        }
        if !self.shared.table.has("message:sending") {
            return Ok(());
        }
        let mut turn = sender.is_none().then(|| self.sends.join(format!("{session} {to}")));
        if let Some(turn) = &mut turn {
            turn.wait().await;
        }
        let field = match draft.kind {
            MessageKind::Text => Some("text"),
            MessageKind::Image | MessageKind::Video | MessageKind::Document => Some("caption"),
            _ => None,
        };
        let mut data = json!({ "sessionId": session, "type": draft.kind, "input": { "chatId": to } });
        field.iter().for_each(|field| data["input"][field] = json!(draft.body));
        let firing =
            Firing { sender, ..Firing::new(&self.shared, "message:sending", Some(session.as_str()), "MessageService") };
        let verdict = firing.run(&raw(&data)).await.ok_or(Error::ShuttingDown)?;
        if let Some(plugin) = verdict.stopped_by {
            return Err(Error::SendBlocked(plugin));
        }
        let changed = verdict.data.and_then(|data| serde_json::from_str::<Value>(data.get()).ok());
        if let Some(body) = changed.as_ref().and_then(|data| data["input"][field?].as_str()) {
            // Or a plugin could have the gateway call a host that is not among its own.
            draft.link_preview &= first_link(body) == first_link(&draft.body);
            body.clone_into(&mut draft.body);
            draft.check()?;
        }
        Ok(())
    }

    async fn before_delivery(&self, event: Arc<LoggedEvent>) -> Clearance<Arc<LoggedEvent>> {
        self.pipeline.clearance(event).await
    }

    async fn before_post(&self, posting: &Posting<'_>, body: Bytes) -> Clearance<Bytes> {
        #[derive(Deserialize)]
        struct Changed {
            payload: Box<RawValue>,
        }
        let payload = || json!({ "payload": serde_json::from_slice::<Value>(&body).ok() });
        let Some(verdict) = self.fire_for("webhook:before", posting, payload).await else { return Clearance::Later };
        if verdict.stopped_by.is_some() {
            return Clearance::Withheld;
        }
        if posting.attempts == 0 {
            self.fire_for("webhook:queued", posting, || json!({})).await;
        }
        let changed = verdict.data.and_then(|data| serde_json::from_str::<Changed>(data.get()).ok());
        Clearance::Go(changed.map_or(body, |changed| changed.payload.get().to_owned().into()))
    }

    async fn after_post(&self, posting: &Posting<'_>, reply: &Reply) {
        let error = reply.error();
        let outcome = || json!({ "success": error.is_none(), "statusCode": reply.status(), "error": error });
        self.fire_for(if error.is_none() { "webhook:delivered" } else { "webhook:error" }, posting, outcome).await;
        self.fire_for("webhook:after", posting, outcome).await;
    }

    async fn note_session(&self, session: &Session, life: SessionLife) {
        self.shared.booted.cancelled().await;
        let hook = if life == SessionLife::Created { "session:created" } else { "session:deleted" };
        let firing = Firing::new(&self.shared, hook, Some(session.id.as_str()), "SessionService");
        Firing { session_name: session.name.clone(), ..firing }.run(&raw(&describe_session(session))).await;
    }

    async fn inherit(&self, tenures: &[(SessionId, Tenure)]) -> Result<(), Error> {
        self.pipeline.inherit(tenures).await
    }

    fn finished_through(&self) -> Option<i64> {
        self.pipeline.finished_through()
    }

    async fn save_progress(&self) {
        let _ = self.pipeline.save().await;
    }

    async fn read_again(&self, only: Option<Vec<String>>) {
        self.shared.booted.cancelled().await;
        while let Err(error) = self.reload_from_store(only.clone()).await {
            if !matches!(error, Error::Store(StoreError::Database(_))) {
                return tracing::error!("a plugin that another node has changed was not taken in: {error}");
            }
            tokio::time::sleep(pipeline::STORE_RETRY).await;
        }
    }

    async fn answer_for(&self, plugin: &str, request: String) -> Result<String, Error> {
        // It need not run here, as when it is only now being enabled.
        Host::new(self.find(plugin)?).answer_for_peer(&request).await
    }

    fn declares(&self, permission: &str) -> bool {
        let plugin = permission.split_once(':').and_then(|(id, _)| self.find(id).ok());
        plugin
            .is_some_and(|it| it.setup().manifest().user_permissions.iter().any(|declared| declared.name == permission))
    }
}
