//! The number, and its business profile.

use axum::extract::State;
use axum::{Json, Router};
use postern_api::Api;
use postern_api::gate::Who;
use postern_api::input::{Body, In, Path};
use postern_model::access::{Need, Permission, Reach};
use postern_model::cloud::BusinessProfile;
use postern_model::session::{Session, SessionStatus};
use postern_model::text::without_nulls;
use serde::Deserialize;
use serde_json::{Value, json};

use super::media::{Node, describe};
use super::{edge, success};
use crate::table::{Answer, routes};

pub(super) fn routes(api: &Api) -> Router<Api> {
    routes! { api;
        GET edge(""), get_node => ANY_CALLER;
        GET edge("/phone_numbers"), list_phone_numbers => session(SessionsRead).in_no_class();
        GET edge("/whatsapp_business_profile"), get_business_profile => session(SessionsRead);
        POST edge("/whatsapp_business_profile"), update_business_profile => session(ProfileWrite);
    }
}

/// The id by which clients know it: its number, once it has one.
pub(super) fn number_id(session: &Session) -> String {
    session.state.account.as_ref().map_or_else(|| session.name.clone(), |account| account.phone.to_string())
}

fn number(session: &Session) -> Value {
    let (account, id) = (session.state.account.as_ref(), number_id(session));
    let name = account.and_then(|account| account.push_name.as_ref()).unwrap_or(&session.name);
    json!({
        "id": id,
        "display_phone_number": account.map(|account| format!("+{}", account.phone)),
        "verified_name": name,
        "name": name,
        "status": if session.state.status == SessionStatus::Ready { "CONNECTED" } else { "DISCONNECTED" },
        "code_verification_status": if account.is_some() { "VERIFIED" } else { "NOT_VERIFIED" },
        "platform_type": "CLOUD_API",
        "quality_rating": "UNKNOWN",
        "throughput": { "level": "STANDARD" },
    })
}

/// One path serves a number and a media id, which need different permissions.
async fn get_node(In(session): In, Who(caller): Who, Path(node): Path<Node>) -> Answer {
    let media = node.session_id.parse().ok();
    let permission = if media.is_some() { Permission::MessagesRead } else { Permission::SessionsRead };
    caller.check(Need { permission: Some(permission), reach: Reach::Chat })?;
    match media {
        Some(id) => describe(&session, id).await,
        None => Ok(Json(number(&session.view().session))),
    }
}

async fn list_phone_numbers(State(api): State<Api>, In(session): In, Path(node): Path<Node>) -> Answer {
    let credentials = api.gateway.sessions.cloud_credentials(session.id().as_str()).ok().flatten();
    let numbers = match credentials.is_some_and(|it| it.business_account_id == Some(node.session_id)) {
        true => Vec::from_iter(session.business_numbers().await?.into_iter().map(|it| {
            json!({ "id": it.id, "display_phone_number": it.display_phone_number, "verified_name": it.verified_name, "quality_rating": it.quality_rating })
        })),
        false => vec![number(&session.view().session)],
    };
    Ok(Json(json!({ "data": numbers, "paging": { "cursors": {} } })))
}

#[derive(Deserialize)]
struct Profile {
    about: Option<String>,
    address: Option<String>,
    description: Option<String>,
    email: Option<String>,
    websites: Option<Vec<String>>,
    vertical: Option<String>,
}

async fn get_business_profile(In(session): In) -> Answer {
    let BusinessProfile { about, address, description, email, websites, vertical, profile_picture_url } =
        session.business_profile().await?;
    Ok(Json(without_nulls(json!({ "data": [{
        "messaging_product": "whatsapp", "about": about, "address": address, "description": description, "email": email,
        "websites": websites, "vertical": vertical, "profile_picture_url": profile_picture_url,
    }] }))))
}

async fn update_business_profile(In(session): In, Body(profile): Body<Profile>) -> Answer {
    let Profile { about, address, description, email, websites, vertical } = profile;
    session
        .change_business_profile(BusinessProfile {
            about,
            address,
            description,
            email,
            websites,
            vertical,
            profile_picture_url: None,
        })
        .await?;
    success()
}
