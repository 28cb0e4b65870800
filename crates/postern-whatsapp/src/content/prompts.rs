//! Buttons and lists, and the answers to them, in each of the formats that WhatsApp has had.

use postern_model::content::{Button, ButtonKind, Choice, Payload, Prompt, PromptFormat};
use postern_model::message::MessageKind;
use postern_model::proto;
use serde_json::{Value, json};
use wa::message::interactive_message::native_flow_message::NativeFlowButton;
use wa::message::interactive_message::{self as interactive, InteractiveMessage as Layout};
use wa::message::interactive_response_message::{self as response, InteractiveResponseMessage as Answer};
use wa::message::{buttons_message, buttons_response_message, list_response_message, template_message};
use waproto::whatsapp as wa;

use super::read::{Part, filled, text};

/// Each kind of native-flow button, with its name and the parameter that holds its value.
const FLOW_BUTTONS: [(ButtonKind, &str, &str); 5] = [
    (ButtonKind::Reply, "quick_reply", "id"),
    (ButtonKind::Url, "cta_url", "url"),
    (ButtonKind::Call, "cta_call", "phone_number"),
    (ButtonKind::Copy, "cta_copy", "copy_code"),
    (ButtonKind::Location, "send_location", "id"),
];
const FLOW_LIST: &str = "single_select";

fn button(kind: ButtonKind, label: &Option<String>, value: Option<String>) -> Button {
    let (id, value) = if kind == ButtonKind::Reply { (value, None) } else { (None, value) };
    Button { kind, text: text(label), id, value, ..Button::default() }
}

fn parameters(json: &Option<String>) -> Value {
    json.as_deref().and_then(postern_model::json::parse_ordinary).unwrap_or_default()
}

fn parameter(parameters: &Value, name: &str) -> Option<String> {
    parameters[name].as_str().filter(|text| !text.is_empty()).map(str::to_owned)
}

pub(super) fn read_prompt(message: &wa::Message) -> Option<Part<'_>> {
    let (body, prompt, info) = if let Some(it) = message.buttons_message.as_option() {
        let title =
            if let Some(buttons_message::Header::Text(title)) = &it.header { Some(title.clone()) } else { None };
        let buttons =
            it.buttons.iter().map(|it| button(ButtonKind::Reply, &it.button_text.display_text, filled(&it.button_id)));
        let prompt = Prompt {
            title,
            footer: filled(&it.footer_text),
            list_label: None,
            buttons: buttons.collect(),
            format: PromptFormat::Buttons,
        };
        (&it.content_text, prompt, &it.context_info)
    } else if let Some(it) = message.list_message.as_option() {
        let rows = it.sections.iter().flat_map(|section| {
            section.rows.iter().map(|row| Button {
                description: filled(&row.description),
                section: filled(&section.title),
                ..button(ButtonKind::Reply, &row.title, filled(&row.row_id))
            })
        });
        let (title, footer, list_label) = (filled(&it.title), filled(&it.footer_text), filled(&it.button_text));
        (
            &it.description,
            Prompt { title, footer, list_label, buttons: rows.collect(), format: PromptFormat::List },
            &it.context_info,
        )
    } else if let Some(it) = message.template_message.as_option() {
        let (body, prompt) = match &it.format {
            Some(template_message::Format::InteractiveMessageTemplate(flow)) => (&flow.body.text, read_flow(flow)),
            Some(template_message::Format::HydratedFourRowTemplate(rows)) => {
                (&rows.hydrated_content_text, read_template(rows))
            }
            _ => it.hydrated_template.as_option().map(|rows| (&rows.hydrated_content_text, read_template(rows)))?,
        };
        (body, prompt, &it.context_info)
    } else {
        message.interactive_message.as_option().map(|it| (&it.body.text, read_flow(it), &it.context_info))?
    };
    // A carousel or a shop front is more than its text.
    let is_understood =
        !prompt.buttons.is_empty() || (filled(body).is_some() && message.interactive_message.is_unset());
    let kind = if is_understood { MessageKind::Text } else { MessageKind::Unknown };
    Some(Part::new(kind, body, Payload::Prompt(prompt), info.as_option()))
}

fn read_template(template: &template_message::HydratedFourRowTemplate) -> Prompt {
    use template_message::hydrated_four_row_template::Title;
    use wa::hydrated_template_button::HydratedButton::*;
    let buttons = template.hydrated_buttons.iter().filter_map(|it| {
        Some(match it.hydrated_button.as_ref()? {
            QuickReplyButton(it) => button(ButtonKind::Reply, &it.display_text, filled(&it.id)),
            UrlButton(it) => button(ButtonKind::Url, &it.display_text, filled(&it.url)),
            CallButton(it) => button(ButtonKind::Call, &it.display_text, filled(&it.phone_number)),
        })
    });
    let title = if let Some(Title::HydratedTitleText(title)) = &template.title { Some(title.clone()) } else { None };
    Prompt {
        title,
        footer: filled(&template.hydrated_footer_text),
        list_label: None,
        buttons: buttons.collect(),
        format: PromptFormat::Template,
    }
}

fn read_flow(message: &wa::message::InteractiveMessage) -> Prompt {
    let mut prompt =
        Prompt { title: filled(&message.header.title), footer: filled(&message.footer.text), ..Prompt::default() };
    let Some(Layout::NativeFlowMessage(flow)) = &message.interactive_message else { return prompt };
    for NativeFlowButton { name, button_params_json } in &flow.buttons {
        let given = parameters(button_params_json);
        if let Some((kind, _, value)) = FLOW_BUTTONS.iter().find(|(_, known, _)| name.as_deref() == Some(known)) {
            prompt.buttons.push(button(*kind, &parameter(&given, "display_text"), parameter(&given, value)));
        } else if name.as_deref() == Some(FLOW_LIST) {
            prompt.list_label = parameter(&given, "title");
            for section in given["sections"].as_array().into_iter().flatten() {
                prompt.buttons.extend(section["rows"].as_array().into_iter().flatten().map(|row| Button {
                    description: parameter(row, "description"),
                    section: parameter(section, "title"),
                    ..button(ButtonKind::Reply, &parameter(row, "title"), parameter(row, "id"))
                }));
            }
        }
    }
    prompt
}

pub(super) fn read_choice(message: &wa::Message) -> Option<Part<'_>> {
    let (format, id, label, info) = if let Some(it) = message.buttons_response_message.as_option() {
        let label = it.response.clone().map(|buttons_response_message::Response::SelectedDisplayText(label)| label);
        (PromptFormat::Buttons, text(&it.selected_button_id), label, &it.context_info)
    } else if let Some(it) = message.list_response_message.as_option() {
        (PromptFormat::List, text(&it.single_select_reply.selected_row_id), filled(&it.title), &it.context_info)
    } else if let Some(it) = message.template_button_reply_message.as_option() {
        (PromptFormat::Template, text(&it.selected_id), filled(&it.selected_display_text), &it.context_info)
    } else {
        let it = message.interactive_response_message.as_option()?;
        let json = it
            .interactive_response_message
            .as_ref()
            .and_then(|Answer::NativeFlowResponseMessage(flow)| flow.params_json.clone());
        let given = parameters(&json);
        let label =
            filled(&it.body.text).or_else(|| parameter(&given, "display_text")).or_else(|| parameter(&given, "title"));
        // A form's answer has no id, so its fields stand in for one.
        (PromptFormat::NativeFlow, parameter(&given, "id").or(json).unwrap_or_default(), label, &it.context_info)
    };
    let choice = Choice { text: label.unwrap_or_else(|| id.clone()), id, format };
    Some(Part {
        kind: MessageKind::Text,
        body: choice.text.clone(),
        payload: Payload::Choice(choice),
        info: info.as_option(),
    })
}

/// Always as a native flow, which is the one format that phones still show when it comes from a linked device.
pub(super) fn write_prompt(body: String, prompt: &Prompt, context_info: Option<wa::ContextInfo>) -> wa::Message {
    let flow_button = |name: &str, parameters: Value| {
        proto!(NativeFlowButton { name: name.to_owned(), button_params_json: parameters.to_string() })
    };
    let id = |button: &Button| button.id.clone().unwrap_or_else(|| button.text.clone());
    let buttons: Vec<_> = match &prompt.list_label {
        Some(label) => {
            let row = |row: &Button| json!({ "id": id(row), "title": row.text, "description": text(&row.description) });
            let sections = prompt.buttons.chunk_by(|a, b| a.section == b.section);
            let sections = sections
                .map(|rows| json!({ "title": text(&rows[0].section), "rows": Vec::from_iter(rows.iter().map(row)) }));
            vec![flow_button(FLOW_LIST, json!({ "title": label, "sections": Vec::from_iter(sections) }))]
        }
        None => {
            let write = |button: &Button| {
                let (_, name, value) = FLOW_BUTTONS.iter().find(|(kind, ..)| *kind == button.kind)?;
                let given = if button.kind == ButtonKind::Reply { id(button) } else { text(&button.value) };
                Some(flow_button(name, json!({ "display_text": button.text, *value: given })))
            };
            prompt.buttons.iter().filter_map(write).collect()
        }
    };
    let flow = proto!(interactive::NativeFlowMessage { buttons, message_version: 1 });
    let interactive_message = proto!(wa::message::InteractiveMessage {
        header: prompt.title.clone().map(|title| proto!(interactive::Header { title, has_media_attachment: false })),
        body: proto!(interactive::Body { text: body }),
        footer: prompt.footer.clone().map(|text| proto!(interactive::Footer { text })),
        interactive_message: Layout::NativeFlowMessage(Box::new(flow)),
        context_info,
    });
    proto!(wa::Message { interactive_message })
}

pub(super) fn write_choice(choice: &Choice, context_info: Option<wa::ContextInfo>) -> wa::Message {
    let Choice { id, text, format } = choice.clone();
    match format {
        PromptFormat::Buttons => proto!(wa::Message {
            buttons_response_message: proto!(wa::message::ButtonsResponseMessage {
                selected_button_id: id,
                r#type: buttons_response_message::Type::DISPLAY_TEXT,
                response: buttons_response_message::Response::SelectedDisplayText(text),
                context_info,
            })
        }),
        PromptFormat::List => proto!(wa::Message {
            list_response_message: proto!(wa::message::ListResponseMessage {
                title: text,
                list_type: list_response_message::ListType::SINGLE_SELECT,
                single_select_reply: proto!(list_response_message::SingleSelectReply { selected_row_id: id }),
                context_info,
            })
        }),
        PromptFormat::Template => proto!(wa::Message {
            template_button_reply_message: proto!(wa::message::TemplateButtonReplyMessage {
                selected_id: id,
                selected_display_text: text,
                context_info
            })
        }),
        PromptFormat::NativeFlow => {
            let params_json = json!({ "id": id }).to_string();
            let flow =
                proto!(response::NativeFlowResponseMessage { name: "quick_reply".to_owned(), params_json, version: 1 });
            proto!(wa::Message {
                interactive_response_message: proto!(wa::message::InteractiveResponseMessage {
                    body: proto!(response::Body { text }),
                    interactive_response_message: Answer::NativeFlowResponseMessage(Box::new(flow)),
                    context_info,
                })
            })
        }
    }
}
