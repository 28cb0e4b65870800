//! A plugin's latest lines, in memory.

use std::collections::VecDeque;
use std::time::Duration;

use postern_model::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

const LINES_KEPT: usize = 500;
const LONGEST_LINE: usize = 8 << 10;
const WINDOW: Duration = Duration::from_secs(10);
const LINES_PER_WINDOW: u32 = 200;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = PluginLogLevel)]
pub(crate) enum Level {
    Debug,
    Info,
    Warn,
    Error,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[schema(as = PluginLogLine)]
pub struct LogLine {
    /// Rises, until the gateway restarts.
    id: u64,
    timestamp: Timestamp,
    level: Level,
    message: String,
}

#[derive(Default)]
pub(crate) struct Log {
    lines: VecDeque<LogLine>,
    window_ends: Timestamp,
    in_window: u32,
}

impl Log {
    /// For what a plugin causes, which could otherwise fill the gateway's log.
    pub(crate) fn has_room(&mut self, plugin: &str) -> bool {
        let now = Timestamp::steady();
        if now >= self.window_ends {
            (self.window_ends, self.in_window) = (now + WINDOW, 0);
        }
        self.in_window = self.in_window.saturating_add(1);
        if self.in_window == LINES_PER_WINDOW + 1 {
            self.push(plugin, Level::Warn, format!("lines beyond {LINES_PER_WINDOW} in 10 seconds are dropped"));
        }
        self.in_window <= LINES_PER_WINDOW
    }

    pub(crate) fn push(&mut self, plugin: &str, level: Level, mut message: String) {
        message.truncate(message.floor_char_boundary(LONGEST_LINE));
        message.shrink_to_fit();
        // As a quoted field, so that it cannot pass for a line of the gateway's own.
        match level {
            Level::Debug | Level::Info => tracing::debug!(plugin, line = ?message, "plugin log"),
            Level::Warn | Level::Error => tracing::warn!(plugin, line = ?message, "plugin log"),
        }
        let id = self.lines.back().map_or(1, |last| last.id + 1);
        if self.lines.len() == LINES_KEPT {
            self.lines.pop_front();
        }
        self.lines.push_back(LogLine { id, timestamp: Timestamp::now(), level, message });
    }

    /// An id from beyond the end is from before a restart, and gets all.
    pub(crate) fn after(&self, id: u64) -> Vec<LogLine> {
        let id = if self.lines.back().is_some_and(|last| id <= last.id) { id } else { 0 };
        self.lines.iter().filter(|line| line.id > id).cloned().collect()
    }
}
