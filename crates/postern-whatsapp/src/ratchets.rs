//! Keeps a ratchet key that is not yet on disk off the wire.
//!
//! Decrypting a reply makes a new random key for what is sent next, and the library saves that a moment later. If a
//! message went out under it and the process then died, the next run would make a different key, and each side would
//! fail to read the other until they had started a new session. So a send first saves what has been decrypted, and a
//! message that is decrypted while a send is under way holds the wire until it is saved.

use std::sync::atomic::{AtomicU64, Ordering};

use whatsapp_rust::Client;

#[derive(Default)]
pub(crate) struct Ratchets {
    steps: AtomicU64,
    saved_steps: AtomicU64,
}

impl Ratchets {
    pub(crate) fn note_step(&self) {
        self.steps.fetch_add(1, Ordering::Relaxed);
    }

    /// Costs nothing while messages go only one way. A write that fails ends the connection by itself.
    pub(crate) async fn save(&self, client: &Client) {
        let steps = self.steps.load(Ordering::Relaxed);
        if self.saved_steps.load(Ordering::Relaxed) < steps
            && Box::pin(client.flush_pending_signal_state()).await.is_ok()
        {
            self.saved_steps.fetch_max(steps, Ordering::Relaxed);
        }
    }
}
