//! What a message says, in its plain columns or sealed into one.

use postern_model::content::{Content, Context, Payload};
use postern_model::message::MessageKind;
use postern_model::text::Binary;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::seal::Sealer;
use crate::sql::{Param, Result, Row, corrupt, json};

/// The columns `body`, `context`, `payload`, `raw` and `sealed_content`. Plain text has only the first.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Written {
    pub body: String,
    context: Option<String>,
    payload: Option<String>,
    #[serde(with = "in_base64")]
    raw: Option<Vec<u8>>,
    #[serde(skip)]
    sealed: Option<Vec<u8>>,
}

mod in_base64 {
    use super::*;

    pub(super) fn serialize<S: serde::Serializer>(bytes: &Option<Vec<u8>>, to: S) -> Result<S::Ok, S::Error> {
        bytes.clone().map(Binary).serialize(to)
    }

    pub(super) fn deserialize<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Option<Vec<u8>>, D::Error> {
        Ok(Option::<Binary>::deserialize(from)?.map(|binary| binary.0))
    }
}

impl Written {
    pub(super) fn new(content: &Content) -> Result<Self> {
        Ok(Self {
            body: content.body.clone(),
            context: (content.context != Context::default()).then(|| json(&content.context)).transpose()?,
            payload: (content.payload != Payload::None).then(|| json(&content.payload)).transpose()?,
            raw: content.raw.clone(),
            sealed: None,
        })
    }

    /// From `wa_id` at `first`, and the five columns after it.
    pub(crate) fn read(row: &dyn Row, first: usize, sealer: &Sealer) -> Result<Self> {
        if let Some(sealed) = row.get::<Option<Vec<u8>>>(first + 5)? {
            let opened = sealer.open(&["message", &row.get::<String>(first)?], &sealed)?;
            return serde_json::from_slice(&opened).map_err(corrupt);
        }
        let (body, context) = (row.get::<Option<_>>(first + 1)?.unwrap_or_default(), row.get(first + 2)?);
        Ok(Self { body, context, payload: row.get(first + 3)?, raw: row.get(first + 4)?, sealed: None })
    }

    pub(super) fn for_storing(self, wa_id: &str, sealer: &Sealer) -> Result<Self> {
        if sealer.seals_messages { self.sealed(wa_id, sealer) } else { Ok(self) }
    }

    pub(crate) fn sealed(self, wa_id: &str, sealer: &Sealer) -> Result<Self> {
        Ok(Self { sealed: Some(sealer.seal(&["message", wa_id], json(&self)?.as_bytes())?), ..Self::default() })
    }

    pub(crate) fn params(&self) -> [&dyn Param; 5] {
        [&self.body, &self.context, &self.payload, &self.raw, &self.sealed]
    }

    pub(super) fn searchable(self) -> Result<String> {
        let content = Self { payload: None, ..self }.content(MessageKind::default())?;
        Ok(content.searchable().into_owned())
    }

    pub(super) fn content(self, kind: MessageKind) -> Result<Content> {
        fn parsed<T: DeserializeOwned + Default>(json: Option<String>) -> Result<T> {
            json.map_or_else(|| Ok(T::default()), |json| serde_json::from_str(&json).map_err(corrupt))
        }
        Ok(Content {
            kind,
            body: self.body,
            context: parsed(self.context)?,
            payload: parsed(self.payload)?,
            raw: self.raw,
        })
    }
}
