//! A server that is far away, busy or late.

use futures_util::future::join_all;

use crate::support::*;

#[tokio::test]
async fn answers_are_taken_while_the_backlog_drains_and_go_out_in_order() {
    let gateway = Setup::new().with("SANDBOX_LATENCY_MS", "150").linked().await;
    gateway.act("main", "stop").await;
    let first = gateway.contact_says("question").await;
    for some in Vec::from_iter(0..900).chunks(50) {
        join_all(some.iter().map(|_| gateway.contact_says("filler"))).await;
    }
    gateway.act("main", "start").await;
    gateway.event_of("message.received", &first).await;
    assert_ne!(gateway.get("sessions/main").await["status"], "ready");

    gateway.send(CONTACT, "answer").await;
    assert_eq!(column(&gateway.inbox(CONTACT).await, "/text"), ["answer"]);
}

#[tokio::test]
async fn an_acknowledgement_that_takes_twice_the_timeout_costs_no_reconnect() {
    let gateway = Setup::new().with("WHATSAPP_TIMEOUT_MS", "3000").linked().await;
    gateway.send(CONTACT, "first").await;
    let logins = gateway.count_of("logins").await;
    gateway.fault_with("stall", json!({"seconds": 6})).await;
    gateway.send(CONTACT, "second").await;
    assert_eq!((gateway.count_of("logins").await, gateway.inbox(CONTACT).await.len()), (logins, 2));
}

#[tokio::test]
async fn a_session_whose_first_sync_is_refused_becomes_ready_and_syncs_later() {
    let gateway = Setup::new().start().await;
    for phone in [ACCOUNT, CONTACT] {
        gateway.phone(json!({"phone": phone})).await;
    }
    gateway.phone_does(ACCOUNT, json!({"action": "archive", "chat": CONTACT, "archived": true})).await;
    gateway.fault("refuse_sync").await;
    gateway.add_linked("main", ACCOUNT).await;
    gateway.assert_converses().await;

    gateway.failed_job("app_state").await;
    gateway.fault("clear").await;
    gateway.jobs_done().await;
    assert_eq!(gateway.chat(CONTACT).await["archived"], true);
}
