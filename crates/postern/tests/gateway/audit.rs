//! What the audit log records.

use reqwest::Method;

use crate::support::*;

#[tokio::test]
async fn sign_ins_refusals_sends_and_changes_are_recorded_and_reads_are_not() {
    let gateway = Gateway::linked().await;
    let (viewer, path) = gateway.key(json!({"role": "viewer"})).await;
    let sent = gateway.send(CONTACT, "hello").await;
    gateway.seen_with(&viewer, "sessions/main/messages").await;
    outcome(gateway.with_key(&viewer, Method::POST, "sessions/main/stop").header("User-Agent", "probe/1")).await;
    gateway.post(&format!("{path}/revoke"), Value::Null).await;
    outcome(gateway.with_key(&viewer, Method::GET, "sessions")).await;
    gateway.post("auth/users", json!({"username": "support", "password": PASSWORD})).await;
    for password in ["a wrong one", PASSWORD] {
        outcome(
            gateway.anonymous(Method::POST, "auth/login").json(&json!({"username": "support", "password": password})),
        )
        .await;
    }

    let rows: Vec<Value> = gateway.audit("").await.into_iter().rev().collect();
    let expected = "session_created session_started api_key_created message_sent access_denied api_key_revoked \
                    api_key_auth_failed user_created sign_in_failed signed_in";
    assert_eq!(column(&rows, "/action").join(" "), expected);
    assert_eq!(rows[3]["metadata"], json!({"chatId": sent["chatId"], "messageId": sent["id"]}));
    let denied = ["apiKeyName", "sessionName", "ipAddress", "userAgent", "path", "errorMessage", "severity"];
    assert_eq!(
        denied.map(|field| text(&rows[4][field])),
        ["test key", "main", "127.0.0.1", "probe/1", "/api/sessions/main/stop", "FORBIDDEN", "warn"]
    );
    assert_eq!((text(&rows[8]["metadata"]["username"]), text(&rows[9]["username"])), ("support", "support"));
    let by_key = gateway.audit(&format!("apiKeyId={}", path.rsplit('/').next().unwrap())).await;
    assert_eq!(column(&by_key, "/action"), ["api_key_auth_failed", "access_denied"]);
    assert_eq!(gateway.get("audit?sessionId=main&limit=1").await["total"], 3);
}

#[tokio::test]
async fn strangers_cannot_flood_it() {
    let gateway = Setup::new().start().await;
    for _ in 0..100 {
        assert_eq!(outcome(gateway.anonymous(Method::GET, "sessions")).await, "401 UNAUTHORIZED");
    }
    assert_eq!(gateway.get("audit").await["total"], 60);
}
