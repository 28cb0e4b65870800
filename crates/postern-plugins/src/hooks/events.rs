//! The hooks that an event of the log fires, and the data that each gets.

use std::sync::Arc;

use postern_core::access::Caller;
use postern_model::event::{EventKind, LoggedEvent};
use postern_model::message::{MessageQuery, Page};
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::verdicts::Amendment;
use super::{Firing, Hook, describe_session, raw};
use crate::manifest::Capability;
use crate::plugin::Shared;
use crate::runtime::Runtime;

/// In the order that they fire. Listeners of the event's own name come last.
fn hooks_of(kind: EventKind) -> impl Iterator<Item = Hook> {
    let hooks: &[Hook] = match kind {
        EventKind::MessageReceived => &["message:received", "message:persisted"],
        EventKind::MessageSent => &["message:sent", "message:persisted"],
        EventKind::MessageAck => &["message:ack"],
        EventKind::MessageFailed => &["message:failed"],
        EventKind::MessageRevoked => &["message:deleted"],
        EventKind::SessionStatus => &["session:starting", "session:ready", "session:error"],
        EventKind::SessionQr => &["session:qr"],
        EventKind::SessionDisconnected => &["session:disconnected"],
        _ => &[],
    };
    hooks.iter().copied().chain([kind.name()])
}

pub(super) fn is_hooked(shared: &Shared, kind: EventKind) -> bool {
    hooks_of(kind).any(|hook| shared.table.has(hook))
}

/// What the hook gets in place of the event's data, or `None` if this is not its event.
async fn data_for(shared: &Shared, hook: Hook, event: &LoggedEvent, data: &RawValue) -> Option<Option<Box<RawValue>>> {
    let (session, gateway) = (event.session_id.as_str(), shared.gateway.get()?);
    let parsed = || serde_json::from_str::<Value>(data.get()).ok().filter(Value::is_object);
    let data = match hook {
        "message:persisted" | "message:deleted" => json!({ "sessionId": session, "message": data }),
        "session:starting" | "session:ready" | "session:error" => {
            let status = parsed()?["status"].take();
            [("session:starting", "initializing"), ("session:ready", "ready"), ("session:error", "failed")]
                .into_iter()
                .find(|(of, name)| *of == hook && status == *name)?;
            let session = gateway.sessions.get(session).ok()?.session;
            let mut data = describe_session(&session);
            (data["status"], data["reason"]) = (status, json!(session.state.disconnect.map(|it| it.code)));
            data
        }
        "message:failed" => {
            let mut data = parsed()?;
            let query = MessageQuery {
                id: data["id"].as_str().map(str::to_owned),
                page: Page { limit: 1, offset: 0 },
                ..MessageQuery::default()
            };
            let found = gateway
                .session_api(&Caller::plugin(""), session)
                .ok()?
                .messages(query)
                .await
                .unwrap_or_default()
                .messages
                .pop();
            let (kind, text) = found.map(|it| (it.message.content.kind, it.message.content.body)).unzip();
            (data["code"], data["error"]) = (data["error"]["code"].clone(), data["error"]["message"].clone());
            (data["sessionId"], data["type"], data["input"]) =
                (json!(session), json!(kind), json!({ "chatId": data["chatId"], "text": text }));
            data
        }
        _ => return Some(None),
    };
    Some(Some(raw(&data)))
}

/// The plugin that has handed the chat to a person. Others do not hear of its messages, so that no bot answers.
async fn holder(shared: &Shared, event: &LoggedEvent, chat: &str) -> Option<String> {
    let chain = shared.table.chain("message:received")?;
    let session = event.session_id.as_str();
    let may_hold = |Runtime { host, .. }: &Runtime| {
        host.may(Capability::Converse)
            && chain.iter().any(|other| other.plugin() != host.plugin.id)
            && host.plugin.setup().covers(session, &shared.session_name(session))
    };
    for runtime in shared.table.runtimes_where(may_hold) {
        if runtime.host.holds(session, chat).await {
            return Some(runtime.host.plugin.id.clone());
        }
    }
    None
}

/// The changed message, with the row by which its file is found again at each delivery, and without that file.
fn for_keeping(changed: &RawValue, original: &RawValue) -> Option<Box<RawValue>> {
    let (mut changed, mut original): (Value, Value) =
        (serde_json::from_str(changed.get()).ok()?, serde_json::from_str(original.get()).ok()?);
    changed["recordId"] = original["recordId"].take();
    if let Some(media) = changed.get_mut("media").and_then(Value::as_object_mut) {
        media.remove("data");
        media.insert("omitted".to_owned(), true.into());
    }
    Some(raw(&changed))
}

/// What the hooks make of the event for webhooks. `Err` when the gateway shut down before they had all run.
pub(super) async fn fire(shared: &Shared, event: Arc<LoggedEvent>, chat: &str) -> Result<Option<Amendment>, ()> {
    let (mut changed, mut is_withheld): (Option<Box<RawValue>>, _) = (None, false);
    for hook in hooks_of(event.event).filter(|hook| shared.table.has(hook)) {
        let current = changed.as_deref().unwrap_or(&event.data);
        let Some(data) = data_for(shared, hook, &event, current).await else { continue };
        let holder = if hook == "message:received" { holder(shared, &event, chat).await } else { None };
        let firing = Firing {
            at: event.timestamp,
            cursor: Some(event.cursor),
            only: holder.as_deref(),
            is_about_linking: event.event.links_a_phone(),
            ..Firing::new(shared, hook, Some(event.session_id.as_str()), "Engine")
        };
        let verdict = firing.run(data.as_deref().unwrap_or(current)).await.ok_or(())?;
        is_withheld |= verdict.withholds;
        if matches!(hook, "message:received" | "message:sent") {
            changed = verdict.data;
        }
    }
    let data = changed.and_then(|changed| for_keeping(&changed, &event.data));
    Ok(if is_withheld { Some(Amendment { data: None }) } else { data.map(|data| Amendment { data: Some(data) }) })
}
