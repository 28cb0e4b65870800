//! Evolution's database, which has each instance's name, token and credentials, but not its Signal keys.

use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use postern_model::Secret;
use url::Url;

use super::redis::Redis;
use super::{Found, Keys, folders, is_redis, parse};

/// Prisma's URLs name a schema, and have other parameters that PostgreSQL does not know.
fn for_libpq(url: &str) -> Result<(Secret, String)> {
    let mut url = Url::parse(url)
        .map_err(|_| anyhow!("the database's URL must be like postgres://user:password@host/evolution"))?;
    let mut pairs: Vec<_> = url.query_pairs().into_owned().collect();
    let schema =
        pairs.iter().find(|(name, _)| name == "schema").map_or("public", |(_, schema)| schema).replace('"', "\"\"");
    pairs.retain(|(name, _)| matches!(name.as_str(), "sslmode" | "host" | "port" | "user" | "password"));
    url.set_query(None);
    if !pairs.is_empty() {
        url.query_pairs_mut().extend_pairs(pairs);
    }
    Ok((Secret::new(url), schema))
}

pub(super) fn find(url: &str, keys: &str) -> Result<Vec<Found>> {
    let (url, schema) = for_libpq(url)?;
    let mut client = postern_store::connect_to_postgres(&url).context("cannot reach Evolution's database")?;
    let select = format!(
        r#"SELECT i.id::text, i.name::text, i.token::text, s.creds::text
           FROM "{schema}"."Instance" i JOIN "{schema}"."Session" s ON s."sessionId" = i.id ORDER BY i.name"#
    );
    let rows = client.build_transaction().read_only(true).start().and_then(|mut reading| reading.query(&select, &[]));
    let rows = rows.context("cannot read Evolution's tables; if they are not in public, add ?schema= to the URL")?;
    ensure!(!rows.is_empty(), "that database has no credentials. With CACHE_REDIS_SAVE_INSTANCES, Redis is the source");

    ensure!(is_redis(keys) || !keys.contains("://"), "--keys must be a folder or a redis:// URL");
    let redis = is_redis(keys).then(|| Redis::at(keys)).transpose()?;
    let mut hashes = redis.as_ref().map(Redis::hashes).transpose()?.unwrap_or_default();
    let mut found = Vec::new();
    for row in rows {
        let [id, name, token, creds] =
            [0, 1, 2, 3].map(|column| row.try_get::<_, Option<String>>(column).ok().flatten());
        let id = id.unwrap_or_default();
        let keys: Box<dyn FnOnce() -> Result<Keys> + Send> = match (redis.clone(), hashes.remove(&id)) {
            (Some(redis), Some(hash)) => Box::new(move || redis.keys_in_hash(&hash)),
            (Some(_), None) => Box::new(|| Ok(Keys::new())),
            (None, _) => {
                let folder = Path::new(keys).join(Path::new(&id).file_name().unwrap_or_default());
                Box::new(move || folders::keys(&folder))
            }
        };
        let (token, creds) = (
            token.filter(|token| !token.is_empty()).map(Secret::new),
            parse("creds", creds.unwrap_or_default().as_bytes()),
        );
        found.push(Found { id, name, token, creds, keys });
    }
    Ok(found)
}
