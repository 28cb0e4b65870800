//! The list of files that may no longer be needed.

use postern_core::ports::store::{BlobRegister, Pending};
use postern_model::Timestamp;

use crate::SqlStore;
use crate::sql::{Param, Result, Sql};

impl BlobRegister for SqlStore {
    fn doubt_blob(&self, key: String, at: Timestamp) -> Pending<()> {
        let upsert = "INSERT INTO doubtful_blobs VALUES (?1, ?2) ON CONFLICT (blob_key) DO UPDATE SET due_at = ?2";
        self.write(None, move |tx| tx.sql.execute(upsert, &[&key, &at]).map(drop))
    }

    fn unwanted_blobs(&self, now: Timestamp) -> Pending<Vec<String>> {
        self.write(None, move |tx| {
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
        self.write(None, move |tx| tx.sql.execute("DELETE FROM doubtful_blobs WHERE blob_key = ?1", &[&key]).map(drop))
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
