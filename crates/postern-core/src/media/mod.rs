//! Files in messages: taking them in, keeping them, linking to them and having a model read them.

mod library;
mod links;
mod source;
mod space;
mod understanding;
mod uploads;

pub use self::library::{MediaFile, MediaLibrary, MediaOptions};
pub(crate) use self::source::{DownloadPermits, MediaSource, MediaSources};
pub use self::understanding::UnderstandingOptions;
pub(crate) use self::uploads::upload_deletion;

released_names!(media);
