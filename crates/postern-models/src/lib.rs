//! The models that Postern can use: over OpenAI's API and those like it, over Gemini's, or from a folder.
//!
//! Their addresses come from the operator's settings, so the address guard does not apply.

mod batch;
mod endpoint;
mod gemini;
mod interpreters;
mod local;
mod openai;
mod tensors;

pub use self::endpoint::{Endpoint, EndpointSettings};
pub use self::gemini::GeminiEmbedder;
pub use self::interpreters::{Describer, Transcriber};
pub use self::local::{FolderError, LocalEmbedder};
pub use self::openai::OpenAiEmbedder;
