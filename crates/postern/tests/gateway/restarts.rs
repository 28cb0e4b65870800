//! Nothing is lost or repeated across a restart or a kill.

use reqwest::Method;

use crate::support::*;

#[tokio::test]
async fn running_sessions_come_back_without_a_scan_and_a_stopped_one_stays_stopped() {
    let mut gateway = Gateway::linked().await;
    gateway.add_linked("second", "15550100003").await;
    gateway.add_linked("stopped", "15550100004").await;
    gateway.act("stopped", "stop").await;
    let config = gateway.ok(Method::PATCH, "sessions/second/config", json!({"maxReconnectAttempts": 7})).await;
    gateway.assert_converses().await;

    gateway.restart().await;
    gateway.ready().await;
    gateway.session_when("second", "/status", "ready").await;
    let stopped = gateway.get("sessions/stopped").await;
    assert_eq!((text(&stopped["status"]), &stopped["engineLoaded"]), ("disconnected", &json!(false)));
    assert_eq!(gateway.get("sessions/second/config").await, config);
    assert_eq!(gateway.events("session.qr").await.len(), 3);
    gateway.assert_converses().await;
}

#[tokio::test]
async fn what_was_sent_meanwhile_arrives_once_and_in_order() {
    let (sandbox, receiver) = (Sandbox::start().await, Receiver::start().await);
    let mut gateway = Setup::new().on(&sandbox).linked().await;
    gateway.post("sessions/main/webhooks", json!({"url": receiver.url})).await;
    gateway.process.terminate().await;
    // More than the server hands over in one batch.
    let texts: Vec<_> = (0..450).map(|index| format!("text {index}")).collect();
    for text in &texts {
        sandbox.phone_says(CONTACT, ACCOUNT, text).await;
    }

    gateway.restart().await;
    receiver.await_taken(texts.len()).await;
    gateway.caught_up().await;
    gateway.process.terminate().await;
    gateway.restart().await;
    gateway.contact_says("the end").await;
    assert_eq!(
        column(&receiver.await_taken(texts.len() + 1).await, "/data/body"),
        [texts, vec!["the end".into()]].concat()
    );
}

#[tokio::test]
async fn the_embedded_sandbox_keeps_its_queue_across_a_kill() {
    let mut gateway = Gateway::linked().await;
    gateway.assert_converses().await;
    gateway.caught_up().await;
    gateway.fault("silence").await;
    gateway.contact_says("while away").await;
    gateway.restart().await;
    assert_eq!(gateway.await_events("message.received", 2).await[1]["body"], "while away");
    assert_eq!(gateway.inbox(CONTACT).await.len(), 1);
}

#[tokio::test]
async fn a_pending_message_goes_out_after_a_kill_under_its_id() {
    let mut gateway = Gateway::linked().await;
    gateway.send(CONTACT, "first").await;
    gateway.fault("silence").await;
    let request = tokio::spawn(gateway.send_with_key("K", "interrupted").send());
    let pending = until("the message to be stored", async || gateway.messages("").await.get(1).cloned()).await;
    assert_eq!(pending["status"], "pending");
    gateway.restart().await;
    assert!(request.await.unwrap().is_err());

    gateway.ready().await;
    let (status, sent) = Gateway::answer(gateway.send_with_key("K", "interrupted")).await;
    assert_eq!((status, &sent["messageId"]), (201, &pending["waMessageId"]));
    let inbox = gateway.inbox(CONTACT).await;
    assert_eq!((inbox.len(), &inbox[1]["id"]), (2, &pending["waMessageId"]));
}

#[tokio::test]
async fn a_message_lost_between_its_ratchet_step_and_its_commit_is_asked_for_again() {
    let sandbox = Sandbox::start().await;
    let mut gateway = Setup::new().on(&sandbox).linked().await;
    gateway.phone_sends(CONTACT, json!({"to": ACCOUNT, "text": "fragile"})).await;
    gateway.caught_up().await;
    gateway.act("main", "stop").await;
    gateway.post("sandbox/faults", json!({"phone": ACCOUNT, "kind": "redeliver"})).await;
    gateway.process.terminate().await;
    // What a crash at the worst moment leaves: the keys have moved on, and there is no message.
    gateway.setup.database.execute("DELETE FROM messages; DELETE FROM events");

    gateway.restart().await;
    gateway.act("main", "start").await;
    assert_eq!(gateway.await_events("message.received", 1).await[0]["body"], "fragile");
    gateway.caught_up().await;
}

#[tokio::test]
async fn sigterm_answers_the_requests_under_way() {
    let mut gateway = Gateway::linked().await;
    let slow = json!({"chatId": CONTACT, "text": "worth waiting for", "simulateTyping": true});
    let request =
        tokio::spawn(Gateway::answer(gateway.request(Method::POST, "sessions/main/messages/send-text").json(&slow)));
    until_true("typing to begin", async || gateway.device().await["chatState"] == "composing").await;
    gateway.process.terminate().await;
    assert_eq!(request.await.unwrap().0, 201);
    gateway.restart().await;
    assert_eq!(column(&gateway.inbox(CONTACT).await, "/text"), ["worth waiting for"]);
}

#[tokio::test]
async fn a_session_is_ready_again_when_its_sandbox_has_forgotten_it() {
    let mut sandbox = Sandbox::start().await;
    let gateway = Setup::new().on(&sandbox).linked().await;
    gateway.assert_converses().await;
    sandbox.start_afresh().await;
    gateway.await_events("session.authenticated", 2).await;
    gateway.phone(json!({"phone": CONTACT})).await;
    gateway.assert_converses().await;
}
