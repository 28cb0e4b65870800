//! Channels, which WhatsApp's protocol calls newsletters.

use anyhow::Context;
use async_trait::async_trait;
use postern_core::ports::engine::Channels;
use postern_model::address::{Address, Peer};
use postern_model::arrival::Arrival;
use postern_model::channel::{Channel, ChannelChange};
use postern_model::message::Message;
use postern_model::{Error, Missing, Timestamp};
use serde_json::json;
use wacore::iq::mex_operations::{change_newsletter_owner, delete_newsletter, demote_newsletter_admin};
use wacore_binary::Jid;
use whatsapp_rust::{Client, MexRequest, NewsletterError, NewsletterMetadata, NewsletterRole, NewsletterVerification};

use super::{Commands, missing};
use crate::content::Envelope;
use crate::names::{Own, address, jid};

impl Commands {
    /// Also stores the channel's name.
    fn channel_from(&self, metadata: NewsletterMetadata) -> Channel {
        let (id, name) = (address(&metadata.jid), metadata.name);
        let facts = Arrival::ChatFacts { chat: id.clone().into(), name: Some(name.clone()), ephemeral_seconds: None };
        drop(self.0.vault.record(vec![facts]));
        let role = metadata.role.map(|role| match role {
            NewsletterRole::Owner => "owner",
            NewsletterRole::Admin => "admin",
            NewsletterRole::Subscriber => "subscriber",
            _ => "guest",
        });
        Channel {
            id,
            name,
            description: metadata.description,
            invite_code: metadata.invite_code,
            subscriber_count: metadata.subscriber_count,
            verified: metadata.verification == NewsletterVerification::Verified,
            created_at: metadata.creation_time,
            role: role.map(str::to_owned),
        }
    }
}

/// The library reports an answer that holds no channel as a bad request.
fn found<T>(outcome: Result<T, NewsletterError>) -> anyhow::Result<T> {
    match outcome {
        Err(NewsletterError::InvalidRequest(text)) => Err(Error::WhatsAppRefused { code: 404, text }.into()),
        other => Ok(other?),
    }
}

async fn change(client: &Client, id: Jid, change: ChannelChange) -> anyhow::Result<()> {
    let about =
        |person: Peer| json!({ "newsletter_id": id.to_string(), "user_id": jid(&person.stable_address()).to_string() });
    let request = match change {
        ChannelChange::Unfollow => return found(client.newsletter().leave(&id).await),
        ChannelChange::Mute(muted) => return found(client.newsletter().set_admin_mute(&id, muted).await),
        ChannelChange::Delete => MexRequest::new(
            delete_newsletter::NAME,
            delete_newsletter::DOC_ID,
            json!({ "newsletter_id": id.to_string() }),
        ),
        ChannelChange::Demote(admin) => {
            MexRequest::new(demote_newsletter_admin::NAME, demote_newsletter_admin::DOC_ID, about(admin))
        }
        ChannelChange::Transfer(owner) => {
            MexRequest::new(change_newsletter_owner::NAME, change_newsletter_owner::DOC_ID, about(owner))
        }
    };
    Ok(client.mex().mutate(request).await.map(drop)?)
}

#[async_trait]
impl Channels for Commands {
    async fn channels(&self) -> Result<Vec<Channel>, Error> {
        let all = self.query(|client| async move { Ok(client.newsletter().list_subscribed().await?) }).await?;
        Ok(all.into_iter().map(|metadata| self.channel_from(metadata)).collect())
    }

    async fn channel(&self, id: &Address) -> Result<Channel, Error> {
        let channel = jid(id);
        let metadata =
            self.query(|client| async move { found(client.newsletter().get_metadata(&channel).await) }).await;
        Ok(self.channel_from(metadata.map_err(missing(Missing::Channel, id))?))
    }

    async fn create_channel(&self, name: String, description: Option<String>) -> Result<Channel, Error> {
        let created =
            self.query(|client| async move { Ok(client.newsletter().create(&name, description.as_deref()).await?) });
        Ok(self.channel_from(created.await?))
    }

    async fn follow_channel(&self, invite_code: String) -> Result<Channel, Error> {
        let unknown = missing(Missing::Invite, invite_code.clone());
        let followed = self.query(|client| async move {
            let channels = client.newsletter();
            let id = found(channels.get_metadata_by_invite(&invite_code).await)?.jid;
            // The answer to joining may hold little more than the id.
            channels.join(&id).await?;
            found(channels.get_metadata(&id).await)
        });
        Ok(self.channel_from(followed.await.map_err(unknown)?))
    }

    async fn change_channel(&self, id: &Address, wanted: ChannelChange) -> Result<(), Error> {
        let channel = jid(id);
        self.query(|client| async move { change(&client, channel, wanted).await })
            .await
            .map_err(missing(Missing::Channel, id))
    }

    async fn channel_posts(&self, id: &Address, limit: u32) -> Result<Vec<Message>, Error> {
        let chat = id.clone();
        let posts = self.query(|client| async move {
            let own = Own::of(&client).context("the device is not linked")?;
            let mut posts = client.newsletter().get_messages(jid(&chat), limit, None).await?;
            posts.sort_by_key(|post| post.server_id);
            let messages = posts.iter().filter_map(|post| {
                let id = if post.message_id.is_empty() { post.server_id.to_string() } else { post.message_id.clone() };
                let sent_at = Timestamp::from_seconds(post.timestamp.try_into().ok()?);
                let envelope = Envelope {
                    id,
                    chat: chat.clone().into(),
                    author: None,
                    from_me: post.is_sender,
                    push_name: None,
                    sent_at,
                };
                envelope.open_message(post.message.as_ref()?, &own)
            });
            Ok(messages.collect())
        });
        posts.await.map_err(missing(Missing::Channel, id))
    }
}
