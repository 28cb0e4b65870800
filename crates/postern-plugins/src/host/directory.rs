//! What a plugin can read of sessions, messages, people and groups.

use postern_core::SessionApi;
use postern_model::Error;
use postern_model::address::Address;
use postern_model::event::MessageEvent;
use postern_model::message::{MessageQuery, Page};
use postern_model::session::Session;
use postern_model::views::{ChatSummary, ContactView, GroupInfo, GroupSummary};
use serde_json::Value;

use super::Host;
use crate::hooks::describe_session;

const LONG_LIST: Page = Page { limit: 20_000, offset: 0 };

impl Host {
    pub(super) fn sessions(&self) -> Result<Vec<Value>, Error> {
        let (setup, all) = (self.plugin.setup(), self.plugin.shared.gateway()?.sessions.list());
        let is_own = |session: &&Session| setup.covers(session.id.as_str(), &session.name);
        Ok(all.iter().map(|view| &view.session).filter(is_own).map(describe_session).collect())
    }

    pub(super) fn session(&self, id_or_name: &str) -> Result<Value, Error> {
        Ok(describe_session(
            &self.plugin.shared.gateway()?.sessions.get(self.session_api(id_or_name)?.id().as_str())?.session,
        ))
    }
}

pub(super) fn or_none<T>(found: Result<T, Error>) -> Result<Option<T>, Error> {
    if matches!(found, Err(Error::NotFound { .. })) { Ok(None) } else { found.map(Some) }
}

pub(super) async fn message(session: &SessionApi, id: String) -> Result<Option<MessageEvent>, Error> {
    let query = MessageQuery { id: Some(id), page: Page { limit: 1, offset: 0 }, ..MessageQuery::default() };
    Ok(session.show(&session.messages(query).await?.messages, false).await.pop())
}

pub(super) async fn history(
    session: &SessionApi,
    chat: Address,
    limit: Option<u32>,
    with_media: bool,
) -> Result<Vec<MessageEvent>, Error> {
    session.history(chat, Page { limit: limit.unwrap_or(50).clamp(1, 100), offset: 0 }, with_media).await
}

pub(super) async fn chats(session: &SessionApi) -> Result<Vec<ChatSummary>, Error> {
    Ok(session.chats(None, LONG_LIST).await?.into_iter().map(ChatSummary::from).collect())
}

pub(super) async fn contacts(session: &SessionApi) -> Result<Vec<ContactView>, Error> {
    let blocked = session.blocked().await.unwrap_or_default();
    Ok(session.contacts(LONG_LIST).await?.into_iter().map(|contact| ContactView::new(contact, &blocked)).collect())
}

pub(super) async fn contact(session: &SessionApi, person: &Address) -> Result<Option<ContactView>, Error> {
    let Some(contact) = or_none(session.contact(person).await)? else { return Ok(None) };
    Ok(Some(ContactView::new(contact, &session.blocked().await.unwrap_or_default())))
}

/// The id as it came, unless it is a LID whose number is known.
pub(super) async fn canonical(session: &SessionApi, id: String) -> Result<String, Error> {
    let Ok(lid @ Address::Lid(_)) = id.parse() else { return Ok(id) };
    Ok(session.contact(&lid).await.map_or(id, |contact| contact.peer.address.to_string()))
}

pub(super) async fn groups(session: &SessionApi) -> Result<Vec<GroupSummary>, Error> {
    Ok(session.groups().await?.into_iter().map(GroupSummary::from).collect())
}

pub(super) async fn group(session: &SessionApi, id: &Address) -> Result<Option<GroupInfo>, Error> {
    Ok(or_none(session.group(id).await)?.map(GroupInfo::from))
}
