//! `/chat/find*`.

use axum::{Json, Router};
use postern_api::Api;
use postern_api::input::{Body, In, Moment, page};
use postern_core::SessionApi;
use postern_model::address::{Address, ChatKind};
use postern_model::message::{MessageKind, MessagePage, MessageQuery, Page, StoredMessage};
use postern_model::{Error, Timestamp};
use serde::Deserialize;
use serde_json::{Value, json};

use super::names::{Number, jid};
use super::{of_instance, record};
use crate::table::{Answer, routes};

const LONGEST_LIST: u32 = 10_000;

pub(super) fn routes(api: &Api) -> Router<Api> {
    routes! { api;
        POST of_instance("/chat/findMessages"), find_messages => chat(MessagesRead);
        POST of_instance("/chat/findChats"), find_chats => chat(MessagesRead);
        POST of_instance("/chat/findContacts"), find_contacts => session(ContactsRead);
    }
}

#[derive(Deserialize)]
struct Search {
    r#where: Option<Conditions>,
    page: Option<u32>,
    /// Despite its name, the size of a page.
    offset: Option<u32>,
    take: Option<u32>,
    skip: Option<u32>,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Conditions {
    id: Option<Value>,
    key: Option<KeyConditions>,
    remote_jid: Option<Number>,
    push_name: Option<String>,
    message_type: Option<String>,
    message_timestamp: Option<Span>,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase")]
struct KeyConditions {
    id: Option<String>,
    remote_jid: Option<Number>,
    from_me: Option<bool>,
}

#[derive(Default, Deserialize)]
struct Span {
    gte: Option<Moment>,
    lte: Option<Moment>,
}

impl Search {
    fn into_parts(self, default: u32, most: u32) -> Result<(Conditions, Page), Error> {
        let limit = page(self.take.or(self.offset).filter(|size| *size > 0), None, default, most)?.limit;
        let offset = self.skip.unwrap_or_else(|| self.page.unwrap_or(1).saturating_sub(1).saturating_mul(limit));
        Ok((self.r#where.unwrap_or_default(), Page { limit, offset }))
    }
}

impl Conditions {
    /// A chat's and a contact's `id` is their JID.
    fn chat(&self) -> Option<Address> {
        self.remote_jid.clone().or_else(|| Number::deserialize(self.id.as_ref()?).ok()).map(|number| number.0)
    }
}

fn kind_named(name: &str) -> Result<MessageKind, Error> {
    use MessageKind::*;
    Ok(match name {
        "conversation" | "extendedTextMessage" => Text,
        "imageMessage" => Image,
        "videoMessage" | "ptvMessage" => Video,
        "audioMessage" => Voice,
        "documentMessage" => Document,
        "stickerMessage" => Sticker,
        "locationMessage" | "liveLocationMessage" => Location,
        "contactMessage" | "contactsArrayMessage" => Contact,
        "pollCreationMessage" | "pollCreationMessageV3" => Poll,
        _ => {
            return Err(Error::invalid(
                "where.messageType",
                "is not a type that can be searched for, such as conversation",
            ));
        }
    })
}

fn listed(session: &SessionApi, stored: &StoredMessage) -> Value {
    let mut record = record::of_stored(session, stored, stored.status);
    record["id"] = stored.row.to_string().into();
    record["MessageUpdate"] = json!([{ "status": record["status"] }]);
    record
}

async fn find_messages(In(session): In, Body(search): Body<Search>) -> Answer {
    let (wanted, page) = search.into_parts(50, 1000)?;
    let (key, span) = (wanted.key.unwrap_or_default(), wanted.message_timestamp.unwrap_or_default());
    let mut query = MessageQuery {
        chat: key.remote_jid.or(wanted.remote_jid).map(|number| number.0),
        id: key.id.filter(|id| !id.is_empty()),
        from_me: key.from_me,
        kind: wanted.message_type.as_deref().map(kind_named).transpose()?,
        since: span.gte.map(|moment| moment.0),
        // The times that clients know are in whole seconds.
        until: span.lte.map(|moment| Timestamp::from_seconds(moment.0.seconds() + 1)),
        page,
        ..MessageQuery::default()
    };
    let found = match wanted.id.map(|id| id.to_string().trim_matches('"').parse::<i64>()) {
        None => session.messages(query).await?,
        Some(row)
            if let Ok(row) = row
                && let Some(stored) = session.message_at(row).await? =>
        {
            query.id.get_or_insert(stored.message.id);
            session.messages(query).await?
        }
        Some(_) => MessagePage::default(),
    };
    Ok(Json(json!({ "messages": {
        "total": found.total,
        "pages": found.total.div_ceil(page.limit.into()),
        "currentPage": (page.offset / page.limit).saturating_add(1),
        "records": Vec::from_iter(found.messages.iter().map(|stored| listed(&session, stored))),
    } })))
}

async fn find_chats(In(session): In, Body(search): Body<Search>) -> Answer {
    let (wanted, page) = search.into_parts(1000, LONGEST_LIST)?;
    let chats = match wanted.chat() {
        Some(chat) => Vec::from_iter(session.chat(&chat).await?),
        None => session.chats(None, page).await?,
    };
    let mut shown = Vec::new();
    for chat in chats {
        let query = MessageQuery {
            chat: Some(chat.peer.address.clone()),
            page: Page { limit: 1, offset: 0 },
            ..MessageQuery::default()
        };
        let (id, last) = (jid(&chat.peer.address), session.messages(query).await?.messages.pop());
        shown.push(json!({
            "id": id, "remoteJid": id, "pushName": chat.name, "profilePicUrl": null, "updatedAt": chat.last_at,
            "unreadCount": chat.unread, "lastMessage": last.map(|last| listed(&session, &last)),
        }));
    }
    Ok(Json(shown.into()))
}

async fn find_contacts(In(session): In, Body(search): Body<Search>) -> Answer {
    let (wanted, page) = search.into_parts(LONGEST_LIST, LONGEST_LIST)?;
    let mut contacts = match wanted.chat() {
        Some(person) => Vec::from_iter(session.known(&person).await?),
        None if wanted.id.is_some() => Vec::new(),
        None => session.contacts(page).await?,
    };
    contacts.retain(|it| wanted.push_name.is_none() || [&it.push_name, &it.saved_name].contains(&&wanted.push_name));
    let shown = contacts.into_iter().map(|it| {
        let (id, is_saved) = (jid(&it.peer.address), it.saved_name.is_some());
        json!({
            "id": id, "remoteJid": id, "pushName": it.saved_name.or(it.push_name), "profilePicUrl": null, "instanceId": session.id(),
            "isGroup": it.peer.address.kind() == ChatKind::Group, "isSaved": is_saved, "type": "contact",
        })
    });
    Ok(Json(shown.collect()))
}
