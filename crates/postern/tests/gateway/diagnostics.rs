//! What helps on the first run with a real phone: the check of a session, the report, and the library's warnings.

use crate::support::*;

#[tokio::test]
async fn the_check_tries_everything_in_the_accounts_own_chat_and_names_what_fails() {
    let gateway = Gateway::linked().await.on_a_fixed_port();
    gateway.jobs_done().await;
    let printed = gateway.setup.run("session check main").await.unwrap();
    let steps = Vec::from_iter(printed.lines().map(|line| line.split_whitespace().nth(1).unwrap()));
    assert_eq!(
        steps,
        ["lookup", "text", "upload", "download", "reaction", "edit", "deletion", "groups", "sync", "tokens"]
    );
    assert!(printed.lines().all(|line| line.starts_with("ok") && line.contains(" ms ")), "{printed}");
    let on_phone = gateway.inbox(ACCOUNT).await;
    assert_eq!(column(&on_phone, "/change"), ["-", "-", "reaction", "edit", "revoke", "revoke"]);
    assert!(column(&on_phone, "/chatId").iter().all(|chat| chat.starts_with(ACCOUNT)));

    gateway.fault("media_outage").await;
    let printed = gateway.setup.run("session check main").await.unwrap_err();
    let failed = Vec::from_iter(printed.lines().filter(|line| line.starts_with("FAILED")));
    assert!(matches!(failed[..], [line] if line.contains("download") && line.contains("503")), "{printed}");
}

#[tokio::test]
async fn the_report_has_error_codes_and_no_text_number_name_or_key() {
    let setup = Setup::new().with("METRICS_TOKEN", "MARKER-metrics-0123456789").with("MAX_SESSIONS", "7");
    let mut gateway = setup.linked().await.on_a_fixed_port();
    gateway.add("zorblatt").await;
    let group = gateway.group_with(&[]).await;
    let id = gateway
        .contact_sends(json!({"to": group, "text": "canary", "media": {"type": "document", "base64": "AAAA"}}))
        .await;
    gateway.phone_does(CONTACT, json!({"action": "call", "to": ACCOUNT})).await;
    gateway.assert_converses().await;
    gateway.ok(reqwest::Method::PUT, "sessions/main/profile/status", json!({"status": "canary"})).await;
    gateway.fault("refuse_sends").await;
    gateway
        .call(reqwest::Method::POST, "sessions/main/messages/send-text", json!({"chatId": CONTACT, "text": "canary"}))
        .await;

    gateway.setup.run("report").await.unwrap();
    let report = gateway.setup.read("postern-report.json");
    for wanted in [
        "error=463",
        "<call ",
        "whatsapp-rust",
        r#""MAX_SESSIONS": "7""#,
        r#""METRICS_TOKEN": "(set)""#,
        "reachout_timelock",
    ] {
        assert!(report.contains(wanted), "{wanted} is not in {report}");
    }
    let (session, folder) =
        (gateway.get("sessions/main").await, gateway.setup.folder.path().to_str().unwrap().to_owned());
    for private in [
        "canary",
        "word ",
        "Ann",
        "Team",
        "zorblatt",
        "main",
        "MARKER",
        "127.0.0.1",
        &id,
        text(&session["id"]),
        &folder,
    ] {
        assert!(!report.contains(private), "{private} is in {report}");
    }
    assert!(report.split(|it: char| !it.is_ascii_digit()).all(|digits| digits.len() < 7), "{report}");

    gateway.process.kill();
    gateway.setup.run("report").await.unwrap();
    assert!(gateway.setup.read("postern-report.json").contains(r#""gateway": null"#));
}

#[tokio::test]
async fn the_librarys_warnings_are_logged_at_the_default_level_without_numbers() {
    let gateway = Setup::new().with("LOG_LEVEL", "").linked().await;
    gateway.event_of("message.received", &gateway.contact_sends(json!({"text": "again", "corrupt": true})).await).await;
    let (log, lid) = (gateway.process.output(), gateway.lid_of(CONTACT).await);
    assert!(log.lines().any(|line| line.contains("***")), "{log}");
    assert!(!log.contains(CONTACT) && !log.contains(lid.trim_end_matches("@lid")), "{log}");
}
