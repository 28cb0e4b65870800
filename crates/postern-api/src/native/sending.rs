//! Sending what carries no file.

use axum::response::Response;
use postern_core::SessionApi;
use postern_model::address::{Address, PhoneNumber, TypedAddress};
use postern_model::content::{Button, CalendarEvent, ContactCard, LinkPreview, Location, Payload, Poll, Prompt};
use postern_model::engine::Capability;
use postern_model::message::MessageRef;
use postern_model::message_template::{Arguments, TemplateCall};
use postern_model::text::Binary;
use postern_model::{Draft, Error};
use serde::Deserialize;
use utoipa::ToSchema;

use super::InSession;
use super::batches::AcceptedBatch;
use super::envelope::{Envelope, SentMessage, send_request};
use crate::Api;
use crate::error::ApiResult;
use crate::input::{Body, IdempotencyKey, In, Moment, Variables};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        send_text => chat(MessagesSend),
        reply => chat(MessagesSend),
        send_template => chat(MessagesSend),
        send_location => chat(MessagesSend),
        send_contact => chat(MessagesSend),
        send_poll => chat(MessagesSend),
        send_event => chat(MessagesSend),
        send_buttons => chat(MessagesSend),
        send_list => chat(MessagesSend),
        send_product => chat(MessagesSend),
        forward => chat(MessagesSend),
        click_button => chat(MessagesSend),
    ]
}

send_request! {
    struct TextMessage {
        /// Up to 65,536 characters.
        #[schema(example = "Hello")]
        text: String,
        /// Fetches a preview of the first link in the text.
        link_preview: Option<bool>,
        /// A preview to show, with nothing fetched.
        custom_link_preview: Option<CustomPreview>,
    }
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct CustomPreview {
    url: String,
    title: String,
    description: Option<String>,
}

/// Send a text
///
/// Answers once WhatsApp has accepted the message.
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/send-text", tag = "Sending",
    params(InSession, IdempotencyKey), request_body = TextMessage,
    responses((status = CREATED, body = SentMessage), (status = ACCEPTED, body = AcceptedBatch))
)]
async fn send_text(In(session): In, key: IdempotencyKey, Body(mut body): Body<TextMessage>) -> ApiResult<Response> {
    let envelope = body.envelope();
    let preview = body.custom_link_preview.map(|CustomPreview { url, title, description }| LinkPreview {
        url,
        title,
        description,
        thumbnail: None,
    });
    // A phone shows a preview only for a link that is in the text.
    let text = match &preview {
        Some(preview) if !body.text.contains(&preview.url) => format!("{}\n{}", body.text, preview.url),
        _ => body.text,
    };
    let draft = Draft {
        link_preview: body.link_preview.unwrap_or(false),
        ..Draft::of(preview.map_or(Payload::None, Payload::Link), text)
    };
    envelope.send(&session, key, draft).await
}

/// Send a text that quotes a message
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/reply", tag = "Sending",
    params(InSession, IdempotencyKey), request_body = TextMessage,
    responses((status = CREATED, body = SentMessage), (status = ACCEPTED, body = AcceptedBatch))
)]
async fn reply(session: In, key: IdempotencyKey, body: Body<TextMessage>) -> ApiResult<Response> {
    if body.0.quoted_message_id.as_ref().is_none_or(String::is_empty) {
        return Err(Error::invalid("quotedMessageId", "is required").into());
    }
    send_text(session, key, body).await
}

send_request! {
    struct TemplateMessage {
        template_id: Option<String>,
        template_name: Option<String>,
        /// A value for each `{{placeholder}}`.
        vars: Option<Variables>,
        /// Such as `en_US`. With it, the name is that of a template in Meta's form.
        language: Option<String>,
        /// Such a template's parameters, in Meta's form. `vars` is short for those of its body.
        #[schema(value_type = Option<Vec<Object>>)]
        components: Option<Vec<Arguments>>,
        link_preview: Option<bool>,
    }
}

/// Send a stored template
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/send-template", tag = "Sending",
    params(InSession, IdempotencyKey), request_body = TemplateMessage,
    responses((status = CREATED, body = SentMessage), (status = ACCEPTED, body = AcceptedBatch))
)]
async fn send_template(
    In(session): In,
    key: IdempotencyKey,
    Body(mut body): Body<TemplateMessage>,
) -> ApiResult<Response> {
    let envelope = body.envelope();
    let name = body
        .template_id
        .or(body.template_name)
        .ok_or_else(|| Error::invalid("templateId", "is required, or else templateName"))?;
    let draft = template_draft(&session, name, body.language, body.vars, body.components).await?;
    envelope.send(&session, key, Draft { link_preview: body.link_preview.unwrap_or(false), ..draft }).await
}

/// With no language, one of the session's plain templates comes first.
pub(super) async fn template_draft(
    session: &SessionApi,
    name: String,
    language: Option<String>,
    vars: Option<Variables>,
    components: Option<Vec<Arguments>>,
) -> Result<Draft, Error> {
    let values = vars.unwrap_or_default().0;
    if language.is_none() && components.is_none() {
        match session.template(&name).await {
            Ok(template) => return Ok(Draft::text(template.render(&values)?)),
            Err(Error::NotFound { .. }) if session.can(Capability::BusinessAccount) => {
                return Err(Error::invalid("language", "is required for one of Meta's templates"));
            }
            Err(error) => return Err(error),
        }
    }
    let language = language.unwrap_or_else(|| "en".to_owned());
    session.template_message(TemplateCall::new(name, language, components.unwrap_or_default(), values)).await
}

send_request! {
    struct LocationMessage {
        latitude: f64,
        longitude: f64,
        /// The name of the place.
        description: Option<String>,
        address: Option<String>,
    }
}

/// Send a location
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/send-location", tag = "Sending",
    params(InSession, IdempotencyKey), request_body = LocationMessage,
    responses((status = CREATED, body = SentMessage), (status = ACCEPTED, body = AcceptedBatch))
)]
async fn send_location(
    In(session): In,
    key: IdempotencyKey,
    Body(mut body): Body<LocationMessage>,
) -> ApiResult<Response> {
    let envelope = body.envelope();
    let LocationMessage { latitude, longitude, description, address, .. } = body;
    let place = Location { latitude, longitude, description, address, ..Location::default() };
    envelope.send(&session, key, Draft::of(Payload::Location(place), String::new())).await
}

send_request! {
    struct ContactMessage {
        contact_name: Option<String>,
        contact_number: Option<PhoneNumber>,
        /// For more than one.
        contacts: Option<Vec<Card>>,
    }
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Card {
    name: String,
    number: PhoneNumber,
}

/// Send contact cards
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/send-contact", tag = "Sending",
    params(InSession, IdempotencyKey), request_body = ContactMessage,
    responses((status = CREATED, body = SentMessage), (status = ACCEPTED, body = AcceptedBatch))
)]
async fn send_contact(
    In(session): In,
    key: IdempotencyKey,
    Body(mut body): Body<ContactMessage>,
) -> ApiResult<Response> {
    let envelope = body.envelope();
    let first = match (body.contact_name, body.contact_number) {
        (Some(name), Some(number)) => Some(Card { name, number }),
        (None, None) if body.contacts.is_some() => None,
        (None, _) => return Err(Error::invalid("contactName", "is required").into()),
        (_, None) => return Err(Error::invalid("contactNumber", "is required").into()),
    };
    let cards = first
        .into_iter()
        .chain(body.contacts.unwrap_or_default())
        .map(|card| ContactCard::new(&card.name, &card.number));
    envelope.send(&session, key, Draft::of(Payload::Contacts(cards.collect()), String::new())).await
}

send_request! {
    struct PollMessage {
        name: String,
        /// 2 to 12.
        options: Vec<String>,
        allow_multiple_answers: Option<bool>,
    }
}

/// Send a poll
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/send-poll", tag = "Sending",
    params(InSession, IdempotencyKey), request_body = PollMessage,
    responses((status = CREATED, body = SentMessage), (status = ACCEPTED, body = AcceptedBatch))
)]
async fn send_poll(In(session): In, key: IdempotencyKey, Body(mut body): Body<PollMessage>) -> ApiResult<Response> {
    let envelope = body.envelope();
    let poll = Poll {
        name: body.name,
        options: body.options,
        allow_multiple_answers: body.allow_multiple_answers.unwrap_or(false),
    };
    envelope.send(&session, key, Draft::of(Payload::Poll { poll, secret: Binary::default() }, String::new())).await
}

send_request! {
    struct EventMessage {
        name: String,
        description: Option<String>,
        start_time: Moment,
        end_time: Option<Moment>,
        location: Option<String>,
        /// A call link.
        join_link: Option<String>,
    }
}

/// Send an event that people can respond to
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/send-event", tag = "Sending",
    params(InSession, IdempotencyKey), request_body = EventMessage,
    responses((status = CREATED, body = SentMessage), (status = ACCEPTED, body = AcceptedBatch))
)]
async fn send_event(In(session): In, key: IdempotencyKey, Body(mut body): Body<EventMessage>) -> ApiResult<Response> {
    let envelope = body.envelope();
    let EventMessage { name, description, location, join_link, .. } = body;
    let (start_time, end_time) = (body.start_time.0.seconds(), body.end_time.map(|end| end.0.seconds()));
    let event = CalendarEvent { name, description, start_time, end_time, location, join_link, cancelled: false };
    envelope.send(&session, key, Draft::of(Payload::Event { event, secret: Binary::default() }, String::new())).await
}

send_request! {
    struct ButtonsMessage {
        text: String,
        title: Option<String>,
        footer: Option<String>,
        /// 1 to 10.
        buttons: Vec<Button>,
    }
}

/// Send a text with buttons that reply, open a link, call or copy
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/send-buttons", tag = "Sending",
    params(InSession, IdempotencyKey), request_body = ButtonsMessage,
    responses((status = CREATED, body = SentMessage), (status = ACCEPTED, body = AcceptedBatch))
)]
async fn send_buttons(
    In(session): In,
    key: IdempotencyKey,
    Body(mut body): Body<ButtonsMessage>,
) -> ApiResult<Response> {
    let envelope = body.envelope();
    let prompt = Prompt { title: body.title, footer: body.footer, buttons: body.buttons, ..Prompt::default() };
    envelope.send(&session, key, Draft::of(Payload::Prompt(prompt), body.text)).await
}

send_request! {
    struct ListMessage {
        text: String,
        title: Option<String>,
        footer: Option<String>,
        /// The label that opens the list.
        button_text: String,
        /// 1 to 100. The Cloud API takes 10.
        rows: Vec<Row>,
    }
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Row {
    text: String,
    /// What choosing it sends back. The default is the text.
    id: Option<String>,
    description: Option<String>,
    /// Neighbouring rows of one section are shown under it.
    section: Option<String>,
}

/// Send a text with a list to choose from
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/send-list", tag = "Sending",
    params(InSession, IdempotencyKey), request_body = ListMessage,
    responses((status = CREATED, body = SentMessage), (status = ACCEPTED, body = AcceptedBatch))
)]
async fn send_list(In(session): In, key: IdempotencyKey, Body(mut body): Body<ListMessage>) -> ApiResult<Response> {
    let envelope = body.envelope();
    let rows = body.rows.into_iter().map(|Row { text, id, description, section }| Button {
        text,
        id,
        description,
        section,
        ..Button::default()
    });
    let prompt = Prompt {
        title: body.title,
        footer: body.footer,
        list_label: Some(body.button_text),
        buttons: rows.collect(),
        ..Prompt::default()
    };
    envelope.send(&session, key, Draft::of(Payload::Prompt(prompt), body.text)).await
}

send_request! {
    struct ProductMessage {
        product_id: String,
        body: Option<String>,
    }
}

/// Send a product of the account's catalog
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/send-product", tag = "Sending",
    params(InSession, IdempotencyKey), request_body = ProductMessage,
    responses((status = CREATED, body = SentMessage), (status = ACCEPTED, body = AcceptedBatch))
)]
async fn send_product(
    In(session): In,
    key: IdempotencyKey,
    Body(mut body): Body<ProductMessage>,
) -> ApiResult<Response> {
    let envelope = body.envelope();
    envelope.send(&session, key, session.product_message(&body.product_id, body.body.unwrap_or_default()).await?).await
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Forward {
    from_chat_id: Address,
    to_chat_id: TypedAddress,
    message_id: String,
}

/// Forward a stored message
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/forward", tag = "Sending",
    params(InSession, IdempotencyKey), request_body = Forward, responses((status = CREATED, body = SentMessage))
)]
async fn forward(In(session): In, key: IdempotencyKey, Body(body): Body<Forward>) -> ApiResult<Response> {
    let draft = session.forwarded(&MessageRef { chat: body.from_chat_id, id: body.message_id }).await?;
    Envelope::to(body.to_chat_id).send(&session, key, draft).await
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Click {
    chat_id: TypedAddress,
    message_id: String,
    button_id: String,
    /// The default is the button's.
    text: Option<String>,
}

/// Answer a message with one of its buttons or rows
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/click-button", tag = "Sending",
    params(InSession, IdempotencyKey), request_body = Click, responses((status = CREATED, body = SentMessage))
)]
async fn click_button(In(session): In, key: IdempotencyKey, Body(body): Body<Click>) -> ApiResult<Response> {
    let prompt = MessageRef { chat: body.chat_id.address.clone(), id: body.message_id };
    Envelope::to(body.chat_id).send(&session, key, session.clicked(&prompt, &body.button_id, body.text).await?).await
}
