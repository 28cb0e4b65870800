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
use crate::task::{backoff, is_passing, to_completion};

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

impl Task<'_> {
    fn outcome(&self, words: Result<String, Error>) -> Box<Understanding> {
        let (model, error) = (self.interpreter.model().to_owned(), words.as_ref().err().map(Error::to_string));
        Box::new(Understanding { kind: self.kind, model, text: words.ok(), error })
    }
}

impl MediaLibrary {
    pub(crate) fn has_a_model(&self) -> bool {
        self.options.understanding.transcriber.is_some() || self.options.understanding.describer.is_some()
    }

    pub(crate) fn understands(&self, kind: MessageKind) -> bool {
        self.task_of(kind).is_some()
    }

    fn task_of(&self, kind: MessageKind) -> Option<Task<'_>> {
        let options = &self.options.understanding;
        let (kind, interpreter, limit) = match kind {
            MessageKind::Voice | MessageKind::Audio => {
                (UnderstandingKind::Transcript, &options.transcriber, options.audio)
            }
            MessageKind::Image => (UnderstandingKind::Description, &options.describer, options.image),
            MessageKind::Video => (UnderstandingKind::Description, &options.describer, options.video),
            _ => return None,
        };
        Some(Task { kind, interpreter: interpreter.as_deref()?, limit })
    }

    /// Not for history, for what the gateway itself sent, or for what its writer meant to be seen once.
    fn task_for(&self, StoredMessage { row, message, .. }: &StoredMessage) -> Option<Task<'_>> {
        let content = &message.content;
        let is_wanted = *row > 0
            && (!message.from_me || content.raw.is_some())
            && !content.context.view_once
            && content.payload.media().is_some()
            && matches!(message.chat.address.kind(), ChatKind::Individual | ChatKind::Group);
        self.task_of(content.kind).filter(|_| is_wanted)
    }

    /// `None` when no model is to see the file. Everyone who asks waits for the same request. A fault that may pass is
    /// an error, and any other is stored as the result.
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
            Err(error) => Err(error),
        };
        match words {
            Err(error) if is_passing(&error) => Err(error),
            words => self.store_understanding(session, row, task.outcome(words)).await.map(Some),
        }
    }

    async fn store_understanding(
        &self,
        session: SessionId,
        row: i64,
        it: Box<Understanding>,
    ) -> Result<Box<Understanding>, Error> {
        if let Some(cause) = &it.error {
            tracing::warn!(%session, row, "no {} was made: {cause}", it.kind);
        }
        self.store.record_arrivals(&Lease::new(session), vec![Arrival::Understanding(row, it.clone())]).await?;
        Ok(it)
    }

    /// What a message would be given, if this error were the last word.
    pub(crate) fn failed_understanding(&self, stored: &StoredMessage, error: Error) -> Option<Box<Understanding>> {
        self.task_for(stored).map(|task| task.outcome(Err(error)))
    }

    pub(crate) async fn give_up_understanding(
        &self,
        session: &SessionId,
        row: i64,
        error: &Error,
    ) -> Result<(), Error> {
        let stored = self.store.message_by_row(session, row).await?;
        match stored.and_then(|stored| self.failed_understanding(&stored, error.clone())) {
            Some(failure) => self.store_understanding(session.clone(), row, failure).await.map(drop),
            None => Ok(()),
        }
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

    async fn put_into_words(&self, task: &Task<'_>, kind: MessageKind, media: Media) -> Result<String, Error> {
        let _turn = self.interpretations.turns.acquire().await;
        let (file, sample) = self.sample(kind, &media).await?;
        let (file, mut attempt) = (Bytes::from(file), 1);
        loop {
            match task.interpreter.interpret(file.clone(), sample).await {
                Ok(text) => return Ok(text.trim().chars().filter(|it| *it != '\0').take(MOST_CHARACTERS).collect()),
                Err(ModelError::Passing { retry_after, .. }) if attempt < ATTEMPTS => {
                    let usual = backoff(Duration::from_secs(1), LONGEST_WAIT, attempt);
                    tokio::time::sleep(retry_after.unwrap_or_default().clamp(usual, LONGEST_WAIT)).await;
                    attempt += 1;
                }
                Err(error @ ModelError::Passing { .. }) => return Err(Error::ModelUnavailable(error.to_string())),
                Err(error) => return Err(Error::ModelRefused(error.to_string())),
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
