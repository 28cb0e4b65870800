//! Not getting the number restricted: privacy tokens, WhatsApp's limits, and the session's own cap.

use reqwest::Method;

use crate::support::*;

async fn refusal_of_text(gateway: &Gateway, to: &str) -> String {
    gateway.refusal(Method::POST, "sessions/main/messages/send-text", json!({"chatId": to, "text": "hello"})).await
}

#[tokio::test]
async fn a_message_has_its_token_across_a_reconnect_and_whatever_the_flags_say() {
    let gateway = Setup::new().with("SANDBOX_LATENCY_MS", "30").linked().await;
    gateway.phone(json!({"phone": OTHER})).await;
    gateway.contact_says("I write first").await;
    gateway.caught_up().await;
    gateway.fault("restrict").await;
    assert_eq!(refusal_of_text(&gateway, OTHER).await, "403 SEND_REFUSED");

    for fault in ["restrict", "no_flags"] {
        gateway.fault(fault).await;
        gateway.fault("lose_message").await;
        gateway.send(CONTACT, fault).await;
    }
    assert_eq!(column(&gateway.inbox(CONTACT).await, "/text"), ["restrict", "no_flags"]);
}

#[tokio::test]
async fn a_restriction_that_whatsapp_announces_is_shown_until_it_is_lifted() {
    let gateway = Gateway::linked().await;
    gateway.fault("restrict").await;
    gateway.session_when("main", "/restriction/kind", "reachout_timelock").await;
    gateway.phone_does(ACCOUNT, json!({"action": "set_new_chat_cap", "total": 20, "used": 20})).await;
    let limits = gateway.get("sessions/main/limits").await;
    let cap = &limits["newChatCap"];
    assert_eq!(
        json!([limits["restriction"]["code"], cap["status"], cap["total"], cap["used"]]),
        json!(["DEFAULT", "CAPPED", 20, 20])
    );

    gateway.fault("clear").await;
    gateway.session_when("main", "/restriction", Value::Null).await;
    assert_eq!(gateway.await_events("session.restriction", 2).await[1]["active"], false);
}

#[tokio::test]
async fn after_a_429_the_session_stays_away_for_a_minute_also_across_a_restart() {
    let sandbox = Sandbox::start().await;
    let mut gateway = Setup::new().on(&sandbox).linked().await;
    gateway.fault("rate_limit").await;
    let ended = gateway.session_when("main", "/disconnect/code", "rate_limited").await["disconnect"].take();
    let moment = |field: &str| serde_json::from_value::<postern_core::Timestamp>(ended[field].clone()).unwrap();
    assert!(moment("retryAt").since(moment("at")).as_secs() >= 59, "{ended}");

    gateway.restart().await;
    gateway.add_linked("second", OTHER).await;
    assert_eq!(
        (gateway.count_of("logins").await, &gateway.get("sessions/main").await["status"]),
        (1, &json!("disconnected"))
    );
}

#[tokio::test]
async fn the_daily_cap_counts_only_new_chats_and_a_batch_waits_for_it() {
    let mut gateway = Gateway::linked().await;
    let strangers = ["15550100011", "15550100012", "15550100013"];
    for phone in strangers {
        gateway.phone(json!({"phone": phone})).await;
    }
    gateway.configure(json!({"maxNewChatsPerDay": 2})).await;
    gateway.event_of("message.received", &gateway.contact_says("I write first").await).await;
    for to in [strangers[0], strangers[0], CONTACT, ACCOUNT] {
        gateway.send(to, "hello").await;
    }
    let messages =
        [strangers[1], strangers[2]].map(|to| json!({"chatId": to, "type": "text", "content": {"text": "hi"}}));
    let batch = json!({"messages": messages, "batchId": "capped", "options": {"delayBetweenMessages": 0, "randomizeDelay": false}});
    gateway.post("sessions/main/messages/send-bulk", batch).await;
    until_true("the first", async || gateway.get("sessions/main/messages/batch/capped").await["progress"]["sent"] == 1)
        .await;

    gateway.restart().await;
    gateway.ready().await;
    assert_eq!(refusal_of_text(&gateway, strangers[2]).await, "429 NEW_CHAT_LIMIT_REACHED");
    assert_eq!(gateway.get("sessions/main/limits").await["newChatsToday"], 2);
    assert_eq!(gateway.get("sessions/main/messages/batch/capped").await["progress"]["pending"], 1);

    gateway.configure(json!({"maxNewChatsPerDay": 3})).await;
    gateway.process.terminate().await;
    gateway.setup.database.execute("UPDATE batches SET due_at = 0");
    gateway.restart().await;
    until_true("the second", async || !gateway.inbox(strangers[2]).await.is_empty()).await;
}
