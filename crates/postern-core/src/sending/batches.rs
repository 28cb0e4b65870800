//! Making, reading and cancelling batches. The scheduler sends them.

use std::sync::Arc;

use postern_model::access::{Need, Reach};
use postern_model::address::Address;
use postern_model::batch::{Batch, BatchItem, BatchProgress, BatchStatus, ItemResult, MOST_ITEMS, NewBatch};
use postern_model::media::{Media, Source, Upload};
use postern_model::message::{IdempotencyKey, Page, Sent};
use postern_model::validate::{count, within};
use postern_model::{Error, Missing, Timestamp};

use super::idempotency::{fingerprint, idempotency_key};
use super::send::Until;
use crate::ports::store::BatchRef;
use crate::sessions::SessionApi;

impl SessionApi {
    /// A repeat under the same id or idempotency key gets the batch that the first request made, and true.
    pub async fn create_batch(
        &self,
        NewBatch { id, mut items, pace, send_at, idempotency_key: key }: NewBatch,
    ) -> Result<(Batch, bool), Error> {
        // A batch belongs to the whole session, and whoever makes one must be able to watch and cancel it.
        self.caller.check(Need { permission: None, reach: Reach::Session })?;
        count("messages", items.len(), 1..=MOST_ITEMS)?;
        within("options.delayBetweenMessages", pace.delay_between_messages, 0..=3_600_000)?;
        for (index, item) in items.iter().enumerate() {
            item.draft
                .check()
                .map_err(|error| if items.len() > 1 { error.within(&format!("messages[{index}]")) } else { error })?;
        }
        let is_plain = |id: &String| {
            (1..=100).contains(&id.len())
                && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        };
        if !id.as_ref().is_none_or(is_plain) {
            return Err(Error::invalid("batchId", "must be 1 to 100 letters, digits, dashes or underscores"));
        }
        let taken = id.clone().map_or(Error::IdempotencyKeyReused, |id| Error::NameTaken(Missing::Batch, id));
        let name =
            idempotency_key(key, &())?.map_or_else(|| rand::random::<[u8; 16]>().to_vec(), |key| fingerprint(&key.key));
        let batch = Batch {
            session: self.id().clone(),
            id: id.unwrap_or_else(|| format!("batch_{}", hex::encode(name))),
            fingerprint: fingerprint(&(&items, pace, send_at)),
            pace,
            status: BatchStatus::Pending,
            progress: BatchProgress { total: items.len() as u32, pending: items.len() as u32, ..Default::default() },
            due_at: send_at.unwrap_or_default().max(Timestamp::now()),
            started_at: None,
            completed_at: None,
        };
        if send_at.is_none() {
            self.handle.outbox()?;
        }
        self.keep_uploads(&mut items).await?;
        if self.store().create_batch(batch.clone(), items).await? {
            self.scheduler.notify_one();
            return Ok((batch, false));
        }
        Some(self.batch(&batch.id).await?)
            .filter(|earlier| earlier.fingerprint == batch.fingerprint)
            .map(|earlier| (earlier, true))
            .ok_or(taken)
    }

    /// A file that came with the request is converted and stored now. A URL is fetched when its turn comes.
    async fn keep_uploads(&self, items: &mut [BatchItem]) -> Result<(), Error> {
        let mut last: Option<(Arc<Upload>, Media)> = None;
        for attachment in items.iter_mut().filter_map(|item| item.draft.attachment.as_mut()) {
            let Source::Upload(upload) = attachment.source.clone() else { continue };
            let media = match last.take().filter(|(before, _)| Arc::ptr_eq(before, &upload)) {
                Some((_, media)) => media,
                None => self.media.keep(&self.media.prepare(attachment).await?).await?,
            };
            attachment.source = Source::Stored(Box::new(media.clone()));
            last = Some((upload, media));
        }
        Ok(())
    }

    pub async fn batches(&self, page: Page) -> Result<Vec<Batch>, Error> {
        Ok(self.store().batches(self.id(), None, page).await?)
    }

    pub async fn batch(&self, id: &str) -> Result<Batch, Error> {
        let found = self.store().batches(self.id(), Some(id.to_owned()), Page { limit: 1, offset: 0 }).await?.pop();
        found.ok_or_else(|| Missing::Batch.named(id))
    }

    pub async fn batch_results(&self, id: &str) -> Result<Vec<(Address, ItemResult)>, Error> {
        Ok(self.store().batch_results(self.batch_ref(id)).await?)
    }

    /// A message that is on its way still goes. Cancelling a finished batch changes nothing.
    pub async fn cancel_batch(&self, id: &str) -> Result<Batch, Error> {
        self.store().stop_batch(self.batch_ref(id), false).await?;
        self.handle.runtime.batch_cancelled.notify_waiters();
        self.batch(id).await
    }

    pub(crate) fn batch_ref(&self, id: &str) -> BatchRef {
        (self.id().clone(), id.to_owned())
    }

    /// The key makes an item go out once, however often a crash has it tried.
    pub(crate) async fn send_item(&self, batch: &str, position: u32, item: BatchItem) -> Result<Sent, Error> {
        let key = IdempotencyKey::of_batch_item(batch, position);
        self.send_keyed(Some(&item.to), item.draft, Some(key), Until::Accepted).await
    }
}
