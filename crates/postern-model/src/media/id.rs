//! The ids by which the Cloud API's clients name files.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use sha2::{Digest, Sha256};

use crate::session::SessionId;
use crate::{Error, Missing};

/// No message's row is this high, so uploads are numbered from here.
const FIRST_UPLOAD: i64 = 1 << 62;
const TAG_DIGITS: usize = 13;
const ROW_DIGITS: usize = 20;

/// Its text form is digits, which is how clients tell an id from a path. It names its session, as their requests do not.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct MediaId {
    tag: u64,
    row: i64,
}

impl MediaId {
    pub fn new(session: &SessionId, row: i64) -> Self {
        let digest = Sha256::digest(session.as_str());
        Self { tag: digest[..5].iter().fold(0, |tag, byte| tag << 8 | u64::from(*byte)), row }
    }

    /// A new one, for an upload.
    pub fn random_upload(session: &SessionId) -> Self {
        Self::new(session, rand::random_range(FIRST_UPLOAD..i64::MAX))
    }

    /// The row of its message, or the number of its upload.
    pub fn row(self) -> i64 {
        self.row
    }

    pub fn belongs_to(self, session: &SessionId) -> bool {
        self == Self::new(session, self.row)
    }

    pub fn is_upload(self) -> bool {
        self.row >= FIRST_UPLOAD
    }
}

impl fmt::Display for MediaId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "1{:0TAG_DIGITS$}{:0ROW_DIGITS$}", self.tag, self.row.cast_unsigned())
    }
}

impl FromStr for MediaId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let read = || {
            let digits = text.strip_prefix('1').filter(|digits| digits.bytes().all(|byte| byte.is_ascii_digit()))?;
            let (tag, row) = digits.split_at_checked(TAG_DIGITS).filter(|(_, row)| row.len() == ROW_DIGITS)?;
            Some(Self { tag: tag.parse().ok()?, row: row.parse::<u64>().ok()?.cast_signed() })
        };
        read().ok_or_else(|| Missing::Upload.named(text))
    }
}

impl Serialize for MediaId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for MediaId {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_reads_back_and_is_never_a_phone_number() {
        let mut random = fastrand::Rng::with_seed(11);
        for _ in 0..1000 {
            let session = SessionId::from(random.u64(..).to_string().as_str());
            let id = MediaId::new(&session, random.i64(..));
            let text = id.to_string();
            assert_eq!(text.parse::<MediaId>().unwrap(), id);
            assert!(id.belongs_to(&session) && !id.belongs_to(&"other".into()));
            assert!(text.parse::<crate::address::PhoneNumber>().is_err());
            assert!(text[..random.usize(..text.len())].parse::<MediaId>().is_err());
        }
    }
}
