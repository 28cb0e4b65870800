//! Where secrets must not turn up, and how they are replaced.

use base64::prelude::*;
use hmac::{Hmac, KeyInit, Mac};
use reqwest::Method;
use sha2::Sha256;

use crate::support::*;

const HOOK_SECRET: &str = "MARKER-hook-secret";

#[tokio::test]
async fn no_secret_reaches_a_hook_a_log_a_read_route_or_the_database() {
    let encryption_key = "5ec2e7".repeat(11)[..64].to_owned();
    let setup = Setup::new().with("ENCRYPTION_KEY", &encryption_key).with("METRICS_TOKEN", "MARKER-metrics");
    let (gateway, proxy, receiver) =
        (setup.with("LOG_REQUESTS", "true").start().await, Proxy::start().await, Receiver::start().await);
    let mut seen =
        vec![gateway.post("webhooks", json!({"url": receiver.url, "events": ["*"], "secret": HOOK_SECRET})).await];
    let hook = format!("webhooks/{}", text(&seen[0]["id"]));
    seen.push(gateway.post(&format!("{hook}/rotate-secret"), json!({"secret": "MARKER-next-secret"})).await);
    let silent = json!({"url": receiver.url, "active": false, "headers": {"Authorization": "MARKER-header"}});
    seen.push(gateway.post("webhooks", silent).await);
    seen.push(gateway.post("sessions", json!({"name": "main", "proxyUrl": proxy.url("socks5")})).await);
    seen.push(gateway.post("auth/users", json!({"username": "support", "password": PASSWORD})).await);
    let (key, _) = gateway.key(json!({})).await;
    gateway.seen_with(&key, "sessions").await;
    gateway.call(Method::DELETE, &format!("auth/api-keys/{key}"), Value::Null).await;
    gateway.link("main", ACCOUNT).await;
    gateway.phone(json!({"phone": CONTACT})).await;
    gateway.assert_converses().await;

    for bad in [json!({"proxyUrl": proxy.url("ftp")}), json!({"proxyUrl": "MARKER"}), json!({"proxyUrl": ["MARKER"]})] {
        seen.push(gateway.call(Method::PATCH, "sessions/main/proxy", bad).await.1);
    }
    for (username, password) in [("support", PASSWORD), (PASSWORD, "MARKER-wrong"), ("support", "MARKER-wrong")] {
        let request =
            gateway.anonymous(Method::POST, "auth/login").json(&json!({"username": username, "password": password}));
        seen.push(Gateway::answer(request).await.1);
    }
    seen.push(Gateway::answer(gateway.with_key("MARKER-wrong-key", Method::GET, "sessions?apiKey=MARKER")).await.1);
    drop(proxy);
    gateway.session_when("main", "/disconnect/code", "unreachable").await;
    let mut routes = json!(seen).to_string();
    for pattern in
        gateway.get("openapi.json").await["paths"].as_object().unwrap().keys().filter(|it| !it.ends_with("stream"))
    {
        let path = pattern["/api/".len()..].replace("{sessionId}", "main").replace("webhooks/{webhookId}", &hook);
        routes += &gateway.request(Method::GET, &path).send().await.unwrap().text().await.unwrap();
    }
    assert!(routes.contains("sign_in_failed") && routes.contains("hasCredentials"));

    let hooks: String =
        receiver.await_requests(8).await.iter().map(|it| format!("{:?}{}", it.headers, it.body)).collect();
    let logs = gateway.process.output()
        + &gateway.setup.read("data/postern.log")
        + &gateway.setup.run("doctor").await.unwrap();
    let database = String::from_utf8_lossy(&gateway.setup.database.contents()).into_owned();
    assert!(database.contains(CONTACT) && logs.contains("/api/auth/login"));
    for (place, text) in [("routes", routes), ("hooks", hooks), ("logs", logs), ("database", database)] {
        for secret in ["MARKER", "$argon2", "noise_key", &encryption_key, &key] {
            assert!(!text.contains(secret), "{secret} is in the {place}");
        }
    }
}

fn signature(key: &[u8], parts: &[&[u8]]) -> Vec<u8> {
    Hmac::<Sha256>::new_from_slice(key).unwrap().chain_update(parts.concat()).finalize().into_bytes().to_vec()
}

#[tokio::test]
async fn a_webhook_is_signed_with_both_secrets_until_the_overlap_ends() {
    let (mut gateway, receiver) = (Setup::new().start().await, Receiver::start().await);
    let hook = gateway.post("webhooks", json!({"url": receiver.url, "secret": HOOK_SECRET})).await;
    let path = |action: &str| format!("webhooks/{}/{action}", text(&hook["id"]));
    let new = text(&gateway.post(&path("rotate-secret"), Value::Null).await["secret"]).to_owned();
    gateway.restart().await;
    gateway.post(&path("test"), Value::Null).await;

    let request = receiver.requests().remove(0);
    let header = |name: &str| request.headers[name].to_str().unwrap();
    let openwa = |secret: &str| format!("sha256={}", hex::encode(signature(secret.as_bytes(), &[&request.raw])));
    assert_eq!([header("x-openwa-signature"), header("x-openwa-signature-next")], [openwa(HOOK_SECRET), openwa(&new)]);
    let signed = format!("{}.{}.", header("webhook-id"), header("webhook-timestamp"));
    let keys = [HOOK_SECRET.into(), BASE64_STANDARD.decode(&new["whsec_".len()..]).unwrap()];
    let standard = keys.map(|key| format!("v1,{}", base64(&signature(&key, &[signed.as_bytes(), &request.raw]))));
    assert_eq!(header("webhook-signature"), standard.join(" "));

    gateway.post(&path("rotate-secret"), json!({"secret": HOOK_SECRET, "overlapSeconds": 1})).await;
    let alone = until("the overlap to end", async || {
        gateway.post(&path("test"), Value::Null).await;
        receiver.requests().pop().filter(|request| !request.headers.contains_key("x-openwa-signature-next"))
    });
    let alone = alone.await;
    assert_eq!(
        alone.headers["x-openwa-signature"],
        format!("sha256={}", hex::encode(signature(HOOK_SECRET.as_bytes(), &[&alone.raw])))
    );
}

/// With one of everything that is sealed. Also gives an API key.
async fn furnished(setup: Setup, receiver: &Receiver) -> (Gateway, String) {
    let gateway = setup.linked().await;
    gateway.post("webhooks", json!({"url": receiver.url, "secret": HOOK_SECRET})).await;
    gateway.post("sessions", json!({"name": "proxied", "proxyUrl": "socks5://user:MARKER@127.0.0.1:1"})).await;
    gateway.send(CONTACT, "plum sent").await;
    let id = gateway
        .contact_sends(
            json!({"text": "plum caption", "media": {"type": "document", "base64": "AAAA", "filename": "plum.txt"}}),
        )
        .await;
    gateway.event_of("message.received", &id).await;
    gateway.send_by("send-text", json!({"text": "plum later", "sendAt": "2099-01-01T00:00:00Z"})).await;
    assert_eq!(gateway.get("search?q=plum").await["total"], 2);
    let (key, _) = gateway.key(json!({})).await;
    (gateway, key)
}

async fn assert_all_opens(gateway: &mut Gateway, key: &str) {
    gateway.restart().await;
    gateway.ready().await;
    gateway.assert_converses().await;
    assert_eq!(column(&gateway.messages("").await[..2], "/body"), ["plum sent", "plum caption"]);
    assert_eq!(gateway.events("message.received").await[0]["media"]["filename"], "plum.txt");
    assert_eq!(gateway.seen_with(key, "search?q=PLUM").await["total"], 2);
    assert_eq!(gateway.get("sessions/proxied/proxy").await["hasCredentials"], true);
    assert_eq!(gateway.events("session.qr").await.len(), 1);
}

#[tokio::test]
async fn sealed_messages_are_not_in_the_database_and_are_found_by_whole_words() {
    let receiver = Receiver::start().await;
    let (mut gateway, key) = furnished(Setup::new().with("SEAL_MESSAGES", "true"), &receiver).await;
    assert_eq!(receiver.await_taken(1).await[0]["data"]["body"], "plum caption");
    assert_eq!(gateway.get("sessions/main/chats").await[0]["lastMessage"], "plum caption");
    assert_eq!(gateway.get("search?q=plu").await["total"], 0);
    let soon = gateway.send_by("send-text", json!({"text": "pear", "sendAt": postern_core::Timestamp::now()})).await;
    assert_eq!(gateway.await_events("batch.finished", 1).await[0]["batchId"], soon["batchId"]);
    assert_eq!(gateway.inbox(CONTACT).await[1]["text"], "pear");
    assert!(!gateway.setup.database.holds("plum") && !gateway.setup.database.holds("pear"));

    gateway.setup.set("SEAL_MESSAGES", "false");
    assert_all_opens(&mut gateway, &key).await;
    assert_eq!(gateway.get("search?q=plu").await["total"], 2);
}

#[tokio::test]
async fn a_rotation_seals_everything_under_the_new_key_and_the_old_one_opens_nothing() {
    let receiver = Receiver::start().await;
    let (mut gateway, key) = furnished(Setup::new(), &receiver).await;
    let old = gateway.setup.read("data/.encryption-key");
    assert!(gateway.setup.run("secrets rotate").await.unwrap_err().contains("the gateway is running"));
    assert!(!gateway.setup.folder.path().join("data/.encryption-key.next").exists());
    gateway.process.terminate().await;
    assert!(gateway.setup.database.holds("plum"));
    gateway.setup.set("SEAL_MESSAGES", "true");
    gateway.setup.run("secrets rotate").await.unwrap();
    assert!(!gateway.setup.database.holds("plum"));
    let new = gateway.setup.read("data/.encryption-key");
    gateway.setup.set("ENCRYPTION_KEY", &old);
    assert!(gateway.setup.run("serve").await.unwrap_err().contains("ENCRYPTION_KEY is not the key"));

    // From the settings this time, and twice, as after an interruption.
    gateway.setup.set("ENCRYPTION_KEY", &new);
    assert!(gateway.setup.run("secrets rotate").await.unwrap_err().contains("Set NEW_ENCRYPTION_KEY"));
    gateway.setup.set("NEW_ENCRYPTION_KEY", &"ab".repeat(32));
    gateway.setup.set("SEAL_MESSAGES", "");
    for _ in 0..2 {
        gateway.setup.run("secrets rotate").await.unwrap();
    }
    assert!(!gateway.setup.database.holds("plum"), "a forgotten setting unseals nothing");
    gateway.setup.set("ENCRYPTION_KEY", &"ab".repeat(32));
    assert_all_opens(&mut gateway, &key).await;
}

#[tokio::test]
async fn a_rotation_that_is_killed_at_any_point_loses_nothing() {
    let receiver = Receiver::start().await;
    let (mut gateway, key) = furnished(Setup::new().with("SEAL_MESSAGES", "true"), &receiver).await;
    gateway.process.terminate().await;
    let (current, next) = (".encryption-key", ".encryption-key.next");
    let data = gateway.setup.folder.path().join("data");

    // Enough rows that the kill falls inside the transaction.
    gateway.setup.database.execute(
        "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 20000)
         INSERT INTO events (session_id, kind, subject, data, created_at) SELECT 'x', 'message.ack', '', '{}', 0 FROM n",
    );
    let (before, mut rotation) =
        (gateway.setup.read("data/.encryption-key"), gateway.setup.spawn(&["secrets", "rotate"]));
    until_true("it to begin", async || rotation.stdout().contains("Sealing")).await;
    rotation.kill();
    assert!(!rotation.stdout().contains("Wrote") && data.join(next).exists());
    gateway.restart().await;
    gateway.ready().await;
    gateway.process.terminate().await;
    gateway.setup.database.execute("DELETE FROM events WHERE session_id = 'x'");

    // As if killed between the commit and the renaming of the key's file.
    gateway.setup.run("secrets rotate").await.unwrap();
    std::fs::rename(data.join(current), data.join(next)).unwrap();
    std::fs::write(data.join(current), &before).unwrap();
    assert_all_opens(&mut gateway, &key).await;
    assert!(gateway.setup.read("data/.encryption-key") != before && !data.join(next).exists());
}
