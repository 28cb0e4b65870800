//! What an account shows of itself, and whom it shuts out.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, bail, ensure};
use postern_model::profile::Product;
use postern_model::sandbox::StatusPrivacy;
use serde::{Deserialize, Serialize};
use wacore_binary::{JidExt, Node};

use super::{NOT_AUTHORIZED, NOT_FOUND, NOT_IMPLEMENTED, Network, Refusal};
use crate::stanza::{NodeExt, new_id, node, notification, parent};

const PRIVACY_SETTINGS: [&str; 7] = ["readreceipts", "profile", "status", "online", "last", "groupadd", "calladd"];

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Profile {
    pub about: String,
    /// Its path on the media server.
    pub picture: Option<String>,
    pub blocked: BTreeSet<u64>,
    pub privacy: BTreeMap<String, String>,
    pub default_timer: u32,
    pub catalog: Option<Vec<Product>>,
    pub has_passkey: bool,
    /// `None` until the owner has chosen.
    #[serde(default)]
    pub status_privacy: Option<(StatusPrivacy, Vec<u64>)>,
    /// How many are allowed, and how many are used.
    #[serde(default)]
    pub new_chat_cap: Option<(u32, u32)>,
}

impl Network {
    pub(super) fn change_profile(&mut self, me: u64, change: impl FnOnce(&mut Profile)) -> Result<Vec<Node>> {
        self.directory.change(&mut self.journal, me, |account| change(&mut account.profile)).map(|()| Vec::new())
    }

    pub(super) fn answer_profile(
        &mut self,
        me: u64,
        namespace: &str,
        iq: &Node,
        request: Option<&Node>,
    ) -> Result<Vec<Node>> {
        let (profile, is_change) = (&self.directory.get(me)?.profile, iq.text("type").as_deref() == Some("set"));
        match (namespace, request) {
            ("w:profile:picture", _) if is_change => self.set_picture(me, iq, request),
            ("w:profile:picture", _) => self.picture(iq),
            ("status", Some(text)) if is_change => {
                self.change_profile(me, |it| it.about = String::from_utf8_lossy(text.bytes()).into_owned())
            }
            ("status", Some(request)) if request.tag == "privacy" => {
                let (mode, people) = profile.status_privacy.as_ref().ok_or(NOT_FOUND)?;
                let people = people.iter().filter_map(|phone| self.directory.get(*phone).ok());
                let list = node("list")
                    .attr("type", ["contacts", "blacklist", "whitelist"][*mode as usize])
                    .attr("default", "true");
                Ok(vec![parent(
                    "privacy",
                    [list.children(people.map(|it| node("user").attr("jid", it.lid_jid(0)).build())).build()],
                )])
            }
            ("disappearing_mode", Some(mode)) if is_change => {
                let seconds = mode.text("duration").context("no duration")?.parse()?;
                self.change_profile(me, |it| it.default_timer = seconds)
            }
            ("blocklist", None) => {
                let people = profile.blocked.iter().filter_map(|phone| self.directory.get(*phone).ok());
                Ok(vec![parent("list", people.map(|person| node("item").attr("jid", person.lid_jid(0)).build()))])
            }
            ("blocklist", Some(item)) => {
                let person = item.jid("jid").and_then(|jid| self.directory.account_of(&jid)).ok_or(NOT_FOUND)?.phone;
                let is_blocked = item.text("action").as_deref() == Some("block");
                self.change_profile(me, |it| {
                    it.blocked.retain(|other| *other != person);
                    it.blocked.extend(is_blocked.then_some(person));
                })
            }
            ("privacy", Some(request)) if is_change => {
                let category = request.child("category")?;
                let setting = category.text("name").map(String::from).zip(category.text("value").map(String::from));
                self.change_profile(me, |it| it.privacy.extend(setting)).map(|_| vec![request.clone()])
            }
            ("privacy", Some(request)) if request.children().is_none() => {
                let category = |name| {
                    node("category")
                        .attr("name", name)
                        .attr("value", profile.privacy.get(name).map_or("all", String::as_str))
                        .build()
                };
                Ok(vec![parent("privacy", PRIVACY_SETTINGS.map(category))])
            }
            ("w:biz:catalog", Some(request)) => self.catalog_page(request).map(|page| vec![page]),
            _ => bail!(NOT_IMPLEMENTED),
        }
    }

    fn picture(&self, iq: &Node) -> Result<Vec<Node>> {
        let target = iq.jid("target").context("no target")?;
        let path = match self.directory.account_of(&target).map(|account| &account.profile) {
            Some(profile) if profile.privacy.get("profile").is_some_and(|who| who == "none") => bail!(NOT_AUTHORIZED),
            Some(profile) => profile.picture.as_ref(),
            None => self.groups.get(&target.to_string()).and_then(|group| group.picture.as_ref()),
        };
        let path = self.cdn.renew(path.ok_or(NOT_FOUND)?);
        Ok(vec![
            node("picture")
                .attr("id", new_id())
                .attr("type", "image")
                .attr("url", self.cdn.url(&path))
                .attr("direct_path", path)
                .build(),
        ])
    }

    fn set_picture(&mut self, me: u64, iq: &Node, picture: Option<&Node>) -> Result<Vec<Node>> {
        ensure!(picture.is_none_or(|it| it.bytes().starts_with(&[0xff, 0xd8])), Refusal(406, "not-acceptable"));
        let (picture, id) = (picture.map(|picture| self.cdn.put(picture.bytes())).transpose()?, new_id());
        match iq.jid("target").filter(|target| target.is_group()) {
            Some(target) => {
                let group = self.groups.get(&target.to_string()).ok_or(NOT_FOUND)?.clone();
                group.allow(me, group.locked)?;
                let change = if picture.is_some() { node("set").attr("id", &id) } else { node("delete") };
                let change = change.attr("jid", &target).attr("author", self.directory.get(me)?.lid_jid(0)).build();
                self.post_to_accounts(group.phones(), &notification("picture", target).children([change]).build());
                self.save_group(super::groups::Group { picture, ..group });
            }
            None => drop(self.change_profile(me, |it| it.picture = picture)?),
        }
        Ok(vec![node("picture").attr("id", id).build()])
    }
}
