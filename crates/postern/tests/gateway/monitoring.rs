//! Metrics, logs and readiness.

use reqwest::Method;

use crate::support::*;

async fn sample(gateway: &Gateway, name: &str) -> f64 {
    let page = gateway
        .anonymous(Method::GET, "metrics")
        .bearer_auth("scraper-token")
        .send()
        .await
        .unwrap()
        .text()
        .await
        .unwrap();
    page.lines()
        .find_map(|line| line.strip_prefix(name)?.strip_prefix(' ')?.parse().ok())
        .unwrap_or_else(|| panic!("{page}"))
}

#[tokio::test]
async fn metrics_show_a_backlog_age_and_drain() {
    let (gateway, receiver) =
        (Setup::new().with("METRICS_TOKEN", "scraper-token").linked().await, Receiver::start().await);
    receiver.answer(|_| 503);
    gateway.post("webhooks", json!({"url": receiver.url})).await;
    gateway.assert_converses().await;
    until_true("the backlog to age", async || sample(&gateway, "postern_webhook_backlog_age_seconds").await > 0.5)
        .await;
    for name in [
        "postern_webhook_backlog",
        r#"postern_sessions{status="ready"}"#,
        r#"openwa_messages_total{direction="incoming"}"#,
        r#"postern_http_requests_total{method="POST",route="/api/sessions/{sessionId}/messages/send-text",status="201"}"#,
    ] {
        assert_eq!(sample(&gateway, name).await, 1.0, "{name}");
    }
    receiver.answer(|_| 200);
    until_true("it to drain", async || sample(&gateway, "postern_webhook_backlog_age_seconds").await == 0.0).await;
    assert_eq!(outcome(gateway.with_key("scraper-token", Method::GET, "sessions")).await, "401 UNAUTHORIZED");
}

#[tokio::test]
async fn json_logs_carry_the_request_id_and_are_kept_for_postern_logs() {
    let mut gateway = Setup::new().with("LOG_FORMAT", "json").start().await;
    outcome(gateway.request(Method::GET, "sessions/nobody").header("X-Request-Id", "trace-7")).await;
    gateway.process.terminate().await;
    let lines: Vec<Value> = gateway.process.output().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let request = lines.iter().find(|line| line["request_id"] == "trace-7").unwrap();
    assert_eq!((text(&request["route"]), &request["status"]), ("/api/sessions/{sessionId}", &json!(404)));
    assert!(gateway.setup.run("logs").await.unwrap().contains("trace-7"));

    gateway.setup.set("ENCRYPTION_KEY", &"0".repeat(64));
    gateway.setup.run("serve").await.unwrap_err();
    let last = gateway.setup.run("logs -n 1").await.unwrap();
    assert!(last.contains("is not the key") && last.lines().count() == 1, "{last}");
}

#[tokio::test]
async fn readiness_names_the_part_that_is_down() {
    let mut gateway = Setup::new().start().await.on_a_fixed_port();
    gateway.setup.set("BASE_URL", &Receiver::start().await.url);
    assert_eq!(gateway.setup.run("health").await.unwrap(), "ok (database up, storage up)\n");
    gateway.process.terminate().await;
    assert!(gateway.setup.run("health").await.unwrap_err().contains("no gateway answers"));

    gateway.setup.set("BASE_URL", "");
    let broken = Receiver::start().await;
    broken.answer(|_| 500);
    for (name, value) in [
        ("TYPE", "s3"),
        ("S3_ENDPOINT", &broken.url),
        ("S3_BUCKET", "b"),
        ("S3_ACCESS_KEY_ID", "k"),
        ("S3_SECRET_ACCESS_KEY", "s"),
    ] {
        gateway.setup.set(&format!("STORAGE_{name}"), value);
    }
    gateway.restart().await;
    assert_eq!(gateway.call(Method::GET, "health/ready", Value::Null).await.0, 503);
    assert!(gateway.setup.run("health").await.unwrap_err().contains("error (database up, storage down)"));
    assert!(gateway.setup.run("doctor").await.unwrap_err().contains("Check that the bucket exists"));
}
