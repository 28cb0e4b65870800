//! Reads the error that another Postern process answered with.

use postern_model::{Error, ErrorClass};
use serde::Deserialize;

/// The part of the native API's error body that is passed on.
#[derive(Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RemoteError {
    pub status_code: u16,
    pub message: String,
    code: String,
    field: Option<String>,
}

impl From<RemoteError> for Error {
    fn from(RemoteError { status_code, code, message, field }: RemoteError) -> Self {
        match field.and_then(|field| Some((field.clone(), message.strip_prefix(&(field + ": "))?))) {
            Some((field, problem)) => Self::invalid(field, problem),
            None => Self::Relayed { class: ErrorClass::of_status(status_code), code, message },
        }
    }
}
