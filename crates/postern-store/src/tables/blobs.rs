//! The list of files that may no longer be needed.

use postern_core::ports::store::{BlobRegister, Pending, UPLOADS};
use postern_model::Timestamp;
use postern_model::media::Media;
use postern_model::session::SessionId;

use crate::SqlStore;
use crate::sql::{Param, Result, Sql, corrupt};
use crate::writer::Transaction;

impl BlobRegister for SqlStore {
    fn doubt_blob(&self, key: String, at: Timestamp) -> Pending<()> {
        let upsert = "INSERT INTO doubtful_blobs VALUES (?1, ?2) ON CONFLICT (blob_key) DO UPDATE SET due_at = ?2";
        self.write(None, move |tx| tx.sql.execute(upsert, &[&key, &at]).map(drop))
    }

    fn unwanted_blobs(&self, now: Timestamp) -> Pending<Vec<String>> {
        self.remove(None, move |tx| {
            tx.sql.execute(
                "DELETE FROM doubtful_blobs WHERE due_at <= ?1
                 AND (EXISTS (SELECT 1 FROM messages m WHERE m.blob_key = doubtful_blobs.blob_key)
                      OR EXISTS (SELECT 1 FROM batch_items i WHERE i.blob_key = doubtful_blobs.blob_key))",
                &[&now],
            )?;
            tx.sql.all("SELECT blob_key FROM doubtful_blobs WHERE due_at <= ?1 LIMIT 1000", &[&now], |row| row.get(0))
        })
    }

    fn forget_blob(&self, key: String) -> Pending<()> {
        self.remove(None, move |tx| tx.sql.execute("DELETE FROM doubtful_blobs WHERE blob_key = ?1", &[&key]).map(drop))
    }
}

/// For the messages whose ids `selection` gives, which are about to let go of their files.
pub(super) fn doubt_those_of(sql: &mut dyn Sql, selection: &str, params: &[&dyn Param]) -> Result<()> {
    let doubt = format!(
        "INSERT INTO doubtful_blobs SELECT DISTINCT blob_key, 0 FROM messages WHERE blob_key IS NOT NULL AND id IN ({selection})
         ON CONFLICT (blob_key) DO UPDATE SET due_at = 0"
    );
    sql.execute(&doubt, params).map(drop)
}

pub(super) fn doubt_uploads(tx: &mut Transaction<'_>, session: &SessionId) -> Result<()> {
    let select = "SELECT name, sealed_value FROM device_keys WHERE session_id = ?1 AND space = ?2";
    let uploads: Vec<Media> = tx.sql.all(select, &[session, &UPLOADS], |row| {
        let place = [session.as_str(), UPLOADS, &row.get::<String>(0)?];
        serde_json::from_slice(&tx.sealer.open(&place, &row.get::<Vec<u8>>(1)?)?).map_err(corrupt)
    })?;
    tx.news.has_deleted |= !uploads.is_empty();
    let doubt = "UPDATE doubtful_blobs SET due_at = 0 WHERE blob_key = ?1";
    uploads.iter().try_for_each(|media| tx.sql.execute(doubt, &[&media.blob]).map(drop))
}
