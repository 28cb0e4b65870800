//! Sending and receiving: nothing doubled, lost or out of order.

use base64::prelude::*;
use buffa::MessageField;
use futures_util::future::join_all;
use reqwest::Method;
use waproto::whatsapp as wa;

use crate::support::*;

const SEND: &str = "sessions/main/messages/send-text";

fn decode(received: &Value) -> wa::Message {
    waproto::codec::message_decode(&BASE64_STANDARD.decode(text(&received["proto"])).unwrap()).unwrap()
}

#[tokio::test]
async fn a_text_reaches_the_phone_and_its_status_follows_the_receipts() {
    let gateway = Gateway::linked().await;
    gateway.phone(json!({"phone": CONTACT, "receipts": "delivered"})).await;
    let body = format!("Olá 🙂 \0 <b>\"'{}", "ü".repeat(65_000));
    let (status, sent) = gateway.call(Method::POST, SEND, json!({"chatId": 15550100002_u64, "text": body})).await;
    assert_eq!(status, 201);
    let inbox = gateway.inbox(CONTACT).await;
    assert_eq!((inbox.len(), &inbox[0]["id"], text(&inbox[0]["text"])), (1, &sent["messageId"], &*body));
    assert_eq!(gateway.inbox(ACCOUNT).await[0]["chatId"], "15550100002@c.us", "the account's own phone gets a copy");

    gateway.await_events("message.ack", 2).await;
    assert_eq!(column(&gateway.messages("").await, "/status"), ["delivered"]);
    gateway.post(&format!("sandbox/phones/{CONTACT}/read"), Value::Null).await;
    assert_eq!(column(&gateway.await_events("message.ack", 3).await, "/status"), ["sent", "delivered", "read"]);
    let stored = gateway.messages("").await.remove(0);
    assert_eq!((text(&stored["status"]), text(&stored["body"])), ("read", &*body));
}

#[tokio::test]
async fn a_reply_quotes_the_message_and_keeps_its_timer() {
    let gateway = Gateway::linked().await;
    let context = wa::ContextInfo { expiration: Some(86_400), ..Default::default() };
    let hi = wa::message::ExtendedTextMessage {
        text: Some("hi".into()),
        context_info: MessageField::some(context),
        ..Default::default()
    };
    let hi = wa::Message { extended_text_message: MessageField::some(hi), ..Default::default() };
    let wrapper = wa::message::FutureProofMessage { message: MessageField::some(hi) };
    let proto = waproto::codec::message_to_vec(&wa::Message {
        ephemeral_message: MessageField::some(wrapper),
        ..Default::default()
    });
    let id = gateway.phone_sends(CONTACT, json!({"to": ACCOUNT, "proto": BASE64_URL_SAFE_NO_PAD.encode(proto)})).await;
    let event = gateway.await_events("message.received", 1).await.remove(0);
    assert_eq!((&event["body"], &event["ephemeralDuration"]), (&json!("hi"), &json!(86_400)));

    let reply = json!({"chatId": CONTACT, "quotedMessageId": id, "text": "hi @15550100002", "mentions": [CONTACT]});
    gateway.post("sessions/main/messages/reply", reply).await;
    let received = decode(&gateway.inbox(CONTACT).await[0]);
    let context = &received.extended_text_message.context_info;
    assert_eq!((context.stanza_id.as_ref(), context.expiration), (Some(&id), Some(86_400)));
    assert_eq!(context.quoted_message.conversation.as_deref(), Some("hi"));
    let lid = gateway.lid_of(CONTACT).await;
    assert_eq!((context.participant.as_ref(), &context.mentioned_jid), (Some(&lid), &vec![lid.clone()]));

    let unknown = json!({"chatId": CONTACT, "quotedMessageId": "NOPE", "text": "x"});
    assert_eq!(gateway.refusal(Method::POST, "sessions/main/messages/reply", unknown).await, "404 MESSAGE_NOT_FOUND");
}

#[tokio::test]
async fn a_kind_that_is_not_understood_still_arrives() {
    let gateway = Gateway::linked().await;
    let field_from_the_future = BASE64_STANDARD.encode([0xc2, 0x3e, 0x01, 0x41]);
    gateway.phone_sends(CONTACT, json!({"to": ACCOUNT, "proto": field_from_the_future})).await;
    assert_eq!(gateway.await_events("message.received", 1).await[0]["type"], "unknown");
}

#[tokio::test]
async fn what_is_written_on_the_phone_is_a_sent_message() {
    let gateway = Gateway::linked().await;
    gateway.phone_sends(ACCOUNT, json!({"to": CONTACT, "text": "from my phone"})).await;
    let event = gateway.await_events("message.sent", 1).await.remove(0);
    assert_eq!((text(&event["chatId"]), text(&event["body"])), ("15550100002@c.us", "from my phone"));
    assert!(event["fromMe"] == true && gateway.events("message.received").await.is_empty());
    until_true("its ticks", async || gateway.messages("").await[0]["status"] == "read").await;
}

#[tokio::test]
async fn a_message_that_arrives_twice_is_one_event() {
    let gateway = Gateway::linked().await;
    gateway.phone_sends(CONTACT, json!({"to": ACCOUNT, "text": "one", "id": "M1", "duplicate": true})).await;
    gateway.phone_sends(CONTACT, json!({"to": ACCOUNT, "text": "one", "id": "M1"})).await;
    gateway.phone(json!({"phone": "15550100003"})).await;
    gateway.caught_up().await;
    gateway.phone_sends("15550100003", json!({"to": ACCOUNT, "text": "another chat", "id": "M1"})).await;
    gateway.caught_up().await;
    assert_eq!(column(&gateway.events("message.received").await, "/body"), ["one", "another chat"]);
}

#[tokio::test]
async fn a_message_that_fails_to_decrypt_is_delivered_once_by_its_resend() {
    let gateway = Gateway::linked().await;
    // The first opens the Signal session and the second continues it, and they fail in different ways.
    for (count, id) in [(1, "M1"), (2, "M2")] {
        gateway.phone_sends(CONTACT, json!({"to": ACCOUNT, "text": id, "id": id, "corrupt": true})).await;
        gateway.await_events("message.received", count).await;
        gateway.send(CONTACT, "got it").await;
    }
    gateway.caught_up().await;
    assert_eq!(column(&gateway.events("message.received").await, "/body"), ["M1", "M2"]);
    let sent = list(gateway.get(&format!("sandbox/phones/{CONTACT}/sent")).await);
    // The account's own phone asked too.
    assert!(sent.iter().all(|message| message["retries"] == 2 && message["status"] == "delivered"), "{sent:?}");
}

#[tokio::test]
async fn a_phone_that_cannot_decrypt_gets_the_message_again_even_after_a_restart() {
    let mut gateway = Gateway::linked().await;
    let sent = gateway.send(CONTACT, "say again").await;
    gateway.restart().await;
    gateway.ready().await;
    let request = json!({"phone": ACCOUNT, "kind": "ask_again", "to": CONTACT});
    gateway.post("sandbox/faults", request).await;
    let inbox =
        until("the second copy", async || Some(gateway.inbox(CONTACT).await).filter(|inbox| inbox.len() == 2)).await;
    assert_eq!((&inbox[1]["id"], text(&inbox[1]["text"])), (&sent["messageId"], "say again"));
}

#[tokio::test]
async fn receipts_out_of_order_never_move_the_status_back() {
    let gateway = Gateway::linked().await;
    gateway.fault("reorder_receipts").await;
    gateway.send(CONTACT, "hello").await;
    gateway.caught_up().await;
    assert_eq!(column(&gateway.messages("").await, "/status"), ["read"]);
    assert_eq!(column(&gateway.events("message.ack").await, "/status"), ["sent", "read"]);
    assert_eq!(gateway.events("message.sent").await.len(), 1);
}

#[tokio::test]
async fn a_refused_send_is_failed_with_its_reason_and_other_chats_go_on() {
    let gateway = Gateway::linked().await;
    gateway.phone(json!({"phone": "15550100003"})).await;
    gateway.post("sandbox/faults", json!({"phone": ACCOUNT, "kind": "refuse_sends", "to": CONTACT})).await;
    let (status, refusal) = Gateway::answer(gateway.send_with_key("K", "cold call")).await;
    assert_eq!((status, text(&refusal["code"])), (403, "SEND_REFUSED"));
    let stored = gateway.messages("").await.remove(0);
    assert_eq!((text(&stored["status"]), &stored["waMessageId"]), ("failed", &refusal["messageId"]));
    assert_eq!(stored["metadata"]["error"]["code"], "reachout_restricted");
    assert_eq!(gateway.events("message.failed").await[0]["ack"], -1);
    let restriction = gateway.get("sessions/main").await["restriction"].take();
    assert_eq!(text(&restriction["kind"]), "reachout_timelock");
    assert_eq!(text(&restriction["expiresAt"]), text(&refusal["restrictedUntil"]));
    gateway.send("15550100003", "still works").await;

    gateway.fault("clear").await;
    gateway.fault("drop").await;
    gateway.await_events("session.authenticated", 2).await;
    assert_eq!(Gateway::answer(gateway.send_with_key("K", "second try")).await.0, 201, "the key is free again");
    assert_eq!(column(&gateway.inbox(CONTACT).await, "/text"), ["second try"]);
}

#[tokio::test]
async fn a_repeated_idempotency_key_sends_nothing_and_gets_the_first_answer() {
    let mut gateway = Gateway::linked().await;
    let answers = join_all((0..8).map(|_| Gateway::answer(gateway.send_with_key("K", "once")))).await;
    assert!(answers.iter().all(|answer| answer.0 == 201 && *answer == answers[0]), "{answers:?}");

    gateway.act("main", "stop").await;
    gateway.restart().await;
    let repeat = gateway.send_with_key("K", "once").send().await.unwrap();
    assert_eq!(repeat.headers()["idempotent-replayed"], "true");
    assert_eq!(repeat.json::<Value>().await.unwrap(), answers[0].1);
    for (key, text, expected) in
        [("K", "other", (422, "IDEMPOTENCY_KEY_REUSED")), ("a b", "x", (400, "IDEMPOTENCY_KEY_INVALID"))]
    {
        let (status, refusal) = Gateway::answer(gateway.send_with_key(key, text)).await;
        assert_eq!((status, refusal["code"].as_str().unwrap()), expected);
    }
    assert_eq!((gateway.inbox(CONTACT).await.len(), gateway.messages("").await.len()), (1, 1));
}

#[tokio::test]
async fn sends_to_one_chat_go_out_once_in_their_stored_order_across_a_lost_acknowledgement() {
    let gateway = Gateway::linked().await;
    gateway.send(CONTACT, "first").await;
    gateway.fault("silence").await;
    let texts: Vec<_> = (0..20).map(|index| format!("text {index}")).collect();
    let disturb = async {
        until_true("all to be stored", async || gateway.messages("").await.len() == 21).await;
        gateway.fault("lose_ack").await;
        gateway.fault("drop").await;
    };
    tokio::join!(join_all(texts.iter().map(|text| gateway.send(CONTACT, text))), disturb);
    assert_eq!(column(&gateway.inbox(CONTACT).await, "/text"), column(&gateway.messages("").await, "/body"));
    assert_eq!(gateway.device().await["logins"], 3);
}

#[tokio::test]
async fn two_sessions_talk_to_each_other() {
    let gateway = Gateway::linked().await;
    gateway.add_linked("other", "15550100003").await;
    gateway.send("15550100003", "ping").await;
    gateway.await_events("message.received", 1).await;
    gateway.post("sessions/other/messages/send-text", json!({"chatId": ACCOUNT, "text": "pong"})).await;
    let events = gateway.await_events("message.received", 2).await;
    assert_eq!(column(&events, "/from"), ["15550100001@c.us", "15550100003@c.us"]);
    assert_eq!(column(&gateway.messages("").await, "/body"), ["ping", "pong"]);
}
