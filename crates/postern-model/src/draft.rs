//! A message as a user asks for it, before its recipient is resolved and its media uploaded.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use crate::Error;
use crate::address::Address;
use crate::content::{ButtonKind, CalendarEvent, Context, Payload, Poll, Prompt};
use crate::media::{Attachment, Source};
use crate::message::MessageKind;
use crate::validate::{MAX_TEXT, at_most, check_mentions, count, media_url, required, within};

/// Its JSON is part of the stored format, for batches.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Draft {
    pub kind: MessageKind,
    pub body: String,
    pub payload: Payload,
    pub attachment: Option<Attachment>,
    pub context: Context,
    pub quoted_id: Option<String>,
    pub mentions: Vec<Address>,
    /// Makes a preview of the first link in the body.
    pub link_preview: bool,
    /// How long the account shows as typing first.
    pub typing_ms: u32,
    /// A message to send first, such as the picture above some buttons.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lead: Option<Box<Draft>>,
}

impl Draft {
    pub const LONGEST_TYPING_MS: u32 = 20_000;

    pub fn text(body: String) -> Self {
        Self { body, ..Self::default() }
    }

    /// The kind follows from the payload. A poll's or an event's secret is made when it is sent.
    pub fn of(payload: Payload, text: String) -> Self {
        let (kind, stand_in) = match &payload {
            Payload::Location(place) => (MessageKind::Location, place.description.clone()),
            Payload::Contacts(cards) => (MessageKind::Contact, cards.first().map(|card| card.name.clone())),
            Payload::Poll { poll, .. } => (MessageKind::Poll, Some(poll.name.clone())),
            Payload::Event { event, .. } => (MessageKind::Event, Some(event.name.clone())),
            Payload::Product(_) => (MessageKind::Product, None),
            _ => (MessageKind::Text, None),
        };
        Self { kind, body: stand_in.unwrap_or(text), payload, ..Self::default() }
    }

    pub fn media(attachment: Attachment, caption: String) -> Self {
        Self { kind: attachment.purpose.kind(), body: caption, attachment: Some(attachment), ..Self::default() }
    }

    /// One of Meta's interactive messages for which there is no [`Prompt`].
    pub fn verbatim(interactive: serde_json::Value) -> Self {
        let text = [&interactive["body"]["text"], &interactive["type"]].into_iter().find_map(serde_json::Value::as_str);
        let text = text.unwrap_or_default().to_owned();
        Self::of(Payload::Verbatim(interactive), text)
    }

    /// About as long as a person would take.
    pub fn simulate_typing(&mut self) {
        self.typing_ms = 500 + 45 * self.body.chars().take(100).count() as u32;
    }

    pub fn check(&self) -> Result<(), Error> {
        use MessageKind::*;
        match &self.payload {
            Payload::Link(preview) => {
                required("customLinkPreview.url", &preview.url, 2048)?;
                required("customLinkPreview.title", &preview.title, 1024)?;
            }
            Payload::Location(place) => {
                within("latitude", place.latitude, -90.0..=90.0)?;
                within("longitude", place.longitude, -180.0..=180.0)?;
            }
            Payload::Contacts(cards) => {
                count("contacts", cards.len(), 1..=256)?;
                cards.iter().try_for_each(|card| required("contactName", &card.name, 256))?;
            }
            Payload::Poll { poll, .. } => check_poll(poll)?,
            Payload::Event { event, .. } => check_event(event)?,
            Payload::Prompt(prompt) => check_prompt(prompt)?,
            _ => {}
        }
        if let Some(Attachment { source: Source::Url(url), .. }) = &self.attachment {
            media_url(url)?;
        }
        match self.kind {
            Text => required("text", &self.body, MAX_TEXT)?,
            _ => at_most("caption", &self.body, MAX_TEXT)?,
        }
        if matches!(self.kind, Audio | Voice | Sticker) && !self.body.is_empty() {
            return Err(Error::invalid("caption", format!("is not shown on a message of type {}", self.kind)));
        }
        if self.context.view_once && !matches!(self.kind, Image | Video | Voice) {
            return Err(Error::invalid("viewOnce", "is for images, videos and voice notes only"));
        }
        within("delay", self.typing_ms, 0..=Self::LONGEST_TYPING_MS)?;
        at_most("biz_opaque_callback_data", self.context.callback_data.as_deref().unwrap_or_default(), 512)?;
        self.lead.as_ref().map(|lead| lead.check()).transpose()?;
        check_mentions(&self.mentions)
    }
}

fn check_poll(poll: &Poll) -> Result<(), Error> {
    required("name", &poll.name, 255)?;
    count("options", poll.options.len(), 2..=12)?;
    poll.options.iter().try_for_each(|option| required("options", option, 100))?;
    if poll.options.iter().collect::<HashSet<_>>().len() < poll.options.len() {
        return Err(Error::invalid("options", "must differ, as a vote names an option by its text"));
    }
    Ok(())
}

fn check_event(event: &CalendarEvent) -> Result<(), Error> {
    required("name", &event.name, 100)?;
    if event.end_time.is_some_and(|end| end < event.start_time) {
        return Err(Error::invalid("endTime", "is before startTime"));
    }
    at_most("description", event.description.as_deref().unwrap_or_default(), 2048)
}

fn check_prompt(prompt: &Prompt) -> Result<(), Error> {
    let (field, most) = if prompt.list_label.is_some() { ("rows", 100) } else { ("buttons", 10) };
    count(field, prompt.buttons.len(), 1..=most)?;
    prompt.list_label.as_ref().map(|label| required("buttonText", label, 60)).transpose()?;
    prompt.buttons.iter().enumerate().try_for_each(|(index, button)| {
        required(&format!("{field}[{index}].text"), &button.text, 100)?;
        match button.kind {
            ButtonKind::Reply | ButtonKind::Location => Ok(()),
            _ => required(&format!("{field}[{index}].value"), button.value.as_deref().unwrap_or_default(), 2048),
        }
    })
}
