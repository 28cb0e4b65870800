//! Events as Evolution's webhook tells them, and the hosted variant's.

use std::time::Duration;

use percent_encoding::{CONTROLS, utf8_percent_encode};
use postern_core::ports::webhook::Rendered;
use postern_model::address::{Address, PhoneNumber};
use postern_model::arrival::{CallOutcome, GroupChanges};
use postern_model::event::{AckEvent, CallEvent, EventKind, MessageEvent, PresenceEvent};
use postern_model::media::MediaId;
use postern_model::message::DeliveryStatus;
use postern_model::session::{DisconnectCode, SessionStatus};
use postern_model::text::{Binary, without_nulls};
use postern_model::webhook::{EvolutionOptions, WebhookFormat};
use postern_model::{Error, Secret, Timestamp};
use serde::Deserialize;
use serde_json::{Value, json};

use super::names::jid;
use super::record::{self, Record};
use crate::event_context::EventContext;

const INLINE_WAIT: Duration = Duration::from_secs(30);

macro_rules! topics {
    ($($topic:ident: $name:literal $delivered:literal [$($source:ident),+],)+) => {
        #[derive(Clone, Copy, PartialEq)]
        pub(super) enum Topic { $($topic),+ }

        impl Topic {
            pub(super) const ALL: [Self; [$($name),+].len()] = [$(Self::$topic),+];

            /// As it is configured.
            pub(super) fn name(self) -> &'static str {
                match self { $(Self::$topic => $name),+ }
            }

            fn delivered_name(self) -> &'static str {
                match self { $(Self::$topic => $delivered),+ }
            }

            pub(super) fn sources(self) -> &'static [EventKind] {
                match self { $(Self::$topic => &[$(EventKind::$source),+]),+ }
            }
        }
    };
}

topics! {
    Upsert: "MESSAGES_UPSERT" "messages.upsert" [MessageReceived, MessageSent, StatusReceived, MessageReaction, PollVote],
    Send: "SEND_MESSAGE" "send.message" [MessageSent, MessageReaction, PollVote],
    Update: "MESSAGES_UPDATE" "messages.update" [MessageAck],
    Edited: "MESSAGES_EDITED" "messages.edited" [MessageEdited],
    SendUpdate: "SEND_MESSAGE_UPDATE" "send.message.update" [MessageEdited],
    Delete: "MESSAGES_DELETE" "messages.delete" [MessageRevoked],
    Connection: "CONNECTION_UPDATE" "connection.update" [SessionStatus, SessionAuthenticated, SessionDisconnected],
    QrCode: "QRCODE_UPDATED" "qrcode.updated" [SessionQr],
    NewGroup: "GROUPS_UPSERT" "groups.upsert" [GroupJoin],
    Group: "GROUPS_UPDATE" "groups.update" [GroupUpdate],
    Members: "GROUP_PARTICIPANTS_UPDATE" "group-participants.update" [GroupJoin, GroupLeave, GroupUpdate],
    Presence: "PRESENCE_UPDATE" "presence.update" [PresenceUpdate],
    Call: "CALL" "call" [CallReceived, CallAccepted, CallRejected, CallMissed],
}

impl Topic {
    pub(super) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|topic| topic.name() == name).or((name == "GROUP_UPDATE").then_some(Self::Group))
    }

    fn is_wanted(self, context: &EventContext<'_>) -> bool {
        let names = &context.webhook.options.evolution.events;
        names.is_empty() || names.iter().any(|name| Self::named(name) == Some(self))
    }
}

type Told = Option<(Topic, Value)>;

pub(crate) async fn render(context: &EventContext<'_>) -> Result<Option<Rendered>, Error> {
    use EventKind::*;
    let (event, options) = (context.event, &context.webhook.options);
    let instance = context.session.as_ref().map_or(event.session_id.as_str(), |session| &session.name);
    let told = match event.event {
        MessageReceived | MessageSent | StatusReceived => message(context).await?,
        MessageAck => status(context).await?,
        MessageReaction | PollVote | MessageEdited | MessageRevoked => change(context).await?,
        GroupJoin | GroupLeave | GroupUpdate => group(context).await?,
        SessionStatus | SessionAuthenticated | SessionDisconnected | SessionQr => {
            context.data().and_then(|it| connection(it, instance))
        }
        PresenceUpdate => context.data().map(presence),
        _ => context.data().map(call),
    };
    let Some((topic, data)) = told.filter(|(topic, _)| topic.is_wanted(context)) else { return Ok(None) };
    if options.format == WebhookFormat::Sage {
        let body = json!({ "event": topic.name(), "instance": instance, "data": data }).to_string();
        let headers = vec![("x-sage-instance", utf8_percent_encode(instance, CONTROLS).to_string())];
        return Ok(Some(Rendered { body, headers, ..Rendered::default() }));
    }
    let token = context.gateway.access.token_of(&event.session_id, &options.token_reader);
    let body = json!({
        "event": topic.delivered_name(),
        "instance": instance,
        "data": data,
        "destination": context.webhook.url.as_str(),
        "date_time": event.timestamp,
        "sender": context.phone().map(|phone| jid(Address::Phone(phone.clone()))),
        "server_url": context.base_url,
        "apikey": token.as_ref().map(Secret::expose),
    });
    let path = options.evolution.by_events.then(|| topic.name().to_lowercase().replace('_', "-"));
    Ok(Some(Rendered { body: body.to_string(), path, token, ..Rendered::default() }))
}

fn topic_of(from_me: bool, from_phone: bool) -> (Topic, DeliveryStatus) {
    match (from_me, from_phone) {
        (false, _) => (Topic::Upsert, DeliveryStatus::Delivered),
        (true, true) => (Topic::Upsert, DeliveryStatus::Sent),
        (true, false) => (Topic::Send, DeliveryStatus::Pending),
    }
}

async fn message(context: &EventContext<'_>) -> Result<Told, Error> {
    let Some(event) = context.data::<MessageEvent>() else { return Ok(None) };
    let (topic, status) = topic_of(event.from_me, event.from_phone);
    if !topic.is_wanted(context) {
        return Ok(None);
    }
    let mut record = record::of_event(&context.event.session_id, &event, context.stored().await?.as_ref(), status);
    if context.webhook.options.evolution.base64
        && let Some(media) = event.details.media.filter(|media| media.size_bytes <= EvolutionOptions::MOST_INLINE_BYTES)
        && let Ok(Some(file)) =
            tokio::time::timeout(INLINE_WAIT, file(context, EvolutionOptions::inline_limit(media.size_bytes))).await
    {
        record["message"]["base64"] = json!(file);
    }
    Ok(Some((topic, record)))
}

/// A file that cannot be had must not hold its message back.
async fn file(context: &EventContext<'_>, most_bytes: u64) -> Option<Binary> {
    let session = context.session_api.as_ref()?;
    let file = session.file(MediaId::new(session.id(), context.event.message_row()?)).await.ok()?;
    Some(file).filter(|file| file.media.size <= most_bytes)?.bytes().await.ok().map(Binary)
}

async fn status(context: &EventContext<'_>) -> Result<Told, Error> {
    let Some(ack) = context.data::<AckEvent>() else { return Ok(None) };
    let row = context.message(&ack.chat_id, &ack.id).await?.map(|stored| stored.row.to_string());
    let update = json!({
        "keyId": ack.id, "remoteJid": jid(&ack.chat_id), "fromMe": true, "status": record::status_name(ack.status),
        "instanceId": context.event.session_id, "messageId": row,
    });
    Ok(Some((Topic::Update, update)))
}

async fn change(context: &EventContext<'_>) -> Result<Told, Error> {
    let Some(it) = context.change() else { return Ok(None) };
    let (chat, sender) = (context.person(&it.chat_id).await?.peer, context.person(&it.sender_id).await?);
    let key = |id: &str| record::key(id, &chat, it.from_me, Some(&sender.peer));
    let target = context
        .message(&it.chat_id, &it.message_id)
        .await?
        .map_or_else(|| key(&it.message_id), |it| record::key_of(&it));
    let (topic, status) = topic_of(it.from_me, it.from_phone);
    let (kind, content) = match context.event.event {
        EventKind::MessageRevoked => return Ok(Some((Topic::Delete, target))),
        EventKind::MessageEdited => {
            let topic = if topic == Topic::Send { Topic::SendUpdate } else { Topic::Edited };
            return Ok(Some((
                topic,
                json!({ "key": target, "type": "MESSAGE_EDIT", "editedMessage": { "conversation": it.body } }),
            )));
        }
        EventKind::PollVote => (
            "pollUpdateMessage",
            json!({ "pollCreationMessageKey": target, "vote": { "selectedOptions": it.selected_options } }),
        ),
        _ => ("reactionMessage", json!({ "key": target, "text": it.reaction })),
    };
    let record = Record {
        key: key(&it.id),
        push_name: sender.push_name.clone(),
        status,
        kind,
        content,
        timestamp: it.timestamp,
    };
    Ok(Some((topic, record.show(&context.event.session_id))))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct GroupData {
    group_id: Address,
    actor_id: Option<String>,
    participant_ids: Vec<String>,
    #[serde(default)]
    changes: GroupChanges,
}

async fn group(context: &EventContext<'_>) -> Result<Told, Error> {
    let Some(GroupData { group_id: id, actor_id, participant_ids: people, changes }) = context.data() else {
        return Ok(None);
    };
    let (author, is_own) = (actor_id.map(jid), |id: &String| {
        context.phone().is_some() && Address::from_trusted(id).phone() == context.phone()
    });
    let action = match (context.event.event, changes.admin) {
        (EventKind::GroupJoin, _) if people.iter().any(is_own) && Topic::NewGroup.is_wanted(context) => {
            let group = match &context.session_api {
                Some(session) => session.group(&id).await.ok(),
                None => None,
            };
            return Ok(Some((
                Topic::NewGroup,
                json!([group.map_or_else(|| json!({ "id": id }), |it| super::groups::show(&it, true))]),
            )));
        }
        (EventKind::GroupJoin, _) => "add",
        (EventKind::GroupLeave, _) => "remove",
        (_, Some(true)) => "promote",
        (_, Some(false)) => "demote",
        (_, None) => {
            let update = json!({
                "id": id, "author": author, "subject": changes.subject, "desc": changes.description, "announce": changes.announce,
                "restrict": changes.locked, "ephemeralDuration": changes.ephemeral_seconds, "joinApprovalMode": changes.join_approval,
            });
            return Ok(Some((Topic::Group, json!([without_nulls(update)]))));
        }
    };
    let mut details = Vec::new();
    for person in &people {
        let known = context.person(person).await?;
        let (number, name) = (known.peer.address.phone(), known.saved_name.or(known.push_name));
        details.push(json!({ "jid": jid(person), "phoneNumber": number, "name": name, "imgUrl": null }));
    }
    let participants = Vec::from_iter(people.iter().map(jid));
    Ok(Some((
        Topic::Members,
        json!({ "id": id, "author": author, "action": action, "participants": participants, "participantsData": details }),
    )))
}

/// The `data` of any event about a session.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SessionData {
    status: Option<SessionStatus>,
    #[serde(default)]
    on_request: bool,
    qr: Option<String>,
    qr_text: Option<String>,
    phone: Option<PhoneNumber>,
    push_name: Option<String>,
    reason: Option<DisconnectCode>,
    retry_at: Option<Timestamp>,
}

fn connection(it: SessionData, instance: &str) -> Told {
    let update = |state: &str, reason: u16| json!({ "instance": instance, "state": state, "statusReason": reason });
    if let Some(image) = it.qr {
        return Some((
            Topic::QrCode,
            json!({ "qrcode": { "instance": instance, "pairingCode": null, "code": it.qr_text, "base64": image } }),
        ));
    }
    let data = match (it.phone, it.reason, it.status) {
        (Some(phone), ..) => {
            let mut open = update("open", 200);
            (open["wuid"], open["profileName"], open["profilePictureUrl"]) =
                (jid(Address::Phone(phone)).into(), it.push_name.into(), Value::Null);
            open
        }
        (_, Some(_), _) if it.retry_at.is_some() => update("connecting", 408),
        (_, Some(DisconnectCode::QrExpired), _) => update("refused", 428),
        // Baileys' own numbers for these.
        (_, Some(DisconnectCode::LoggedOut), _) => update("close", 401),
        (_, Some(DisconnectCode::Locked), _) => update("close", 403),
        (_, Some(DisconnectCode::Replaced), _) => update("close", 440),
        (_, Some(_), _) => update("close", 428),
        (.., Some(SessionStatus::Initializing)) => update("connecting", 200),
        (.., Some(SessionStatus::Disconnected)) if it.on_request => update("close", 200),
        _ => return None,
    };
    Some((Topic::Connection, data))
}

fn presence(event: PresenceEvent) -> (Topic, Value) {
    let states = event
        .participants
        .iter()
        .map(|it| (jid(&it.id), json!({ "lastKnownPresence": it.state, "lastSeen": it.last_seen })));
    (Topic::Presence, without_nulls(json!({ "id": jid(&event.chat_id), "presences": Value::from_iter(states) })))
}

fn call(it: CallEvent) -> (Topic, Value) {
    let status = match it.outcome {
        None => "offer",
        Some(CallOutcome::Accepted) => "accept",
        Some(CallOutcome::Rejected) => "reject",
        Some(CallOutcome::Missed) => "timeout",
    };
    let (from, date) = (jid(&it.from), Timestamp::from_seconds(it.timestamp));
    (
        Topic::Call,
        json!({ "id": it.call_id, "chatId": from, "from": from, "date": date, "status": status, "isVideo": it.is_video, "isGroup": it.is_group }),
    )
}
