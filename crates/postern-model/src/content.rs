//! What a message says: one model for every kind, in both directions. Its JSON is part of the stored format.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Timestamp;
use crate::address::Address;
use crate::media::Media;
use crate::message::MessageKind;
use crate::message_template::TemplateCall;
use crate::names::named_enum;
use crate::text::Binary;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Content {
    pub kind: MessageKind,
    /// The text or the caption. For a kind that has neither, what best stands for it, such as a poll's question.
    pub body: String,
    pub payload: Payload,
    pub context: Context,
    /// WhatsApp's own encoding of anything received that is more than text, so that nothing of it is lost.
    #[serde(default, with = "crate::wire::optional_bytes")]
    pub raw: Option<Vec<u8>>,
}

impl Content {
    /// The body, and what a model made of the file.
    pub fn searchable(&self) -> Cow<'_, str> {
        match self.context.understanding.as_ref().and_then(|it| it.text.as_ref()) {
            Some(text) if self.body.is_empty() => text.into(),
            Some(text) => format!("{}\n{text}", self.body).into(),
            None => (&self.body).into(),
        }
    }
}

/// What a message holds besides its body.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Payload {
    #[default]
    None,
    Media(Box<Media>),
    Link(LinkPreview),
    Location(Location),
    Contacts(Vec<ContactCard>),
    Poll {
        poll: Poll,
        secret: Binary,
    },
    Event {
        event: CalendarEvent,
        secret: Binary,
    },
    Prompt(Prompt),
    /// An answer to a prompt.
    Choice(Choice),
    Order(Order),
    Product(SharedProduct),
    /// One of Meta's, for the cloud engine.
    Template(Box<TemplateCall>),
    /// An interactive message in Meta's own JSON, such as a flow, which the cloud engine passes on.
    Verbatim(serde_json::Value),
}

impl Payload {
    pub fn media(&self) -> Option<&Media> {
        if let Self::Media(media) = self { Some(media) } else { None }
    }
}

/// What a message says about other messages and people, and how it is shown.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Context {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub quote: Option<Quote>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub mentions: Vec<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub mentions_all: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub mentions_me: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ephemeral_seconds: Option<u32>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub forwarded: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub view_once: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub edited: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub starred: bool,
    /// The message could not be decrypted, and is replaced if its sender sends it again.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub undecryptable: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub album_id: Option<String>,
    /// What the sender wants repeated in the message's statuses.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub callback_data: Option<String>,
    /// A status post's, as ARGB.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub background: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub font: Option<u8>,
    /// Who gets a status post.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub audience: Vec<Address>,
    /// A poll's: when each voter last voted, and for which options.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schema(value_type = Object)]
    pub votes: BTreeMap<String, (Timestamp, Vec<String>)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub understanding: Option<Box<Understanding>>,
}

named_enum! {
    pub enum UnderstandingKind {
        Transcript = "transcript",
        Description = "description",
    }
}

/// What a model made of a message's file. It has a `text` or an `error`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Understanding {
    pub kind: UnderstandingKind,
    pub model: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub text: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Quote {
    pub id: String,
    pub body: String,
    /// Who wrote the quoted message.
    pub author: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct LinkPreview {
    pub url: String,
    pub title: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub thumbnail: Option<Thumbnail>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Thumbnail {
    pub jpeg: Binary,
    /// Of the whole image.
    pub width: u32,
    pub height: u32,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Location {
    pub latitude: f64,
    pub longitude: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub address: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub live: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ContactCard {
    pub name: String,
    pub vcard: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Poll {
    pub name: String,
    pub options: Vec<String>,
    pub allow_multiple_answers: bool,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct CalendarEvent {
    pub name: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// Unix seconds.
    pub start_time: i64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub end_time: Option<i64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub location: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub join_link: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub cancelled: bool,
}

/// Buttons, or a list.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Prompt {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub title: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub footer: Option<String>,
    /// The label that opens a list. With it, the buttons are the list's rows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub list_label: Option<String>,
    pub buttons: Vec<Button>,
    pub format: PromptFormat,
}

named_enum! {
    /// WhatsApp has had four, and an answer must be in that of its prompt.
    #[derive(Default)]
    pub enum PromptFormat {
        #[default]
        NativeFlow = "native_flow",
        Buttons = "buttons",
        List = "list",
        Template = "template",
    }
}

named_enum! {
    #[derive(Default)]
    pub enum ButtonKind {
        #[default]
        Reply = "reply",
        Url = "url",
        Call = "call",
        Copy = "copy",
        /// Asks for the person's location.
        Location = "location",
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Button {
    #[serde(rename = "type", default)]
    pub kind: ButtonKind,
    pub text: String,
    /// What a reply sends back. The default is the text.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    /// The URL to open, the number to call or the text to copy.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub value: Option<String>,
    /// Of a list's row.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub section: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Choice {
    pub id: String,
    pub text: String,
    pub format: PromptFormat,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Order {
    pub order_id: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub token: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub item_count: Option<i32>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct SharedProduct {
    pub product_id: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub title: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub business_owner_jid: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub price: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub currency: Option<String>,
}
