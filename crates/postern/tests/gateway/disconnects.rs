//! Each way that a connection ends has its own handling, and a reason to read.

use reqwest::Method;

use crate::support::*;

async fn reasons(gateway: &Gateway) -> Vec<String> {
    column(&gateway.events("session.disconnected").await, "/reason")
}

/// Restarts the gateway and shows that the session makes no attempt to connect.
async fn assert_stays_down(gateway: &mut Gateway, code: &str) {
    gateway.restart().await;
    let session = gateway.get("sessions/main").await;
    assert_eq!((&session["engineLoaded"], text(&session["disconnect"]["code"])), (&json!(false), code));
    assert_eq!(session["lastError"], session["disconnect"]["message"]);
}

async fn assert_keys_were_kept(gateway: &Gateway) {
    gateway.fault("clear").await;
    gateway.act("main", "start").await;
    assert_eq!(gateway.ready().await["restriction"], Value::Null);
    assert_eq!(gateway.events("session.qr").await.len(), 1);
    gateway.assert_converses().await;
}

#[tokio::test]
async fn a_dropped_socket_or_a_restart_request_reconnects() {
    let gateway = Gateway::linked().await;
    for (logins, fault) in [(2, "drop"), (3, "restart")] {
        gateway.fault(fault).await;
        gateway.await_events("session.authenticated", logins).await;
        assert_eq!(gateway.ready().await["lastError"], Value::Null);
        gateway.assert_converses().await;
    }
    assert_eq!(reasons(&gateway).await, ["connection_lost", "connection_lost"]);
}

#[tokio::test]
async fn a_silent_server_is_noticed_and_what_waited_goes_through() {
    let gateway = Setup::new().with("WHATSAPP_TIMEOUT_MS", "2000").linked().await;
    gateway.fault("silence").await;
    gateway.contact_says("into the silence").await;
    assert_eq!(gateway.await_events("message.received", 1).await[0]["body"], "into the silence");
    gateway.ready().await;
    gateway.send(CONTACT, "before").await;
    gateway.fault("silence").await;
    gateway.send(CONTACT, "out of the silence").await;
    assert_eq!(column(&gateway.inbox(CONTACT).await, "/text"), ["before", "out of the silence"]);
    assert_eq!(reasons(&gateway).await, ["unresponsive", "unresponsive"]);
}

#[tokio::test]
async fn stop_and_delete_finish_on_a_silent_server() {
    let gateway = Setup::new().with("WHATSAPP_TIMEOUT_MS", "600000").linked().await;
    gateway.fault("silence").await;
    assert_eq!(gateway.act("main", "stop").await["status"], "disconnected");
    gateway.act("main", "start").await;
    gateway.ready().await;
    gateway.fault("silence").await;
    gateway.ok(Method::DELETE, "sessions/main", Value::Null).await;
    until_true("the socket to close", async || gateway.device().await["connected"] == false).await;
}

#[tokio::test]
async fn a_replaced_session_stops_and_keeps_its_keys() {
    let mut gateway = Gateway::linked().await;
    gateway.fault("replaced").await;
    assert_eq!(gateway.session_when("main", "/engineLoaded", false).await["phone"], ACCOUNT);
    assert_stays_down(&mut gateway, "replaced").await;
    assert_keys_were_kept(&gateway).await;
}

#[tokio::test]
async fn a_second_gateway_with_the_same_keys_replaces_the_first() {
    let sandbox = Sandbox::start().await;
    let setup = || Setup::new().on(&sandbox).with("DATABASE_URL", "");
    let mut first = setup().linked().await;
    first.process.terminate().await;
    let second = setup();
    std::fs::create_dir(second.folder.path().join("data")).unwrap();
    for file in ["data/postern.db", "data/.encryption-key"] {
        std::fs::copy(first.setup.folder.path().join(file), second.folder.path().join(file)).unwrap();
    }
    first.restart().await;
    first.ready().await;

    let second = second.start().await;
    first.session_when("main", "/disconnect/code", "replaced").await;
    second.ready().await;
    second.assert_converses().await;
    assert_eq!(second.device().await["logins"], 3);
}

#[tokio::test]
async fn a_removed_device_is_one_logout_and_needs_a_new_scan() {
    let mut gateway = Gateway::linked().await;
    gateway.assert_converses().await;
    gateway.fault("logged_out").await;
    assert_eq!(gateway.session_when("main", "/engineLoaded", false).await["phone"], Value::Null);
    assert_stays_down(&mut gateway, "logged_out").await;
    assert_eq!(reasons(&gateway).await, ["logged_out"]);
    gateway.link("main", ACCOUNT).await;
    gateway.assert_converses().await;
    assert_eq!(gateway.messages("").await.len(), 4);
}

#[tokio::test]
async fn a_device_removed_while_stopped_learns_it_at_login() {
    let gateway = Gateway::linked().await;
    gateway.act("main", "stop").await;
    gateway.fault("logged_out").await;
    gateway.act("main", "start").await;
    assert_eq!(gateway.session_when("main", "/engineLoaded", false).await["disconnect"]["code"], "logged_out");
}

#[tokio::test]
async fn a_locked_account_stops_and_keeps_its_data() {
    let mut gateway = Gateway::linked().await;
    gateway.fault("locked").await;
    let session = gateway.session_when("main", "/status", "failed").await;
    assert_eq!(session["restriction"], json!({"kind": "tos_block", "code": "403", "expiresAt": null}));
    assert_stays_down(&mut gateway, "locked").await;
    assert_keys_were_kept(&gateway).await;
}

#[tokio::test]
async fn a_temporary_ban_is_waited_out_even_across_a_restart() {
    let sandbox = Sandbox::start().await;
    let mut gateway = Setup::new().on(&sandbox).linked().await;
    gateway.post("sandbox/faults", json!({"phone": ACCOUNT, "kind": "temp_ban", "seconds": 6})).await;
    let session = gateway.session_when("main", "/disconnect/code", "temporary_ban").await;
    assert_eq!(text(&session["disconnect"]["retryAt"]), text(&session["restriction"]["expiresAt"]));
    gateway.restart().await;
    assert_eq!(gateway.ready().await["restriction"], Value::Null);
    assert_eq!(gateway.device().await["logins"], 3, "one before, one refused, one after");
}

#[tokio::test]
async fn an_outdated_client_refreshes_its_version_once_and_never_unlinks() {
    let gateway = Gateway::linked().await;
    gateway.fault("new_version").await;
    gateway.await_events("session.authenticated", 2).await;
    assert_eq!(gateway.device().await["logins"], 3);

    gateway.fault("outdated").await;
    assert_eq!(gateway.session_when("main", "/status", "failed").await["disconnect"]["code"], "outdated");
    assert_eq!(gateway.device().await["logins"], 4);
    assert_keys_were_kept(&gateway).await;
}

#[tokio::test]
async fn the_last_good_version_serves_while_its_source_is_down() {
    let mut gateway = Gateway::linked().await;
    gateway.fault("new_version").await;
    gateway.await_events("session.authenticated", 2).await;
    gateway.fault("version_outage").await;
    gateway.restart().await;
    gateway.ready().await;
    assert!(gateway.process.output().contains("cannot look up WhatsApp's client version"));
}

#[tokio::test]
async fn an_outage_is_one_event_and_retries_can_be_limited() {
    let mut sandbox = Sandbox::start().await;
    let gateway = Setup::new().on(&sandbox).linked().await;
    gateway.ok(Method::PATCH, "sessions/main/config", json!({"maxReconnectAttempts": 5})).await;
    sandbox.process.kill();
    gateway.session_when("main", "/status", "failed").await;
    assert_eq!(reasons(&gateway).await, ["connection_lost", "retries_exhausted"]);
    assert_eq!(gateway.events("session.reconnect_loop").await[0]["attempts"], 5);
}

#[tokio::test]
async fn a_failing_database_leaves_messages_with_whatsapp_until_it_is_back() {
    let gateway = Gateway::linked().await;
    gateway.assert_converses().await;
    gateway.caught_up().await;
    gateway.setup.database.execute("ALTER TABLE messages RENAME TO hidden");
    for text in ["one", "two", "three"] {
        gateway.contact_says(text).await;
    }
    gateway.session_when("main", "/disconnect/code", "storage_failed").await;
    assert_eq!(gateway.device().await["queued"], 3);
    assert_eq!(gateway.refusal(Method::GET, "sessions/main/messages", Value::Null).await, "503 DATABASE_UNAVAILABLE");

    gateway.setup.database.execute("ALTER TABLE hidden RENAME TO messages");
    gateway.caught_up().await;
    assert_eq!(column(&gateway.events("message.received").await[1..], "/body"), ["one", "two", "three"]);
}

#[tokio::test]
async fn a_locked_session_can_be_unlinked_by_force_and_keeps_its_messages() {
    let gateway = Gateway::linked().await;
    gateway.send(CONTACT, "before").await;
    gateway.fault("locked").await;
    gateway.session_when("main", "/status", "failed").await;
    assert!(gateway.post("sessions/main/logout", json!({"force": true})).await["phone"].is_null());
    gateway.link("main", "15550100003").await;
    assert_eq!(column(&gateway.messages("").await, "/body"), ["before"]);
}
