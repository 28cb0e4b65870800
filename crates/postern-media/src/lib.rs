//! Makes files fit for WhatsApp, and reads link previews.
//!
//! Images are converted in this process. Sound and video go through ffmpeg, and only when they have to change.

mod audio;
mod budget;
mod ffmpeg;
mod images;
mod mp4;
mod page;
mod sniff;
mod video;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use async_trait::async_trait;
use postern_core::ports::media::Converter;
use postern_model::Error;
use postern_model::content::{LinkPreview, Thumbnail};
use postern_model::media::{Claims, Media, Purpose};
use url::Url;

use self::budget::Turn;

pub struct MediaConverter;

/// One file on its way to being sent.
#[derive(Clone)]
struct Job {
    input: PathBuf,
    output: PathBuf,
    mimetype: String,
    /// Whether the type was read from the content, and is more than someone's word.
    is_certain: bool,
    /// Held here, as a decoder runs on when its caller has given up.
    _turn: Arc<Turn>,
}

/// A description of the file, and whether it is the one at the job's `output`.
type Outcome = Result<(Media, bool), Error>;

impl Job {
    fn wrong_kind(&self, wanted: &str) -> Error {
        Error::MediaInvalid(match self.is_certain {
            true => format!("it is {}, not {wanted}; send it as a document", self.mimetype),
            false => format!("its content is not {wanted}"),
        })
    }

    fn is(&self, family: &str) -> bool {
        self.is_certain && self.mimetype.starts_with(family)
    }

    async fn blocking<T: Send + 'static>(&self, work: fn(&Job) -> Result<T, Error>) -> Result<T, Error> {
        let job = self.clone();
        blocking(move || work(&job)).await
    }
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T, Error> + Send + 'static) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.map_err(|_| Error::MediaInvalid("its decoder failed".to_owned()))?
}

#[async_trait]
impl Converter for MediaConverter {
    async fn prepare(&self, input: &Path, output: &Path, purpose: Purpose, claims: Claims) -> Outcome {
        let (path, filename) = (input.to_owned(), claims.filename.clone());
        let (mimetype, is_certain) = blocking(move || sniff::identify(&path, &claims)).await?;
        let _turn = Arc::new(if purpose == Purpose::Document { None } else { budget::turn_for(input).await });
        let job = Job { input: input.to_owned(), output: output.to_owned(), mimetype, is_certain, _turn };
        let (media, is_changed) = match purpose {
            Purpose::Document => {
                let filename = Some(sniff::file_name(filename.as_deref(), &job.mimetype));
                (Media { filename, mimetype: job.mimetype.clone(), ..Media::default() }, false)
            }
            Purpose::Image => job.blocking(images::photo).await?,
            Purpose::Picture => job.blocking(images::profile_picture).await?,
            Purpose::Sticker if job.is("video/") || job.blocking(images::is_moving_gif).await? => {
                video::sticker(&job).await?
            }
            Purpose::Sticker => job.blocking(images::sticker).await?,
            Purpose::Audio => audio::music(&job).await?,
            Purpose::Voice => audio::voice(&job).await?,
            Purpose::Video | Purpose::Gif | Purpose::VideoNote | Purpose::PortableVideo => {
                video::video(&job, purpose).await?
            }
        };
        let size = tokio::fs::metadata(if is_changed { output } else { input }).await?.len();
        Ok((Media { size, ..media }, is_changed))
    }

    async fn thumbnail(&self, image: &Path) -> Result<Thumbnail, Error> {
        let (path, turn) = (image.to_owned(), budget::turn_for(image).await);
        blocking(move || {
            let _turn = turn;
            images::preview(&path)
        })
        .await
    }

    async fn frames(&self, video: &Path, claimed_seconds: Option<u32>) -> Result<Vec<u8>, Error> {
        let _turn = budget::turn().await;
        video::frames(video, claimed_seconds).await
    }

    async fn read_page(&self, html: &Path, url: &Url) -> Option<(LinkPreview, Option<Url>)> {
        let (path, url) = (html.to_owned(), url.clone());
        blocking(move || Ok(page::read(&std::fs::read(path)?, &url))).await.ok()?
    }

    async fn has_ffmpeg(&self) -> bool {
        ffmpeg::is_installed().await
    }
}
