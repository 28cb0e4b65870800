//! What an account shows of itself, and whom it shuts out.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, bail, ensure};
use postern_model::profile::Product;
use serde::{Deserialize, Serialize};
use wacore_binary::{JidExt, Node};

use super::{NOT_AUTHORIZED, NOT_FOUND, NOT_IMPLEMENTED, Network, Refusal};
use crate::stanza::{BuilderExt, NodeExt, leaf, new_id, node, notification, parent};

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
}

impl Network {
    fn change_profile(&mut self, me: u64, change: impl FnOnce(&mut Profile)) -> Result<Vec<Node>> {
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

    fn catalog_page(&self, request: &Node) -> Result<Node> {
        let owner = request.jid("jid").and_then(|jid| self.directory.account_of(&jid));
        let products = owner.and_then(|owner| owner.profile.catalog.as_ref()).ok_or(NOT_FOUND)?;
        let number = |tag| {
            request.get_optional_child(tag).and_then(|it| std::str::from_utf8(it.bytes()).ok()?.parse::<usize>().ok())
        };
        let (start, limit) = (number("after").unwrap_or(0), number("limit").unwrap_or(10));
        let next = Some(start.saturating_add(limit)).filter(|next| *next < products.len());
        let paging = next.map(|next| parent("paging", [leaf("after", next.to_string())]));
        Ok(parent("product_catalog", products.iter().skip(start).take(limit).cloned().map(product).chain(paging)))
    }
}

fn product(
    Product { id, name, description, price, currency, image_url, url, retailer_id, is_available }: Product,
) -> Node {
    let price = price.map(|price| (price * 1000.0).round().to_string());
    let texts = [
        ("id", Some(id)),
        ("name", Some(name)),
        ("description", description),
        ("price", price),
        ("currency", currency),
        ("url", url),
        ("retailer_id", retailer_id),
    ];
    let image = image_url.map(|url| parent("media", [parent("image", [leaf("original_image_url", url)])]));
    let children = texts.into_iter().filter_map(|(tag, text)| Some(leaf(tag, text?))).chain(image);
    node("product").maybe("is_hidden", (!is_available).then_some("true")).children(children).build()
}
