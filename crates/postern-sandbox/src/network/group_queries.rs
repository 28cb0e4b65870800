//! Requests about groups, from linked devices and phones alike, and the notices that follow from them.

use anyhow::{Context, Result, bail, ensure};
use postern_model::address::Address;
use postern_model::sandbox::{ActionResult, GroupKind};
use wacore_binary::builder::NodeBuilder;
use wacore_binary::{Jid, Node};

use super::groups::{Group, MOST_MEMBERS, Role};
use super::{CONFLICT, NOT_FOUND, NOT_IMPLEMENTED, Network};
use crate::stanza::{BuilderExt, NodeExt, new_id, new_long_id, node, notification, now, parent};

impl Network {
    pub(super) fn act_in_group(&mut self, me: u64, group: Option<Address>, request: Node) -> Result<ActionResult> {
        let answer = self.answer_group(me, group.and_then(|group| group.to_string().parse().ok()), true, &request)?;
        Ok(self.group_in(&answer))
    }

    pub(super) fn group_in(&self, answer: &[Node]) -> ActionResult {
        let group = answer
            .first()
            .and_then(|group| group.text("id"))
            .and_then(|id| self.groups.get(&Jid::group(&*id).to_string()));
        ActionResult { id: group.map(|group| group.id.clone()), invite_code: group.map(|group| group.invite.clone()) }
    }

    pub(super) fn answer_group(
        &mut self,
        me: u64,
        to: Option<Jid>,
        is_change: bool,
        request: &Node,
    ) -> Result<Vec<Node>> {
        let find = |id: Option<Jid>| id.and_then(|id| self.groups.get(&id.to_string())).ok_or(NOT_FOUND);
        match (&*request.tag, request.text("code")) {
            ("create", _) => self.create_group(me, request, None),
            ("participating", _) => {
                let mine = self.groups.values().filter(|group| group.has(me));
                Ok(vec![parent("groups", mine.map(|group| group.node(&self.directory, true)))])
            }
            ("invite", Some(code)) => {
                let group = self.groups.values().find(|group| group.invite == code).ok_or(NOT_FOUND)?;
                if is_change { self.join(me, group.clone()) } else { Ok(vec![group.node(&self.directory, false)]) }
            }
            ("leave", _) => {
                let mut group = find(request.child("group")?.jid("id"))?.clone();
                group.allow(me, false)?;
                self.change_members(me, &mut group, "remove", &[me]);
                self.save_group(group);
                Ok(Vec::new())
            }
            ("query", _) => {
                let group = find(to)?;
                group.allow(me, false)?;
                Ok(vec![group.node(&self.directory, true)])
            }
            _ => {
                let mut group = find(to)?.clone();
                let answer = self.change_group(me, &mut group, is_change, request)?;
                self.save_group(group);
                Ok(answer.into_iter().collect())
            }
        }
    }

    pub(super) fn save_group(&mut self, group: Group) {
        if group.members.is_empty() {
            self.journal.delete("group", &group.id);
            self.groups.remove(&group.id);
        } else {
            self.journal.put_json("group", &group.id, &group);
            self.groups.insert(group.id.clone(), group);
        }
    }

    pub(super) fn create_group(&mut self, me: u64, request: &Node, kind: Option<GroupKind>) -> Result<Vec<Node>> {
        let community = request.get_optional_child("linked_parent").and_then(|link| link.text("jid")).map(String::from);
        community
            .as_ref()
            .map(|id| self.groups.get(id).filter(|it| it.is_community).ok_or(NOT_FOUND)?.allow(me, true))
            .transpose()?;
        let invited = self.people_in(request).into_iter().flatten().filter(|phone| self.may_add(me, *phone).is_ok());
        let group = Group {
            id: format!("{}@g.us", new_long_id()),
            subject: request.text("subject").context("no subject")?.into_owned(),
            creator: me,
            created: now(),
            members: invited.map(|phone| (phone, Role::Member)).chain([(me, Role::Owner)]).collect(),
            invite: new_id(),
            is_community: request.get_optional_child("parent").is_some(),
            community,
            announce: kind == Some(GroupKind::Announcement),
            kind,
            ..Group::default()
        };
        ensure!(group.members.len() <= MOST_MEMBERS + 1, "too many members");
        let shown = group.node(&self.directory, true);
        self.tell_members(me, &group, group.phones(), parent("create", [shown.clone()]));
        self.save_group(group);
        Ok(vec![shown])
    }

    fn join(&mut self, me: u64, mut group: Group) -> Result<Vec<Node>> {
        let tag = if group.needs_approval && !group.has(me) {
            group.requests.insert(me, now());
            let admins =
                group.members.iter().filter(|(_, role)| **role > Role::Member).map(|(phone, _)| *phone).collect();
            let request = node("created_membership_requests").attr("request_method", "invite_link");
            self.tell_members(
                me,
                &group,
                admins,
                request.children([group.person(&self.directory, "requested_user", me).build()]).build(),
            );
            "membership_approval_request"
        } else {
            self.change_members(me, &mut group, "add", &[me]);
            "group"
        };
        let answer = node(tag).attr("jid", group.jid()).build();
        self.save_group(group);
        Ok(vec![answer])
    }

    fn change_group(&mut self, me: u64, group: &mut Group, is_change: bool, request: &Node) -> Result<Option<Node>> {
        let text = |node: &Node| String::from_utf8_lossy(node.bytes()).into_owned();
        let admins_only = match &*request.tag {
            "subject" | "description" | "ephemeral" | "not_ephemeral" => group.locked,
            "add" => group.only_admins_add,
            _ => true,
        };
        group.allow(me, admins_only)?;
        let mut notice = request.clone();
        match &*request.tag {
            "subject" => {
                (group.subject, notice) =
                    (text(request), node("subject").attr("subject", text(request)).attr("s_t", now()).build())
            }
            "description" => {
                ensure!(
                    request.text("prev").as_deref() == group.description.as_ref().map(|(id, _)| id.as_str()),
                    CONFLICT
                );
                group.description =
                    request.text("id").map(String::from).zip(request.get_optional_child("body").map(text));
                if group.description.is_none() {
                    notice = node("description").copy(request, &["id"]).children([node("delete").build()]).build();
                }
            }
            "locked" | "unlocked" => group.locked = request.tag == "locked",
            "announcement" | "not_announcement" => group.announce = request.tag == "announcement",
            "ephemeral" | "not_ephemeral" => {
                group.ephemeral = request.text("expiration").map_or(Ok(0), |seconds| seconds.parse())?
            }
            "member_add_mode" => group.only_admins_add = text(request) == "admin_add",
            "membership_approval_mode" => {
                group.needs_approval = request.child("group_join")?.text("state").as_deref() == Some("on")
            }
            "invite" => {
                group.invite = if is_change { new_id() } else { group.invite.clone() };
                return Ok(Some(node("invite").attr("code", &group.invite).build()));
            }
            "membership_approval_requests" => {
                let entry = |(phone, at): (&u64, &i64)| {
                    group
                        .person(&self.directory, "membership_approval_request", *phone)
                        .attr("request_time", *at)
                        .build()
                };
                return Ok(Some(parent("membership_approval_requests", group.requests.iter().map(entry))));
            }
            "membership_requests_action" => {
                let verdict = request.child("approve").or_else(|_| request.child("reject"))?;
                return Ok(Some(parent("membership_requests_action", [self.answer_for_each(me, group, verdict)])));
            }
            "add" | "remove" | "promote" | "demote" => return Ok(Some(self.answer_for_each(me, group, request))),
            "links" => return Ok(Some(parent("links", [self.link_groups(me, group, request.child("link")?)?]))),
            "unlink" => return self.link_groups(me, group, request).map(Some),
            "delete_parent" if group.is_community => {
                let linked: Vec<Group> =
                    self.groups.values().filter(|it| it.community.as_ref() == Some(&group.id)).cloned().collect();
                linked.into_iter().for_each(|linked| self.save_group(Group { community: None, ..linked }));
                self.tell_members(me, group, group.phones(), node("delete").attr("reason", "delete_parent").build());
                group.members.clear();
                return Ok(None);
            }
            _ => bail!(NOT_IMPLEMENTED),
        }
        self.tell_members(me, group, group.phones(), notice);
        Ok(None)
    }

    fn link_groups(&mut self, me: u64, community: &Group, request: &Node) -> Result<Node> {
        ensure!(community.is_community, "not a community");
        let (is_link, mut answers) = (request.tag == "link", Vec::new());
        for entry in request.get_children_by_tag("group") {
            let fits = |group: &&Group| {
                group.allow(me, is_link).is_ok() && group.community.as_ref() == (!is_link).then_some(&community.id)
            };
            let group = entry.text("jid").and_then(|id| self.groups.get(&*id)).filter(fits).cloned();
            answers.push(node("group").copy(entry, &["jid"]).maybe("error", group.is_none().then_some(403)).build());
            group
                .into_iter()
                .for_each(|group| self.save_group(Group { community: is_link.then(|| community.id.clone()), ..group }));
        }
        Ok(node(if is_link { "link" } else { "unlink" }).children(answers).build())
    }

    fn people_in(&self, request: &Node) -> Vec<Option<u64>> {
        request
            .get_children_by_tag("participant")
            .map(|it| Some(self.directory.account_of(&it.jid("jid")?)?.phone))
            .collect()
    }

    fn may_add(&self, me: u64, phone: u64) -> Result<(), u16> {
        let profile = &self.directory.get(phone).map_err(|_| 404_u16)?.profile;
        if profile.blocked.contains(&me) {
            return Err(401);
        }
        if profile.privacy.get("groupadd").is_some_and(|who| who != "all") { Err(403) } else { Ok(()) }
    }

    fn answer_for_each(&mut self, me: u64, group: &mut Group, request: &Node) -> Node {
        let (mut answers, mut changed) = (Vec::new(), Vec::new());
        for (entry, phone) in request.get_children_by_tag("participant").zip(self.people_in(request)) {
            let outcome = phone.ok_or(404).and_then(|phone| match (&*request.tag, group.members.get(&phone)) {
                ("approve" | "reject", _) => group.requests.remove(&phone).map(drop).ok_or(404),
                ("add", Some(_)) => Err(409),
                ("add", None) if group.members.len() + changed.len() > MOST_MEMBERS => Err(419),
                ("add", None) => self.may_add(me, phone),
                (_, None) => Err(404),
                (_, Some(Role::Owner)) => Err(406),
                (_, Some(_)) => Ok(()),
            });
            changed.extend(phone.filter(|_| outcome.is_ok()));
            let named: NodeBuilder = phone.map_or_else(
                || node("participant").copy(entry, &["jid"]),
                |phone| group.person(&self.directory, "participant", phone),
            );
            answers.push(named.maybe("error", outcome.err()).build());
        }
        let change = ["add", "remove", "promote", "demote"].into_iter().find(|change| request.tag == *change);
        if let Some(change) = change.or((request.tag == "approve").then_some("add")) {
            self.change_members(me, group, change, &changed);
        }
        Node::new(request.tag.clone(), Default::default(), Some(wacore_binary::NodeContent::Nodes(answers)))
    }

    /// Those who were in the group are told who changed. Newcomers are shown the group.
    fn change_members(&mut self, me: u64, group: &mut Group, change: &'static str, people: &[u64]) {
        let people: Vec<u64> = people.iter().copied().filter(|phone| group.has(*phone) != (change == "add")).collect();
        if people.is_empty() {
            return;
        }
        let notice =
            parent(change, people.iter().map(|phone| group.person(&self.directory, "participant", *phone).build()));
        self.tell_members(me, group, group.phones(), notice);
        for phone in &people {
            match change {
                "remove" => group.members.remove(phone),
                "promote" => group.members.insert(*phone, Role::Admin),
                _ => group.members.insert(*phone, Role::Member),
            };
        }
        if change == "add" {
            self.tell_members(me, group, people, parent("create", [group.node(&self.directory, true)]));
        }
    }

    fn tell_members(&mut self, actor: u64, group: &Group, audience: Vec<u64>, change: Node) {
        let Ok(actor) = self.directory.get(actor) else { return };
        let notice = notification("w:gp2", group.jid())
            .attr("participant", actor.jid(0, group.goes_by_number()))
            .maybe("participant_pn", actor.visible_number().filter(|_| !group.goes_by_number()));
        self.post_to_accounts(
            audience,
            &notice.attr("addressing_mode", group.addressing_mode()).children([change]).build(),
        );
    }
}
