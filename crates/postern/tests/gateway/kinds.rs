//! Each kind of message, and each way of changing one.

use postern_core::proto;
use reqwest::Method;
use waproto::whatsapp as wa;

use crate::support::*;

const RECEIVED: &str = "message.received";

fn wrapped(message: wa::Message) -> wa::message::FutureProofMessage {
    proto!(wa::message::FutureProofMessage { message })
}

fn key(id: &str, from_me: bool) -> wa::MessageKey {
    proto!(wa::MessageKey { id: id.to_owned(), from_me })
}

fn revoke(id: &str, from_me: bool) -> wa::Message {
    let r#type = wa::message::protocol_message::Type::REVOKE;
    proto!(wa::Message { protocol_message: proto!(wa::message::ProtocolMessage { key: key(id, from_me), r#type }) })
}

#[tokio::test]
async fn an_encrypted_edit_is_one_event_and_is_marked_when_its_secret_is_missing() {
    let gateway = Gateway::linked().await;
    gateway.contact_sends(json!({"id": "M4", "text": "at 3", "editable": true})).await;
    gateway.contact_sends(json!({"id": "M5", "text": "at 5"})).await;
    gateway.contact_sends(json!({"target": "M4", "text": "at 4"})).await;
    gateway.contact_sends(json!({"target": "M5", "text": "at 6"})).await;

    let edits = gateway.await_events("message.edited", 2).await;
    assert_eq!(
        (column(&edits, "/messageId"), column(&edits, "/body")),
        (vec!["M4".into(), "M5".into()], vec!["at 4".into(), String::new()])
    );
    assert_eq!((&edits[0]["unreadable"], &edits[1]["unreadable"]), (&Value::Null, &json!(true)));
    assert_eq!(column(&gateway.messages("").await, "/body"), ["at 4", "at 5"]);
    assert_eq!(gateway.events(RECEIVED).await.len(), 2);
}

#[tokio::test]
async fn wrappers_open_at_any_depth_and_a_reply_carries_the_timer() {
    let gateway = Gateway::linked().await;
    let context_info = proto!(wa::ContextInfo { expiration: 86_400_u32, is_forwarded: true });
    let mut message = proto!(wa::Message {
        extended_text_message: proto!(wa::message::ExtendedTextMessage { text: "hi".to_owned(), context_info })
    });
    for _ in 0..3 {
        message = proto!(wa::Message {
            ephemeral_message: wrapped(proto!(wa::Message { document_with_caption_message: wrapped(message) }))
        });
    }
    let id = gateway.contact_sends_proto(&message).await;
    let event = gateway.event_of(RECEIVED, &id).await;
    assert_eq!(
        json!([event["type"], event["body"], event["ephemeralDuration"], event["isForwarded"]]),
        json!(["text", "hi", 86_400, true])
    );

    let reply = gateway.arrives_as("reply", json!({"quotedMessageId": id, "text": "hello"})).await;
    assert_eq!(
        (&reply["target"], proto_of(&reply).extended_text_message.context_info.expiration),
        (&json!(id), Some(86_400))
    );

    gateway.post("sessions/main/chats/ephemeral", json!({"chatId": CONTACT, "ephemeralSeconds": 0})).await;
    assert_eq!(gateway.inbox(CONTACT).await.pop().unwrap()["change"], "timer");
    assert!(proto_of(&gateway.arrives_as("send-text", json!({"text": "stays"})).await).conversation.is_some());
}

#[tokio::test]
async fn a_message_to_view_once_is_told_of_although_only_the_phone_gets_it() {
    let gateway = Gateway::linked().await;
    let id = gateway.contact_sends(json!({"media": {"type": "image", "base64": "AAAA"}, "viewOnce": true})).await;
    let event = gateway.event_of(RECEIVED, &id).await;
    assert_eq!(
        json!([event["type"], event["viewOnce"], event["phoneOnly"], event["media"]]),
        json!(["masked", true, true, null])
    );
    assert_eq!(gateway.inbox(ACCOUNT).await[0]["media"], "AAAA");
    gateway.caught_up().await;
}

#[tokio::test]
async fn votes_and_responses_are_decrypted_after_a_restart() {
    let mut gateway = Gateway::linked().await;
    let poll =
        gateway.send_by("send-poll", json!({"name": "Colour?", "options": ["Red", "Blue"]})).await["messageId"].take();
    let event =
        gateway.send_by("send-event", json!({"name": "Lunch", "startTime": "2030-01-31T12:00:00Z"})).await["messageId"]
            .take();
    gateway.restart().await;
    gateway.contact_sends(json!({"target": poll, "vote": ["Blue"]})).await;
    gateway.contact_sends(json!({"target": poll, "vote": []})).await;
    gateway.contact_sends(json!({"target": event, "response": "maybe"})).await;

    let response = gateway.await_events("event.response", 1).await.remove(0);
    assert_eq!((&response["messageId"], &response["response"]), (&event, &json!("maybe")));
    let votes: Vec<_> = gateway
        .events("poll.vote")
        .await
        .iter()
        .map(|vote| json!([vote["messageId"], vote["selectedOptions"], vote["unreadable"]]))
        .collect();
    assert_eq!(votes, [json!([poll, ["Blue"], null]), json!([poll, [], null])]);
    assert!(gateway.events(RECEIVED).await.is_empty());

    gateway.ready().await;
    gateway.send_by("respond-event", json!({"messageId": event, "response": "not_going"})).await;
    assert_eq!(gateway.inbox(CONTACT).await.pop().unwrap()["text"], "not_going");
}

#[tokio::test]
async fn an_album_is_its_items_under_one_id() {
    let gateway = Gateway::linked().await;
    let album = gateway
        .contact_sends_proto(&proto!(wa::Message {
            album_message: proto!(wa::message::AlbumMessage { expected_image_count: 3_u32 })
        }))
        .await;
    for _ in 0..3 {
        let association_type = wa::message_association::AssociationType::MEDIA_ALBUM;
        let message_association =
            proto!(wa::MessageAssociation { association_type, parent_message_key: key(&album, true) });
        let image_message = proto!(wa::message::ImageMessage { mimetype: "image/jpeg".to_owned() });
        gateway
            .contact_sends_proto(&proto!(wa::Message {
                image_message,
                message_context_info: proto!(wa::MessageContextInfo { message_association })
            }))
            .await;
    }
    gateway.caught_up().await;
    let (events, header) = (gateway.events(RECEIVED).await, gateway.event_of("message.album", &album).await);
    assert_eq!((text(&header["albumId"]), &header["imageCount"]), (&*album, &json!(3)));
    assert_eq!((column(&events, "/type"), column(&events, "/albumId")), (vec!["image".to_owned(); 3], vec![album; 3]));
}

#[tokio::test]
async fn every_format_of_answer_gives_its_id_its_label_and_its_prompt() {
    use wa::message::interactive_response_message::{
        Body, InteractiveResponseMessage as Flow, NativeFlowResponseMessage,
    };
    use wa::message::{buttons_response_message::Response, list_response_message::SingleSelectReply};
    let gateway = Gateway::linked().await;
    let (id, label, info) =
        (|| "opt_1".to_owned(), || "Yes".to_owned(), || proto!(wa::ContextInfo { stanza_id: "PROMPT".to_owned() }));
    let flow = proto!(NativeFlowResponseMessage { params_json: r#"{"id":"opt_1"}"#.to_owned() });
    let answers = [
        proto!(wa::Message {
            buttons_response_message: proto!(wa::message::ButtonsResponseMessage {
                selected_button_id: id(),
                response: Response::SelectedDisplayText(label()),
                context_info: info()
            })
        }),
        proto!(wa::Message {
            list_response_message: proto!(wa::message::ListResponseMessage {
                title: label(),
                single_select_reply: proto!(SingleSelectReply { selected_row_id: id() }),
                context_info: info()
            })
        }),
        proto!(wa::Message {
            template_button_reply_message: proto!(wa::message::TemplateButtonReplyMessage {
                selected_id: id(),
                selected_display_text: label(),
                context_info: info()
            })
        }),
        proto!(wa::Message {
            interactive_response_message: proto!(wa::message::InteractiveResponseMessage {
                body: proto!(Body { text: label() }),
                interactive_response_message: Flow::NativeFlowResponseMessage(Box::new(flow)),
                context_info: info()
            })
        }),
    ];
    for answer in &answers {
        let event = gateway.event_of(RECEIVED, &gateway.contact_sends_proto(answer).await).await;
        assert_eq!(
            json!([event["button"]["id"], event["body"], event["quotedMessage"]["id"]]),
            json!(["opt_1", "Yes", "PROMPT"])
        );
    }
}

#[tokio::test]
async fn buttons_and_lists_reach_another_session_whole() {
    let gateway = Gateway::linked().await;
    gateway.add_linked("other", OTHER).await;
    let buttons = json!([
        {"type": "reply", "text": "Yes", "id": "yes"},
        {"type": "url", "text": "Site", "value": "https://example.com/"},
        {"type": "call", "text": "Call", "value": "+15550100001"},
        {"type": "copy", "text": "Code", "value": "1234"},
    ]);
    let sent = gateway
        .send_by("send-buttons", json!({"chatId": OTHER, "text": "Choose", "footer": "Shop", "buttons": buttons}))
        .await;
    let event = gateway.event_of(RECEIVED, text(&sent["messageId"])).await;
    assert_eq!(json!([event["body"], event["footer"], event["buttons"]]), json!(["Choose", "Shop", buttons]));

    let rows = json!([{"text": "Tea", "id": "t", "section": "Hot"}, {"text": "Juice", "description": "Fresh", "section": "Cold"}]);
    let sent = gateway
        .send_by("send-list", json!({"chatId": OTHER, "text": "Menu", "buttonText": "Open", "rows": rows}))
        .await;
    let shown = list(gateway.event_of(RECEIVED, text(&sent["messageId"])).await["buttons"].take());
    assert_eq!([column(&shown, "/id"), column(&shown, "/section")], [["t", "Juice"], ["Hot", "Cold"]]);
}

#[tokio::test]
async fn what_is_not_understood_arrives_with_its_content() {
    let gateway = Gateway::linked().await;
    let payment = proto!(wa::Message {
        request_payment_message: proto!(wa::message::RequestPaymentMessage { amount1000: 5000_u64 })
    });
    let event = gateway.event_of(RECEIVED, &gateway.contact_sends_proto(&payment).await).await;
    assert_eq!((&event["type"], decoded(&event["raw"])), (&json!("unknown"), waproto::codec::message_to_vec(&payment)));

    // Field 999, which no schema has yet.
    let future = gateway.contact_sends(json!({"proto": base64(&[0xba, 0x3e, 1, 7])})).await;
    assert_eq!(gateway.event_of(RECEIVED, &future).await["type"], "unknown");
}

#[tokio::test]
async fn reactions_and_deletions_are_events_of_their_own_and_nobody_deletes_for_another() {
    let gateway = Gateway::linked().await;
    let (ours, theirs) =
        (text(&gateway.send(CONTACT, "ours").await["messageId"]).to_owned(), gateway.contact_says("theirs").await);
    gateway.contact_sends(json!({"target": ours, "reaction": "👍", "duplicate": true})).await;
    for (id, from_me) in [(&ours, true), (&ours, false), (&theirs, true)] {
        gateway.contact_sends_proto(&revoke(id, from_me)).await;
    }
    gateway.caught_up().await;
    let reactions = gateway.events("message.reaction").await;
    assert_eq!((reactions.len(), &reactions[0]["reactions"]), (1, &json!({"15550100002@c.us": "👍"})));
    assert_eq!(column(&gateway.events("message.revoked").await, "/revokedId"), [theirs]);
    assert_eq!(column(&gateway.messages("").await, "/type"), ["text", "revoked"]);
    assert_eq!(
        (gateway.events(RECEIVED).await.len(), gateway.get("search?q=theirs").await["total"].take()),
        (1, json!(0))
    );
}

#[tokio::test]
async fn flags_numbers_and_recipients_may_come_in_any_usual_type() {
    let gateway = Gateway::linked().await;
    let group = gateway.group_with(&[]).await;
    for flag in [json!(false), json!("false"), json!("0")] {
        assert_eq!(
            gateway.arrives_as("send-text", json!({"chatId": group, "text": "x", "mentionAll": flag})).await["mentions"],
            Value::Null
        );
    }
    let began = std::time::Instant::now();
    gateway.arrives_as("send-text", json!({"chatId": 15_550_100_002_u64, "text": "x", "delay": "1200"})).await;
    assert!(began.elapsed().as_millis() >= 1200);
    let maybe = json!({"chatId": group, "text": "x", "mentionAll": "maybe"});
    assert_eq!(gateway.refusal(Method::POST, "sessions/main/messages/send-text", maybe).await, "400 VALIDATION_FAILED");
}

#[tokio::test]
async fn a_member_neither_sets_the_groups_timer_nor_takes_over_anothers_id() {
    let gateway = Gateway::linked().await;
    gateway.phone(json!({"phone": OTHER})).await;
    let group = gateway.group_with(&[OTHER.to_owned()]).await;
    gateway.contact_sends(json!({"to": group, "id": "SAME", "text": "first"})).await;
    let context_info = proto!(wa::ContextInfo { expiration: 1_u32 });
    let extended_text_message = proto!(wa::message::ExtendedTextMessage { text: "second".to_owned(), context_info });
    let second = base64(&waproto::codec::message_to_vec(&proto!(wa::Message { extended_text_message })));
    gateway.phone_sends(OTHER, json!({"to": group, "id": "SAME", "proto": second})).await;
    gateway.await_events(RECEIVED, 2).await;

    let reply = gateway.send_by("send-text", json!({"chatId": group, "text": "yes", "quotedMessageId": "SAME"})).await;
    let context =
        proto_of(&gateway.received_by(CONTACT, &reply["id"]).await).extended_text_message.context_info.clone();
    assert_eq!((context.expiration, context.quoted_message.conversation.as_deref()), (None, Some("first")));
}

#[tokio::test]
async fn a_choice_a_forward_and_a_mention_are_also_events_for_those_who_name_them() {
    let (gateway, everything, named) = (Gateway::linked().await, Receiver::start().await, Receiver::start().await);
    let names = ["message.choice", "message.forwarded", "message.mention"];
    gateway.post("webhooks", json!({"url": everything.url, "events": ["*"]})).await;
    gateway.post("webhooks", json!({"url": named.url, "events": names})).await;
    let context_info = wa::ContextInfo {
        is_forwarded: Some(true),
        mentioned_jid: vec![format!("{ACCOUNT}@s.whatsapp.net")],
        ..Default::default()
    };
    let template_button_reply_message = proto!(wa::message::TemplateButtonReplyMessage {
        selected_id: "opt_1".to_owned(),
        selected_display_text: "Yes".to_owned(),
        context_info
    });
    let id = gateway.contact_sends_proto(&proto!(wa::Message { template_button_reply_message })).await;
    gateway.contact_says("plain").await;

    let taken = named.await_taken(3).await;
    assert_eq!((column(&taken, "/event"), column(&taken, "/data/id")), (names.map(String::from).to_vec(), vec![id; 3]));
    assert_eq!(column(&everything.await_taken(2).await, "/event"), [RECEIVED; 2]);
}
