//! The order of writes, leases and keys.

use postern_core::event::Event;
use postern_core::session::SessionStatus;
use postern_core::store::{KeyWrite, StoreError, Urgency};

use crate::*;

fn put(name: &str, expires_at: Option<Timestamp>) -> KeyWrite {
    KeyWrite::Put { space: "test", name: name.to_owned(), value: name.to_owned().into(), expires_at }
}

async fn names(it: &Fixture, prefix: &str) -> Vec<String> {
    it.store.keys_with_prefix(&it.session, "test", prefix).await.unwrap().into_iter().map(|(name, _)| name).collect()
}

#[tokio::test]
async fn writes_commit_in_the_order_of_the_calls_even_if_nobody_waits() {
    let it = Fixture::new().await;
    let ids: Vec<_> = (0..300).map(|index| format!("M{index}")).collect();
    for id in &ids {
        drop(it.store.record_arrivals(&it.lease, arrivals([incoming(peer("15550100002"), id)])));
    }
    it.store.flush().await.unwrap();
    assert_eq!(it.ids(MessageQuery::default()).await, ids);
}

#[tokio::test]
async fn after_a_failed_write_its_lease_writes_nothing_and_others_go_on() {
    let it = Fixture::new().await;
    it.database.execute("ALTER TABLE events RENAME TO hidden");
    let other = Lease::new(it.session.clone());
    let message = it.store.record_arrivals(&it.lease, arrivals([incoming(peer("15550100002"), "M1")]));
    let ratchet = it.store.write_keys(&it.lease, vec![put("ratchet", None)], Urgency::Now);
    let unrelated = it.store.write_keys(&other, vec![put("unrelated", None)], Urgency::Now);
    assert!(matches!(message.await, Err(StoreError::Database(_))));
    assert!(matches!(ratchet.await, Err(StoreError::Fenced)));
    unrelated.await.unwrap();
    assert!(it.lease.is_revoked() && !other.is_revoked());
    assert_eq!(names(&it, "").await, ["unrelated"]);
    assert_eq!(it.ids(MessageQuery::default()).await, [""; 0]);
}

#[tokio::test]
async fn keys_are_found_by_prefix_deleted_and_expired() {
    let it = Fixture::new().await;
    let soon = Timestamp::from_seconds(100);
    let writes = vec![put("a|1", None), put("a|2", Some(soon)), put("a%", None), put("A|3", None), put("b|é", None)];
    it.store.write_keys(&it.lease, writes, Urgency::Now).await.unwrap();
    assert_eq!(names(&it, "a|").await, ["a|1", "a|2"]);
    assert_eq!(names(&it, "a%").await, ["a%"]);
    assert_eq!(it.store.keys(&SessionId::random(), "test", vec!["a|1".into()]).await.unwrap(), [None]);

    it.store.remove_expired(Timestamp::from_seconds(99)).await.unwrap();
    assert_eq!(names(&it, "a|").await.len(), 2);
    it.store.remove_expired(soon).await.unwrap();
    let deletions = vec![
        KeyWrite::DeletePrefix { space: "test", prefix: "b|".into() },
        KeyWrite::Delete { space: "test", name: "a%".into() },
    ];
    it.store.write_keys(&it.lease, deletions, Urgency::Now).await.unwrap();
    assert_eq!(names(&it, "").await, ["A|3", "a|1"]);
}

#[tokio::test]
async fn deleting_a_session_removes_its_data_alone_and_frees_no_cursor() {
    let it = Fixture::new().await;
    let (doomed, chat) = (session("doomed"), peer("15550100002"));
    let lease = Lease::new(doomed.id.clone());
    it.receive(incoming(chat.clone(), "KEPT")).await;
    let event = Event::SessionStatus { on_request: false, session_id: doomed.id.clone(), status: SessionStatus::Ready };
    it.store.save_session(doomed.clone(), vec![event]).await.unwrap();
    it.store.save_webhook(webhooks::webhook(Some(&doomed.id), "http://127.0.0.1/a")).await.unwrap();
    it.store.write_keys(&lease, vec![put("k", None)], Urgency::Now).await.unwrap();
    let many: Vec<_> = (0..2100).map(|index| incoming(chat.clone(), &format!("M{index}"))).collect();
    it.store.record_arrivals(&lease, arrivals(many)).await.unwrap();
    let last = it.store.last_cursor().await.unwrap();

    it.store.delete_session(&doomed.id).await.unwrap();
    assert_eq!(it.events().await, ["message.received KEPT"]);
    assert_eq!(it.ids(MessageQuery::default()).await, ["KEPT"]);
    assert!(it.store.webhooks().await.unwrap().is_empty());
    assert!(it.store.keys_with_prefix(&doomed.id, "test", "").await.unwrap().is_empty());
    let left = it.store.messages(&doomed.id, MessageQuery { from_me: Some(false), page: ALL, ..Default::default() });
    assert_eq!(left.await.unwrap().total, 0);
    it.receive(incoming(chat, "NEXT")).await;
    assert!(it.store.last_cursor().await.unwrap() > last);
}

#[tokio::test]
async fn a_deleted_sessions_events_last_only_while_a_shared_webhook_wants_them() {
    let (it, shared) = (Fixture::new().await, webhooks::webhook(None, "http://127.0.0.1/a"));
    it.store.save_webhook(shared.clone()).await.unwrap();
    it.receive(incoming(peer("15550100002"), "WAITING")).await;
    it.store.delete_session(it.lease.session()).await.unwrap();
    it.store.remove_expired(Timestamp::now()).await.unwrap();
    assert_eq!(it.events().await, ["message.received WAITING"]);
    it.store.delete_webhook(&shared.id).await.unwrap();
    it.store.remove_expired(Timestamp::now()).await.unwrap();
    assert_eq!(it.events().await, [""; 0]);
}
