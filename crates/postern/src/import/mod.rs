//! `postern import`.

mod folders;
mod postgres;
mod redis;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use clap::Subcommand;
use postern_core::Import;
use postern_core::ports::store::Store;
use postern_model::Secret;
use postern_model::import::BaileysState;
use postern_model::session::EngineKind;
use postern_store::OpenError;
use serde_json::{Value, json};

use crate::client::api::Api;
use crate::client::{Output, plain};
use crate::process::blocking;
use crate::settings::Settings;
use crate::{keys, storage};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// From a Baileys script, Evolution or UnoAPI. Stop that first, without logging out
    Baileys(Options),
}

#[derive(clap::Args)]
pub(crate) struct Options {
    /// A folder with creds.json, a folder of those, a redis:// URL, or Evolution's postgres:// URL
    #[arg(value_name = "PATH")]
    source: String,
    /// With Evolution's PostgreSQL: its redis:// URL, or its instances folder
    #[arg(long, value_name = "PATH")]
    keys: Option<String>,
    /// Import one session of the source, by its name, id or number
    #[arg(long, value_name = "NAME")]
    only: Option<String>,
    /// For a single session. The default is its name in the source, or else its number
    #[arg(long)]
    name: Option<String>,
    /// The default is the gateway's ENGINE_TYPE
    #[arg(long, value_parser = ["native", "sandbox"])]
    engine: Option<String>,
    /// Read and check everything, and store nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    output: Output,
}

type Keys = BTreeMap<String, Value>;

/// One session of a source. Its keys are read only when its turn comes, as there may be thousands of each.
struct Found {
    id: String,
    name: Option<String>,
    token: Option<Secret>,
    creds: Result<Value>,
    keys: Box<dyn FnOnce() -> Result<Keys> + Send>,
}

impl Found {
    fn phone(&self) -> Option<&str> {
        self.creds.as_ref().ok()?["me"]["id"].as_str()?.split([':', '@']).next()
    }
}

/// Evolution encodes some values twice. A LID mapping is a string that only looks like a number.
fn parse(name: &str, bytes: &[u8]) -> Result<Value> {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    let value: Value = serde_json::from_slice(bytes).with_context(|| format!("{} is damaged", name.escape_debug()))?;
    let inner = value.as_str().and_then(|text| serde_json::from_str::<Value>(text).ok());
    Ok(inner.filter(|inner| !inner.is_number()).unwrap_or(value))
}

/// One that is not used cannot stand in the way by being damaged.
fn parse_key(name: &str, bytes: &[u8]) -> Result<Value> {
    if postern_whatsapp::is_baileys_key_used(name) { parse(name, bytes) } else { Ok(Value::Null) }
}

/// An id says nothing to people, who are better served by the number.
fn name_from(id: &str) -> Option<String> {
    let is_uuid = id.len() == 36 && id.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-');
    (!is_uuid && !id.is_empty()).then(|| id.to_owned())
}

fn is_redis(source: &str) -> bool {
    source.starts_with("redis://") || source.starts_with("rediss://")
}

fn find(source: &str, keys: Option<&str>) -> Result<Vec<Found>> {
    let is_postgres = source.starts_with("postgres://") || source.starts_with("postgresql://");
    match keys {
        Some(keys) if is_postgres => postgres::find(source, keys),
        None if is_postgres => {
            bail!("Evolution keeps Signal keys apart; name its Redis or its instances folder with --keys")
        }
        Some(_) => bail!("--keys goes only with a postgres:// source"),
        None if is_redis(source) => redis::find(source),
        None if source.contains("://") => bail!("the source must be a folder, or a redis:// or postgres:// URL"),
        None => folders::find(Path::new(source)),
    }
}

enum Destination {
    Running(Api),
    Stopped(Arc<dyn Store>),
    /// A dry run makes no database, and leaves an older one at its version.
    Unopened,
}

impl Destination {
    async fn open(settings: &Arc<Settings>, dry_run: bool) -> Result<Self> {
        if let Ok(api) = Api::new(settings)
            && api.insist_on_key().is_ok()
            && api.send(api.get(&["health", "live"])).await.is_ok()
        {
            return Ok(Self::Running(api));
        }
        let shared = settings.clone();
        let is_current = move || {
            let Some(key) = keys::encryption_key(&shared)? else { return Ok(false) };
            Ok(postern_store::is_current(&shared.database, &shared.sealing(key))?)
        };
        if dry_run && !blocking(is_current).await? {
            return Ok(Self::Unopened);
        }
        keys::make_data_folder(&settings.data_dir)?;
        match storage::open(settings).await {
            Err(error) if matches!(error.downcast_ref(), Some(OpenError::InUse)) => {
                bail!("a gateway is using the database, but does not answer. Check HOST, PORT and BASE_URL, or stop it")
            }
            opened => Ok(Self::Stopped(opened?.store)),
        }
    }

    /// Returns the session's name and number.
    async fn take(&self, settings: &Settings, import: Import, state: BaileysState) -> Result<(Value, Value)> {
        if let Self::Running(api) = self {
            let token = import.token.as_ref().map(Secret::expose);
            let body = json!({ "name": import.name, "engine": import.engine, "token": token, "dryRun": import.dry_run, "baileys": state });
            let mut session = api.json(api.post(&["import", "baileys"]).json(&body)).await?;
            return Ok((session["name"].take(), session["phone"].take()));
        }
        let device = blocking(|| Ok(postern_whatsapp::read_baileys(state)?)).await?;
        let phone = json!(device.account.phone);
        let name = match self {
            Self::Stopped(store) => {
                import.offline(&**store, settings.engine, settings.max_sessions, device).await?.name
            }
            _ => import.name_for(&device)?,
        };
        Ok((name.into(), phone))
    }
}

pub(crate) async fn run(settings: Arc<Settings>, Command::Baileys(options): Command) -> Result<()> {
    let (source, keys) = (options.source.clone(), options.keys.clone());
    let mut found = blocking(move || find(&source, keys.as_deref())).await?;
    if let Some(only) = options.only.as_deref() {
        found.retain(|it| [Some(it.id.as_str()), it.name.as_deref(), it.phone()].contains(&Some(only)));
        ensure!(!found.is_empty(), "the source has no session {only}; list them with --dry-run");
    }
    ensure!(
        options.name.is_none() || found.len() == 1,
        "--name is for one session, and the source has {}; add --only",
        found.len()
    );

    let (destination, total) = (Destination::open(&settings, options.dry_run).await?, found.len());
    let mut failed = 0;
    for session in found {
        let label = options
            .name
            .clone()
            .or(session.name.clone())
            .or(session.phone().map(str::to_owned))
            .unwrap_or(session.id.clone());
        let report = import_one(&settings, &options, &destination, session).await.unwrap_or_else(|error| {
            failed += 1;
            json!({ "name": label, "error": format!("{error:#}") })
        });
        options.output.print(&report, || describe(&report))?;
    }
    if let Destination::Stopped(store) = destination {
        store.close().await;
    }
    ensure!(failed == 0, "{failed} of {total} sessions cannot be imported");
    Ok(())
}

async fn import_one(settings: &Settings, options: &Options, destination: &Destination, found: Found) -> Result<Value> {
    let state = BaileysState { creds: found.creds?, keys: blocking(found.keys).await? };
    let (count, dry_run) = (state.keys.len(), options.dry_run);
    let engine = options.engine.as_deref().and_then(EngineKind::from_name);
    let import = Import { name: options.name.clone().or(found.name), engine, token: found.token, dry_run };
    let (name, phone) = destination.take(settings, import, state).await?;
    Ok(json!({ "name": name, "phone": phone, "imported": !dry_run, "keys": count }))
}

fn describe(report: &Value) -> String {
    let [name, phone, keys, error] = ["name", "phone", "keys", "error"].map(|field| plain(&report[field]));
    match report["imported"].as_bool() {
        Some(true) => format!(
            "{name}: imported {phone}, with {keys} keys. Start it with: postern session start '{}'\n  If the old server has run since these keys were read, they are stale: delete the session and import again.",
            name.replace('\'', r"'\''")
        ),
        Some(false) => format!("{name}: {phone}, with {keys} keys, can be imported."),
        None => format!("{name}: {error}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_the_same_encoded_once_or_twice() {
        for value in [json!({"a": [1, "é"]}), json!("100000000000002"), json!(["0"]), json!("text")] {
            for text in [value.to_string(), format!("\u{feff}{value}\r\n"), json!(value.to_string()).to_string()] {
                assert_eq!(parse("key", text.as_bytes()).unwrap(), value);
            }
        }
        assert_eq!(parse("session-1.0", b"{\"_ses").unwrap_err().to_string(), "session-1.0 is damaged");
    }
}
