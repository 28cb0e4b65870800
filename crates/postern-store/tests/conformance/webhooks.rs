//! Deliveries are queued, finished and parked.

use postern_core::event::EventKind;
use postern_core::webhook::{Delivery, DeliveryFailure, FailureQuery, Webhook, WebhookId, WebhookOptions};

use crate::*;

pub(crate) fn webhook(session: Option<&SessionId>, url: &str) -> Webhook {
    Webhook {
        id: WebhookId::random(),
        session: session.cloned(),
        url: url.parse().unwrap(),
        options: WebhookOptions::default(),
        secret: None,
        retiring_secret: None,
        headers: Default::default(),
        last_triggered_at: None,
        created_at: Timestamp::now(),
        updated_at: Timestamp::now(),
    }
}

async fn backlog(it: &Fixture, webhook: &Webhook) -> Vec<Delivery> {
    it.store.flush().await.unwrap();
    it.store.deliveries_after(&webhook.id, 0, 100).await.unwrap()
}

#[tokio::test]
async fn an_event_is_queued_for_its_subscribers_in_its_own_commit() {
    let it = Fixture::new().await;
    it.receive(incoming(peer("15550100002"), "BEFORE")).await;
    let own = webhook(Some(&it.session), "http://127.0.0.1/a");
    let [shadowed, shared] = ["http://127.0.0.1/a", "http://127.0.0.1/b"].map(|url| webhook(None, url));
    let mut inactive = webhook(None, "http://127.0.0.1/c");
    inactive.options.active = false;
    for webhook in [&own, &shadowed, &shared, &inactive] {
        it.store.save_webhook(webhook.clone()).await.unwrap();
    }

    let mut commits = it.store.commits();
    let messages = [("15550100002", "M1"), ("15550100003", "M2"), ("15550100002", "M3")];
    it.store.record_arrivals(&it.lease, arrivals(messages.map(|(chat, id)| incoming(peer(chat), id)))).await.unwrap();
    let announced = commits.try_recv().unwrap();
    let queued = backlog(&it, &own).await;
    assert!(
        announced.events.iter().map(|it| (it.event.cursor, it.lane)).eq(queued.iter().map(|it| (it.cursor, it.lane)))
    );
    assert!(queued[0].lane == queued[2].lane && queued[0].lane != queued[1].lane);
    assert_eq!(backlog(&it, &shared).await, queued);
    assert!(backlog(&it, &shadowed).await.is_empty() && backlog(&it, &inactive).await.is_empty());

    it.store.delete_session(&it.session).await.unwrap();
    assert_eq!(it.events().await.len(), 3, "the shared webhook has yet to take these");
}

#[tokio::test]
async fn a_delivery_is_finished_postponed_or_parked_for_good() {
    let mut it = Fixture::new().await;
    let hook = webhook(None, "http://127.0.0.1/a");
    it.store.save_webhook(hook.clone()).await.unwrap();
    it.store
        .record_arrivals(&it.lease, arrivals(["M1", "M2", "M3"].map(|id| incoming(peer("15550100002"), id))))
        .await
        .unwrap();
    let [taken, retried, parked] = backlog(&it, &hook).await[..] else { panic!("three deliveries") };

    let now = Timestamp::now();
    let retried = Delivery { attempts: 2, first_failed_at: Some(now), ..retried };
    let failure = DeliveryFailure {
        id: "F1".into(),
        webhook: hook.id.clone(),
        session: it.session.clone(),
        cursor: parked.cursor,
        lane: parked.lane,
        event: EventKind::MessageReceived,
        url: hook.url.to_string(),
        idempotency_key: "key".into(),
        delivery_id: "dlv".into(),
        attempts: 5,
        last_status: Some(400),
        last_error: "HTTP 400".into(),
        created_at: now,
    };
    drop(it.store.finish_delivery(&hook.id, taken.cursor, now));
    drop(it.store.postpone_delivery(&hook.id, retried, now));
    drop(it.store.park_delivery(failure.clone()));
    it.reopen().await;

    assert_eq!(backlog(&it, &hook).await, [retried]);
    assert_eq!(it.store.webhooks().await.unwrap()[0].last_triggered_at, Some(now));
    let failures = |ids| it.store.failures(FailureQuery { ids, page: ALL, ..FailureQuery::default() });
    assert_eq!(failures(Some(vec!["F1".into()])).await.unwrap(), (vec![failure], 1));
    assert_eq!(failures(Some(vec![])).await.unwrap().1, 0);
    it.store.remove_failure("F1").await.unwrap();
    assert_eq!(failures(None).await.unwrap().1, 0);
}
