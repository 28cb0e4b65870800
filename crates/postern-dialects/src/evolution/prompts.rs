//! Lists and buttons.

use postern_model::Draft;
use postern_model::content::{Button, ButtonKind, Payload, Prompt};
use postern_model::media::{Attachment, Claims, Purpose, Source};
use serde::Deserialize;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct List {
    title: Option<String>,
    description: Option<String>,
    footer_text: Option<String>,
    button_text: String,
    sections: Vec<Section>,
}

#[derive(Deserialize)]
struct Section {
    title: Option<String>,
    rows: Vec<Row>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Row {
    title: String,
    description: Option<String>,
    row_id: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Buttons {
    title: Option<String>,
    description: Option<String>,
    footer: Option<String>,
    thumbnail_url: Option<String>,
    buttons: Vec<AnyButton>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AnyButton {
    r#type: Kind,
    display_text: Option<String>,
    id: Option<String>,
    url: Option<String>,
    copy_code: Option<String>,
    phone_number: Option<String>,
    /// Of whoever a Pix payment goes to.
    name: Option<String>,
    key: Option<String>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Reply,
    Copy,
    Url,
    Call,
    Pix,
}

fn filled(text: Option<String>) -> Option<String> {
    text.filter(|text| !text.trim().is_empty())
}

/// A message needs a body, so a title that stands alone becomes one.
fn draft(title: Option<String>, description: Option<String>, prompt: Prompt) -> Draft {
    let (title, body) = match (filled(title), filled(description)) {
        (title, Some(body)) => (title, body),
        (title, None) => (None, title.unwrap_or_default()),
    };
    Draft::of(Payload::Prompt(Prompt { title, ..prompt }), body)
}

impl From<List> for Draft {
    fn from(List { title, description, footer_text, button_text, sections }: List) -> Self {
        let rows = sections.into_iter().flat_map(|Section { title: section, rows }| {
            rows.into_iter().map(move |row| Button {
                text: row.title,
                id: filled(row.row_id),
                description: filled(row.description),
                section: filled(section.clone()),
                ..Button::default()
            })
        });
        let prompt = Prompt {
            footer: filled(footer_text),
            list_label: Some(button_text),
            buttons: rows.collect(),
            ..Prompt::default()
        };
        draft(title, description, prompt)
    }
}

impl From<AnyButton> for Button {
    fn from(it: AnyButton) -> Self {
        let (kind, value, label) = match it.r#type {
            Kind::Reply => (ButtonKind::Reply, None, ""),
            Kind::Copy => (ButtonKind::Copy, it.copy_code, ""),
            Kind::Url => (ButtonKind::Url, it.url, ""),
            Kind::Call => (ButtonKind::Call, it.phone_number, ""),
            Kind::Pix => (ButtonKind::Copy, it.key, "Pix"),
        };
        let (text, id) = (
            filled(it.display_text).unwrap_or_else(|| label.to_owned()),
            filled(it.id).filter(|_| kind == ButtonKind::Reply),
        );
        Self { kind, text, id, value, ..Self::default() }
    }
}

impl From<Buttons> for Draft {
    fn from(Buttons { title, description, footer, thumbnail_url, buttons }: Buttons) -> Self {
        let payment = buttons.iter().find(|it| matches!(it.r#type, Kind::Pix));
        let payee =
            payment.map(|it| Vec::from_iter([&it.name, &it.key].into_iter().flatten().map(String::as_str)).join("\n"));
        let picture = filled(thumbnail_url).map(|url| Attachment {
            source: Source::Url(url),
            purpose: Purpose::Image,
            claims: Claims::default(),
        });
        let prompt = Prompt {
            footer: filled(footer),
            buttons: buttons.into_iter().map(Into::into).collect(),
            ..Prompt::default()
        };
        Self {
            lead: picture.map(|it| Box::new(Self::media(it, String::new()))),
            ..draft(title, filled(description).or(payee), prompt)
        }
    }
}
