//! Answers `<iq>` requests.

use anyhow::Result;
use serde_json::json;
use wacore::iq::mex_operations::fetch_reachout_timelock;
use wacore_binary::Node;

use super::accounts::Account;
use super::{DeviceId, LinkId, Network};
use crate::stanza::{BuilderExt, NodeExt, leaf, node, now, parent, server};

pub(super) fn result(iq: &Node, children: Vec<Node>) -> Node {
    let reply = node("iq").attr("from", server()).attr("type", "result").attr("t", now()).copy(iq, &["id"]);
    if children.is_empty() { reply } else { reply.children(children) }.build()
}

pub(super) fn error(iq: &Node, code: u16, text: &str) -> Node {
    let error = node("error").attr("code", code).attr("text", text).build();
    node("iq").attr("from", server()).attr("type", "error").copy(iq, &["id"]).children([error]).build()
}

pub(super) fn is_ping(iq: &Node) -> bool {
    iq.text("xmlns").as_deref() == Some("w:p")
}

impl Network {
    pub(super) fn answer_query(&mut self, link: LinkId, asker: DeviceId, iq: &Node) {
        if matches!(iq.text("type").as_deref(), Some("result" | "error")) {
            return;
        }
        if is_ping(iq) {
            return self.send(link, &result(iq, Vec::new()));
        }
        self.mailboxes.entry(asker).or_default().queries += 1;
        let namespace = iq.text("xmlns").unwrap_or_default();
        let Some(request) = iq.children().and_then(<[Node]>::first) else {
            let blocklist = (namespace == "blocklist").then(|| result(iq, vec![node("list").build()]));
            return self.send(link, &blocklist.unwrap_or_else(|| error(iq, 501, "feature-not-implemented")));
        };

        let children = match (&*namespace, &*request.tag) {
            ("passive" | "urn:xmpp:whatsapp:dirty", _) | ("md", "remove-companion-device") | ("privacy", "tokens") => {
                Ok(Some(Vec::new()))
            }
            ("encrypt", _) => self.answer_encrypt(asker, iq, request),
            ("usync", _) => self.answer_usync(asker, request).map(|answer| Some(vec![answer])),
            ("w:sync:app:state", _) => self.answer_app_state(asker, request),
            ("w:mex", _) => self.answer_mex(asker, request),
            ("abt", _) => Ok(Some(vec![node("props").attr("protocol", 1).attr("hash", "sandbox").build()])),
            ("privacy", "privacy") if request.children().is_none() => {
                let category = |name| node("category").attr("name", name).attr("value", "all").build();
                Ok(Some(vec![parent("privacy", ["readreceipts", "profile", "status", "online", "last"].map(category))]))
            }
            ("w:g2", "query") => return self.send(link, &error(iq, 404, "item-not-found")),
            _ => Ok(None),
        };
        let reply = match children {
            Ok(Some(children)) => result(iq, children),
            Ok(None) => error(iq, 501, "feature-not-implemented"),
            Err(cause) => {
                tracing::warn!("the sandbox refused a {namespace} query: {cause:#}");
                error(iq, 400, "bad-request")
            }
        };
        self.send(link, &reply);

        match &*request.tag {
            "active" => self.announce_backlog(asker),
            "remove-companion-device" => self.remove_device(asker),
            _ => {}
        }
    }

    fn answer_usync(&mut self, asker: DeviceId, request: &Node) -> Result<Node> {
        let query = request.child("query")?;
        let wants = |protocol| query.get_optional_child(protocol).is_some();
        let (mut users, mut watched) = (Vec::new(), Vec::new());
        for user in request.child("list")?.get_children_by_tag("user") {
            let typed = user.get_optional_child("contact").map(|contact| String::from_utf8_lossy(contact.bytes()));
            let (account, jid) = match (user.jid("jid"), &typed) {
                (Some(jid), _) => (self.directory.account_of(&jid), jid),
                (None, Some(typed)) => {
                    let digits: String = typed.chars().filter(char::is_ascii_digit).collect();
                    let account = digits.parse().ok().and_then(|phone| self.directory.search(&phone));
                    (account, wacore_binary::Jid::pn(account.map_or(digits, |account| account.phone.to_string())))
                }
                (None, None) => continue,
            };
            let mut facts = Vec::new();
            if wants("contact") {
                let contact = node("contact").attr("type", if account.is_some() { "in" } else { "out" });
                facts.push(contact.bytes(typed.unwrap_or_default().as_bytes()).build());
            }
            if let Some(account) = account {
                if wants("lid") && (jid.is_lid() || !account.hide_number) {
                    facts.push(node("lid").attr("val", account.lid_jid(0)).build());
                }
                if wants("devices") {
                    facts.push(devices(account));
                    watched.push(account.phone);
                }
            } else if facts.is_empty() {
                continue;
            }
            users.push(node("user").attr("jid", jid).children(facts).build());
        }
        for phone in watched {
            self.directory.change(&mut self.journal, phone, |account| account.watchers.insert(asker))?;
        }
        let protocols =
            query.children().unwrap_or_default().iter().map(|it| Node::new(it.tag.clone(), Default::default(), None));
        let answer = node("usync").copy(request, &["sid", "mode", "last", "index", "context"]);
        Ok(answer.children([parent("result", protocols), parent("list", users)]).build())
    }

    /// The only app state there is so far is the account's name.
    fn answer_app_state(&mut self, asker: DeviceId, request: &Node) -> Result<Option<Vec<Node>>> {
        let name = self.directory.get(asker.phone)?.name.clone();
        let mut collections = Vec::new();
        for collection in request.get_children_by_tag("collection") {
            if collection.get_optional_child("patch").is_some() {
                return Ok(None);
            }
            let mut answer = node("collection").copy(collection, &["name", "version"]);
            let is_fresh = collection.text("version").is_none_or(|version| version == "0");
            if is_fresh && collection.text("name").as_deref() == Some("critical_block") {
                let patch = self.phone_mut(asker.phone)?.0.name_patch(&name)?;
                answer = answer.attr("version", 1).children([parent("patches", [leaf("patch", patch)])]);
            }
            collections.push(answer.build());
        }
        Ok(Some(vec![parent("sync", collections)]))
    }

    fn answer_mex(&self, asker: DeviceId, request: &Node) -> Result<Option<Vec<Node>>> {
        if request.text("query_id").as_deref() != Some(fetch_reachout_timelock::DOC_ID) {
            return Ok(None);
        }
        let until = self.directory.get(asker.phone)?.faults.restricted_until();
        let timelock = json!({
            "is_active": until.is_some(),
            "time_enforcement_ends": until.unwrap_or(0).to_string(),
            "enforcement_type": "DEFAULT",
        });
        let body = json!({ "data": { "xwa2_fetch_account_reachout_timelock": timelock } });
        Ok(Some(vec![leaf("result", body.to_string())]))
    }
}

fn devices(account: &Account) -> Node {
    let linked =
        account.companions.iter().map(|(id, it)| node("device").attr("id", *id).attr("key-index", it.key_index));
    let list = parent("device-list", [node("device").attr("id", 0)].into_iter().chain(linked).map(|it| it.build()));
    parent("devices", std::iter::once(list).chain((!account.companions.is_empty()).then(|| key_index_list(account))))
}

pub(super) fn key_index_list(account: &Account) -> Node {
    let (signed, at) = &account.key_index_list;
    node("key-index-list").attr("ts", *at).bytes(signed.clone()).build()
}
