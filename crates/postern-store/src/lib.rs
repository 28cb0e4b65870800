//! Postern's store, on SQLite or PostgreSQL, and its blobs, on disk or in S3.
//!
//! Queries are plain blocking functions, written once against `sql::Sql`. Writes run on one thread that folds
//! whatever is waiting into one durable commit; reads run on a few others.

mod blobs;
mod cluster;
mod disk;
mod driver;
mod dump;
mod migrations;
mod readers;
mod reseal;
mod seal;
mod sql;
mod tables;
mod writer;

use std::path::PathBuf;
use std::sync::Arc;

use postern_core::ports::cluster::ClusterStore;
use postern_core::ports::lease::Lease;
use postern_core::ports::store::{Pending, Store, Urgency};
use postern_model::retention::Aged;
use postern_model::session::SessionId;
use postern_model::stats::Backlog;
use postern_model::{Secret, StoreError, Timestamp};

pub use self::blobs::{LocalBlobs, S3Blobs, S3Settings};
use self::cluster::{Coordinator, Membership};
pub use self::disk::{DiskSpace, LocalDisk};
pub use self::driver::connect_to_postgres;
pub use self::dump::{Contents, DumpError, check_dump, dump, examine, is_current, load, read_job_counts, read_records};
use self::readers::{Reader, Readers};
pub use self::reseal::reseal;
use self::seal::Sealer;
pub use self::seal::{EncryptionKey, Sealing};
use self::sql::Result;
use self::writer::{Transaction, Writer};

#[derive(Debug, Clone)]
pub enum Database {
    Sqlite(PathBuf),
    /// A `postgres://` URL.
    Postgres(Secret),
}

#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error(
        "the database was written by a newer version of Postern (its format is {found}; this version reads up to \
         {supported}). It has not been changed. Upgrade Postern, or restore a backup made by this version"
    )]
    Newer { found: i64, supported: i64 },
    #[error(
        "ENCRYPTION_KEY is not the key that this database was sealed with. The database has not been changed. Set \
         ENCRYPTION_KEY to the original key, or put back the file .encryption-key in the data folder"
    )]
    WrongKey,
    #[error(
        "another Postern is using this database. Stop it, or give this one its own DATA_DIR or DATABASE_URL. To share \
         one, all need ENABLE_CLUSTER_MODE=true"
    )]
    InUse,
    #[error("the database cannot be opened: {0}")]
    Failed(#[from] StoreError),
}

const READERS: usize = 3;

/// Checks the database's version and key, then brings it up to date.
pub async fn open(database: Database, sealing: &Sealing) -> Result<Arc<dyn Store>, OpenError> {
    let store = SqlStore::open(&database, &Sealer::new(sealing), None).await?;
    if matches!(database, Database::Postgres(_)) {
        store.write(None, |tx| cluster::forget_nodes(tx.sql)).await?;
    }
    Ok(Arc::new(store))
}

/// As [`open`], for one node of a cluster.
pub async fn open_shared(url: Secret, sealing: &Sealing) -> Result<(Arc<dyn Store>, Arc<dyn ClusterStore>), OpenError> {
    let (database, sealer, membership) = (Database::Postgres(url), Sealer::new(sealing), Arc::<Membership>::default());
    let store = SqlStore::open(&database, &sealer, Some(membership.clone())).await?;
    let pulse = Readers::start(&database, &sealer, 1)?;
    Ok((Arc::new(store.clone()), Arc::new(Coordinator { store, membership, pulse })))
}

#[derive(Clone)]
struct SqlStore {
    writer: Writer,
    readers: Readers,
    membership: Option<Arc<Membership>>,
}

impl SqlStore {
    async fn open(
        database: &Database,
        sealer: &Arc<Sealer>,
        membership: Option<Arc<Membership>>,
    ) -> Result<Self, OpenError> {
        let writer = Writer::start(database.clone(), sealer.clone(), membership.clone()).await?;
        Ok(Self { readers: Readers::start(database, sealer, READERS)?, writer, membership })
    }

    fn read<T: Send + 'static>(&self, query: impl Fn(&mut Reader<'_>) -> Result<T> + Send + 'static) -> Pending<T> {
        self.readers.run(query)
    }

    /// `change` runs again if another write of its commit fails, so it must have no effect outside the database.
    fn write<T: Send + 'static>(
        &self,
        lease: Option<&Lease>,
        change: impl Fn(&mut Transaction<'_>) -> Result<T> + Send + 'static,
    ) -> Pending<T> {
        self.writer.run(lease, change)
    }

    /// In a cluster, only the session's holder can.
    fn write_for<T: Send + 'static>(
        &self,
        session: &SessionId,
        change: impl Fn(&mut Transaction<'_>) -> Result<T> + Send + 'static,
    ) -> Pending<T> {
        self.writer.run(self.membership.as_ref().map(|_| Lease::new(session.clone())).as_ref(), change)
    }

    /// For a write that deletes, which has to work on a full disk too. With a session, as [`Self::write_for`].
    fn remove<T: Send + 'static>(
        &self,
        session: Option<&SessionId>,
        change: impl Fn(&mut Transaction<'_>) -> Result<T> + Send + 'static,
    ) -> Pending<T> {
        let lease = session.filter(|_| self.membership.is_some()).map(|session| Lease::new(session.clone()));
        self.writer.run_removal(lease.as_ref(), change)
    }

    async fn link_old_events(&self) -> Result<()> {
        while self.write(None, tables::link_old_events).await? {}
        Ok(())
    }

    /// For a write made from what the node has in memory. One that has been taken for dead may have missed changes.
    fn write_as_member<T: Send + 'static>(
        &self,
        change: impl Fn(&mut Transaction<'_>) -> Result<T> + Send + 'static,
    ) -> Pending<T> {
        let standing = self.membership.as_ref().and_then(|it| it.fences.standing());
        self.write(None, move |tx| {
            standing.iter().try_for_each(|node| tx.check_member(node.as_ref())).and_then(|()| change(tx))
        })
    }

    fn write_with(
        &self,
        urgency: Urgency,
        lease: Option<&Lease>,
        change: impl Fn(&mut Transaction<'_>) -> Result<()> + Send + 'static,
    ) -> Pending<()> {
        match urgency {
            Urgency::Now => self.writer.run(lease, change),
            Urgency::Soon => self.writer.run_soon(lease, change),
        }
    }
}

impl Store for SqlStore {
    fn is_shared(&self) -> bool {
        self.membership.is_some()
    }

    fn flush(&self) -> Pending<()> {
        self.write(None, |_| Ok(()))
    }

    fn check(&self) -> Pending<()> {
        // Only a real write shows that a full disk has room again.
        if self.writer.last_commit_failed() {
            return self.write(None, |tx| migrations::write_key_check(tx.sql, tx.sealer));
        }
        self.read(|db| db.sql.first::<i64>("SELECT count(*) FROM key_check", &[]).map(drop))
    }

    fn remove_expired(&self, now: Timestamp) -> Pending<bool> {
        self.remove(None, move |tx| tables::remove_expired(tx, now))
    }

    fn remove_aged(&self, kind: Aged, before: Timestamp) -> Pending<u64> {
        let store = self.clone();
        Box::pin(async move {
            let (mut removed, mut next) = (0, Some(i64::MIN));
            while let Some(after) = next {
                let (count, resume) =
                    store.remove(None, move |tx| tables::remove_aged(tx, kind, before, after)).await?;
                (removed, next) = (removed + count, resume);
            }
            Ok(removed)
        })
    }

    fn purge(&self, through: i64) -> Pending<()> {
        let store = self.clone();
        Box::pin(async move {
            let remove_traces = async {
                store.link_old_events().await?;
                let mut next = Some(i64::MIN);
                while let Some(after) = next {
                    next = store.remove(None, move |tx| tables::purge_events(tx, after, through)).await?;
                }
                while store.remove(None, |tx| tables::purge_index(tx, true)).await? {
                    while store.remove(None, |tx| tables::purge_index(tx, false)).await? {}
                }
                Ok(())
            };
            // On a full disk that may fail, and then space matters all the more.
            let outcome: Result<()> = remove_traces.await;
            while store.remove(None, |tx| tx.sql.shrink()).await? {}
            store.writer.end_purge().await.and(outcome)
        })
    }

    fn backlog(&self) -> Pending<Backlog> {
        self.read(|db| tables::backlog(db.sql))
    }

    fn close(&self) -> std::pin::Pin<Box<dyn Future<Output = ()> + Send>> {
        let store = self.clone();
        Box::pin(async move {
            // The writer goes last: the last connection to close folds SQLite's log into the database file.
            store.readers.close().await;
            store.writer.close().await;
        })
    }
}
