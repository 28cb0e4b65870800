//! Signing, retrying and parking deliveries.

use base64::prelude::*;
use hmac::{Hmac, KeyInit, Mac};
use reqwest::Method;
use sha2::Sha256;

use crate::support::*;

const SECRET: &str = "a secret of some length";

fn sign(key: &[u8], message: &[u8]) -> Vec<u8> {
    Hmac::<Sha256>::new_from_slice(key).unwrap().chain_update(message).finalize().into_bytes().to_vec()
}

async fn hooked(mut hook: Value) -> (Gateway, Receiver, String) {
    let (gateway, receiver) = (Gateway::linked().await, Receiver::start().await);
    hook["url"] = receiver.url.clone().into();
    let path = format!("webhooks/{}", text(&gateway.post("sessions/main/webhooks", hook).await["id"]));
    (gateway, receiver, path)
}

async fn await_failures(gateway: &Gateway, count: usize) -> Vec<Value> {
    let look =
        async || Some(list(gateway.get("webhooks/delivery-failures").await)).filter(|found| found.len() == count);
    until("the failure list", look).await
}

#[tokio::test]
async fn a_delivery_is_signed_both_ways_and_a_retry_repeats_it() {
    let headers = json!({"X-Tenant": "7", "X-OpenWA-Event": "forged"});
    let (gateway, receiver, path) = hooked(json!({"secret": SECRET, "headers": headers})).await;
    receiver.answer(|_| 500);
    let id = gateway.contact_says("hello").await;
    receiver.await_requests(1).await;
    receiver.answer(|_| 200);
    let requests = receiver.await_requests(2).await;

    let hook = gateway.get(&path).await;
    for (retries, request) in requests.iter().enumerate() {
        let header = |name: &str| request.headers[name].to_str().unwrap();
        assert_eq!(request.raw, requests[0].raw);
        assert_eq!([header("x-tenant"), header("x-openwa-event")], ["7", "message.received"]);
        assert_eq!(header("x-openwa-retry-count"), retries.to_string());
        assert_eq!([header("webhook-id"), header("x-openwa-delivery-id")], [text(&request.body["deliveryId"]); 2]);
        assert_eq!(
            header("x-openwa-idempotency-key"),
            format!("msg_{}_{id}_{}", text(&hook["sessionId"]), text(&hook["id"]))
        );
        assert_eq!(
            header("x-openwa-signature"),
            format!("sha256={}", hex::encode(sign(SECRET.as_bytes(), &request.raw)))
        );
        let signed =
            [format!("{}.{}.", header("webhook-id"), header("webhook-timestamp")).as_bytes(), &request.raw].concat();
        assert_eq!(
            header("webhook-signature"),
            format!("v1,{}", BASE64_STANDARD.encode(sign(SECRET.as_bytes(), &signed)))
        );
    }
    assert_eq!(requests[0].body["data"], gateway.events("message.received").await[0]);
    assert!(hook["lastTriggeredAt"].is_string());
}

#[tokio::test]
async fn an_endpoint_that_is_both_shared_and_a_sessions_own_gets_each_event_once() {
    let (gateway, receiver, _) = hooked(json!({})).await;
    gateway.post("webhooks", json!({"url": receiver.url})).await;
    gateway.add_linked("other", "15550100003").await;
    gateway.contact_says("one").await;
    receiver.await_taken(1).await;
    gateway.phone_sends(CONTACT, json!({"to": "15550100003", "text": "for the other"})).await;
    receiver.await_taken(2).await;
    gateway.contact_says("two").await;
    assert_eq!(column(&receiver.await_taken(3).await, "/data/body"), ["one", "for the other", "two"]);
}

#[tokio::test]
async fn a_backlog_survives_a_kill_and_arrives_in_order() {
    let (mut gateway, receiver, _) = hooked(json!({})).await;
    receiver.answer(|_| 503);
    for text in ["one", "two", "three"] {
        gateway.contact_says(text).await;
    }
    gateway.caught_up().await;
    let refused = receiver.await_requests(2).await;
    gateway.restart().await;
    receiver.answer(|_| 200);
    let taken = receiver.await_taken(3).await;
    assert_eq!(column(&taken, "/data/body"), ["one", "two", "three"]);
    assert_eq!(taken[0], refused[0].body);
}

#[tokio::test]
async fn one_refused_event_is_parked_while_other_chats_flow_and_can_be_redriven() {
    let (gateway, receiver, _) = hooked(json!({})).await;
    receiver.answer(|body| if body["data"]["body"] == "poison" { 400 } else { 200 });
    gateway.phone(json!({"phone": "15550100003"})).await;
    gateway.contact_says("poison").await;
    gateway.contact_says("behind it").await;
    gateway.phone_sends("15550100003", json!({"to": ACCOUNT, "text": "beside it"})).await;
    assert_eq!(column(&receiver.await_taken(2).await, "/data/body"), ["beside it", "behind it"]);
    let failure = await_failures(&gateway, 1).await.remove(0);
    assert_eq!((&failure["lastStatusCode"], &failure["replayable"]), (&json!(400), &json!(true)));

    let redrive = async || gateway.post("webhooks/delivery-failures/redrive", json!({"sessionId": "main"})).await;
    assert_eq!(
        redrive().await,
        json!({"redriven": 0, "delivered": 0, "enqueued": 0, "failed": 1, "skipped": 0, "remaining": 1})
    );
    receiver.answer(|_| 200);
    assert_eq!(redrive().await["delivered"], 1);
    assert_eq!(receiver.await_taken(3).await[2]["deliveryId"], failure["deliveryId"]);
    await_failures(&gateway, 0).await;
}

#[tokio::test]
async fn a_retry_count_limits_the_attempts_and_a_redirect_is_not_followed() {
    let (gateway, receiver, _) = hooked(json!({"retryCount": 2})).await;
    receiver.answer(|_| 307);
    gateway.contact_says("hello").await;
    assert_eq!(await_failures(&gateway, 1).await[0]["attempts"], 2);
    assert_eq!(receiver.requests().len(), 2);
}

#[tokio::test]
async fn a_backlog_follows_a_corrected_url() {
    let ((gateway, broken, path), mended) = (hooked(json!({})).await, Receiver::start().await);
    broken.answer(|_| 502);
    gateway.contact_says("waiting").await;
    broken.await_requests(1).await;
    gateway.ok(Method::PUT, &path, json!({"url": mended.url})).await;
    assert_eq!(column(&mended.await_taken(1).await, "/data/body"), ["waiting"]);
}

#[tokio::test]
async fn only_the_events_asked_for_are_delivered() {
    let filters = json!({"conditions": [{"field": "body", "operator": "contains", "value": "ORDER"}]});
    let (gateway, receiver, path) = hooked(json!({"events": ["*"], "filters": filters})).await;
    let say = async |text| {
        gateway.contact_says(text).await;
        gateway.caught_up().await;
    };
    say("small talk").await;
    say("my order").await;
    receiver.await_taken(1).await;
    gateway.ok(Method::PUT, &path, json!({"active": false})).await;
    say("order while off").await;
    gateway.ok(Method::PUT, &path, json!({"active": true, "filters": null, "events": ["message.received"]})).await;
    gateway.send(CONTACT, "not subscribed to").await;
    say("anything").await;
    assert_eq!(column(&receiver.await_taken(2).await, "/data/body"), ["my order", "anything"]);
}

#[tokio::test]
async fn the_guard_refuses_a_private_target_when_it_is_set_and_when_it_is_dialled() {
    let (mut gateway, receiver) = (Gateway::linked().await, Receiver::start().await);
    let urls = [receiver.url.clone(), receiver.url.replace("127.0.0.1", "localhost")];
    let mut tests = Vec::new();
    for url in &urls {
        let hook = gateway.post("webhooks", json!({"url": url, "retryCount": 1})).await;
        tests.push(format!("webhooks/{}/test", text(&hook["id"])));
        assert_eq!(gateway.post(tests.last().unwrap(), Value::Null).await, json!({"success": true, "statusCode": 200}));
    }

    gateway.setup.set("SSRF_ALLOWED_HOSTS", "");
    gateway.restart().await;
    for (url, test) in urls.iter().zip(&tests) {
        let (status, refusal) = gateway.call(Method::POST, "webhooks", json!({"url": url})).await;
        assert!(status == 400 && text(&refusal["message"]).contains("SSRF_ALLOWED_HOSTS"), "{refusal}");
        assert!(text(&gateway.post(test, Value::Null).await["error"]).contains("SSRF_ALLOWED_HOSTS"));
    }
    gateway.contact_says("hello").await;
    assert!(
        column(&await_failures(&gateway, 2).await, "/lastError").iter().all(|it| it.contains("SSRF_ALLOWED_HOSTS"))
    );
    assert_eq!(receiver.requests().len(), urls.len());
}

#[tokio::test]
async fn a_backlog_keeps_its_order_when_two_chats_turn_out_to_be_one() {
    let (gateway, receiver, _) = hooked(json!({"events": ["message.received", "message.sent"]})).await;
    receiver.answer(|_| 503);
    gateway.phone(json!({"phone": CONTACT, "hideNumber": true})).await;
    gateway.send(CONTACT, "1").await;
    gateway.contact_says("2").await;
    gateway.await_events("message.received", 1).await;
    gateway.phone(json!({"phone": CONTACT, "hideNumber": false})).await;
    gateway.contact_says("3").await;
    gateway.caught_up().await;
    let seen = receiver.requests().len();
    receiver.await_requests(seen + 1).await;
    receiver.answer(|_| 200);
    assert_eq!(column(&receiver.await_taken(3).await, "/data/body"), ["1", "2", "3"]);
}

#[tokio::test]
async fn two_senders_who_choose_the_same_id_get_different_idempotency_keys() {
    let (gateway, receiver, _) = hooked(json!({})).await;
    gateway.phone(json!({"phone": "15550100003"})).await;
    for phone in [CONTACT, "15550100003"] {
        gateway.phone_sends(phone, json!({"to": ACCOUNT, "text": "hello", "id": "SAME"})).await;
    }
    let keys = column(&receiver.await_taken(2).await, "/idempotencyKey");
    assert_ne!(keys[0], keys[1]);
}
