//! `postern key`.

use anyhow::{Result, bail};
use clap::Subcommand;
use reqwest::Method;
use serde_json::{Value, json};

use super::api::Api;
use super::rights::Rights;
use super::{Output, plain, table};

const KEYS: [&str; 2] = ["auth", "api-keys"];

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Create a key, and show it this once
    #[command(alias = "add")]
    Create {
        /// 3 to 100 characters
        name: String,
        #[command(flatten)]
        rights: Rights,
        /// Only from these addresses or CIDR ranges
        #[arg(long = "ip", value_name = "ADDRESS", value_delimiter = ',')]
        allowed_ips: Option<Vec<String>>,
        /// Requests a minute
        #[arg(long, value_name = "COUNT")]
        rate_limit: Option<u32>,
        /// Like 2030-01-31T09:00:00Z
        #[arg(long, value_name = "TIME")]
        expires_at: Option<String>,
    },
    /// List keys
    List,
    /// Revoke a key, end its streams, and keep it in the list
    Revoke {
        /// Its id, name or prefix
        key: String,
    },
    /// Delete a key
    #[command(alias = "remove")]
    Delete {
        /// Its id, name or prefix
        key: String,
    },
}

pub(super) async fn run(api: &Api, command: Command, output: Output) -> Result<()> {
    match command {
        Command::Create { name, rights, allowed_ips, rate_limit, expires_at } => {
            let more =
                json!({ "name": name, "allowedIps": allowed_ips, "rateLimit": rate_limit, "expiresAt": expires_at });
            let key = api.json(api.post(&KEYS).json(&rights.beside(more))).await?;
            eprintln!("Made the {} key {}. It is shown this once.", plain(&key["role"]), plain(&key["name"]));
            output.print(&key, || plain(&key["apiKey"]))
        }
        Command::List => {
            let keys = list(api).await?;
            let columns = [
                ("NAME", "name"),
                ("PREFIX", "keyPrefix"),
                ("ROLE", "role"),
                ("ACTIVE", "isActive"),
                ("EXPIRES", "expiresAt"),
                ("LAST USED", "lastUsedAt"),
                ("ID", "id"),
            ];
            output.print(&keys.clone().into(), || table(&keys, &columns))
        }
        Command::Revoke { key } => {
            let id = plain(&find(api, &key).await?["id"]);
            let key = api.json(api.post(&[KEYS[0], KEYS[1], &id, "revoke"])).await?;
            output.print(&key, || format!("Revoked the key {}", plain(&key["name"])))
        }
        Command::Delete { key } => {
            let key = find(api, &key).await?;
            api.send(api.request(Method::DELETE, &[KEYS[0], KEYS[1], &plain(&key["id"])])).await?;
            output.print(&key, || format!("Deleted the key {}", plain(&key["name"])))
        }
    }
}

async fn list(api: &Api) -> Result<Vec<Value>> {
    Ok(serde_json::from_value(api.json(api.get(&KEYS)).await?)?)
}

async fn find(api: &Api, wanted: &str) -> Result<Value> {
    let mut keys = list(api).await?;
    keys.retain(|key| ["id", "name", "keyPrefix"].iter().any(|field| key[field] == wanted));
    match keys.len() {
        1 => Ok(keys.remove(0)),
        0 => bail!("no key has that id, name or prefix. See `postern key list`"),
        count => bail!("{count} keys go by that. Give the id from `postern key list`"),
    }
}
