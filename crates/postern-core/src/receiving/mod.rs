//! The event log, and the stored jobs that follow from its events.

mod automation;
mod event_log;
mod jobs;
mod planner;
mod presence;
mod runner;

pub use self::event_log::{EventLog, EventTail};
pub(crate) use self::jobs::JobOptions;
pub(crate) use self::planner::planner;
pub(crate) use self::presence::follow_presence;
pub(crate) use self::runner::run_jobs;
