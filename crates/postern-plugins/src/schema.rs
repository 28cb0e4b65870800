//! The schema of a plugin's settings: a part of JSON Schema, with OpenWA's additions.

use std::collections::BTreeMap;

use regex_lite::Regex;
use serde::Deserialize;
use serde_json::{Map, Value};

use crate::manifest::{Flaw, read_part, suggestion};

pub type Config = Map<String, Value>;

/// Stands for a secret when it is read, and keeps it when it is written back.
pub(crate) const MASK: &str = "***";
/// Passing over these would accept what the author meant to refuse, or show what they meant to hide.
const UNSUPPORTED: [&str; 6] = ["$ref", "oneOf", "anyOf", "allOf", "not", "patternProperties"];

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    #[serde(alias = "textarea")]
    String,
    Number,
    Integer,
    Boolean,
    Array,
    Object,
}

#[derive(Debug, Deserialize)]
#[serde(untagged, expecting = "must be true, false or a list of names")]
enum Required {
    Itself(bool),
    Properties(Vec<String>),
}

#[derive(Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(crate) struct Schema {
    r#type: Option<Kind>,
    default: Option<Value>,
    r#enum: Option<Vec<Value>>,
    required: Option<Required>,
    secret: bool,
    #[serde(alias = "minimum", alias = "minLength", alias = "minItems")]
    min: Option<f64>,
    #[serde(alias = "maximum", alias = "maxLength", alias = "maxItems")]
    max: Option<f64>,
    pattern: Option<String>,
    items: Option<Box<Schema>>,
    properties: BTreeMap<String, Schema>,
    additional_properties: Option<bool>,
}

fn texts_in(value: &Value) -> Vec<String> {
    match value {
        Value::String(text) => vec![text.clone()],
        Value::Array(items) => items.iter().flat_map(texts_in).collect(),
        Value::Object(fields) => fields.values().flat_map(texts_in).collect(),
        _ => Vec::new(),
    }
}

impl Schema {
    pub(crate) fn read(json: &Value, field: &str) -> Result<Self, Flaw> {
        let schema: Self = read_part(json, field)?;
        if !json.is_object() || schema.r#type.is_some_and(|kind| kind != Kind::Object) {
            return Err(Flaw::in_manifest(field, "must be a schema of the type object"));
        }
        schema.check_itself(json, field).map_err(|flaw| Flaw::in_manifest(flaw.path, flaw.reason))?;
        Ok(schema)
    }

    fn check_itself(&self, json: &Value, path: &str) -> Result<(), Flaw> {
        if let Some(keyword) = UNSUPPORTED.iter().find(|keyword| json.get(keyword).is_some()) {
            return Err(Flaw::new(format!("{path}.{keyword}"), "is not supported. Describe each field by its type"));
        }
        if let Some(Err(error)) = self.pattern.as_deref().map(Regex::new) {
            return Err(Flaw::new(format!("{path}.pattern"), error));
        }
        // An empty default is how authors write that there is none.
        if let Some(default) = self.default.as_ref().filter(|default| *default != "") {
            self.check(default, &format!("{path}.default"))?;
        }
        self.items.iter().try_for_each(|items| items.check_itself(&json["items"], &format!("{path}.items")))?;
        let mut properties = self.properties.iter();
        properties
            .try_for_each(|(name, it)| it.check_itself(&json["properties"][name], &format!("{path}.properties.{name}")))
    }

    pub(crate) fn declares(&self, name: &str) -> bool {
        self.properties.contains_key(name)
    }

    /// Whether the settings as a whole may have this field.
    pub(crate) fn takes(&self, name: &str) -> bool {
        self.declares(name) || self.additional_properties.unwrap_or(self.properties.is_empty())
    }

    pub(crate) fn unknown(&self, path: &str, name: &str) -> Flaw {
        let hint = suggestion(name, self.properties.keys().map(String::as_str));
        Flaw::new(format!("{path}.{name}"), format!("is not a setting{hint}"))
    }

    /// The fields that are there. No error repeats a value, which may be a secret.
    pub(crate) fn check_fields(&self, fields: &Config, path: &str) -> Result<(), Flaw> {
        fields.iter().filter(|(_, value)| !value.is_null()).try_for_each(|(name, value)| {
            match self.properties.get(name) {
                Some(schema) => schema.check(value, &format!("{path}.{name}")),
                None => Ok(()),
            }
        })
    }

    pub(crate) fn check_required(&self, fields: &Config, path: &str) -> Result<(), Flaw> {
        let listed = if let Some(Required::Properties(names)) = &self.required { &names[..] } else { &[] };
        let marked = self.properties.iter().filter(|(_, it)| matches!(it.required, Some(Required::Itself(true))));
        let is_missing = |name: &&String| {
            let value = fields.get(*name).or_else(|| self.properties.get(*name)?.default.as_ref());
            value.is_none_or(|value| value.is_null() || value == "")
        };
        match listed.iter().chain(marked.map(|(name, _)| name)).find(is_missing) {
            Some(name) => Err(Flaw::new(format!("{path}.{name}"), "is required")),
            None => Ok(()),
        }
    }

    fn check(&self, value: &Value, path: &str) -> Result<(), Flaw> {
        let refuse = |reason: String| Err(Flaw::new(path, reason));
        let wanted = match self.r#type {
            Some(Kind::String) if !value.is_string() => Some("a string"),
            Some(Kind::Number) if !value.is_number() => Some("a number"),
            Some(Kind::Integer) if value.as_f64().is_none_or(|it| it.fract() != 0.0) => Some("a whole number"),
            Some(Kind::Boolean) if !value.is_boolean() => Some("true or false"),
            Some(Kind::Array) if !value.is_array() => Some("a list"),
            Some(Kind::Object) if !value.is_object() => Some("an object"),
            _ => None,
        };
        if let Some(wanted) = wanted {
            return refuse(format!("must be {wanted}"));
        }
        if let Some(choices) = self.r#enum.as_ref().filter(|choices| !choices.contains(value)) {
            return refuse(format!("must be one of {}", Value::from(choices.clone())));
        }
        let (size, unit) = match value {
            Value::String(text) => (Some(text.chars().count() as f64), " characters long"),
            Value::Array(items) => (Some(items.len() as f64), " items long"),
            other => (other.as_f64(), ""),
        };
        match (size, self.min, self.max) {
            (Some(size), Some(min), _) if size < min => return refuse(format!("must be at least {min}{unit}")),
            (Some(size), _, Some(max)) if size > max => return refuse(format!("must be at most {max}{unit}")),
            _ => {}
        }
        match (value, &self.pattern, &self.items) {
            (Value::String(text), Some(pattern), _) if !Regex::new(pattern).is_ok_and(|it| it.is_match(text)) => {
                refuse(format!("must match {pattern}"))
            }
            (Value::Array(items), _, Some(schema)) => {
                items.iter().enumerate().try_for_each(|(index, item)| schema.check(item, &format!("{path}[{index}]")))
            }
            (Value::Object(fields), ..) => {
                match fields.keys().find(|name| self.additional_properties == Some(false) && !self.declares(name)) {
                    Some(name) => Err(self.unknown(path, name)),
                    None => self.check_fields(fields, path).and_then(|()| self.check_required(fields, path)),
                }
            }
            _ => Ok(()),
        }
    }

    /// Fills in the defaults, within objects too.
    pub(crate) fn complete(&self, fields: &mut Config) {
        for (name, schema) in &self.properties {
            let mut value = fields.remove(name).or_else(|| schema.default.clone());
            match &mut value {
                Some(Value::Object(inner)) => schema.complete(inner),
                Some(_) => {}
                None => {
                    let mut inner = Config::new();
                    schema.complete(&mut inner);
                    value = (!inner.is_empty()).then(|| inner.into());
                }
            }
            fields.extend(value.map(|value| (name.clone(), value)));
        }
    }

    /// Calls `visit` for each secret that is set.
    fn each_secret(&self, value: &mut Value, visit: &mut dyn FnMut(&mut Value)) {
        match value {
            Value::Null => {}
            _ if self.secret && value != "" => visit(value),
            Value::Array(items) => {
                self.items.iter().for_each(|schema| items.iter_mut().for_each(|item| schema.each_secret(item, visit)));
            }
            Value::Object(fields) => {
                for (name, field) in fields {
                    self.properties.get(name).into_iter().for_each(|schema| schema.each_secret(field, visit));
                }
            }
            _ => {}
        }
    }

    /// It leaves out what an earlier version had as a setting, which may have been a secret.
    pub(crate) fn masked(&self, fields: &Config) -> Value {
        let mut shown = Value::Object(fields.clone().into_iter().filter(|(name, _)| self.takes(name)).collect());
        self.each_secret(&mut shown, &mut |secret| *secret = MASK.into());
        shown
    }

    pub(crate) fn secrets(&self, fields: &Config) -> Vec<String> {
        let mut secrets = Vec::new();
        self.each_secret(&mut fields.clone().into(), &mut |secret| secrets.extend(texts_in(secret)));
        secrets
    }

    /// Puts each secret that came back masked in its place again.
    pub(crate) fn unmask(&self, value: &mut Value, before: &Value, path: &str) -> Result<(), Flaw> {
        match (value, &self.items) {
            (value, _) if self.secret && value == MASK => *value = before.clone(),
            (Value::Array(items), Some(schema)) => {
                let earlier = before.as_array().map_or(&[][..], Vec::as_slice);
                let is_as_long = earlier.len() == items.len();
                let shown: Vec<Value> = earlier
                    .iter()
                    .cloned()
                    .map(|mut it| {
                        schema.each_secret(&mut it, &mut |secret| *secret = MASK.into());
                        it
                    })
                    .collect();
                for (index, item) in items.iter_mut().enumerate() {
                    let mut is_masked = false;
                    schema.each_secret(item, &mut |secret| is_masked |= secret == MASK);
                    if !is_masked {
                        continue;
                    }
                    // Rows move, and one row's secret must not pass to another.
                    let alike: Vec<usize> = (0..shown.len()).filter(|other| shown[*other] == *item).collect();
                    let path = format!("{path}[{index}]");
                    match alike[..] {
                        [only] => schema.unmask(item, &earlier[only], &path)?,
                        _ if is_as_long => schema.unmask(item, &earlier[index], &path)?,
                        _ => return Err(Flaw::new(path, "is new or has moved, so give its secret in full")),
                    }
                }
            }
            (Value::Object(fields), _) => {
                for (name, schema) in &self.properties {
                    let field = fields.get_mut(name);
                    field.map(|field| schema.unmask(field, &before[name], &format!("{path}.{name}"))).transpose()?;
                }
            }
            _ => {}
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn masked_rows_keep_their_own_secrets_however_they_move() {
        let row = json!({"type": "object", "properties": {"name": {}, "token": {"secret": true}}});
        let schema = Schema::read(&json!({"properties": {"rows": {"type": "array", "items": row}}}), "").unwrap();
        let mut rng = fastrand::Rng::with_seed(3);
        for _ in 0..300 {
            let mut rows: Vec<_> =
                (0..rng.usize(1..6)).map(|it| json!({"name": it, "token": format!("secret {it}")})).collect();
            let before = json!({"rows": rows});
            rng.shuffle(&mut rows);
            rows.truncate(rng.usize(1..6));
            let after = json!({"rows": rows});
            let mut sent = schema.masked(after.as_object().unwrap());
            assert!(!sent.to_string().contains("secret"));
            schema.unmask(&mut sent, &before, "config").unwrap();
            assert_eq!(sent, after);
        }
    }
}
