//! The memory that large bodies share, however many requests bring them.

use postern_model::Error;
use postern_model::json::Shape;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use tokio::sync::{Semaphore, SemaphorePermit};

use super::lenient;

/// A body up to this size takes no share, so ordinary requests are never refused for others' sake.
const SMALL_BYTES: usize = 64 << 10;
/// In kilobytes. Strangers have their own, or they could use it up.
static OF_CALLERS: Semaphore = Semaphore::const_new(256 << 10);
static OF_STRANGERS: Semaphore = Semaphore::const_new(64 << 10);
/// Parsed, a body takes several times its size.
static PARSING: Semaphore = Semaphore::const_new(1);

/// For a list of 10,000 recipients with their variables, or the keys of a device. It takes about 100 MB at most.
pub(super) const LARGE_SHAPE: Shape = Shape { containers: 80_000, values: 500_000 };

/// One request's part of the budget.
pub(crate) struct Share {
    budget: &'static Semaphore,
    taken: Option<SemaphorePermit<'static>>,
}

impl Share {
    pub(super) fn new(has_caller: bool) -> Self {
        Self { budget: if has_caller { &OF_CALLERS } else { &OF_STRANGERS }, taken: None }
    }

    /// It refuses and does not wait, as requests that each held a part could wait for each other for ever.
    pub(super) fn grow_to(&mut self, bytes: usize) -> Result<(), Error> {
        let held = self.taken.as_ref().map_or(0, SemaphorePermit::num_permits);
        let more = u32::try_from((bytes.saturating_sub(SMALL_BYTES) >> 10).saturating_sub(held)).unwrap_or(u32::MAX);
        if more > 0 {
            let mut permit = self.budget.try_acquire_many(more).map_err(|_| Error::Overloaded)?;
            self.taken.take().into_iter().for_each(|earlier| permit.merge(earlier));
            self.taken = Some(permit);
        }
        Ok(())
    }
}

/// Large bodies take turns, off the async workers.
pub(super) async fn parse<T: DeserializeOwned>(json: Vec<u8>, most: Shape) -> Result<T, Error> {
    if json.len() <= SMALL_BYTES {
        return lenient::read(parse_json(&json, most)?, "body");
    }
    let turn = PARSING.acquire().await;
    let parsed = tokio::task::spawn_blocking(move || (parse_json(&json, most), turn)).await;
    let (value, _turn) = parsed.map_err(|_| Error::ShuttingDown)?;
    lenient::read(value?, "body")
}

fn parse_json(bytes: &[u8], most: Shape) -> Result<Value, Error> {
    most.check("body", bytes)?;
    let text = std::str::from_utf8(bytes).ok().filter(|text| !text.starts_with("{\0"));
    let text = text.ok_or_else(|| Error::invalid("body", "is not UTF-8; send JSON in that encoding"))?;
    match text.trim_start_matches('\u{feff}').trim() {
        "" => Ok(Value::Object(Map::new())),
        json => {
            serde_json::from_str(json).map_err(|error| Error::invalid("body", format!("is not valid JSON: {error}")))
        }
    }
}
