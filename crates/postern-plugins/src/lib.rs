//! Runs JavaScript plugins, each in a QuickJS runtime of its own, with only what its manifest grants.
//!
//! A runtime has no files, processes, environment or sockets. All that it can do is in `host` and
//! `runtime::services`, and nothing that the scripts in `js/` check is relied on.

mod builtin;
mod hooks;
mod host;
mod ingress;
mod instances;
mod lanes;
mod lifecycle;
mod log;
mod manager;
mod manifest;
mod package;
mod pages;
mod plugin;
mod released;
mod reload;
mod runtime;
mod schema;
mod settings;
mod state;
mod view;

use std::sync::Arc;
use std::time::Duration;

use postern_core::ports::media::Fetcher;
use postern_memory::Memory;

pub use self::ingress::Delivery;
pub use self::instances::{InstanceChange, InstanceView};
pub use self::log::LogLine;
pub use self::manager::{Installation, Plugins};
pub use self::manifest::Ability;
pub use self::package::{MOST_ZIP_BYTES, Package};
pub use self::pages::PageRequest;
pub use self::released::*;
pub use self::schema::Config;
pub use self::state::{stopped_by_errors, stored_states};
pub use self::view::{Health, PluginView, Review};

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub heap_bytes: usize,
    /// For one hook, route or timer. Starting and stopping get six times as long.
    pub call_time: Duration,
    pub storage_bytes: u64,
    /// So many failures of one hook in a row disable the plugin.
    pub most_faults: u32,
}

pub struct PluginOptions {
    pub limits: Limits,
    pub network: Arc<dyn Network>,
    pub fetcher: Arc<dyn Fetcher>,
    pub memory: Arc<Memory>,
    pub allows_unsigned_ingress: bool,
    /// Where outside services reach the gateway, with no slash at the end.
    pub base_url: String,
}
