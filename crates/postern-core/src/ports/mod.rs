//! The traits that adapters implement, with the types that their methods take and return.

pub mod cluster;
pub mod engine;
pub mod hooks;
pub mod jobs;
pub mod lease;
pub mod media;
pub mod models;
pub mod network;
pub mod sandbox;
pub mod shared_cache;
pub mod store;
pub mod webhook;
