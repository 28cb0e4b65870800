//! Making and restoring backups.
//!
//! The source is always SQLite or the run's own database, and the target the run's own. So the run on PostgreSQL also
//! moves a gateway from SQLite into it.

use reqwest::Method;

use crate::support::*;

async fn back_up(gateway: &Gateway, options: &str) -> String {
    let file = gateway.setup.folder.path().join("copy.tar").display().to_string();
    gateway.setup.run(&format!("backup {file}{options}")).await.unwrap();
    file
}

/// It keeps the bucket that it restored into.
async fn restored(setup: Setup, file: &str) -> Gateway {
    let setup = setup.with_storage().await;
    setup.run(&format!("restore {file}")).await.unwrap();
    let gateway = setup.start().await;
    gateway.ready().await;
    gateway
}

#[tokio::test]
async fn a_backup_made_while_running_comes_back_whole_and_unscanned() {
    for source in [Setup::new().with("DATABASE_URL", ""), Setup::new()] {
        let (mut gateway, receiver) = (source.linked().await, Receiver::start().await);
        receiver.answer(|_| 503);
        gateway.post("webhooks", json!({"url": receiver.url, "secret": "MARKER-hook-secret"})).await;
        let (key, _) = gateway.key(json!({})).await;
        let id = gateway
            .contact_sends(json!({"text": "nul \0 é", "media": {"type": "document", "base64": base64(b"kept")}}))
            .await;
        gateway.send(CONTACT, "before").await;
        until_true("the file", async || gateway.setup.stored_files().await == 1).await;
        gateway.caught_up().await;
        let file = back_up(&gateway, "").await;
        let (messages, cursor) =
            (column(&gateway.messages("").await, "/body"), gateway.get("events?limit=1000").await["next"].take());
        gateway.process.kill();

        let gateway = restored(Setup::new(), &file).await;
        assert_eq!(column(&gateway.messages("").await, "/body"), messages);
        assert_eq!(gateway.setup.stored_files().await, 1);
        let media = gateway.with_key(&key, Method::GET, &format!("sessions/main/messages/{CONTACT}/{id}/media"));
        assert_eq!(media.send().await.unwrap().text().await.unwrap(), "kept");
        assert_eq!(
            (gateway.get("search?q=before").await["total"].take(), gateway.events("session.qr").await.len()),
            (json!(1), 1)
        );
        receiver.answer(|_| 200);
        assert_eq!(receiver.await_taken(1).await[0]["data"]["id"], id);
        gateway.assert_converses().await;
        gateway.key(json!({})).await;
        assert!(gateway.get(&format!("events?after={cursor}")).await["next"].as_i64().unwrap() > 1 << 40);
    }
}

#[tokio::test]
async fn a_gateway_that_went_on_after_its_backup_loses_no_send_and_repeats_none() {
    let sandbox = Sandbox::start().await;
    let mut gateway = Setup::new().on(&sandbox).linked().await;
    gateway.assert_converses().await;
    let chats = [CONTACT.to_owned(), gateway.group_with(&[]).await];
    gateway.received_by(CONTACT, &gateway.send(&chats[1], "first").await["id"]).await;
    let due = postern_core::Timestamp::now() + std::time::Duration::from_secs(5);
    gateway.send_by("send-text", json!({"text": "scheduled", "sendAt": due})).await;
    let file = back_up(&gateway, "").await;
    // More than the library sets aside for a crash.
    for chat in chats.iter().cycle().take(300) {
        gateway.send(chat, "since").await;
    }
    until_true("the batch", async || gateway.get("sessions/main/messages/batch").await[0]["status"] == "completed")
        .await;
    gateway.process.terminate().await;
    sandbox.phone_says(CONTACT, ACCOUNT, "while away").await;

    let gateway = restored(Setup::new().on(&sandbox), &file).await;
    for chat in &chats {
        gateway.received_by(CONTACT, &gateway.send(chat, "after").await["id"]).await;
    }
    until_true("what came meanwhile", async || {
        column(&gateway.messages("").await, "/body").contains(&"while away".to_owned())
    })
    .await;
    gateway.event_of("message.received", &gateway.contact_says("welcome back").await).await;
    assert_eq!(column(&gateway.events("batch.finished").await, "/status"), ["failed"]);
    assert_eq!(gateway.inbox(CONTACT).await.iter().filter(|it| it["text"] == "scheduled").count(), 1);
}

#[tokio::test]
async fn a_gateway_that_was_stopped_first_moves_exactly() {
    let sandbox = Sandbox::start().await;
    let mut gateway = Setup::new().on(&sandbox).linked().await;
    gateway.assert_converses().await;
    gateway.process.terminate().await;
    let file = back_up(&gateway, "").await;
    sandbox.phone_says(CONTACT, ACCOUNT, "while away").await;
    let gateway = restored(Setup::new().on(&sandbox), &format!("{file} --exact")).await;
    gateway.assert_converses().await;
    assert_eq!(gateway.messages("direction=incoming").await[1]["body"], "while away");
    assert!(list(gateway.get(&format!("sandbox/phones/{CONTACT}/sent")).await).iter().all(|sent| sent["retries"] == 0));
}

#[tokio::test]
async fn a_restore_refuses_a_used_database_a_missing_key_and_a_damaged_file() {
    let gateway = Gateway::linked().await;
    let file = back_up(&gateway, " --without-keys").await;
    assert!(gateway.setup.run(&format!("backup {file}")).await.unwrap_err().contains("exists already"));
    assert!(gateway.setup.run(&format!("restore {file}")).await.unwrap_err().contains("Restore into a new DATA_DIR"));

    let mut target = Setup::new();
    assert!(target.run(&format!("restore {file}")).await.unwrap_err().contains("holds no encryption key"));
    target.set("ENCRYPTION_KEY", &"0".repeat(64));
    assert!(target.run(&format!("restore {file}")).await.unwrap_err().contains("is not the key"));
    target.set("ENCRYPTION_KEY", &gateway.setup.read("data/.encryption-key"));
    let whole = std::fs::read(&file).unwrap();
    let mut flipped = whole.clone();
    flipped[4000] ^= 1;
    for damaged in [&whole[..whole.len() - 2048], &whole[..2000], &flipped, b"not a backup", b""] {
        target.write("damaged.tar", damaged);
        let refusal = target.run("restore damaged.tar").await.unwrap_err();
        assert!(refusal.contains("not a whole backup") || refusal.contains("is damaged"), "{refusal}");
    }
    restored(target, &file).await.assert_converses().await;
}

#[tokio::test]
async fn a_backup_holds_the_files_that_were_uploaded_for_later() {
    let gateway = Gateway::linked().await;
    gateway.upload("an uploaded price list").await;
    gateway.setup.run("backup with-upload.tar").await.unwrap();
    let backup = std::fs::read(gateway.setup.folder.path().join("with-upload.tar")).unwrap();
    assert!(String::from_utf8_lossy(&backup).contains("an uploaded price list"));
}
