//! Keeps the account's contacts, labels and chat settings up to date, a collection at a time.
//!
//! The library syncs by itself when it hears of a change, but forgets that with its connection. So each change is also
//! noted as a job, which syncs once more and only then stores the collection's new version.

use postern_model::Error;
use postern_model::arrival::Arrival;
use postern_model::job::{JobKind, NewJob};
use wacore::appstate::patch_decode::WAPatchName;
use whatsapp_rust::sync_task::MajorSyncTask;

use crate::commands::Commands;

pub(crate) const COLLECTIONS: [&str; 5] =
    ["critical_block", "critical_unblock_low", "regular_low", "regular_high", "regular"];

/// Names that are no collection's are passed over.
pub(crate) fn jobs_for<T: AsRef<str>>(collections: impl IntoIterator<Item = T>) -> Vec<Arrival> {
    let known = collections.into_iter().filter(|name| COLLECTIONS.contains(&name.as_ref()));
    known.map(|name| Arrival::Job(NewJob::new(JobKind::AppState, name.as_ref()))).collect()
}

pub(super) async fn sync(commands: &Commands, collection: &str) -> Result<(), Error> {
    let (vault, collection) = (commands.0.vault.clone(), collection.to_owned());
    let sync = |client: std::sync::Arc<whatsapp_rust::Client>| async move {
        let Ok(name) = collection.parse::<WAPatchName>() else { return Ok(()) };
        vault.begin_sync(&collection);
        // It waits for any other sync of the collection, and tells of a failure only in the log.
        Box::pin(client.process_sync_task(MajorSyncTask::AppStateSync { name, full_sync: false })).await;
        anyhow::ensure!(vault.end_sync(&collection).await?, "{collection} could not be fetched or read to its end");
        Ok(())
    };
    commands.work(sync).await
}
