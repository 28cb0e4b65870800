//! Meta's error codes, and what follows from each.

use std::fmt;
use std::time::Duration;

use postern_model::message::SendFailure;
use postern_model::session::{Restriction, RestrictionKind};
use reqwest::StatusCode;
use serde_json::Value;

const MOST_TEXT: usize = 1000;

#[derive(Debug, Clone)]
pub(crate) struct Refusal {
    pub code: u32,
    pub text: String,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Cause {
    Passing,
    /// Too many messages to one person.
    Hurry,
    WindowClosed,
    Token,
    Restricted,
    Other,
}

impl Refusal {
    /// The `error` of an answer, or one of a status's `errors`.
    pub(crate) fn read(error: &Value) -> Option<Self> {
        let code = error["code"].as_u64()?.try_into().ok()?;
        let title = [&error["message"], &error["title"]].into_iter().find_map(Value::as_str);
        let title = title.map(|title| title.trim_start_matches(&format!("(#{code}) ")));
        let details = [&error["error_data"]["details"], &error["error_user_msg"]].into_iter().find_map(Value::as_str);
        let text =
            Vec::from_iter(title.into_iter().chain(details.filter(|details| Some(*details) != title))).join(": ");
        Some(Self { code, text: text.chars().take(MOST_TEXT).collect() })
    }

    /// For an answer without Meta's error in it.
    pub(crate) fn of_status(status: StatusCode) -> Self {
        let code = match status.as_u16() {
            401 => 190,
            403 => 10,
            429 => 4,
            408 | 500.. => 2,
            _ => 100,
        };
        Self { code, text: format!("HTTP {status}") }
    }

    pub(crate) fn cause(&self) -> Cause {
        match self.code {
            1 | 2 | 4 | 17 | 32 | 613 | 80_007 | 80_008 | 130_429 | 131_000 | 131_016 | 131_057 | 133_004 => {
                Cause::Passing
            }
            131_056 => Cause::Hurry,
            131_047 => Cause::WindowClosed,
            0 | 3 | 10 | 190 | 200..=299 | 131_005 => Cause::Token,
            368 | 130_497 | 131_031 | 131_042 | 131_048 | 133_010 => Cause::Restricted,
            _ => Cause::Other,
        }
    }

    pub(crate) fn is_passing(&self) -> bool {
        matches!(self.cause(), Cause::Passing | Cause::Hurry)
    }

    /// Before a message's next try. `None` when there is to be none.
    pub(crate) fn wait(&self, first: Duration, tries: u32) -> Option<Duration> {
        match self.cause() {
            Cause::Passing if tries < 6 => Some(first * 2_u32.pow(tries - 1)),
            Cause::Hurry if tries < 4 => Some(first * 4_u32.pow(tries - 1)),
            _ => None,
        }
    }

    pub(crate) fn failure(&self) -> SendFailure {
        let (reason, advice) = match self.cause() {
            Cause::Passing | Cause::Hurry => ("unavailable", " Send it again later."),
            Cause::WindowClosed => {
                (SendFailure::WINDOW_CLOSED, " The person has not written for 24 hours, so send a template.")
            }
            Cause::Token => ("unauthorized", " Check the session's accessToken and its permissions."),
            Cause::Restricted => (SendFailure::ACCOUNT_RESTRICTED, " Look at the account in Meta's WhatsApp Manager."),
            Cause::Other if self.code == 131_049 => ("refused", " Wait 24 hours before sending this person marketing."),
            Cause::Other => ("refused", ""),
        };
        SendFailure { meta_code: Some(self.code), ..SendFailure::new(reason, format!("Meta said {self}.{advice}")) }
    }

    pub(crate) fn restriction(&self) -> Option<Restriction> {
        let restriction =
            Restriction { kind: RestrictionKind::TosBlock, code: self.code.to_string(), expires_at: None };
        (self.cause() == Cause::Restricted).then_some(restriction)
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "(#{}) {}", self.code, self.text.trim_end_matches('.'))
    }
}
