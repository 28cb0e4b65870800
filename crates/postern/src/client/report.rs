//! `postern report`.

use std::path::Path;

use anyhow::{Context, Result};
use serde_json::{Value, json};

use super::Output;
use super::api::Api;
use crate::settings::Report;

pub(super) async fn write(api: &Api, settings: &Report, file: &Path, output: Output) -> Result<()> {
    // The cause can name hosts and folders, so it is printed and not written.
    let gateway = api.json(api.get(&["report"])).await.unwrap_or_else(|cause| {
        eprintln!("warning: the report has nothing from the gateway, as {cause}");
        Value::Null
    });
    let report = json!({
        "version": crate::VERSION,
        "library": postern_whatsapp::LIBRARY,
        "system": format!("{} {}", std::env::consts::OS, std::env::consts::ARCH),
        "settings": settings.given,
        "gateway": gateway,
    });
    tokio::fs::write(file, format!("{report:#}\n"))
        .await
        .with_context(|| format!("cannot write {}", file.display()))?;
    output.print(&json!({ "file": file }), || {
        format!("Wrote {}. It holds no text, number, name or key, so it can go with a bug report.", file.display())
    })
}
