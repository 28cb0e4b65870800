//! Calls the handlers of one hook, one after the other. One that fails is passed over.

use postern_model::Timestamp;
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use super::Hook;
use super::table::Handler;
use crate::manifest::Capability;
use crate::plugin::{Blame, Shared};
use crate::runtime::{Failure, Task};

/// Changed data is stored, under no quota.
const MOST_GROWTH: usize = 256 << 10;

pub(crate) struct Firing<'a> {
    pub shared: &'a Shared,
    pub hook: Hook,
    pub session: Option<&'a str>,
    pub session_name: String,
    pub source: &'static str,
    pub at: Timestamp,
    /// Of the event in the log, if it is one.
    pub cursor: Option<i64>,
    /// The plugin whose own send this is, which is left out.
    pub sender: Option<&'a str>,
    /// The one plugin that is called.
    pub only: Option<&'a str>,
    /// The data holds a code that links a phone.
    pub is_about_linking: bool,
}

#[derive(Default)]
pub(crate) struct Verdict {
    /// If it was changed.
    pub data: Option<Box<RawValue>>,
    pub stopped_by: Option<String>,
    pub withholds: bool,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Answer {
    stops: bool,
    withholds: bool,
    data: Option<Box<RawValue>>,
}

/// Many handlers give back the data that they got.
fn is_same(one: &RawValue, other: &RawValue) -> bool {
    let parse = |json: &RawValue| serde_json::from_str::<Value>(json.get()).ok();
    one.get() == other.get() || parse(one) == parse(other)
}

impl<'a> Firing<'a> {
    pub(crate) fn new(shared: &'a Shared, hook: Hook, session: Option<&'a str>, source: &'static str) -> Self {
        let (session_name, at) = (session.map(|id| shared.session_name(id)).unwrap_or_default(), Timestamp::now());
        Self {
            shared,
            hook,
            session,
            session_name,
            source,
            at,
            cursor: None,
            sender: None,
            only: None,
            is_about_linking: false,
        }
    }

    fn is_for(&self, handler: &Handler) -> bool {
        let (host, plugin) = (&handler.runtime.host, Some(handler.plugin()));
        // Two plugins that each send from this hook would set each other off without end.
        let may_be_cause = self.sender.is_some() && host.is_sending() && host.filters_under_way.any();
        self.sender != plugin
            && !may_be_cause
            && (self.only.is_none() || self.only == plugin)
            && (!self.is_about_linking || host.may(Capability::Link))
            && self.session.is_none_or(|id| host.plugin.setup().covers(id, &self.session_name))
    }

    /// `None` when the gateway shut down before every handler had run.
    pub(crate) async fn run(&self, data: &RawValue) -> Option<Verdict> {
        let (mut verdict, mut next) = (Verdict::default(), 0);
        let Some(mut chain) = self.shared.table.chain(self.hook) else { return Some(verdict) };
        while let Some(handler) = chain.get(next) {
            next += 1;
            if !self.is_for(handler) {
                continue;
            }
            let (plugin, data) = (&handler.runtime.host.plugin, verdict.data.as_deref().unwrap_or(data));
            let task = Task::Hook {
                handler: handler.id,
                hook: self.hook,
                session_id: self.session,
                session_name: &self.session_name,
                timestamp: self.at.millis(),
                source: self.source,
                cause: self.cursor.map(|cursor| format!("{cursor} {} {}", self.hook, handler.id)),
                data,
            };
            let read =
                |json: String| serde_json::from_str::<Answer>(&json).map_err(|error| Failure::Threw(error.to_string()));
            let check = |answer: Answer| match answer.data.as_ref().map_or(0, |it| it.get().len()) {
                size if size > data.get().len() + MOST_GROWTH => {
                    Err(Failure::Threw("it added over 256 kB to the data".to_owned()))
                }
                _ => Ok(answer),
            };
            let filtering = (self.hook == "message:sending").then(|| handler.runtime.host.filters_under_way.begin());
            let outcome = handler.runtime.run(&task).await.and_then(read).and_then(check);
            drop(filtering);
            match outcome {
                Ok(answer) => {
                    plugin.note_success((self.hook, handler.id));
                    let changed = answer.data.filter(|it| it.get().starts_with('{') && !is_same(it, data));
                    verdict.data = changed.or(verdict.data);
                    if answer.stops {
                        return Some(Verdict {
                            stopped_by: Some(plugin.id.clone()),
                            withholds: answer.withholds,
                            ..verdict
                        });
                    }
                }
                Err(_) if self.shared.closing.is_cancelled() => return None,
                Err(Failure::NotStarted) => {
                    plugin.next_runtime(Some(&handler.runtime)).await;
                    if self.shared.closing.is_cancelled() {
                        return None;
                    }
                    let Some(renewed) = self.shared.table.chain(self.hook) else { break };
                    next = renewed.partition_point(|other| other.order(handler).is_lt());
                    chain = renewed;
                }
                // Crashes have a count of their own.
                Err(Failure::Crashed(crash)) => plugin.note_failure(self.hook, &crash.to_string()),
                Err(failure) => {
                    let is_excused = matches!(failure, Failure::Hung { was_sending: true, .. });
                    let blame = if is_excused { Blame::Tenth } else { Blame::Full };
                    plugin.note_fault((self.hook, handler.id), blame, &failure.to_string());
                }
            }
        }
        Some(verdict)
    }
}
