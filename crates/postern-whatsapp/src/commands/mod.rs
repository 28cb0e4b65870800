//! What the core asks of a connection. Each request runs among the client's own tasks.

mod catalog;
mod channels;
mod group_answers;
mod groups;
mod profile;
mod sending;
mod state;
mod transfer;

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use postern_core::ports::engine::{Connection, Linking};
use postern_core::ports::media::Limit;
use postern_model::address::{Address, Peer, PhoneNumber};
use postern_model::arrival::{Change, PresenceState, StateChange};
use postern_model::engine::SendError;
use postern_model::job::Job;
use postern_model::media::{Media, Remote};
use postern_model::message::{Message, MessageKind};
use postern_model::profile::StatusAudience;
use postern_model::session::PasskeyAnswer;
use postern_model::standing::{DeviceState, Standing};
use postern_model::{Error, Missing};
use tokio::time::timeout;
use wacore::iq::devices::RemoveCompanionDeviceSpec;
use wacore::runtime::Runtime;
use wacore_binary::Jid;
use whatsapp_rust::pair_code::PairCodeOptions;
use whatsapp_rust::passkey::Assertion;
use whatsapp_rust::{ChatStateType, Client, ErrorChainExt};

use crate::connection::Shared;
use crate::names::{jid, peer};
use crate::naming::Naming;
use crate::standing;

const CLOSED: &str = "the connection closed";
/// Phones stop showing that someone types after this long.
const TYPING_SHOWS_FOR: Duration = Duration::from_secs(25);
const PEOPLE_PER_QUERY: usize = 500;
/// After a 429 that names no time.
const THROTTLED_FOR: Duration = Duration::from_secs(60);

pub(crate) struct Commands(pub Arc<Shared>);

impl Commands {
    /// Fails with the cause when there is no answer in time.
    async fn ask<T: Send + 'static, F: Future<Output = T> + Send + 'static>(
        &self,
        patience: Duration,
        question: impl FnOnce(Arc<Client>) -> F,
    ) -> Result<T, &'static str> {
        let answer = self.0.spawner.call(question(self.0.client().ok_or(CLOSED)?));
        timeout(patience, answer).await.map_err(|_| "it took too long")?.ok_or(CLOSED)
    }

    /// For a request that WhatsApp may refuse. It may take more than one round trip.
    pub(crate) async fn query<T: Send + 'static, F: Future<Output = anyhow::Result<T>> + Send + 'static>(
        &self,
        question: impl FnOnce(Arc<Client>) -> F,
    ) -> Result<T, Error> {
        self.ask(self.0.response_timeout * 2, question).await.map_err(unavailable)?.map_err(explain)
    }

    /// For work that takes as long as it takes, or until the connection ends.
    pub(crate) async fn work<F: Future<Output = anyhow::Result<()>> + Send + 'static>(
        &self,
        work: impl FnOnce(Arc<Client>) -> F,
    ) -> Result<(), Error> {
        let client = self.0.client().ok_or_else(|| unavailable(CLOSED))?;
        self.0.spawner.call(work(client)).await.ok_or_else(|| unavailable(CLOSED))?.map_err(unavailable)
    }
}

pub(crate) fn unavailable(cause: impl ToString) -> Error {
    Error::WhatsAppUnavailable(cause.to_string())
}

fn explain(error: anyhow::Error) -> Error {
    let refusal = |cause: &(dyn std::error::Error + 'static)| match cause.server_rejection() {
        Some(rejection) => Some((rejection.code, rejection.text.to_owned())),
        // The library passes on the refusal of a GraphQL query as text alone.
        None => {
            let text = cause.to_string();
            let (code, message) = text.strip_prefix("MEX fatal error")?.split_once("code=")?.1.split_once("):")?;
            Some((code.parse().ok()?, message.trim().to_owned()))
        }
    };
    match (error.chain().find_map(refusal), error.downcast_ref::<Error>()) {
        (_, Some(ours)) => ours.clone(),
        (Some((429, _)), _) => Error::WhatsAppThrottled { retry_after: THROTTLED_FOR },
        (Some((code @ ..500, text)), _) => Error::WhatsAppRefused { code, text },
        _ => unavailable(error.root_cause()),
    }
}

/// Turns WhatsApp's "not found" and "gone" into the error that names what is missing.
fn missing(kind: Missing, name: impl ToString) -> impl FnOnce(Error) -> Error {
    move |error| if matches!(error, Error::WhatsAppRefused { code: 404 | 410, .. }) { kind.named(name) } else { error }
}

async fn find_people(client: &Client, people: &[Jid]) -> anyhow::Result<Vec<Peer>> {
    let answers = client.contacts().is_on_whatsapp(people).await?;
    // The library counts a person about whom the server could not answer as not being on WhatsApp.
    for error in answers.iter().filter_map(|answer| answer.contact_error.as_ref()) {
        let retry_after = error.backoff.map_or(THROTTLED_FOR, |seconds| Duration::from_secs(seconds.into()));
        match error.code {
            Some(400 | 404) => {}
            Some(429) => return Err(Error::WhatsAppThrottled { retry_after }.into()),
            code => return Err(unavailable(format!("the look-up failed with {}", code.unwrap_or(500))).into()),
        }
    }
    Ok(answers
        .into_iter()
        .filter(|found| found.is_registered)
        .map(|found| peer(&found.jid, if found.jid.is_lid() { &found.pn_jid } else { &found.lid }.as_ref()))
        .collect())
}

#[async_trait]
impl Linking for Commands {
    async fn pairing_code(&self, phone: &PhoneNumber) -> Result<String, Error> {
        let options = PairCodeOptions { phone_number: phone.to_string(), ..Default::default() };
        let request = self.ask(Duration::from_secs(25), |client| async move {
            // A new code replaces the one before.
            client.cancel_pair_code().await;
            client.pair_with_code(options).await
        });
        request.await.map_err(unavailable)?.map_err(|error| Error::LinkRefused(error.to_string()))
    }

    async fn answer_passkey(&self, answer: PasskeyAnswer) -> Result<(), Error> {
        let send = |client: Arc<Client>| async move {
            match answer {
                PasskeyAnswer::Assertion { credential_id, json } => {
                    client.send_passkey_response(Assertion { assertion_json: json, credential_id }).await
                }
                PasskeyAnswer::Confirmation => client.send_passkey_confirmation().await,
            }
        };
        self.ask(self.0.response_timeout * 2, send)
            .await
            .map_err(unavailable)?
            .map_err(|error| Error::LinkRefused(error.to_string()))
    }
}

#[async_trait]
impl Connection for Commands {
    fn new_message_id(&self) -> String {
        format!("3EB0{}", hex::encode_upper(rand::random::<[u8; 9]>()))
    }

    async fn look_up(&self, person: &Address) -> Result<Option<Peer>, Error> {
        if person.is_person() {
            return Ok(self.look_up_all(vec![person.clone()]).await?.pop());
        }
        let group = jid(person);
        match self.query(|client| async move { Ok(client.groups().query_info(&group).await?) }).await {
            Err(Error::WhatsAppRefused { code: 404, .. }) => Ok(None),
            found => found.map(|_| Some(person.clone().into())),
        }
    }

    async fn look_up_all(&self, people: Vec<Address>) -> Result<Vec<Peer>, Error> {
        let mut found = Vec::new();
        for some in people.chunks(PEOPLE_PER_QUERY) {
            let jids: Vec<Jid> = some.iter().map(jid).collect();
            found.extend(self.query(|client| async move { find_people(&client, &jids).await }).await?);
        }
        Ok(found)
    }

    async fn send(&self, message: &Message) -> Result<(), SendError> {
        self.send_message(message).await
    }

    async fn send_change(&self, change: &Change, target: Option<&Message>) -> Result<(), SendError> {
        self.send_changing(change.clone(), target.cloned()).await
    }

    async fn upload(&self, file: &Path, _: &Media, kind: MessageKind, for_channel: bool) -> Result<Remote, Error> {
        self.upload_file(file, kind, for_channel).await
    }

    async fn download(&self, message: &Message, media: &Media, file: &Path, limit: Limit) -> Result<(), Error> {
        self.download_file(message, media, file, limit).await
    }

    async fn change_state(&self, change: StateChange, last: Option<Message>) -> Result<(), Error> {
        let shared = self.0.clone();
        self.query(|client| async move { state::send(&shared, &client, change, last).await }).await
    }

    async fn send_read_receipts(&self, messages: Vec<Message>) -> Result<(), Error> {
        self.query(|client| async move {
            let mut by_writer = HashMap::<_, Vec<String>>::new();
            for of_chat in messages.chunk_by(|a, b| a.chat == b.chat) {
                let naming = Naming::in_chat(&client, &of_chat[0].chat).await;
                of_chat.iter().for_each(|it| by_writer.entry(naming.place_of(it)).or_default().push(it.id.clone()));
            }
            for ((chat, author), ids) in by_writer {
                client.mark_as_read(&chat, author.as_ref(), &Vec::from_iter(ids.iter().map(String::as_str))).await?;
            }
            Ok(())
        })
        .await
    }

    async fn show_activity(&self, chat: &Address, state: PresenceState) -> Result<(), Error> {
        let (to, shared) = (jid(chat), self.0.clone());
        self.query(|client| async move {
            let state = match state {
                PresenceState::Composing => ChatStateType::Composing,
                PresenceState::Recording => ChatStateType::Recording,
                _ => {
                    client.chatstate().send_paused(&to).await?;
                    shared.announce_presence(&client).await;
                    return Ok(());
                }
            };
            // Typing shows only while online, and being online silences the phone. Its caller may never say that it stopped.
            client.presence().set_available().await?;
            client.chatstate().send(&to, state).await?;
            let later = shared.clone();
            let go_back = shared.spawner.spawn(Box::pin(async move {
                tokio::time::sleep(TYPING_SHOWS_FOR).await;
                if let Some(client) = later.client() {
                    later.announce_presence(&client).await;
                }
            }));
            *shared.typing.lock() = Some(go_back);
            Ok(())
        })
        .await
    }

    async fn follow_presence(&self, chat: &Address) -> Result<(), Error> {
        let chat = jid(chat);
        self.query(|client| async move { Ok(client.presence().subscribe(chat).await?) }).await
    }

    async fn ask_for_history(&self, oldest: &Message, count: u32) -> Result<(), Error> {
        let (oldest, shared) = (oldest.clone(), self.0.clone());
        self.query(|client| async move {
            let chat = Naming::in_chat(&client, &oldest.chat).await.of(&oldest.chat);
            // The field's name says milliseconds, but phones take it for seconds.
            let (at, count) = (oldest.sent_at.seconds(), count.cast_signed());
            shared.ratchets.save(&client).await;
            Box::pin(client.fetch_message_history(&chat, &oldest.id, oldest.from_me, at, count)).await.map(drop)
        })
        .await
    }

    async fn standing(&self) -> Result<Standing, Error> {
        self.query(|client| async move { standing::fetch(&client).await }).await
    }

    async fn device_state(&self) -> Result<DeviceState, Error> {
        let shared = self.0.clone();
        self.query(|_| async move {
            let unsynced = shared.vault.unsynced_collections().await.iter().map(ToString::to_string).collect();
            Ok(DeviceState {
                unsynced,
                has_feature_flags: shared.flags.have_come(),
                tokens: shared.vault.count_tokens().await,
            })
        })
        .await
    }

    async fn status_audience(&self) -> Result<StatusAudience, Error> {
        match self.query(|client| async move { profile::status_audience(&client).await }).await {
            // The owner has never chosen.
            Err(Error::WhatsAppRefused { code: 404, .. }) => Ok(StatusAudience::ContactsExcept(Vec::new())),
            audience => audience,
        }
    }

    async fn run_job(&self, job: &Job) -> Result<(), Error> {
        crate::jobs::run(self, job).await
    }

    async fn log_out(&self) -> Result<(), Error> {
        let shared = self.0.clone();
        let remove = |client: Arc<Client>| async move {
            let own = client.pn().ok_or_else(|| CLOSED.to_owned())?;
            shared.begin_logout();
            client.execute(RemoveCompanionDeviceSpec::new(&own)).await.map_err(|error| error.to_string())
        };
        match self.ask(self.0.response_timeout, remove).await.map_err(str::to_owned).flatten() {
            // The server may end the stream in place of answering.
            Err(cause) if !self.0.was_logged_out() => Err(Error::LogoutIncomplete(cause)),
            _ => Ok(()),
        }
    }
}
