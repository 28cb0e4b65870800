//! `/settings/*`.

use axum::extract::State;
use axum::{Json, Router};
use postern_api::Api;
use postern_api::input::{Body, In};
use postern_model::session::{SessionConfig, SessionConfigChange};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Created, created, of_instance};
use crate::table::routes;

const ALL_HISTORY_DAYS: u32 = 36_500;

pub(super) fn routes(api: &Api) -> Router<Api> {
    routes! { api;
        POST of_instance("/settings/set"), update_config => session(SessionsWrite);
        GET of_instance("/settings/find"), get_config => session(SessionsRead);
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Settings {
    reject_call: Option<bool>,
    msg_call: Option<String>,
    groups_ignore: Option<bool>,
    always_online: Option<bool>,
    read_messages: Option<bool>,
    read_status: Option<bool>,
    sync_full_history: Option<bool>,
}

impl From<Settings> for SessionConfigChange {
    fn from(it: Settings) -> Self {
        Self {
            auto_reject_calls: it.reject_call.map(Some),
            reject_call_text: it.msg_call.map(Some),
            ignore_groups: it.groups_ignore.map(Some),
            online: it.always_online.map(Some),
            read_on_receipt: it.read_messages.map(Some),
            read_status: it.read_status.map(Some),
            history_days: it.sync_full_history.map(|is_full| is_full.then_some(ALL_HISTORY_DAYS)),
            ..Self::default()
        }
    }
}

pub(super) fn show(config: &SessionConfig) -> Value {
    json!({
        "rejectCall": config.auto_reject_calls,
        "msgCall": config.reject_call_text.as_deref().unwrap_or_default(),
        "groupsIgnore": config.ignore_groups,
        "alwaysOnline": config.online,
        "readMessages": config.read_on_receipt,
        "readStatus": config.read_status,
        "syncFullHistory": config.history_days == ALL_HISTORY_DAYS,
    })
}

async fn update_config(State(api): State<Api>, In(session): In, Body(settings): Body<Settings>) -> Created {
    let changed = api.gateway.sessions.configure(session.id().as_str(), settings.into()).await?.session;
    created(json!({ "settings": { "instanceName": changed.name, "settings": show(&changed.config) } }))
}

async fn get_config(In(session): In) -> Json<Value> {
    Json(show(&session.view().session.config))
}
