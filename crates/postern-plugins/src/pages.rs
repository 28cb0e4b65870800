//! What a plugin answers to callers: its routes, its pages, and searches.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Response, StatusCode};
use percent_encoding::percent_decode_str;
use postern_core::access::Caller;
use postern_model::access::Permission;
use postern_model::session::SessionId;
use postern_model::text::Binary;
use postern_model::{Error, Missing};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::Plugins;
use crate::plugin::Plugin;
use crate::runtime::Task;
use crate::state::Setup;

/// No cookie, key or token is among them.
const REQUEST_HEADERS: [&str; 5] = ["accept", "accept-language", "content-type", "if-none-match", "user-agent"];
/// None of them can set a cookie, loosen the page's sandbox or send the browser elsewhere.
const RESPONSE_HEADERS: [&str; 5] = ["content-type", "content-disposition", "content-language", "etag", "retry-after"];

pub struct PageRequest<'a> {
    pub method: &'a Method,
    /// What follows `/plugin/<id>/`, as it came.
    pub path: &'a str,
    pub query: BTreeMap<String, String>,
    pub headers: &'a HeaderMap,
    pub body: Bytes,
}

#[derive(Deserialize)]
struct Answer {
    status: u16,
    headers: BTreeMap<String, String>,
    body: Binary,
}

/// With only the headers in `allowed`.
pub(crate) fn response(
    status: StatusCode,
    headers: &BTreeMap<String, String>,
    allowed: &[&'static str],
    body: Bytes,
) -> Response<Bytes> {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response.headers_mut().extend(headers.iter().filter_map(|(name, value)| {
        let name = allowed.iter().find(|allowed| allowed.eq_ignore_ascii_case(name))?;
        Some((HeaderName::from_static(name), HeaderValue::from_str(value).ok()?))
    }));
    response
}

pub(crate) fn header_texts(headers: &HeaderMap, is_wanted: impl Fn(&str) -> bool) -> BTreeMap<String, String> {
    let text = |name: &HeaderName| {
        let values = headers.get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes()));
        (name.to_string(), values.collect::<Vec<_>>().join(", "))
    };
    headers.keys().filter(|name| is_wanted(name.as_str())).map(text).collect()
}

fn describe(caller: &Caller, setup: &Setup) -> Value {
    let (actor, grant) = (caller.actor(), caller.grant());
    let own = setup.manifest().user_permissions.iter().map(|it| &*it.name).filter(|name| grant.has_of_plugin(name));
    let mut permissions: Vec<&str> = grant.effective().into_iter().map(Permission::name).collect();
    permissions.extend(own);
    json!({
        "kind": if actor.is_user { "user" } else { "key" },
        "id": actor.id,
        "name": actor.name,
        "role": grant.role,
        "permissions": permissions,
        "allowedSessions": grant.sessions,
    })
}

fn page(setup: &Setup, parts: &[String], is_folder: bool) -> Option<Response<Bytes>> {
    let names = [setup.manifest().pages.as_ref()?].into_iter().chain(parts).map(String::as_str);
    let path = names.chain(is_folder.then_some("index.html")).collect::<Vec<_>>().join("/");
    let mut response = Response::new(setup.package.file(&path)?.clone());
    let kind = mime_guess::from_path(&path).first_or_octet_stream();
    let charset = if kind.type_() == "text" { "; charset=utf-8" } else { "" };
    response.headers_mut().insert(CONTENT_TYPE, format!("{kind}{charset}").parse().ok()?);
    Some(response)
}

impl Plugins {
    /// Its routes come before its pages. The answer is the plugin's, and must be served in a sandbox.
    pub async fn serve(&self, caller: &Caller, id: &str, request: PageRequest<'_>) -> Result<Response<Bytes>, Error> {
        let plugin = self.find(id)?;
        let setup = plugin.setup();
        if setup.ability(caller).is_none() {
            let enough =
                setup.manifest().user_permissions.iter().filter(|it| it.allows.is_some()).min_by_key(|it| it.allows);
            return Err(enough.map_or(Error::Forbidden(Permission::PluginsManage), |it| {
                Error::LacksPluginPermission(it.name.clone())
            }));
        }
        let PageRequest { method, path, query, headers, body } = request;
        let parts = path.split('/').filter(|part| !part.is_empty());
        let parts: Vec<String> = parts.map(|part| percent_decode_str(part).decode_utf8_lossy().into_owned()).collect();
        let request = json!({
            "method": method.as_str(),
            "path": format!("/{path}"),
            "query": query,
            "headers": header_texts(headers, |name| REQUEST_HEADERS.contains(&name)),
            "body": String::from_utf8_lossy(&body),
            "caller": describe(caller, &setup),
        });
        match plugin.ask("a route", &Task::Route { request, parts: &parts }).await? {
            Some(Answer { status, headers, body }) => {
                let status = StatusCode::from_u16(status).ok().filter(|_| (200..600).contains(&status));
                let status = status.ok_or_else(|| plugin.failed("its status is not one from 200 to 599"))?;
                Ok(response(status, &headers, &RESPONSE_HEADERS, body.0.into()))
            }
            None => {
                let page = page(&setup, &parts, path.is_empty() || path.ends_with('/')).filter(|_| method.is_safe());
                page.ok_or_else(|| Missing::PluginRoute.named(format!("{method} /{path}")))
            }
        }
    }

    /// The id, hits and total of a plugin that provides search for the session, or for all. A caller with a scope gets the
    /// gateway's own search, as a plugin could not be held to that scope.
    pub async fn search(
        &self,
        caller: &Caller,
        session: Option<&SessionId>,
        query: impl FnOnce() -> Value,
    ) -> Result<Option<(String, Vec<Value>, u64)>, Error> {
        #[derive(Deserialize)]
        struct Found {
            hits: Vec<Value>,
            total: u64,
        }
        let (id, name) =
            session.map_or(("*", "*".to_owned()), |id| (id.as_str(), self.shared.session_name(id.as_str())));
        let provides = |plugin: &Arc<Plugin>| {
            plugin.runtime().is_some_and(|it| it.host.provides_search()) && plugin.setup().covers(id, &name)
        };
        let provider = self.all().into_iter().find(provides);
        let Some(plugin) = provider.filter(|_| !caller.grant().is_scoped()) else { return Ok(None) };
        let Found { hits, total } = plugin.ask("a search", &Task::Search { query: query() }).await?;
        Ok(Some((plugin.id.clone(), hits, total)))
    }
}
