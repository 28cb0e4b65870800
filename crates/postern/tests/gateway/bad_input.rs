//! Bad input gets a clear error and changes nothing.

use reqwest::Method;

use crate::support::*;

const SEND: &str = "sessions/main/messages/send-text";

/// Every operation in the OpenAPI document, with its parameters filled in.
async fn operations(gateway: &Gateway) -> Vec<(Method, String, Value)> {
    let document = gateway.get("openapi.json").await;
    let mut operations = Vec::new();
    for (path, item) in document["paths"].as_object().unwrap() {
        let path = path.trim_start_matches("/api/").replace("{sessionId}", "main").replace("{webhookId}", "none");
        let path = path
            .replace("{groupId}", "1@g.us")
            .replace("{communityId}", "1@g.us")
            .replace("{channelId}", "1@newsletter");
        let path =
            Vec::from_iter(path.split('/').map(|part| if part.starts_with('{') { CONTACT } else { part })).join("/");
        for (method, operation) in item.as_object().unwrap() {
            let schema = operation.pointer("/requestBody/content/application~1json/schema/$ref");
            let fields = schema.and_then(|it| document.pointer(&format!("{}/properties", &text(it)[1..])));
            operations.push((
                method.to_uppercase().parse().unwrap(),
                path.clone(),
                fields.cloned().unwrap_or_default(),
            ));
        }
    }
    operations
}

#[tokio::test]
async fn a_key_counts_in_either_header_and_never_in_the_query() {
    let gateway = Setup::new().start().await;
    let request = |path: &str| gateway.anonymous(Method::GET, path);
    assert_eq!(outcome(request("sessions").bearer_auth(KEY)).await, "200");
    for refused in
        [request(&format!("sessions?apiKey={KEY}")), request("sessions").header("X-API-Key", "wrong").bearer_auth(KEY)]
    {
        assert_eq!(outcome(refused).await, "401 UNAUTHORIZED");
    }
    assert_eq!(Gateway::answer(request("health")).await.1["version"], Value::Null);
    assert!(gateway.get("health").await["version"].is_string());
}

#[tokio::test]
async fn the_docs_page_loads_from_the_gateway_alone() {
    let gateway = Setup::new().start().await;
    let fetch = async |path: &str| {
        client().get(format!("{}{path}", gateway.url)).send().await.unwrap().error_for_status().unwrap()
    };
    let page = fetch("/api/docs").await.text().await.unwrap();
    let assets: Vec<_> = page.split('"').filter(|part| part.ends_with(".js") || part.ends_with(".css")).collect();
    assert!(assets.len() >= 3 && !page.contains("//"), "{page}");
    for asset in assets {
        fetch(&format!("/api/docs/{asset}")).await;
    }
    let settings = fetch("/api/docs/swagger-initializer.js").await.text().await.unwrap();
    assert!(settings.contains("/api/openapi.json") && settings.contains("\"validatorUrl\": \"none\""), "{settings}");
}

#[tokio::test]
async fn bad_input_names_its_field_and_stores_nothing() {
    let gateway = Gateway::linked().await;
    let hook = |extra: (&str, Value)| json!({"url": "http://127.0.0.1:1/", extra.0: extra.1});
    let cases = [
        ("sessions", json!({}), "name: is required"),
        ("sessions", json!({"name": "../../etc"}), "name: must be 3 to 50"),
        ("sessions", json!({"name": "abc", "engine": "chrome"}), "engine: \"chrome\" is not known"),
        ("sessions", json!({"name": "abc", "proxyUrl": "host:1080"}), "proxyUrl: must begin with"),
        (
            "sessions",
            json!({"name": "abc", "config": {"reconnectBaseDelay": 1}}),
            "reconnectBaseDelay: must be between",
        ),
        (SEND, json!({"chatId": CONTACT}), "text: is required"),
        (SEND, json!({"chatId": CONTACT, "text": " \n"}), "text: must not be empty"),
        (SEND, json!({"chatId": CONTACT, "text": "x".repeat(65_537)}), "text: has 65537 characters"),
        (SEND, json!({"chatID": CONTACT, "text": "x"}), "chatID: is not a known field; did you mean chatId?"),
        (SEND, json!({"chatId": "555-CALL-NOW", "text": "x"}), "chatId: has the character 'C'"),
        (SEND, json!({"chatId": "status@broadcast", "text": "x"}), "chatId: must be a person, a group or a channel"),
        (
            SEND,
            json!({"chatId": CONTACT, "text": "x", "simulateTyping": "maybe"}),
            "simulateTyping: must be true or false",
        ),
        (
            SEND,
            json!({"chatId": CONTACT, "text": "x", "mentions": [CONTACT, {}]}),
            "mentions[1]: must be a phone number",
        ),
        ("sessions/main/messages/reply", json!({"chatId": CONTACT, "text": "x"}), "quotedMessageId: is required"),
        ("webhooks", json!({}), "url: is required"),
        ("webhooks", json!({"url": "file:///etc/passwd"}), "url: must begin with http"),
        ("webhooks", json!({"url": "http://ann:pw@127.0.0.1/"}), "url: must not hold a user"),
        ("webhooks", hook(("secret", json!("short"))), "secret: must have 16"),
        (
            "webhooks",
            hook(("events", json!(["message.recieved"]))),
            "events[0]: \"message.recieved\" is not known; did you mean message.received?",
        ),
        ("webhooks", hook(("retryCount", json!(6))), "retryCount: must be between -1 and 5"),
        ("webhooks", hook(("headers", json!({"X-A": "1\r\nX-B: 2"}))), "headers.X-A: must be one line"),
        ("webhooks", hook(("headers", json!({"Host": "other"}))), "headers.Host: belongs to HTTP"),
        ("sandbox/faults", json!({"phone": ACCOUNT, "kind": "explode"}), "kind: \"explode\" is not known"),
        ("sandbox/scan", json!({"phone": ACCOUNT, "qr": "junk"}), "qr: is not the text"),
        ("sandbox/phones/15550100002/messages", json!({"to": ACCOUNT, "proto": "%%"}), "proto: is not base64"),
    ];
    let log = gateway.get("events").await;
    for (path, body, message) in cases {
        let (status, error) = gateway.call(Method::POST, path, body).await;
        assert!(status == 400 && text(&error["message"]).starts_with(message), "{message}: {error}");
        assert_eq!(
            (text(&error["code"]), text(&error["field"])),
            ("VALIDATION_FAILED", message.split(':').next().unwrap())
        );
    }
    assert_eq!(gateway.get("events").await, log);
    assert_eq!((list(gateway.get("sessions").await).len(), gateway.get("webhooks").await), (1, json!([])));
    assert!(gateway.messages("").await.is_empty());
}

#[tokio::test]
async fn every_failure_has_the_same_shape() {
    let gateway = Gateway::linked().await;
    let post = || gateway.request(Method::POST, SEND);
    for (request, status, code) in [
        (post().body("{\"chatId\": "), 400, "VALIDATION_FAILED"),
        (post().body(vec![0xff, 0xfe, b'{', 0]), 400, "VALIDATION_FAILED"),
        (post().body("[".repeat(10_000)), 400, "VALIDATION_FAILED"),
        (post().body(" ".repeat((2 << 20) + 1)), 413, "BODY_TOO_LARGE"),
        (post().header("Content-Encoding", "gzip"), 415, "UNSUPPORTED_ENCODING"),
        (gateway.request(Method::GET, SEND), 405, "METHOD_NOT_ALLOWED"),
        (gateway.request(Method::GET, "nowhere"), 404, "ROUTE_NOT_FOUND"),
        (gateway.request(Method::GET, "sessions/%ff"), 400, "VALIDATION_FAILED"),
        (gateway.request(Method::GET, "sessions/a%00b"), 404, "SESSION_NOT_FOUND"),
        (gateway.request(Method::GET, "sessions/main/messages?limit=-1"), 400, "VALIDATION_FAILED"),
        (gateway.request(Method::GET, "events?after=soon"), 400, "VALIDATION_FAILED"),
        (gateway.request(Method::GET, "sandbox/phones/15550100404"), 404, "PHONE_NOT_FOUND"),
    ] {
        let response = request.send().await.unwrap();
        let (actual, id) =
            (response.status().as_u16(), response.headers()["x-request-id"].to_str().unwrap().to_owned());
        let body: Value = response.json().await.unwrap();
        assert_eq!(
            (actual, &body["statusCode"], text(&body["code"]), text(&body["requestId"])),
            (status, &json!(status), code, &*id)
        );
        assert!(body["error"].is_string() && body["message"].is_string());
    }
}

#[tokio::test]
async fn no_body_on_any_route_causes_a_server_error() {
    let gateway = Gateway::linked().await;
    let values = list(json!([
        null, true, -1, 0, 1e300, u64::MAX, "", " ", "\0", "é🙂", "main", CONTACT, "1@lid", "1-2@g.us", "a,b,c,d", [], [null], {}, {"": ""}
    ]));
    let mut rng = fastrand::Rng::with_seed(7);
    for (method, path, fields) in operations(&gateway).await {
        for _ in 0..if fields.is_object() { 40 } else { 0 } {
            let mut body = json!({});
            for field in fields.as_object().unwrap().keys() {
                if rng.bool() {
                    body[field] = rng.choice(&values).unwrap().clone();
                }
            }
            let (status, answer) = gateway.call(method.clone(), &path, body.clone()).await;
            assert!(
                status < 500 || answer["code"] == "NOT_SUPPORTED" || answer["code"] == "APP_SECRET_MISSING",
                "{method} {path} {body}: {answer}"
            );
        }
    }
    assert!(!gateway.process.output().contains("panicked"));
}
