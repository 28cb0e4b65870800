//! From a text to its chunks, its terms and a snippet.

mod chunks;
mod snippet;
mod terms;

pub use self::chunks::Chunking;
pub(crate) use self::chunks::{Chunk, chunks};
pub(crate) use self::snippet::snippet;
pub(crate) use self::terms::{Term, for_each_term, query_terms};
