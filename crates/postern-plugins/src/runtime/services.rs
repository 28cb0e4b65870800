//! What a script can ask for and get at once, on its own thread.

use postern_model::Error;
use postern_model::event::EventKind;
use postern_model::text::Binary;
use serde::Deserialize;
use serde_json::{Value, json};

use super::engine::Engine;
use super::platform::{self, Digest};
use crate::host::read_request;
use crate::log::Level;
use crate::plugin::{Blame, Culprit};

const MOST_RANDOM_BYTES: usize = 1 << 16;
const TIMER: Culprit = ("a timer", 0);

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
enum Service {
    Log {
        level: Level,
        message: String,
    },
    /// A timer has thrown, or with no error has run well again.
    Timer {
        error: Option<String>,
    },
    Unhandled {
        error: String,
    },
    Exists {
        path: String,
    },
    Register {
        id: u32,
        hook: String,
        priority: f64,
    },
    Unregister {
        id: u32,
    },
    IsEvent {
        name: String,
    },
    ClaimRoute {
        route: String,
    },
    ProvideSearch {},
    Url {
        input: String,
        base: Option<String>,
        set: Option<(String, String)>,
    },
    Hash {
        algorithm: Digest,
        data: Binary,
        key: Option<Binary>,
    },
    Sign {
        algorithm: Digest,
        key: String,
        data: Binary,
    },
    Random {
        size: usize,
    },
    Zone {
        name: String,
        at: f64,
    },
}

impl Engine {
    pub(super) fn answer_at_once(&self, request: &str) -> Result<String, Error> {
        let (host, plugin) = (&self.host, &self.host.plugin);
        let mut answer = Value::Null;
        match read_request(request)? {
            Service::Log { level, message } => plugin.say(level, &message),
            Service::Timer { error: None } => plugin.note_success(TIMER),
            Service::Timer { error: Some(error) } => {
                self.notice_overflow(&error);
                plugin.note_fault(TIMER, Blame::Full, &error);
            }
            Service::Unhandled { error } => self.note_uncaught(&error),
            Service::Register { id, hook, priority } => host.register(id, &hook, priority)?,
            Service::Unregister { id } => host.unregister(id),
            Service::ClaimRoute { route } => host.check_route(&route)?,
            Service::ProvideSearch {} => host.provide_search()?,
            Service::Exists { path } => answer = host.package.file(&path).is_some().into(),
            Service::IsEvent { name } => answer = EventKind::from_name(&name).is_some().into(),
            Service::Url { input, base, set } => answer = platform::url(&input, base.as_deref(), set).into(),
            Service::Hash { algorithm, data, key } => answer = json!(platform::hash(algorithm, &data.0, key)?),
            Service::Sign { algorithm, key, data } => answer = json!(platform::sign(algorithm, &key, &data.0)?),
            Service::Random { size } => {
                answer = json!(Binary(rand::random_iter().take(size.min(MOST_RANDOM_BYTES)).collect()))
            }
            Service::Zone { name, at } => answer = platform::zone(&name, at).into(),
        }
        Ok(answer.to_string())
    }
}
