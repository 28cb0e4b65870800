//! The limits that WhatsApp puts on an account's new chats.

use postern_model::Timestamp;
use postern_model::session::{Restriction, RestrictionKind};
use postern_model::standing::{NewChatCap, Standing};
use serde_json::{Value, json};
use wacore::iq::mex_operations::fetch_new_chat_message_capping_info as capping;
use whatsapp_rust::{Client, MexRequest};

/// WhatsApp writes numbers as numbers or as strings.
fn number(value: &Value) -> Option<i64> {
    value.as_i64().or_else(|| value.as_str()?.parse().ok())
}

fn moment(seconds: &Value) -> Option<Timestamp> {
    number(seconds).filter(|seconds| *seconds > 0).map(Timestamp::from_seconds)
}

fn restriction(timelock: &Value) -> Option<Restriction> {
    (timelock["is_active"] == true).then(|| Restriction {
        kind: RestrictionKind::ReachoutTimelock,
        code: timelock["enforcement_type"].as_str().unwrap_or("463").to_owned(),
        expires_at: moment(&timelock["time_enforcement_ends"]),
    })
}

/// `None` for a notice about something else.
pub(crate) fn pushed_restriction(notice: &Value) -> Option<Option<Restriction>> {
    notice.get("data").unwrap_or(notice).get("xwa2_notify_account_reachout_timelock").map(restriction)
}

pub(crate) async fn fetch_restriction(client: &Client) -> anyhow::Result<Option<Restriction>> {
    Ok(restriction(&serde_json::to_value(client.mex().fetch_reachout_timelock().await?)?))
}

pub(crate) async fn fetch(client: &Client) -> anyhow::Result<Standing> {
    let request =
        MexRequest::new(capping::NAME, capping::DOC_ID, json!({ "input": { "type": "INDIVIDUAL_NEW_CHAT_MSG" } }));
    let restriction = fetch_restriction(client).await?;
    // Not every account may ask.
    let answer = client.mex().query(request).await.ok().and_then(|answer| answer.data).unwrap_or_default();
    let cap = &answer["xwa2_message_capping_info"];
    let count = |field: &str| number(&cap[field])?.try_into().ok();
    let new_chat_cap = cap["capping_status"].as_str().map(|status| NewChatCap {
        status: status.to_owned(),
        total: count("total_quota"),
        used: count("used_quota"),
        resets_at: moment(&cap["cycle_end_timestamp"]),
    });
    Ok(Standing { restriction, new_chat_cap })
}
