//! One agent's folder and index, and the tasks that keep them in step.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{join, join_all, join3};
use postern_core::Gateway;
use postern_model::Error;

use crate::chats::{Following, keep_following, keep_listening};
use crate::embedding::{Provider, keep_embedding};
use crate::index::{Change, Index};
use crate::notes::{Folder, Scanning, keep_scanning};
use crate::{MemoryOptions, blocking};

const TIDY_EVERY: Duration = Duration::from_secs(6 * 3600);

pub(crate) struct Workspace {
    pub agent: String,
    pub options: Arc<MemoryOptions>,
    pub gateway: Arc<Gateway>,
    pub folder: Folder,
    pub index: Index,
    pub scanning: Scanning,
    pub following: Following,
    /// The first, and then its fallback.
    pub providers: Vec<Provider>,
}

impl Workspace {
    /// Makes its folder if there is none.
    pub(crate) async fn open(
        agent: String,
        options: Arc<MemoryOptions>,
        gateway: Arc<Gateway>,
    ) -> Result<Arc<Self>, Error> {
        let workspace = blocking(move || {
            let (folder, index) = (Folder::new(&options.workspaces, &agent), Index::open(&options, &agent)?);
            folder.make([])?;
            let provider = |(place, embedder): (usize, &Arc<_>)| {
                Ok(Provider::new(place, Arc::clone(embedder), index.jobs(place)?))
            };
            let providers = options.embedders.iter().enumerate().map(provider).collect::<Result<_, Error>>()?;
            let (scanning, following) = Default::default();
            Ok(Arc::new(Self { agent, options, gateway, folder, index, scanning, following, providers }))
        });
        let workspace = workspace.await?;
        workspace.follow_sessions();
        workspace.look_again();
        tokio::spawn(workspace.clone().run());
        Ok(workspace)
    }

    async fn run(self: Arc<Self>) {
        let sources = join3(keep_scanning(self.clone()), keep_following(&self), keep_listening(&self));
        let vectors =
            join(join_all(self.providers.iter().map(|provider| keep_embedding(&self, provider))), self.keep_tidy());
        tokio::select! {
            _ = join(sources, vectors) => {}
            () = self.gateway.shutdown_begun() => {}
        }
    }

    async fn keep_tidy(self: &Arc<Self>) {
        loop {
            // Until then, vectors that are about to be needed look unused.
            self.scanning.task.catch_up().await;
            self.following.task.catch_up().await;
            let _ = self.in_background(|this| this.index.remove_unused_vectors()).await;
            tokio::time::sleep(TIDY_EVERY).await;
            self.index.forgive_refusals();
            self.providers.iter().for_each(Provider::wake);
        }
    }

    pub(crate) async fn in_background<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let this = self.clone();
        blocking(move || work(&this)).await
    }

    /// It blocks.
    pub(crate) fn apply(&self, changes: Vec<Change>) -> Result<(), Error> {
        self.index.apply(changes)?;
        self.providers.iter().for_each(Provider::wake);
        Ok(())
    }

    /// Has every note and chat compared with the index.
    fn look_again(&self) {
        self.scanning.task.ask_at_once();
        self.following.doubt_all();
    }

    /// Also tries again what a provider has failed at. It blocks.
    pub(crate) fn index_again(&self, from_nothing: bool) -> Result<(), Error> {
        if from_nothing {
            self.index.clear()?;
        }
        self.index.forgive_refusals();
        self.look_again();
        self.providers.iter().try_for_each(|provider| {
            provider.begin_again(from_nothing);
            if from_nothing { self.index.replace_jobs(provider.place, &provider.jobs()) } else { Ok(()) }
        })
    }
}
