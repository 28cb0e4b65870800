//! A request's body that can be read again.
//!
//! Only what has been asked for is taken from the client, so the limits of whoever reads it also bound what is kept.

use std::io::{self, SeekFrom};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::body::{Body, BodyDataStream, Bytes, HttpBody};
use futures_util::{StreamExt, stream};
use hyper::body::{Frame, SizeHint};
use postern_core::media::MediaLibrary;
use postern_model::media::TempPath;
use tokio::fs::File;
use tokio::io::{AsyncReadExt, AsyncSeekExt, AsyncWriteExt};
use tokio::sync::Mutex;

const IN_MEMORY: usize = 256 << 10;
const CHUNK: usize = 64 << 10;
const STALL: Duration = Duration::from_secs(120);

/// `None` for a request without a body.
pub(super) struct ReplayableBody(Option<(SizeHint, Arc<Mutex<Buffer>>)>);

struct Buffer {
    source: BodyDataStream,
    has_failed: bool,
    /// The first `spilled` bytes are in the file, and those after them in `recent`.
    file: Option<(File, TempPath)>,
    spilled: u64,
    recent: Vec<u8>,
    media: Arc<MediaLibrary>,
}

impl ReplayableBody {
    pub(super) fn new(body: Body, media: Arc<MediaLibrary>) -> Self {
        let (is_empty, size, source) = (body.is_end_stream(), body.size_hint(), body.into_data_stream());
        let buffer = Buffer { source, has_failed: false, file: None, spilled: 0, recent: Vec::new(), media };
        Self((!is_empty).then(|| (size, Arc::new(Mutex::new(buffer)))))
    }

    pub(super) fn replay(&self) -> Body {
        let Some((size, buffer)) = self.0.clone() else { return Body::empty() };
        let chunks = stream::try_unfold((buffer, 0), async |(buffer, at)| {
            let chunk = buffer.lock().await.read(at).await?;
            Ok::<_, io::Error>(
                chunk.map(|chunk| (chunk.len() as u64, chunk)).map(|(length, chunk)| (chunk, (buffer, at + length))),
            )
        });
        Body::new(Sized { body: Body::from_stream(chunks), size })
    }
}

impl Buffer {
    /// It can be dropped at any point and lose nothing.
    async fn read(&mut self, at: u64) -> io::Result<Option<Bytes>> {
        if let Some((file, _)) = self.file.as_mut().filter(|_| at < self.spilled) {
            let mut chunk = vec![0; CHUNK.min((self.spilled - at) as usize)];
            file.seek(SeekFrom::Start(at)).await?;
            return file.read_exact(&mut chunk).await.map(|_| Some(chunk.into()));
        }
        if let Some(rest) = self.recent.get((at - self.spilled) as usize..).filter(|rest| !rest.is_empty()) {
            return Ok(Some(Bytes::copy_from_slice(rest)));
        }
        if self.recent.len() >= IN_MEMORY {
            self.spill().await?;
        }
        // After a failure the source may seem to have ended, and a part must not pass for the whole.
        if self.has_failed {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let chunk = tokio::time::timeout(STALL, self.source.next()).await.map_err(io::Error::other);
        let chunk = chunk.and_then(|chunk| chunk.transpose().map_err(io::Error::other));
        self.has_failed = chunk.is_err();
        chunk.inspect(|chunk| self.recent.extend_from_slice(chunk.as_deref().unwrap_or_default()))
    }

    async fn spill(&mut self) -> io::Result<()> {
        let (file, _) = match &mut self.file {
            Some(open) => open,
            none => {
                let path = self.media.scratch_file().map_err(io::Error::other)?;
                none.insert((File::options().read(true).write(true).create_new(true).open(&path).await?, path))
            }
        };
        file.seek(SeekFrom::Start(self.spilled)).await?;
        file.write_all(&self.recent).await?;
        file.flush().await?;
        self.spilled += self.recent.len() as u64;
        self.recent.clear();
        Ok(())
    }
}

/// Keeps the length that the client gave.
struct Sized {
    body: Body,
    size: SizeHint,
}

impl HttpBody for Sized {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        Pin::new(&mut self.body).poll_frame(context)
    }

    fn size_hint(&self) -> SizeHint {
        self.size
    }
}
