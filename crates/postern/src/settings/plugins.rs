//! The settings for plugins.

use std::time::Duration;

use anyhow::ensure;
use postern_plugins::Limits;
use url::Url;

use super::sources::Sources;
use super::values::{flag, milliseconds, positive, url};

pub(crate) struct PluginSettings {
    pub limits: Limits,
    pub allows_unsigned_ingress: bool,
    pub catalog: Option<Url>,
    /// For `postern plugin install github:…` alone.
    pub github_api: Option<Url>,
}

impl PluginSettings {
    pub(super) fn load(sources: &mut Sources) -> Self {
        let heap_mb = sources.get("PLUGIN_HEAP_MB", |text| {
            let megabytes = positive(text)?;
            ensure!((4..=4000).contains(&megabytes), "must be from 4 to 4000");
            Ok(megabytes as usize)
        });
        Self {
            limits: Limits {
                heap_bytes: heap_mb.unwrap_or(128) << 20,
                call_time: sources.get("PLUGIN_HOOK_TIMEOUT_MS", milliseconds).unwrap_or(Duration::from_secs(5)),
                storage_bytes: u64::from(sources.get("PLUGIN_STORAGE_MB", positive).unwrap_or(50)) << 20,
                most_faults: sources.get("PLUGIN_MAX_FAULTS", positive).unwrap_or(10),
            },
            allows_unsigned_ingress: sources.get("ALLOW_UNSIGNED_INGRESS", flag).unwrap_or(false),
            catalog: sources.get("PLUGIN_CATALOG_URL", |text| url(text, ["http", "https"])),
            github_api: sources.get("GITHUB_API_URL", |text| url(text, ["http", "https"])),
        }
    }
}
