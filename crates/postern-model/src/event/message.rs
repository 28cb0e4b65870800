//! The events that carry a message, or its status.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::address::{Address, ChatKind, PhoneNumber};
use crate::content::{
    Button, CalendarEvent, Choice, ContactCard, Content, LinkPreview, Location, Order, Payload, Poll, SharedProduct,
    Understanding,
};
use crate::media::Media;
use crate::message::{DeliveryStatus, MessageKind, SendFailure, StoredMessage};
use crate::text::Binary;

/// The `data` of `message.received`, `message.sent` and `status.received`.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct MessageEvent {
    pub id: String,
    /// Its `id` in the list of messages.
    pub record_id: String,
    pub from: String,
    pub to: String,
    pub chat_id: String,
    pub body: String,
    #[serde(rename = "type")]
    pub message_kind: MessageKind,
    /// Unix seconds.
    pub timestamp: i64,
    pub from_me: bool,
    /// In `message.sent`: it was written on the phone or on another linked device.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub from_phone: bool,
    pub is_group: bool,
    pub kind: ChatKind,
    /// Null when WhatsApp has not revealed the sender's number.
    pub sender_phone: Option<PhoneNumber>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sender_lid: Option<String>,
    /// True when the sender is known by LID alone.
    pub is_lid_sender: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub author: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub contact: Option<EventContact>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_status_broadcast: bool,
    #[serde(flatten)]
    pub details: MessageDetails,
    /// The chat's LID, so that a filter on either of a person's names matches.
    #[serde(skip)]
    pub(crate) chat_lid: Option<String>,
}

/// The fields that only some messages have.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct MessageDetails {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub quoted_message: Option<QuotedMessage>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub mentioned_ids: Vec<String>,
    /// The session's account is mentioned, by name or with everyone.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub mentions_me: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub mentions_all: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ephemeral_duration: Option<u32>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_forwarded: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub view_once: bool,
    /// WhatsApp keeps the content from linked devices, so it can be seen on the phone alone.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub phone_only: bool,
    /// It could not be decrypted. If its sender sends it again, that message takes its place.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub undecryptable: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub edited: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub starred: bool,
    /// The same for each item of one album.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub album_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub background_color: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub font: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub media: Option<MediaView>,
    /// It comes after the message, with the event `message.understood`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub understanding: Option<Box<Understanding>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub link_preview: Option<LinkPreview>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub location: Option<Location>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub contacts: Vec<ContactCard>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub poll: Option<Poll>,
    /// How many have chosen each option of the poll, in its order. Left out until someone has voted.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub votes: Vec<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub event: Option<CalendarEvent>,
    /// A prompt's buttons, or the rows of its list.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub buttons: Vec<Button>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub footer: Option<String>,
    /// The button or row that this answers with.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub button: Option<Choice>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub order: Option<Order>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub product: Option<SharedProduct>,
    /// The name of the template of Meta's that was sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub template: Option<String>,
    /// The `Message` protobuf of a kind that is not understood, or on the cloud engine, Meta's JSON.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub raw: Option<Binary>,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct EventContact {
    pub push_name: String,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct QuotedMessage {
    pub id: String,
    pub body: String,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct MediaView {
    /// True when `data` is left out.
    pub omitted: bool,
    pub mimetype: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub filename: Option<String>,
    pub size_bytes: u64,
    /// A link that needs no key, and expires.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,
    /// The file itself, where it is asked for and small.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub data: Option<Binary>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub width: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub height: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seconds: Option<u32>,
    /// An animated sticker, or a video that plays as a GIF.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub animated: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub video_note: bool,
}

impl From<&Media> for MediaView {
    fn from(media: &Media) -> Self {
        let Media { width, height, seconds, animated, video_note, .. } = *media;
        let (mimetype, filename) = (media.mimetype.clone(), media.filename.clone());
        Self {
            mimetype,
            filename,
            size_bytes: media.size,
            url: None,
            data: None,
            omitted: true,
            width,
            height,
            seconds,
            animated,
            video_note,
        }
    }
}

impl From<&Content> for MessageDetails {
    fn from(Content { kind, payload, context, raw, .. }: &Content) -> Self {
        let mut details = Self {
            quoted_message: context.quote.clone().map(|quote| QuotedMessage { id: quote.id, body: quote.body }),
            mentioned_ids: context.mentions.clone(),
            mentions_me: context.mentions_me,
            mentions_all: context.mentions_all,
            ephemeral_duration: context.ephemeral_seconds,
            is_forwarded: context.forwarded,
            view_once: context.view_once,
            phone_only: *kind == MessageKind::Masked,
            undecryptable: context.undecryptable,
            edited: context.edited,
            starred: context.starred,
            album_id: context.album_id.clone(),
            background_color: context.background.map(|argb| format!("#{:06X}", argb & 0xff_ffff)),
            font: context.font,
            understanding: context.understanding.clone(),
            raw: raw.as_ref().filter(|_| *kind == MessageKind::Unknown).cloned().map(Binary),
            ..Self::default()
        };
        match payload.clone() {
            Payload::None | Payload::Verbatim(_) => {}
            Payload::Template(call) => details.template = Some(call.name),
            Payload::Media(media) => details.media = Some(media.as_ref().into()),
            Payload::Link(preview) => details.link_preview = Some(LinkPreview { thumbnail: None, ..preview }),
            Payload::Location(location) => details.location = Some(location),
            Payload::Contacts(contacts) => details.contacts = contacts,
            Payload::Poll { poll, .. } => {
                let count = |option| context.votes.values().filter(|(_, chosen)| chosen.contains(option)).count();
                details.votes = poll.options.iter().filter(|_| !context.votes.is_empty()).map(count).collect();
                details.poll = Some(poll);
            }
            Payload::Event { event, .. } => details.event = Some(event),
            Payload::Prompt(prompt) => (details.buttons, details.footer) = (prompt.buttons, prompt.footer),
            Payload::Choice(choice) => details.button = Some(choice),
            Payload::Order(order) => details.order = Some(order),
            Payload::Product(product) => details.product = Some(product),
        }
        details
    }
}

impl From<&StoredMessage> for MessageEvent {
    fn from(StoredMessage { row, message, .. }: &StoredMessage) -> Self {
        let (sender, kind) = (message.sender(), message.chat.address.kind());
        Self {
            id: message.id.clone(),
            record_id: row.to_string(),
            from: message.from().to_string(),
            to: message.to().to_string(),
            chat_id: message.chat.address.to_string(),
            body: message.content.body.clone(),
            message_kind: message.content.kind,
            timestamp: message.sent_at.seconds(),
            from_me: message.from_me,
            from_phone: false,
            is_group: kind == ChatKind::Group,
            kind,
            is_status_broadcast: kind == ChatKind::Status,
            sender_phone: message.writer().phone().cloned(),
            sender_lid: sender.and_then(|peer| peer.lid_id()),
            is_lid_sender: sender.is_some_and(|peer| matches!(peer.address, Address::Lid(_))),
            author: message.author.as_ref().map(|peer| peer.address.to_string()),
            contact: message.push_name.clone().map(|push_name| EventContact { push_name }),
            details: (&message.content).into(),
            chat_lid: message.chat.lid_id(),
        }
    }
}

/// The `data` of `message.ack` and `message.failed`.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct AckEvent {
    pub id: String,
    pub message_id: String,
    pub chat_id: String,
    pub status: DeliveryStatus,
    /// -1 failed, 1 sent, 2 delivered, 3 read.
    pub ack: i8,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<SendFailure>,
    #[serde(skip)]
    pub(crate) chat_lid: Option<String>,
}
