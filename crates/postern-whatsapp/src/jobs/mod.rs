//! The stored jobs that the engine notes, and that any later connection can do.

pub(crate) mod app_state;
mod history;
mod history_keys;
pub(crate) mod resend;

use postern_model::Error;
use postern_model::job::{Job, JobKind};

use crate::commands::Commands;

pub(crate) async fn run(commands: &Commands, job: &Job) -> Result<(), Error> {
    match job.kind {
        JobKind::History => Box::pin(history::import(commands, job)).await,
        JobKind::AppState => Box::pin(app_state::sync(commands, &job.name)).await,
        JobKind::Resend => Box::pin(resend::resend(commands, job)).await,
        _ => Ok(()),
    }
}
