//! The `postern` command.

mod backup;
mod client;
mod demo;
mod doctor;
mod import;
mod keys;
mod logs;
mod masking;
mod models;
mod process;
mod rotate;
mod serve;
mod settings;
mod standalone;
mod storage;
mod tls;

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};

use self::process::blocking;
use self::settings::{Report, Settings};

const VERSION: &str = if postern_whatsapp::INSECURE_TEST_CERTS {
    concat!(env!("CARGO_PKG_VERSION"), "+insecure-test-certs")
} else if cfg!(feature = "faulty-early-ack") {
    concat!(env!("CARGO_PKG_VERSION"), "+faulty-early-ack")
} else if cfg!(feature = "faulty-no-sync") {
    concat!(env!("CARGO_PKG_VERSION"), "+faulty-no-sync")
} else {
    env!("CARGO_PKG_VERSION")
};

/// A self-hosted WhatsApp gateway.
///
/// Settings come from postern.toml and .env in the current folder, and from the environment.
#[derive(Parser)]
#[command(name = "postern", version = VERSION)]
struct Arguments {
    /// Run as if started in this folder
    #[arg(short = 'C', long, global = true, value_name = "FOLDER")]
    directory: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the gateway
    Serve {
        /// Start with a linked sandbox session and a contact who answers
        #[arg(long)]
        demo: bool,
    },
    /// Run the simulated WhatsApp network alone, on loopback and with no key
    Sandbox {
        /// 0 takes any free port
        #[arg(long, default_value_t = 2786)]
        port: u16,
        /// Keep phones and devices in this file across restarts
        #[arg(long, value_name = "FILE")]
        state: Option<PathBuf>,
    },
    #[command(flatten)]
    Client(client::Command),
    /// Check the settings, keys, database, storage, disk, ffmpeg and plugins
    Doctor(doctor::Doctor),
    /// Print the gateway's log
    Logs(logs::Show),
    /// Copy the database, the keys, the notes and the media into one file, also while the gateway runs
    Backup(backup::Backup),
    /// Load a backup into an unused database, SQLite or PostgreSQL
    Restore(backup::Restore),
    /// Take over numbers that another gateway linked, with no new scan
    #[command(subcommand)]
    Import(import::Command),
    /// Manage the encryption key
    #[command(subcommand)]
    Secrets(Secrets),
    /// Print the API's OpenAPI document
    Openapi,
    /// Print a shell's script for completing commands
    Completions { shell: clap_complete::Shell },
}

#[derive(Subcommand)]
enum Secrets {
    /// Seal everything under a new encryption key. The gateway must be stopped
    Rotate,
}

impl Command {
    /// Whether it runs on settings that are not valid.
    fn is_diagnostic(&self) -> bool {
        match self {
            Self::Client(command) => command.is_diagnostic(),
            other => matches!(other, Self::Doctor(_) | Self::Logs(_) | Self::Openapi | Self::Completions { .. }),
        }
    }
}

fn main() -> ExitCode {
    let Arguments { directory, command } = Arguments::parse();
    if let Some((folder, Err(error))) = directory.map(|folder| (folder.clone(), std::env::set_current_dir(folder))) {
        eprintln!("error: cannot enter {}: {error}", folder.display());
        return ExitCode::FAILURE;
    }
    let ((settings, report), is_gateway) = (Settings::read(), matches!(command, Command::Serve { .. }));
    logs::start(settings.log, (is_gateway && settings.log.is_kept).then(|| logs::path(&settings.data_dir)));
    match run(command, settings.into(), report) {
        Ok(()) => return ExitCode::SUCCESS,
        // In the log, where `postern logs` finds why the gateway did not start.
        Err(error) if is_gateway && tracing::enabled!(tracing::Level::ERROR) => tracing::error!("{error:#}"),
        Err(error) => eprintln!("error: {error:#}"),
    }
    ExitCode::FAILURE
}

fn run(command: Command, settings: Arc<Settings>, report: Report) -> Result<()> {
    if !command.is_diagnostic() {
        report.insist_on_valid()?;
    }
    process::prepare();
    let runtime = process::runtime()?;
    // The sandbox's temporary folder goes with its tasks.
    let farewell = Duration::from_secs(if matches!(command, Command::Sandbox { .. }) { 2 } else { 0 });
    let outcome = runtime.block_on(async {
        match command {
            Command::Serve { demo } => {
                keys::make_data_folder(&settings.data_dir)?;
                report.notices.iter().for_each(|notice| tracing::warn!("{notice}"));
                serve::run(settings, demo).await
            }
            Command::Sandbox { port, state } => standalone::run(port, state, settings.sandbox).await,
            Command::Client(command) => client::run(&settings, &report, command).await,
            Command::Doctor(options) => blocking(|| doctor::run(options)).await,
            Command::Logs(options) => blocking(move || logs::show(&settings.data_dir, options)).await,
            Command::Backup(options) => blocking(move || backup::make(&settings, options)).await,
            Command::Restore(options) => blocking(move || backup::restore(&settings, options)).await,
            Command::Import(command) => import::run(settings, command).await,
            Command::Secrets(Secrets::Rotate) => blocking(move || rotate::run(&settings)).await,
            Command::Openapi => {
                process::say(postern_http::openapi(VERSION));
                Ok(())
            }
            Command::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Arguments::command(), "postern", &mut script);
                process::say(String::from_utf8_lossy(&script).trim_end());
                Ok(())
            }
        }
    });
    // Nothing that matters is left, and a stuck name look-up must not hold up the exit.
    runtime.shutdown_timeout(farewell);
    outcome
}
