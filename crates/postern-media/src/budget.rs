//! The memory that conversions share. One that does not fit waits for its turn.

use std::path::Path;

use image::ImageReader;
use tokio::sync::{Semaphore, SemaphorePermit};

/// As much as the largest image that is allowed takes, decoded.
const MOST_MB: u32 = 256;
/// A decoder needs up to this much beside the image, as for a progressive JPEG.
const BYTES_PER_PIXEL: u64 = 10;
/// At most this many small conversions run at once, as each takes all of a core.
const MOST_AT_ONCE: u32 = 2;
static MEGABYTES: Semaphore = Semaphore::const_new(MOST_MB as usize);

pub(crate) type Turn = Option<SemaphorePermit<'static>>;

/// For sound and video, and whatever else ffmpeg converts.
pub(crate) async fn turn() -> Turn {
    MEGABYTES.acquire_many(MOST_MB / MOST_AT_ONCE).await.ok()
}

/// A large image is converted alone.
pub(crate) async fn turn_for(file: &Path) -> Turn {
    let path = file.to_owned();
    let dimensions = move || ImageReader::open(path).ok()?.with_guessed_format().ok()?.into_dimensions().ok();
    let (width, height) = tokio::task::spawn_blocking(dimensions).await.ok().flatten().unwrap_or_default();
    let needed = (u64::from(width) * u64::from(height)).saturating_mul(BYTES_PER_PIXEL) >> 20;
    MEGABYTES.acquire_many(u32::try_from(needed).unwrap_or(MOST_MB).clamp(MOST_MB / MOST_AT_ONCE, MOST_MB)).await.ok()
}
