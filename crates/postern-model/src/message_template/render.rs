//! Fills a template in, as a message that a linked device can send.

use std::collections::BTreeMap;

use serde_json::Value;

use super::{Component, MessageTemplate, Parameter, TemplateButton, TemplateCall, is_positional};
use crate::content::{Button, ButtonKind, Location, Payload, Prompt, PromptFormat};
use crate::media::Attachment;
use crate::text::{fill, placeholders};
use crate::validate::count;
use crate::{Draft, Error};

/// Dialects know by this field that the parameters do not fit.
const FIELD: &str = "template.components";

impl Parameter {
    fn value(&self) -> Option<&str> {
        let fallback = |name| self.rest.get(name)?.get("fallback_value")?.as_str();
        let plain = |name| self.rest.get(name)?.as_str();
        let others = || ["payload", "coupon_code"].into_iter().find_map(plain);
        self.text.as_deref().or_else(others).or_else(|| ["currency", "date_time"].into_iter().find_map(fallback))
    }

    fn location(&self) -> Option<Location> {
        let place = self.rest.get("location")?;
        let degrees = |value: &Value| value.as_f64().or_else(|| value.as_str()?.trim().parse().ok());
        let [description, address] = ["name", "address"].map(|name| place[name].as_str().map(str::to_owned));
        let (latitude, longitude) = degrees(&place["latitude"]).zip(degrees(&place["longitude"]))?;
        Some(Location { latitude, longitude, description, address, ..Location::default() })
    }
}

fn filled(text: &str, part: &str, parameters: &[&Parameter]) -> Result<String, Error> {
    let mut names = placeholders(text);
    if names.iter().all(|name| is_positional(name)) {
        names.sort_by_key(|name| name.parse::<u32>().ok());
    }
    let given: Vec<_> = parameters.iter().filter_map(|it| Some((it.parameter_name.as_deref(), it.value()?))).collect();
    if given.len() != names.len() {
        let problem = format!("must give the {part} {} parameters, and not {}", names.len(), given.len());
        return Err(Error::invalid(FIELD, problem));
    }
    let values =
        given.iter().zip(&names).map(|((name, value), next)| (name.unwrap_or(next).to_owned(), (*value).to_owned()));
    fill(text, FIELD, &BTreeMap::from_iter(values))
}

impl TemplateButton {
    fn kind(&self) -> Option<ButtonKind> {
        match self.kind.as_str() {
            "QUICK_REPLY" => Some(ButtonKind::Reply),
            "URL" if self.url.is_some() => Some(ButtonKind::Url),
            "PHONE_NUMBER" if self.phone_number.is_some() => Some(ButtonKind::Call),
            "COPY_CODE" | "OTP" => Some(ButtonKind::Copy),
            _ => None,
        }
    }

    fn render(&self, parameters: &[&Parameter]) -> Result<Button, Error> {
        let (kind, given) = (self.kind().unwrap_or_default(), parameters.iter().find_map(|it| it.value()));
        let (id, value) = match kind {
            ButtonKind::Url => {
                (None, Some(filled(self.url.as_deref().unwrap_or_default(), "link's button", parameters)?))
            }
            ButtonKind::Call => (None, self.phone_number.clone()),
            ButtonKind::Copy => (None, Some(filled("{{1}}", "code's button", parameters)?)),
            _ => (given.map(str::to_owned), None),
        };
        Ok(Button {
            kind,
            id,
            value,
            text: self.text.clone().unwrap_or_else(|| "Copy code".to_owned()),
            ..Button::default()
        })
    }
}

impl MessageTemplate {
    fn part(&self, kind: &str) -> Option<&Component> {
        self.components.iter().find(|component| component.kind.eq_ignore_ascii_case(kind))
    }

    fn buttons(&self) -> impl Iterator<Item = &TemplateButton> {
        self.components.iter().flat_map(|component| &component.buttons)
    }

    pub(super) fn check_sendable(&self) -> Result<(), Error> {
        let is_known = |it: &&Component| matches!(it.kind.as_str(), "HEADER" | "BODY" | "FOOTER" | "BUTTONS");
        let strange_part = self.components.iter().find(|it| !is_known(it)).map(|it| &it.kind);
        if let Some(kind) = strange_part.or(self.buttons().find(|it| it.kind().is_none()).map(|it| &it.kind)) {
            return Err(Error::invalid(
                "components",
                format!("has a {kind} that is incomplete, or needs a cloud session"),
            ));
        }
        count("buttons", self.buttons().count(), 0..=10)?;
        match self.part("BODY").and_then(|body| body.text.as_ref()).is_some_and(|text| !text.trim().is_empty()) {
            true => Ok(()),
            false => Err(Error::invalid("components", "must have a BODY with a text")),
        }
    }

    /// The header, the body and the footer.
    fn parts(&self, call: &TemplateCall) -> Result<[Option<String>; 3], Error> {
        let [header, body, footer] = ["header", "body", "footer"].map(|kind| {
            let text = self.part(kind).and_then(|part| part.text.as_deref());
            text.map(|text| filled(text, kind, &call.parameters(kind, None))).transpose()
        });
        Ok([header?, body?, footer?])
    }

    pub fn text(&self, call: &TemplateCall) -> Result<String, Error> {
        Ok(Vec::from_iter(self.parts(call)?.into_iter().flatten()).join("\n\n"))
    }

    /// `file` is the one that the call gives for the header.
    pub fn render(&self, call: &TemplateCall, file: Option<Attachment>) -> Result<Draft, Error> {
        let place = call.parameters("header", None).into_iter().find_map(Parameter::location);
        let format = self.part("HEADER").and_then(|header| header.format.as_deref()).filter(|format| *format != "TEXT");
        if let Some(format) = format.filter(|_| file.is_none() && place.is_none()) {
            return Err(Error::invalid(FIELD, format!("must give the header its {}", format.to_lowercase())));
        }
        let buttons = self.buttons().enumerate().map(|(index, it)| it.render(&call.parameters("button", Some(index))));
        let buttons = buttons.collect::<Result<Vec<_>, _>>()?;
        let place = place.map(|place| Box::new(Draft::of(Payload::Location(place), String::new())));
        if buttons.is_empty() {
            let text = self.text(call)?;
            let draft = match file {
                Some(file) => Draft::media(file, text),
                None => Draft::text(text),
            };
            return Ok(Draft { lead: place, ..draft });
        }
        let [title, body, footer] = self.parts(call)?;
        let prompt = Prompt { title, footer, list_label: None, buttons, format: PromptFormat::Template };
        let lead = file.map(|file| Box::new(Draft::media(file, String::new()))).or(place);
        Ok(Draft { lead, ..Draft::of(Payload::Prompt(prompt), body.unwrap_or_default()) })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn render(body: &str, parameters: Value) -> Result<String, Error> {
        let template = json!({"name": "t", "components": [{"type": "body", "text": body}]});
        let template = serde_json::from_value::<MessageTemplate>(template).unwrap().approved_as("1".into()).unwrap();
        let call = json!({"name": "t", "language": "en", "components": [{"type": "body", "parameters": parameters}]});
        template.render(&serde_json::from_value(call).unwrap(), None).map(|draft| draft.body)
    }

    #[test]
    fn parameters_fill_by_number_by_name_or_in_order() {
        let both = json!([{"text": "a"}, {"currency": {"fallback_value": "$2"}}]);
        assert_eq!(render("{{2}} {{1}} {{2}}", both.clone()).unwrap(), "$2 a $2");
        assert_eq!(render("{{y}} {{x}}", both.clone()).unwrap(), "a $2");
        let named = json!([{"parameter_name": "x", "text": 1}, {"parameter_name": "y", "text": "{{x}}"}]);
        assert_eq!(render("{{y}} {{x}}", named).unwrap(), "{{x}} 1");
        assert!(render("{{1}}", both).unwrap_err().to_string().contains("1 parameters, and not 2"));
    }

    #[test]
    fn as_many_parameters_as_placeholders_always_fit() {
        let mut random = fastrand::Rng::with_seed(12);
        for _ in 0..3000 {
            let pieces = (0..random.usize(..9)).map(|_| random.choice(["{{", "}}", "{", "1", "10", "é", " "]).unwrap());
            let body = format!("x{}", String::from_iter(pieces));
            let parameters = vec![json!({"text": "v"}); placeholders(&body).len()];
            let text = render(&body, parameters.into()).unwrap();
            assert_eq!(text == body, placeholders(&body).is_empty(), "{body}");
        }
    }
}
