//! What follows from a message or a notice is done, whatever becomes of the connection or the process.

use reqwest::Method;

use crate::support::*;

fn document(text: &str) -> Value {
    json!({"text": text, "media": {"type": "document", "base64": base64(text.as_bytes())}})
}

async fn share_history(gateway: &Gateway, messages: u32) {
    gateway
        .phone_does(ACCOUNT, json!({"action": "share_history", "chats": [CONTACT], "messages": messages, "days": 3}))
        .await;
}

async fn total(gateway: &Gateway) -> Value {
    gateway.get("sessions/main/messages?limit=1").await["total"].take()
}

/// With a sandbox of its own, which outlasts the gateway's restarts.
async fn apart() -> (Sandbox, Gateway) {
    let sandbox = Sandbox::start().await;
    let gateway = Setup::new().on(&sandbox).linked().await;
    (sandbox, gateway)
}

#[tokio::test]
async fn history_outlasts_a_failing_media_server_a_lost_socket_and_a_crash() {
    let (_sandbox, mut gateway) = apart().await;
    gateway.fault("media_outage").await;
    share_history(&gateway, 2500).await;
    assert!(text(&gateway.failed_job("history").await["lastError"]).contains("503"));
    gateway.caught_up().await;
    gateway.restart().await;
    gateway.ready().await;

    gateway.fault("clear").await;
    gateway.post("jobs/retry", json!({})).await;
    until_true("the import to begin", async || total(&gateway).await != 0).await;
    gateway.fault("drop").await;
    let completed = gateway.await_events("history.completed", 1).await;
    assert_eq!(
        (total(&gateway).await, &completed[0]["chunksLeft"], &completed[0]["progress"]),
        (json!(2500), &json!(0), &json!(100))
    );
    let chunks = gateway.events("history.progress").await;
    assert_eq!(chunks.iter().filter_map(|chunk| chunk["messages"].as_u64()).sum::<u64>(), 2500);

    gateway.fault("redeliver").await;
    gateway.assert_converses().await;
    gateway.jobs_done().await;
    assert_eq!(
        (gateway.events("history.progress").await.len(), gateway.events("history.completed").await.len()),
        (chunks.len(), 1)
    );
}

#[tokio::test]
async fn only_the_account_itself_can_have_history_imported() {
    use waproto::whatsapp as wa;
    let gateway = Gateway::linked().await;
    let history_sync_notification =
        postern_model::proto!(wa::message::HistorySyncNotification { direct_path: "/v/AB".to_owned() });
    let protocol_message = postern_model::proto!(wa::message::ProtocolMessage { history_sync_notification });
    gateway.contact_sends_proto(&postern_model::proto!(wa::Message { protocol_message })).await;
    gateway.assert_converses().await;
    assert_eq!((gateway.get("jobs?kind=history").await["jobs"].take(), total(&gateway).await), (json!([]), json!(2)));
}

async fn saved_name(gateway: &Gateway) -> Value {
    gateway.call(Method::GET, &format!("sessions/main/contacts/{CONTACT}"), Value::Null).await.1["name"].take()
}

#[tokio::test]
async fn the_address_book_is_synced_although_the_socket_goes_at_the_first_sync_or_after_a_notice() {
    let gateway = Setup::new().start().await;
    gateway.phone(json!({"phone": ACCOUNT})).await;
    gateway.phone(json!({"phone": CONTACT})).await;
    let save = async |name: &str| {
        gateway.phone_does(ACCOUNT, json!({"action": "save_contact", "contact": CONTACT, "name": name})).await
    };
    save("Before linking").await;
    gateway.fault("lose_sync").await;
    gateway.add("main").await;
    gateway.act("main", "start").await;
    gateway.call(Method::POST, "sandbox/sessions/main/link", json!({"phone": ACCOUNT})).await;
    until_true("the first sync", async || saved_name(&gateway).await == "Before linking").await;

    gateway.jobs_done().await;
    let logins = gateway.device().await["logins"].take();
    gateway.fault("lose_sync").await;
    save("After").await;
    until_true("the next sync", async || saved_name(&gateway).await == "After").await;
    assert_ne!(gateway.device().await["logins"], logins);
}

#[tokio::test]
async fn a_download_that_keeps_failing_is_listed_everywhere_and_is_made_after_a_crash() {
    let (_sandbox, mut gateway) = apart().await;
    gateway.jobs_done().await;
    gateway.fault("media_outage").await;
    gateway.contact_sends(document("the invoice")).await;
    let failing = until("it to keep failing", async || {
        gateway.post("jobs/retry", json!({"kind": "download"})).await;
        list(gateway.get("jobs?failing=true&sessionId=main").await["jobs"].take()).pop()
    })
    .await;
    assert_eq!((&failing["kind"], &failing["recordId"]), (&json!("download"), &gateway.messages("").await[0]["id"]));
    let metrics = gateway.request(Method::GET, "metrics").send().await.unwrap().text().await.unwrap();
    assert!(metrics.contains("postern_jobs_failing{kind=\"download\"} 1"), "{metrics}");
    assert!(gateway.setup.run("doctor").await.unwrap().contains("some keep failing: 1 download"));
    gateway.add("other").await;
    let (others_key, _) = gateway.key(json!({"allowedSessions": ["other"]})).await;
    assert_eq!(gateway.seen_with(&others_key, "jobs").await, json!({"jobs": [], "pending": 0, "failing": 0}));

    // As if the clock had been set back by a day since.
    gateway.process.kill();
    gateway
        .setup
        .database
        .execute("UPDATE jobs SET scheduled_at = scheduled_at + 86400000, due_at = scheduled_at + 86401000");
    gateway.restart().await;
    gateway.fault("clear").await;
    until_true("the file", async || gateway.setup.stored_files().await == 1).await;
}

#[tokio::test]
async fn downloads_wait_while_the_disk_is_down_to_its_reserve_and_texts_do_not() {
    let mut gateway = Setup::new().with("DISK_RESERVE_MB", "2000000000").linked().await;
    let id = gateway.contact_sends(document("large")).await;
    assert!(text(&gateway.failed_job("download").await["lastError"]).contains("DISK_RESERVE_MB"));
    let path = format!("sessions/main/messages/{CONTACT}/{id}/media");
    assert_eq!(gateway.refusal(Method::GET, &path, Value::Null).await, "503 DISK_RESERVE_REACHED");
    gateway.assert_converses().await;
    assert!(gateway.setup.run("doctor").await.unwrap().contains("downloads are put off"));
    assert_eq!(gateway.setup.stored_files().await, 0);

    gateway.setup.set("DISK_RESERVE_MB", "");
    gateway.restart().await;
    gateway.jobs_done().await;
    assert_eq!(gateway.setup.stored_files().await, 1);
}

#[tokio::test]
async fn each_message_gets_one_reply_and_a_read_receipt_across_a_restart() {
    let (_sandbox, mut gateway) = apart().await;
    gateway.configure(json!({"readOnReceipt": true})).await;
    gateway
        .post("sessions/main/automation-rules", json!({"name": "all", "replyText": "auto", "cooldownSeconds": 0}))
        .await;
    for round in 0..2 {
        gateway.act("main", "stop").await;
        for number in 0..15 {
            gateway.contact_says(&format!("{round} {number}")).await;
        }
        gateway.act("main", "start").await;
        gateway.await_events("message.received", 15 * round + 15).await;
        if round == 0 {
            gateway.process.terminate().await
        } else {
            gateway.process.kill()
        }
        gateway.restart().await;
        gateway.ready().await;
    }
    gateway.jobs_done().await;
    gateway.await_events("message.sent", 30).await;
    gateway.send(CONTACT, "last").await;
    assert_eq!(gateway.inbox(CONTACT).await.iter().filter(|it| it["text"] == "auto").count(), 30);
    let statuses = async || column(&list(gateway.get(&format!("sandbox/phones/{CONTACT}/sent")).await), "/status");
    until_true("all to be read", async || statuses().await == ["read"; 30]).await;
}

#[tokio::test]
async fn a_rule_keeps_its_cooldown_across_a_restart_and_leaves_an_old_message_alone() {
    let (_sandbox, mut gateway) = apart().await;
    gateway
        .post("sessions/main/automation-rules", json!({"name": "all", "replyText": "auto", "cooldownSeconds": 3600}))
        .await;
    gateway.contact_says("first").await;
    gateway.await_events("message.sent", 1).await;
    gateway.restart().await;
    gateway.contact_says("second").await;
    gateway.await_events("message.received", 2).await;
    gateway.jobs_done().await;

    gateway.act("main", "stop").await;
    gateway.phone(json!({"phone": OTHER})).await;
    gateway.phone_sends(OTHER, json!({"to": ACCOUNT, "text": "long ago"})).await;
    let sent_by = std::time::Instant::now();
    gateway.setup.set("AUTO_REPLY_MAX_AGE_SECONDS", "1");
    gateway.restart().await;
    until_true("it to be old", async || sent_by.elapsed().as_millis() > 1100).await;
    gateway.act("main", "start").await;
    gateway.await_events("message.received", 3).await;
    gateway.jobs_done().await;
    assert_eq!(gateway.messages("").await.iter().filter(|it| it["body"] == "auto").count(), 1);
}

#[tokio::test]
async fn a_reaction_an_edit_and_a_deletion_each_outlast_a_lost_socket() {
    let gateway = Gateway::linked().await;
    let id = gateway.send(CONTACT, "typo").await["messageId"].take();
    for (route, mut body) in
        [("react", json!({"emoji": "👍"})), ("edit", json!({"body": "fixed"})), ("delete", json!({}))]
    {
        body["messageId"] = id.clone();
        gateway.fault("lose_message").await;
        gateway.send_by(route, body).await;
    }
    assert_eq!(column(&gateway.inbox(CONTACT).await[1..], "/change"), ["reaction", "edit", "revoke"]);
    assert_eq!(gateway.device().await["logins"], 4);
}

#[tokio::test]
async fn a_change_that_was_not_acknowledged_goes_out_after_a_crash_in_its_turn() {
    let (_sandbox, mut gateway) = apart().await;
    let id = gateway.contact_says("hello").await;
    gateway.event_of("message.received", &id).await;
    gateway.send(CONTACT, "before").await;
    gateway.fault("silence").await;
    let reaction = json!({"chatId": CONTACT, "messageId": id, "emoji": "👍"});
    tokio::spawn(gateway.request(Method::POST, "sessions/main/messages/react").json(&reaction).send());
    until_true("it to be stored", async || gateway.get("jobs?kind=change").await["pending"] == 1).await;
    tokio::spawn(gateway.send_with_key("after", "after").send());
    until_true("the text to be stored", async || gateway.messages("").await.len() == 3).await;

    gateway.restart().await;
    gateway.await_events("message.sent", 2).await;
    assert_eq!(column(&gateway.inbox(CONTACT).await, "/text"), ["before", "👍", "after"]);
    assert_eq!(
        (gateway.events("message.reaction").await.len(), gateway.get("jobs?kind=change").await["pending"].take()),
        (1, json!(0))
    );
}

#[tokio::test]
async fn a_resend_that_a_phone_asked_for_outlasts_a_lost_socket() {
    let gateway = Setup::new().with("WHATSAPP_TIMEOUT_MS", "3000").linked().await;
    gateway.send(CONTACT, "garbled").await;
    gateway.caught_up().await;
    gateway.fault("lose_message").await;
    gateway.post("sandbox/faults", json!({"phone": ACCOUNT, "kind": "ask_again", "to": CONTACT})).await;
    until_true("the resend", async || gateway.inbox(CONTACT).await.len() == 2).await;
    assert_eq!(column(&gateway.inbox(CONTACT).await, "/text"), ["garbled"; 2]);
    assert_eq!(gateway.device().await["logins"], 2);
}

#[tokio::test]
async fn a_call_that_rang_before_a_crash_can_be_rejected_after() {
    let (_sandbox, mut gateway) = apart().await;
    let call = gateway.phone_does(CONTACT, json!({"action": "call", "to": ACCOUNT})).await["id"].take();
    gateway.await_events("call.received", 1).await;
    gateway.caught_up().await;
    gateway.restart().await;
    gateway.ready().await;
    gateway.post(&format!("sessions/main/calls/{}/reject", text(&call)), Value::Null).await;
    until_true("the caller to know", async || gateway.state_of(CONTACT).await["calls"][text(&call)] == "rejected")
        .await;
}

#[tokio::test]
async fn an_edit_is_sent_again_from_its_message_and_not_once_that_is_deleted() {
    let gateway = Gateway::linked().await;
    let id = gateway.send(CONTACT, "first").await["messageId"].take();
    gateway.send_by("edit", json!({"messageId": id, "body": "second"})).await;
    let ask_again = async || {
        gateway.act("main", "stop").await;
        gateway.post("sandbox/faults", json!({"phone": ACCOUNT, "kind": "ask_again", "to": CONTACT})).await;
        gateway.act("main", "start").await;
        gateway.ready().await;
        gateway.caught_up().await;
        gateway.jobs_done().await;
        column(&gateway.inbox(CONTACT).await, "/text")
    };
    assert_eq!(ask_again().await, ["first", "second", "second"]);
    gateway.send_by("delete", json!({"messageId": id, "forEveryone": false})).await;
    assert_eq!(ask_again().await, ["first", "second", "second"]);
}

#[tokio::test]
async fn a_change_that_is_refused_after_a_crash_is_listed() {
    let (_sandbox, mut gateway) = apart().await;
    let id = gateway.send(CONTACT, "first").await["messageId"].take();
    gateway.fault("silence").await;
    let react = gateway.request(reqwest::Method::POST, "sessions/main/messages/react");
    tokio::spawn(react.json(&json!({"chatId": CONTACT, "messageId": id, "emoji": "👍"})).send());
    until_true("it to be stored", async || gateway.get("jobs?kind=change").await["pending"] == 1).await;
    gateway.fault("refuse_sends").await;
    gateway.restart().await;
    assert!(text(&gateway.failed_job("change").await["lastError"]).contains("463"));
    assert_eq!(gateway.post("jobs/retry", json!({"kind": "change"})).await["retried"], 0);
}
