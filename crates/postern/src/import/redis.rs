//! UnoAPI's strings and Evolution's hashes. Only commands that read are sent.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use redis::{Client, Connection, RedisResult, cmd};

use super::{Found, Keys, name_from, parse, parse_key};

const PATIENCE: Duration = Duration::from_secs(30);
const UNOAPI: &str = "unoapi-auth:";
const EVOLUTION: &str = ":instance:";
const AT_ONCE: usize = 1000;

#[derive(Clone)]
pub(super) struct Redis(Client);

impl Redis {
    pub(super) fn at(url: &str) -> Result<Self> {
        // Its error might repeat the password.
        Client::open(url).map(Self).map_err(|_| anyhow!("the Redis URL must be like redis://:password@host:6379/0"))
    }

    fn ask<T>(&self, question: impl FnOnce(&mut Connection) -> RedisResult<T>) -> Result<T> {
        let answer = self.0.get_connection_with_timeout(PATIENCE).and_then(|mut connection| {
            connection.set_read_timeout(Some(PATIENCE))?;
            question(&mut connection)
        });
        answer.context("cannot read Redis")
    }

    fn scan(&self, pattern: &str) -> Result<BTreeSet<String>> {
        self.ask(|connection| {
            let (mut names, mut cursor) = (BTreeSet::new(), 0_u64);
            loop {
                let (next, some): (u64, Vec<Vec<u8>>) =
                    cmd("SCAN").arg(cursor).arg("MATCH").arg(pattern).arg("COUNT").arg(AT_ONCE).query(connection)?;
                names.extend(some.into_iter().filter_map(|name| String::from_utf8(name).ok()));
                if next == 0 {
                    return Ok(names);
                }
                cursor = next;
            }
        })
    }

    /// Evolution's hashes, by the id of their instance. The prefix is its operator's choice.
    pub(super) fn hashes(&self) -> Result<BTreeMap<String, String>> {
        let mut hashes = BTreeMap::new();
        for name in self.scan(&format!("*{EVOLUTION}*"))? {
            let Some((_, id)) = name.rsplit_once(EVOLUTION).filter(|(_, id)| !id.contains(':')) else { continue };
            if self.ask(|connection| cmd("TYPE").arg(&name).query::<String>(connection))? == "hash" {
                let other = hashes.insert(id.to_owned(), name.clone());
                ensure!(
                    other.is_none(),
                    "Redis has keys for the instance {id} under two prefixes; remove the older from a copy"
                );
            }
        }
        Ok(hashes)
    }

    pub(super) fn keys_in_hash(&self, hash: &str) -> Result<Keys> {
        let fields: BTreeMap<String, Vec<u8>> = self.ask(|connection| cmd("HGETALL").arg(hash).query(connection))?;
        fields
            .into_iter()
            .filter(|(name, _)| name != "creds")
            .map(|(name, bytes)| Ok((name.clone(), parse_key(&name, &bytes)?)))
            .collect()
    }

    fn keys_with_prefix(&self, prefix: &str) -> Result<Keys> {
        let escaped: String = prefix.chars().flat_map(|it| ['\\', it]).collect();
        let names = Vec::from_iter(self.scan(&format!("{escaped}*"))?);
        let mut keys = Keys::new();
        for names in names.chunks(AT_ONCE) {
            let values: Vec<Option<Vec<u8>>> = self.ask(|connection| cmd("MGET").arg(names).query(connection))?;
            for (name, bytes) in names.iter().zip(values) {
                if let Some((key, bytes)) = name.strip_prefix(prefix).filter(|key| *key != "creds").zip(bytes) {
                    keys.insert(key.to_owned(), parse_key(key, &bytes)?);
                }
            }
        }
        Ok(keys)
    }
}

pub(super) fn find(url: &str) -> Result<Vec<Found>> {
    let (redis, mut found) = (Redis::at(url)?, Vec::new());
    let mut add = |id: &str, creds: Option<Vec<u8>>, keys| {
        found.extend(creds.map(|creds| Found {
            id: id.to_owned(),
            name: name_from(id),
            token: None,
            creds: parse("creds", &creds),
            keys,
        }));
    };
    for name in redis.scan(&format!("{UNOAPI}*:creds"))? {
        let (source, prefix) = (redis.clone(), name.trim_end_matches("creds").to_owned());
        let id = prefix[UNOAPI.len()..].trim_end_matches(':').to_owned();
        add(
            &id,
            redis.ask(|connection| cmd("GET").arg(&name).query(connection))?,
            Box::new(move || source.keys_with_prefix(&prefix)),
        );
    }
    for (id, hash) in redis.hashes()? {
        let (source, creds) =
            (redis.clone(), redis.ask(|connection| cmd("HGET").arg(&hash).arg("creds").query(connection))?);
        add(&id, creds, Box::new(move || source.keys_in_hash(&hash)));
    }
    ensure!(
        !found.is_empty(),
        "that Redis database has no credentials. Check its number; for Evolution, give its postgres:// URL, and this as --keys"
    );
    Ok(found)
}
