//! Plugins' records, and their changes to events.

use postern_core::store::{RecordKey, RecordWrite};

use crate::*;

fn key(owner: &str, name: &str) -> RecordKey {
    RecordKey { owner: owner.to_owned(), space: "test", name: name.to_owned() }
}

fn put(owner: &str, name: &str, expires_at: Option<Timestamp>) -> RecordWrite {
    RecordWrite::Put { key: key(owner, name), value: name.to_owned().into(), expires_at }
}

#[tokio::test]
async fn records_are_kept_by_owner_listed_measured_and_expired() {
    let it = Fixture::new().await;
    let names = async |owner, prefix| it.store.record_names(key(owner, prefix), 10).await.unwrap();
    let mut writes = ["a_é", "a_B", "a_a", "a%"].map(|name| put("one", name, None)).to_vec();
    writes.extend([put("one", "a_old", Some(Timestamp::from_seconds(100))), put("two", "a_a", None)]);
    assert!(it.store.write_records(writes, Some(key("one", "a_a"))).await.unwrap());
    assert!(!it.store.write_records(vec![put("one", "a_late", None)], Some(key("one", "a_a"))).await.unwrap());
    assert_eq!(names("one", "a_").await, ["a_B", "a_a", "a_é"]);
    assert_eq!(it.store.record(key("one", "a_é")).await.unwrap().unwrap(), "a_é");
    assert_eq!(it.store.record(key("one", "a_old")).await.unwrap(), None);
    // Each name, the same bytes as its value, and the seal.
    assert_eq!(it.store.size_beside(key("one", "a%")).await.unwrap(), 2 * (4 + 3 + 3) + 3 * 41);

    it.store.remove_expired(Timestamp::now()).await.unwrap();
    let writes = vec![RecordWrite::DeletePrefix(key("one", "a_")), RecordWrite::DeleteOwner("two".to_owned())];
    it.store.write_records(writes, None).await.unwrap();
    assert_eq!((names("one", "").await, names("two", "").await), (vec!["a%".to_owned()], Vec::new()));
}

#[tokio::test]
async fn no_addition_is_lost_and_text_is_not_added_to() {
    let it = Fixture::new().await;
    let additions: Vec<_> = (0..50).map(|_| it.store.add_to_record(key("one", "count"), 0.5, None)).collect();
    assert_eq!(additions.into_iter().next_back().unwrap().await.unwrap(), Some(25.0));
    it.store.write_records(vec![put("one", "text", None)], None).await.unwrap();
    assert_eq!(it.store.add_to_record(key("one", "text"), 1.0, None).await.unwrap(), None);
}

#[tokio::test]
async fn an_amendment_stays_beside_its_event() {
    let mut it = Fixture::new().await;
    it.receive(incoming(peer("15550100002"), "M1")).await;
    let event = it.store.events_after(0, Vec::new(), 1).await.unwrap().remove(0);
    assert_eq!(it.store.amendment(event.cursor).await.unwrap(), None);
    it.store.amend_event(&event, "{}".to_owned()).await.unwrap();
    it.reopen().await;
    assert_eq!(it.store.amendment(event.cursor).await.unwrap().unwrap(), "{}");
    assert_eq!(it.store.event(event.cursor).await.unwrap().unwrap().data.get(), event.data.get());
}
