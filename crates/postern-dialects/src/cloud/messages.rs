//! `POST /PN/messages`.

use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use postern_api::Api;
use postern_api::error::ApiResult;
use postern_api::gate::Who;
use postern_api::input::{Body, Colour, IdempotencyKey, In, read_as, status_font};
use postern_core::SessionApi;
use postern_model::access::{Need, Permission, Reach};
use postern_model::address::{Address, ChatKind};
use postern_model::arrival::PresenceState;
use postern_model::content::{Location, Payload};
use postern_model::json::Shape;
use postern_model::media::Purpose;
use postern_model::message::{MessageKind, MessageRef, Sent};
use postern_model::message_template::{Arguments, FileRef, TemplateCall};
use postern_model::meta_contact::MetaContact;
use postern_model::text::{mention_tokens, without_nulls};
use postern_model::{Draft, Error};
use serde::Deserialize;
use serde_json::{Value, json};

use super::people::{Recipient, plain};
use super::{edge, interactive, success};
use crate::sending;
use crate::table::routes;

pub(super) fn routes(api: &Api) -> Router<Api> {
    routes! { api; POST edge("/messages"), send_message => chat(MessagesSend); }
}

#[derive(Deserialize)]
struct Request {
    to: Option<Recipient>,
    recipient: Option<Recipient>,
    r#type: Option<Kind>,
    context: Option<About>,
    biz_opaque_callback_data: Option<String>,
    status: Option<Status>,
    message_id: Option<String>,
    typing_indicator: Option<Value>,
    text: Option<Text>,
    image: Option<File>,
    video: Option<File>,
    audio: Option<File>,
    document: Option<File>,
    sticker: Option<File>,
    location: Option<Place>,
    /// whatsapp-api-js sends their JSON as a string.
    contacts: Option<Value>,
    reaction: Option<Reaction>,
    interactive: Option<Value>,
    template: Option<Template>,
    // The rest are UnoAPI's.
    mentions: Option<Vec<Address>>,
    #[serde(rename = "mentionAll")]
    mention_all: Option<bool>,
    #[serde(rename = "statusJidList")]
    audience: Option<Vec<Address>>,
    #[serde(rename = "backgroundColor")]
    background: Option<Colour>,
    font: Option<u8>,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Kind {
    Text,
    Image,
    Video,
    Audio,
    Document,
    Sticker,
    Location,
    Contacts,
    Reaction,
    Interactive,
    Template,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Status {
    Read,
}

#[derive(Deserialize)]
struct About {
    #[serde(alias = "id")]
    message_id: Option<String>,
}

#[derive(Deserialize)]
struct Text {
    body: String,
    preview_url: Option<bool>,
}

#[derive(Deserialize)]
struct File {
    #[serde(flatten)]
    source: FileRef,
    caption: Option<String>,
    voice: Option<bool>,
}

#[derive(Deserialize)]
struct Place {
    latitude: f64,
    longitude: f64,
    name: Option<String>,
    address: Option<String>,
}

#[derive(Deserialize)]
struct Reaction {
    message_id: String,
    emoji: Option<String>,
}

#[derive(Deserialize)]
struct Template {
    name: String,
    language: Option<Language>,
    components: Option<Vec<Arguments>>,
}

#[derive(Deserialize)]
struct Language {
    code: String,
}

pub(super) fn given<T>(field: &str, value: Option<T>) -> Result<T, Error> {
    value.ok_or_else(|| Error::invalid(field, "is required"))
}

/// Meta takes any object or list as a string of its JSON too.
pub(super) fn unstrung(field: &str, value: Value) -> Result<Value, Error> {
    let Value::String(text) = &value else { return Ok(value) };
    Shape::ORDINARY.check(field, text.as_bytes())?;
    serde_json::from_str(text).map_err(|_| Error::invalid(field, "is a string that is not JSON"))
}

async fn send_message(
    In(session): In,
    Who(caller): Who,
    key: IdempotencyKey,
    Body(mut request): Body<Request>,
) -> ApiResult<Response> {
    if let Some(Status::Read) = request.status {
        caller.check(Need { permission: Some(Permission::ChatsWrite), reach: Reach::Chat })?;
        let id = given("message_id", request.message_id)?;
        let chat = session.message(None, &id).await?.message.chat.address;
        session.mark_read(&chat, Some(vec![id])).await?;
        if request.typing_indicator.is_some() {
            session.show_activity(&chat, PresenceState::Composing).await?;
        }
        return Ok(success().into_response());
    }
    let to = given("to", request.to.take().or(request.recipient.take()))?;
    let sent = if request.r#type == Some(Kind::Reaction) {
        let Reaction { message_id: id, emoji } = given("reaction", request.reaction)?;
        session.react(&MessageRef { chat: to.address.clone(), id }, emoji.unwrap_or_default()).await?
    } else if to.address.kind() == ChatKind::Status {
        caller.check(Need { permission: None, reach: Reach::Session })?;
        let (audience, background, font) = (request.audience.take(), request.background, request.font);
        let mut draft = Draft { quoted_id: None, ..request.into_draft(&session, &to.address).await? };
        if matches!(draft.kind, MessageKind::Text | MessageKind::Voice) {
            (draft.context.background, draft.context.font) =
                (Some(background.unwrap_or_default().0), status_font(font));
        }
        sending::accepted(&session, session.post_status(draft, audience, key.value).await).await?
    } else {
        sending::send(&session, &to.address, request.into_draft(&session, &to.address).await?, key.value).await?
    };
    let (note, replayed) = sending::noted(&sent);
    Ok((note, replayed, Json(receipt(&to, &sent))).into_response())
}

fn receipt(to: &Recipient, sent: &Sent) -> Value {
    let wa_id = (!to.is_user_id || sent.chat.phone().is_some()).then(|| plain(&sent.chat));
    let contact = json!({ "input": to.input, "wa_id": wa_id, "user_id": to.is_user_id.then_some(&to.input) });
    without_nulls(json!({ "messaging_product": "whatsapp", "contacts": [contact], "messages": [{ "id": sent.id }] }))
}

async fn file(session: &SessionApi, field: &str, file: Option<File>, purpose: Purpose) -> Result<Draft, Error> {
    let File { source, caption, voice } = given(field, file)?;
    let purpose = if purpose == Purpose::Audio && voice == Some(true) { Purpose::Voice } else { purpose };
    let caption = caption.filter(|_| matches!(purpose, Purpose::Image | Purpose::Video | Purpose::Document));
    Ok(Draft::media(
        session.attach_named(source, purpose).await.map_err(|error| error.within(field))?,
        caption.unwrap_or_default(),
    ))
}

/// Takes out each `@all` and `@todos`, unless nothing else would be left. `None` when there is none.
fn without_everyone(text: &str) -> Option<String> {
    let is_everyone = |token: &str| ["all", "todos"].iter().any(|word| token.eq_ignore_ascii_case(word));
    let (mut kept, mut from) = (String::new(), 0);
    for (at, token) in mention_tokens(text).filter(|(_, token)| is_everyone(token)) {
        kept.push_str(text[from..at - 1].trim_end_matches(' '));
        from = at + token.len();
    }
    let kept = (from > 0).then(|| format!("{kept}{}", &text[from..]).trim().to_owned())?;
    Some(if kept.is_empty() { "@all".to_owned() } else { kept })
}

impl Request {
    async fn into_draft(self, session: &SessionApi, to: &Address) -> Result<Draft, Error> {
        let mut draft = match self.r#type.unwrap_or(Kind::Text) {
            Kind::Text | Kind::Reaction => {
                let Text { body, preview_url } = given("text", self.text)?;
                let shortened = without_everyone(&body).filter(|_| to.kind() == ChatKind::Group);
                let mut draft = Draft {
                    link_preview: preview_url.unwrap_or(false),
                    ..Draft::text(shortened.clone().unwrap_or(body))
                };
                draft.context.mentions_all = shortened.is_some();
                draft
            }
            Kind::Image => file(session, "image", self.image, Purpose::Image).await?,
            Kind::Video => file(session, "video", self.video, Purpose::Video).await?,
            Kind::Audio => file(session, "audio", self.audio, Purpose::Audio).await?,
            Kind::Document => file(session, "document", self.document, Purpose::Document).await?,
            Kind::Sticker => file(session, "sticker", self.sticker, Purpose::Sticker).await?,
            Kind::Location => {
                let Place { latitude, longitude, name: description, address } = given("location", self.location)?;
                Draft::of(
                    Payload::Location(Location { latitude, longitude, description, address, ..Location::default() }),
                    String::new(),
                )
            }
            Kind::Contacts => {
                let cards: Vec<MetaContact> =
                    read_as(unstrung("contacts", given("contacts", self.contacts)?)?, "contacts")?;
                Draft::of(Payload::Contacts(cards.into_iter().map(Into::into).collect()), String::new())
            }
            Kind::Interactive => interactive::draft(session, given("interactive", self.interactive)?)
                .await
                .map_err(|error| error.within("interactive"))?,
            Kind::Template => {
                let Template { name, language, components } = given("template", self.template)?;
                let language = language.map_or_else(|| "en".to_owned(), |language| language.code);
                session
                    .template_message(TemplateCall { name, language, components: components.unwrap_or_default() })
                    .await?
            }
        };
        draft.quoted_id = self.context.and_then(|about| about.message_id).filter(|id| !id.is_empty());
        draft.mentions = self.mentions.unwrap_or_default();
        draft.context.mentions_all |= self.mention_all == Some(true);
        draft.context.callback_data = self.biz_opaque_callback_data;
        Ok(draft)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_word_for_everyone_leaves_the_text() {
        for (text, left) in [
            ("Aviso @todos", Some("Aviso")),
            ("@all hi @1555 @ALL, é", Some("hi @1555, é")),
            ("@todos", Some("@all")),
            ("ann@all.example @allies", None),
        ] {
            assert_eq!(super::without_everyone(text).as_deref(), left);
        }
    }
}
