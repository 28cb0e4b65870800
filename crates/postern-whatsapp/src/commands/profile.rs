//! The account's profile, privacy, catalog and calls.

use anyhow::Context;
use async_trait::async_trait;
use postern_core::ports::engine::Profiles;
use postern_model::address::{Address, Peer};
use postern_model::arrival::CallOutcome;
use postern_model::profile::{Audience, PrivacySetting, Product, ProfileChange, StatusAudience};
use postern_model::{Error, Timestamp, proto};
use serde_json::json;
use wacore::iq::mex_operations::update_text_status;
use wacore::iq::privacy::{PrivacyCategory, PrivacyValue};
use wacore::request::InfoQuery;
use wacore::store::DeviceCommand;
use wacore_binary::builder::NodeBuilder;
use wacore_binary::{Jid, Node, NodeContent, Server};
use waproto::whatsapp as wa;
use whatsapp_rust::{Client, MexRequest, NodeFilter, schemas};

use super::Commands;
use crate::connection::{Shared, Stage};
use crate::free_text;
use crate::names::{jid, known_peer};

const MOST_THUMBNAIL_BYTES: usize = 1 << 20;

const CATEGORIES: [(PrivacySetting, PrivacyCategory); 7] = [
    (PrivacySetting::LastSeen, PrivacyCategory::Last),
    (PrivacySetting::Online, PrivacyCategory::Online),
    (PrivacySetting::ProfilePicture, PrivacyCategory::Profile),
    (PrivacySetting::About, PrivacyCategory::Status),
    (PrivacySetting::GroupAdd, PrivacyCategory::GroupAdd),
    (PrivacySetting::ReadReceipts, PrivacyCategory::ReadReceipts),
    (PrivacySetting::Calls, PrivacyCategory::CallAdd),
];

async fn change(shared: &Shared, client: &Client, change: ProfileChange) -> anyhow::Result<()> {
    match change {
        // The library's own call would show the account as online, and hide a refusal.
        ProfileChange::Name(name) => {
            let push_name_setting = proto!(wa::sync_action_value::PushNameSetting { name: name.clone() });
            let value =
                Box::new(proto!(wa::SyncActionValue { push_name_setting, timestamp: Timestamp::now().millis() }));
            client.send_app_state_action(&schemas::SETTING_PUSH_NAME, &[], &value).await?;
            client
                .persistence_manager()
                .process_command(DeviceCommand::SetPushName(free_text::for_attribute(&name)))
                .await;
            shared.announce_presence(client).await;
            shared.stage.send_replace(Stage::Ready(name));
        }
        // The library still has the request that WhatsApp has replaced by this one.
        ProfileChange::About(text) => {
            let input = json!({ "input": { "text": text, "ephemeral_duration_sec": 0 } });
            client.mex().mutate(MexRequest::new(update_text_status::NAME, update_text_status::DOC_ID, input)).await?;
        }
        ProfileChange::Picture { group: None, jpeg: Some(jpeg) } => {
            drop(client.profile().set_profile_picture(jpeg).await?)
        }
        ProfileChange::Picture { group: None, jpeg: None } => drop(client.profile().remove_profile_picture().await?),
        ProfileChange::Picture { group: Some(id), jpeg: Some(jpeg) } => {
            drop(client.groups().set_profile_picture(jid(&id), jpeg).await?)
        }
        ProfileChange::Picture { group: Some(id), jpeg: None } => {
            drop(client.groups().remove_profile_picture(jid(&id)).await?)
        }
        // The library's own call refuses a LID whose number is hidden.
        ProfileChange::Block(person, blocked) => {
            use wacore::iq::blocklist::UpdateBlocklistSpec as Update;
            let id = jid(&person.stable_address());
            let update = match (blocked, person.address.phone()) {
                (true, Some(_)) if id.is_lid() => Update::block_with_pn(&id, &jid(&person.address)),
                (true, _) => Update::block(&id),
                (false, _) => Update::unblock(&id),
            };
            client.execute(update).await?;
        }
        ProfileChange::Privacy(setting, audience) => {
            let (_, category) = CATEGORIES.into_iter().find(|(ours, _)| *ours == setting).context("no such setting")?;
            client.set_privacy_setting(category, PrivacyValue::from(audience.name())).await?;
        }
        ProfileChange::DefaultTimer(seconds) => client.set_default_disappearing_mode(seconds).await?,
    }
    Ok(())
}

pub(super) async fn status_audience(client: &Client) -> anyhow::Result<StatusAudience> {
    let request = NodeContent::Nodes(vec![NodeBuilder::new("privacy").build()]);
    let answer =
        client.send_iq(InfoQuery::get("status", Jid::new("", Server::Pn), Some(request))).await?.get().to_owned();
    let says = |list: &Node, name: &str, value: &str| list.attrs.get(name).is_some_and(|it| it.as_str() == value);
    let lists = || answer.get_children_by_tag("privacy").flat_map(|privacy| privacy.get_children_by_tag("list"));
    let chosen = lists().find(|list| says(list, "default", "true")).or(lists().next());
    let Some(chosen) = chosen.filter(|list| !says(list, "type", "contacts")) else {
        return Ok(StatusAudience::ContactsExcept(Vec::new()));
    };
    let mut people = Vec::new();
    for user in Vec::from_iter(chosen.get_children_by_tag("user").filter_map(|user| user.attrs.get("jid")?.to_jid())) {
        people.push(known_peer(client, &user).await);
    }
    Ok(if says(chosen, "type", "blacklist") {
        StatusAudience::ContactsExcept(people)
    } else {
        StatusAudience::Only(people)
    })
}

/// The library has this only in builds that can take calls.
async fn call_link(client: &Client, video: bool, starts_at: Timestamp) -> anyhow::Result<String> {
    let id = client.generate_message_id();
    let event = NodeBuilder::new("event").attr("start_time", starts_at.seconds()).build();
    let create =
        NodeBuilder::new("link_create").attr("media", if video { "video" } else { "audio" }).children([event]).build();
    let ack = client.wait_for_node(NodeFilter::tag("ack").attr("id", &id));
    client
        .send_node(
            NodeBuilder::new("call").attr("to", Jid::new("", Server::Call)).attr("id", &id).children([create]).build(),
        )
        .await?;
    let ack = ack.await?.get().to_owned();
    let token = ack.get_optional_child("link_create").and_then(|link| link.attrs.get("token"));
    let code = ack.attrs.get("error").and_then(|code| code.as_str().parse().ok()).unwrap_or(403);
    let token = token.ok_or(Error::WhatsAppRefused { code, text: "no link was made".to_owned() })?;
    Ok(format!("https://call.whatsapp.com/{}/{}", if video { "video" } else { "voice" }, token.as_str()))
}

impl Commands {
    async fn find_picture(&self, of: &Address, is_small: bool) -> Result<Option<String>, Error> {
        let of = jid(of);
        match self.query(|client| async move { Ok(client.contacts().get_profile_picture(&of, is_small).await?) }).await
        {
            // There is none, or its owner hides it.
            Err(Error::WhatsAppRefused { code: 401 | 404, .. }) => Ok(None),
            picture => Ok(picture?.map(|picture| picture.url)),
        }
    }
}

#[async_trait]
impl Profiles for Commands {
    async fn change_profile(&self, wanted: ProfileChange) -> Result<(), Error> {
        let shared = self.0.clone();
        self.query(|client| async move { change(&shared, &client, wanted).await }).await
    }

    async fn picture_url(&self, of: &Address) -> Result<Option<String>, Error> {
        self.find_picture(of, false).await
    }

    async fn thumbnail(&self, of: &Address) -> Result<Option<Vec<u8>>, Error> {
        let Some(url) = self.find_picture(of, true).await? else { return Ok(None) };
        let fetched = self.0.network.fetch_small(&url, MOST_THUMBNAIL_BYTES).await;
        fetched.map(Some).map_err(|error| super::unavailable(crate::network::root_cause(&*error)))
    }

    async fn blocked(&self) -> Result<Vec<Peer>, Error> {
        self.query(|client| async move {
            let mut people = Vec::new();
            for entry in client.blocking().get_blocklist().await? {
                people.push(known_peer(&client, &entry.jid).await);
            }
            Ok(people)
        })
        .await
    }

    async fn privacy(&self) -> Result<Vec<(PrivacySetting, Audience)>, Error> {
        let settings = self.query(|client| async move { Ok(client.fetch_privacy_settings().await?) }).await?;
        let read = |(ours, theirs)| Some((ours, Audience::from_name(settings.get_value(&theirs)?.as_str())?));
        Ok(CATEGORIES.into_iter().filter_map(read).collect())
    }

    async fn catalog(&self) -> Result<Option<Vec<Product>>, Error> {
        match self.query(|client| async move { super::catalog::own(&client).await }).await {
            Err(Error::WhatsAppRefused { code: 404, .. }) => Ok(None),
            products => products.map(Some),
        }
    }

    async fn call_link(&self, video: bool, starts_at: Timestamp) -> Result<String, Error> {
        self.query(|client| async move { call_link(&client, video, starts_at).await }).await
    }

    async fn reject_call(&self, id: &str) -> Result<bool, Error> {
        let (id, Some((peer, creator))) = (id.to_owned(), self.0.calls.parties(id)) else { return Ok(false) };
        let shared = self.0.clone();
        self.query(|client| async move {
            // Taken first, as the caller's hanging up in answer would make it a missed call.
            let rejected = shared.calls.end(&id, CallOutcome::Rejected, Timestamp::now());
            client.voip().reject_call(&id, &peer, &creator).await?;
            drop(shared.vault.save_ringing_calls(&shared.calls.ringing()));
            shared.vault.record(rejected.into_iter().collect()).await?;
            Ok(true)
        })
        .await
    }
}
