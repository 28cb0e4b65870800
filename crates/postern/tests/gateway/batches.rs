//! Bulk sends, broadcasts and scheduled sends.

use postern_core::Timestamp;
use reqwest::Method;

use crate::support::*;

fn texts(recipients: &[String]) -> Vec<Value> {
    let item = |(index, to)| json!({"chatId": to, "type": "text", "content": {"text": "No. {{n}}"}, "variables": {"n": index}});
    recipients.iter().enumerate().map(item).collect()
}

async fn bulk(gateway: &Gateway, recipients: &[String], delay: u32) -> Value {
    let options = json!({"delayBetweenMessages": delay, "randomizeDelay": false});
    gateway.post("sessions/main/messages/send-bulk", json!({"messages": texts(recipients), "options": options})).await
}

async fn batch_when(gateway: &Gateway, accepted: &Value, holds: impl Fn(&Value) -> bool) -> Value {
    until("the batch", async || {
        Some(gateway.get(text(&accepted["statusUrl"]).trim_start_matches("/api/")).await).filter(&holds)
    })
    .await
}

#[tokio::test]
async fn a_batch_outlives_kills_and_sends_each_message_once_and_in_order() {
    let sandbox = Sandbox::start().await;
    let mut gateway = Setup::new().on(&sandbox).linked().await;
    let accepted = bulk(&gateway, &vec![CONTACT.to_owned(); 40], 20).await;
    for sent in [5, 20] {
        batch_when(&gateway, &accepted, |batch| batch["progress"]["sent"].as_u64() >= Some(sent)).await;
        gateway.restart().await;
    }
    let batch = batch_when(&gateway, &accepted, |batch| batch["status"] == "completed").await;
    let inbox = gateway.inbox(CONTACT).await;
    assert_eq!(column(&inbox, "/text"), Vec::from_iter((0..40).map(|index| format!("No. {index}"))));
    assert_eq!(column(&inbox, "/id"), column(&list(batch["results"].clone()), "/messageId"));
}

#[tokio::test]
async fn a_restriction_pauses_a_paced_batch_and_the_operator_is_told() {
    let gateway = Gateway::linked().await;
    let strangers: Vec<String> = (0..500).map(|index| (15_550_200_000_u64 + index).to_string()).collect();
    for phone in &strangers[..42] {
        gateway.phone(json!({"phone": phone})).await;
    }
    gateway.post("sandbox/faults", json!({"phone": ACCOUNT, "kind": "refuse_sends", "to": strangers[40]})).await;
    let accepted = bulk(&gateway, &strangers, 50).await;
    let batch = batch_when(&gateway, &accepted, |batch| !batch["waitsUntil"].is_null()).await;
    assert_eq!(batch["progress"], json!({"total": 500, "sent": 40, "failed": 1, "pending": 459, "cancelled": 0}));
    let times: Vec<Timestamp> =
        (0..40).map(|index| serde_json::from_value(batch["results"][index]["sentAt"].clone()).unwrap()).collect();
    assert!(times.windows(2).all(|pair| pair[1].since(pair[0]).as_millis() >= 50));
    assert_eq!(gateway.events("session.restriction").await[0]["expiresAt"], batch["waitsUntil"]);

    // Those who were written to are not looked up again, and an existing chat goes on.
    let queries = gateway.device().await["queries"].take();
    gateway.send(&strangers[0], "still here").await;
    assert_eq!(gateway.device().await["queries"], queries);
    let cancelled =
        gateway.post(&format!("sessions/main/messages/batch/{}/cancel", text(&batch["batchId"])), Value::Null).await;
    assert_eq!((&cancelled["status"], &cancelled["progress"]["cancelled"]), (&json!("cancelled"), &json!(459)));
    assert!(gateway.inbox(&strangers[41]).await.is_empty());
}

#[tokio::test]
async fn a_scheduled_file_waits_through_a_restart_and_a_cancelled_text_never_goes() {
    let mut gateway = Gateway::linked().await;
    let due = Timestamp::now() + std::time::Duration::from_secs(4);
    let cancelled = gateway.send_by("send-text", json!({"text": "never", "sendAt": due.millis() - 500})).await;
    gateway.post(&format!("sessions/main/messages/batch/{}/cancel", text(&cancelled["batchId"])), Value::Null).await;
    let accepted = gateway.send_by("send-document", json!({"base64": "AAAA", "sendAt": due})).await;
    gateway.restart().await;
    let batch = batch_when(&gateway, &accepted, |batch| batch["status"] == "completed").await;
    assert!(serde_json::from_value::<Timestamp>(batch["results"][0]["sentAt"].clone()).unwrap() >= due);
    assert_eq!(column(&gateway.inbox(CONTACT).await, "/media"), ["AAAA"]);
    assert_eq!(column(&list(gateway.get("sessions/main/messages/batch").await), "/status"), ["completed", "cancelled"]);
}

#[tokio::test]
async fn a_broadcast_is_one_message_for_each_and_a_repeat_makes_no_second_batch() {
    let gateway = Gateway::linked().await;
    gateway.phone(json!({"phone": OTHER})).await;
    let request = |text: &str| {
        let body = json!({"recipients": [CONTACT, OTHER, CONTACT], "text": text});
        Gateway::answer(
            gateway
                .request(Method::POST, "sessions/main/messages/send-text")
                .header("Idempotency-Key", "K")
                .json(&body),
        )
    };
    let (status, accepted) = request("News").await;
    assert_eq!(
        (status, &request("News").await.1["batchId"], request("Other").await.0),
        (202, &accepted["batchId"], 422)
    );
    batch_when(&gateway, &accepted, |batch| batch["status"] == "completed").await;
    for phone in [CONTACT, OTHER] {
        assert_eq!(column(&gateway.inbox(phone).await, "/chatId"), ["15550100001@c.us"]);
    }
}

#[tokio::test]
async fn one_bad_item_is_named_and_nothing_is_stored() {
    let gateway = Gateway::linked().await;
    let mut messages = texts(&vec![CONTACT.to_owned(); 3]);
    messages[2]["variables"] = json!({});
    let (status, answer) =
        gateway.call(Method::POST, "sessions/main/messages/send-bulk", json!({"messages": messages})).await;
    assert_eq!((status, text(&answer["field"])), (400, "messages[2].variables.n"));
    assert_eq!(gateway.get("sessions/main/messages/batch").await, json!([]));
}

#[tokio::test]
async fn a_cancelled_batch_holds_up_no_other_and_each_says_how_it_ended() {
    let gateway = Gateway::linked().await;
    let slow = bulk(&gateway, &vec![CONTACT.to_owned(); 2], 600_000).await;
    batch_when(&gateway, &slow, |batch| batch["progress"]["sent"] == 1).await;
    gateway.post(&format!("sessions/main/messages/batch/{}/cancel", text(&slow["batchId"])), Value::Null).await;
    bulk(&gateway, &vec![CONTACT.to_owned(); 2], 0).await;
    gateway.await_events("batch.finished", 2).await;
    gateway.send_by("send-text", json!({"chatId": "15550109999", "text": "nobody", "sendAt": Timestamp::now()})).await;
    assert_eq!(
        column(&gateway.await_events("batch.finished", 3).await, "/status"),
        ["cancelled", "completed", "failed"]
    );
}

#[tokio::test]
async fn a_scheduled_send_does_not_outlive_its_phone() {
    let gateway = Gateway::linked().await;
    let due = Timestamp::now() + std::time::Duration::from_secs(3600);
    let accepted = gateway.send_by("send-text", json!({"text": "from the first", "sendAt": due})).await;
    gateway.act("main", "logout").await;
    let finished = gateway.await_events("batch.finished", 1).await.remove(0);
    assert_eq!((&finished["batchId"], text(&finished["status"])), (&accepted["batchId"], "failed"));
}
