//! Suggests a setup that fits the number of sessions.

use postern_store::{Contents, Database};
use serde::Serialize;

use crate::settings::Settings;

/// The benchmark runs this many on SQLite, and no more.
const MOST_SESSIONS: u64 = 1000;
const MOST_MESSAGES: u64 = 1_000_000;

#[derive(Serialize)]
pub(super) struct Profile {
    pub name: &'static str,
    pub advice: &'static str,
}

pub(super) fn suggest(settings: &Settings, contents: &Contents) -> Profile {
    let is_large = contents.sessions > MOST_SESSIONS || contents.messages > MOST_MESSAGES;
    let is_public = !settings.http.is_on_loopback() || settings.http.edge.is_https;
    let (name, advice) = match (&settings.database, is_large, is_public) {
        (Database::Postgres(_), ..) => ("large", "Keep media in S3, set RETENTION_DAYS, and watch /api/metrics."),
        (_, true, _) => (
            "large",
            "Use PostgreSQL (DATABASE_URL) and S3 (STORAGE_TYPE=s3), set RETENTION_DAYS, and watch /api/metrics. \
             `postern backup` and `postern restore` move a gateway there.",
        ),
        (_, _, true) => (
            "server",
            "SQLite and local files are enough. Use TLS, give each client a key of its own (`postern key create`), \
             and run `postern backup` daily.",
        ),
        _ => ("local", "The defaults fit: SQLite, local files, and no way in from another machine."),
    };
    Profile { name, advice }
}
