//! A group, as the server keeps and shows it.

use std::collections::BTreeMap;

use postern_model::sandbox::{GroupKind, GroupState};
use serde::{Deserialize, Serialize};
use wacore::messages::MessageUtils;
use wacore_binary::builder::NodeBuilder;
use wacore_binary::{Jid, Node};

use super::accounts::Directory;
use super::{FORBIDDEN, NOT_AUTHORIZED, Refusal};
use crate::stanza::{BuilderExt, NodeExt, leaf, node, parent};

pub(super) const MOST_MEMBERS: usize = 1024;
const ADMIN_REVOKE: &str = "8";

#[derive(Clone, Copy, PartialEq, PartialOrd, Serialize, Deserialize)]
pub(super) enum Role {
    Member,
    Admin,
    Owner,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Group {
    pub id: String,
    pub subject: String,
    /// Its id, and its text.
    pub description: Option<(String, String)>,
    pub creator: u64,
    pub created: i64,
    pub members: BTreeMap<u64, Role>,
    /// With when each asked.
    pub requests: BTreeMap<u64, i64>,
    pub invite: String,
    pub locked: bool,
    pub announce: bool,
    pub ephemeral: u32,
    pub only_admins_add: bool,
    pub needs_approval: bool,
    pub is_community: bool,
    pub community: Option<String>,
    pub picture: Option<String>,
    #[serde(default)]
    pub kind: Option<GroupKind>,
}

impl Group {
    pub(super) fn jid(&self) -> Jid {
        self.id.parse().unwrap_or_default()
    }

    pub(super) fn goes_by_number(&self) -> bool {
        self.kind == Some(GroupKind::ByNumber)
    }

    pub(super) fn addressing_mode(&self) -> &'static str {
        if self.goes_by_number() { "pn" } else { "lid" }
    }

    /// A node that names a person.
    pub(super) fn person(&self, directory: &Directory, tag: &'static str, phone: u64) -> NodeBuilder {
        let Ok(account) = directory.get(phone) else { return node(tag) };
        let person = node(tag).attr("jid", account.jid(0, self.goes_by_number()));
        match self.goes_by_number() {
            true => person.attr("lid", account.lid_jid(0)),
            false => person.maybe("phone_number", account.visible_number()),
        }
    }

    pub(super) fn phones(&self) -> Vec<u64> {
        self.members.keys().copied().collect()
    }

    pub(super) fn has(&self, phone: u64) -> bool {
        self.members.contains_key(&phone)
    }

    /// Refuses an outsider, and when `admins_only`, an ordinary member.
    pub(super) fn allow(&self, phone: u64, admins_only: bool) -> Result<(), Refusal> {
        match self.members.get(&phone) {
            None => Err(FORBIDDEN),
            Some(Role::Member) if admins_only => Err(NOT_AUTHORIZED),
            Some(_) => Ok(()),
        }
    }

    pub(super) fn admit(&self, sender: u64, message: &Node) -> Result<(), Refusal> {
        let (edit, is_reaction) = (message.text("edit"), message.text("type").as_deref() == Some("reaction"));
        self.allow(sender, edit.as_deref() == Some(ADMIN_REVOKE) || (self.announce && edit.is_none() && !is_reaction))
    }

    /// What a sender who knows all of the members' devices writes as `phash`.
    pub(super) fn device_hash(&self, directory: &Directory) -> Option<String> {
        let accounts = self.members.keys().filter_map(|phone| directory.get(*phone).ok());
        let devices = accounts
            .flat_map(|it| it.companions.keys().chain(&[0]).map(|device| it.jid(*device, self.goes_by_number())));
        MessageUtils::participant_list_hash(&Vec::from_iter(devices)).ok()
    }

    pub(super) fn node(&self, directory: &Directory, with_members: bool) -> Node {
        let members = self.members.iter().filter(|_| with_members).map(|(phone, role)| {
            let role = [None, Some("admin"), Some("superadmin")][*role as usize];
            self.person(directory, "participant", *phone).maybe("type", role).build()
        });
        let add_mode = if self.only_admins_add { "admin_add" } else { "all_member_add" };
        let settings = [
            self.description
                .clone()
                .map(|(id, text)| node("description").attr("id", id).children([leaf("body", text)]).build()),
            self.locked.then(|| node("locked").build()),
            self.announce.then(|| node("announcement").build()),
            (self.ephemeral > 0).then(|| node("ephemeral").attr("expiration", self.ephemeral).build()),
            Some(node("member_add_mode").string_content(add_mode).build()),
            self.needs_approval
                .then(|| parent("membership_approval_mode", [node("group_join").attr("state", "on").build()])),
            self.is_community.then(|| node("parent").build()),
            (self.kind == Some(GroupKind::Announcement)).then(|| node("default_sub_group").build()),
            self.community.as_ref().map(|community| node("linked_parent").attr("jid", community).build()),
        ];
        let creator = directory.get(self.creator).ok();
        let group = node("group")
            .attr("id", self.jid().user.as_str())
            .attr("subject", &self.subject)
            .attr("creation", self.created);
        let group = group
            .maybe("creator", creator.map(|it| it.jid(0, self.goes_by_number())))
            .maybe("creator_pn", creator.and_then(|it| it.visible_number()));
        group
            .attr("addressing_mode", self.addressing_mode())
            .attr("size", self.members.len())
            .children(settings.into_iter().flatten().chain(members))
            .build()
    }

    pub(super) fn state(&self) -> GroupState {
        GroupState {
            id: self.id.clone(),
            name: self.subject.clone(),
            description: self.description.clone().map(|(_, text)| text),
            members: self.members.keys().map(u64::to_string).collect(),
            admins: self
                .members
                .iter()
                .filter(|(_, role)| **role > Role::Member)
                .map(|(phone, _)| phone.to_string())
                .collect(),
            join_requests: self.requests.keys().map(u64::to_string).collect(),
            invite_code: self.invite.clone(),
            announce: self.announce,
            locked: self.locked,
            ephemeral_seconds: self.ephemeral,
            has_picture: self.picture.is_some(),
            community: self.community.clone(),
        }
    }
}
