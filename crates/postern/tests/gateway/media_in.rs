//! Files that arrive.

use reqwest::Method;

use crate::support::*;

fn document(bytes: &[u8]) -> Value {
    json!({"media": {"type": "document", "base64": base64(bytes), "mimetype": "text/html", "filename": "../../é \"x\".html"}})
}

fn media_path(id: &str) -> String {
    format!("sessions/main/messages/{CONTACT}/{id}/media")
}

async fn download(gateway: &Gateway, id: &str) -> Vec<u8> {
    gateway
        .request(Method::GET, &media_path(id))
        .send()
        .await
        .unwrap()
        .error_for_status()
        .unwrap()
        .bytes()
        .await
        .unwrap()
        .to_vec()
}

/// Has the contact send a file that expires before the session hears of it.
async fn send_expired(gateway: &Gateway, status: u16, is_phone_offline: bool) -> String {
    gateway.act("main", "stop").await;
    let id = gateway.contact_sends(document(b"old news")).await;
    gateway.post("sandbox/faults", json!({"phone": ACCOUNT, "kind": "expire_media", "status": status})).await;
    if is_phone_offline {
        gateway.fault("phone_offline").await;
    }
    gateway.act("main", "start").await;
    gateway.event_of("message.received", &id).await;
    id
}

#[tokio::test]
async fn a_file_is_kept_and_served_by_a_signed_link_in_ranges() {
    let (mut gateway, receiver) = (Gateway::linked().await, Receiver::start().await);
    gateway.post("webhooks", json!({"url": receiver.url})).await;
    let id = gateway.contact_sends(document(b"<script>0123456789")).await;
    let media = receiver.await_taken(1).await[0]["data"]["media"].take();
    assert_eq!((decoded(&media["data"]), &media["sizeBytes"]), (b"<script>0123456789".to_vec(), &json!(18)));

    let link = text(&media["url"]);
    let part = client().get(link).header("range", "bytes=8-10").send().await.unwrap();
    let headers = ["content-range", "content-disposition", "content-security-policy"]
        .map(|name| part.headers()[name].to_str().unwrap().to_owned());
    assert_eq!(headers, ["bytes 8-10/18", "attachment; filename*=UTF-8''%C3%A9%20%22x%22.html", "sandbox"]);
    assert_eq!((part.status().as_u16(), part.text().await.unwrap().as_str()), (206, "012"));
    assert_eq!(client().get(link).header("range", "bytes=18-").send().await.unwrap().status(), 416);
    assert_eq!(client().get(link.replace("expires=", "expires=1")).send().await.unwrap().status(), 403);

    assert_eq!(gateway.setup.stored_files().await, 1);
    gateway.act("main", "stop").await;
    gateway.restart().await;
    assert_eq!(download(&gateway, &id).await, b"<script>0123456789");
}

#[tokio::test]
async fn a_link_expires_and_a_deleted_message_takes_its_file_along() {
    let mut gateway = Setup::new().with("MEDIA_URL_TTL_SECONDS", "1").linked().await;
    let id = gateway.contact_sends(document(b"brief")).await;
    let link = gateway.event_of("message.received", &id).await["media"]["url"].take();
    until_true("the link to expire", async || client().get(text(&link)).send().await.unwrap().status() == 403).await;
    assert_eq!(download(&gateway, &id).await, b"brief");

    gateway.ok(Method::DELETE, &format!("sessions/main/chats/{CONTACT}/messages"), Value::Null).await;
    assert_eq!(gateway.refusal(Method::GET, &media_path(&id), Value::Null).await, "404 MESSAGE_NOT_FOUND");
    gateway.restart().await;
    until_true("the file to go", async || gateway.setup.stored_files().await == 0).await;
}

#[tokio::test]
async fn a_file_over_the_cap_is_skipped_whatever_it_claims_and_its_event_fires() {
    let gateway = Setup::new().with("MEDIA_MAX_DOWNLOAD_MB", "1").linked().await;
    for (size, claimed) in [(10, 1_u64 << 30), (2 << 20, 10)] {
        let mut message = document(&vec![7; size]);
        message["media"]["claimedSize"] = json!(claimed);
        let id = gateway.contact_sends(message).await;
        assert_eq!(gateway.event_of("message.received", &id).await["media"]["sizeBytes"], claimed);
        assert_eq!(gateway.refusal(Method::GET, &media_path(&id), Value::Null).await, "413 MEDIA_TOO_LARGE");
    }
    assert_eq!(gateway.setup.stored_files().await, 0);
}

#[tokio::test]
async fn an_expired_file_is_asked_for_once() {
    let gateway = Gateway::linked().await;
    for (requests, status) in [(1, 403), (2, 404), (3, 410)] {
        let id = send_expired(&gateway, status, false).await;
        assert_eq!(download(&gateway, &id).await, b"old news");
        assert_eq!(gateway.state_of(ACCOUNT).await["uploadRequests"], requests);
    }
}

#[tokio::test]
async fn with_a_silent_phone_an_expired_file_is_a_named_error_until_the_phone_is_back() {
    let gateway = Setup::new().with("WHATSAPP_TIMEOUT_MS", "2000").linked().await;
    let id = send_expired(&gateway, 410, true).await;
    assert_eq!(gateway.refusal(Method::GET, &media_path(&id), Value::Null).await, "503 WHATSAPP_UNAVAILABLE");
    gateway.fault("clear").await;
    assert_eq!(download(&gateway, &id).await, b"old news");
}

#[tokio::test]
async fn uploads_and_downloads_take_the_proxy() {
    let (gateway, proxy) = (Setup::new().start().await, Proxy::start().await);
    gateway.post("sessions", json!({"name": "main", "proxyUrl": proxy.url("socks5")})).await;
    gateway.link("main", ACCOUNT).await;
    gateway.phone(json!({"phone": CONTACT})).await;
    gateway.send_by("send-document", json!({"base64": "AAAA"})).await;
    let id = gateway.contact_sends(document(b"in")).await;
    gateway.event_of("message.received", &id).await;
    download(&gateway, &id).await;
    let requests = proxy.requests.lock().clone();
    assert!(
        ["POST /mms/document/", "GET /v/"].iter().all(|start| requests.iter().any(|line| line.starts_with(start))),
        "{requests:?}"
    );
}

#[tokio::test]
async fn a_channels_file_is_not_decrypted_although_its_message_has_a_key() {
    let gateway = Gateway::linked().await;
    let channel = gateway.phone_does(CONTACT, json!({"action": "create_channel", "name": "News"})).await;
    gateway.post("sessions/main/channels/subscribe", json!({"inviteCode": channel["inviteCode"]})).await;
    let id = gateway.contact_sends(json!({"to": channel["id"], "media": document(b"plain")["media"]})).await;
    let link = gateway.event_of("message.received", &id).await["media"]["url"].take();
    assert_eq!(client().get(text(&link)).send().await.unwrap().text().await.unwrap(), "plain");
}
