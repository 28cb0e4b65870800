//! `postern sandbox`.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use postern_http::ServerOptions;
use postern_sandbox::{Conditions, SimulatedWhatsApp};

use crate::process::{self, say};

pub(crate) async fn run(port: u16, state_file: Option<PathBuf>, conditions: Conditions) -> Result<()> {
    let termination = process::termination()?;
    let listener = process::listen("127.0.0.1", port, "choose another --port").await?;
    let address = listener.local_addr()?;
    let (sandbox, whatsapp) = SimulatedWhatsApp::start_under(conditions, address, state_file).await?;
    let router = postern_http::sandbox_router(Arc::new(sandbox)).merge(whatsapp);
    say(format_args!("The sandbox is listening on http://{address}"));
    say(format_args!("Point a gateway at it with SANDBOX_URL=http://{address}"));
    tokio::select! {
        () = postern_http::serve(listener, router, ServerOptions { most_connections_per_address: usize::MAX, ..ServerOptions::default() }, std::future::pending()) => {}
        () = termination => {}
    }
    Ok(())
}
