//! A session's states, linking and presence.

use futures_util::future::join_all;
use reqwest::Method;

use crate::support::*;

async fn assert_last_presence(gateway: &Gateway, presence: &str) {
    // The server handles a device's stanzas in order, so this is a barrier behind any presence sent so far.
    gateway.get("sessions/main/contacts/check/15550100999").await;
    until_true(presence, async || gateway.device().await["presence"] == presence).await;
}

#[tokio::test]
async fn each_state_allows_its_own_requests() {
    let gateway = Setup::new().start().await;
    gateway.add("main").await;
    let refusal = async |method, path: &str| {
        let body = if path.contains("send") { json!({"chatId": CONTACT, "text": "x"}) } else { Value::Null };
        gateway.refusal(method, &format!("sessions/main/{path}"), body).await
    };
    assert_eq!(gateway.act("main", "stop").await["status"], "created");
    for path in ["logout", "force-kill", "messages/send-text"] {
        assert_eq!(refusal(Method::POST, path).await, "400 SESSION_NOT_STARTED");
    }
    assert_eq!(refusal(Method::GET, "qr").await, "400 SESSION_NOT_STARTED");

    gateway.act("main", "start").await;
    gateway.session_when("main", "/status", "qr_ready").await;
    assert_eq!(refusal(Method::POST, "start").await, "400 SESSION_ALREADY_STARTED");
    assert_eq!(refusal(Method::POST, "logout").await, "409 SESSION_NOT_LINKED");
    assert_eq!(refusal(Method::POST, "messages/send-text").await, "409 SESSION_NOT_READY");

    let linked = gateway.post("sandbox/sessions/main/link", json!({"phone": ACCOUNT})).await;
    assert_eq!(gateway.get(&format!("sessions/{}", text(&linked["id"]))).await["phone"], ACCOUNT);
    assert_eq!(refusal(Method::GET, "qr").await, "400 SESSION_ALREADY_LINKED");
    let statuses = column(&gateway.events("session.status").await, "/status");
    assert_eq!(statuses, ["initializing", "qr_ready", "authenticating", "ready"]);

    assert_eq!(gateway.act("main", "logout").await["phone"], Value::Null);
    assert_eq!(gateway.device().await, Value::Null);
    assert!(gateway.events("session.disconnected").await.is_empty() && gateway.messages("").await.is_empty());
    gateway.link("main", "15550100003").await;
}

#[tokio::test]
async fn an_unscanned_code_stays_the_same_and_then_expires() {
    let gateway = Setup::new().with("LINK_TIMEOUT_MS", "3000").start().await;
    gateway.add("main").await;
    let starts = join_all((0..4).map(|_| gateway.call(Method::POST, "sessions/main/start", Value::Null))).await;
    assert_eq!(starts.iter().filter(|(status, _)| *status == 200).count(), 1);
    let mut codes = std::collections::HashSet::new();
    until_true("the code to expire", async || {
        codes.extend(
            gateway.call(Method::GET, "sessions/main/qr", Value::Null).await.1["qrCode"].as_str().map(str::to_owned),
        );
        gateway.get("sessions/main").await["disconnect"]["code"] == "qr_expired"
    })
    .await;
    assert_eq!(Vec::from_iter(codes), column(&gateway.events("session.qr").await, "/qr"));
    assert_eq!(gateway.get("sessions/main").await["engineLoaded"], false);
}

#[tokio::test]
async fn a_sandbox_session_links_by_its_pairing_code() {
    let gateway = Setup::new().start().await;
    gateway.add("main").await;
    gateway.act("main", "start").await;
    let code = gateway.post("sessions/main/pairing-code", json!({"phoneNumber": ACCOUNT})).await["pairingCode"].take();
    let wrong = json!({"phone": ACCOUNT, "pairingCode": "AAAAAAAA"});
    assert_eq!(gateway.refusal(Method::POST, "sandbox/sessions/main/link", wrong).await, "400 VALIDATION_FAILED");
    assert_eq!(
        gateway.post("sandbox/sessions/main/link", json!({"phone": ACCOUNT, "pairingCode": code})).await["status"],
        "ready"
    );
}

#[tokio::test]
async fn the_phone_is_never_left_silenced_unless_the_session_asks_to_be_online() {
    let gateway = Gateway::linked().await;
    assert_last_presence(&gateway, "unavailable").await;
    gateway.fault("drop").await;
    gateway.await_events("session.authenticated", 2).await;
    assert_last_presence(&gateway, "unavailable").await;
    gateway.phone(json!({"phone": ACCOUNT, "name": "Support"})).await;
    gateway.session_when("main", "/pushName", "Support").await;
    assert_last_presence(&gateway, "unavailable").await;
    gateway
        .post("sessions/main/messages/send-text", json!({"chatId": CONTACT, "text": "x", "simulateTyping": "1"}))
        .await;
    assert_eq!(gateway.device().await["chatState"], "paused");
    assert_last_presence(&gateway, "unavailable").await;

    gateway.ok(Method::PUT, "sessions/main/presence", json!({"available": true})).await;
    assert_last_presence(&gateway, "available").await;
    gateway.fault("drop").await;
    gateway.await_events("session.authenticated", 3).await;
    assert_last_presence(&gateway, "available").await;
}

#[tokio::test]
async fn names_are_unique_and_sessions_can_be_limited() {
    let gateway = Setup::new().with("MAX_SESSIONS", "2").start().await;
    let create = |name| gateway.call(Method::POST, "sessions", json!({"name": name}));
    let mut statuses: Vec<_> = join_all(["same"; 4].map(create)).await.into_iter().map(|(status, _)| status).collect();
    statuses.sort_unstable();
    assert_eq!(statuses, [201, 409, 409, 409]);
    gateway.add("stats").await;
    assert_eq!(gateway.get("sessions/stats").await["name"], "stats");
    assert_eq!(create("third").await.1["code"], "SESSION_LIMIT_REACHED");
    gateway.ok(Method::DELETE, "sessions/same", Value::Null).await;
    assert_eq!(create("same").await.0, 201);
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn deleted_sessions_leave_no_socket_however_far_they_had_come() {
    let gateway = Gateway::linked().await;
    let sockets = || {
        let open = std::fs::read_dir(format!("/proc/{}/fd", gateway.process.id())).unwrap();
        let targets = open.filter_map(|entry| std::fs::read_link(entry.ok()?.path()).ok());
        targets.filter(|target| target.to_string_lossy().starts_with("socket:")).count()
    };
    let before = sockets();
    for round in 0..24 {
        gateway.add("passing").await;
        match round % 4 {
            0 => drop(gateway.act("passing", "start").await),
            _ => gateway.link("passing", "15550100003").await,
        }
        if round % 4 >= 2 {
            gateway.act("passing", if round % 4 == 2 { "stop" } else { "force-kill" }).await;
            gateway.act("passing", "start").await;
        }
        gateway.ok(Method::DELETE, "sessions/passing", Value::Null).await;
    }
    // On PostgreSQL, readers connect when they are first needed.
    until_true("the sockets to close", async || sockets() <= before + 3).await;
    assert_eq!(list(gateway.get("sessions").await).len(), 1);
    gateway.assert_converses().await;
}
