//! Groups and communities.

use postern_model::Error;
use postern_model::address::{Address, Peer};
use postern_model::arrival::Arrival;
use postern_model::group::{Group, GroupChange, MOST_MEMBERS, MemberAction, MemberOutcome, NewGroupKind};
use postern_model::validate::{at_most, check_timer, count, invite_code, required};

use crate::sessions::SessionApi;

pub(super) fn group_id(id: &Address) -> Result<&Address, Error> {
    Some(id).filter(|id| matches!(id, Address::Group(_))).ok_or_else(|| Error::invalid("groupId", "must end in @g.us"))
}

impl SessionApi {
    /// Oldest first.
    pub async fn groups(&self) -> Result<Vec<Group>, Error> {
        let mut groups = self.connection()?.groups().await?;
        groups.sort_by_cached_key(|group| (group.created_at, group.id.to_string()));
        Ok(groups)
    }

    pub async fn group(&self, id: &Address) -> Result<Group, Error> {
        self.permit(id).await?;
        self.connection()?.group(group_id(id)?).await
    }

    /// People who are not on WhatsApp are an error, so that no group is made with fewer than was meant.
    pub async fn create_group(&self, name: String, people: &[Address], kind: NewGroupKind) -> Result<Group, Error> {
        required("name", &name, 100)?;
        count("participants", people.len(), 0..=MOST_MEMBERS)?;
        if let NewGroupKind::InCommunity(id) = &kind {
            group_id(id)?;
        }
        let found = if people.is_empty() { Vec::new() } else { self.check_people("participants", people).await? };
        let members =
            people.iter().zip(found).map(|(typed, peer)| peer.ok_or_else(|| Error::NotOnWhatsApp(typed.to_string())));
        self.connection()?.create_group(name, members.collect::<Result<_, _>>()?, kind).await
    }

    pub async fn change_group(&self, id: &Address, change: GroupChange) -> Result<(), Error> {
        self.change_group_settings(id, vec![change]).await
    }

    /// All are checked before any is made.
    pub async fn change_group_settings(&self, id: &Address, changes: Vec<GroupChange>) -> Result<(), Error> {
        changes.iter().try_for_each(|change| match change {
            GroupChange::Subject(subject) => required("subject", subject, 100),
            GroupChange::Description(description) => at_most("description", description, 2048),
            GroupChange::MemberLabel(label) => at_most("label", label, 30),
            GroupChange::Ephemeral(seconds) => check_timer("ephemeralSeconds", *seconds).map(drop),
            GroupChange::Link(group) | GroupChange::Unlink(group) => group_id(group).map(drop),
            _ => Ok(()),
        })?;
        for change in changes {
            self.connection()?.change_group(group_id(id)?, change.clone()).await?;
            // WhatsApp's notice of it may come after the next message has been sent.
            if let GroupChange::Ephemeral(seconds) = change {
                self.record(Arrival::ChatFacts {
                    chat: id.clone().into(),
                    name: None,
                    ephemeral_seconds: Some(seconds),
                })
                .await?;
            }
        }
        Ok(())
    }

    /// With no people, it is for all who have asked to join.
    pub async fn change_members(
        &self,
        id: &Address,
        action: MemberAction,
        people: Option<Vec<Address>>,
    ) -> Result<Vec<MemberOutcome>, Error> {
        let (id, connection) = (group_id(id)?, self.connection()?);
        let (people, found): (Vec<_>, Vec<_>) = match people {
            Some(people) => {
                count("participants", people.len(), 1..=MOST_MEMBERS)?;
                let found = self.check_people("participants", &people).await?;
                (people, found)
            }
            None => connection
                .join_requests(id)
                .await?
                .into_iter()
                .map(|(peer, _)| (peer.address.clone(), Some(peer)))
                .unzip(),
        };
        let existing: Vec<Peer> = found.iter().flatten().cloned().collect();
        let answers =
            if existing.is_empty() { Vec::new() } else { connection.change_members(id, action, existing).await? };
        let status = |peer: &Peer| {
            let is_same =
                |other: &Peer| other.address == peer.address || other.stable_address() == peer.stable_address();
            answers.iter().find(|(other, _)| is_same(other)).map_or(500, |(_, status)| *status)
        };
        Ok(people
            .into_iter()
            .zip(found)
            .map(|(person, peer)| MemberOutcome { person, status: peer.as_ref().map_or(404, status) })
            .collect())
    }

    pub async fn invite_code(&self, id: &Address, renew: bool) -> Result<String, Error> {
        self.connection()?.invite_code(group_id(id)?, renew).await
    }

    pub async fn group_by_invite(&self, code: &str) -> Result<Group, Error> {
        self.connection()?.group_by_invite(invite_code("code", code)?).await
    }

    /// The group, and whether an admin has yet to approve.
    pub async fn join_group(&self, code: &str) -> Result<(Address, bool), Error> {
        self.connection()?.join_group(invite_code("inviteCode", code)?).await
    }

    pub async fn join_requests(&self, id: &Address) -> Result<Vec<(Peer, Option<u64>)>, Error> {
        self.connection()?.join_requests(group_id(id)?).await
    }
}
