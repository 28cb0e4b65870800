//! `/message/send*`.

use std::time::Duration;

use axum::Router;
use axum::extract::{FromRequestParts, State};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use postern_api::Api;
use postern_api::error::{ApiError, ApiResult};
use postern_api::gate::Who;
use postern_api::input::{Body, Colour, IdempotencyKey, In, LinkOrFile, Uploads, WithFiles, read_as, status_font};
use postern_core::SessionApi;
use postern_core::access::Caller;
use postern_model::access::Permission;
use postern_model::address::PhoneNumber;
use postern_model::content::{ContactCard, Location, Payload, Poll};
use postern_model::media::{Claims, Purpose};
use postern_model::message::{DeliveryStatus, Sent};
use postern_model::text::Binary;
use postern_model::vcard::Detail;
use postern_model::{Draft, Error};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::names::{Key, Number, addresses};
use super::prompts::{Buttons, List};
use super::record::{self, Record};
use super::{Sage, created};
use crate::sending;
use crate::table::routes;

const LONGEST_DELAY_MS: u32 = 120_000;

/// `path` gives a send's path from its name, as the hosted variant has them elsewhere.
pub(super) fn routes(api: &Api, path: fn(&str) -> String) -> Router<Api> {
    routes! { api;
        POST path("sendText"), send_text => chat(MessagesSend);
        POST path("sendMedia"), send_media => chat(MessagesSend);
        POST path("sendWhatsAppAudio"), send_audio => chat(MessagesSend);
        POST path("sendSticker"), send_sticker => chat(MessagesSend);
        POST path("sendPtv"), send_video_note => chat(MessagesSend);
        POST path("sendLocation"), send_location => chat(MessagesSend);
        POST path("sendContact"), send_contact => chat(MessagesSend);
        POST path("sendPoll"), send_poll => chat(MessagesSend);
        POST path("sendList"), send_list => chat(MessagesSend);
        POST path("sendButtons"), send_buttons => chat(MessagesSend);
        POST path("sendReaction"), send_reaction => chat(MessagesSend);
        POST path("sendStatus"), send_status => session(MessagesSend);
    }
}

/// What every send has.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Shared {
    number: Number,
    delay: Option<u32>,
    quoted: Option<Quoted>,
    mentions_every_one: Option<bool>,
    mentioned: Option<Vec<Number>>,
}

#[derive(Deserialize)]
struct Quoted {
    key: Option<QuotedKey>,
}

#[derive(Deserialize)]
struct QuotedKey {
    id: Option<String>,
}

/// Reads one body twice. Flattening would lose the leniency with which fields are read.
fn split<T: DeserializeOwned>(body: Value) -> Result<(Shared, T), Error> {
    Ok((read_as(body.clone(), "body")?, read_as(body, "body")?))
}

pub(super) fn check_delay(delay: Option<u32>) -> Result<u32, Error> {
    Some(delay.unwrap_or(0))
        .filter(|it| *it <= LONGEST_DELAY_MS)
        .ok_or_else(|| Error::invalid("delay", format!("must be at most {LONGEST_DELAY_MS}")))
}

struct Sender {
    session: SessionApi,
    caller: Caller,
    key: Option<String>,
    is_hosted: bool,
}

impl FromRequestParts<Api> for Sender {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> ApiResult<Self> {
        let (In(session), Who(caller)) =
            (In::from_request_parts(parts, api).await?, Who::from_request_parts(parts, api).await?);
        let key = IdempotencyKey::from_request_parts(parts, api).await?;
        Ok(Self { session, caller, key: key.value, is_hosted: Sage::has_path(parts.uri.path()) })
    }
}

impl Sender {
    async fn send(&self, shared: Shared, mut draft: Draft) -> ApiResult<Response> {
        let delay = check_delay(shared.delay)?;
        draft.typing_ms = delay.min(Draft::LONGEST_TYPING_MS);
        draft.quoted_id = shared.quoted.and_then(|quoted| quoted.key?.id).filter(|id| !id.is_empty());
        draft.mentions = addresses(shared.mentioned.unwrap_or_default());
        draft.context.mentions_all = shared.mentions_every_one.unwrap_or(false);
        if delay > draft.typing_ms {
            draft.check()?;
            tokio::time::sleep(Duration::from_millis((delay - draft.typing_ms).into())).await;
            self.caller.check_current()?;
        }
        self.answer(sending::send(&self.session, &shared.number.0, draft, self.key.clone()).await?).await
    }

    async fn answer(&self, sent: Sent) -> ApiResult<Response> {
        // It has gone out, so a failure to read it back must not look like a failure to send.
        let mut record = match self.session.message(None, &sent.id).await {
            Ok(stored) => record::of_stored(&self.session, &stored, DeliveryStatus::Pending),
            Err(_) => bare(&self.session, &sent, "unknown", json!({})),
        };
        if let Some(Value::Object(context)) = record.get_mut("contextInfo")
            && !self.caller.grant().has(Permission::MessagesRead)
        {
            context.retain(|name, _| name != "quotedMessage" && name != "participant");
        }
        if self.is_hosted && record["messageType"] == "conversation" {
            record["message"] = json!({ "extendedTextMessage": { "text": record["message"]["conversation"] } });
        }
        let (note, replayed) = sending::noted(&sent);
        Ok((note, replayed, created(record)).into_response())
    }

    async fn send_file(
        &self,
        api: &Api,
        body: Value,
        uploads: &Uploads,
        field: &str,
        purpose: Option<Purpose>,
    ) -> ApiResult<Response> {
        let source = read_as::<Option<LinkOrFile>>(body[field].clone(), field)?;
        let (shared, File { mediatype, mimetype, file_name: filename, caption }) = split(body)?;
        let purpose =
            purpose.or(mediatype.map(MediaType::purpose)).ok_or_else(|| Error::invalid("mediatype", "is required"))?;
        let attachment =
            LinkOrFile::attach(source, field, api, uploads, purpose, Claims { mimetype, filename }).await?;
        let caption = caption.filter(|_| matches!(purpose, Purpose::Image | Purpose::Video | Purpose::Document));
        self.send(shared, Draft::media(attachment, caption.unwrap_or_default())).await
    }
}

/// For what leaves no stored message.
pub(super) fn bare(session: &SessionApi, sent: &Sent, kind: &'static str, content: Value) -> Value {
    let key = record::key(&sent.id, &sent.chat.clone().into(), true, None);
    Record { key, push_name: None, status: DeliveryStatus::Pending, kind, content, timestamp: sent.at.seconds() }
        .show(session.id())
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Text {
    text: String,
    link_preview: Option<bool>,
}

async fn send_text(sender: Sender, Body(body): Body<Value>) -> ApiResult<Response> {
    let (shared, Text { text, link_preview }) = split(body)?;
    sender.send(shared, Draft { link_preview: link_preview.unwrap_or(true), ..Draft::text(text) }).await
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct File {
    mediatype: Option<MediaType>,
    mimetype: Option<String>,
    file_name: Option<String>,
    caption: Option<String>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum MediaType {
    Image,
    Video,
    Audio,
    Document,
}

impl MediaType {
    fn purpose(self) -> Purpose {
        match self {
            Self::Image => Purpose::Image,
            Self::Video => Purpose::Video,
            Self::Audio => Purpose::Audio,
            Self::Document => Purpose::Document,
        }
    }
}

async fn send_media(
    State(api): State<Api>,
    sender: Sender,
    WithFiles(body, uploads): WithFiles<Value>,
) -> ApiResult<Response> {
    sender.send_file(&api, body, &uploads, "media", None).await
}

async fn send_audio(
    State(api): State<Api>,
    sender: Sender,
    WithFiles(body, uploads): WithFiles<Value>,
) -> ApiResult<Response> {
    sender.send_file(&api, body, &uploads, "audio", Some(Purpose::Voice)).await
}

async fn send_sticker(
    State(api): State<Api>,
    sender: Sender,
    WithFiles(body, uploads): WithFiles<Value>,
) -> ApiResult<Response> {
    sender.send_file(&api, body, &uploads, "sticker", Some(Purpose::Sticker)).await
}

async fn send_video_note(
    State(api): State<Api>,
    sender: Sender,
    WithFiles(body, uploads): WithFiles<Value>,
) -> ApiResult<Response> {
    sender.send_file(&api, body, &uploads, "video", Some(Purpose::VideoNote)).await
}

#[derive(Deserialize)]
struct Place {
    latitude: f64,
    longitude: f64,
    name: Option<String>,
    address: Option<String>,
}

async fn send_location(sender: Sender, Body(body): Body<Value>) -> ApiResult<Response> {
    let (shared, Place { latitude, longitude, name: description, address }) = split(body)?;
    let place = Location { latitude, longitude, description, address, ..Location::default() };
    sender.send(shared, Draft::of(Payload::Location(place), String::new())).await
}

#[derive(Deserialize)]
struct Cards {
    contact: Vec<Card>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Card {
    full_name: String,
    phone_number: String,
    wuid: Option<String>,
    organization: Option<String>,
    email: Option<String>,
    url: Option<String>,
}

impl From<Card> for ContactCard {
    fn from(Card { full_name, phone_number, wuid, organization, email, url }: Card) -> Self {
        let wa_id = wuid.iter().chain([&phone_number]).find_map(|it| it.split('@').next()?.parse::<PhoneNumber>().ok());
        let number = Detail {
            wa_id: wa_id.map(|it| it.to_string()),
            ..Detail::new("TEL", Some("CELL".to_owned()), [phone_number])
        };
        let others =
            [("ORG", organization), ("EMAIL", email), ("URL", url)].map(|(name, value)| Detail::new(name, None, value));
        Self::with_details(&full_name, others.into_iter().chain([number]))
    }
}

async fn send_contact(sender: Sender, Body(body): Body<Value>) -> ApiResult<Response> {
    let (shared, Cards { contact }) = split(body)?;
    sender
        .send(shared, Draft::of(Payload::Contacts(contact.into_iter().map(Into::into).collect()), String::new()))
        .await
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Question {
    name: String,
    selectable_count: Option<u32>,
    values: Vec<String>,
}

async fn send_poll(sender: Sender, Body(body): Body<Value>) -> ApiResult<Response> {
    let (shared, Question { name, selectable_count, values: options }) = split(body)?;
    let poll = Poll { name, options, allow_multiple_answers: selectable_count.is_some_and(|count| count != 1) };
    sender.send(shared, Draft::of(Payload::Poll { poll, secret: Binary::default() }, String::new())).await
}

async fn send_list(sender: Sender, Body(body): Body<Value>) -> ApiResult<Response> {
    let (shared, list) = split::<List>(body)?;
    sender.send(shared, list.into()).await
}

async fn send_buttons(sender: Sender, Body(body): Body<Value>) -> ApiResult<Response> {
    let (shared, buttons) = split::<Buttons>(body)?;
    sender.send(shared, buttons.into()).await
}

#[derive(Deserialize)]
struct Reaction {
    key: Key,
    reaction: String,
}

async fn send_reaction(In(session): In, Body(Reaction { key, reaction }): Body<Reaction>) -> ApiResult<Response> {
    let target = key.locate(&session).await?;
    let key = record::key_of(&session.message(Some(&target.chat), &target.id).await?);
    let sent = session.react(&target, reaction.clone()).await?;
    let record = bare(&session, &sent, "reactionMessage", json!({ "key": key, "text": reaction }));
    Ok((sending::noted(&sent).0, created(record)).into_response())
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Post {
    r#type: PostType,
    content: Option<String>,
    caption: Option<String>,
    background_color: Option<Colour>,
    font: Option<u8>,
    all_contacts: Option<bool>,
    status_jid_list: Option<Vec<Number>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum PostType {
    Text,
    Image,
    Video,
    Audio,
}

async fn send_status(
    State(api): State<Api>,
    sender: Sender,
    WithFiles(post, uploads): WithFiles<Post>,
) -> ApiResult<Response> {
    let audience = match (post.all_contacts, post.status_jid_list.filter(|list| !list.is_empty())) {
        (Some(true), _) => None,
        (_, Some(list)) => Some(addresses(list)),
        _ => return Err(Error::invalid("statusJidList", "is required, or else allContacts").into()),
    };
    let (purpose, caption) = match post.r#type {
        PostType::Text => (None, None),
        PostType::Image => (Some(Purpose::Image), post.caption),
        PostType::Video => (Some(Purpose::Video), post.caption),
        PostType::Audio => (Some(Purpose::Voice), None),
    };
    let mut draft = match purpose {
        Some(purpose) => {
            let file = LinkOrFile::attach(
                post.content.map(LinkOrFile::Text),
                "content",
                &api,
                &uploads,
                purpose,
                Claims::default(),
            );
            Draft::media(file.await?, caption.unwrap_or_default())
        }
        None => Draft::text(post.content.ok_or_else(|| Error::invalid("content", "is required"))?),
    };
    if matches!(purpose, None | Some(Purpose::Voice)) {
        (draft.context.background, draft.context.font) =
            (Some(post.background_color.unwrap_or_default().0), status_font(post.font));
    }
    let outcome = sender.session.post_status(draft, audience, sender.key.clone()).await;
    sender.answer(sending::accepted(&sender.session, outcome).await?).await
}
