//! Every operation in the OpenAPI document, tried by callers who must get nothing of the session `main`.

use reqwest::Method;

use crate::support::*;

/// In all that `main` holds, and in nothing that a caller sends.
const PRIVATE: &str = "zebra";
const OTHER_ACCOUNT: &str = "15550100009";

/// Written out, so that opening a route is a decision that someone makes here too.
const PUBLIC: [&str; 12] = [
    "health",
    "liveness",
    "readiness",
    "linked_media",
    "sign_in_methods",
    "sign_in",
    "finish_setup",
    "begin_oidc",
    "finish_oidc",
    "receive_ingress",
    "verify_cloud_webhook",
    "receive_cloud_webhook",
];
const FOR_ANY_CALLER: [&str; 6] =
    ["validate_key", "who_am_i", "sign_out", "change_password", "list_events", "stream_events"];
/// They only read, but what they show is more than a viewer's.
const BEYOND_A_VIEWER: [&str; 16] = [
    "}/cloud",
    "/qr",
    "/passkey",
    "/invite-code",
    "/webhooks",
    "/automation-rules",
    "/api/search",
    "/api/memory",
    "/check/",
    "/lid/",
    "/api/auth/api-keys",
    "/api/auth/users",
    "/api/audit",
    "/api/plugins",
    "/api/integration",
    "/api/sandbox",
];

struct Operation {
    id: String,
    method: Method,
    pattern: String,
    path: String,
    permission: String,
    takes_session: bool,
}

struct Walk {
    gateway: Gateway,
    operations: Vec<Operation>,
    session_id: String,
}

async fn walk() -> Walk {
    let (gateway, receiver) = (Setup::new().with("LOCKOUT_FAILURES", "0").linked().await, Receiver::start().await);
    gateway.add_linked("other", OTHER_ACCOUNT).await;
    receiver.answer(|_| 500);
    let hook = json!({"url": format!("{}/{PRIVATE}", receiver.url), "retryCount": 1});
    let webhook = gateway.post("sessions/main/webhooks", hook.clone()).await;
    gateway.post("webhooks", json!({"url": format!("{}/all/{PRIVATE}", receiver.url), "retryCount": 1})).await;
    let file = json!({"type": "document", "base64": base64(PRIVATE.as_bytes()), "filename": PRIVATE});
    let message = gateway.contact_sends(json!({"text": format!("needle {PRIVATE}"), "media": file})).await;
    let record = gateway.event_of("message.received", &message).await;
    gateway.phone_sends(CONTACT, json!({"to": OTHER_ACCOUNT, "text": "needle"})).await;
    until_true("the failures", async || list(gateway.get("webhooks/delivery-failures").await).len() == 3).await;
    let group = gateway.group_with(&[]).await;
    gateway.post("sessions/main/templates", json!({"name": PRIVATE, "body": PRIVATE})).await;

    let fill = |name: &str| {
        match name {
            "sessionId" => "main",
            "chatId" | "contactId" | "number" | "phone" => CONTACT,
            "messageId" => &message,
            "recordId" => text(&record["recordId"]),
            "groupId" | "communityId" => &group,
            "webhookId" => text(&webhook["id"]),
            "keyId" => "master",
            "pluginId" => "auto-reply",
            _ => "1",
        }
        .to_owned()
    };
    let (document, mut operations) = (gateway.get("openapi.json").await, Vec::new());
    for (pattern, item) in document["paths"].as_object().unwrap() {
        for (method, operation) in item.as_object().unwrap() {
            let segment =
                |part: &str| part.strip_prefix('{').map_or(part.to_owned(), |it| fill(it.trim_end_matches('}')));
            let query = if pattern == "/api/search" { "?q=needle" } else { "?" };
            let parameters = operation["parameters"].as_array().into_iter().flatten();
            operations.push(Operation {
                id: text(&operation["operationId"]).to_owned(),
                method: method.to_uppercase().parse().unwrap(),
                path: Vec::from_iter(pattern["/api/".len()..].split('/').map(segment)).join("/") + query,
                pattern: pattern.clone(),
                permission: operation["x-permission"].as_str().expect("a route declares no permission").to_owned(),
                takes_session: parameters.into_iter().any(|it| it["name"] == "sessionId" && it["in"] == "query"),
            });
        }
    }
    assert!(operations.len() > 200);
    let session_id = text(&gateway.get("sessions/main").await["id"]).to_owned();
    Walk { gateway, operations, session_id }
}

impl Walk {
    /// The status and the body. A stream is read as far as the log goes.
    async fn ask(&self, key: &str, operation: &Operation, query: &str) -> (u16, String) {
        let is_stream = operation.id == "stream_events";
        let path = format!("{}{query}{}", operation.path, if is_stream { "&after=0" } else { "" });
        let response = self.gateway.with_key(key, operation.method.clone(), &path).send().await.unwrap();
        let (status, mut response, mut body) = (response.status().as_u16(), response, String::new());
        if is_stream && status == 200 {
            self.gateway.phone_sends(CONTACT, json!({"to": OTHER_ACCOUNT, "text": "the last word"})).await;
        }
        while !(is_stream && body.contains("the last word"))
            && let Some(chunk) = response.chunk().await.unwrap()
        {
            body += &String::from_utf8_lossy(&chunk);
        }
        (status, body)
    }

    fn assert_shows_nothing_of_main(&self, operation: &Operation, body: &str) {
        for private in [PRIVATE, ACCOUNT, &self.session_id] {
            assert!(!body.contains(private), "{} shows {private}: {body}", operation.id);
        }
    }
}

#[tokio::test]
async fn with_no_key_or_a_wrong_one_only_the_public_routes_answer() {
    let walk = walk().await;
    for operation in &walk.operations {
        let is_public = PUBLIC.contains(&&*operation.id);
        assert_eq!(operation.permission == "public", is_public, "{}", operation.id);
        assert_eq!(operation.permission == "any", FOR_ANY_CALLER.contains(&&*operation.id), "{}", operation.id);
        for key in ["", "owa_k1_wrong"] {
            let (status, body) = walk.ask(key, operation, "").await;
            assert!(is_public || status == 401, "{} answered {status}", operation.id);
            walk.assert_shows_nothing_of_main(operation, &body);
        }
    }
}

#[tokio::test]
async fn a_viewer_changes_nothing_and_sees_no_means_of_changing_anything() {
    let walk = walk().await;
    let (key, _) = walk.gateway.key(json!({"role": "viewer"})).await;
    let mut answered = 0;
    for operation in walk.operations.iter().filter(|it| !["public", "any"].contains(&&*it.permission)) {
        let (status, body) = walk.ask(&key, operation, "").await;
        let is_beyond = BEYOND_A_VIEWER.iter().any(|part| format!("{}/", operation.pattern).contains(part));
        if operation.method != Method::GET || is_beyond {
            assert!(status == 403 && body.contains("\"FORBIDDEN\""), "{} answered {status} {body}", operation.id);
        }
        answered += usize::from(status == 200);
    }
    assert!(answered > 20, "{answered}");
    let events = column(&list(walk.gateway.seen_with(&key, "events?limit=1000").await["events"].take()), "/event");
    assert!(events.contains(&"message.received".to_owned()) && !events.contains(&"session.qr".to_owned()));
    assert!(!walk.gateway.events("session.qr").await.is_empty());
}

#[tokio::test]
async fn an_admin_of_another_session_learns_nothing_of_this_one() {
    let walk = walk().await;
    let (key, _) = walk.gateway.key(json!({"role": "admin", "allowedSessions": ["other"]})).await;
    let mut answered = Vec::new();
    for operation in walk.operations.iter().filter(|it| it.permission != "public") {
        let (status, body) = walk.ask(&key, operation, "").await;
        walk.assert_shows_nothing_of_main(operation, &body);
        assert!(!operation.pattern.contains("{sessionId}") || status == 403, "{} answered {status}", operation.id);
        if operation.takes_session {
            assert_eq!(walk.ask(&key, operation, "&sessionId=main").await.0, 403, "{}", operation.id);
        }
        answered.extend((status != 403).then_some(&*operation.id));
    }
    let mut narrowed = ["list_sessions", "session_stats", "search", "list_webhooks", "list_delivery_failures"].to_vec();
    narrowed.extend(FOR_ANY_CALLER.iter().chain(&[
        "redrive_delivery_failures",
        "list_webhook_backlogs",
        "send_routed",
        "list_jobs",
        "retry_jobs",
    ]));
    narrowed.sort_unstable();
    answered.sort_unstable();
    assert_eq!(answered, narrowed);

    let gateway = &walk.gateway;
    assert_eq!(gateway.seen_with(&key, "search?q=needle").await["total"], 1);
    assert_eq!(gateway.get("search?q=needle").await["total"], 2);
    assert_eq!(gateway.seen_with(&key, "sessions/stats/overview").await["total"], 1);
    assert!(list(gateway.get("webhooks/delivery-failures").await).iter().all(|failure| failure["attempts"] == 1));
    assert_eq!(outcome(gateway.with_key(&key, Method::GET, "sessions/nobody")).await, "403 FORBIDDEN_SESSION");
    let link = text(&gateway.events("message.received").await[0]["media"]["url"]).to_owned();
    let other_id = text(&gateway.get("sessions/other").await["id"]).to_owned();
    assert_eq!(outcome(client().get(link.replace(&walk.session_id, &other_id))).await, "403 MEDIA_LINK_INVALID");
}

#[tokio::test]
async fn a_key_for_another_chat_learns_nothing_of_this_one() {
    let mut walk = walk().await;
    walk.gateway.phone(json!({"phone": OTHER})).await;
    walk.operations.retain(|it| it.permission != "public" && it.id != "stream_events");
    let (key, _) = walk.gateway.key(json!({"role": "admin", "allowedChats": [OTHER]})).await;
    let document = walk.gateway.get("openapi.json").await;
    let message = walk.gateway.events("message.received").await[0]["id"].clone();
    for operation in &walk.operations {
        let (status, body) = walk.ask(&key, operation, "").await;
        assert!(!body.contains(PRIVATE) && !body.contains(CONTACT), "{}: {body}", operation.id);
        assert!(!operation.path.contains(CONTACT) || status == 403, "{} answered {status}", operation.id);

        // With the chat in the body, and each other field that the route requires.
        let described = &document["paths"][&operation.pattern][operation.method.as_str().to_lowercase()];
        let reference = described["requestBody"]["content"]["application/json"]["schema"]["$ref"].as_str();
        let Some(schema) = reference.and_then(|it| document.pointer(&it[1..])) else { continue };
        if schema["properties"]["chatId"].is_object() && status != 403 {
            let mut body = json!({"chatId": CONTACT});
            for name in schema["required"].as_array().into_iter().flatten().map(text).filter(|name| *name != "chatId") {
                body[name] = match (name, schema["properties"][name]["type"].as_str()) {
                    ("state", _) => json!("typing"),
                    ("response", _) => json!("going"),
                    ("emoji", _) => json!("👍"),
                    (_, Some("boolean")) => json!(true),
                    (_, Some("integer" | "number")) => json!(86_400),
                    (_, Some("array")) => json!([]),
                    _ => message.clone(),
                };
            }
            match &*operation.id {
                "mute_chat" => body["muteUntil"] = Value::Null,
                "reply" => body["quotedMessageId"] = message.clone(),
                _ => {}
            }
            let request = walk.gateway.with_key(&key, operation.method.clone(), &operation.path).json(&body);
            let answer = outcome(request).await;
            // A send that lacks its content never gets as far as the one function that every send goes through.
            let is_unfinished_send = operation.id.starts_with("send_") && operation.id != "send_text";
            assert!(
                answer == "403 FORBIDDEN_CHAT" || (is_unfinished_send && answer.starts_with('4')),
                "{}: {answer}",
                operation.id
            );
        }
    }
    assert!(walk.gateway.inbox(CONTACT).await.is_empty());
}
