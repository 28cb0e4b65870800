//! Waits for stored jobs, and looks for what is left of deleted data.

use std::path::Path;

use super::{Gateway, Value, json, list, until, until_true};

fn folder_holds(folder: &Path, text: &str) -> bool {
    std::fs::read_dir(folder).into_iter().flatten().flatten().any(|entry| match entry.path() {
        // The sandbox's phones keep their own copies.
        _ if entry.file_name().to_string_lossy().starts_with("sandbox") => false,
        path if path.is_dir() => folder_holds(&path, text),
        path => String::from_utf8_lossy(&std::fs::read(path).unwrap_or_default()).contains(text),
    })
}

impl Gateway {
    /// Waits until a job of that kind has failed, and gives it.
    pub(crate) async fn failed_job(&self, kind: &str) -> Value {
        let look = async || list(self.get(&format!("jobs?kind={kind}")).await["jobs"].take());
        until(&format!("a {kind} to fail"), async || look().await.into_iter().find(|job| job["attempts"] != 0)).await
    }

    /// Ends the waits of those that have failed.
    pub(crate) async fn jobs_done(&self) {
        self.post("jobs/retry", json!({})).await;
        until_true("the jobs to be done", async || self.get("jobs").await["pending"] == 0).await;
    }

    /// In the database's files or tables, or in the data folder.
    pub(crate) fn holds(&self, text: &str) -> bool {
        self.setup.database.holds(text) || folder_holds(&self.setup.folder.path().join("data"), text)
    }

    pub(crate) async fn is_rid_of(&self, text: &str) {
        until_true(&format!("{text} to leave the disk"), async || !self.holds(text)).await;
    }
}
