//! Opening a database: its key, its version and its lock.

use postern_core::session::Proxy;
use postern_core::store::{KeyWrite, Urgency};
use postern_store::OpenError;

use crate::*;

#[tokio::test]
async fn a_wrong_key_is_refused_and_nothing_changes() {
    let it = Fixture::new().await;
    it.store.close().await;
    let before = it.database.contents();
    assert!(matches!(open(&it.database, "b").await, Err(OpenError::WrongKey)));
    assert_eq!(it.database.contents(), before);
    assert_eq!(open(&it.database, "a").await.unwrap().sessions().await.unwrap().len(), 1);
}

#[tokio::test]
async fn a_newer_database_is_refused_and_nothing_changes() {
    let it = Fixture::new().await;
    it.store.close().await;
    it.database.execute("INSERT INTO schema_migrations VALUES (9999, 0)");
    let before = it.database.contents();
    assert!(matches!(open(&it.database, "a").await, Err(OpenError::Newer { found: 9999, .. })));
    assert_eq!(it.database.contents(), before);
}

#[tokio::test]
async fn a_second_writer_is_refused() {
    let it = Fixture::new().await;
    assert!(matches!(open(&it.database, "a").await, Err(OpenError::InUse)));
    it.receive(incoming(peer("15550100002"), "M1")).await;
}

#[tokio::test]
async fn secrets_are_sealed_and_come_back_whole() {
    let mut it = Fixture::new().await;
    let proxy = Proxy::parse("socks5://ann:MARKER-proxy@127.0.0.1:1080").ok();
    let proxied = Session { proxy, ..session("visible-name") };
    it.store.save_session(proxied.clone(), vec![]).await.unwrap();
    let mut webhook = webhooks::webhook(None, "http://127.0.0.1/a");
    webhook.secret = Some(Secret::new("MARKER-secret"));
    webhook.headers.insert("Authorization".into(), Secret::new("MARKER-header"));
    it.store.save_webhook(webhook.clone()).await.unwrap();
    let key = KeyWrite::Put { space: "test", name: "k".into(), value: "MARKER-key".into(), expires_at: None };
    it.store.write_keys(&it.lease, vec![key], Urgency::Soon).await.unwrap();

    it.reopen().await;
    assert!(it.database.holds("visible-name") && !it.database.holds("MARKER"));
    assert!(it.store.sessions().await.unwrap().contains(&proxied));
    assert_eq!(it.store.webhooks().await.unwrap(), [webhook]);
    assert_eq!(it.store.keys(&it.session, "test", vec!["k".into()]).await.unwrap(), [Some("MARKER-key".into())]);
}
