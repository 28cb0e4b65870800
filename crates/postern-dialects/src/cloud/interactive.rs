//! Interactive messages.

use postern_api::input::read_as;
use postern_core::SessionApi;
use postern_model::content::{Button, ButtonKind, Payload, Prompt};
use postern_model::engine::Capability;
use postern_model::media::Purpose;
use postern_model::message_template::FileRef;
use postern_model::{Draft, Error, Missing};
use serde::Deserialize;
use serde_json::Value;

use super::messages::{given, unstrung};

#[derive(Deserialize)]
struct Interactive {
    r#type: String,
    header: Option<Header>,
    body: Option<Text>,
    footer: Option<Text>,
    action: Action,
}

#[derive(Default, Deserialize)]
struct Header {
    text: Option<String>,
    image: Option<FileRef>,
    video: Option<FileRef>,
    document: Option<FileRef>,
}

#[derive(Deserialize)]
struct Text {
    text: String,
}

#[derive(Deserialize)]
struct Action {
    buttons: Option<Vec<AnyButton>>,
    button: Option<String>,
    sections: Option<Vec<Section>>,
    parameters: Option<Value>,
    product_retailer_id: Option<String>,
}

/// Meta's has `reply`. The others are UnoAPI's.
#[derive(Deserialize)]
struct AnyButton {
    reply: Option<Labelled>,
    url: Option<Labelled>,
    call: Option<Labelled>,
    copy_code: Option<Labelled>,
}

#[derive(Deserialize)]
struct Labelled {
    #[serde(alias = "display_text")]
    title: String,
    id: Option<Value>,
    description: Option<String>,
    #[serde(alias = "link", alias = "url", alias = "phone_number", alias = "code")]
    value: Option<String>,
}

#[derive(Deserialize)]
struct Section {
    title: Option<String>,
    rows: Vec<Labelled>,
}

impl Labelled {
    fn into_button(self, kind: ButtonKind, section: Option<String>) -> Button {
        // Chatwoot passes on whatever a bot gave as an item's value.
        let id = self.id.map(|id| id.as_str().map_or_else(|| id.to_string(), str::to_owned));
        Button { kind, text: self.title, id, value: self.value, description: self.description, section }
    }
}

impl AnyButton {
    fn into_button(self) -> Result<Button, Error> {
        use ButtonKind::*;
        let kinds = [(Reply, self.reply), (Url, self.url), (Call, self.call), (Copy, self.copy_code)];
        given("action.buttons[].reply", kinds.into_iter().find_map(|(kind, it)| Some(it?.into_button(kind, None))))
    }
}

pub(super) async fn draft(session: &SessionApi, mut json: Value) -> Result<Draft, Error> {
    if let Some(action) = json.get_mut("action") {
        *action = unstrung("action", action.take())?;
    }
    let is_prompt = matches!(json["type"].as_str(), Some("button" | "list" | "cta_url" | "location_request_message"));
    let has_file = json["header"]["type"].as_str().is_some_and(|kind| kind != "text");
    let is_beyond_prompts = match session.can(Capability::BusinessAccount) {
        true => !is_prompt || has_file,
        false => !is_prompt && json["type"] != "product",
    };
    if json["type"].is_string() && is_beyond_prompts {
        return Ok(Draft::verbatim(json));
    }
    let Interactive { r#type, header, body, footer, action } = read_as(json, "type")?;
    let text = body.map(|body| body.text);
    let (list_label, buttons) = match r#type.as_str() {
        "product" => {
            return product(session, given("action.product_retailer_id", action.product_retailer_id)?, text).await;
        }
        "list" => {
            let rows = given("action.sections", action.sections)?.into_iter().flat_map(|Section { title, rows }| {
                rows.into_iter().map(move |row| row.into_button(ButtonKind::Reply, title.clone()))
            });
            (Some(given("action.button", action.button)?), rows.collect())
        }
        "cta_url" => {
            let link: Labelled = read_as(given("action.parameters", action.parameters)?, "action.parameters")?;
            (None, vec![link.into_button(ButtonKind::Url, None)])
        }
        "location_request_message" => {
            (None, vec![Button { kind: ButtonKind::Location, text: "Send location".to_owned(), ..Button::default() }])
        }
        _ => (
            None,
            given("action.buttons", action.buttons)?
                .into_iter()
                .map(AnyButton::into_button)
                .collect::<Result<_, _>>()?,
        ),
    };
    let Header { text: title, image, video, document } = header.unwrap_or_default();
    let files = [(Purpose::Image, image), (Purpose::Video, video), (Purpose::Document, document)];
    let lead = match files.into_iter().find_map(|(purpose, file)| Some((purpose, file?))) {
        Some((purpose, file)) => {
            Some(Box::new(Draft::media(session.attach_named(file, purpose).await?, String::new())))
        }
        None => None,
    };
    let prompt = Prompt { title, footer: footer.map(|footer| footer.text), list_label, buttons, ..Prompt::default() };
    Ok(Draft { lead, ..Draft::of(Payload::Prompt(prompt), given("body", text)?) })
}

async fn product(session: &SessionApi, retailer_id: String, text: Option<String>) -> Result<Draft, Error> {
    let mut catalog = session.catalog().await?.into_iter().flatten();
    let product = catalog.find(|it| it.retailer_id.as_ref() == Some(&retailer_id) || it.id == retailer_id);
    session
        .product_message(&product.ok_or_else(|| Missing::Product.named(retailer_id))?.id, text.unwrap_or_default())
        .await
}
