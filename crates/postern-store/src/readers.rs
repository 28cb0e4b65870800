//! The threads that run queries.

use std::sync::Arc;

use postern_core::ports::store::Pending;
use postern_model::StoreError;
use tokio::sync::{oneshot, watch};

use crate::seal::Sealer;
use crate::sql::{Result, Sql};
use crate::{Database, driver};

const QUEUE: usize = 1024;

pub(crate) struct Reader<'a> {
    pub sql: &'a mut dyn Sql,
    pub sealer: &'a Sealer,
}

type Job = Box<dyn FnOnce(&mut Thread) + Send>;

#[derive(Clone)]
pub(crate) struct Readers {
    jobs: async_channel::Sender<Job>,
    /// Each thread holds a receiver until it has closed its connection.
    alive: watch::Sender<()>,
}

struct Thread {
    database: Database,
    sealer: Arc<Sealer>,
    connection: Option<Box<dyn Sql>>,
}

impl Readers {
    pub(crate) fn start(database: &Database, sealer: &Arc<Sealer>, threads: usize) -> Result<Self> {
        let (jobs, queue) = async_channel::bounded::<Job>(QUEUE);
        let alive = watch::Sender::new(());
        for _ in 0..threads {
            let (queue, database, sealer, alive) = (queue.clone(), database.clone(), sealer.clone(), alive.subscribe());
            let work = move || {
                let _alive = alive;
                let mut thread = Thread { database, sealer, connection: None };
                while let Ok(job) = queue.recv_blocking() {
                    job(&mut thread);
                }
            };
            let spawned = std::thread::Builder::new().name("store-reader".to_owned()).spawn(work);
            spawned.map_err(|error| StoreError::Database(error.to_string()))?;
        }
        Ok(Self { jobs, alive })
    }

    pub(crate) fn run<T: Send + 'static>(
        &self,
        query: impl Fn(&mut Reader<'_>) -> Result<T> + Send + 'static,
    ) -> Pending<T> {
        let (reply, result) = oneshot::channel();
        let job: Job = Box::new(move |thread| {
            if !reply.is_closed() {
                let _ = reply.send(thread.run(&query));
            }
        });
        let jobs = self.jobs.clone();
        Box::pin(async move {
            jobs.send(job).await.map_err(|_| StoreError::Closed)?;
            result.await.map_err(|_| StoreError::Closed)?
        })
    }

    pub(crate) async fn close(&self) {
        self.jobs.close();
        self.alive.closed().await;
    }
}

impl Thread {
    fn run<T>(&mut self, query: &impl Fn(&mut Reader<'_>) -> Result<T>) -> Result<T> {
        loop {
            let (mut sql, is_fresh) = match self.connection.take() {
                Some(sql) => (sql, false),
                None => (driver::connect_reader(&self.database, &self.sealer)?, true),
            };
            let result = query(&mut Reader { sql: &mut *sql, sealer: &self.sealer });
            let is_broken = sql.is_broken();
            self.connection = (!is_broken).then_some(sql);
            // A connection that went stale while idle earns one more try.
            if result.is_ok() || is_fresh || !is_broken {
                return result;
            }
        }
    }
}
