//! The hooks that a session's former holder left undone. They run before those of any later event.

use std::collections::HashMap;
use std::sync::Arc;

use postern_core::ports::lease::Tenure;
use postern_model::Error;
use postern_model::session::SessionId;
use tokio_util::sync::CancellationToken;

use super::pipeline::{Pipeline, STORE_RETRY, chat_of};

impl Pipeline {
    pub(crate) async fn inherit(self: &Arc<Self>, tenures: &[(SessionId, Tenure)]) -> Result<(), Error> {
        let mut due: HashMap<SessionId, Vec<i64>> = HashMap::new();
        for (session, cursor) in self.shared.store.due_hooks(tenures.iter().map(|(id, _)| id.clone()).collect()).await?
        {
            due.entry(session).or_default().push(cursor);
        }
        let mut inheriting = self.inheriting.lock();
        inheriting.retain(|_, done| !done.is_cancelled());
        for (session, tenure) in tenures {
            let Some(cursors) = due.remove(session) else { continue };
            let (this, tenure, done) = (self.clone(), tenure.clone(), CancellationToken::new());
            inheriting.insert(session.clone(), done.clone());
            tokio::spawn(async move {
                let _done = done.drop_guard();
                tenure.until_end(this.catch_up(cursors, &tenure)).await;
            });
        }
        Ok(())
    }

    async fn catch_up(&self, cursors: Vec<i64>, tenure: &Tenure) {
        self.shared.booted.cancelled().await;
        for cursor in cursors {
            let event = loop {
                match self.shared.store.event(cursor).await {
                    Ok(event) => break event,
                    Err(_) => tokio::time::sleep(STORE_RETRY).await,
                }
            };
            match event {
                _ if !tenure.is_open() => return,
                Some(event) => {
                    let chat = chat_of(&event);
                    self.handle(event.into(), &chat, tenure).await;
                }
                None => self.note_handled(cursor),
            }
        }
    }

    pub(super) async fn await_inherited(&self, session: &SessionId) {
        let done = self.inheriting.lock().get(session).cloned();
        if let Some(done) = done {
            done.cancelled().await;
        }
    }
}
