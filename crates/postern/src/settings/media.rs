//! The settings for files.

use std::time::Duration;

use anyhow::bail;
use postern_core::ports::media::{Limit, Limits};
use postern_model::Secret;
use postern_store::S3Settings;

use super::sources::Sources;
use super::values::{positive, seconds, text, url};

pub(crate) struct MediaSettings {
    pub limits: Limits,
    pub links_last: Duration,
    /// `None` keeps files in the data folder.
    pub s3: Option<S3Settings>,
}

impl MediaSettings {
    pub(super) fn load(sources: &mut Sources) -> Self {
        let mut limit = |setting, default| Limit {
            most_bytes: u64::from(sources.get(setting, positive).unwrap_or(default)) << 20,
            setting,
        };
        let limits = Limits {
            image: limit("MEDIA_MAX_IMAGE_MB", 50),
            audio: limit("MEDIA_MAX_AUDIO_MB", 16),
            video: limit("MEDIA_MAX_VIDEO_MB", 16),
            document: limit("MEDIA_MAX_DOCUMENT_MB", 100),
            download: limit("MEDIA_MAX_DOWNLOAD_MB", 100),
        };
        let links_last = sources.get("MEDIA_URL_TTL_SECONDS", seconds).unwrap_or(Duration::from_secs(7 * 24 * 3600));
        Self { limits, links_last, s3: s3(sources) }
    }
}

fn s3(sources: &mut Sources) -> Option<S3Settings> {
    let is_wanted = sources.get("STORAGE_TYPE", |kind| match kind.to_ascii_lowercase().as_str() {
        "local" => Ok(false),
        "s3" | "minio" => Ok(true),
        _ => bail!("must be local or s3"),
    });
    let endpoint = sources.get("STORAGE_S3_ENDPOINT", |text| url(text, ["http", "https"]));
    let region = sources.get("STORAGE_S3_REGION", text).unwrap_or_else(|| "us-east-1".to_owned());
    let [bucket, access_key, secret_key] = ["BUCKET", "ACCESS_KEY_ID", "SECRET_ACCESS_KEY"].map(|part| {
        let name = format!("STORAGE_S3_{part}");
        let value = if part == "BUCKET" { sources.get(&name, text) } else { sources.secret(&name, text) };
        if is_wanted == Some(true) && value.is_none() {
            sources.complain(format!("STORAGE_TYPE=s3 needs {name}"));
        }
        value.filter(|_| is_wanted == Some(true))
    });
    Some(S3Settings {
        endpoint,
        region,
        bucket: bucket?,
        access_key: access_key?,
        secret_key: Secret::new(secret_key?),
    })
}
