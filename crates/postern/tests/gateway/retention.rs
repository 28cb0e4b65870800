//! Old messages, files and events are removed.

use reqwest::Method;

use crate::support::*;

const EIGHT_DAYS_MS: i64 = 8 * 86_400_000;

/// Stops the gateway, makes all that it holds eight days older, and starts it with a setting.
async fn a_week_later(gateway: &mut Gateway, setting: &str) {
    gateway.process.terminate().await;
    for table in ["messages", "events", "delivery_failures", "audit"] {
        gateway.setup.database.execute(&format!("UPDATE {table} SET created_at = created_at - {EIGHT_DAYS_MS}"));
    }
    gateway.setup.database.execute(&format!("UPDATE batches SET completed_at = completed_at - {EIGHT_DAYS_MS}"));
    gateway.setup.set(setting, "7");
    gateway.restart().await;
}

async fn with_a_file() -> (Gateway, String) {
    let gateway = Gateway::linked().await;
    let id = gateway.contact_sends(json!({"text": "old", "media": {"type": "document", "base64": "AAAA"}})).await;
    until_true("the file", async || gateway.setup.stored_files().await == 1).await;
    (gateway, id)
}

#[tokio::test]
async fn a_hundred_thousand_old_messages_go_with_their_files_and_the_keys_stay() {
    let (mut gateway, _) = with_a_file().await;
    gateway.send_by("send-text", json!({"text": "old", "sendAt": postern_core::Timestamp::now()})).await;
    gateway.await_events("batch.finished", 1).await;
    gateway.process.terminate().await;
    gateway.setup.database.execute(
        "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 100000)
         INSERT INTO messages (session_id, chat_id, wa_id, account, from_me, kind, body, status, sent_at, created_at)
         SELECT session_id, chat_id, 'M' || i, account, 0, 'text', 'old', status, sent_at, created_at
         FROM n, (SELECT * FROM messages ORDER BY id LIMIT 1) m;
         UPDATE chats SET message_count = message_count + 100000 WHERE message_count > 0",
    );
    gateway.restart().await;
    assert_eq!(gateway.get("sessions/main/messages").await["total"], 100_002);

    a_week_later(&mut gateway, "RETENTION_DAYS").await;
    gateway.ready().await;
    gateway.assert_converses().await;
    until_true("the file to go", async || gateway.setup.stored_files().await == 0).await;
    until_true("the messages to go", async || gateway.get("sessions/main/messages").await["total"] == 2).await;
    assert_eq!(gateway.messages("").await.len(), 2);
    assert_eq!(gateway.get("search?q=old").await["total"], 0);
    until_true("the event to go", async || gateway.events("message.received").await.len() == 1).await;
    until_true("the batch to go", async || gateway.get("sessions/main/messages/batch").await == json!([])).await;
    until_true("the audit to go", async || column(&gateway.audit("").await, "/action") == ["message_sent"]).await;
}

#[tokio::test]
async fn a_file_can_go_before_its_message() {
    let (mut gateway, _) = with_a_file().await;
    a_week_later(&mut gateway, "MEDIA_RETENTION_DAYS").await;
    until_true("the file to go", async || gateway.setup.stored_files().await == 0).await;
    assert_eq!(column(&gateway.messages("").await, "/body"), ["old"]);
}

#[tokio::test]
async fn a_waiting_event_is_kept_and_a_parked_one_is_dropped_aloud() {
    let (mut gateway, waiting, refusing) = (Gateway::linked().await, Receiver::start().await, Receiver::start().await);
    [&waiting, &refusing].iter().for_each(|receiver| receiver.answer(|_| 503));
    let parking = gateway.post("webhooks", json!({"url": refusing.url, "retryCount": 1})).await;
    gateway.contact_says("parked").await;
    until_true("it to be parked", async || gateway.get("webhooks/delivery-failures").await != json!([])).await;
    gateway.ok(Method::PUT, &format!("webhooks/{}", text(&parking["id"])), json!({"active": false})).await;
    gateway.post("webhooks", json!({"url": waiting.url})).await;
    gateway.contact_says("waiting").await;
    waiting.await_requests(1).await;

    a_week_later(&mut gateway, "EVENT_RETENTION_DAYS").await;
    until_true("old events to go", async || column(&gateway.events("message.received").await, "/body") == ["waiting"])
        .await;
    let dropped = gateway.audit("action=undelivered_events_dropped").await;
    assert_eq!(dropped[0]["metadata"], json!({"webhookId": parking["id"], "count": 1}));
    assert!(gateway.process.output().contains("no webhook had taken"));
    let page = gateway.get("events?after=1").await;
    assert_eq!(page["expiredThrough"].as_i64().unwrap() + 1, page["events"][0]["cursor"]);
    assert!(gateway.get(&format!("events?after={}", page["expiredThrough"])).await["expiredThrough"].is_null());
    waiting.answer(|_| 200);
    assert_eq!(waiting.await_taken(1).await[0]["data"]["body"], "waiting");
}

#[tokio::test]
async fn a_person_goes_with_their_last_message_unless_the_account_has_saved_them() {
    let mut gateway = Gateway::linked().await;
    gateway.phone(json!({"phone": OTHER, "name": "Zorblatt"})).await;
    gateway.phone_sends(OTHER, json!({"to": ACCOUNT, "text": "old"})).await;
    gateway.contact_says("old").await;
    gateway.phone_does(ACCOUNT, json!({"action": "save_contact", "contact": CONTACT, "name": "Saved"})).await;
    let contacts = async |gateway: &Gateway| gateway.get("sessions/main/contacts").await.to_string();
    until_true("the contact", async || contacts(&gateway).await.contains("Saved")).await;
    gateway.await_events("message.received", 2).await;

    gateway.process.terminate().await;
    gateway.setup.database.execute(&format!("UPDATE chats SET active_at = active_at - {EIGHT_DAYS_MS}"));
    gateway.restart().await;
    a_week_later(&mut gateway, "RETENTION_DAYS").await;
    gateway.is_rid_of("Zorblatt").await;
    let left = contacts(&gateway).await;
    assert!(left.contains("Saved") && !left.contains("Ann") && !left.contains(OTHER), "{left}");
}
