//! Several writers on one database. These need PostgreSQL, and so run only when asked for.

use std::time::Duration;

use postern_core::cluster::{ClusterStore, Node, NodeId};
use postern_core::store::{KeyWrite, RecordKey, StoreError, Urgency};

use super::*;

const LONG: Duration = Duration::from_secs(600);

struct Member {
    id: NodeId,
    store: Arc<dyn Store>,
    cluster: Arc<dyn ClusterStore>,
}

impl Member {
    async fn join(database: &TestDatabase, lasts: Duration) -> Self {
        let sealing = postern_store::Sealing { key: "a".repeat(64).parse().unwrap(), messages: false };
        let (store, cluster) = postern_store::open_shared(Secret::new(database.url()), &sealing).await.unwrap();
        let (id, now) = (NodeId::random(), Timestamp::now());
        let node = Node {
            id: id.clone(),
            process: id.to_string(),
            url: String::new(),
            version: String::new(),
            is_leaving: false,
            has_expired: false,
            joined_at: now,
            seen_at: now,
        };
        cluster.join(node, lasts).await.unwrap();
        Self { id, store, cluster }
    }

    async fn create(&self, name: &str) -> SessionId {
        let session = session(name);
        self.store.create_session(session.clone(), Vec::new(), Vec::new()).await.unwrap();
        session.id
    }

    async fn write_key(&self, session: &SessionId, value: &'static str) -> Result<(), StoreError> {
        let write = KeyWrite::Put { space: "ratchet", name: String::new(), value: value.into(), expires_at: None };
        self.store.write_keys(&Lease::new(session.clone()), vec![write], Urgency::Now).await
    }
}

#[tokio::test]
#[ignore = "needs POSTERN_TEST_POSTGRES"]
async fn a_former_holder_writes_nothing_although_it_has_not_been_told() {
    let database = TestDatabase::new();
    let (former, next) = tokio::join!(Member::join(&database, Duration::ZERO), Member::join(&database, LONG));
    let session = former.create("main").await;
    former.write_key(&session, "first").await.unwrap();
    assert_eq!(next.cluster.claim(&next.id, 10).await.unwrap().duties, ["lead".into()]);
    assert!(matches!(next.write_key(&session, "early").await, Err(StoreError::NotHolder)));

    assert_eq!(next.cluster.evict_expired().await.unwrap().len(), 1);
    assert_eq!(next.cluster.claim(&next.id, 10).await.unwrap().duties, std::slice::from_ref(&session));
    next.write_key(&session, "second").await.unwrap();

    assert!(matches!(former.write_key(&session, "late").await, Err(StoreError::NotHolder)));
    let message = outgoing(peer("15550100002@c.us"), "LATE");
    assert!(matches!(former.store.queue_message(&session, message, None).await, Err(StoreError::NotHolder)));
    let user = (postern_core::store::CredentialKind::User, "ann".to_owned(), Some("{}".to_owned()));
    assert!(matches!(former.store.save_credentials(vec![user]).await, Err(StoreError::NotHolder)));
    assert!(!former.cluster.renew(&former.id, LONG).await.unwrap().is_member);
    assert_eq!(next.store.keys(&session, "ratchet", vec![String::new()]).await.unwrap(), [Some("second".into())]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs POSTERN_TEST_POSTGRES"]
async fn writers_side_by_side_let_no_cursor_skip_and_lose_no_count() {
    const EACH: usize = 150;
    let database = TestDatabase::new();
    let counter = RecordKey { owner: "plugin".to_owned(), space: "storage", name: "count".to_owned() };
    let mut writers = Vec::new();
    for name in ["one", "two", "three"] {
        let (member, counter) = (Member::join(&database, LONG).await, counter.clone());
        writers.push(async move {
            let lease = Lease::new(member.create(name).await);
            for number in 0..EACH {
                let message = incoming(peer("15550100002@c.us"), &format!("{name} {number}"));
                member.store.record_arrivals(&lease, arrivals([message])).await.unwrap();
                member.store.add_to_record(counter.clone(), 1.0, None).await.unwrap();
            }
        });
    }
    let (reader, mut followed) = (Member::join(&database, LONG).await, Vec::new());
    let writing = tokio::spawn(futures_util::future::join_all(writers));
    let mut was_finished = false;
    while !std::mem::replace(&mut was_finished, writing.is_finished()) {
        let after = followed.last().copied().unwrap_or(0);
        followed.extend(reader.store.events_after(after, Vec::new(), 1000).await.unwrap().iter().map(|it| it.cursor));
    }
    writing.await.unwrap();
    assert_eq!(followed.len(), 3 * EACH);
    assert_eq!(reader.store.record(counter).await.unwrap().unwrap(), (3 * EACH).to_string());
}

#[tokio::test]
#[ignore = "needs POSTERN_TEST_POSTGRES"]
async fn a_cluster_and_a_lone_gateway_keep_each_other_out() {
    let database = TestDatabase::new();
    let member = Member::join(&database, LONG).await;
    assert!(matches!(open(&database, "a").await, Err(OpenError::InUse)));
    member.store.close().await;
    assert!(matches!(open(&database, "a").await, Err(OpenError::InUse)), "its lease is still good");
    database.execute("UPDATE nodes SET expires_at = 0");

    let _alone = open(&database, "a").await.unwrap();
    let sealing = postern_store::Sealing { key: "a".repeat(64).parse().unwrap(), messages: false };
    assert!(matches!(postern_store::open_shared(Secret::new(database.url()), &sealing).await, Err(OpenError::InUse)));
}
