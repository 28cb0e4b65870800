//! Answers `<iq>` requests.

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use wacore::iq::mex_operations::{
    fetch_new_chat_message_capping_info, fetch_reachout_timelock, query_catalog, update_text_status,
};
use wacore_binary::Node;

use super::accounts::Account;
use super::{DeviceId, LinkId, NOT_IMPLEMENTED, Network, Refusal};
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
        let (namespace, request) = (iq.text("xmlns").unwrap_or_default(), iq.children().and_then(<[Node]>::first));
        let mailbox = self.mailboxes.entry(asker).or_default();
        mailbox.queries += 1;
        mailbox.group_queries += u32::from(namespace == "w:g2");
        let reply = match self.answer_request(asker, &namespace, iq, request).map_err(anyhow::Error::downcast) {
            Ok(children) => result(iq, children),
            Err(Ok(Refusal(code, text))) => error(iq, code, text),
            Err(Err(cause)) => {
                tracing::warn!("the sandbox refused a {namespace} query: {cause:#}");
                error(iq, 400, "bad-request")
            }
        };
        self.send(link, &reply);
        match request.map(|request| &*request.tag) {
            Some("active") => self.announce_backlog(asker),
            Some("remove-companion-device") => self.remove_device(asker),
            _ => {}
        }
    }

    fn answer_request(
        &mut self,
        asker: DeviceId,
        namespace: &str,
        iq: &Node,
        request: Option<&Node>,
    ) -> Result<Vec<Node>> {
        let Some(request) = request else { return self.answer_profile(asker.phone, namespace, iq, None) };
        Ok(match (namespace, &*request.tag) {
            ("passive" | "urn:xmpp:whatsapp:dirty", _) | ("md", "remove-companion-device") => Vec::new(),
            ("privacy", "tokens") => self.issue_tokens(asker.phone, request).map(|()| Vec::new())?,
            ("encrypt", _) => self.answer_encrypt(asker, iq, request)?.ok_or(NOT_IMPLEMENTED)?,
            ("usync", _) => vec![self.answer_usync(asker, request)?],
            ("w:sync:app:state", _) => vec![self.answer_app_state(asker, request)?],
            ("w:mex", _) => vec![self.answer_mex(asker.phone, request)?],
            ("w:m", _) => vec![self.cdn.connection_details()],
            ("w:g2", _) => {
                self.answer_group(asker.phone, iq.jid("to"), iq.text("type").as_deref() == Some("set"), request)?
            }
            ("newsletter", "messages") => vec![self.channel_posts(asker.phone, iq.jid("to"), request)?],
            ("abt", _) => vec![self.feature_flags(asker.phone)?],
            _ => self.answer_profile(asker.phone, namespace, iq, Some(request))?,
        })
    }

    fn answer_usync(&mut self, asker: DeviceId, request: &Node) -> Result<Node> {
        let query = request.child("query")?;
        let wants = |protocol| query.get_optional_child(protocol).is_some();
        self.mailboxes.entry(asker).or_default().lookups += u32::from(wants("contact"));
        let error = self.directory.get(asker.phone)?.faults.lookup_error.filter(|_| wants("contact"));
        ensure!(error != Some(429), Refusal(429, "rate-overlimit"));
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
            if let Some(code) = error {
                facts.push(parent(
                    "contact",
                    [node("error").attr("code", code).attr("text", "internal-server-error").build()],
                ));
            } else if wants("contact") {
                let contact = node("contact").attr("type", if account.is_some() { "in" } else { "out" });
                facts.push(contact.bytes(typed.unwrap_or_default().as_bytes()).build());
            }
            if let Some(account) = account.filter(|_| error.is_none()) {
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

    fn answer_mex(&mut self, me: u64, request: &Node) -> Result<Node> {
        let (operation, given) =
            (request.text("query_id").unwrap_or_default(), serde_json::from_slice::<Value>(request.bytes())?);
        let variables = &given["variables"];
        let data = match &*operation {
            fetch_reachout_timelock::DOC_ID => {
                Ok(json!({ "xwa2_fetch_account_reachout_timelock": self.timelock(me)? }))
            }
            fetch_new_chat_message_capping_info::DOC_ID => {
                Ok(json!({ "xwa2_message_capping_info": self.new_chat_cap(me)? }))
            }
            query_catalog::DOC_ID => self.catalog_by_graphql(&variables["request"]["product_catalog"]),
            update_text_status::DOC_ID => {
                let about = variables["input"]["text"].as_str().context("no text")?.to_owned();
                self.change_profile(me, |it| it.about = about)
                    .map(|_| json!({ "xwa2_update_text_status": { "result": "OK" } }))
            }
            _ => self.answer_channel_operation(me, &operation, variables),
        };
        let body = match data.map_err(anyhow::Error::downcast::<Refusal>) {
            Ok(data) => json!({ "data": data }),
            Err(refusal) => {
                let Refusal(code, message) = refusal?;
                json!({ "errors": [{ "message": message, "extensions": { "error_code": code, "is_summary": true } }] })
            }
        };
        Ok(leaf("result", body.to_string()))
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
