//! What every command needs from the process and the system.

use std::io::{IsTerminal, Write};
use std::sync::Arc;

use anyhow::{Context, Result};
use axum::Router;
use axum::serve::ListenerExt;
use rustls::crypto::CryptoProvider;
use rustls::{ClientConfig, RootCertStore};
use rustls_platform_verifier::BuilderVerifierExt;
use tokio::net::TcpListener;
use tracing::Level;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

/// whatsapp-rust's futures are large, unoptimised ones most of all. Stack that is not used costs no memory.
const STACK_BYTES: usize = 16 << 20;

pub(crate) fn prepare(log_level: Level) {
    // The libraries log every reconnect, and below that, phone numbers and pairing codes.
    let libraries = if log_level > Level::INFO { LevelFilter::WARN } else { LevelFilter::OFF };
    let filter = std::env::var("RUST_LOG").ok().and_then(|filter| filter.parse().ok());
    let filter = filter.unwrap_or_else(|| Targets::new().with_default(libraries).with_target("postern", log_level));
    let logs = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false);
    let logs = logs.with_ansi(std::io::stderr().is_terminal()).log_internal_errors(false);
    tracing_subscriber::registry().with(filter).with(logs).init();
    let _ = crypto().install_default();

    // Each session holds a socket, and the usual soft limit is 1,024.
    #[cfg(unix)]
    {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        let maximum = getrlimit(Resource::Nofile).maximum;
        let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    }
}

pub(crate) fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_multi_thread().enable_all().thread_stack_size(STACK_BYTES).build()
}

#[expect(deprecated, reason = "ring lacks post-quantum key exchange, but builds in seconds with a C compiler alone")]
fn crypto() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// Trusts the system's certificates. They are loaded once, and shared by every client.
pub(crate) fn tls() -> Result<ClientConfig> {
    let builder = ClientConfig::builder_with_provider(Arc::new(crypto())).with_safe_default_protocol_versions()?;
    let builder = builder.clone().with_platform_verifier().unwrap_or_else(|error| {
        tracing::warn!("HTTPS will fail until the system has CA certificates (ca-certificates on Debian): {error}");
        builder.with_root_certificates(RootCertStore::empty())
    });
    Ok(builder.with_no_client_auth())
}

/// Resolves on SIGTERM or Ctrl-C. The signals are caught from the moment of the call.
pub(crate) fn termination() -> Result<impl Future<Output = ()>> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};
        let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        Ok(async move {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
        })
    }
    #[cfg(not(unix))]
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}

pub(crate) async fn listen(host: &str, port: u16, advice: &str) -> Result<TcpListener> {
    TcpListener::bind((host, port)).await.with_context(|| format!("cannot listen on {host}:{port}; {advice}"))
}

/// Ends when `closing` has resolved and the requests under way have been answered.
pub(crate) async fn serve(listener: TcpListener, router: Router, closing: impl Future<Output = ()> + Send + 'static) {
    let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
    let _ = axum::serve(listener, router).with_graceful_shutdown(closing).await;
}

/// Unlike `println!`, it does not panic when nobody reads.
pub(crate) fn say(text: impl std::fmt::Display) {
    let _ = writeln!(std::io::stdout(), "{text}");
}

/// In bytes. Zero where the system does not say.
pub(crate) fn resident_memory() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kilobytes =
        status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.trim().strip_suffix(" kB")?.parse().ok());
    kilobytes.unwrap_or(0_u64) * 1024
}
