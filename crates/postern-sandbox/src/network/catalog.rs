//! An account's products, by the GraphQL query and by the older stanza that Baileys still sends.

use anyhow::Result;
use postern_model::profile::Product;
use serde_json::{Value, json};
use wacore_binary::{Jid, Node};

use super::{NOT_FOUND, Network};
use crate::stanza::{BuilderExt, NodeExt, leaf, node, parent};

impl Network {
    /// With where the next page begins.
    fn products(
        &self,
        owner: Option<Jid>,
        number: impl Fn(&str) -> Option<usize>,
    ) -> Result<(&[Product], Option<String>)> {
        let owner = owner.and_then(|jid| self.directory.account_of(&jid));
        let products = owner.and_then(|owner| owner.profile.catalog.as_ref()).ok_or(NOT_FOUND)?;
        let start = number("after").unwrap_or(0).min(products.len());
        let end = start.saturating_add(number("limit").unwrap_or(10)).min(products.len());
        Ok((&products[start..end], (end < products.len()).then(|| end.to_string())))
    }

    pub(super) fn catalog_page(&self, request: &Node) -> Result<Node> {
        let number = |tag: &str| std::str::from_utf8(request.get_optional_child(tag)?.bytes()).ok()?.parse().ok();
        let (products, next) = self.products(request.jid("jid"), number)?;
        let paging = next.map(|next| parent("paging", [leaf("after", next)]));
        Ok(parent("product_catalog", products.iter().cloned().map(product).chain(paging)))
    }

    pub(super) fn catalog_by_graphql(&self, request: &Value) -> Result<Value> {
        let owner = request["jid"].as_str().and_then(|jid| jid.parse().ok());
        let (products, next) = self.products(owner, |field| request[field].as_str()?.parse().ok())?;
        let products = products.iter().map(|it| {
            json!({
                "id": it.id, "name": it.name, "description": it.description, "url": it.url, "retailer_id": it.retailer_id,
                "price": it.price.map(thousandths), "currency": it.currency,
                "product_availability": if it.is_available { "IN_STOCK" } else { "OUT_OF_STOCK" },
                "media": { "images": Vec::from_iter(it.image_url.iter().map(|url| json!({ "original_image_url": url }))) },
            })
        });
        let page = json!({ "products": Vec::from_iter(products), "paging": { "after": next.unwrap_or_default() } });
        Ok(json!({ "xwa_product_catalog_get_product_catalog": { "product_catalog": page } }))
    }
}

fn thousandths(price: f64) -> String {
    (price * 1000.0).round().to_string()
}

fn product(
    Product { id, name, description, price, currency, image_url, url, retailer_id, is_available }: Product,
) -> Node {
    let price = price.map(thousandths);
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
