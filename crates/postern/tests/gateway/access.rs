//! API keys: their life, their permissions, their scopes and their addresses.

use std::time::Duration;

use postern_core::Timestamp;
use reqwest::Method;

use crate::support::*;

async fn send(gateway: &Gateway, key: &str, body: Value) -> String {
    outcome(gateway.with_key(key, Method::POST, "sessions/main/messages/send-text").json(&body)).await
}

#[tokio::test]
async fn a_key_is_shown_once_outlives_a_restart_and_ends_with_its_streams() {
    let mut gateway = Gateway::linked().await;
    let (key, path) = gateway.key(json!({})).await;
    assert!(key.starts_with("owa_k1_") && key.len() == 71);
    assert_eq!(send(&gateway, &key, json!({"chatId": CONTACT, "text": "hi"})).await, "201");
    gateway.process.terminate().await;
    gateway.restart().await;
    let record = gateway.get(&path).await;
    assert_eq!(
        (text(&record["role"]), text(&record["keyPrefix"]), &record["usageCount"]),
        ("operator", &key[..12], &json!(1))
    );
    assert!(
        !gateway.get("auth/api-keys").await.to_string().contains(&key) && !gateway.setup.database.holds(&key[12..])
    );

    let mut stream = Stream::open(gateway.with_key(&key, Method::GET, "events/stream")).await;
    assert_eq!(gateway.post(&format!("{path}/revoke"), Value::Null).await["isActive"], false);
    gateway.contact_says("too late").await;
    while let Some(event) = stream.next().await {
        assert_ne!(event["data"]["body"], "too late");
    }
    assert_eq!(outcome(gateway.with_key(&key, Method::GET, "sessions")).await, "401 UNAUTHORIZED");
    gateway.ok(Method::DELETE, &path, Value::Null).await;
    gateway.restart().await;
    assert_eq!(column(&list(gateway.get("auth/api-keys").await), "/id"), ["master"]);
    assert_eq!(gateway.refusal(Method::DELETE, "auth/api-keys/master", Value::Null).await, "409 MASTER_KEY_FIXED");
}

#[tokio::test]
async fn a_key_that_expires_ends_its_streams() {
    let gateway = Setup::new().start().await;
    let (key, _) = gateway.key(json!({"expiresAt": Timestamp::now() + Duration::from_secs(4)})).await;
    assert_eq!(Stream::open(gateway.with_key(&key, Method::GET, "events/stream")).await.next().await, None);
    until_true("the refusal", async || {
        outcome(gateway.with_key(&key, Method::GET, "sessions")).await == "401 UNAUTHORIZED"
    })
    .await;
}

#[tokio::test]
async fn permissions_narrow_a_role_and_nobody_grants_what_they_lack() {
    let gateway = Gateway::linked().await;
    let (sender, path) = gateway.key(json!({"permissions": ["messages:send"]})).await;
    assert_eq!(send(&gateway, &sender, json!({"chatId": CONTACT, "text": "hi"})).await, "201");
    assert_eq!(outcome(gateway.with_key(&sender, Method::GET, "sessions/main/messages")).await, "403 FORBIDDEN");
    assert_eq!(gateway.seen_with(&sender, "events").await["events"], json!([]));
    gateway.ok(Method::PUT, &path, json!({"permissions": ["*"], "role": "viewer"})).await;
    assert_eq!(send(&gateway, &sender, json!({"chatId": CONTACT, "text": "hi"})).await, "403 FORBIDDEN");

    for bad in [
        json!({"role": "viewer", "permissions": ["messages:send"]}),
        json!({"permissions": []}),
        json!({"allowedSessions": ["nobody"]}),
    ] {
        assert_eq!(gateway.refusal(Method::PUT, &path, bad).await, "400 VALIDATION_FAILED");
    }
    let (clerk, own) = gateway.key(json!({"role": "admin", "permissions": ["keys:manage", "sessions:read"]})).await;
    let make = async |body: Value| outcome(gateway.with_key(&clerk, Method::POST, "auth/api-keys").json(&body)).await;
    assert_eq!(make(json!({"name": "lesser", "permissions": ["sessions:read"]})).await, "201");
    assert_eq!(make(json!({"name": "greater", "role": "admin"})).await, "403 FORBIDDEN");
    assert_eq!(
        outcome(gateway.with_key(&clerk, Method::PUT, &own).json(&json!({"permissions": ["*"]}))).await,
        "403 FORBIDDEN"
    );
    assert_eq!(outcome(gateway.with_key(&clerk, Method::DELETE, &path)).await, "403 FORBIDDEN");

    // A proxy is an address that the gateway dials without the guard.
    let (operator, _) = gateway.key(json!({})).await;
    let proxied = json!({"name": "proxied", "proxyUrl": "socks5://127.0.0.1:1"});
    assert_eq!(outcome(gateway.with_key(&operator, Method::POST, "sessions").json(&proxied)).await, "403 FORBIDDEN");
}

#[tokio::test]
async fn deleting_its_only_session_does_not_free_a_key() {
    let gateway = Gateway::linked().await;
    gateway.add("brief").await;
    let (key, _) = gateway.key(json!({"allowedSessions": ["brief"]})).await;
    gateway.ok(Method::DELETE, "sessions/brief", Value::Null).await;
    gateway.add("brief").await;
    assert_eq!(gateway.seen_with(&key, "sessions").await, json!([]));
    assert_eq!(outcome(gateway.with_key(&key, Method::GET, "sessions/brief")).await, "403 FORBIDDEN_SESSION");
}

#[tokio::test]
async fn a_key_for_one_chat_sends_lists_searches_and_hears_only_there() {
    let gateway = Gateway::linked().await;
    gateway.phone(json!({"phone": OTHER})).await;
    let (key, _) = gateway.key(json!({"allowedChats": [CONTACT]})).await;
    let mut stream = Stream::open(gateway.with_key(&key, Method::GET, "events/stream")).await;
    let theirs = gateway.phone_sends(OTHER, json!({"to": ACCOUNT, "text": "word theirs"})).await;
    gateway.event_of("message.received", &theirs).await;
    gateway.contact_says("word ours").await;
    assert_eq!(stream.next().await.unwrap()["data"]["body"], "word ours");

    let bodies = async |path: &str, field: &str, pointer: &str| {
        column(&list(gateway.seen_with(&key, path).await[field].take()), pointer)
    };
    assert_eq!(bodies("sessions/main/messages", "messages", "/body").await, ["word ours"]);
    assert_eq!(bodies("search?q=word", "hits", "/body").await, ["word ours"]);
    assert_eq!(column(&list(gateway.seen_with(&key, "sessions/main/chats").await), "/id"), ["15550100002@c.us"]);
    let before = list(gateway.get("events?limit=1000").await["events"].take())
        .into_iter()
        .find(|it| it["data"]["id"] == *theirs);
    let page = format!("events?limit=1&after={}", before.unwrap()["cursor"].as_i64().unwrap() - 1);
    assert_eq!(bodies(&page, "events", "/data/body").await, ["word ours"]);

    let (by_lid, _) = gateway.key(json!({"allowedChats": [gateway.lid_of(CONTACT).await]})).await;
    assert_eq!(gateway.seen_with(&by_lid, &page).await["events"][0]["data"]["body"], "word ours");

    assert_eq!(send(&gateway, &key, json!({"chatId": gateway.lid_of(CONTACT).await, "text": "by LID"})).await, "201");
    for body in [
        json!({"chatId": OTHER, "text": "no"}),
        json!({"chatId": gateway.lid_of(OTHER).await, "text": "no"}),
        json!({"recipients": [OTHER], "text": "no"}),
        json!({"chatId": OTHER, "text": "no", "sendAt": Timestamp::now()}),
    ] {
        assert_eq!(send(&gateway, &key, body).await, "403 FORBIDDEN_CHAT");
    }
    let forward = json!({"fromChatId": OTHER, "toChatId": CONTACT, "messageId": theirs});
    assert_eq!(
        outcome(gateway.with_key(&key, Method::POST, "sessions/main/messages/forward").json(&forward)).await,
        "403 FORBIDDEN_CHAT"
    );
}

#[tokio::test]
async fn an_allow_list_believes_a_forwarded_address_only_from_a_trusted_proxy() {
    let mut gateway = Setup::new().start().await;
    let (key, path) = gateway.key(json!({"allowedIps": ["2001:db8::/32"]})).await;
    let entry = json!({"ipAddress": "203.0.113.0", "cidrRange": "203.0.113.0/24", "description": "office"});
    let entry = gateway.post(&format!("{path}/whitelist"), entry).await;
    assert_eq!(gateway.get(&path).await["allowedIps"], json!(["2001:db8::/32", "203.0.113.0/24"]));
    let from = async |gateway: &Gateway, hops: &str| {
        outcome(gateway.with_key(&key, Method::GET, "sessions").header("X-Forwarded-For", hops)).await
    };
    assert_eq!(from(&gateway, "203.0.113.9").await, "403 IP_NOT_WHITELISTED");

    gateway.setup.set("TRUSTED_PROXIES", "127.0.0.0/8");
    gateway.restart().await;
    assert_eq!([from(&gateway, "203.0.113.9").await, from(&gateway, "2001:db8::5").await], ["200", "200"]);
    assert_eq!(from(&gateway, "203.0.113.9, 198.51.100.1").await, "403 IP_NOT_WHITELISTED");
    gateway.ok(Method::DELETE, &format!("{path}/whitelist/{}", text(&entry["id"])), Value::Null).await;
    assert_eq!(from(&gateway, "203.0.113.9").await, "403 IP_NOT_WHITELISTED");
    assert_eq!(column(&list(gateway.get(&format!("{path}/whitelist")).await), "/cidrRange"), ["2001:db8::/32"]);
    assert_eq!(
        gateway.refusal(Method::PUT, &path, json!({"allowedIps": ["10.0.0.0/33"]})).await,
        "400 VALIDATION_FAILED"
    );
}

#[tokio::test]
async fn keys_are_managed_from_the_command_line() {
    let gateway = Gateway::linked().await.on_a_fixed_port();
    let key = gateway.setup.run("key create billing --role viewer --session main --rate-limit 50").await.unwrap();
    assert_eq!(gateway.seen_with(key.trim(), "auth/me").await["role"], "viewer");
    assert!(gateway.setup.run("key list").await.unwrap().contains(&format!("{}  viewer  true", &key[..12])));
    gateway.setup.run("key revoke billing").await.unwrap();
    assert_eq!(outcome(gateway.with_key(key.trim(), Method::GET, "auth/me")).await, "401 UNAUTHORIZED");
    gateway.setup.run(&format!("key delete {}", &key[..12])).await.unwrap();
    assert!(gateway.setup.run("key revoke billing").await.unwrap_err().contains("no key has that"));
}

#[tokio::test]
async fn a_webhook_gets_no_qr_code_for_someone_who_may_not_link() {
    let (gateway, receiver) = (Setup::new().start().await, Receiver::start().await);
    let (key, _) = gateway.key(json!({"permissions": ["webhooks:manage"]})).await;
    for (event, expected) in [("session.qr", "403 FORBIDDEN"), ("*", "201")] {
        let hook = json!({"url": receiver.url, "events": [event]});
        assert_eq!(outcome(gateway.with_key(&key, Method::POST, "webhooks").json(&hook)).await, expected);
    }
    gateway.add_linked("main", ACCOUNT).await;
    let heard = || Vec::from_iter(receiver.requests().into_iter().map(|request| request.body));
    until_true("the session's events", async || heard().iter().any(|it| it["data"]["status"] == "ready")).await;
    assert!(!column(&heard(), "/event").contains(&"session.qr".to_owned()));
}
