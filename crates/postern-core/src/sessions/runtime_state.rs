//! What a session knows only until the process ends.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;

use parking_lot::Mutex;
use postern_model::address::Address;
use postern_model::rule::Rule;
use postern_model::session::PasskeyStep;
use postern_model::views::ChatPresence;
use tokio::sync::Notify;
use tokio::time::Instant;

use crate::media::DownloadPermits;

#[derive(Default)]
pub(crate) struct RuntimeState {
    pub passkey: Mutex<Option<PasskeyStep>>,
    pub presence: Mutex<HashMap<Address, ChatPresence>>,
    /// `None` until they have been read from the store.
    pub rules: Mutex<Option<Arc<[Rule]>>>,

    /// Held while a template or a rule is checked and saved.
    pub saving_document: tokio::sync::Mutex<()>,
    /// Held by a batch for one message and the delay after it, so that batches share one pace.
    pub pacing: tokio::sync::Mutex<()>,
    pub batch_cancelled: Notify,
    /// When a batch last looked its recipients up.
    pub looked_ahead_at: Mutex<Option<Instant>>,
    /// Those of batches, in a row.
    pub failed_look_ups: AtomicU32,
    /// Held while a new chat is counted.
    pub starting_chat: tokio::sync::Mutex<()>,
    pub download_permits: DownloadPermits,
}
