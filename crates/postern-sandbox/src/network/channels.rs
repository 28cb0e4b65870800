//! Channels. They are run through GraphQL, and their posts are not encrypted.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use anyhow::{Context, Result, bail, ensure};
use postern_model::sandbox::ChannelState;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use wacore::iq::mex_operations as operations;
use wacore_binary::{Jid, Node};

use super::{DeviceId, FORBIDDEN, NOT_FOUND, NOT_IMPLEMENTED, Network, Refusal};
use crate::phone::Chat;
use crate::stanza::{BuilderExt, NodeExt, leaf, new_id, new_long_id, node, now, parent};

const POSTS_KEPT: usize = 200;
const FIRST_SERVER_ID: u64 = 100;

#[derive(Clone, Copy, PartialEq, PartialOrd, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum ChannelRole {
    Subscriber,
    Admin,
    Owner,
}

#[derive(Clone, Serialize, Deserialize)]
struct Post {
    id: String,
    server_id: u64,
    at: i64,
    writer: u64,
    proto: Vec<u8>,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Channel {
    id: String,
    name: String,
    description: String,
    created: i64,
    pub invite: String,
    people: BTreeMap<u64, ChannelRole>,
    muted_by: BTreeSet<u64>,
    posts: VecDeque<Post>,
    posted: u64,
}

impl Post {
    fn node(&self) -> wacore_binary::builder::NodeBuilder {
        let post = node("message")
            .attr("id", &self.id)
            .attr("server_id", self.server_id)
            .attr("t", self.at)
            .attr("type", "text");
        post.children([leaf("plaintext", self.proto.clone())])
    }
}

impl Channel {
    fn allow(&self, phone: u64, least: ChannelRole) -> Result<(), Refusal> {
        self.people.get(&phone).filter(|role| **role >= least).map(drop).ok_or(FORBIDDEN)
    }

    pub(super) fn admit(&self, sender: u64) -> Result<(), Refusal> {
        self.allow(sender, ChannelRole::Admin)
    }

    fn json(&self, viewer: u64) -> Value {
        let followers = self.people.values().filter(|role| **role != ChannelRole::Owner).count();
        json!({
            "id": self.id,
            "state": { "type": "active" },
            "thread_metadata": {
                "name": { "text": self.name },
                "description": { "text": self.description },
                "subscribers_count": followers.to_string(),
                "verification": "UNVERIFIED",
                "invite": self.invite,
                "creation_time": self.created.to_string(),
            },
            "viewer_metadata": { "role": self.people.get(&viewer).map_or(json!("guest"), |role| json!(role)) },
        })
    }

    pub(super) fn state_for(&self, phone: u64) -> Option<ChannelState> {
        let role = json!(self.people.get(&phone)?).as_str()?.to_owned();
        Some(ChannelState { id: self.id.clone(), name: self.name.clone(), role, muted: self.muted_by.contains(&phone) })
    }
}

impl Network {
    fn change_channel<T>(&mut self, id: &str, change: impl FnOnce(&mut Channel) -> Result<T>) -> Result<T> {
        let channel = self.channels.get_mut(id).ok_or(NOT_FOUND)?;
        change(channel).inspect(|_| self.journal.put_json("channel", id, channel))
    }

    /// Returns its id.
    pub(super) fn create_channel(&mut self, me: u64, name: String, description: String) -> String {
        let (id, people) = (format!("{}@newsletter", new_long_id()), [(me, ChannelRole::Owner)].into());
        let channel = Channel {
            id: id.clone(),
            name,
            description,
            created: now(),
            invite: new_id(),
            people,
            ..Channel::default()
        };
        self.journal.put_json("channel", &id, &channel);
        self.channels.insert(id.clone(), channel);
        id
    }

    fn follow(&mut self, me: u64, id: &str) -> Result<()> {
        self.change_channel(id, |channel| Ok(*channel.people.entry(me).or_insert(ChannelRole::Subscriber))).map(drop)
    }

    pub(super) fn follow_by_invite(&mut self, me: u64, code: &str) -> Result<()> {
        let id = self.channels.values().find(|channel| channel.invite == code).ok_or(NOT_FOUND)?.id.clone();
        self.follow(me, &id)
    }

    /// Only an admin can be demoted or made the owner.
    pub(super) fn set_channel_role(&mut self, me: u64, id: &str, person: u64, role: ChannelRole) -> Result<()> {
        self.change_channel(id, |channel| {
            channel.allow(me, ChannelRole::Owner)?;
            ensure!(
                person != me && (role == ChannelRole::Admin || channel.allow(person, ChannelRole::Admin).is_ok()),
                FORBIDDEN
            );
            channel.people.insert(person, role);
            channel.people.extend((role == ChannelRole::Owner).then_some((me, ChannelRole::Admin)));
            Ok(())
        })
    }

    /// The `data` of the answer.
    pub(super) fn answer_channel_operation(&mut self, me: u64, operation: &str, variables: &Value) -> Result<Value> {
        let (input, text) = (&variables["input"], |value: &Value| value.as_str().unwrap_or_default().to_owned());
        let mut id = text(&variables["newsletter_id"]) + &text(&input["newsletter_id"]);
        let person = text(&variables["user_id"])
            .parse()
            .ok()
            .and_then(|jid| self.directory.account_of(&jid))
            .map(|it| it.phone)
            .ok_or(NOT_FOUND);
        let field = match operation {
            operations::fetch_all_newsletters_metadata::DOC_ID => {
                let mine = self.channels.values().filter(|channel| channel.people.contains_key(&me));
                return Ok(
                    json!({ "xwa2_newsletter_subscribed": Vec::from_iter(mine.map(|channel| channel.json(me))) }),
                );
            }
            operations::fetch_newsletter::DOC_ID => {
                let found =
                    self.channels.values().find(|channel| input["key"] == channel.id || input["key"] == channel.invite);
                return Ok(json!({ "xwa2_newsletter": found.map(|channel| channel.json(me)) }));
            }
            operations::create_newsletter::DOC_ID => {
                id = self.create_channel(me, text(&input["name"]), text(&input["description"]));
                "create"
            }
            operations::join_newsletter::DOC_ID => self.follow(me, &id).map(|()| "join_v2")?,
            operations::leave_newsletter::DOC_ID => self.change_channel(&id, |channel| {
                ensure!(channel.allow(me, ChannelRole::Owner).is_err(), FORBIDDEN);
                channel.people.remove(&me);
                Ok("leave_v2")
            })?,
            operations::update_newsletter_user_setting::DOC_ID => self.change_channel(&id, |channel| {
                channel.allow(me, ChannelRole::Subscriber)?;
                let _ = if input["value"] == "ON" { channel.muted_by.insert(me) } else { channel.muted_by.remove(&me) };
                Ok("update_user_setting")
            })?,
            operations::demote_newsletter_admin::DOC_ID => {
                self.set_channel_role(me, &id, person?, ChannelRole::Subscriber).map(|()| "admin_demote")?
            }
            operations::change_newsletter_owner::DOC_ID => {
                self.set_channel_role(me, &id, person?, ChannelRole::Owner).map(|()| "change_owner")?
            }
            operations::delete_newsletter::DOC_ID => {
                self.channels.get(&id).ok_or(NOT_FOUND)?.allow(me, ChannelRole::Owner)?;
                self.channels.remove(&id);
                self.journal.delete("channel", &id);
                "delete_v2"
            }
            _ => bail!(NOT_IMPLEMENTED),
        };
        Ok(
            json!({ format!("xwa2_newsletter_{field}"): self.channels.get(&id).map_or(json!({ "id": id }), |channel| channel.json(me)) }),
        )
    }

    pub(super) fn channel_posts(&self, me: u64, id: Option<Jid>, request: &Node) -> Result<Node> {
        let channel = id.and_then(|id| self.channels.get(&id.to_string())).ok_or(NOT_FOUND)?;
        let count: usize = request.text("count").context("no count")?.parse()?;
        let posts = channel.posts.iter().skip(channel.posts.len().saturating_sub(count));
        Ok(parent(
            "messages",
            posts.map(|post| post.node().maybe("is_sender", (post.writer == me).then_some("true")).build()),
        ))
    }

    /// With an `edit` attribute it replaces or, if it is empty, removes the post of the same id.
    pub(super) fn post_in_channel(&mut self, sender: DeviceId, id: &Jid, stanza: &Node) -> Result<()> {
        let (post_id, proto) =
            (stanza.text("id").context("no id")?.into_owned(), stanza.child("plaintext")?.bytes().to_vec());
        let (post, followers) = self.change_channel(&id.to_string(), |channel| {
            let earlier = channel.posts.iter().position(|post| post.id == post_id);
            if earlier.is_some() != stanza.text("edit").is_some() {
                return Ok((None, Vec::new()));
            }
            let server_id = earlier
                .and_then(|position| channel.posts.remove(position))
                .map_or(FIRST_SERVER_ID + channel.posted, |post| post.server_id);
            let post = Post { id: post_id, server_id, at: now(), writer: sender.phone, proto };
            if !post.proto.is_empty() {
                channel.posts.insert(earlier.unwrap_or(channel.posts.len()), post.clone());
            }
            channel.posted += 1;
            channel.posts.drain(..channel.posts.len().saturating_sub(POSTS_KEPT));
            Ok((Some(post), channel.people.keys().copied().collect()))
        })?;
        let Some(post) = post else { return Ok(()) };
        let (shown, chat) =
            (post.node().attr("from", id).copy(stanza, &["edit", "type"]).build(), Chat::Shared(id.to_string()));
        for device in self.devices_of(followers, sender) {
            if device.device != 0 {
                self.post(device, &shown);
                continue;
            }
            let (phone, journal) = self.phone_mut(device.phone)?;
            let mut entry = phone.history.entry(&post.id, sender, &chat, &post.proto);
            if stanza.text("edit").is_some() {
                (entry.change, entry.target) =
                    (Some(if post.proto.is_empty() { "revoke" } else { "edit" }.to_owned()), Some(post.id.clone()));
            }
            phone.history.note_received(journal, sender, chat.clone(), entry);
        }
        Ok(())
    }
}
