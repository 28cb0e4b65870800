//! The settings for files.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use postern_core::Secret;
use postern_core::media::{Limit, Limits};
use postern_store::S3Settings;

use super::sources::Sources;
use super::{url, whole_number};

pub(crate) struct MediaSettings {
    pub limits: Limits,
    pub links_last: Duration,
    /// `None` keeps files in the data folder.
    pub s3: Option<S3Settings>,
}

fn positive(text: &str) -> Result<u64> {
    let number = whole_number(text)?;
    ensure!(number > 0, "must be 1 or more");
    Ok(number.into())
}

impl MediaSettings {
    pub(super) fn load(sources: &mut Sources) -> Result<Self> {
        let mut limit = |setting, default| {
            anyhow::Ok(Limit { most_bytes: sources.get(setting, positive)?.unwrap_or(default) << 20, setting })
        };
        let limits = Limits {
            image: limit("MEDIA_MAX_IMAGE_MB", 50)?,
            audio: limit("MEDIA_MAX_AUDIO_MB", 16)?,
            video: limit("MEDIA_MAX_VIDEO_MB", 16)?,
            document: limit("MEDIA_MAX_DOCUMENT_MB", 100)?,
            download: limit("MEDIA_MAX_DOWNLOAD_MB", 100)?,
        };
        let links_last = Duration::from_secs(sources.get("MEDIA_URL_TTL_SECONDS", positive)?.unwrap_or(7 * 24 * 3600));
        Ok(Self { limits, links_last, s3: s3(sources)? })
    }
}

fn s3(sources: &mut Sources) -> Result<Option<S3Settings>> {
    let text = |text: &str| Ok(text.to_owned());
    let is_wanted = sources.get("STORAGE_TYPE", |kind| match kind.to_ascii_lowercase().as_str() {
        "local" => Ok(false),
        "s3" | "minio" => Ok(true),
        _ => bail!("must be local or s3"),
    })?;
    let endpoint = sources.get("STORAGE_S3_ENDPOINT", |text| url(text, ["http", "https"]))?;
    let region = sources.get("STORAGE_S3_REGION", text)?.unwrap_or_else(|| "us-east-1".to_owned());
    let bucket = sources.get("STORAGE_S3_BUCKET", text)?;
    let access_key = sources.secret("STORAGE_S3_ACCESS_KEY_ID", text)?;
    let secret_key = sources.secret("STORAGE_S3_SECRET_ACCESS_KEY", text)?;
    if is_wanted != Some(true) {
        return Ok(None);
    }
    let needs = |name| format!("STORAGE_TYPE=s3 needs STORAGE_S3_{name}");
    Ok(Some(S3Settings {
        endpoint,
        region,
        bucket: bucket.with_context(|| needs("BUCKET"))?,
        access_key: access_key.with_context(|| needs("ACCESS_KEY_ID"))?,
        secret_key: Secret::new(secret_key.with_context(|| needs("SECRET_ACCESS_KEY"))?),
    }))
}
