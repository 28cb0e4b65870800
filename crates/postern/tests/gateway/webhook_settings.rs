//! A webhook's timeout, and whose webhook may take the place of another.

use std::time::Duration;

use reqwest::Method;

use crate::support::*;

#[tokio::test]
async fn an_endpoint_has_as_long_as_its_webhook_says() {
    let gateway = Gateway::linked().await;
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    let slow = axum::Router::new().fallback(async || tokio::time::sleep(Duration::from_millis(1500)).await);
    tokio::spawn(axum::serve(listener, slow).into_future());

    let webhook = gateway.post("webhooks", json!({"url": url})).await;
    let path = format!("webhooks/{}", text(&webhook["id"]));
    assert_eq!(webhook["timeoutSeconds"], 30);
    assert_eq!(gateway.post(&format!("{path}/test"), Value::Null).await["success"], true);
    assert_eq!(gateway.ok(Method::PUT, &path, json!({"timeoutSeconds": 1})).await["timeoutSeconds"], 1);
    assert_eq!(gateway.post(&format!("{path}/test"), Value::Null).await["error"], "no answer within 1 seconds");
    assert_eq!(gateway.refusal(Method::PUT, &path, json!({"timeoutSeconds": 301})).await, "400 VALIDATION_FAILED");
}

#[tokio::test]
async fn a_key_for_one_session_takes_nothing_away_from_a_webhook_of_all() {
    let (gateway, archive) = (Gateway::linked().await, Receiver::start().await);
    gateway.post("webhooks", json!({"url": archive.url, "secret": "s".repeat(20)})).await;
    let (key, _) = gateway.key(json!({"allowedSessions": ["main"]})).await;
    let own = gateway.with_key(&key, Method::POST, "sessions/main/webhooks").json(&json!({"url": archive.url}));
    assert_eq!(outcome(own).await, "201");
    gateway.contact_says("hello").await;
    let requests = archive.await_requests(2).await;
    assert_eq!(requests.iter().filter(|it| it.headers.contains_key("x-openwa-signature")).count(), 1);
}
