//! The account's own products.

use anyhow::Context;
use postern_model::Error;
use postern_model::profile::Product;
use serde_json::{Value, json};
use wacore::iq::mex_operations::query_catalog;
use whatsapp_rust::{Client, MexRequest};

const PRODUCTS_PER_PAGE: u32 = 100;
/// WhatsApp allows a catalog 500 products.
const MOST_PAGES: usize = 20;

fn text(value: &Value) -> Option<String> {
    value.as_str().filter(|text| !text.is_empty()).map(str::to_owned)
}

fn product(product: &Value) -> Product {
    let thousandths = product["price"].as_f64().or_else(|| product["price"].as_str()?.parse().ok());
    let is_hidden = product["is_hidden"] == true
        || text(&product["is_hidden"]).is_some_and(|it| it.to_uppercase().ends_with("TRUE"));
    Product {
        id: text(&product["id"]).unwrap_or_default(),
        name: text(&product["name"]).unwrap_or_default(),
        description: text(&product["description"]),
        price: thousandths.filter(|price| price.is_finite()).map(|price| price / 1000.0),
        currency: text(&product["currency"]),
        image_url: text(&product["media"]["images"][0]["original_image_url"]),
        url: text(&product["url"]),
        retailer_id: text(&product["retailer_id"]),
        is_available: !is_hidden && product["product_availability"] != "OUT_OF_STOCK",
    }
}

pub(super) async fn own(client: &Client) -> anyhow::Result<Vec<Product>> {
    let mut wanted = json!({
        "jid": client.pn().context("the device is not linked")?.to_non_ad_string(),
        "limit": PRODUCTS_PER_PAGE.to_string(),
        "width": "100",
        "height": "100",
        "allow_shop_source": "ALLOWSHOPSOURCE_TRUE",
    });
    let mut products = Vec::new();
    for _ in 0..MOST_PAGES {
        let variables = json!({ "request": { "product_catalog": wanted } });
        let answer = client.mex().query(MexRequest::new(query_catalog::NAME, query_catalog::DOC_ID, variables)).await?;
        let page = &answer.data.unwrap_or_default()["xwa_product_catalog_get_product_catalog"]["product_catalog"];
        let listed =
            page["products"].as_array().ok_or(Error::WhatsAppRefused { code: 404, text: "no catalog".to_owned() })?;
        products.extend(listed.iter().map(product));
        let Some(after) = text(&page["paging"]["after"]) else { break };
        wanted["after"] = after.into();
    }
    Ok(products)
}
