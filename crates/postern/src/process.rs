//! What every command needs from the process and the system.

use std::io::Write;

use anyhow::{Context, Result};
use tokio::net::TcpListener;

/// whatsapp-rust's futures are large, unoptimised ones most of all. Stack that is not used costs no memory.
const STACK_BYTES: usize = 16 << 20;

pub(crate) fn prepare() {
    let _ = crate::tls::crypto().install_default();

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

/// For work that waits on files or on the database's own threads.
pub(crate) async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work).await?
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

/// Unlike `println!`, it does not panic when nobody reads.
pub(crate) fn say(text: impl std::fmt::Display) {
    let _ = writeln!(std::io::stdout(), "{text}");
}

/// As `1 file` or `2 files`.
pub(crate) fn counted(count: u64, thing: &str) -> String {
    format!(
        "{count} {thing}{}",
        if count == 1 {
            ""
        } else if thing.ends_with("ch") {
            "es"
        } else {
            "s"
        }
    )
}

/// In bytes. Zero where the system does not say.
pub(crate) fn resident_memory() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kilobytes =
        status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.trim().strip_suffix(" kB")?.parse().ok());
    kilobytes.unwrap_or(0_u64) * 1024
}
