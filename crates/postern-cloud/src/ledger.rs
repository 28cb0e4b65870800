//! Pairs Postern's names for messages and people with Meta's.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use postern_core::ports::lease::Lease;
use postern_core::ports::store::{KeyWrite, Pending, ROLLED_BACK, Store, Urgency};
use postern_model::arrival::Arrival;
use postern_model::message::{MessageQuery, Page, StoredMessage};
use postern_model::session::SessionId;
use postern_model::{StoreError, Timestamp};

/// Meta takes no reaction to a message older than 30 days, and a quote of one older than this loses only its link.
const PAIRS_LAST: Duration = Duration::from_secs(90 * 24 * 3600);
/// Before the id in `biz_opaque_callback_data`, as other programs may send from the same number.
pub(crate) const CALLBACK_PREFIX: &str = "postern:";

/// What a name leads to. The names of the spaces are part of the stored format.
#[derive(Clone, Copy)]
pub(crate) enum Book {
    /// From a message's own id. Empty while a request for it may have reached Meta.
    Wamid,
    /// From a wamid.
    OwnId,
    /// From the LID that stands in for it.
    UserId,
    /// From a number as it was typed.
    Spelling,
}

impl Book {
    fn space(self) -> &'static str {
        match self {
            Self::Wamid => "cloud_wamid",
            Self::OwnId => "cloud_own_id",
            Self::UserId => "cloud_user_id",
            Self::Spelling => "cloud_spelling",
        }
    }

    pub(crate) fn put(self, name: &str, value: &str) -> KeyWrite {
        let expires_at = matches!(self, Self::Wamid | Self::OwnId).then(|| Timestamp::now() + PAIRS_LAST);
        KeyWrite::Put { space: self.space(), name: name.to_owned(), value: value.to_owned().into(), expires_at }
    }

    pub(crate) fn remove(self, name: &str) -> KeyWrite {
        KeyWrite::Delete { space: self.space(), name: name.to_owned() }
    }
}

pub(crate) fn pair(id: &str, wamid: &str) -> [KeyWrite; 2] {
    [Book::Wamid.put(id, wamid), Book::OwnId.put(wamid, id)]
}

pub(crate) struct Ledger {
    pub store: Arc<dyn Store>,
    pub session: SessionId,
}

impl Ledger {
    pub(crate) async fn get_all(&self, book: Book, names: Vec<String>) -> Result<HashMap<String, String>, StoreError> {
        let values = self.store.keys(&self.session, book.space(), names.clone()).await?;
        let text = |value: &[u8]| String::from_utf8_lossy(value).into_owned();
        Ok(names.into_iter().zip(values).filter_map(|(name, value)| Some((name, text(&value?)))).collect())
    }

    pub(crate) async fn get(&self, book: Book, name: &str) -> Result<Option<String>, StoreError> {
        Ok(self.get_all(book, vec![name.to_owned()]).await?.remove(name))
    }

    /// A message that was received has Meta's id as its own.
    pub(crate) async fn wamid(&self, id: &str) -> Result<Option<String>, StoreError> {
        if id.starts_with("wamid.") {
            return Ok(Some(id.to_owned()));
        }
        Ok(self.get(Book::Wamid, id).await?.filter(|wamid| !wamid.is_empty()))
    }

    pub(crate) async fn message(&self, id: &str) -> Result<Option<StoredMessage>, StoreError> {
        let query =
            MessageQuery { id: Some(id.to_owned()), page: Page { limit: 1, offset: 0 }, ..MessageQuery::default() };
        Ok(self.store.messages(&self.session, query).await?.messages.pop())
    }

    /// What was waiting when a backup was made has most likely gone out since.
    pub(crate) async fn doubt_if_restored(&self) -> Result<(), StoreError> {
        let (space, name) = ROLLED_BACK;
        if self.store.keys(&self.session, space, vec![name.to_owned()]).await?.pop().flatten().is_none() {
            return Ok(());
        }
        let waiting =
            Vec::from_iter(self.store.pending_messages(&self.session).await?.into_iter().map(|it| it.message.id));
        let noted = self.get_all(Book::Wamid, waiting.clone()).await?;
        let doubts = waiting.iter().filter(|id| !noted.contains_key(*id)).map(|id| Book::Wamid.put(id, ""));
        self.write(doubts.chain([KeyWrite::Delete { space, name: name.to_owned() }]).collect()).await
    }

    /// Under a lease of its own, as an answer must be noted even if its connection has ended meanwhile.
    pub(crate) fn write(&self, writes: Vec<KeyWrite>) -> Pending<()> {
        self.store.write_keys(&Lease::new(self.session.clone()), writes, Urgency::Now)
    }

    pub(crate) fn record(&self, arrival: Arrival) -> Pending<()> {
        self.store.record_arrivals(&Lease::new(self.session.clone()), vec![arrival])
    }
}
