//! The account's profile, privacy, catalog and calls.

use anyhow::Context;
use async_trait::async_trait;
use postern_core::ports::engine::Profiles;
use postern_model::address::{Address, Peer};
use postern_model::arrival::CallOutcome;
use postern_model::profile::{Audience, PrivacySetting, Product, ProfileChange};
use postern_model::{Error, Timestamp, proto};
use wacore::iq::privacy::{PrivacyCategory, PrivacyValue};
use wacore::iq::profile::SetStatusTextSpec;
use wacore::request::InfoQuery;
use wacore::store::DeviceCommand;
use wacore_binary::builder::NodeBuilder;
use wacore_binary::{Jid, Node, NodeContent, Server};
use waproto::whatsapp as wa;
use whatsapp_rust::{Client, NodeFilter, schemas};

use super::Commands;
use crate::connection::{Shared, Stage};
use crate::free_text;
use crate::names::{jid, known_peer};

const MOST_THUMBNAIL_BYTES: usize = 1 << 20;
const PRODUCTS_PER_PAGE: u32 = 100;
/// WhatsApp allows a catalog 500 products.
const MOST_PAGES: usize = 20;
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
        ProfileChange::About(text) => free_text::send(client, SetStatusTextSpec::new(text)).await?,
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

fn text(node: &Node, path: &[&str]) -> Option<String> {
    match node.get_optional_child_by_tag(path)?.content.as_ref()? {
        NodeContent::Bytes(bytes) => Some(String::from_utf8_lossy(bytes).into_owned()),
        NodeContent::String(text) => Some(text.to_string()),
        NodeContent::Nodes(_) => None,
    }
    .filter(|text| !text.is_empty())
}

fn product(node: &Node) -> Product {
    let attribute = |name| node.attrs.get(name).map(|value| value.as_str().into_owned());
    Product {
        id: text(node, &["id"]).unwrap_or_default(),
        name: text(node, &["name"]).unwrap_or_default(),
        description: text(node, &["description"]),
        price: text(node, &["price"])
            .and_then(|price| price.parse::<i64>().ok())
            .map(|thousandths| thousandths as f64 / 1000.0),
        currency: text(node, &["currency"]),
        image_url: text(node, &["media", "image", "original_image_url"]),
        url: text(node, &["url"]),
        retailer_id: text(node, &["retailer_id"]),
        is_available: attribute("is_hidden").as_deref() != Some("true")
            && attribute("availability").as_deref() != Some("out of stock"),
    }
}

async fn catalog(client: &Client) -> anyhow::Result<Vec<Product>> {
    let own = client.pn().context("the device is not linked")?.to_non_ad();
    let (mut products, mut after) = (Vec::new(), None);
    for _ in 0..MOST_PAGES {
        let parameters = [
            ("limit", Some(PRODUCTS_PER_PAGE.to_string())),
            ("width", Some("100".into())),
            ("height", Some("100".into())),
            ("after", after),
        ];
        let parameters =
            parameters.into_iter().filter_map(|(name, value)| Some(NodeBuilder::new(name).bytes(value?).build()));
        let request = NodeBuilder::new("product_catalog")
            .attr("jid", &own)
            .attr("allow_shop_source", "true")
            .children(parameters);
        let query =
            InfoQuery::get("w:biz:catalog", Jid::new("", Server::Pn), Some(NodeContent::Nodes(vec![request.build()])));
        let answer = client.send_iq(query).await?.get().to_owned();
        let page = answer.get_optional_child("product_catalog").context("the answer holds no catalog")?;
        products.extend(page.get_children_by_tag("product").map(product));
        after = text(page, &["paging", "after"]);
        if after.is_none() {
            break;
        }
    }
    Ok(products)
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
        match self.query(|client| async move { catalog(&client).await }).await {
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
            let rejected = shared.calls.end(&id, CallOutcome::Rejected);
            client.voip().reject_call(&id, &peer, &creator).await?;
            drop(shared.vault.save_ringing_calls(&shared.calls.ringing()));
            shared.vault.record(rejected.into_iter().collect()).await?;
            Ok(true)
        })
        .await
    }
}
