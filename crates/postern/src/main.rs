//! The `postern` command.

mod client;
mod demo;
mod keys;
mod process;
mod serve;
mod settings;
mod standalone;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use self::settings::Settings;

const VERSION: &str = if postern_whatsapp::INSECURE_TEST_CERTS {
    concat!(env!("CARGO_PKG_VERSION"), "+insecure-test-certs")
} else if cfg!(feature = "faulty-early-ack") {
    concat!(env!("CARGO_PKG_VERSION"), "+faulty-early-ack")
} else {
    env!("CARGO_PKG_VERSION")
};

/// A self-hosted WhatsApp gateway.
///
/// Settings come from postern.toml and .env in the current folder, and from the environment.
#[derive(Parser)]
#[command(version = VERSION)]
struct Arguments {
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
}

fn main() -> ExitCode {
    match run(Arguments::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(command: Command) -> anyhow::Result<()> {
    let settings = Settings::load()?;
    process::prepare(settings.log_level);
    let runtime = process::runtime()?;
    let outcome = runtime.block_on(async {
        match command {
            Command::Serve { demo } => serve::run(settings, demo).await,
            Command::Sandbox { port, state } => standalone::run(port, state).await,
            Command::Client(command) => client::run(&settings, command).await,
        }
    });
    // Nothing that matters is left, and a stuck name look-up must not hold up the exit.
    runtime.shutdown_background();
    outcome
}
