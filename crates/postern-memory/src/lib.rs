//! Memory: each agent's Markdown notes, and an index that finds them by keywords and by meaning.
//!
//! The files, and for chats the gateway's database, are the truth. The index holds nothing that cannot be made again.

mod chats;
mod embedding;
mod erasure;
mod index;
mod notes;
mod search;
mod service;
mod shared_task;
mod status;
mod text;
mod workspace;

use std::path::PathBuf;
use std::sync::Arc;

use postern_core::ports::models::Embedder;
use postern_model::Error;

pub use self::notes::{Excerpt, NoteSummary, WriteMode, Writing, Written, each_note, put_back_note};
pub use self::search::{Found, Query, SearchMode};
pub use self::service::Memory;
pub use self::status::Status;
pub use self::text::Chunking;

pub const DEFAULT_AGENT: &str = "main";

pub struct MemoryOptions {
    /// Holds a folder of notes for each agent.
    pub workspaces: PathBuf,
    /// This process's own.
    pub indexes: PathBuf,
    /// Other nodes write to the workspaces too, where no watcher may see it.
    pub is_shared: bool,
    pub chunking: Chunking,
    /// The provider, and then its fallback.
    pub embedders: Vec<Arc<dyn Embedder>>,
    /// The share of a hybrid score that comes from vectors.
    pub vector_weight: f32,
    /// With so many chunks waiting, the provider's batch API is used.
    pub batch_from: Option<usize>,
    /// Of one agent's notes.
    pub most_bytes: u64,
    /// The index is not sealed, so it must not hold what the database seals.
    pub may_index_chats: bool,
}

fn unavailable(cause: impl std::fmt::Display) -> Error {
    Error::MemoryUnavailable(cause.to_string())
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T, Error> + Send + 'static) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.map_err(unavailable)?
}
