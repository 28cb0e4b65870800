//! Where media is kept.

mod local;
mod s3;

pub use self::local::LocalBlobs;
pub use self::s3::{S3Blobs, S3Settings};

const CHUNK_BYTES: usize = 64 * 1024;
