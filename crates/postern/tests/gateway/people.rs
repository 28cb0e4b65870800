//! Exporting and erasing a person.

use reqwest::Method;
use waproto::whatsapp as wa;

use crate::support::*;

const SECOND_ACCOUNT: &str = "15550100009";

/// The contact has written to two sessions and in a group, reacted, voted, called and been quoted.
async fn with_a_busy_contact(setup: Setup) -> Gateway {
    let gateway = setup.linked().await.on_a_fixed_port();
    gateway.add_linked("second", SECOND_ACCOUNT).await;
    gateway.phone(json!({"phone": CONTACT, "name": "Zorblatt"})).await;
    let group = gateway.group_with(&[OTHER.to_owned()]).await;
    gateway.contact_sends(json!({"text": "zyx with a file", "media": {"type": "document", "base64": base64(b"zyx file"), "filename": "cv.pdf"}})).await;
    gateway.contact_sends(json!({"to": SECOND_ACCOUNT, "text": "zyx to the second"})).await;
    gateway.send(CONTACT, "zyx to them").await;
    let said = gateway.contact_sends(json!({"to": group, "text": "zyx in the group"})).await;

    let quoted_message = postern_model::proto!(wa::Message { conversation: "zyx in the group".to_owned() });
    let context_info = postern_model::proto!(wa::ContextInfo {
        stanza_id: said,
        participant: format!("{CONTACT}@s.whatsapp.net"),
        quoted_message
    });
    let extended_text_message = postern_model::proto!(wa::message::ExtendedTextMessage {
        text: "a bystander's reply".to_owned(),
        context_info
    });
    let reply = waproto::codec::message_to_vec(&postern_model::proto!(wa::Message { extended_text_message }));
    let reply = gateway.phone_sends(OTHER, json!({"to": group, "proto": base64(&reply)})).await;
    gateway.contact_sends(json!({"to": group, "target": reply, "reaction": "🦊"})).await;
    gateway.phone_does(CONTACT, json!({"action": "call", "to": ACCOUNT})).await;
    gateway.await_events("call.received", 1).await;
    gateway.await_events("message.reaction", 1).await;
    gateway.await_events("message.received", 4).await;
    gateway.jobs_done().await;
    gateway
}

#[tokio::test]
async fn the_command_exports_all_of_a_person_with_their_files_and_nothing_of_others() {
    let gateway = with_a_busy_contact(Setup::new()).await;
    let summary = gateway.setup.run_json(&format!("person export {CONTACT} theirs")).await;
    assert_eq!((&summary["files"], &summary["missingFiles"]), (&json!(1), &json!(0)));
    let data = gateway.setup.read("theirs/data.jsonl");
    let records: Vec<Value> = data.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let of = |kind: &str| Vec::from_iter(records.iter().filter(|it| it["record"] == kind).cloned());

    let mut bodies = column(&of("message"), "/message/body");
    bodies.sort();
    assert_eq!(bodies, ["zyx in the group", "zyx to the second", "zyx to them", "zyx with a file"]);
    assert_eq!(column(&of("contact"), "/pushName"), ["Zorblatt"; 2]);
    assert_eq!(column(&of("reaction"), "/reaction/emoji"), ["🦊"]);
    assert!(column(&of("event"), "/event/event").contains(&"call.received".to_owned()) && !data.contains("bystander"));
    let file = column(&records, "/message/media/file").into_iter().find(|name| name != "-").unwrap();
    assert!(file.ends_with(".pdf") && gateway.setup.read(&format!("theirs/{file}")) == "zyx file");
    assert!(
        gateway.setup.run(&format!("person export {CONTACT} theirs")).await.unwrap_err().contains("exists already")
    );
}

#[tokio::test]
async fn erasing_a_person_leaves_nothing_of_them_at_once_and_all_of_others() {
    for is_sealed in ["false", "true"] {
        let (gateway, receiver) =
            (with_a_busy_contact(Setup::new().with("SEAL_MESSAGES", is_sealed)).await, Receiver::start().await);
        let lid = gateway.lid_of(CONTACT).await;
        receiver.answer(|_| 503);
        let webhook = gateway.post("webhooks", json!({"url": receiver.url})).await;
        let owed = gateway.contact_says("zyx owed").await;
        receiver.await_requests(1).await;
        gateway.send_by("send-text", json!({"text": "zyx later", "sendAt": postern_core::Timestamp::now() + std::time::Duration::from_secs(3600)})).await;
        gateway.get("search?q=zyx").await;

        assert!(gateway.setup.run(&format!("person erase {CONTACT}")).await.unwrap_err().contains("--yes"));
        let erased = gateway.setup.run_json(&format!("person erase {lid} --yes")).await;
        assert_eq!(
            (&erased["contacts"], &erased["messages"], &erased["deliveries"]),
            (&json!(2), &json!(5), &json!(1))
        );
        assert!(!gateway.holds("zyx") && !gateway.holds("Zorblatt") && !gateway.holds("🦊"));
        assert_eq!(gateway.setup.stored_files().await, 0);
        for path in [
            "events?limit=1000",
            "sessions/main/messages",
            "sessions/main/contacts",
            "sessions/second/chats",
            "sessions/main/messages/batch",
        ] {
            let answer = gateway.get(path).await.to_string();
            assert!(["zyx", CONTACT, &lid].iter().all(|trace| !answer.contains(trace)), "{path}: {answer}");
        }
        assert_eq!(column(&gateway.messages("").await, "/body"), ["a bystander's reply"]);

        receiver.answer(|_| 200);
        gateway.post(&format!("webhooks/{}/retry", text(&webhook["id"])), Value::Null).await;
        gateway.contact_sends(json!({"text": "zyx owed", "id": owed})).await;
        gateway.contact_says("a new start").await;
        assert_eq!(column(&receiver.await_taken(1).await, "/data/body"), ["a new start"]);
    }
}

#[tokio::test]
async fn it_takes_an_admin_and_a_person() {
    let gateway = Setup::new().start().await;
    let (operator, _) = gateway.key(json!({"role": "operator"})).await;
    for route in ["people/export", "people/erase"] {
        let request = gateway.with_key(&operator, Method::POST, route).json(&json!({"person": CONTACT}));
        assert_eq!(outcome(request).await, "403 FORBIDDEN");
        assert_eq!(
            gateway.refusal(Method::POST, route, json!({"person": "120363000000000001@g.us"})).await,
            "400 VALIDATION_FAILED"
        );
    }
    assert_eq!(gateway.post("people/erase", json!({"person": CONTACT})).await["contacts"], 0);
}
