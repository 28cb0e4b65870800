//! Messages and chats come back as they were stored.

use postern_core::content::{Context, Quote};
use postern_core::message::{DeliveryStatus, IdempotencyKey, MessageKind, SendFailure};

use crate::*;

const PHONE: &str = "15550100002@c.us";
const LID: &str = "100000000000002@lid";

fn person(phone: &str, lid: &str) -> Peer {
    Peer::person(peer(phone).address.phone().unwrap().clone(), peer(lid).lid)
}

#[tokio::test]
async fn a_message_comes_back_as_it_was_stored() {
    let mut it = Fixture::new().await;
    let hostile = "'; DROP TABLE messages; -- ?1 $1 \0 \u{ffff}0 \\ 🙂";
    let quote = Quote { id: hostile.into(), body: hostile.into(), author: Some(PHONE.into()) };
    let context =
        Context { quote: Some(quote), mentions: vec![LID.into()], ephemeral_seconds: Some(60), ..Context::default() };
    let message = Message {
        author: Some(person(PHONE, LID)),
        push_name: Some(hostile.into()),
        content: Content {
            kind: MessageKind::Image,
            body: hostile.into(),
            context,
            raw: Some(vec![0, 255]),
            ..Content::default()
        },
        ..incoming(peer("120363000000000001@g.us"), hostile)
    };
    it.receive(message.clone()).await;
    it.reopen().await;
    let query = MessageQuery { id: Some(hostile.into()), page: ALL, ..MessageQuery::default() };
    assert_eq!(it.store.messages(&it.session, query).await.unwrap().messages[0].message, message);
    assert_eq!(
        it.store.chats(&it.session, ChatQuery { page: ALL, ..ChatQuery::default() }).await.unwrap()[0].last_body,
        hostile
    );
}

#[tokio::test]
async fn a_duplicate_is_the_same_id_from_the_same_sender_in_the_same_chat() {
    let it = Fixture::new().await;
    let in_group = |author| Message { author: Some(peer(author)), ..incoming(peer("120363000000000001@g.us"), "M1") };
    let distinct = [
        incoming(person(PHONE, LID), "M1"),
        outgoing(peer(PHONE), "M1"),
        incoming(peer("15550100003"), "M1"),
        in_group(PHONE),
        in_group("15550100003"),
    ];
    let repeats = [incoming(peer(LID), "M1"), incoming(peer(PHONE), "M1"), outgoing(peer(LID), "M1"), in_group(LID)];
    it.store.record_arrivals(&it.lease, arrivals([&distinct[..], &repeats, &distinct].concat())).await.unwrap();
    assert_eq!(it.ids(MessageQuery::default()).await.len(), distinct.len());
    assert_eq!(it.events().await.len(), distinct.len());
}

#[tokio::test]
async fn chats_merge_in_order_when_a_number_and_a_lid_prove_to_be_one_person() {
    let it = Fixture::new().await;
    it.queue(outgoing(peer(PHONE), "M1")).await;
    it.receive(Message { push_name: Some("Ann".into()), ..incoming(peer(LID), "M2") }).await;
    it.queue(outgoing(peer(PHONE), "M3")).await;
    assert_eq!(it.store.chats(&it.session, ChatQuery { page: ALL, ..ChatQuery::default() }).await.unwrap().len(), 2);

    it.store.record_identities(&it.lease, vec![person(PHONE, LID)]).await.unwrap();
    it.receive(incoming(peer(LID), "M4")).await;
    assert_eq!(it.ids_in(PHONE).await, ["M1", "M2", "M3", "M4"]);
    assert_eq!(it.ids_in(LID).await, ["M1", "M2", "M3", "M4"]);
    let chats = it.store.chats(&it.session, ChatQuery { page: ALL, ..ChatQuery::default() }).await.unwrap();
    assert_eq!(
        chats.iter().map(|chat| (&chat.peer, chat.name.as_deref())).collect::<Vec<_>>(),
        [(&person(PHONE, LID), Some("Ann"))]
    );
}

#[tokio::test]
async fn a_chat_follows_its_person_when_numbers_change_hands() {
    let it = Fixture::new().await;
    it.receive(incoming(person(PHONE, LID), "OLD-OWNER")).await;
    it.receive(incoming(person(PHONE, "100000000000009@lid"), "NEW-OWNER")).await;
    assert_eq!((it.ids_in(PHONE).await, it.ids_in(LID).await), (vec!["NEW-OWNER".into()], vec!["OLD-OWNER".into()]));
    it.receive(incoming(person("15550100003", LID), "NEW-NUMBER")).await;
    assert_eq!(it.ids_in("15550100003").await, ["OLD-OWNER", "NEW-NUMBER"]);
}

#[tokio::test]
async fn status_only_moves_forward_and_each_step_is_told_once() {
    let it = Fixture::new().await;
    let stored = it.queue(outgoing(peer(PHONE), "M1")).await;
    assert_eq!(it.store.pending_messages(&it.session).await.unwrap(), std::slice::from_ref(&stored));
    it.store
        .record_arrivals(&Lease::new(SessionId::random()), receipt(vec!["M1".into()], DeliveryStatus::Delivered))
        .await
        .unwrap();
    assert!(it.events().await.is_empty());

    for status in [DeliveryStatus::Read, DeliveryStatus::Delivered, DeliveryStatus::Read] {
        it.store.record_arrivals(&it.lease, receipt(vec!["M1".into(), "UNKNOWN".into()], status)).await.unwrap();
    }
    it.store.finish_message(&it.session, stored.row, None).await.unwrap();
    assert_eq!(it.store.message_by_row(&it.session, stored.row).await.unwrap().unwrap().status, DeliveryStatus::Read);
    assert_eq!(it.events().await, ["message.sent M1", "message.ack M1_sent", "message.ack M1_read"]);
    assert!(it.store.pending_messages(&it.session).await.unwrap().is_empty());
}

#[tokio::test]
async fn an_idempotency_key_holds_one_message_until_that_fails() {
    let it = Fixture::new().await;
    let key = Some(IdempotencyKey { key: "K".into(), fingerprint: vec![1] });
    let queue = |id| it.store.queue_message(&it.session, outgoing(peer(PHONE), id), key.clone());
    let (Queued::New(first), Queued::Earlier(earlier)) = tokio::try_join!(queue("M1"), queue("M2")).unwrap() else {
        panic!("the first must be new, and the second not")
    };
    assert_eq!((earlier.message, earlier.fingerprint), (first.clone(), vec![1]));

    it.store.finish_message(&it.session, first.row, Some(SendFailure::new("refused", "no"))).await.unwrap();
    assert_eq!(it.events().await, ["message.ack M1_failed", "message.failed M1_failed"]);
    assert!(matches!(queue("M3").await.unwrap(), Queued::New(_)));
    assert_eq!(it.ids_in(PHONE).await, ["M1", "M3"]);
}

#[tokio::test]
async fn messages_are_filtered_and_paged() {
    let it = Fixture::new().await;
    let at = |seconds, message| Message { sent_at: Timestamp::from_seconds(seconds), ..message };
    it.receive(at(30, incoming(peer(PHONE), "A"))).await;
    it.queue(at(10, outgoing(peer(PHONE), "B"))).await;
    it.receive(at(20, incoming(peer("15550100003"), "C"))).await;

    let all = MessageQuery::default;
    assert_eq!(it.ids(MessageQuery { by_sent_time: true, ..all() }).await, ["B", "C", "A"]);
    assert_eq!(it.ids(MessageQuery { from: Some(peer(PHONE).address), ..all() }).await, ["A"]);
    assert_eq!(it.ids(MessageQuery { from: Some(peer("15550100001").address), ..all() }).await, ["B"]);
    assert_eq!(it.ids(MessageQuery { from_me: Some(false), kind: Some(MessageKind::Text), ..all() }).await, ["A", "C"]);
    let (since, until) = (Some(Timestamp::from_seconds(20)), Some(Timestamp::from_seconds(30)));
    assert_eq!(it.ids(MessageQuery { since, until, ..all() }).await, ["C"]);
    assert_eq!(it.ids_in("15550100009").await, [""; 0]);

    for (by_sent_time, expected) in [(false, "CBA"), (true, "ACB")] {
        let (mut seen, mut after) = (String::new(), None);
        let page = Page { limit: 1, offset: 0 };
        while let Some(stored) = it
            .store
            .messages(&it.session, MessageQuery { by_sent_time, after, page, ..all() })
            .await
            .unwrap()
            .messages
            .pop()
        {
            seen += &stored.message.id;
            after = Some(stored.row);
        }
        assert_eq!(seen, expected);
    }
}

fn receipt(ids: Vec<String>, status: DeliveryStatus) -> Vec<Arrival> {
    vec![Arrival::Receipt { ids, status, member: None, at: Timestamp::now() }]
}

#[tokio::test]
async fn a_respelled_number_is_one_chat() {
    let it = Fixture::new().await;
    let (typed, actual) = (peer("5575980000001"), peer("557580000001"));
    let respell = async || {
        let [typed, actual] = [&typed, &actual].map(|it| it.address.phone().unwrap().clone());
        let lease = Lease::new(it.session.clone());
        it.store.record_arrivals(&lease, vec![Arrival::Respelling { typed, actual }]).await.unwrap();
    };
    for id in ["RENAMED", "MERGED"] {
        it.queue(outgoing(typed.clone(), id)).await;
        respell().await;
    }
    assert_eq!(it.ids_in("557580000001").await, ["RENAMED", "MERGED"]);
    let counts = it.store.counts(&it.session).await.unwrap();
    assert_eq!((counts.messages, counts.contacts, counts.chats), (2, 1, 1));
}

#[tokio::test]
async fn a_day_of_a_chat_differs_once_one_of_its_files_is_understood() {
    use postern_core::content::{Payload, Understanding, UnderstandingKind};

    let it = Fixture::new().await;
    let voice = Content { kind: MessageKind::Voice, payload: Payload::Media(Box::default()), ..Content::default() };
    let next_day = Timestamp::from_seconds(1_800_090_000);
    it.receive(incoming(peer(PHONE), "A")).await;
    it.receive(Message { sent_at: next_day, ..incoming(peer(PHONE), "B") }).await;
    it.receive(Message { content: voice, ..incoming(peer(PHONE), "C") }).await;
    it.receive(incoming(peer("status@broadcast"), "D")).await;
    let days = async || it.store.chat_days(&it.session, None, None).await.unwrap();
    let before = days().await;
    assert_eq!(
        Vec::from_iter(before.iter().map(|day| (day.day.seconds(), day.messages))),
        [(1_800_057_600, 1), (1_799_971_200, 2)]
    );

    for text in ["the first words", "the second"] {
        let understanding = Understanding {
            kind: UnderstandingKind::Transcript,
            model: "m".into(),
            text: Some(text.into()),
            error: None,
        };
        it.store
            .record_arrivals(&it.lease, vec![Arrival::Understanding(before[1].rows.1, understanding.into())])
            .await
            .unwrap();
    }
    let after = days().await;
    assert!(after[0] == before[0] && after[1] != before[1]);
    let messages = it.store.messages_of_day(&it.session, after[1].clone(), 10).await.unwrap();
    assert_eq!(
        Vec::from_iter(messages.iter().map(|it| it.message.content.searchable())),
        ["text of A", "the first words"]
    );
    assert_eq!(it.events().await.iter().filter(|event| event.starts_with("message.understood")).count(), 1);
}
