//! Exports and erases all that the sessions have stored about one person.

use futures_util::Stream;
use postern_model::Error;
use postern_model::address::{Address, Peer};
use postern_model::event::{LoggedEvent, MessageEvent};
use postern_model::message::{MessageQuery, Page};
use postern_model::person::{Erased, GivenReaction, PersonIds};
use postern_model::session::SessionId;
use serde::Serialize;
use tokio::sync::mpsc;
use utoipa::ToSchema;

use super::Gateway;
use super::maintenance::remove_traces;
use crate::ports::store::Store;
use crate::sessions::SessionApi;
use crate::task::to_completion;

const ONE: Page = Page { limit: 1, offset: 0 };
const MESSAGES_AT_ONCE: u32 = 100;

/// One line of an export. The last is `end`, so that one which broke off can be told.
#[derive(Serialize, ToSchema)]
#[serde(tag = "record", rename_all = "camelCase")]
pub enum PersonRecord {
    #[serde(rename_all = "camelCase")]
    Contact {
        session_id: SessionId,
        id: Address,
        lid: Option<String>,
        saved_name: Option<String>,
        push_name: Option<String>,
        labels: Vec<String>,
    },
    /// Of their chat, or one that they wrote in a group or as a status. Its file is at `media.url`.
    #[serde(rename_all = "camelCase")]
    Message {
        session_id: SessionId,
        message: Box<MessageEvent>,
    },
    #[serde(rename_all = "camelCase")]
    Reaction {
        session_id: SessionId,
        reaction: GivenReaction,
    },
    Event {
        event: LoggedEvent,
    },
    End,
}

struct Export {
    person: Peer,
    records: mpsc::Sender<Result<PersonRecord, Error>>,
}

impl Gateway {
    /// With both of their ids, if any session knows them.
    async fn find_person(&self, sessions: &[SessionId], person: Address) -> Result<Peer, Error> {
        if !person.is_person() {
            return Err(Error::invalid("person", "must be a phone number or a LID, and not a group or a channel"));
        }
        for session in sessions {
            let known = self.store.contacts(session, Some(person.clone()), ONE).await?.pop();
            if let Some(contact) = known.filter(|it| it.peer.address != it.peer.stable_address()) {
                return Ok(contact.peer);
            }
        }
        Ok(person.into())
    }

    /// It is read as it is taken, so its size does not matter.
    pub async fn export_person(
        &self,
        person: Address,
    ) -> Result<impl Stream<Item = Result<PersonRecord, Error>> + use<>, Error> {
        let sessions = self.store.sessions_with_data().await?;
        let (records, mut taken) = mpsc::channel(1);
        let export = Export { person: self.find_person(&sessions, person).await?, records };
        let session_apis = self.session_apis.clone();
        tokio::spawn(async move {
            let all = async {
                for id in &sessions {
                    if let Ok(session) = session_apis.get(id.as_str()) {
                        export.session(&session).await?;
                    }
                    export.events(&*session_apis.store, id).await?;
                }
                Ok(PersonRecord::End)
            };
            let _ = export.records.send(all.await).await;
        });
        Ok(futures_util::stream::poll_fn(move |context| taken.poll_recv(context)))
    }

    /// From every session. Also gives the person's ids, for what is kept outside the store.
    pub async fn erase_person(&self, person: Address) -> Result<(Erased, PersonIds), Error> {
        let sessions = self.store.sessions_with_data().await?;
        let (person, session_apis) = (self.find_person(&sessions, person).await?, self.session_apis.clone());
        to_completion(async move {
            let (mut erased, ids) = (Erased::default(), PersonIds::from(&person));
            session_apis.store.erase_records(ids.clone()).await?;
            for id in &sessions {
                erased += session_apis.store.erase(id, person.clone()).await?;
                if let Ok(session) = session_apis.get(id.as_str()) {
                    session.handle.runtime.presence.lock().retain(|chat, _| !ids.include(&chat.to_string()));
                }
            }
            remove_traces(&session_apis).await.map(|()| (erased, ids))
        })
        .await
    }
}

impl Export {
    /// Fails once the reader has gone.
    async fn add(&self, record: PersonRecord) -> Result<(), Error> {
        self.records.send(Ok(record)).await.map_err(|_| Error::ShuttingDown)
    }

    async fn session(&self, session: &SessionApi) -> Result<(), Error> {
        let mut known = Vec::new();
        for address in [self.person.address.clone(), self.person.stable_address()] {
            let contact = session.store().contacts(session.id(), Some(address), ONE).await?.pop();
            let Some(contact) = contact.filter(|contact| !known.contains(&contact.peer)) else { continue };
            let (id, session_id) = (contact.peer.address.clone(), || session.id().clone());
            let labels = session.labels_of(id.clone()).await?.into_iter().map(|label| label.name).collect();
            let (lid, saved_name, push_name) = (contact.peer.lid_id(), contact.saved_name, contact.push_name);
            self.add(PersonRecord::Contact {
                session_id: session_id(),
                id: id.clone(),
                lid,
                saved_name,
                push_name,
                labels,
            })
            .await?;
            self.messages(session, MessageQuery { chat: Some(id.clone()), ..Default::default() }).await?;
            let elsewhere = MessageQuery { from: Some(id.clone()), from_me: Some(false), ..Default::default() };
            self.messages(session, elsewhere).await?;
            for reaction in session.store().reactions_by(session.id(), id).await? {
                self.add(PersonRecord::Reaction { session_id: session_id(), reaction }).await?;
            }
            known.push(contact.peer);
        }
        Ok(())
    }

    /// Newest first.
    async fn messages(&self, session: &SessionApi, mut query: MessageQuery) -> Result<(), Error> {
        query.page = Page { limit: MESSAGES_AT_ONCE, offset: 0 };
        loop {
            let mut messages = match session.messages(query.clone()).await {
                Err(Error::TooLarge(_)) => session.messages(MessageQuery { page: ONE, ..query.clone() }).await,
                page => page,
            }?
            .messages;
            let Some(last) = messages.last() else { return Ok(()) };
            query.after = Some(last.row);
            messages.retain(|stored| query.chat.is_some() || stored.message.author.is_some());
            for message in session.show(&messages, false).await {
                self.add(PersonRecord::Message { session_id: session.id().clone(), message: Box::new(message) })
                    .await?;
            }
        }
    }

    async fn events(&self, store: &dyn Store, session: &SessionId) -> Result<(), Error> {
        let mut next = Some(0);
        while let Some(after) = next {
            let page = store.events_about(session, (&self.person).into(), after).await?;
            next = page.through;
            for event in page.events {
                self.add(PersonRecord::Event { event }).await?;
            }
        }
        Ok(())
    }
}
