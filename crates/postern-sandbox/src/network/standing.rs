//! What decides whom an account may write to: privacy tokens, feature flags, restrictions and the cap on new chats.

use anyhow::Result;
use serde_json::{Value, json};
use wacore::iq::abprops::web;
use wacore_binary::Node;

use super::{DeviceId, Network};
use crate::noise::mac;
use crate::stanza::{NodeExt, node, notification, now, parent, server};

const CAP_CYCLE_SECONDS: i64 = 30 * 24 * 3600;

/// What `issuer` gives to `holder`, who shows it with each message.
fn token(issuer: u64, holder: u64) -> Vec<u8> {
    mac(b"privacy token", format!("{issuer} {holder}").as_bytes())[..11].to_vec()
}

impl Network {
    pub(super) fn feature_flags(&self, me: u64) -> Result<Node> {
        let value = if self.directory.get(me)?.faults.no_flags { "0" } else { "1" };
        let flags = [web::PRIVACY_TOKEN_SENDING_ON_ALL_1_ON_1_MESSAGES, web::LID_TRUSTED_TOKEN_ISSUE_TO_LID];
        let flags = flags.map(|flag| node("prop").attr("config_code", flag.code).attr("config_value", value).build());
        Ok(node("props").attr("protocol", 1).attr("hash", "sandbox").children(flags).build())
    }

    /// A client does that when it writes to a person.
    pub(super) fn issue_token(&mut self, issuer: u64, holder: u64) -> Result<()> {
        if !self.conditions.is_strict || issuer == holder || self.directory.get(issuer)?.trusted.contains(&holder) {
            return Ok(());
        }
        let from = self.directory.change(&mut self.journal, issuer, |account| {
            account.trusted.insert(holder);
            account.lid_jid(0)
        })?;
        let token = node("token").attr("type", "trusted_contact").attr("t", now()).bytes(token(issuer, holder)).build();
        self.post_to_accounts(
            vec![holder],
            &notification("privacy_token", from).children([parent("tokens", [token])]).build(),
        );
        Ok(())
    }

    pub(super) fn issue_tokens(&mut self, issuer: u64, request: &Node) -> Result<()> {
        let holders = request.get_children_by_tag("token").filter_map(|it| self.directory.account_of(&it.jid("jid")?));
        Vec::from_iter(holders.map(|account| account.phone))
            .into_iter()
            .try_for_each(|holder| self.issue_token(issuer, holder))
    }

    /// A restricted account may write only to those whose token it shows.
    pub(super) fn is_barred(&self, sender: DeviceId, recipient: u64, message: &Node) -> bool {
        let Ok(faults) = self.directory.get(sender.phone).map(|account| &account.faults) else { return false };
        let has_token =
            || message.get_children_by_tag("tctoken").map(Node::bytes).eq([&token(recipient, sender.phone)[..]]);
        let lacks_token = faults.needs_tokens() && recipient != sender.phone && !has_token();
        sender.device != 0 && (faults.refuses(recipient) || lacks_token)
    }

    pub(super) fn timelock(&self, me: u64) -> Result<Value> {
        let until = self.directory.get(me)?.faults.restricted_until();
        let ends = until.unwrap_or(0).to_string();
        Ok(json!({ "is_active": until.is_some(), "time_enforcement_ends": ends, "enforcement_type": "DEFAULT" }))
    }

    pub(super) fn announce_timelock(&mut self, me: u64) -> Result<()> {
        let news = json!({ "data": { "xwa2_notify_account_reachout_timelock": self.timelock(me)? } });
        let update = node("update").attr("op_name", "NotificationUserReachoutTimelockUpdate").bytes(news.to_string());
        self.post_to_accounts(vec![me], &notification("mex", server()).children([update.build()]).build());
        Ok(())
    }

    pub(super) fn new_chat_cap(&self, me: u64) -> Result<Value> {
        let Some((total, used)) = self.directory.get(me)?.profile.new_chat_cap else { return Ok(Value::Null) };
        Ok(json!({
            "capping_status": if used >= total { "CAPPED" } else { "NONE" },
            "total_quota": total,
            "used_quota": used,
            "cycle_end_timestamp": ((now() / CAP_CYCLE_SECONDS + 1) * CAP_CYCLE_SECONDS).to_string(),
        }))
    }
}
