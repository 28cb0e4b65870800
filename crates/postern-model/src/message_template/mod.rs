//! Templates in Meta's form. Fields that Postern does not use are kept, since a cloud session passes them on.

mod render;

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use crate::Error;
use crate::media::Purpose;
use crate::template::Template;
use crate::text::placeholders;
use crate::validate::{at_most, count, required};

/// Its JSON is part of the stored format.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct MessageTemplate {
    /// Given by the gateway or by Meta.
    #[serde(default, deserialize_with = "digits")]
    pub id: String,
    pub name: String,
    /// Such as `en_US`. The default is `en`.
    #[serde(default)]
    pub language: String,
    /// Given by the gateway or by Meta.
    #[serde(default)]
    pub status: String,
    /// `UTILITY`, the default, `MARKETING` or `AUTHENTICATION`.
    #[serde(default)]
    pub category: String,
    /// `POSITIONAL` or `NAMED`.
    #[serde(default, alias = "parameter_format")]
    pub parameter_format: String,
    /// It was added with no language. Given by the gateway.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub serves_any_language: bool,
    /// As Meta describes them.
    #[schema(value_type = Vec<Object>)]
    pub components: Vec<Component>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Component {
    #[serde(rename = "type")]
    kind: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    format: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    text: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    buttons: Vec<TemplateButton>,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct TemplateButton {
    #[serde(rename = "type")]
    kind: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    text: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    url: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    phone_number: Option<String>,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

/// A request to send a template. Its JSON is part of the stored format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TemplateCall {
    pub name: String,
    pub language: String,
    pub components: Vec<Arguments>,
}

/// What fills one component, or one button.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Arguments {
    #[serde(rename = "type")]
    kind: String,
    #[serde(default, deserialize_with = "optional_digits", skip_serializing_if = "Option::is_none")]
    index: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    parameters: Option<Vec<Parameter>>,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
struct Parameter {
    #[serde(skip_serializing_if = "Option::is_none")]
    parameter_name: Option<String>,
    #[serde(default, deserialize_with = "optional_digits", skip_serializing_if = "Option::is_none")]
    text: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    image: Option<FileRef>,
    #[serde(skip_serializing_if = "Option::is_none")]
    video: Option<FileRef>,
    #[serde(skip_serializing_if = "Option::is_none")]
    document: Option<FileRef>,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct FileRef {
    #[serde(default, deserialize_with = "optional_digits", skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub link: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub filename: Option<String>,
}

/// Meta takes a number wherever it takes a string of digits.
fn optional_digits<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    match Value::deserialize(deserializer)? {
        Value::Null => Ok(None),
        Value::String(text) => Ok(Some(text)),
        Value::Number(number) => Ok(Some(number.to_string())),
        _ => Err(serde::de::Error::custom("must be a string or a number")),
    }
}

fn digits<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    optional_digits(deserializer).map(Option::unwrap_or_default)
}

fn is_positional(name: &str) -> bool {
    name.bytes().all(|byte| byte.is_ascii_digit())
}

impl MessageTemplate {
    pub fn of_plain(plain: &Template) -> Self {
        let digest = Sha256::digest(&plain.id);
        let id = digest[..6].iter().fold(1_u64, |id, byte| id << 8 | u64::from(*byte));
        let body = Component { kind: "BODY".to_owned(), text: Some(plain.text()), ..Component::default() };
        Self {
            id: id.to_string(),
            name: plain.name.clone(),
            components: vec![body],
            serves_any_language: true,
            ..Self::default()
        }
        .completed()
        .with_examples()
    }

    /// With a default for each field that is empty.
    pub fn completed(mut self) -> Self {
        let mut texts = self.components.iter().filter_map(|component| component.text.as_ref());
        let has_names = texts.any(|text| placeholders(text).iter().any(|name| !is_positional(name)));
        for (field, default) in [
            (&mut self.language, "en"),
            (&mut self.status, "APPROVED"),
            (&mut self.category, "UTILITY"),
            (&mut self.parameter_format, if has_names { "NAMED" } else { "POSITIONAL" }),
        ] {
            if field.is_empty() {
                default.clone_into(field);
            }
        }
        self.category.make_ascii_uppercase();
        self.parameter_format.make_ascii_uppercase();
        self
    }

    /// Meta demands an example for each placeholder, so clients rely on them.
    fn with_examples(mut self) -> Self {
        for Component { kind, text, rest, .. } in &mut self.components {
            let (names, part) = (placeholders(text.as_deref().unwrap_or_default()), kind.to_lowercase());
            let (field, examples) = match names.iter().all(|name| is_positional(name)) {
                _ if names.is_empty() => continue,
                true if part == "body" => ("text", json!([names])),
                true => ("text", json!(names)),
                false => (
                    "text_named_params",
                    names.iter().map(|name| json!({ "param_name": name, "example": name })).collect(),
                ),
            };
            rest.entry("example").or_insert_with(|| json!({ format!("{part}_{field}"): examples }));
        }
        self
    }

    /// Only a template that a linked device can send is kept.
    pub fn approved_as(mut self, id: String) -> Result<Self, Error> {
        required("name", &self.name, 512)?;
        at_most("id", &id, 64)?;
        at_most("language", &self.language, 16)?;
        count("components", self.components.len(), 1..=8)?;
        at_most("components", &serde_json::to_string(&self.components).unwrap_or_default(), 32_768)?;
        for component in &mut self.components {
            component.kind.make_ascii_uppercase();
            component.format.iter_mut().for_each(|format| format.make_ascii_uppercase());
            component.buttons.iter_mut().for_each(|button| button.kind.make_ascii_uppercase());
        }
        let template = Self { id, status: String::new(), serves_any_language: self.language.is_empty(), ..self }
            .completed()
            .with_examples();
        if !matches!(template.category.as_str(), "UTILITY" | "MARKETING" | "AUTHENTICATION") {
            return Err(Error::invalid("category", "must be UTILITY, MARKETING or AUTHENTICATION"));
        }
        if !matches!(template.parameter_format.as_str(), "POSITIONAL" | "NAMED") {
            return Err(Error::invalid("parameter_format", "must be POSITIONAL or NAMED"));
        }
        template.check_sendable().map(|()| template)
    }
}

impl TemplateCall {
    /// `values` fill the body, by number or by name.
    pub fn new(
        name: String,
        language: String,
        mut components: Vec<Arguments>,
        values: BTreeMap<String, String>,
    ) -> Self {
        let mut values = Vec::from_iter(values);
        values.sort_by_key(|(name, _)| name.parse::<u32>().ok());
        let parameter = |(name, text): (String, String)| Parameter {
            parameter_name: Some(name).filter(|name| !is_positional(name)),
            text: Some(text),
            rest: Map::from_iter([("type".to_owned(), "text".into())]),
            ..Parameter::default()
        };
        if !values.is_empty() {
            let parameters = Some(values.into_iter().map(parameter).collect());
            components.push(Arguments { kind: "body".to_owned(), parameters, ..Arguments::default() });
        }
        Self { name, language, components }
    }

    pub fn check(&self) -> Result<(), Error> {
        required("template.name", &self.name, 512)?;
        required("template.language", &self.language, 16)
    }

    /// In its language, or else in another of the same tongue.
    pub fn pick<'a>(&self, templates: &'a [MessageTemplate]) -> Option<&'a MessageTemplate> {
        let tongue = |language: &str| language.split(['_', '-']).next().unwrap_or_default().to_ascii_lowercase();
        let is_kin = |it: &MessageTemplate| tongue(&it.language) == tongue(&self.language);
        let usable = templates.iter().filter(|it| it.name == self.name && (is_kin(it) || it.serves_any_language));
        usable.min_by_key(|it| (!it.language.eq_ignore_ascii_case(&self.language), !is_kin(it)))
    }

    fn parameters(&self, kind: &str, index: Option<usize>) -> Vec<&Parameter> {
        let is_wanted = |it: &&Arguments| {
            let place = it.index.as_ref().and_then(|index| index.trim().parse().ok()).unwrap_or(0);
            it.kind.eq_ignore_ascii_case(kind) && index.is_none_or(|index| index == place)
        };
        self.components.iter().filter(is_wanted).flat_map(|it| it.parameters.iter().flatten()).collect()
    }

    pub fn header_file(&self) -> Option<(Purpose, &FileRef)> {
        self.parameters("header", None).into_iter().find_map(|it| {
            let files = [(Purpose::Image, &it.image), (Purpose::Video, &it.video), (Purpose::Document, &it.document)];
            files.into_iter().find_map(|(purpose, file)| Some((purpose, file.as_ref()?)))
        })
    }
}
