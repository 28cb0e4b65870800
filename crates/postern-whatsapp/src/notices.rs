//! What the library tells of groups, presence and the account's other devices.

use postern_model::Timestamp;
use postern_model::address::Peer;
use postern_model::arrival::{
    Arrival, ChatChange, ContactName, GroupChanges, GroupNotice, GroupNoticeKind, Label, MessageChange, PresenceState,
    StateChange,
};
use postern_model::group::MemberAddMode;
use postern_model::message::DeliveryStatus;
use wacore::iq::groups::GroupInfoResponse;
use wacore::protocol::ProtocolNode;
use wacore::stanza::groups::{GroupNotificationAction as Action, GroupParticipantInfo};
use wacore::types::events::{Event, GroupUpdate, Receipt};
use wacore::types::presence::{ChatPresence, ChatPresenceMedia, ReceiptType};
use wacore_binary::{Jid, JidExt, Node};
use waproto::whatsapp::sync_action_value::SyncActionMessageRange;
use whatsapp_rust::chrono::{DateTime, Utc};

use crate::names::{address, peer};

/// For a chat that is muted until further notice.
pub(crate) const END_OF_YEAR_9999: Timestamp = Timestamp::from_seconds(253_402_300_799);

fn moment(time: &DateTime<Utc>) -> Timestamp {
    Timestamp::from_millis(time.timestamp_millis())
}

pub(crate) fn read(event: &Event) -> Vec<Arrival> {
    let one = match event {
        Event::GroupUpdate(update) => return group_update(update),
        Event::Receipt(it) => receipt(it),
        Event::PictureUpdate(it) if it.jid.is_group() => Some(Arrival::Group(GroupNotice {
            id: format!("picture {:?} {}", it.picture_id, it.timestamp),
            group: address(&it.jid),
            actor: it.author.as_ref().map(|author| peer(author, None)),
            people: Vec::new(),
            at: moment(&it.timestamp),
            kind: GroupNoticeKind::Update(GroupChanges { picture: Some(!it.removed), ..GroupChanges::default() }),
        })),
        Event::Presence(it) => {
            let (person, state) = (
                peer(&it.from, None),
                if it.unavailable { PresenceState::Unavailable } else { PresenceState::Available },
            );
            Some(Arrival::Presence {
                chat: person.clone(),
                person,
                state,
                last_seen: it.last_seen.as_ref().map(moment),
            })
        }
        Event::ChatPresence(it) => {
            let state = match (&it.state, &it.media) {
                (ChatPresence::Composing, ChatPresenceMedia::Audio) => PresenceState::Recording,
                (ChatPresence::Composing, _) => PresenceState::Composing,
                _ => PresenceState::Paused,
            };
            Some(Arrival::Presence {
                chat: peer(&it.source.chat, None),
                person: peer(&it.source.sender, None),
                state,
                last_seen: None,
            })
        }
        other => state_change(other).map(Arrival::State),
    };
    one.into_iter().collect()
}

fn receipt(Receipt { source, message_ids, timestamp, r#type, .. }: &Receipt) -> Option<Arrival> {
    let status = match r#type {
        ReceiptType::Delivered | ReceiptType::Inactive => DeliveryStatus::Delivered,
        ReceiptType::Read | ReceiptType::Played => DeliveryStatus::Read,
        _ => return None,
    };
    let member = (source.chat != source.sender && !address(&source.chat).is_person())
        .then(|| peer(&source.sender, source.sender_alt.as_ref()));
    Some(Arrival::Receipt { ids: message_ids.clone(), status, member, at: moment(timestamp) })
}

fn group_update(update: &GroupUpdate) -> Vec<Arrival> {
    let actor = update.participant.as_ref().map(|actor| peer(actor, update.participant_pn.as_ref()));
    let named = |people: &[GroupParticipantInfo]| {
        people.iter().map(|it| peer(&it.jid, it.phone_number.as_ref().or(it.lid.as_ref()))).collect()
    };
    let (mut changes, mut people, mut facts): (_, Vec<Peer>, _) = (GroupChanges::default(), Vec::new(), None);
    let mut kind = None;
    match &update.action {
        Action::Add { participants, .. } => (kind, people) = (Some(GroupNoticeKind::Join), named(participants)),
        Action::Remove { participants, .. } => (kind, people) = (Some(GroupNoticeKind::Leave), named(participants)),
        Action::CreatedMembershipRequests { requests, .. } if !requests.is_empty() => {
            (kind, people) = (Some(GroupNoticeKind::JoinRequest), named(requests))
        }
        Action::CreatedMembershipRequests { .. } | Action::MembershipApprovalRequest { .. } => {
            (kind, people) = (Some(GroupNoticeKind::JoinRequest), actor.iter().cloned().collect());
        }
        Action::Create { raw } => {
            (kind, (people, facts)) = (Some(GroupNoticeKind::Join), created(&update.group_jid, raw).unwrap_or_default())
        }
        Action::Promote { participants } => (changes.admin, people) = (Some(true), named(participants)),
        Action::Demote { participants } => (changes.admin, people) = (Some(false), named(participants)),
        Action::Subject { subject, .. } => changes.subject = Some(subject.clone()),
        Action::Description { description, .. } => changes.description = Some(description.clone().unwrap_or_default()),
        Action::Locked { .. } | Action::Unlocked => changes.locked = Some(!matches!(update.action, Action::Unlocked)),
        Action::Announce | Action::NotAnnounce => changes.announce = Some(matches!(update.action, Action::Announce)),
        Action::Ephemeral { expiration, .. } => changes.ephemeral_seconds = Some(*expiration),
        Action::MembershipApprovalMode { enabled } => changes.join_approval = Some(*enabled),
        Action::MemberAddMode { mode } => {
            changes.member_add_mode =
                Some(if mode == "all_member_add" { MemberAddMode::All } else { MemberAddMode::Admins });
        }
        _ => return Vec::new(),
    }
    let at = moment(&update.timestamp);
    let id =
        format!("{} {} {}", update.notification_id.as_deref().unwrap_or_default(), at.seconds(), update.action_index);
    let notice = GroupNotice {
        id,
        group: address(&update.group_jid),
        actor,
        people,
        at,
        kind: kind.unwrap_or(GroupNoticeKind::Update(changes)),
    };
    facts.into_iter().chain([Arrival::Group(notice)]).collect()
}

/// The members, name and timer of a group that the account has come into.
fn created(id: &Jid, notice: &Node) -> Option<(Vec<Peer>, Option<Arrival>)> {
    let group = GroupInfoResponse::try_from_node(notice.get_optional_child("group")?).ok()?;
    let members =
        group.participants.iter().map(|it| peer(&it.jid, it.phone_number.as_ref().or(it.lid.as_ref()))).collect();
    let (name, timer) = (group.subject.as_str().to_owned(), group.ephemeral.and_then(|timer| timer.expiration));
    Some((
        members,
        Some(Arrival::ChatFacts {
            chat: peer(id, None),
            name: Some(name),
            ephemeral_seconds: Some(timer.unwrap_or(0)),
        }),
    ))
}

fn state_change(event: &Event) -> Option<StateChange> {
    // A range names the last second that it covers.
    let until = |range: &SyncActionMessageRange, made: &DateTime<Utc>| {
        let end = range
            .last_message_timestamp
            .map(|second| Timestamp::from_millis(second.saturating_mul(1000).saturating_add(999)));
        end.map_or(moment(made), |end| end.min(moment(made)))
    };
    let of_message = |chat: &Jid, id: &String, from_me: bool, change| {
        Some(StateChange::Message { chat: address(chat), id: id.clone(), from_me, author: None, change })
    };
    let (chat, change) = match event {
        Event::ArchiveUpdate(it) => (&it.jid, ChatChange::Archive(it.action.archived?)),
        Event::PinUpdate(it) => (&it.jid, ChatChange::Pin(it.action.pinned?)),
        Event::MuteUpdate(it) => {
            let end =
                it.action.mute_end_timestamp.filter(|end| *end > 0).map_or(END_OF_YEAR_9999, Timestamp::from_millis);
            (&it.jid, ChatChange::Mute(it.action.muted?.then_some(end)))
        }
        Event::MarkChatAsReadUpdate(it) => (&it.jid, ChatChange::Read(it.action.read?)),
        Event::ClearChatUpdate(it) => (&it.jid, ChatChange::Clear(until(&it.action.message_range, &it.timestamp))),
        Event::DeleteChatUpdate(it) => (&it.jid, ChatChange::Delete(until(&it.action.message_range, &it.timestamp))),
        Event::LabelAssociationUpdate(it) => {
            (&it.chat_jid, ChatChange::Label { id: it.label_id.clone(), applied: it.action.labeled? })
        }
        Event::StarUpdate(it) => {
            return of_message(&it.chat_jid, &it.message_id, it.from_me, MessageChange::Star(it.action.starred?));
        }
        Event::DeleteMessageForMeUpdate(it) => {
            return of_message(&it.chat_jid, &it.message_id, it.from_me, MessageChange::Delete);
        }
        Event::ContactUpdate(it) => {
            let other = if it.jid.is_lid() { &it.action.pn_jid } else { &it.action.lid_jid }
                .as_ref()
                .and_then(|jid| jid.parse().ok());
            let first = it.action.first_name.clone();
            let full = it.action.full_name.clone().or(first.clone()).filter(|name| !name.is_empty());
            let name = full.map(|full| ContactName { first: first.unwrap_or_default(), full });
            return Some(StateChange::Contact { person: peer(&it.jid, other.as_ref()), name });
        }
        Event::LabelEditUpdate(it) => {
            let (id, color) =
                (it.label_id.clone(), it.action.color.and_then(|color| color.try_into().ok()).unwrap_or(0));
            let label = Label { id: id.clone(), name: it.action.name.clone().unwrap_or_default(), color };
            return Some(StateChange::Label { id, label: (it.action.deleted != Some(true)).then_some(label) });
        }
        _ => return None,
    };
    Some(StateChange::Chat(address(chat), change))
}
