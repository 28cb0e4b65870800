//! The server's state, and the thread that owns it.

mod accounts;
mod app_state;
mod calls;
mod catalog;
mod channels;
mod faults;
mod group_queries;
mod groups;
mod links;
mod mailbox;
mod pairing;
mod passkey;
mod phone_receiving;
mod phone_requests;
mod phone_sending;
mod phones;
mod pre_keys;
mod presence;
mod profiles;
mod queries;
mod routing;
mod standing;

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use postern_model::Error;
use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot};

use self::accounts::Directory;
pub(crate) use self::accounts::{Bundle, DeviceId};
use self::links::Link;
pub(crate) use self::links::{LinkId, Output};
use self::mailbox::Mailbox;
pub(crate) use self::pairing::{CodeExchange, Pairing};
use self::pre_keys::PreKeys;
use crate::Conditions;
use crate::cdn::Cdn;
use crate::journal::Journal;
use crate::phone::Phone;

const QUEUE: usize = 1024;
const BATCH: usize = 64;

type Input = Box<dyn FnOnce(&mut Network) + Send>;

#[derive(Clone)]
pub(crate) struct NetworkHandle(mpsc::Sender<Input>);

#[derive(Serialize, Deserialize)]
struct Settings {
    seed: [u8; 32],
    /// The last part of the current client version.
    revision: u32,
    version_outage: bool,
}

pub(crate) struct Network {
    server: Settings,
    conditions: Conditions,
    journal: Journal,
    directory: Directory,
    pre_keys: PreKeys,
    phones: HashMap<u64, Phone>,
    mailboxes: HashMap<DeviceId, Mailbox>,
    links: HashMap<LinkId, Link>,
    /// The links that have something to send, or are to close.
    touched: Vec<LinkId>,
    offers: pairing::Offers,
    cdn: Arc<Cdn>,
    groups: BTreeMap<String, groups::Group>,
    channels: BTreeMap<String, channels::Channel>,
    patches: app_state::Patches,
    /// Newest first.
    calls: VecDeque<calls::Call>,
    /// The devices that follow each account's presence.
    followers: HashMap<u64, BTreeSet<DeviceId>>,
    /// Answers that wait for the batch to be in the journal.
    replies: Vec<Box<dyn FnOnce() + Send>>,
}

impl NetworkHandle {
    /// Also returns the seed of the server's keys.
    pub(crate) async fn start(
        state_file: Option<PathBuf>,
        cdn: Arc<Cdn>,
        conditions: Conditions,
    ) -> Result<(Self, [u8; 32])> {
        let mut network =
            tokio::task::spawn_blocking(move || Network::load(state_file.as_deref(), cdn, conditions)).await??;
        let seed = network.server.seed;
        let (sender, mut inputs) = mpsc::channel::<Input>(QUEUE);
        std::thread::Builder::new().name("sandbox".to_owned()).stack_size(16 << 20).spawn(move || {
            let mut batch = Vec::new();
            while inputs.blocking_recv_many(&mut batch, BATCH) > 0 {
                batch.drain(..).for_each(|input| input(&mut network));
                network.publish();
            }
        })?;
        Ok((Self(sender), seed))
    }

    pub(crate) async fn tell(&self, input: impl FnOnce(&mut Network) + Send + 'static) -> Result<(), Error> {
        self.0.send(Box::new(input)).await.map_err(|_| stopped())
    }

    pub(crate) async fn ask<T: Send + 'static>(
        &self,
        question: impl FnOnce(&mut Network) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (reply, answer) = oneshot::channel();
        self.tell(move |network| {
            let outcome = question(network);
            network.reply(reply, outcome);
        })
        .await?;
        answer.await.map_err(|_| stopped())?
    }
}

fn stopped() -> Error {
    Error::SandboxUnavailable("it has stopped".to_owned())
}

/// The code and the text of the server's answer to what it will not do.
#[derive(Debug, Clone, Copy, thiserror::Error)]
#[error("{0} {1}")]
struct Refusal(u16, &'static str);

const NOT_AUTHORIZED: Refusal = Refusal(401, "not-authorized");
const FORBIDDEN: Refusal = Refusal(403, "forbidden");
const NOT_FOUND: Refusal = Refusal(404, "item-not-found");
const CONFLICT: Refusal = Refusal(409, "conflict");
const NOT_IMPLEMENTED: Refusal = Refusal(501, "feature-not-implemented");

/// For what a phone was asked to do and could not.
fn refused(error: anyhow::Error) -> Error {
    match error.downcast_ref() {
        Some(Refusal(code, text)) => Error::WhatsAppRefused { code: *code, text: (*text).to_owned() },
        None => error
            .downcast()
            .unwrap_or_else(|error| Error::invalid("action", format!("cannot be carried out: {error:#}"))),
    }
}

/// For a fault in the sandbox itself, which no request can mend.
pub(crate) fn internal(error: anyhow::Error) -> Error {
    Error::SandboxUnavailable(format!("{error:#}"))
}

impl Network {
    fn load(state_file: Option<&Path>, cdn: Arc<Cdn>, conditions: Conditions) -> Result<Self> {
        let mut journal = Journal::open(state_file)?;
        let server = match journal.load("server")?.pop() {
            Some((_, server)) => serde_json::from_slice(&server).context("the sandbox's state is damaged")?,
            None => Settings { seed: rand::random(), revision: 1_100_000_000, version_outage: false },
        };
        journal.put_json("server", "", &server);
        journal.commit()?;
        Ok(Self {
            server,
            conditions,
            directory: Directory::load(&journal)?,
            pre_keys: PreKeys::load(&journal)?,
            phones: Phone::load_all(&journal)?,
            mailboxes: Mailbox::load_all(&journal)?,
            groups: journal.load_json("group")?,
            channels: journal.load_json("channel")?,
            patches: app_state::Patches::load(&journal)?,
            journal,
            links: HashMap::new(),
            touched: Vec::new(),
            offers: pairing::Offers::new(),
            cdn,
            calls: VecDeque::new(),
            followers: HashMap::new(),
            replies: Vec::new(),
        })
    }

    fn reply<T: Send + 'static>(&mut self, to: oneshot::Sender<T>, value: T) {
        self.replies.push(Box::new(move || drop(to.send(value))));
    }

    fn publish(&mut self) {
        if let Err(error) = self.journal.commit() {
            tracing::error!("the sandbox cannot save its state: {error:#}");
        }
        self.flush_links();
        self.replies.drain(..).for_each(|reply| reply());
    }

    pub(crate) fn published_revision(&self) -> Option<u32> {
        (!self.server.version_outage).then_some(self.server.revision)
    }
}
