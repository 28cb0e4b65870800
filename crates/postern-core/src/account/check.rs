//! Tries a linked session, with nobody but the account itself.

use std::sync::Arc;
use std::time::Instant;

use postern_model::address::Address;
use postern_model::job::{JobKind, JobQuery};
use postern_model::media::{Attachment, Claims, Purpose, Source, Upload};
use postern_model::message::{MessageRef, Page, Sent};
use postern_model::standing::{CheckStep, DeviceState};
use postern_model::{Draft, Error};

use crate::sessions::SessionApi;

const FILE: &[u8] = b"Postern sent this file to check its connection.\n";

/// The steps so far.
#[derive(Default)]
struct Check(Vec<CheckStep>);

impl Check {
    async fn step<T>(
        &mut self,
        name: &str,
        work: impl Future<Output = Result<T, Error>>,
        detail: impl FnOnce(&T) -> String,
    ) -> Option<T> {
        let (began, outcome) = (Instant::now(), Box::pin(work).await);
        let detail = match &outcome {
            Ok(found) => detail(found),
            Err(Error::RequestFailed(problem)) => problem.clone(),
            Err(error) => error.to_string(),
        };
        let milliseconds = began.elapsed().as_millis().try_into().unwrap_or(u64::MAX);
        self.0.push(CheckStep { name: name.to_owned(), ok: outcome.is_ok(), milliseconds, detail });
        outcome.ok()
    }
}

fn failed(problem: impl Into<String>) -> Error {
    Error::RequestFailed(problem.into())
}

fn accepted<T>(_: &T) -> String {
    "WhatsApp accepted it.".to_owned()
}

/// The message that an earlier step sent.
fn sent_before(sent: Option<&Sent>) -> Result<MessageRef, Error> {
    let sent = sent.ok_or_else(|| failed("Not tried, as it needs a message that could not be sent."))?;
    Ok(MessageRef { chat: sent.chat.clone(), id: sent.id.clone() })
}

impl SessionApi {
    /// Writes to the account's chat with itself, and deletes what it wrote. A step that fails stops no other.
    pub async fn check(&self) -> Result<Vec<CheckStep>, Error> {
        let (connection, own) = (self.handle.connection()?, Address::Phone(self.link()?.0));
        let (state, mut check) = (connection.device_state().await?, Check::default());

        let look_up = async {
            connection.look_up(&own).await?.ok_or_else(|| failed("WhatsApp does not find the account's own number."))
        };
        check.step("lookup", look_up, |_| "WhatsApp found the account's own number.".to_owned()).await;
        let draft = Draft::text("Postern is checking its connection.".to_owned());
        let text = check.step("text", self.send(&own, draft, None), accepted).await;
        let file = check.step("upload", self.send_check_file(&own), accepted).await;
        let download = async { self.download_check_file(&sent_before(file.as_ref())?).await };
        check.step("download", download, |()| "The file came back the same.".to_owned()).await;
        check
            .step("reaction", async { self.react(&sent_before(text.as_ref())?, "👍".to_owned()).await }, accepted)
            .await;
        let edit = async {
            self.edit(&sent_before(text.as_ref())?, "Postern has checked its connection.".to_owned(), &[]).await
        };
        check.step("edit", edit, accepted).await;
        let deletion = async {
            if let Ok(file) = sent_before(file.as_ref()) {
                self.revoke(&file).await?;
            }
            self.revoke(&sent_before(text.as_ref())?).await
        };
        check.step("deletion", deletion, accepted).await;
        check
            .step("groups", connection.groups(), |groups| format!("Groups that the account is in: {}.", groups.len()))
            .await;
        check
            .step("sync", self.check_sync(&state), |()| {
                "Contacts and labels are synced, and no history is failing.".to_owned()
            })
            .await;
        let flags = async {
            state.has_feature_flags.then_some(()).ok_or_else(|| failed("WhatsApp has sent no feature flags."))
        };
        check
            .step("tokens", flags, |()| format!("The feature flags have come. Privacy tokens: {}.", state.tokens))
            .await;
        Ok(check.0)
    }

    async fn send_check_file(&self, own: &Address) -> Result<Sent, Error> {
        let file = self.media.scratch_file()?;
        tokio::fs::write(&file, FILE).await?;
        let claims = Claims { filename: Some("postern-check.txt".to_owned()), ..Claims::default() };
        let source = Source::Upload(Arc::new(Upload { file, digest: Default::default() }));
        self.send(own, Draft::media(Attachment { source, purpose: Purpose::Document, claims }, String::new()), None)
            .await
    }

    /// From WhatsApp, and not from the copy that is stored.
    async fn download_check_file(&self, sent: &MessageRef) -> Result<(), Error> {
        let (message, file) = (self.target(sent).await?, self.media.scratch_file()?);
        let media = message.content.payload.media().ok_or(Error::MediaExpired)?;
        self.connection()?.download(&message, media, &file, self.media.limits().document).await?;
        (tokio::fs::read(&file).await? == FILE).then_some(()).ok_or_else(|| failed("Another file came back."))
    }

    async fn check_sync(&self, state: &DeviceState) -> Result<(), Error> {
        for kind in [JobKind::AppState, JobKind::History] {
            let (sessions, page) = (vec![self.id().clone()], Page { limit: 1, offset: 0 });
            if let Some(job) =
                self.store().jobs(JobQuery { sessions, kind: Some(kind), only_failing: true, page }).await?.pop()
            {
                return Err(failed(format!(
                    "A job of the kind {kind} keeps failing: {}",
                    job.last_error.unwrap_or_default()
                )));
            }
        }
        let unsynced = state.unsynced.join(", ");
        unsynced
            .is_empty()
            .then_some(())
            .ok_or_else(|| failed(format!("Not synced yet: {unsynced}. Check again in a minute.")))
    }
}
