//! A business account's catalog.

use axum::Json;
use axum::extract::State;
use postern_model::Error;
use postern_model::address::PhoneNumber;
use postern_model::message::Page;
use postern_model::profile::Product;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::InSession;
use crate::Api;
use crate::error::ApiResult;
use crate::input::{In, Path, Query, page, page_of};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        get_catalog => session(MessagesRead),
        list_products => session(MessagesRead),
        get_product => session(MessagesRead),
    ]
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Catalog {
    id: PhoneNumber,
    name: String,
    product_count: usize,
    url: String,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct ProductView {
    #[serde(flatten)]
    product: Product,
    #[serde(skip_serializing_if = "Option::is_none")]
    price_formatted: Option<String>,
}

fn show(product: Product) -> ProductView {
    let price_formatted =
        product.currency.as_ref().zip(product.price).map(|(currency, price)| format!("{currency} {price:.2}"));
    ProductView { product, price_formatted }
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct ProductQuery {
    /// The first is 1.
    page: Option<u32>,
    /// The default is 20, and the most 100.
    limit: Option<u32>,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Products {
    products: Vec<ProductView>,
    pagination: Pagination,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Pagination {
    page: u32,
    limit: u32,
    total: usize,
    total_pages: usize,
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
struct OfProduct {
    product_id: String,
}

/// Get the account's catalog, or null
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/catalog", tag = "Catalog",
    params(InSession), responses((status = OK, body = Option<Catalog>))
)]
async fn get_catalog(State(api): State<Api>, In(session): In) -> ApiResult<Json<Option<Catalog>>> {
    let (products, account) =
        (session.catalog().await?, api.gateway.sessions.get(session.id().as_str())?.session.state.account);
    Ok(Json(products.zip(account).map(|(products, account)| Catalog {
        url: format!("https://wa.me/c/{}", account.phone),
        id: account.phone,
        name: account.push_name.unwrap_or_default(),
        product_count: products.len(),
    })))
}

/// List the account's products
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/catalog/products", tag = "Catalog",
    params(InSession, ProductQuery), responses((status = OK, body = Products))
)]
async fn list_products(In(session): In, Query(query): Query<ProductQuery>) -> ApiResult<Json<Products>> {
    let (number, limit) = (query.page.unwrap_or(1), page(query.limit, None, 20, 100)?.limit);
    let offset =
        number.checked_sub(1).ok_or_else(|| Error::invalid("page", "must be 1 or more"))?.saturating_mul(limit);
    let all = session.catalog().await?.unwrap_or_default();
    let pagination =
        Pagination { page: number, limit, total: all.len(), total_pages: all.len().div_ceil(limit as usize) };
    Ok(Json(Products { products: page_of(all, Page { limit, offset }).map(show).collect(), pagination }))
}

/// Get a product, or null
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/catalog/products/{productId}", tag = "Catalog",
    params(InSession, OfProduct), responses((status = OK, body = Option<ProductView>))
)]
async fn get_product(In(session): In, Path(path): Path<OfProduct>) -> ApiResult<Json<Option<ProductView>>> {
    Ok(Json(session.product(&path.product_id).await?.map(show)))
}
