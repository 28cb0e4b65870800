//! People.

use std::collections::BTreeMap;

use axum::Json;
use postern_model::Error;
use postern_model::address::{Address, Peer, PhoneNumber};
use postern_model::views::ContactView;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Done, InSession, Paging, SUCCESS, Success};
use crate::Api;
use crate::error::ApiResult;
use crate::input::{Body, In, Path, Query};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        list_contacts => session(ContactsRead),
        get_contact => session(ContactsRead),
        save_contact => session(ContactsWrite),
        delete_contact => session(ContactsWrite),
        block_contact => session(ContactsWrite),
        unblock_contact => session(ContactsWrite),
        list_blocked => session(ContactsRead),
        check_number => session(ContactsCheck),
        contact_phone => session(ContactsRead),
        contact_lid => session(ContactsCheck),
        lid_map => session(ContactsRead),
        contact_picture => session(ContactsRead),
        contact_pictures => session(ContactsRead),
    ]
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
struct OfContact {
    #[param(value_type = String)]
    contact_id: Address,
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
struct OfNumber {
    #[param(value_type = String)]
    number: PhoneNumber,
}

/// List everyone whom the session has come across
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/contacts", tag = "Contacts",
    params(InSession, Paging), responses((status = OK, body = [ContactView]))
)]
async fn list_contacts(In(session): In, Query(paging): Query<Paging>) -> ApiResult<Json<Vec<ContactView>>> {
    let (contacts, blocked) = (session.contacts(paging.page()?).await?, session.blocked().await.unwrap_or_default());
    Ok(Json(contacts.into_iter().map(|contact| ContactView::new(contact, &blocked)).collect()))
}

/// Get a person
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/contacts/{contactId}", tag = "Contacts",
    params(InSession, OfContact), responses((status = OK, body = ContactView))
)]
async fn get_contact(In(session): In, Path(path): Path<OfContact>) -> ApiResult<Json<ContactView>> {
    Ok(Json(ContactView::new(session.contact(&path.contact_id).await?, &session.blocked().await.unwrap_or_default())))
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ContactInput {
    first_name: String,
    last_name: Option<String>,
}

/// Save a person in the account's address book
#[utoipa::path(
    put, path = "/api/sessions/{sessionId}/contacts/{contactId}", tag = "Contacts",
    params(InSession, OfContact), request_body = ContactInput, responses((status = OK, body = Success))
)]
async fn save_contact(In(session): In, Path(path): Path<OfContact>, Body(body): Body<ContactInput>) -> Done {
    session.save_contact(&path.contact_id, Some((body.first_name, body.last_name))).await?;
    Ok(SUCCESS)
}

/// Remove a person from the account's address book
#[utoipa::path(
    delete, path = "/api/sessions/{sessionId}/contacts/{contactId}", tag = "Contacts",
    params(InSession, OfContact), responses((status = OK, body = Success))
)]
async fn delete_contact(In(session): In, Path(path): Path<OfContact>) -> Done {
    session.save_contact(&path.contact_id, None).await?;
    Ok(SUCCESS)
}

/// Block a person
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/contacts/{contactId}/block", tag = "Contacts",
    params(InSession, OfContact), responses((status = OK, body = Success))
)]
async fn block_contact(In(session): In, Path(path): Path<OfContact>) -> Done {
    session.block(&path.contact_id, true).await?;
    Ok(SUCCESS)
}

/// Unblock a person
#[utoipa::path(
    delete, path = "/api/sessions/{sessionId}/contacts/{contactId}/block", tag = "Contacts",
    params(InSession, OfContact), responses((status = OK, body = Success))
)]
async fn unblock_contact(In(session): In, Path(path): Path<OfContact>) -> Done {
    session.block(&path.contact_id, false).await?;
    Ok(SUCCESS)
}

/// List those who are blocked
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/contacts/blocked", tag = "Contacts",
    params(InSession), responses((status = OK, body = [Address]))
)]
async fn list_blocked(In(session): In) -> ApiResult<Json<Vec<Address>>> {
    Ok(Json(session.blocked().await?.into_iter().map(|peer| peer.address).collect()))
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct NumberCheck {
    number: String,
    exists: bool,
    /// The id that WhatsApp knows the account by, which may spell the number differently.
    whatsapp_id: Option<Address>,
}

impl NumberCheck {
    pub(super) fn new(number: String, found: Option<Peer>) -> Self {
        Self { number, exists: found.is_some(), whatsapp_id: found.map(|peer| peer.address) }
    }
}

/// Ask WhatsApp whether a number has an account
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/contacts/check/{number}", tag = "Contacts",
    params(InSession, OfNumber), responses((status = OK, body = NumberCheck))
)]
async fn check_number(In(session): In, Path(path): Path<OfNumber>) -> ApiResult<Json<NumberCheck>> {
    Ok(Json(NumberCheck::new(path.number.to_string(), session.check_number(path.number).await?)))
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Names {
    contact_id: Address,
    /// Null when WhatsApp has not revealed it.
    phone: Option<PhoneNumber>,
    lid: Option<String>,
}

fn names(contact_id: Address, peer: &Peer) -> Names {
    Names { contact_id, phone: peer.address.phone().cloned(), lid: peer.lid_id() }
}

/// Get a person's number and LID
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/contacts/{contactId}/phone", tag = "Contacts",
    params(InSession, OfContact), responses((status = OK, body = Names))
)]
async fn contact_phone(In(session): In, Path(path): Path<OfContact>) -> ApiResult<Json<Names>> {
    match session.contact(&path.contact_id).await {
        Ok(contact) => Ok(Json(names(path.contact_id, &contact.peer))),
        Err(Error::NotFound { .. }) => Ok(Json(Names { contact_id: path.contact_id, phone: None, lid: None })),
        Err(error) => Err(error.into()),
    }
}

/// Get a person's LID and number
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/contacts/{contactId}/lid", tag = "Contacts",
    params(InSession, OfContact), responses((status = OK, body = Names))
)]
async fn contact_lid(session: In, path: Path<OfContact>) -> ApiResult<Json<Names>> {
    contact_phone(session, path).await
}

/// List the number and the LID of everyone whom the session has come across
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/contacts/lid-map", tag = "Contacts",
    params(InSession, Paging), responses((status = OK, body = [Names]))
)]
async fn lid_map(In(session): In, Query(paging): Query<Paging>) -> ApiResult<Json<Vec<Names>>> {
    Ok(Json(
        session.contacts(paging.page()?).await?.iter().map(|it| names(it.peer.address.clone(), &it.peer)).collect(),
    ))
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct Picture {
    /// Null when there is none, or it is hidden.
    pub url: Option<String>,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Pictures {
    pictures: BTreeMap<String, Option<String>>,
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct PictureQuery {
    /// Up to 50, with commas between.
    ids: String,
}

/// Get the address of a person's picture
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/contacts/{contactId}/profile-picture", tag = "Contacts",
    params(InSession, OfContact), responses((status = OK, body = Picture))
)]
async fn contact_picture(In(session): In, Path(path): Path<OfContact>) -> ApiResult<Json<Picture>> {
    Ok(Json(Picture { url: session.picture_url(&path.contact_id).await? }))
}

/// Get the addresses of several people's pictures
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/contacts/profile-pictures", tag = "Contacts",
    params(InSession, PictureQuery), responses((status = OK, body = Pictures))
)]
async fn contact_pictures(In(session): In, Query(query): Query<PictureQuery>) -> ApiResult<Json<Pictures>> {
    let ids: Vec<&str> = query.ids.split(',').map(str::trim).filter(|id| !id.is_empty()).collect();
    let people = ids.iter().map(|id| id.parse().map_err(|error| Error::invalid("ids", format!("one of them {error}"))));
    let urls = session.picture_urls(people.collect::<Result<_, _>>()?).await?;
    Ok(Json(Pictures { pictures: ids.into_iter().map(str::to_owned).zip(urls).collect() }))
}
