//! Opens the blob store that the settings name.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use postern_core::media::Blobs;
use postern_store::{LocalBlobs, S3Blobs};

use crate::settings::Settings;

pub(crate) fn blobs(settings: &Settings, tls: rustls::ClientConfig) -> Result<Arc<dyn Blobs>> {
    Ok(match settings.media.s3.clone() {
        Some(s3) => Arc::new(S3Blobs::new(s3, tls)?),
        None => Arc::new(LocalBlobs(settings.data_dir.join("media"))),
    })
}

pub(crate) fn sandbox_file(settings: &Settings) -> PathBuf {
    settings.data_dir.join("sandbox.db")
}
