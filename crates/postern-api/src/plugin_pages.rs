//! Plugins' routes and pages, under `/plugin/<id>/`.
//!
//! Each answer is put in a sandbox with no origin, so a page can neither read the login cookie nor send it. A browser
//! that comes with the cookie is sent on to `/plugin/<id>/~<ticket>/`. The ticket stands for that login there and
//! nowhere else, and the page's relative URLs carry it along.

use std::collections::HashMap;
use std::sync::Arc;

use axum::body::{Body, Bytes};
use axum::extract::{Request, State};
use axum::http::header::{self, HeaderName, HeaderValue};
use axum::http::{Method, StatusCode};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{MethodRouter, get};
use axum::{Extension, Router};
use parking_lot::Mutex;
use postern_core::access::csrf_token;
use postern_model::access::{Need, Reach};
use postern_model::{Error, Secret};
use postern_plugins::{Ability, PageRequest};
use sha2::{Digest, Sha256};

use crate::Api;
use crate::credentials::{Credential, LOGIN_COOKIE};
use crate::error::{ApiError, ApiResult};
use crate::gate::{Who, guard_handler};
use crate::input::read_raw;
use crate::routes::{PUBLIC, Policy};

const SANDBOX: &str = "sandbox allow-scripts allow-forms allow-modals allow-downloads; default-src 'self' data: blob:; \
    script-src 'self' 'unsafe-inline'; style-src 'self' 'unsafe-inline'; form-action 'self'; frame-src 'none'; \
    object-src 'none'; base-uri 'none'; frame-ancestors 'self'";
/// The plugin decides on permissions. It is told the caller's sessions, but could not keep to chats.
const POLICY: Policy = Policy { need: Some(Need { permission: None, reach: Reach::Session }), ..PUBLIC };

/// The login of each ticket.
type Tickets = Arc<Mutex<HashMap<String, Secret>>>;

/// The request came with a ticket, which has been taken out of its path.
#[derive(Clone)]
struct Ticketed;

pub(crate) fn router(api: &Api) -> Router {
    let tickets = Tickets::default();
    let pages: MethodRouter<Api> =
        get(plugin_route).post(plugin_route).put(plugin_route).patch(plugin_route).delete(plugin_route);
    let pages = guard_handler(api, "plugin_route", POLICY, pages).options(async || StatusCode::NO_CONTENT);
    let to_folder = async |request: Request| Redirect::temporary(&format!("./{}/", split(&request).0));
    Router::new()
        .route("/plugin/{pluginId}", get(to_folder))
        .route("/plugin/{pluginId}/", pages.clone())
        .route("/plugin/{pluginId}/{*rest}", pages)
        .route_layer(from_fn_with_state(tickets.clone(), redeem))
        .route_layer(Extension(tickets))
        .with_state(api.clone())
}

/// For what a plugin has written, which must never run as the gateway's own page.
pub(crate) fn sandboxed(answer: axum::http::Response<Bytes>) -> Response {
    let mut response = answer.map(Body::from);
    response.headers_mut().insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(SANDBOX));
    response.headers_mut().insert(header::X_FRAME_OPTIONS, HeaderValue::from_static("SAMEORIGIN"));
    response
}

/// The plugin's id, and what follows it.
fn split(request: &Request) -> (&str, &str) {
    let within = request.uri().path().strip_prefix("/plugin/").unwrap_or_default();
    within.split_once('/').unwrap_or((within, ""))
}

fn query_suffix(request: &Request) -> String {
    request.uri().query().map(|query| format!("?{query}")).unwrap_or_default()
}

fn ticket_for(plugin: &str, login: &Secret) -> String {
    hex::encode(&Sha256::digest(format!("the pages of {plugin} for {}", login.expose()))[..20])
}

/// Turns a ticket into the login that it stands for, ahead of the gate. So it reaches neither the audit log nor the routes.
async fn redeem(State(tickets): State<Tickets>, mut request: Request, next: Next) -> Response {
    let (plugin, rest) = split(&request);
    let Some((ticket, rest)) = rest.strip_prefix('~').and_then(|rest| rest.split_once('/')) else {
        return next.run(request).await;
    };
    let login = tickets.lock().get(ticket).cloned().filter(|login| ticket_for(plugin, login) == ticket);
    let uri = format!("/plugin/{plugin}/{rest}{}", query_suffix(&request)).parse();
    let mut response = match (login, uri) {
        (Some(login), Ok(uri)) => {
            *request.uri_mut() = uri;
            request.extensions_mut().insert(Ticketed);
            let (headers, cookie) = (request.headers_mut(), format!("{LOGIN_COOKIE}={}", login.expose()));
            ["x-api-key", "authorization"].into_iter().for_each(|name| drop(headers.remove(name)));
            for (name, value) in
                [(header::COOKIE, cookie), (HeaderName::from_static("x-csrf-token"), csrf_token(&login))]
            {
                HeaderValue::try_from(value).map(|value| headers.insert(name, value)).ok();
            }
            next.run(request).await
        }
        _ => ApiError::from(Error::Unauthorized("This page's ticket has ended. Open /plugin/<id>/ again."))
            .into_response(),
    };
    // The page has no origin to name, and the ticket is all the authority that there is.
    for name in [
        header::ACCESS_CONTROL_ALLOW_ORIGIN,
        header::ACCESS_CONTROL_ALLOW_METHODS,
        header::ACCESS_CONTROL_ALLOW_HEADERS,
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static("*"));
    }
    response
}

/// Where a browser that opens a page with its cookie is sent. It is relative, so that it holds behind any proxy.
fn ticketed_place(api: &Api, tickets: &Tickets, request: &Request) -> Option<String> {
    let Credential::Login(login) = Credential::in_headers(request.headers())? else { return None };
    let wants_page =
        request.method() == Method::GET && request.headers().get(header::ACCEPT)?.to_str().ok()?.contains("text/html");
    if !wants_page || request.extensions().get::<Ticketed>().is_some() {
        return None;
    }
    let ((plugin, rest), mut tickets) = (split(request), tickets.lock());
    let ticket = ticket_for(plugin, &login);
    if !tickets.contains_key(&ticket) {
        tickets.retain(|_, login| api.gateway.access.by_login(login).is_ok());
        tickets.insert(ticket.clone(), login);
    }
    Some(format!("./{}~{ticket}/{rest}{}", "../".repeat(rest.matches('/').count()), query_suffix(request)))
}

async fn plugin_route(
    State(api): State<Api>,
    Extension(tickets): Extension<Tickets>,
    Who(caller): Who,
    request: Request,
) -> ApiResult<Response> {
    let (plugin, path) = split(&request);
    let (plugin, path) = (plugin.to_owned(), path.to_owned());
    if api.plugins.allows(&caller, Some(&plugin), Ability::View)
        && let Some(place) = ticketed_place(&api, &tickets, &request)
    {
        return Ok(Redirect::to(&place).into_response());
    }
    let (parts, query, body) = read_raw(request).await?;
    let request = PageRequest { method: &parts.method, path: &path, query, headers: &parts.headers, body };
    Ok(sandboxed(api.plugins.serve(&caller, &plugin, request).await?))
}
