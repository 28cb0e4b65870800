//! Has a model transcribe a message's sound or describe its picture. The message is stored and announced before.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use parking_lot::Mutex;
use postern_model::address::ChatKind;
use postern_model::arrival::Arrival;
use postern_model::content::{Understanding, UnderstandingKind};
use postern_model::media::{Attachment, Claims, Media, Purpose, Source};
use postern_model::message::{MessageKind, StoredMessage};
use postern_model::session::SessionId;
use postern_model::{Error, Missing};
use tokio::sync::Semaphore;

use super::library::MediaLibrary;
use crate::ports::lease::Lease;
use crate::ports::media::Limit;
use crate::ports::models::{Interpreter, ModelError, Sample};
use crate::task::{backoff, to_completion};

/// Each holds its file in memory.
const FILES_AT_ONCE: usize = 4;
const ATTEMPTS: u32 = 3;
const LONGEST_WAIT: Duration = Duration::from_secs(60);
const MOST_CHARACTERS: usize = 65_536;

#[derive(Clone)]
pub struct UnderstandingOptions {
    pub transcriber: Option<Arc<dyn Interpreter>>,
    pub describer: Option<Arc<dyn Interpreter>>,
    pub audio: Limit,
    pub image: Limit,
    pub video: Limit,
}

type Outcome = Result<Option<Box<Understanding>>, Error>;

pub(super) struct Interpretations {
    /// By the row of their message.
    under_way: Mutex<HashMap<i64, Shared<BoxFuture<'static, Outcome>>>>,
    turns: Semaphore,
}

impl Default for Interpretations {
    fn default() -> Self {
        Self { under_way: Mutex::default(), turns: Semaphore::new(FILES_AT_ONCE) }
    }
}

struct Task<'a> {
    kind: UnderstandingKind,
    interpreter: &'a dyn Interpreter,
    limit: Limit,
}

impl MediaLibrary {
    pub(crate) fn understands_any(&self) -> bool {
        let UnderstandingOptions { transcriber, describer, .. } = &self.options.understanding;
        transcriber.is_some() || describer.is_some()
    }

    /// Not for history, for what the gateway itself sent, or for what its writer meant to be seen once.
    fn task_for(&self, StoredMessage { row, message, .. }: &StoredMessage) -> Option<Task<'_>> {
        let (options, content) = (&self.options.understanding, &message.content);
        let is_wanted = *row > 0
            && (!message.from_me || content.raw.is_some())
            && !content.context.view_once
            && content.payload.media().is_some()
            && matches!(message.chat.address.kind(), ChatKind::Individual | ChatKind::Group);
        let (kind, interpreter, limit) = match content.kind {
            _ if !is_wanted => return None,
            MessageKind::Voice | MessageKind::Audio => {
                (UnderstandingKind::Transcript, &options.transcriber, options.audio)
            }
            MessageKind::Image => (UnderstandingKind::Description, &options.describer, options.image),
            MessageKind::Video => (UnderstandingKind::Description, &options.describer, options.video),
            _ => return None,
        };
        Some(Task { kind, interpreter: interpreter.as_deref()?, limit })
    }

    /// `None` when no model is to see the file. Everyone who asks waits for the same request.
    pub(crate) async fn understand(self: &Arc<Self>, session: &SessionId, stored: &StoredMessage) -> Outcome {
        if stored.message.content.context.understanding.is_some() || self.task_for(stored).is_none() {
            return Ok(stored.message.content.context.understanding.clone());
        }
        let (this, session, row) = (self.clone(), session.clone(), stored.row);
        let work = async move {
            let outcome = this.understand_and_store(session, row).await;
            this.interpretations.under_way.lock().remove(&row);
            outcome
        };
        let begin = || to_completion(work).boxed().shared();
        let shared = self.interpretations.under_way.lock().entry(row).or_insert_with(begin).clone();
        shared.await
    }

    async fn understand_and_store(self: &Arc<Self>, session: SessionId, row: i64) -> Outcome {
        // Read again, as another request for it may just have ended.
        let Some(stored) = self.store.message_by_row(&session, row).await? else { return Ok(None) };
        let known = stored.message.content.context.understanding.clone();
        let Some(task) = self.task_for(&stored).filter(|_| known.is_none()) else { return Ok(known) };
        let words = match self.fetch_within(&session, &stored, task.limit).await {
            Ok(media) => self.put_into_words(&task, stored.message.content.kind, media).await,
            // It is taken up again when the session is next ready.
            Err(error @ (Error::NotStarted | Error::NotReady(_) | Error::ShuttingDown)) => return Err(error),
            Err(error) => Err(error.to_string()),
        };
        if let Err(cause) = &words {
            tracing::warn!(%session, row, "no {} was made: {cause}", task.kind);
        }
        let (model, error) = (task.interpreter.model().to_owned(), words.as_ref().err().cloned());
        let understanding = Box::new(Understanding { kind: task.kind, model, text: words.ok(), error });
        let arrival = Arrival::Understanding(row, understanding.clone());
        self.store.record_arrivals(&Lease::new(session), vec![arrival]).await?;
        Ok(Some(understanding))
    }

    async fn fetch_within(
        self: &Arc<Self>,
        session: &SessionId,
        stored: &StoredMessage,
        limit: Limit,
    ) -> Result<Media, Error> {
        let claimed = stored.message.content.payload.media().ok_or_else(|| Missing::Media.named(&stored.message.id))?;
        limit.check(claimed.size)?;
        let media = self.open(session, stored.clone()).await?.media;
        limit.check(media.size).map(|()| media)
    }

    async fn put_into_words(&self, task: &Task<'_>, kind: MessageKind, media: Media) -> Result<String, String> {
        let _turn = self.interpretations.turns.acquire().await;
        let (file, sample) = self.sample(kind, &media).await.map_err(|error| error.to_string())?;
        let (file, mut attempt) = (Bytes::from(file), 1);
        loop {
            match task.interpreter.interpret(file.clone(), sample).await {
                Ok(text) => return Ok(text.trim().chars().filter(|it| *it != '\0').take(MOST_CHARACTERS).collect()),
                Err(ModelError::Passing { retry_after, .. }) if attempt < ATTEMPTS => {
                    let usual = backoff(Duration::from_secs(1), LONGEST_WAIT, attempt);
                    tokio::time::sleep(retry_after.unwrap_or_default().clamp(usual, LONGEST_WAIT)).await;
                    attempt += 1;
                }
                Err(error) => return Err(format!("The model's endpoint {error}.")),
            }
        }
    }

    /// What the model gets.
    async fn sample<'a>(&self, kind: MessageKind, media: &'a Media) -> Result<(Vec<u8>, Sample<'a>), Error> {
        if kind == MessageKind::Image {
            let source = Source::Kept(Box::new(media.clone()));
            let photo = Attachment { source, purpose: Purpose::Image, claims: Claims::default() };
            return Ok((self.convert(&photo).await?.1, Sample::Picture));
        }
        let file = self.scratch_file()?;
        self.copy_out(media, &file).await?;
        match kind {
            MessageKind::Video => Ok((self.options.converter.frames(&file, media.seconds).await?, Sample::Frames)),
            _ => Ok((tokio::fs::read(&file).await?, Sample::Sound(&media.mimetype))),
        }
    }
}
