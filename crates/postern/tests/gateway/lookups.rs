//! Asking WhatsApp about numbers as rarely as may be, and not taking a failure for an answer.

use reqwest::Method;

use crate::support::*;

const ABSENT: &str = "15550109999";

async fn refusal_of_text(gateway: &Gateway, to: &str) -> String {
    gateway.refusal(Method::POST, "sessions/main/messages/send-text", json!({"chatId": to, "text": "hello"})).await
}

#[tokio::test]
async fn what_is_stored_is_trusted_after_a_restart_and_a_miss_is_remembered() {
    let sandbox = Sandbox::start().await;
    let mut gateway = Setup::new().on(&sandbox).linked().await;
    gateway.phone(json!({"phone": "557580000001"})).await;
    gateway.event_of("message.received", &gateway.contact_says("hello").await).await;
    gateway.send("5575980000001", "with the ninth digit").await;
    gateway.restart().await;
    gateway.ready().await;

    for to in [CONTACT, "5575980000001", "557580000001"] {
        gateway.send(to, "again").await;
    }
    assert_eq!(gateway.count_of("lookups").await, 1);
    for _ in 0..3 {
        assert_eq!(refusal_of_text(&gateway, ABSENT).await, "400 RECIPIENT_NOT_ON_WHATSAPP");
    }
    assert_eq!(gateway.count_of("lookups").await, 2);

    sandbox.make_phone(ABSENT).await;
    sandbox.phone_says(ABSENT, ACCOUNT, "I have joined").await;
    gateway.await_events("message.received", 2).await;
    gateway.send(ABSENT, "welcome").await;
}

#[tokio::test]
async fn a_look_up_that_fails_says_nothing_of_the_number_and_a_429_stops_the_next() {
    let gateway = Gateway::linked().await;
    gateway.fault_with("refuse_lookups", json!({"status": 500})).await;
    assert_eq!(refusal_of_text(&gateway, CONTACT).await, "503 WHATSAPP_UNAVAILABLE");
    let check = format!("sessions/main/contacts/check/{CONTACT}");
    assert_eq!(gateway.refusal(Method::GET, &check, Value::Null).await, "503 WHATSAPP_UNAVAILABLE");
    gateway.fault("clear").await;
    gateway.send(CONTACT, "found").await;

    gateway.fault("refuse_lookups").await;
    let before = gateway.count_of("lookups").await;
    for to in [OTHER, ABSENT] {
        assert_eq!(refusal_of_text(&gateway, to).await, "503 WHATSAPP_UNAVAILABLE");
    }
    assert_eq!(gateway.count_of("lookups").await, before + 1);
    gateway.send(CONTACT, "still known").await;
}

#[tokio::test]
async fn a_batch_looks_its_recipients_up_fifty_at_a_time() {
    let gateway = Gateway::linked().await;
    let numbers = (100..160).map(|n| format!("15550100{n}"));
    for phone in numbers.clone().step_by(10) {
        gateway.phone(json!({"phone": phone})).await;
    }
    let messages = Vec::from_iter(numbers.map(|to| json!({"chatId": to, "type": "text", "content": {"text": "hi"}})));
    let batch = json!({"messages": messages, "batchId": "cold", "options": {"delayBetweenMessages": 0, "randomizeDelay": false}});
    gateway.post("sessions/main/messages/send-bulk", batch).await;
    let progress = async || gateway.get("sessions/main/messages/batch/cold").await["progress"].take();
    until_true("the batch", async || progress().await["pending"] == 0).await;
    assert_eq!((&progress().await["sent"], gateway.count_of("lookups").await), (&json!(6), 2));
}

#[tokio::test]
async fn a_batch_waits_when_its_look_up_fails_and_fails_nobody_for_it() {
    let gateway = Gateway::linked().await;
    gateway.fault_with("refuse_lookups", json!({"status": 500})).await;
    let messages = [CONTACT, ABSENT].map(|to| json!({"chatId": to, "type": "text", "content": {"text": "hi"}}));
    let batch = json!({"messages": messages, "batchId": "cold", "options": {"delayBetweenMessages": 0, "randomizeDelay": false}});
    gateway.post("sessions/main/messages/send-bulk", batch).await;
    until_true("a second look-up", async || gateway.count_of("lookups").await >= 2).await;
    gateway.fault("clear").await;
    let progress = async || gateway.get("sessions/main/messages/batch/cold").await["progress"].take();
    until_true("the batch", async || progress().await["pending"] == 0).await;
    assert_eq!([&progress().await["sent"], &progress().await["failed"]], [1, 1]);
}
