//! Opens the database and the blob store that the settings name.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use postern_core::ports::cluster::ClusterStore;
use postern_core::ports::media::Blobs;
use postern_core::ports::store::Store;
use postern_store::{Database, EncryptionKey, LocalBlobs, OpenError, S3Blobs};

use crate::keys::{self, KeyFile};
use crate::process;
use crate::settings::Settings;

pub(crate) struct Storage {
    pub store: Arc<dyn Store>,
    pub cluster: Option<Arc<dyn ClusterStore>>,
    pub key: EncryptionKey,
}

/// As one node among others, if the settings say so.
pub(crate) async fn open_to_serve(settings: &Arc<Settings>) -> Result<Storage> {
    let (true, Database::Postgres(url), Some(key)) =
        (settings.cluster.is_enabled, &settings.database, &settings.encryption_key)
    else {
        return open(settings).await;
    };
    let (store, cluster) = postern_store::open_shared(url.clone(), &settings.sealing(key.clone())).await?;
    Ok(Storage { store, cluster: Some(cluster), key: key.clone() })
}

/// Nobody else can write meanwhile.
pub(crate) async fn open(settings: &Arc<Settings>) -> Result<Storage> {
    let (file, shared) = (KeyFile::encryption(&settings.data_dir), settings.clone());
    let (key, is_new) = match process::blocking(move || keys::encryption_key(&shared)).await? {
        Some(key) => (key, false),
        None => {
            let (text, is_new) = file.read_or_make()?;
            (text.expose().parse()?, is_new)
        }
    };
    let opened = postern_store::open(settings.database.clone(), &settings.sealing(key.clone())).await;
    // The database belongs to another key, and this one would only be mistaken for it.
    if is_new && matches!(opened, Err(OpenError::WrongKey | OpenError::Newer { .. })) {
        std::fs::remove_file(&file.path)?;
    }
    Ok(Storage { store: opened?, cluster: None, key })
}

pub(crate) fn blobs(settings: &Settings, tls: rustls::ClientConfig) -> Result<Arc<dyn Blobs>> {
    Ok(match settings.media.s3.clone() {
        Some(s3) => Arc::new(S3Blobs::new(s3, tls)?),
        None => Arc::new(LocalBlobs(settings.data_dir.join("media"))),
    })
}

pub(crate) fn sandbox_file(settings: &Settings) -> PathBuf {
    settings.data_dir.join("sandbox.db")
}
