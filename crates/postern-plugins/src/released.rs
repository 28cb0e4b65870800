//! Every name that a release had here, and that has since moved to another crate.

pub use postern_core::ports::network::Network;
