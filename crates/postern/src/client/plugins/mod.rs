//! The commands that manage plugins.

mod project;
mod sources;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Subcommand;
use reqwest::{Method, RequestBuilder};
use serde_json::{Map, Value, json};

use self::sources::Source;
use super::api::Api;
use super::{Output, plain, table};
use crate::process::blocking;
use crate::settings::{Settings, read_text};

#[derive(Subcommand)]
pub(crate) enum Command {
    #[command(flatten)]
    Local(Local),
    /// Install a plugin, or with --update replace one
    Install {
        /// A zip file, a folder, a URL, github:<owner>/<repository>[@<tag>][#<asset>] or npm:<package>[@<version>]
        source: String,
        /// What the zip file's SHA-256 must be. A URL needs it
        #[arg(long, value_name = "HEX")]
        sha256: Option<String>,
        /// Replace the installed version, and keep its settings and storage
        #[arg(long)]
        update: bool,
        /// Start it at once
        #[arg(long)]
        enable: bool,
    },
    /// List plugins
    List,
    /// Show a plugin's settings, or change some
    Config {
        id: String,
        /// A JSON object, or @ and a file that holds one
        changes: Option<String>,
        /// For this session alone
        #[arg(long, value_name = "NAME", requires = "changes")]
        session: Option<String>,
    },
    /// Start a plugin, now and whenever the gateway starts
    Enable { id: String },
    /// Stop a plugin
    Disable { id: String },
    /// Start a plugin anew
    Reload { id: String },
    /// Print a plugin's log
    Logs {
        id: String,
        /// Keep printing new lines
        #[arg(short, long)]
        follow: bool,
    },
    /// Remove a plugin, with its settings and storage
    #[command(alias = "uninstall")]
    Remove { id: String },
}

/// These need no gateway.
#[derive(Subcommand)]
pub(crate) enum Local {
    /// Write a TypeScript project for a new plugin, in a folder of that name
    New { id: String },
    /// Check a built plugin, and make its zip file
    Pack {
        #[arg(default_value = ".")]
        folder: PathBuf,
        /// The default is <id>-<version>.zip
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
    },
}

/// It blocks.
pub(super) fn run_locally(command: Local, output: Output) -> Result<()> {
    match command {
        Local::New { id } => {
            project::write(&id)?;
            output.print(&json!({ "id": id }), || {
                format!("Wrote the plugin {id}. Next:\n  cd {id}\n  npm install\n  npm test")
            })
        }
        Local::Pack { folder, output: file } => {
            let package = sources::from_folder(&folder)?;
            let (zip, file) = (
                package.to_zip()?,
                file.unwrap_or_else(|| format!("{}-{}.zip", package.id(), package.version()).into()),
            );
            std::fs::write(&file, &zip).with_context(|| format!("cannot write {}", file.display()))?;
            let (file, sha256) = (file.display().to_string(), sources::sha256(&zip));
            output.print(&json!({ "file": file, "sha256": sha256 }), || format!("Wrote {file}\nSHA-256: {sha256}"))
        }
    }
}

pub(super) async fn run(api: &Api, settings: &Settings, command: Command, output: Output) -> Result<()> {
    match command {
        Command::Local(command) => blocking(move || run_locally(command, output)).await,
        Command::Install { source, sha256, update, enable } => {
            let request = api.post(&["plugins", "install"]).query(&[("update", update)]);
            let request = match sources::find(source, sha256, settings).await? {
                Source::Zip(bytes) => request.header("content-type", "application/zip").body(bytes),
                Source::Url(url) => request.json(&json!({ "url": url })),
            };
            let plugin = api.json(request).await?;
            output.print(&plugin, || describe(&plugin, enable))?;
            if enable {
                act(api, api.post(&["plugins", &plain(&plugin["id"]), "enable"]), output).await
            } else {
                Ok(())
            }
        }
        Command::List => {
            let plugins: Vec<Value> = serde_json::from_value(api.json(api.get(&["plugins"])).await?)?;
            let columns = [
                ("ID", "id"),
                ("VERSION", "version"),
                ("STATUS", "status"),
                ("PERMISSIONS", "permissions"),
                ("ERROR", "error"),
            ];
            output.print(&plugins.clone().into(), || table(&plugins, &columns))
        }
        Command::Config { id, changes: None, .. } => {
            let plugin = api.json(api.get(&["plugins", &id])).await?;
            let shown = json!({ "config": plugin["config"], "sessionConfig": plugin["sessionConfig"] });
            output.print(&shown, || format!("{shown:#}"))
        }
        Command::Config { id, changes: Some(changes), session } => {
            let text = blocking(move || match changes.strip_prefix('@') {
                Some(file) => read_text(file.as_ref())?.with_context(|| format!("there is no file {file}")),
                None => Ok(changes),
            });
            let config: Map<String, Value> =
                serde_json::from_str(&text.await?).context("the settings are not a JSON object")?;
            let path: Vec<&str> = ["plugins", &id, "config"].into_iter().chain(session.as_deref()).collect();
            act(api, api.request(Method::PUT, &path).json(&json!({ "config": config })), output).await
        }
        Command::Enable { id } => act(api, api.post(&["plugins", &id, "enable"]), output).await,
        Command::Disable { id } => act(api, api.post(&["plugins", &id, "disable"]), output).await,
        Command::Reload { id } => act(api, api.post(&["plugins", &id, "reload"]), output).await,
        Command::Remove { id } => act(api, api.request(Method::DELETE, &["plugins", &id]), output).await,
        Command::Logs { id, follow } => logs(api, &id, follow, output).await,
    }
}

async fn act(api: &Api, request: RequestBuilder, output: Output) -> Result<()> {
    let outcome = api.json(request).await?;
    if outcome["success"] == true || output.json {
        output.print(&outcome, || plain(&outcome["message"]))?;
    }
    ensure!(outcome["success"] == true, "{}", plain(&outcome["message"]));
    Ok(())
}

/// With what it asks for, to be read before it is enabled.
fn describe(plugin: &Value, is_to_start: bool) -> String {
    let listed = |value: &Value, prefix: &str| {
        value.as_array().into_iter().flatten().map(|it| format!("{prefix}{}", plain(it))).collect::<Vec<_>>()
    };
    let or_none = |items: Vec<String>| if items.is_empty() { "none".to_owned() } else { items.join(", ") };
    let hosts =
        [listed(&plugin["net"]["allow"], ""), listed(&plugin["net"]["allowConfigHosts"], "the one in its setting ")]
            .concat();
    let (id, permissions) = (plain(&plugin["id"]), or_none(listed(&plugin["permissions"], "")));
    let next = if is_to_start || plugin["status"] == "enabled" {
        String::new()
    } else {
        format!("\nStart it with: postern plugin enable {id}")
    };
    format!(
        "Installed {id} {}\n  Permissions: {permissions}\n  Hosts: {}{next}",
        plain(&plugin["version"]),
        or_none(hosts)
    )
}

async fn logs(api: &Api, id: &str, follow: bool, output: Output) -> Result<()> {
    let mut after = 0;
    loop {
        let lines = api.json(api.get(&["plugins", id, "logs"]).query(&[("after", after)])).await?;
        for line in lines.as_array().into_iter().flatten() {
            let text =
                line["message"].as_str().unwrap_or_default().lines().map(|it| plain(&it.into())).collect::<Vec<_>>();
            output.print(line, || {
                format!("{} {:<5} {}", plain(&line["timestamp"]), plain(&line["level"]), text.join("\n  "))
            })?;
            after = line["id"].as_u64().unwrap_or(after);
        }
        if !follow {
            return Ok(());
        }
        tokio::time::sleep(Duration::from_millis(500)).await;
    }
}
