//! A person is one chat, whatever WhatsApp calls them and however their number is typed.

use reqwest::Method;

use crate::support::*;

#[tokio::test]
async fn two_chats_become_one_when_the_number_behind_a_lid_is_learned() {
    let gateway = Gateway::linked().await;
    let lid = gateway.phone(json!({"phone": CONTACT, "hideNumber": true})).await["lid"].take();
    gateway.send(CONTACT, "to the number").await;
    gateway.contact_says("from the lid").await;
    assert_eq!(gateway.await_events("message.received", 1).await[0]["chatId"], lid);
    assert_eq!(list(gateway.get("sessions/main/chats").await).len(), 2);

    gateway.phone(json!({"phone": CONTACT, "hideNumber": false})).await;
    gateway.contact_says("with both").await;
    assert_eq!(gateway.await_events("message.received", 2).await[1]["chatId"], "15550100002@c.us");
    assert_eq!(column(&list(gateway.get("sessions/main/chats").await), "/id"), ["15550100002@c.us"]);
    for id in [CONTACT, text(&lid)] {
        let messages = gateway.messages(&format!("chatId={id}")).await;
        assert_eq!(column(&messages, "/body"), ["to the number", "from the lid", "with both"]);
    }
    gateway.assert_converses().await;
}

#[tokio::test]
async fn a_sender_known_by_lid_alone_has_no_phone_and_can_be_answered() {
    let gateway = Gateway::linked().await;
    let lid = gateway.phone(json!({"phone": CONTACT, "hideNumber": true})).await["lid"].take();
    let id = gateway.contact_says("who am I?").await;
    let event = gateway.await_events("message.received", 1).await.remove(0);
    assert_eq!((&event["from"], &event["senderPhone"], &event["isLidSender"]), (&lid, &Value::Null, &json!(true)));

    let reply = json!({"chatId": event["chatId"], "quotedMessageId": id, "text": "a stranger"});
    assert_eq!(gateway.post("sessions/main/messages/reply", reply).await["chatId"], lid);
    assert_eq!(column(&gateway.inbox(CONTACT).await, "/text"), ["a stranger"]);
}

#[tokio::test]
async fn a_number_goes_to_the_account_that_whatsapp_names() {
    let gateway = Gateway::linked().await;
    let cases = [
        ("557580000001", "5575980000001"),
        ("5584900000001", "5584900000001"),
        ("5215500000001", "+52 55 0000 0001"),
        ("5491100000001", "+54 11 0000 0001"),
    ];
    for (account, typed) in cases {
        gateway.phone(json!({"phone": account})).await;
        let (sent, id) = (gateway.send(typed, "as typed").await, format!("{account}@c.us"));
        assert_eq!((text(&sent["input"]), text(&sent["chatId"])), (typed, &*id));
        gateway.send(account, "as registered").await;
        assert_eq!(column(&gateway.inbox(account).await, "/text"), ["as typed", "as registered"]);
        assert_eq!(gateway.get(&format!("sessions/main/contacts/check/{typed}")).await["whatsappId"], id);
    }
    assert_eq!(list(gateway.get("sessions/main/chats").await).len(), cases.len());
}

#[tokio::test]
async fn the_number_as_typed_wins_when_both_spellings_have_accounts() {
    let gateway = Gateway::linked().await;
    for phone in ["525500000001", "5215500000001"] {
        gateway.phone(json!({"phone": phone})).await;
    }
    for phone in ["525500000001", "5215500000001"] {
        assert_eq!(gateway.send(phone, "hello").await["chatId"], format!("{phone}@c.us"));
    }
}

#[tokio::test]
async fn a_number_is_asked_about_once_and_a_new_phone_is_found_at_once() {
    let gateway = Gateway::linked().await;
    let check = "sessions/main/contacts/check/15550100003";
    assert_eq!(gateway.get(check).await, json!({"number": "15550100003", "exists": false, "whatsappId": null}));
    for unknown in ["15550100003", "199999999999999@lid"] {
        let request = json!({"chatId": unknown, "text": "anyone?"});
        let refusal = gateway.refusal(Method::POST, "sessions/main/messages/send-text", request).await;
        assert_eq!(refusal, "400 RECIPIENT_NOT_ON_WHATSAPP");
    }
    assert!(gateway.messages("").await.is_empty());

    gateway.phone(json!({"phone": "15550100003"})).await;
    assert_eq!(gateway.get(check).await["exists"], true);
    let before = gateway.device().await["queries"].as_u64().unwrap();
    for _ in 0..30 {
        gateway.send("+1 555 010 0003", "again").await;
    }
    let queries = gateway.device().await["queries"].as_u64().unwrap() - before;
    assert!(queries < 15, "{queries} queries for 30 messages to one chat");
}
