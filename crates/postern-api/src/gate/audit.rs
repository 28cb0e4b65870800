//! Which requests go into the audit log, and under what name.

use axum::http::header::USER_AGENT;
use axum::http::request::Parts;
use axum::response::Response;
use postern_model::Error;
use postern_model::access::Actor;
use postern_model::audit::{AuditEntry, AuditedRequest, Severity};
use serde_json::Value;

use crate::Api;
use crate::edge::RequestInfo;
use crate::error::ApiError;
use crate::routes::{Policy, RatePolicy};

const LONGEST_TEXT: usize = 300;
/// Not a status of HTTP's. By nginx's convention, the client left before its answer.
const CLIENT_LEFT: u16 = 499;

/// What a handler adds to its response for the audit log.
#[derive(Clone, Default)]
pub struct AuditNote {
    /// Who has just signed in.
    pub actor: Option<Actor>,
    pub metadata: Option<Value>,
    /// Despite its status.
    pub has_failed: bool,
}

impl AuditNote {
    pub fn of(metadata: Value) -> axum::Extension<Self> {
        axum::Extension(Self { metadata: Some(metadata), ..Self::default() })
    }
}

pub(crate) struct AuditTrail {
    api: Api,
    operation: &'static str,
    /// Whether it is recorded when it is not refused.
    is_deed: bool,
    entry: Option<AuditEntry>,
}

fn is_sign_in(operation: &str) -> bool {
    matches!(operation, "sign_in" | "finish_oidc" | "finish_setup")
}

/// Cut to length, and with any API key cut to its prefix: people put one where its id belongs.
fn short(text: &str) -> String {
    const MARK: &str = "owa_k1_";
    let head: String = text.chars().take(2 * LONGEST_TEXT).collect();
    let mut parts = head.split(MARK);
    let start = parts.next().unwrap_or_default().to_owned();
    let masked = parts.fold(start, |text, part| {
        let rest = part.trim_start_matches(|it: char| it.is_ascii_hexdigit());
        format!("{text}{MARK}{}…{rest}", &part[..(part.len() - rest.len()).min(5)])
    });
    masked.chars().take(LONGEST_TEXT).collect()
}

impl AuditTrail {
    pub(crate) fn begin(
        api: &Api,
        operation: &'static str,
        policy: Policy,
        info: &RequestInfo,
        request: &Parts,
        actor: Option<Actor>,
        session: Option<&str>,
    ) -> Self {
        let entry = AuditEntry {
            actor,
            session: session.and_then(|session| api.gateway.sessions.id_and_name(session)),
            request: Some(AuditedRequest {
                id: short(&info.id),
                address: info.address,
                user_agent: request.headers.get(USER_AGENT).map(|it| short(&String::from_utf8_lossy(it.as_bytes()))),
                method: request.method.to_string(),
                path: short(request.uri.path()),
                status: CLIENT_LEFT,
            }),
            ..AuditEntry::default()
        };
        // Evolution starts and joins by GET, and searches by POST.
        let changes = (!request.method.is_safe() || matches!(operation, "start_session" | "join_group"))
            && !operation.starts_with("find_")
            && policy.rate != RatePolicy::Unlimited
            && !matches!(operation, "validate_key" | "receive_ingress" | "preview_csv");
        Self { api: api.clone(), operation, is_deed: changes || is_sign_in(operation), entry: Some(entry) }
    }

    pub(crate) async fn end(mut self, response: &mut Response) {
        let note = response.extensions_mut().remove().unwrap_or_default();
        let code = response.extensions().get::<ApiError>().map(ApiError::code);
        self.record(response.status().as_u16(), code, note).await;
    }

    pub(crate) fn leave_to_holder(mut self) {
        self.entry = None;
    }

    /// For a stream, which has no response to end with.
    pub(crate) async fn refuse(mut self, error: Error) {
        let error = ApiError::from(error);
        self.record(error.status().as_u16(), Some(error.code()), AuditNote::default()).await;
    }

    async fn record(&mut self, status: u16, code: Option<&str>, note: AuditNote) {
        let Some(mut entry) = self.entry.take() else { return };
        let refusal = match code {
            Some(_) if is_sign_in(self.operation) => Some("sign_in_failed"),
            Some("UNAUTHORIZED" | "TOO_MANY_FAILURES" | "IP_NOT_WHITELISTED") => Some("api_key_auth_failed"),
            Some("FORBIDDEN" | "FORBIDDEN_SESSION" | "FORBIDDEN_CHAT" | "PLUGIN_DENIED" | "CSRF_CHECK_FAILED") => {
                Some("access_denied")
            }
            Some("RATE_LIMITED") => Some("rate_limit_exceeded"),
            _ if self.is_deed => None,
            _ => return,
        };
        entry.action = refusal.map_or_else(|| action(self.operation, status < 400 && !note.has_failed), str::to_owned);
        entry.severity = [(500, Severity::Error), (400, Severity::Warn)]
            .into_iter()
            .find_map(|(least, severity)| (status >= least).then_some(severity))
            .unwrap_or_default();
        (entry.actor, entry.metadata, entry.error) =
            (note.actor.or(entry.actor), note.metadata, code.map(str::to_owned));
        entry.request.iter_mut().for_each(|request| request.status = status);
        match refusal {
            Some(_) => self.api.gateway.audit.record_refusal(entry).await,
            None => self.api.gateway.audit.record(entry).await,
        }
    }
}

/// What a request has begun is finished even if its client hangs up, so hanging up must not hide it.
impl Drop for AuditTrail {
    fn drop(&mut self) {
        let Some(entry) = self.entry.take().filter(|entry| self.is_deed && entry.actor.is_some()) else { return };
        let entry = AuditEntry { action: action(self.operation, true), severity: Severity::Warn, ..entry };
        let api = self.api.clone();
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(async move { api.gateway.audit.record(entry).await });
        }
    }
}

/// OpenWA's names where it has them, which is `<thing>_<done>`, and otherwise the operation's id.
fn action(operation: &str, succeeded: bool) -> String {
    const DONE: [(&str, &str); 15] = [
        ("create_", "created"),
        ("update_", "updated"),
        ("delete_", "deleted"),
        ("revoke_", "revoked"),
        ("rotate_", "rotated"),
        ("start_", "started"),
        ("stop_", "stopped"),
        ("kill_", "force_killed"),
        ("install_", "installed"),
        ("enable_", "enabled"),
        ("disable_", "disabled"),
        ("reload_", "reloaded"),
        ("log_out_", "logged_out"),
        ("write_", "written"),
        ("index_", "indexed"),
    ];
    let is_send = operation.starts_with("send_") || matches!(operation, "reply" | "forward" | "click_button");
    let thing = operation.replace("session_webhook", "webhook").replace("_from_url", "");
    match DONE.iter().find_map(|(verb, done)| Some(format!("{}_{done}", thing.strip_prefix(verb)?))) {
        _ if is_send => if succeeded { "message_sent" } else { "message_failed" }.to_owned(),
        _ if is_sign_in(operation) => "signed_in".to_owned(),
        _ if !succeeded => "change_failed".to_owned(),
        past => past.unwrap_or(thing),
    }
}
