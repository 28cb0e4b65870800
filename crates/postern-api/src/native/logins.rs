//! Signing in and out with a cookie, and asking who one is.

use std::time::Duration;

use axum::extract::State;
use axum::http::header::{HOST, ORIGIN, SET_COOKIE};
use axum::http::{HeaderMap, HeaderName, StatusCode};
use axum::response::{AppendHeaders, IntoResponse, Redirect, Response};
use axum::{Extension, Json};
use postern_core::access::{Caller, SignedIn, csrf_token};
use postern_model::access::Role;
use postern_model::session::EngineKind;
use postern_model::{Error, Secret, Timestamp};
use postern_net::{IdentityProvider, SignInAttempt};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::{IntoParams, ToSchema};

use super::keys::Rights;
use crate::Api;
use crate::credentials::{Credential, LOGIN_COOKIE, cookie};
use crate::edge::RequestInfo;
use crate::error::{ApiError, ApiResult};
use crate::gate::{AuditNote, Who};
use crate::input::{Query, SmallBody};
use crate::routes::{Route, table};

const ATTEMPT_COOKIE: &str = "postern_oidc";
const ATTEMPT_LASTS: Duration = Duration::from_secs(600);

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        validate_key => ANY_CALLER,
        who_am_i => ANY_CALLER,
        sign_in_methods => PUBLIC,
        sign_in => PUBLIC,
        create_setup_link => gateway(UsersManage),
        finish_setup => PUBLIC,
        sign_out => ANY_CALLER,
        change_password => ANY_CALLER,
        begin_oidc => PUBLIC,
        finish_oidc => PUBLIC,
    ]
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct KeyInfo {
    valid: bool,
    role: Role,
    engine_type: EngineKind,
    /// Whether it is limited to some sessions or chats.
    scoped: bool,
}

/// Check an API key
#[utoipa::path(post, path = "/api/auth/validate", tag = "Access", responses((status = OK, body = KeyInfo)))]
async fn validate_key(State(api): State<Api>, Who(caller): Who) -> Json<KeyInfo> {
    let (grant, engine_type) = (caller.grant(), api.gateway.sessions.default_engine());
    Json(KeyInfo { valid: true, role: grant.role, engine_type, scoped: grant.is_scoped() })
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Me {
    /// `key` or `user`.
    kind: &'static str,
    id: String,
    name: String,
    #[serde(flatten)]
    rights: Rights,
    expires_at: Option<Timestamp>,
    /// For a login: what every request but a GET must send as `X-CSRF-Token`.
    #[serde(skip_serializing_if = "Option::is_none")]
    csrf_token: Option<String>,
}

fn me(caller: &Caller, login: Option<&Secret>) -> Json<Me> {
    let actor = caller.actor().clone();
    Json(Me {
        kind: if actor.is_user { "user" } else { "key" },
        id: actor.id,
        name: actor.name,
        rights: caller.grant().into(),
        expires_at: caller.expires_at(),
        csrf_token: login.map(csrf_token),
    })
}

fn login_token(headers: &HeaderMap) -> Option<Secret> {
    if let Credential::Login(token) = Credential::in_headers(headers)? { Some(token) } else { None }
}

/// Get the caller's name, permissions and scope
#[utoipa::path(get, path = "/api/auth/me", tag = "Access", responses((status = OK, body = Me)))]
async fn who_am_i(Who(caller): Who, headers: HeaderMap) -> Json<Me> {
    me(&caller, login_token(&headers).as_ref())
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Methods {
    password: bool,
    oidc: bool,
    /// There is no user yet.
    needs_setup: bool,
    /// The request's cookie is of a login that lasts.
    signed_in: bool,
}

/// See how users can sign in
#[utoipa::path(get, path = "/api/auth/methods", tag = "Access", security(()), responses((status = OK, body = Methods)))]
async fn sign_in_methods(State(api): State<Api>, headers: HeaderMap) -> Json<Methods> {
    let signed_in = login_token(&headers).is_some_and(|token| api.gateway.access.by_login(&token).is_ok());
    Json(Methods {
        password: true,
        oidc: api.identity_provider.is_some(),
        needs_setup: api.gateway.access.needs_setup(),
        signed_in,
    })
}

/// Scripts cannot read it. No time removes it.
fn set_cookie(api: &Api, name: &str, value: &str, lasts: Duration) -> (HeaderName, String) {
    // The provider's redirect comes from another site, and must bring the attempt's cookie along.
    let same_site = if name == ATTEMPT_COOKIE { "Lax" } else { "Strict" };
    let secure = if api.edge.is_https { "; Secure" } else { "" };
    (SET_COOKIE, format!("{name}={value}; Path=/; Max-Age={}; HttpOnly; SameSite={same_site}{secure}", lasts.as_secs()))
}

fn welcome(api: &Api, SignedIn { caller, token }: &SignedIn, answer: impl IntoResponse) -> Response {
    let lasts = caller.expires_at().unwrap_or_default().since(Timestamp::now());
    let note = Extension(AuditNote { actor: Some(caller.actor().clone()), ..AuditNote::default() });
    (AppendHeaders([set_cookie(api, LOGIN_COOKIE, token.expose(), lasts)]), note, answer).into_response()
}

/// Another site's page must not sign a browser in to an account of that site's choosing.
fn check_origin(api: &Api, headers: &HeaderMap) -> Result<(), Error> {
    let text = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or_default());
    let is_ours = |origin: &str| {
        origin.split_once("://").map(|(_, host)| host) == text(HOST.as_str())
            || url::Url::parse(&api.base_url).is_ok_and(|url| url.origin().ascii_serialization() == origin)
    };
    let is_own_page = match text("sec-fetch-site") {
        Some(site) => matches!(site, "same-origin" | "none"),
        None => text(ORIGIN.as_str()).is_none_or(is_ours),
    };
    if is_own_page { Ok(()) } else { Err(Error::CrossSite) }
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct SignIn {
    username: String,
    #[schema(value_type = String)]
    password: Secret,
}

/// Sign in with a password, and get a cookie
#[utoipa::path(post, path = "/api/auth/login", tag = "Access", security(()), request_body = SignIn, responses((status = OK, body = Me)))]
async fn sign_in(
    State(api): State<Api>,
    info: RequestInfo,
    headers: HeaderMap,
    SmallBody(body): SmallBody<SignIn>,
) -> ApiResult<Response> {
    check_origin(&api, &headers)?;
    Ok(match api.gateway.access.sign_in(&body.username, body.password, info.address).await {
        Ok(signed_in) => welcome(&api, &signed_in, me(&signed_in.caller, Some(&signed_in.token))),
        Err(refusal) => {
            // Only a name that exists is recorded, as people type passwords into that field.
            let tried = api.gateway.access.user(&body.username).ok();
            (tried.map(|user| AuditNote::of(json!({ "username": user.username }))), ApiError::from(refusal))
                .into_response()
        }
    })
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct SetupLink {
    /// It opens the dashboard, and ends in the token.
    url: String,
    expires_at: Timestamp,
}

/// Get a link that makes the first user, an admin
#[utoipa::path(post, path = "/api/auth/setup-link", tag = "Access", responses((status = OK, body = SetupLink)))]
async fn create_setup_link(State(api): State<Api>, Who(caller): Who) -> ApiResult<Json<SetupLink>> {
    let (token, expires_at) = api.gateway.access.begin_setup(Some(&caller))?;
    Ok(Json(SetupLink { url: setup_url(&api.base_url, &token), expires_at }))
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct FirstUser {
    /// From the link.
    #[schema(value_type = String)]
    token: Secret,
    username: String,
    #[schema(value_type = String)]
    password: Secret,
}

/// Make the first user, and sign in
#[utoipa::path(post, path = "/api/auth/setup", tag = "Access", security(()), request_body = FirstUser, responses((status = OK, body = Me)))]
async fn finish_setup(
    State(api): State<Api>,
    headers: HeaderMap,
    SmallBody(body): SmallBody<FirstUser>,
) -> ApiResult<Response> {
    check_origin(&api, &headers)?;
    let signed_in = api.gateway.access.finish_setup(body.token, body.username, body.password).await?;
    Ok(welcome(&api, &signed_in, me(&signed_in.caller, Some(&signed_in.token))))
}

/// End the login
#[utoipa::path(post, path = "/api/auth/logout", tag = "Access", responses((status = NO_CONTENT)))]
async fn sign_out(State(api): State<Api>, headers: HeaderMap) -> ApiResult<Response> {
    if let Some(token) = login_token(&headers) {
        api.gateway.access.sign_out(&token).await?;
    }
    Ok((StatusCode::NO_CONTENT, [set_cookie(&api, LOGIN_COOKIE, "", Duration::ZERO)]).into_response())
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct PasswordChange {
    #[schema(value_type = String)]
    current_password: Secret,
    /// The new one.
    #[schema(value_type = String)]
    password: Secret,
}

/// Change one's own password. Every login ends, and the answer begins a new one
#[utoipa::path(put, path = "/api/auth/password", tag = "Access", request_body = PasswordChange, responses((status = OK, body = Me)))]
async fn change_password(
    State(api): State<Api>,
    Who(caller): Who,
    info: RequestInfo,
    SmallBody(body): SmallBody<PasswordChange>,
) -> ApiResult<Response> {
    let access = &api.gateway.access;
    let signed_in = access.change_own_password(&caller, body.current_password, body.password, info.address).await?;
    Ok(welcome(&api, &signed_in, me(&signed_in.caller, Some(&signed_in.token))))
}

fn provider(api: &Api) -> ApiResult<(&IdentityProvider, String)> {
    let message = "OpenID Connect is not set up. Set OIDC_ISSUER, OIDC_CLIENT_ID and OIDC_CLIENT_SECRET.";
    let provider = api.identity_provider.as_ref();
    let provider = provider.ok_or_else(|| ApiError::new(StatusCode::NOT_FOUND, "OIDC_NOT_CONFIGURED", message))?;
    Ok((provider, format!("{}/api/auth/oidc/callback", api.base_url)))
}

/// Send the browser to the identity provider
#[utoipa::path(get, path = "/api/auth/oidc/login", tag = "Access", security(()), responses((status = SEE_OTHER)))]
async fn begin_oidc(State(api): State<Api>) -> ApiResult<Response> {
    let ((provider, callback), attempt) = (provider(&api)?, SignInAttempt::random());
    let there = provider.sign_in_url(&attempt, &callback).await?;
    Ok(([set_cookie(&api, ATTEMPT_COOKIE, &attempt.0, ATTEMPT_LASTS)], Redirect::to(there.as_str())).into_response())
}

/// Providers add parameters of their own.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Callback {
    code: Option<String>,
    state: Option<String>,
}

/// Where the identity provider sends the browser back
#[utoipa::path(get, path = "/api/auth/oidc/callback", tag = "Access", security(()), params(Callback), responses((status = SEE_OTHER)))]
async fn finish_oidc(State(api): State<Api>, headers: HeaderMap, Query(back): Query<Callback>) -> ApiResult<Response> {
    let (provider, callback) = provider(&api)?;
    let attempt = cookie(&headers, ATTEMPT_COOKIE).map(|secret| SignInAttempt(secret.to_owned()));
    let attempt = attempt.filter(|attempt| back.state.as_ref() == Some(&attempt.state()));
    let attempt =
        attempt.ok_or(Error::Unauthorized("This sign-in was not begun in this browser, or took too long."))?;
    let code = back.code.ok_or(Error::Unauthorized("The identity provider did not sign you in."))?;
    let signed_in = api.gateway.access.sign_in_as(provider.identify(&attempt, &code, &callback).await?).await?;
    let spent = [set_cookie(&api, ATTEMPT_COOKIE, "", Duration::ZERO)];
    Ok(welcome(&api, &signed_in, (spent, Redirect::to(&format!("{}/", api.base_url)))))
}

/// In the fragment, the token reaches no proxy's log.
pub fn setup_url(base_url: &str, token: &Secret) -> String {
    format!("{base_url}/#/setup/{}", token.expose())
}
