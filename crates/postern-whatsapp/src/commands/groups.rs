//! Groups and communities.

use std::sync::Arc;

use async_trait::async_trait;
use postern_core::ports::engine::Groups;
use postern_model::address::{Address, Peer};
use postern_model::group::{Group, GroupChange, Member, MemberAction, MemberAddMode, NewGroupKind};
use postern_model::{Error, Missing};
use wacore::iq::groups::{SetGroupDescriptionIq, SetGroupSubjectIq};
use wacore_binary::Jid;
use whatsapp_rust::{
    Client, GroupCreateOptions, GroupDescription, GroupMetadata, GroupParticipantOptions, GroupSubject,
    JoinGroupResult, MemberAddMode as AddMode, MembershipApprovalMode,
};

use super::group_answers::{full_group, join_requests};
use super::{Commands, missing};
use crate::free_text;
use crate::names::{Own, address, jid, peer};

impl Commands {
    fn read_groups(&self, groups: impl IntoIterator<Item = GroupMetadata>) -> Vec<Group> {
        let own = self.0.client().and_then(|client| Own::of(&client));
        groups.into_iter().map(|metadata| group(metadata, own.as_ref())).collect()
    }

    /// For one group, whose members are worth knowing by both of their names.
    fn learn_one(&self, metadata: GroupMetadata) -> Result<Group, Error> {
        let group = self.read_groups([metadata]).pop().ok_or(Error::ShuttingDown)?;
        let people = group.members.iter().map(|member| member.peer.clone()).collect();
        drop(self.0.vault.store.record_identities(&self.0.vault.lease, people));
        Ok(group)
    }
}

fn group(metadata: GroupMetadata, own: Option<&Own>) -> Group {
    let members = metadata.participants.iter().map(|member| Member {
        peer: peer(&member.jid, member.phone_number.as_ref().or(member.lid.as_ref())),
        is_admin: member.is_admin(),
        is_owner: member.is_super_admin(),
    });
    let members: Vec<Member> = members.collect();
    Group {
        id: address(&metadata.id),
        name: metadata.subject,
        description: metadata.description,
        owner: metadata.creator_pn.or(metadata.creator).as_ref().map(address),
        created_at: metadata.creation_time,
        size: metadata.size.unwrap_or(members.len() as u32),
        is_admin: own.is_some_and(|own| members.iter().any(|member| member.is_admin && own.is(&member.peer.address))),
        members,
        announce: metadata.is_announcement,
        locked: metadata.is_locked,
        ephemeral_seconds: metadata.ephemeral.and_then(|timer| timer.expiration).unwrap_or(0),
        member_add_mode: if metadata.member_add_mode == Some(AddMode::AllMemberAdd) {
            MemberAddMode::All
        } else {
            MemberAddMode::Admins
        },
        join_approval: metadata.membership_approval,
        is_community: metadata.is_parent_group,
        community: metadata.parent_group_jid.as_ref().map(address),
    }
}

async fn change(client: &Client, id: Jid, change: GroupChange) -> anyhow::Result<()> {
    let (groups, community) = (client.groups(), client.community());
    let refused = |failed: &[(Jid, u32)]| match failed.first() {
        Some((_, code)) => Err(Error::WhatsAppRefused { code: *code as u16, text: "for the group".to_owned() }),
        None => Ok(()),
    };
    match change {
        GroupChange::Subject(subject) => {
            free_text::send(client, SetGroupSubjectIq::new(&id, GroupSubject::new(subject)?)).await?
        }
        GroupChange::Description(text) => {
            let description = (!text.is_empty()).then(|| GroupDescription::new(text)).transpose()?;
            let previous = groups.get_metadata(&id).await?.description_id;
            free_text::send(client, SetGroupDescriptionIq::new(&id, description, previous.as_deref())).await?;
        }
        GroupChange::Announce(on) => groups.set_announce(id, on).await?,
        GroupChange::Locked(on) => groups.set_locked(id, on).await?,
        GroupChange::Ephemeral(seconds) => groups.set_ephemeral(id, seconds).await?,
        GroupChange::MemberAddMode(MemberAddMode::All) => groups.set_member_add_mode(id, AddMode::AllMemberAdd).await?,
        GroupChange::MemberAddMode(MemberAddMode::Admins) => groups.set_member_add_mode(id, AddMode::AdminAdd).await?,
        GroupChange::JoinApproval(true) => groups.set_membership_approval(id, MembershipApprovalMode::On).await?,
        GroupChange::JoinApproval(false) => groups.set_membership_approval(id, MembershipApprovalMode::Off).await?,
        GroupChange::MemberLabel(label) => Box::pin(groups.update_member_label(id, label)).await?,
        GroupChange::Leave => groups.leave(id).await?,
        GroupChange::Link(group) => refused(&community.link_subgroups(id, &[jid(&group)]).await?.failed_groups)?,
        GroupChange::Unlink(group) => {
            refused(&community.unlink_subgroups(id, &[jid(&group)], false).await?.failed_groups)?
        }
        GroupChange::Deactivate => community.deactivate(id).await?,
    }
    Ok(())
}

#[async_trait]
impl Groups for Commands {
    async fn groups(&self) -> Result<Vec<Group>, Error> {
        let all = self.query(|client| async move { Ok(client.groups().get_participating().await?) }).await?;
        Ok(self.read_groups(all.into_values()))
    }

    async fn group(&self, id: &Address) -> Result<Group, Error> {
        let group = jid(id);
        let found = self.query(|client| async move { full_group(&client, &group).await }).await;
        self.learn_one(found.map_err(missing(Missing::Group, id))?)
    }

    async fn create_group(&self, name: String, members: Vec<Peer>, kind: NewGroupKind) -> Result<Group, Error> {
        let options = GroupCreateOptions {
            participants: members.iter().map(|member| GroupParticipantOptions::new(jid(&member.address))).collect(),
            is_parent: matches!(kind, NewGroupKind::Community),
            linked_parent: if let NewGroupKind::InCommunity(id) = &kind { Some(jid(id)) } else { None },
            ..GroupCreateOptions::new(free_text::for_attribute(&name))
        };
        let create = |client: Arc<Client>| async move {
            let mut group = client.groups().create_group(options).await?.metadata;
            // The group exists by now, so a failure here must not be taken for a failure to make it.
            if name.contains('@') && change(&client, group.id.clone(), GroupChange::Subject(name.clone())).await.is_ok()
            {
                group.subject = name;
            }
            Ok(group)
        };
        self.learn_one(self.query(create).await?)
    }

    async fn change_group(&self, id: &Address, wanted: GroupChange) -> Result<(), Error> {
        let group = jid(id);
        self.query(|client| async move { change(&client, group, wanted).await })
            .await
            .map_err(missing(Missing::Group, id))
    }

    async fn change_members(
        &self,
        id: &Address,
        action: MemberAction,
        people: Vec<Peer>,
    ) -> Result<Vec<(Peer, u16)>, Error> {
        let (group, people) = (jid(id), Vec::from_iter(people.iter().map(|person| jid(&person.stable_address()))));
        let changed = self.query(|client| async move {
            let groups = client.groups();
            Ok(match action {
                MemberAction::Add => groups.add_participants(group, &people).await,
                MemberAction::Remove => groups.remove_participants(group, &people).await,
                MemberAction::Promote => groups.promote_participants(group, &people).await,
                MemberAction::Demote => groups.demote_participants(group, &people).await,
                MemberAction::Approve => groups.approve_membership_requests(group, &people).await,
                MemberAction::Reject => groups.reject_membership_requests(group, &people).await,
            }?)
        });
        let answers = changed.await.map_err(missing(Missing::Group, id))?.into_iter();
        Ok(answers
            .map(|it| {
                (peer(&it.jid, it.phone_number.as_ref()), it.error.map_or(200, |code| code.parse().unwrap_or(500)))
            })
            .collect())
    }

    async fn invite_code(&self, id: &Address, renew: bool) -> Result<String, Error> {
        let group = jid(id);
        let link = self.query(|client| async move { Ok(client.groups().get_invite_link(group, renew).await?) }).await;
        Ok(link.map_err(missing(Missing::Group, id))?.rsplit('/').next().unwrap_or_default().to_owned())
    }

    async fn group_by_invite(&self, code: String) -> Result<Group, Error> {
        let unknown = missing(Missing::Invite, code.clone());
        let found = self.query(|client| async move { Ok(client.groups().get_invite_info(&code).await?) }).await;
        Ok(group(found.map_err(unknown)?, None))
    }

    async fn join_group(&self, code: String) -> Result<(Address, bool), Error> {
        let unknown = missing(Missing::Invite, code.clone());
        Ok(
            match self
                .query(|client| async move { Ok(client.groups().join_with_invite_code(&code).await?) })
                .await
                .map_err(unknown)?
            {
                JoinGroupResult::Joined(group) => (address(&group), false),
                JoinGroupResult::PendingApproval(group) => (address(&group), true),
            },
        )
    }

    async fn join_requests(&self, id: &Address) -> Result<Vec<(Peer, Option<u64>)>, Error> {
        let group = jid(id);
        let requests = self.query(|client| async move { join_requests(&client, &group).await });
        requests.await.map_err(missing(Missing::Group, id))
    }
}
