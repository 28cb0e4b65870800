//! The dialects keep to the same keys and scopes as the native API. Their clients' own tests are in `tests/clients`.

use reqwest::Method;

use crate::support::*;

const PRIVATE: &str = "zebra";

/// Each line has a method and then paths. Those with a `!` change something, or show more than a viewer may see.
const ROUTES: &str = "
    GET /v24.0/PN /v24.0/PN/phone_numbers /v24.0/PN/whatsapp_business_profile /v24.0/PN/message_templates !/v24.0/PN/subscribed_apps
    GET /v24.0/PN/jidmap /v24.0/PN/jidmap/15550100002 /v24.0/PN/groups /v24.0/PN/groups/GROUP/participants /sessions/PN
    GET /v24.0/MEDIA /v24.0/PN/MESSAGE
    POST !/v24.0/PN !/v24.0/PN/ !/v24.0/PN/messages !/v24.0/PN/media !/v24.0/PN/message_templates !/v24.0/PN/templates
    POST !/v24.0/PN/subscribed_apps !/v24.0/PN/whatsapp_business_profile !/v24.0/PN/contacts !/PN/contacts
    POST !/v24.0/PN/preflight/status !/v24.0/PN/register !/v24.0/PN/deregister !/v24.0/PN/request_code
    DELETE !/v24.0/MEDIA !/v24.0/PN/message_templates !/v24.0/PN/subscribed_apps
    GET !/instance/connect/main /instance/connectionState/main /instance/fetchInstances?instanceName=main /settings/find/main
    GET !/webhook/find/main /group/findGroupInfos/main /group/fetchAllGroups/main /group/participants/main
    GET !/group/inviteCode/main /group/inviteInfo/main !/group/acceptInviteCode/main
    POST !/instance/create !/instance/restart/main !/instance/setPresence/main !/settings/set/main !/webhook/set/main
    POST !/message/sendText/main !/message/sendMedia/main !/message/sendWhatsAppAudio/main !/message/sendSticker/main
    POST !/message/sendPtv/main !/message/sendLocation/main !/message/sendContact/main !/message/sendPoll/main
    POST !/message/sendList/main !/message/sendButtons/main !/message/sendReaction/main !/message/sendStatus/main
    POST !/chat/whatsappNumbers/main !/chat/checkIsWhatsappNumber/main /chat/fetchProfilePictureUrl/main
    POST /chat/getBase64FromMediaMessage/main !/chat/markMessageAsRead/main !/chat/sendPresence/main !/chat/updateMessage/main
    POST /chat/findMessages/main /chat/findChats/main /chat/findContacts/main
    POST !/group/create/main !/group/updateParticipant/main !/group/updateGroupSubject/main !/group/updateGroupDescription/main
    POST !/group/updateGroupPicture/main !/group/updateSetting/main !/group/toggleEphemeral/main !/group/revokeInviteCode/main
    POST !/api/v1/instance/main/message/sendText !/api/v1/me/instances
    DELETE !/instance/logout/main !/instance/delete/main !/chat/deleteMessageForEveryone/main !/group/leaveGroup/main";

async fn ask(gateway: &Gateway, key: &str, method: Method, path: &str, body: &Value) -> (u16, String) {
    let request = client().request(method, format!("{}{path}", gateway.url)).bearer_auth(key).json(body);
    let response = request.send().await.unwrap();
    (response.status().as_u16(), response.text().await.unwrap())
}

async fn as_admin(gateway: &Gateway, method: Method, path: &str, body: Value) -> Value {
    let (status, answer) = ask(gateway, KEY, method, path, &body).await;
    assert!(status < 300, "{path}: {answer}");
    serde_json::from_str(&answer).unwrap()
}

#[tokio::test]
async fn no_dialect_gives_a_key_more_than_the_native_api_does() {
    let gateway = Setup::new().with("LOCKOUT_FAILURES", "0").linked().await;
    gateway.add_linked("other", "15550100009").await;
    gateway.phone(json!({"phone": OTHER})).await;
    let file = json!({"type": "document", "base64": base64(PRIVATE.as_bytes()), "filename": PRIVATE});
    let message = gateway.contact_sends(json!({"text": PRIVATE, "media": file})).await;
    gateway.event_of("message.received", &message).await;
    let group = gateway.group_with(&[]).await;
    let media = as_admin(&gateway, Method::GET, &format!("/v24.0/{ACCOUNT}/{message}"), json!({})).await;
    // It names the contact's chat and message in each way that a route could read them.
    let key = json!({"id": message, "remoteJid": CONTACT});
    let body = json!({
        "to": CONTACT, "number": CONTACT, "text": "hi", "key": key, "id": message, "reaction": "👍", "presence": "composing",
        "message": {"key": {"id": message}}, "readMessages": [key], "status": "read", "message_id": message,
    });

    let (viewer, _) = gateway.key(json!({"role": "viewer"})).await;
    let (elsewhere, _) = gateway.key(json!({"role": "admin", "allowedSessions": ["other"]})).await;
    let (one_chat, _) = gateway.key(json!({"role": "admin", "allowedChats": [OTHER]})).await;
    let mut shown_to_viewer = 0;
    for mut words in ROUTES.trim().lines().map(str::split_whitespace) {
        let method: Method = words.next().unwrap().parse().unwrap();
        for word in words {
            let path = word.trim_start_matches('!').replace("PN", ACCOUNT).replace("GROUP", &group);
            let path = path.replace("MEDIA", text(&media["id"])).replace("MESSAGE", &message);
            let ask = async |key: &str| ask(&gateway, key, method.clone(), &path, &body).await;

            assert_eq!(ask("wrong").await.0, 401, "{method} {path}");
            let (status, answer) = ask(&viewer).await;
            assert_eq!(status == 403, word.starts_with('!'), "{method} {path}: {answer}");
            shown_to_viewer += usize::from(answer.contains(PRIVATE) || answer.contains("signature="));
            let (status, answer) = ask(&elsewhere).await;
            assert!(
                matches!(status, 401 | 403) || answer.contains("\"error_subcode\":33"),
                "{method} {path}: {answer}"
            );
            let (status, answer) = ask(&one_chat).await;
            assert!(!answer.contains(PRIVATE) && !answer.contains("signature="), "{method} {path}: {answer}");
            assert!(status >= 400 || !word.starts_with('!'), "{method} {path}: {answer}");
        }
    }
    assert_eq!(shown_to_viewer, 5);
    assert!(gateway.inbox(CONTACT).await.is_empty());
}

#[tokio::test]
async fn a_lesser_key_cannot_get_at_an_instance_token() {
    let (gateway, receiver) = (Setup::new().start().await, Receiver::start().await);
    let hook = json!({"url": receiver.url, "events": ["QRCODE_UPDATED"]});
    let instance = json!({"instanceName": "Loja São_1", "token": PRIVATE, "qrcode": true, "webhook": hook});
    let id = text(&as_admin(&gateway, Method::POST, "/instance/create", instance).await["instance"]["instanceId"])
        .to_owned();
    assert_eq!(receiver.await_taken(1).await[0]["apikey"], PRIVATE);

    let (lesser, _) = gateway.key(json!({"role": "operator"})).await;
    let webhook = text(&gateway.get(&format!("sessions/{id}/webhooks")).await[0]["id"]).to_owned();
    let attempts = format!("webhooks/{webhook}/attempts");
    let attempt = until("the attempt", async || list(gateway.get(&attempts).await).pop()).await;
    let attempt = gateway.seen_with(&lesser, &format!("{attempts}/{}", text(&attempt["id"]))).await.to_string();
    assert!(attempt.contains("qrcode.updated") && !attempt.contains(PRIVATE), "{attempt}");
    let (status, listed) = ask(&gateway, &lesser, Method::GET, "/instance/fetchInstances", &json!({})).await;
    assert!(status == 200 && listed.contains(&id) && !listed.contains(PRIVATE), "{listed}");
    assert!(!gateway.get("auth/api-keys").await.to_string().contains(PRIVATE));

    assert_eq!(
        ask(&gateway, &lesser, Method::POST, &format!("/webhook/set/{id}"), &json!({"webhook": hook})).await.0,
        201
    );
    as_admin(&gateway, Method::POST, &format!("/instance/restart/{id}"), json!({})).await;
    assert_eq!(receiver.await_taken(2).await[1]["apikey"], Value::Null);
}

#[tokio::test]
async fn a_backlog_in_another_format_outlives_a_restart_and_its_session() {
    let (mut gateway, receiver) = (Gateway::linked().await, Receiver::start().await);
    receiver.answer(|_| 503);
    for format in ["cloud", "evolution", "sage"] {
        let webhook = json!({"url": receiver.url, "format": format, "events": ["message.received"]});
        gateway.post("webhooks", webhook).await;
    }
    let id = gateway.contact_says(PRIVATE).await;
    gateway.event_of("message.received", &id).await;
    gateway.ok(Method::DELETE, "sessions/main", json!({})).await;
    gateway.restart().await;
    receiver.answer(|_| 200);

    let taken = receiver.await_taken(3).await;
    let cloud = &taken.iter().find(|body| body["entry"].is_array()).unwrap()["entry"][0]["changes"][0]["value"];
    assert_eq!(cloud["metadata"]["phone_number_id"], ACCOUNT);
    assert_eq!([&cloud["messages"][0]["from"], &cloud["messages"][0]["text"]["body"]], [CONTACT, PRIVATE]);
    for event in ["messages.upsert", "MESSAGES_UPSERT"] {
        let data = &taken.iter().find(|body| body["event"] == event).unwrap()["data"];
        assert_eq!([&data["key"]["id"], &data["message"]["conversation"]], [&*id, PRIVATE]);
    }
}

#[tokio::test]
async fn a_received_file_is_sent_on_only_by_a_key_that_may_read_it() {
    let gateway = Gateway::linked().await;
    let message = gateway.contact_sends(json!({"media": {"type": "document", "base64": base64(b"figures")}})).await;
    gateway.event_of("message.received", &message).await;
    let media = as_admin(&gateway, Method::GET, &format!("/v24.0/{ACCOUNT}/{message}"), json!({})).await;
    let body =
        json!({"messaging_product": "whatsapp", "to": CONTACT, "type": "document", "document": {"id": media["id"]}});
    let path = format!("/v24.0/{ACCOUNT}/messages");

    let (sender, _) = gateway.key(json!({"permissions": ["messages:send"]})).await;
    assert_eq!(ask(&gateway, &sender, Method::POST, &path, &body).await.0, 403);
    as_admin(&gateway, Method::POST, &path, body).await;
}

#[tokio::test]
async fn a_callback_override_replaces_the_apps_webhook_and_keeps_its_secret() {
    let (gateway, app, own) = (Gateway::linked().await, Receiver::start().await, Receiver::start().await);
    let subscription = json!({"callback_url": app.url, "access_token": "1|a secret of the app's"});
    as_admin(&gateway, Method::POST, "/v24.0/1/subscriptions", subscription).await;
    let path = format!("/v24.0/{ACCOUNT}/subscribed_apps");
    as_admin(&gateway, Method::POST, &path, json!({"override_callback_uri": own.url})).await;

    gateway.contact_says("first").await;
    assert!(own.await_requests(1).await[0].headers.contains_key("x-hub-signature-256"));
    as_admin(&gateway, Method::DELETE, &path, json!({})).await;
    gateway.contact_says("second").await;
    assert!(app.await_taken(1).await[0].to_string().contains("second"));
}

#[tokio::test]
async fn by_events_a_path_that_the_receiver_lacks_holds_nothing_back() {
    let (gateway, receiver) = (Gateway::linked().await, Receiver::start().await);
    receiver.answer(|body| if body["event"] == "messages.upsert" { 200 } else { 404 });
    let hook = json!({"url": receiver.url, "byEvents": true, "events": ["SEND_MESSAGE", "MESSAGES_UPSERT"]});
    as_admin(&gateway, Method::POST, "/webhook/set/main", json!({"webhook": hook})).await;

    as_admin(&gateway, Method::POST, "/message/sendText/main", json!({"number": CONTACT, "text": "hi"})).await;
    gateway.contact_says("hello").await;
    receiver.await_taken(1).await;
    assert_eq!(Vec::from_iter(receiver.requests().iter().map(|request| request.status)), [404, 200]);
}
