//! The settings for memory and for MCP.

use std::path::PathBuf;

use anyhow::{Context, ensure};
use postern_mcp::McpOptions;
use postern_memory::Chunking;
use postern_model::Secret;

use super::sources::Sources;
use super::values::{flag, parsed, positive, token, whole_number};

pub(crate) struct MemorySettings {
    pub is_enabled: bool,
    /// `None` is in the data folder.
    pub workspaces: Option<PathBuf>,
    pub chunking: Chunking,
    pub vector_weight: f32,
    pub batch_from: Option<usize>,
    pub most_bytes: u64,
}

pub(crate) struct McpSettings {
    pub is_enabled: bool,
    pub options: McpOptions,
    /// For `postern mcp` alone.
    pub key: Option<Secret>,
}

impl MemorySettings {
    pub(super) fn load(sources: &mut Sources) -> Self {
        let tokens = sources.get("MEMORY_CHUNK_TOKENS", |text| {
            let tokens = whole_number(text)?;
            ensure!((50..=2000).contains(&tokens), "must be from 50 to 2000");
            Ok(tokens as usize)
        });
        let tokens = tokens.unwrap_or(400);
        let overlap = sources.get("MEMORY_CHUNK_OVERLAP", |text| {
            let overlap = whole_number(text)? as usize;
            ensure!(overlap <= tokens / 2, "must be at most half of MEMORY_CHUNK_TOKENS");
            Ok(overlap)
        });
        let share = |text: &str| {
            text.parse().ok().filter(|it| (0.0..=1.0).contains(it)).context("must be from 0 to 1, such as 0.7")
        };
        let batch_from = sources.get("EMBEDDING_BATCH_MIN_CHUNKS", whole_number).unwrap_or(5000);
        Self {
            is_enabled: sources.get("MEMORY_ENABLED", flag).unwrap_or(true),
            workspaces: sources.get("WORKSPACES_DIR", parsed),
            chunking: Chunking { tokens, overlap: overlap.unwrap_or(tokens / 5) },
            vector_weight: sources.get("MEMORY_VECTOR_WEIGHT", share).unwrap_or(0.6),
            batch_from: Some(batch_from as usize).filter(|least| *least > 0),
            most_bytes: u64::from(sources.get("MEMORY_NOTES_MAX_MB", positive).unwrap_or(1024)) << 20,
        }
    }
}

impl McpSettings {
    pub(super) fn load(sources: &mut Sources) -> Self {
        Self {
            is_enabled: sources.get("MCP_ENABLED", flag).unwrap_or(false),
            options: McpOptions {
                is_read_only: sources.get("MCP_READONLY", flag).unwrap_or(true),
                version: crate::VERSION,
            },
            key: sources.secret("MCP_API_KEY", token),
        }
    }
}
