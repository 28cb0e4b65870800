//! [`SharedCache`] on Redis. No request waits for a Redis that is known to be down.

use std::sync::{Arc, Weak};
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::RwLock;
use postern_core::ports::shared_cache::SharedCache;
use postern_model::Secret;
use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Client, Cmd, FromRedisValue, RedisError, RedisResult, cmd};

const ANSWER_DEADLINE: Duration = Duration::from_millis(500);
const CONNECT_DEADLINE: Duration = Duration::from_secs(2);
const CHECK_EVERY: Duration = Duration::from_secs(1);

/// The arguments are the windows' length, and then the limit of each key.
const COUNT: &str = "
    local found, is_full = {}, false
    for index, key in ipairs(KEYS) do
        local count, left = tonumber(redis.call('GET', key) or 0), redis.call('PTTL', key)
        found[index] = {count, left > 0 and left or tonumber(ARGV[1])}
        is_full = is_full or count >= tonumber(ARGV[index + 1])
    end
    if not is_full then
        for _, key in ipairs(KEYS) do
            if redis.call('INCR', key) == 1 then redis.call('PEXPIRE', key, ARGV[1]) end
        end
    end
    return found";

pub struct RedisCache {
    client: Client,
    /// Sets one gateway's or cluster's keys apart from another's.
    prefix: String,
    connection: RwLock<Option<MultiplexedConnection>>,
}

impl RedisCache {
    pub fn check_url(url: &str) -> bool {
        Client::open(url).is_ok()
    }

    /// It starts whether or not Redis answers.
    pub async fn start(url: &Secret, namespace: &str) -> RedisResult<Arc<Self>> {
        let (client, prefix) = (Client::open(url.expose())?, format!("postern:{namespace}:"));
        let cache = Arc::new(Self { client, prefix, connection: RwLock::default() });
        if let Err(error) = cache.connect().await {
            report_down(&error);
        }
        tokio::spawn(watch(Arc::downgrade(&cache)));
        Ok(cache)
    }

    async fn connect(&self) -> RedisResult<()> {
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(Some(CONNECT_DEADLINE))
            .set_response_timeout(Some(ANSWER_DEADLINE));
        let mut connection = self.client.get_multiplexed_async_connection_with_config(&config).await?;
        // As a request would, since a Redis that is full, read-only or without scripts answers a ping all the same.
        self.counting(&[("check".to_owned(), u32::MAX)], CHECK_EVERY).exec_async(&mut connection).await?;
        *self.connection.write() = Some(connection);
        Ok(())
    }

    fn counting(&self, windows: &[(String, u32)], length: Duration) -> Cmd {
        let mut command = cmd("EVAL");
        command.arg(COUNT).arg(windows.len());
        windows.iter().for_each(|(name, _)| _ = command.arg(self.key(name)));
        command.arg(length.as_millis() as u64);
        windows.iter().for_each(|(_, limit)| _ = command.arg(limit));
        command
    }

    fn key(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }

    async fn run<T: FromRedisValue>(&self, command: &Cmd) -> Option<T> {
        let mut connection = self.connection.read().clone()?;
        let answer = command.query_async(&mut connection).await;
        answer.inspect_err(|error| self.connection.write().take().iter().for_each(|_| report_down(error))).ok()
    }
}

fn report_down(error: &RedisError) {
    tracing::warn!(%error, "Redis is down; rate limits and caches are this node's own until it is back");
}

async fn watch(cache: Weak<RedisCache>) {
    loop {
        tokio::time::sleep(CHECK_EVERY).await;
        let Some(cache) = cache.upgrade() else { return };
        if cache.is_up() {
            cache.run::<()>(&cmd("PING")).await;
        } else if cache.connect().await.is_ok() {
            tracing::info!("Redis is back");
        }
    }
}

#[async_trait]
impl SharedCache for RedisCache {
    fn is_up(&self) -> bool {
        self.connection.read().is_some()
    }

    async fn count(&self, windows: &[(String, u32)], length: Duration) -> Option<Vec<(u32, Duration)>> {
        let found: Vec<(u32, u64)> = self.run(&self.counting(windows, length)).await?;
        let counts =
            Vec::from_iter(found.into_iter().map(|(count, left)| (count, Duration::from_millis(left).min(length))));
        Some(counts).filter(|counts| counts.len() == windows.len())
    }

    async fn get(&self, name: &str) -> Option<String> {
        self.run::<Option<String>>(cmd("GET").arg(self.key(name))).await?
    }

    async fn put(&self, name: &str, value: &str, lasts: Duration) {
        self.run::<()>(cmd("SET").arg(self.key(name)).arg(value).arg("EX").arg(lasts.as_secs())).await;
    }
}
