//! The calls that a plugin can make. Each is checked here against the manifest's permissions and sessions.

mod directory;
mod mappings;
mod memory;
mod net;
mod sending;
mod storage;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use postern_core::SessionApi;
use postern_core::access::Caller;
use postern_core::cluster::Routed;
use postern_model::Error;
use postern_model::address::{Address, PhoneNumber};
use postern_model::event::EventKind;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use self::mappings::{ConversationKey, Handover};
use self::memory::{NoteLines, NoteText, Search};
use self::net::Fetch;
use self::sending::Outgoing;
pub(crate) use self::storage::Quota;
use crate::Package;
use crate::hooks::{self, Hook};
use crate::log::Level;
use crate::manifest::Capability;
use crate::plugin::Plugin;

const MOST_HANDLERS: usize = 256;
/// Of requests, and of reads. Their answers can be megabytes, which are outside the heap until the plugin takes them.
const BULKY_CALLS_AT_ONCE: u32 = 16;
const MOST_ANSWER_BYTES: usize = 24 << 20;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
enum Call {
    Get { key: String },
    Has { key: String },
    List { prefix: Option<String> },
    Set { key: String, value: Option<Box<RawValue>>, ttl: Option<f64> },
    Increment { key: String, by: Option<f64>, ttl: Option<f64> },
    Delete { key: String },
    Clear {},
    Fetch(Fetch),
    Send(Outgoing),
    Converse(Outgoing),
    Sessions {},
    Session { session_id: String },
    Message { session_id: String, message_id: String },
    History { session_id: String, chat_id: Address, limit: Option<u32>, include_media: Option<bool> },
    Understanding { session_id: String, chat_id: Address, message_id: String },
    Chats { session_id: String },
    Contacts { session_id: String },
    Contact { session_id: String, contact_id: Address },
    CheckNumber { session_id: String, phone: PhoneNumber },
    CanonicalChatId { session_id: String, chat_id: String },
    Groups { session_id: String },
    Group { session_id: String, group_id: Address },
    Handover { key: ConversationKey, state: Handover },
    Map { key: ConversationKey, provider_id: String },
    Mapping { key: ConversationKey },
    MappingOf { instance_id: String, provider_id: String },
    SearchMemory(Search),
    ReadNote(NoteLines),
    WriteNote(NoteText),
}

impl Call {
    fn needs(&self) -> Capability {
        use Call::*;
        match self {
            Get { .. } | Has { .. } | List { .. } => Capability::ReadStorage,
            Set { .. } | Increment { .. } | Delete { .. } | Clear {} => Capability::WriteStorage,
            Fetch(_) => Capability::Fetch,
            Send(_) => Capability::Send,
            Sessions {} | Session { .. } => Capability::ReadSessions,
            Message { .. } | History { .. } | Understanding { .. } | Chats { .. } => Capability::ReadMessages,
            SearchMemory(_) | ReadNote(_) => Capability::ReadMemory,
            WriteNote(_) => Capability::WriteMemory,
            Contacts { .. } | Contact { .. } | CheckNumber { .. } | CanonicalChatId { .. } => Capability::ReadContacts,
            Groups { .. } | Group { .. } => Capability::ReadGroups,
            Converse(_) | Handover { .. } | Map { .. } | Mapping { .. } | MappingOf { .. } => Capability::Converse,
        }
    }
}

/// An error names the argument that is wrong.
pub(crate) fn read_request<'a, T: Deserialize<'a>>(json: &'a str) -> Result<T, Error> {
    serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(json)).map_err(|error| {
        let problem: String =
            error.inner().to_string().split(" at line ").take(1).flat_map(str::chars).take(300).collect();
        Error::invalid(error.path().to_string(), problem)
    })
}

fn json(answer: impl Serialize) -> String {
    serde_json::to_string(&answer).unwrap_or_else(|_| Value::Null.to_string())
}

/// Counts what is under way, for as long as each holds what [`Self::begin`] gave it.
#[derive(Default)]
pub(crate) struct Tally(Arc<()>);

impl Tally {
    pub(crate) fn begin(&self) -> Arc<()> {
        self.0.clone()
    }

    pub(crate) fn any(&self) -> bool {
        Arc::strong_count(&self.0) > 1
    }
}

/// One runtime's way to the gateway.
pub(crate) struct Host {
    pub plugin: Arc<Plugin>,
    /// The one that the runtime runs. An update gives its permissions only to the next.
    pub package: Arc<Package>,
    /// Each with its priority, by the id that the scripts gave it.
    pub handlers: Mutex<BTreeMap<u32, (Hook, f64)>>,
    /// Its runtime takes no more tasks.
    pub is_retiring: AtomicBool,
    /// Calls of its `message:sending` handlers.
    pub filters_under_way: Tally,
    caller: Caller,
    provides_search: AtomicBool,
    sends_under_way: Tally,
    request_turns: Arc<Semaphore>,
    read_turns: Arc<Semaphore>,
}

impl Host {
    pub(crate) fn new(plugin: Arc<Plugin>) -> Self {
        Self {
            package: plugin.setup().package.clone(),
            caller: Caller::plugin(&plugin.id),
            plugin,
            handlers: Mutex::default(),
            provides_search: false.into(),
            is_retiring: false.into(),
            filters_under_way: Tally::default(),
            sends_under_way: Tally::default(),
            request_turns: Arc::new(Semaphore::new(BULKY_CALLS_AT_ONCE as usize)),
            read_turns: Arc::new(Semaphore::new(BULKY_CALLS_AT_ONCE as usize)),
        }
    }

    pub(crate) fn may(&self, capability: Capability) -> bool {
        self.package.manifest.capabilities.has(capability)
    }

    fn require(&self, capability: Capability) -> Result<(), Error> {
        let refusal = || format!("This needs the permission {} in the plugin's manifest.", capability.permission());
        if self.may(capability) { Ok(()) } else { Err(Error::PluginDenied(refusal())) }
    }

    /// It cannot tell a session that is not its own from one that does not exist.
    fn session_api(&self, id_or_name: &str) -> Result<SessionApi, Error> {
        let gateway = self.plugin.shared.gateway()?;
        match gateway.sessions.id_and_name(id_or_name) {
            Some((id, name)) if self.plugin.setup().covers(id.as_str(), &name) => {
                gateway.session_api(&self.caller, id.as_str())
            }
            _ => Err(Error::PluginDenied(format!(
                "There is no session \"{id_or_name:.100}\" among those of the plugin."
            ))),
        }
    }

    /// As JSON, and with a turn to hold until the plugin has taken it.
    pub(crate) async fn answer(&self, request: String) -> (Result<String, Error>, Option<OwnedSemaphorePermit>) {
        let call = match read_request::<Call>(&request).and_then(|call| self.require(call.needs()).map(|()| call)) {
            Ok(call) => call,
            Err(error) => return (Err(error), None),
        };
        let request = self.plugin.shared.store.is_shared().then_some(request);
        let turn = self.turn_for(&call).await;
        let too_large = || Error::PluginLimit("The answer is larger than 24 MB. Ask for less.".to_owned());
        let answer = match request {
            Some(request) => Box::pin(self.perform_on_holder(call, request)).await,
            None => self.perform(call).await,
        };
        (answer.and_then(|json| if json.len() > MOST_ANSWER_BYTES { Err(too_large()) } else { Ok(json) }), turn)
    }

    /// What may need a session's connection is done by the node that has it.
    async fn perform_on_holder(&self, call: Call, request: String) -> Result<String, Error> {
        use Call::*;
        let call = match call {
            Converse(message) => Converse(self.addressed(message).await?),
            other => other,
        };
        let session = match &call {
            Send(message) | Converse(message) => message.session_id.as_ref(),
            History { session_id, .. }
            | Understanding { session_id, .. }
            | Contacts { session_id }
            | Contact { session_id, .. }
            | CheckNumber { session_id, .. }
            | CanonicalChatId { session_id, .. }
            | Groups { session_id }
            | Group { session_id, .. } => Some(session_id),
            _ => None,
        };
        let Some((session, cluster)) = session.zip(self.plugin.shared.gateway()?.cluster.as_ref()) else {
            return self.perform(call).await;
        };
        let (session, plugin) = (self.session_api(session)?.id().clone(), &self.plugin.id);
        let request = || postern_model::cluster::Call::Plugin {
            session: session.clone(),
            plugin: plugin.clone(),
            request: request.clone(),
        };
        // The holder may be slow, which is no fault of the plugin's.
        let under_way = matches!(call, Send(_) | Converse(_)).then(|| self.sends_under_way.begin());
        let routed = cluster.on_holder(&session, request).await;
        drop(under_way);
        match routed? {
            Routed::Here(_stay) => self.perform(call).await,
            Routed::Done(answer) => Ok(answer),
        }
    }

    pub(crate) async fn answer_for_peer(&self, request: &str) -> Result<String, Error> {
        let call: Call = read_request(request)?;
        self.require(call.needs())?;
        self.perform(call).await
    }

    async fn turn_for(&self, call: &Call) -> Option<OwnedSemaphorePermit> {
        use Call::*;
        let (turns, count) = match call {
            Fetch(_) => (&self.request_turns, 1),
            History { include_media: Some(true), .. } => (&self.read_turns, BULKY_CALLS_AT_ONCE / 2 + 1),
            Get { .. } | List { .. } | History { .. } | Contacts { .. } | Chats { .. } => (&self.read_turns, 1),
            SearchMemory(_) | ReadNote(_) | WriteNote(_) => (&self.read_turns, 1),
            _ => return None,
        };
        turns.clone().acquire_many_owned(count).await.ok()
    }

    async fn perform(&self, call: Call) -> Result<String, Error> {
        match call {
            Call::Get { key } => Ok(self.stored(key).await?.unwrap_or_else(|| json(()))),
            Call::Has { key } => Ok(json(self.stored(key).await?.is_some())),
            Call::List { prefix } => self.stored_keys(prefix.unwrap_or_default()).await.map(json),
            Call::Set { key, value, ttl } => self.store(key, json(value), ttl).await.map(json),
            Call::Increment { key, by, ttl } => self.increment(key, by.unwrap_or(1.0), ttl).await.map(json),
            Call::Delete { key } => self.forget(Some(key)).await.map(json),
            Call::Clear {} => self.forget(None).await.map(json),
            Call::Fetch(request) => self.fetch(request).await.map(json),
            Call::Send(message) => Box::pin(self.send(message)).await.map(json),
            Call::Converse(message) => Box::pin(self.send(self.addressed(message).await?)).await.map(json),
            Call::Sessions {} => self.sessions().map(json),
            Call::Session { session_id } => self.session(&session_id).map(json),
            Call::Message { session_id, message_id } => {
                directory::message(&self.session_api(&session_id)?, message_id).await.map(json)
            }
            Call::History { session_id, chat_id, limit, include_media } => {
                directory::history(&self.session_api(&session_id)?, chat_id, limit, include_media == Some(true))
                    .await
                    .map(json)
            }
            Call::Understanding { session_id, chat_id, message_id } => {
                let session = self.session_api(&session_id)?;
                session.understanding(&session.message(Some(&chat_id), &message_id).await?).await.map(json)
            }
            Call::SearchMemory(search) => Box::pin(self.search_memory(search)).await.map(json),
            Call::ReadNote(lines) => Box::pin(self.read_note(lines)).await.map(json),
            Call::WriteNote(text) => Box::pin(self.write_note(text)).await.map(json),
            Call::Chats { session_id } => directory::chats(&self.session_api(&session_id)?).await.map(json),
            Call::Contacts { session_id } => directory::contacts(&self.session_api(&session_id)?).await.map(json),
            Call::Contact { session_id, contact_id } => {
                directory::contact(&self.session_api(&session_id)?, &contact_id).await.map(json)
            }
            Call::CheckNumber { session_id, phone } => {
                Ok(json(self.session_api(&session_id)?.check_number(phone).await?.is_some()))
            }
            Call::CanonicalChatId { session_id, chat_id } => {
                directory::canonical(&self.session_api(&session_id)?, chat_id).await.map(json)
            }
            Call::Groups { session_id } => directory::groups(&self.session_api(&session_id)?).await.map(json),
            Call::Group { session_id, group_id } => {
                directory::group(&self.session_api(&session_id)?, &group_id).await.map(json)
            }
            Call::Handover { key, state } => self.hand_over(key, state).await.map(json),
            Call::Map { key, provider_id } => self.map(key, provider_id).await.map(json),
            Call::Mapping { key } => self.mapping(&self.own(key)?).await.map(json),
            Call::MappingOf { instance_id, provider_id } => self.mapping_of(&instance_id, &provider_id).await.map(json),
        }
    }

    pub(crate) fn register(&self, id: u32, name: &str, priority: f64) -> Result<(), Error> {
        // A plugin written for a later OpenWA still gets the hooks that there are.
        let Some(hook) = hooks::named(name) else {
            self.plugin.say(Level::Warn, &format!("there is no hook {name:.100}, so its handler is never called"));
            return Ok(());
        };
        if EventKind::from_name(name).is_some_and(EventKind::links_a_phone) {
            self.require(Capability::Link)?;
        }
        // OpenWA has no such permission, so its plugins must still start.
        if hook == "session:qr" && !self.may(Capability::Link) {
            self.plugin
                .say(Level::Warn, "session:qr needs the permission sessions:write, so its handler is never called");
        }
        {
            let mut handlers = self.handlers.lock();
            if handlers.len() >= MOST_HANDLERS {
                return Err(Error::PluginLimit(format!(
                    "A plugin can have {MOST_HANDLERS} handlers. Remove some first."
                )));
            }
            handlers.insert(id, (hook, priority));
        }
        self.plugin.shared.table.refresh();
        Ok(())
    }

    pub(crate) fn unregister(&self, id: u32) {
        // A plugin tidies up as it stops, but events must still wait for its next runtime.
        if !self.is_retiring.load(Relaxed) {
            self.handlers.lock().remove(&id);
            self.plugin.shared.table.refresh();
        }
    }

    pub(crate) fn check_route(&self, route: &str) -> Result<(), Error> {
        self.require(Capability::Ingress)?;
        match self.package.manifest.ingress.iter().any(|declared| declared.route == route) {
            true => Ok(()),
            false => Err(Error::PluginDenied(format!("The route {route:.100} is not in the manifest's ingress."))),
        }
    }

    pub(crate) fn provide_search(&self) -> Result<(), Error> {
        self.require(Capability::Search).map(|()| self.provides_search.store(true, Relaxed))
    }

    pub(crate) fn provides_search(&self) -> bool {
        self.provides_search.load(Relaxed)
    }

    /// Whether it is waiting for WhatsApp, which is no fault of its own.
    pub(crate) fn is_sending(&self) -> bool {
        self.sends_under_way.any()
    }
}
