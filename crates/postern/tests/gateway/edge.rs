//! Rate limits, CORS, headers, TLS, slow clients and the envelope.

use postern_core::Timestamp;
use reqwest::{Method, Response};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::*;

fn header<'a>(response: &'a Response, name: &str) -> &'a str {
    response.headers().get(name).map_or("-", |value| value.to_str().unwrap())
}

#[tokio::test]
async fn each_key_has_its_own_limit_under_the_gateways() {
    let gateway = Setup::new().with("RATE_LIMIT_PER_KEY", "").start().await;
    assert_eq!(header(&gateway.request(Method::GET, "sessions").send().await.unwrap(), "x-ratelimit-limit"), "6000");
    let (key, _) = gateway.key(json!({"rateLimit": 2})).await;
    for (status, remaining) in [(200, "1"), (200, "0"), (429, "0")] {
        let response = gateway.with_key(&key, Method::GET, "sessions").send().await.unwrap();
        assert_eq!((response.status().as_u16(), header(&response, "x-ratelimit-remaining")), (status, remaining));
        assert!(
            (1..=61).contains(
                &(header(&response, "x-ratelimit-reset").parse::<i64>().unwrap() - Timestamp::now().seconds())
            )
        );
        assert_eq!(
            header(&response, "retry-after").parse::<u8>().is_ok_and(|wait| (1..=60).contains(&wait)),
            status == 429
        );
    }
    gateway.get("sessions").await;

    let gateway = Setup::new().with("RATE_LIMIT_GLOBAL", "2").with("RATE_LIMIT_PER_ADDRESS", "1").start().await;
    let stranger = async || outcome(gateway.anonymous(Method::GET, "sessions")).await;
    assert_eq!([stranger().await, stranger().await], ["401 UNAUTHORIZED", "429 RATE_LIMITED"]);
    let (key, _) = gateway.key(json!({})).await;
    let (other, path) = gateway.key(json!({})).await;
    gateway.seen_with(&key, "sessions").await;
    gateway.seen_with(&other, "sessions").await;
    assert_eq!(outcome(gateway.with_key(&key, Method::GET, "sessions")).await, "429 RATE_LIMITED");
    gateway.post(&format!("{path}/revoke"), Value::Null).await;
}

#[tokio::test]
async fn the_strict_preset_limits_each_class_and_can_be_turned_off() {
    let mut gateway = Setup::new().with("RATE_LIMIT_PRESET", "strict").with("RATE_LIMIT_WEBHOOKS", "7").linked().await;
    for (method, path, limit) in [
        (Method::GET, "sessions", "60"),
        (Method::POST, "sessions/main/messages/send-text", "30"),
        (Method::GET, "sessions/main/messages", "60"),
        (Method::GET, "webhooks", "7"),
        (Method::GET, "health", "120"),
    ] {
        assert_eq!(header(&gateway.request(method, path).send().await.unwrap(), "x-ratelimit-limit"), limit, "{path}");
    }
    for name in ["two", "three", "four", "five"] {
        gateway.add(name).await;
    }
    assert_eq!(gateway.refusal(Method::POST, "sessions", json!({"name": "six"})).await, "429 RATE_LIMITED");
    gateway.setup.set("RATE_LIMIT_ENABLED", "false");
    gateway.restart().await;
    assert_eq!(header(&gateway.request(Method::GET, "sessions").send().await.unwrap(), "x-ratelimit-limit"), "-");
}

#[tokio::test]
async fn only_listed_origins_may_call_and_never_with_a_cookie() {
    let gateway = Setup::new().with("CORS_ORIGINS", "https://app.example/, https://other.example").start().await;
    for (origin, allowed) in [("https://app.example", "https://app.example"), ("https://app.example.org", "-")] {
        let preflight = gateway.anonymous(Method::OPTIONS, "sessions").header("Access-Control-Request-Method", "POST");
        for request in [preflight, gateway.request(Method::GET, "sessions"), gateway.anonymous(Method::GET, "sessions")]
        {
            let response = request.header("Origin", origin).send().await.unwrap();
            let told =
                ["access-control-allow-origin", "access-control-allow-credentials"].map(|name| header(&response, name));
            assert_eq!(told, [allowed, "-"]);
        }
    }
    let closed = Setup::new().start().await;
    let response = closed.request(Method::GET, "nowhere").header("Origin", "https://app.example").send().await.unwrap();
    let names =
        ["access-control-allow-origin", "x-content-type-options", "x-frame-options", "strict-transport-security"];
    assert_eq!(names.map(|name| header(&response, name)), ["-", "nosniff", "DENY", "-"]);
}

fn certify(setup: &Setup) -> reqwest::Client {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    setup.write("cert.pem", made.cert.pem());
    setup.write("key.pem", made.signing_key.serialize_pem());
    client_builder().tls_certs_only([reqwest::Certificate::from_der(made.cert.der()).unwrap()]).build().unwrap()
}

#[tokio::test]
async fn tls_serves_from_files_and_takes_up_their_renewal() {
    let setup = Setup::new().with("TLS_CERT_FILE", "cert.pem").with("TLS_KEY_FILE", "key.pem");
    assert!(setup.run("serve").await.unwrap_err().contains("TLS_KEY_FILE key.pem must hold a private key"));
    let trusting = certify(&setup);
    let gateway = setup.start().await.on_a_fixed_port();
    let health = format!("{}/api/health", gateway.url);
    assert_eq!(header(&trusting.get(&health).send().await.unwrap(), "strict-transport-security"), "max-age=31536000");
    assert!(client().get(health.replace("https", "http")).send().await.is_err());
    assert!(gateway.setup.run("status").await.unwrap().contains("at https://127.0.0.1"));

    let renewed = certify(&gateway.setup);
    until_true("the new certificate", async || renewed.get(&health).send().await.is_ok()).await;
}

async fn answer_to(gateway: &Gateway, start: &str) -> String {
    let mut socket = TcpStream::connect(gateway.url.trim_start_matches("http://")).await.unwrap();
    socket.write_all(start.as_bytes()).await.unwrap();
    let mut answer = String::new();
    let _ = tokio::time::timeout(std::time::Duration::from_secs(60), socket.read_to_string(&mut answer)).await.unwrap();
    answer
}

#[tokio::test]
async fn slow_large_and_deep_requests_are_cut_short() {
    let gateway = Setup::new().with("CLIENT_TIMEOUT_MS", "1000").start().await;
    let stalled = format!("POST /api/sessions HTTP/1.1\r\nHost: x\r\nX-API-Key: {KEY}\r\nContent-Length: 50\r\n\r\n{{");
    let mut stream = Stream::open(gateway.request(Method::GET, "events/stream")).await;
    let (silent, half, stalled) = tokio::join!(
        answer_to(&gateway, ""),
        answer_to(&gateway, "GET /api/health HTTP/1.1\r\n"),
        answer_to(&gateway, &stalled)
    );
    assert!(silent.is_empty() && !half.contains("200") && stalled.contains("came too slowly"), "{stalled}");
    gateway.add_linked("main", ACCOUNT).await;
    assert!(stream.next().await.is_some(), "a quiet stream is not a slow client");

    assert_eq!(
        outcome(gateway.request(Method::POST, "sessions").body("[".repeat(100_000))).await,
        "400 VALIDATION_FAILED"
    );
    assert_eq!(
        outcome(gateway.anonymous(Method::POST, "auth/login").body(" ".repeat(20_000))).await,
        "413 BODY_TOO_LARGE"
    );
}

#[tokio::test]
async fn one_address_cannot_hold_every_connection() {
    let gateway = Setup::new().with("MAX_CONNECTIONS_PER_ADDRESS", "1").start().await;
    let held = Stream::open(gateway.with_key(KEY, Method::GET, "events/stream")).await;
    assert!(gateway.anonymous(Method::GET, "health").send().await.is_err());
    drop(held);
    until_true("room", async || gateway.anonymous(Method::GET, "health").send().await.is_ok()).await;
}

#[tokio::test]
async fn the_envelope_wraps_data_and_errors_but_no_file() {
    let mut gateway = Gateway::linked().await.on_a_fixed_port();
    let file = json!({"type": "document", "base64": base64(b"{}"), "mimetype": "application/json"});
    let id = gateway.contact_sends(json!({"media": file})).await;
    gateway.event_of("message.received", &id).await;
    gateway.setup.set("RESPONSE_ENVELOPE", "true");
    gateway.restart().await;
    let (_, wrapped) = Gateway::answer(gateway.request(Method::GET, "sessions").header("X-Request-Id", "R1")).await;
    assert_eq!(
        [&wrapped["success"], &wrapped["data"][0]["name"], &wrapped["meta"]["requestId"]],
        [&json!(true), &json!("main"), &json!("R1")]
    );
    let (status, failed) = gateway.call(Method::GET, "sessions/nobody", Value::Null).await;
    assert_eq!((status, &failed["success"], text(&failed["error"]["code"])), (404, &json!(false), "SESSION_NOT_FOUND"));
    assert!(gateway.get("openapi.json").await["paths"].is_object());
    assert_eq!(gateway.setup.run_json("session link main").await["name"], "main");
    assert_eq!(gateway.get(&format!("sessions/main/messages/{CONTACT}/{id}/media")).await, json!({}));
}

#[tokio::test]
async fn a_body_that_is_held_back_does_not_outlive_its_key() {
    let gateway = Setup::new().start().await;
    let (key, path) = gateway.key(json!({"role": "admin"})).await;
    let (mut socket, body) =
        (TcpStream::connect(gateway.url.trim_start_matches("http://")).await.unwrap(), r#"{"name":"heir"}"#);
    let head = format!(
        "POST /api/sessions HTTP/1.1\r\nHost: x\r\nConnection: close\r\nX-API-Key: {key}\r\nContent-Length: {}\r\n\r\n",
        body.len()
    );
    socket.write_all(head.as_bytes()).await.unwrap();
    until_true("the key to be checked", async || gateway.get(&path).await["usageCount"] == 1).await;
    gateway.post(&format!("{path}/revoke"), Value::Null).await;
    socket.write_all(body.as_bytes()).await.unwrap();
    let mut answer = String::new();
    socket.read_to_string(&mut answer).await.unwrap();
    assert!(answer.starts_with("HTTP/1.1 401"), "{answer}");
}
