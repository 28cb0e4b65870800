//! Takes files in, keeps them, and gets received ones from WhatsApp.

use std::collections::HashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use futures_util::future::{BoxFuture, Shared};
use futures_util::{FutureExt, TryStreamExt};
use parking_lot::Mutex;
use postern_model::content::LinkPreview;
use postern_model::media::{Attachment, Claims, Media, Purpose, Source, Upload, new_blob_key};
use postern_model::message::StoredMessage;
use postern_model::session::SessionId;
use postern_model::text::Binary;
use postern_model::validate::media_url;
use postern_model::{Error, Missing, Secret, Timestamp};
use tempfile::TempPath;
use tokio::io::AsyncWriteExt;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout_at};
use url::Url;

use super::MediaSources;
use super::space::Space;
use super::understanding::{Interpretations, UnderstandingOptions};
use crate::ports::media::{Blobs, ByteStream, Converter, Disk, Fetcher, Limit, Limits};
use crate::ports::store::Store;
use crate::task::to_completion;

/// How long a new blob may wait for the message that names it.
const UNCLAIMED_FOR: Duration = Duration::from_secs(3600);
const DOWNLOADS_AT_ONCE: usize = 64;
const SIZE_TOLERANCE: u64 = 64 << 10;

const PROBE_DEADLINE: Duration = Duration::from_secs(3);
const PROBE_HOLDS: Duration = Duration::from_secs(10);
const PREVIEW_DEADLINE: Duration = Duration::from_secs(5);
/// What a preview needs is in a page's head.
const START_OF_PAGE: Limit = Limit { most_bytes: 1 << 20, setting: "" };

#[derive(Clone)]
pub struct MediaOptions {
    pub blobs: Arc<dyn Blobs>,
    pub converter: Arc<dyn Converter>,
    pub fetcher: Arc<dyn Fetcher>,
    pub limits: Limits,
    /// For files on their way in or out.
    pub scratch: PathBuf,
    /// Where links to media begin.
    pub base_url: String,
    pub link_key: Secret,
    pub links_last: Duration,
    pub understanding: UnderstandingOptions,
}

type Download = Shared<BoxFuture<'static, Result<(), Error>>>;

pub struct MediaLibrary {
    pub(super) options: MediaOptions,
    pub(super) store: Arc<dyn Store>,
    pub(crate) sources: OnceLock<Weak<dyn MediaSources>>,
    downloads: Mutex<HashMap<String, Download>>,
    download_permits: Semaphore,
    pub(super) space: Space,
    pub(super) interpretations: Interpretations,
    last_probe: tokio::sync::Mutex<Option<(Instant, Result<(), Error>)>>,
}

/// A file in the blob store.
pub struct MediaFile {
    pub media: Media,
    pub(super) blobs: Arc<dyn Blobs>,
}

impl MediaFile {
    pub async fn read(&self, range: Range<u64>) -> Result<ByteStream, Error> {
        self.blobs.read(&self.media.blob, range).await
    }

    pub async fn bytes(&self) -> Result<Vec<u8>, Error> {
        Ok(self.read(0..self.media.size).await?.map_ok(Vec::from).try_concat().await?)
    }
}

/// A file made fit to send.
pub(crate) struct Prepared {
    pub media: Media,
    file: Arc<dyn AsRef<Path> + Send + Sync>,
}

impl Prepared {
    pub(crate) fn path(&self) -> &Path {
        (*self.file).as_ref()
    }
}

impl MediaLibrary {
    pub(crate) fn new(options: MediaOptions, store: Arc<dyn Store>, disk: Option<Arc<dyn Disk>>) -> Arc<Self> {
        let download_permits = Semaphore::new(DOWNLOADS_AT_ONCE);
        Arc::new(Self {
            options,
            store,
            sources: OnceLock::new(),
            downloads: Mutex::default(),
            download_permits,
            space: Space::new(disk),
            interpretations: Interpretations::default(),
            last_probe: None.into(),
        })
    }

    pub fn limits(&self) -> &Limits {
        &self.options.limits
    }

    /// Whether files can be stored. Anyone may ask, so an answer holds for a while.
    pub async fn check_storage(&self) -> Result<(), Error> {
        let mut last = self.last_probe.lock().await;
        if let Some((_, outcome)) = last.as_ref().filter(|(at, _)| at.elapsed() < PROBE_HOLDS) {
            return outcome.clone();
        }
        let probe = tokio::time::timeout(PROBE_DEADLINE, self.options.blobs.probe(&self.options.scratch)).await;
        let outcome = probe.unwrap_or_else(|_| Err(Error::BlobsUnavailable("it does not answer".to_owned())));
        last.insert((Instant::now(), outcome)).1.clone()
    }

    /// A file by which other nodes can tell that they have the same storage.
    pub(crate) async fn put_marker(&self, key: &str) -> Result<(), Error> {
        let file = self.scratch_file()?;
        tokio::fs::write(&file, key).await?;
        self.options.blobs.put(key, &file).await
    }

    pub(crate) async fn has_marker(&self, key: &str) -> Result<bool, Error> {
        Ok(self.options.blobs.size(key).await?.is_some())
    }

    pub(crate) async fn remove_marker(&self, key: &str) -> Result<(), Error> {
        self.options.blobs.remove(key).await
    }

    pub async fn has_ffmpeg(&self) -> bool {
        self.options.converter.has_ffmpeg().await
    }

    /// The name of a file that is removed when it is dropped.
    pub fn scratch_file(&self) -> Result<TempPath, Error> {
        Ok(TempPath::try_from_path(self.options.scratch.join(new_blob_key()))?)
    }

    /// What the attachment would be sent as.
    pub async fn describe(&self, attachment: &Attachment) -> Result<Media, Error> {
        Ok(self.prepare(attachment).await?.media)
    }

    /// The same, with its bytes.
    pub async fn convert(&self, attachment: &Attachment) -> Result<(Media, Vec<u8>), Error> {
        let prepared = self.prepare(attachment).await?;
        let bytes = tokio::fs::read(prepared.path()).await?;
        Ok((prepared.media, bytes))
    }

    /// Fetches the attachment if it is elsewhere, and gives it the purpose that its content suggests.
    pub async fn by_content(&self, attachment: Attachment) -> Result<Attachment, Error> {
        let (upload, claims) = self.on_disk(&attachment).await?;
        let attachment = Attachment { source: Source::Upload(upload), purpose: Purpose::Document, claims };
        let purpose = match self.describe(&attachment).await?.mimetype.as_str() {
            "image/jpeg" | "image/png" | "image/webp" => Purpose::Image,
            video if video == "image/gif" || video.starts_with("video/") => Purpose::Video,
            audio if audio.starts_with("audio/") => Purpose::Audio,
            _ => Purpose::Document,
        };
        Ok(Attachment { purpose, ..attachment })
    }

    async fn on_disk(
        &self,
        Attachment { source, purpose, claims }: &Attachment,
    ) -> Result<(Arc<Upload>, Claims), Error> {
        let (file, mut claims) = (self.scratch_file()?, claims.clone());
        let stand_in = match source {
            Source::Upload(upload) => return Ok((upload.clone(), claims)),
            Source::Stored(media) | Source::Kept(media) => self.copy_out(media, &file).await.map(|()| &media.blob)?,
            Source::Url(url) => {
                claims = claims.or(self
                    .options
                    .fetcher
                    .fetch(media_url(url)?, &file, self.limits().of(purpose.kind()), false)
                    .await?
                    .1);
                url
            }
        };
        Ok((Arc::new(Upload { file, digest: Binary(stand_in.clone().into_bytes()) }), claims))
    }

    pub(crate) async fn prepare(&self, attachment: &Attachment) -> Result<Prepared, Error> {
        let ((input, claims), limit) = (self.on_disk(attachment).await?, self.limits().of(attachment.purpose.kind()));
        if let Source::Stored(media) = &attachment.source {
            return Ok(Prepared { media: (**media).clone(), file: input });
        }
        limit.check(tokio::fs::metadata(&input.file).await?.len())?;
        let output = self.scratch_file()?;
        let (media, is_changed) =
            self.options.converter.prepare(&input.file, &output, attachment.purpose, claims).await?;
        limit.check(media.size)?;
        Ok(Prepared { media, file: if is_changed { Arc::new(output) } else { input } })
    }

    /// Puts the file in the blob store, unless it came from there.
    pub(crate) async fn keep(&self, prepared: &Prepared) -> Result<Media, Error> {
        if !prepared.media.blob.is_empty() {
            return Ok(prepared.media.clone());
        }
        let blob = new_blob_key();
        self.put(&blob, prepared.path()).await?;
        Ok(Media { blob, ..prepared.media.clone() })
    }

    async fn put(&self, key: &str, file: &Path) -> Result<(), Error> {
        self.store.doubt_blob(key.to_owned(), Timestamp::now() + UNCLAIMED_FOR).await?;
        self.options.blobs.put(key, file).await
    }

    pub(super) async fn copy_out(&self, media: &Media, path: &Path) -> Result<(), Error> {
        let mut file = tokio::fs::File::create(path).await?;
        let mut chunks = self.options.blobs.read(&media.blob, 0..media.size).await?;
        while let Some(chunk) = chunks.try_next().await? {
            file.write_all(&chunk).await?;
        }
        Ok(file.flush().await?)
    }

    /// A message's media, fetched from WhatsApp first if that has not happened yet.
    pub(crate) async fn open(self: &Arc<Self>, session: &SessionId, stored: StoredMessage) -> Result<MediaFile, Error> {
        let media =
            stored.message.content.payload.media().ok_or_else(|| Missing::Media.named(&stored.message.id))?.clone();
        let blobs = self.options.blobs.clone();
        let mut size = blobs.size(&media.blob).await?;
        if size.is_none() {
            self.shared_download(session.clone(), stored, media.clone()).await?;
            size = blobs.size(&media.blob).await?;
        }
        // The size in a message is only its sender's word.
        Ok(MediaFile { media: Media { size: size.ok_or(Error::MediaExpired)?, ..media }, blobs })
    }

    /// Everyone who wants a file waits for the same download, which goes on if they give up.
    fn shared_download(self: &Arc<Self>, session: SessionId, stored: StoredMessage, media: Media) -> Download {
        let (this, key) = (self.clone(), media.blob.clone());
        let work = async move {
            let outcome = this.download(&session, &stored, &media).await;
            this.downloads.lock().remove(&media.blob);
            outcome
        };
        self.downloads.lock().entry(key).or_insert_with(|| to_completion(work).boxed().shared()).clone()
    }

    async fn download(&self, session: &SessionId, stored: &StoredMessage, media: &Media) -> Result<(), Error> {
        let limit = self.limits().download;
        limit.check(media.size)?;
        let source = self.sources.get().and_then(Weak::upgrade).ok_or(Error::ShuttingDown)?.source(session)?;
        let _own_turn = source.download_permits().0.acquire().await;
        if self.options.blobs.size(&media.blob).await?.is_some() {
            return Ok(());
        }
        let (connection, file) = (source.connection().await?, self.scratch_file()?);
        let _turn = self.download_permits.acquire().await;
        let fetch_within = async |most_bytes: u64| {
            let _room = self.space.take(most_bytes).await?;
            connection.download(&stored.message, media, &file, Limit { most_bytes, ..limit }).await?;
            self.put(&media.blob, &file).await
        };
        // The size is only its sender's word, so a file that turns out larger starts again with room for any.
        let expected = media.size.saturating_add(SIZE_TOLERANCE).min(limit.most_bytes);
        match fetch_within(expected).await {
            Err(Error::MediaTooLarge { .. }) if expected < limit.most_bytes => fetch_within(limit.most_bytes).await,
            outcome => outcome,
        }
    }

    /// Of the first link in the text. `None` when there is none, or its page is slow, private or says nothing.
    pub(crate) async fn link_preview(&self, text: &str) -> Option<LinkPreview> {
        let link = postern_model::text::first_link(text)?;
        let deadline = Instant::now() + PREVIEW_DEADLINE;
        let MediaOptions { fetcher, converter, limits, .. } = &self.options;
        let (file, url) = (self.scratch_file().ok()?, Url::parse(link).ok()?);
        let (found_at, _) = timeout_at(deadline, fetcher.fetch(url, &file, START_OF_PAGE, true)).await.ok()?.ok()?;
        let (preview, image) = converter.read_page(&file, &found_at).await?;
        let thumbnail = async {
            fetcher.fetch(image?, &file, limits.image, false).await.ok()?;
            converter.thumbnail(&file).await.ok()
        };
        let thumbnail = timeout_at(deadline, thumbnail).await.ok().flatten();
        Some(LinkPreview { url: link.to_owned(), thumbnail, ..preview })
    }

    /// Removes the blobs that nothing names any more.
    pub(crate) async fn sweep(&self) -> Result<(), Error> {
        loop {
            let keys = self.store.unwanted_blobs(Timestamp::now()).await?;
            if keys.is_empty() {
                return Ok(());
            }
            for key in keys {
                self.options.blobs.remove(&key).await?;
                self.store.forget_blob(key).await?;
            }
        }
    }
}
