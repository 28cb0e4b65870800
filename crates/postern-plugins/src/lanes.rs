//! Work of one key takes turns in the order that it joined. Other keys go on beside it.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::oneshot;

#[derive(Default)]
struct Tails {
    /// For each key, the number of its last turn, and what resolves when that is over.
    last: HashMap<String, (u64, oneshot::Receiver<()>)>,
    joined: u64,
}

#[derive(Clone, Default)]
pub(crate) struct Lanes(Arc<Mutex<Tails>>);

/// It is over when it is dropped.
pub(crate) struct Turn {
    lanes: Lanes,
    key: String,
    number: u64,
    before: Option<oneshot::Receiver<()>>,
    _over: oneshot::Sender<()>,
}

impl Lanes {
    pub(crate) fn join(&self, key: String) -> Turn {
        let ((over, is_over), mut tails) = (oneshot::channel(), self.0.lock());
        tails.joined += 1;
        let number = tails.joined;
        let before = tails.last.insert(key.clone(), (number, is_over)).map(|(_, is_over)| is_over);
        Turn { lanes: self.clone(), key, number, before, _over: over }
    }
}

impl Turn {
    pub(crate) async fn wait(&mut self) {
        if let Some(before) = self.before.take() {
            let _ = before.await;
        }
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let mut tails = self.lanes.0.lock();
        if tails.last.get(&self.key).is_some_and(|(last, _)| *last == self.number) {
            tails.last.remove(&self.key);
        }
    }
}
