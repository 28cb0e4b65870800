//! Seeing a webhook's attempts, and trying them again by hand.

use axum::http::{HeaderMap, StatusCode};
use reqwest::Method;

use crate::support::*;

async fn hook(gateway: &Gateway, settings: Value) -> String {
    format!("webhooks/{}", text(&gateway.post("sessions/main/webhooks", settings).await["id"]))
}

async fn attempts(gateway: &Gateway, hook: &str, count: usize) -> Vec<Value> {
    let path = format!("{hook}/attempts");
    until("the attempts", async || Some(list(gateway.get(&path).await)).filter(|all| all.len() >= count)).await
}

async fn backlog_when(gateway: &Gateway, waiting: u64, parked: u64) -> Value {
    let holds = |backlog: &Value| backlog["waiting"] == waiting && backlog["parked"] == parked;
    until("the backlog", async || list(gateway.get("webhooks/backlog").await).pop().filter(holds)).await
}

async fn endpoint(answer: axum::routing::MethodRouter) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, axum::Router::new().route("/", answer)).into_future());
    url
}

#[tokio::test]
async fn an_attempt_shows_what_was_sent_and_what_came_back_but_no_secret() {
    let gateway = Gateway::linked().await;
    let quoting = async |headers: HeaderMap| {
        let token = headers["authorization"].to_str().unwrap().trim_start_matches("Bearer ").to_owned();
        (
            StatusCode::UNAUTHORIZED,
            [("set-cookie", "MARKER"), ("x-why", "no")],
            format!("{token}? {}", "x".repeat(9000)),
        )
    };
    let (url, headers) =
        (endpoint(axum::routing::post(quoting)).await, json!({"Authorization": "Bearer MARKER-token"}));
    let hook = hook(&gateway, json!({"url": url, "headers": headers, "retryCount": 1})).await;
    gateway.contact_says(&"long ".repeat(5000)).await;

    let listed = attempts(&gateway, &hook, 1).await.remove(0);
    let shown = gateway.get(&format!("{hook}/attempts/{}", text(&listed["id"]))).await;
    assert_eq!((text(&shown["event"]), text(&shown["error"])), ("message.received", "HTTP 401"));
    assert!(shown["durationMs"].as_f64() > Some(0.0) && shown["requestBytes"].as_u64() > Some(25_000));
    assert_eq!(shown["request"]["headers"]["webhook-id"], shown["deliveryId"]);
    assert_eq!((text(&shown["request"]["body"]).len(), &shown["response"]["headers"]["x-why"]), (16_384, &json!("no")));
    assert!(text(&shown["response"]["body"]).starts_with("***? xx") && text(&shown["response"]["body"]).len() <= 4096);
    assert!(!shown.to_string().contains("MARKER"), "{shown}");
}

#[tokio::test]
async fn a_resend_keeps_the_id_and_takes_the_event_off_the_failure_list() {
    let (gateway, receiver) = (Gateway::linked().await, Receiver::start().await);
    receiver.answer(|_| 500);
    let hook = hook(&gateway, json!({"url": receiver.url, "retryCount": 1})).await;
    gateway.contact_says("Hello").await;
    assert_eq!(backlog_when(&gateway, 0, 1).await["lastError"], "HTTP 500");

    receiver.answer(|_| 200);
    for _ in 0..60 {
        gateway.post(&format!("{hook}/test"), Value::Null).await;
    }
    assert_eq!(backlog_when(&gateway, 0, 1).await["lastError"], "HTTP 500");
    let kept = attempts(&gateway, &hook, 51).await;
    assert_eq!((kept.len(), text(&kept[0]["cause"]), text(&kept[50]["cause"])), (51, "test", "delivery"));
    let resend = |attempt: &Value| format!("{hook}/attempts/{}/resend", text(&attempt["id"]));
    assert_eq!(gateway.refusal(Method::POST, &resend(&kept[0]), Value::Null).await, "400 VALIDATION_FAILED");
    let again = gateway.post(&resend(&kept[50]), Value::Null).await;
    assert_eq!((&again["statusCode"], &again["deliveryId"]), (&json!(200), &kept[50]["deliveryId"]));
    assert_eq!(backlog_when(&gateway, 0, 0).await["lastError"], Value::Null);
}

#[tokio::test]
async fn a_retry_ends_the_wait_that_the_endpoint_asked_for() {
    let gateway = Gateway::linked().await;
    let busy_once = async |headers: HeaderMap| match headers["x-openwa-retry-count"] == "0" {
        true => (StatusCode::TOO_MANY_REQUESTS, [("retry-after", "3600")]),
        false => (StatusCode::OK, [("retry-after", "0")]),
    };
    let hook = hook(&gateway, json!({"url": endpoint(axum::routing::post(busy_once)).await})).await;
    gateway.contact_says("Hello").await;
    attempts(&gateway, &hook, 1).await;
    backlog_when(&gateway, 1, 0).await;
    gateway.post(&format!("{hook}/retry"), Value::Null).await;
    backlog_when(&gateway, 0, 0).await;
}

#[tokio::test]
async fn a_qr_code_in_an_attempt_is_only_for_those_who_may_link() {
    let (gateway, receiver) = (Setup::new().start().await, Receiver::start().await);
    gateway.add("main").await;
    let hook = hook(&gateway, json!({"url": receiver.url, "events": ["session.qr"]})).await;
    gateway.act("main", "start").await;
    let attempt = format!("{hook}/attempts/{}", text(&attempts(&gateway, &hook, 1).await[0]["id"]));
    let (key, _) = gateway.key(json!({"permissions": ["webhooks:manage"]})).await;
    assert_eq!(gateway.seen_with(&key, &format!("{hook}/attempts")).await, json!([]));
    assert_eq!(outcome(gateway.with_key(&key, Method::GET, &attempt)).await, "404 ATTEMPT_NOT_FOUND");
}
