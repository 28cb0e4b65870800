//! Passes an error from one process to another. Its class, code and text always arrive.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Error, ErrorClass};

const STATUSES: [(ErrorClass, u16); 12] = [
    (ErrorClass::BadRequest, 400),
    (ErrorClass::Unauthenticated, 401),
    (ErrorClass::Refused, 403),
    (ErrorClass::NotFound, 404),
    (ErrorClass::Conflict, 409),
    (ErrorClass::Gone, 410),
    (ErrorClass::TooLarge, 413),
    (ErrorClass::Unprocessable, 422),
    (ErrorClass::Busy, 429),
    (ErrorClass::Unsupported, 501),
    (ErrorClass::Incomplete, 502),
    (ErrorClass::Unavailable, 503),
];

impl ErrorClass {
    /// The HTTP status that the native API answers with.
    pub fn status(self) -> u16 {
        STATUSES.iter().find(|(class, _)| *class == self).map_or(500, |(_, status)| *status)
    }

    /// A status that no class has counts as [`Self::Unavailable`].
    pub fn of_status(status: u16) -> Self {
        STATUSES.iter().find(|(_, other)| *other == status).map_or(Self::Unavailable, |(class, _)| *class)
    }
}

impl Serialize for Error {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Unauthorized(_)
            | Self::NotOnCloud(_)
            | Self::MediaTooLarge { .. }
            | Self::FfmpegMissing(_)
            | Self::MemoryOff(_) => {
                let (class, code, message) = (self.class(), self.code().to_owned(), self.to_string());
                Self::serialize(&Self::Relayed { class, code, message }, serializer)
            }
            _ => Self::serialize(self, serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Error {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::deserialize(deserializer)
    }
}
