//! The event log, and the work that follows from its events.

mod automation;
mod downloads;
mod event_log;
mod presence;
pub(crate) mod reactor;

pub use self::event_log::{EventLog, EventTail};
