//! What is deleted leaves the API and the disk, stays deleted, and takes nothing else along.

use reqwest::Method;

use crate::support::*;

async fn log(gateway: &Gateway) -> String {
    gateway.get("events?limit=1000").await.to_string()
}

async fn delete_chat(gateway: &Gateway) {
    gateway.post("sessions/main/chats/delete", json!({"chatId": CONTACT})).await;
}

#[tokio::test]
async fn each_way_of_deleting_takes_the_text_out_of_the_log_the_attempts_the_index_and_the_files() {
    let (gateway, receiver) = (Gateway::linked().await, Receiver::start().await);
    let webhook = gateway.post("webhooks", json!({"url": receiver.url, "events": ["*"]})).await;
    let attempts = format!("webhooks/{}/attempts", text(&webhook["id"]));
    let is_in_attempts = async |word: &str| {
        let mut shown = String::new();
        for attempt in list(gateway.get(&attempts).await) {
            shown += &gateway.get(&format!("{attempts}/{}", text(&attempt["id"]))).await.to_string();
        }
        shown.contains(word)
    };
    gateway.phone(json!({"phone": OTHER})).await;
    gateway.phone_sends(OTHER, json!({"to": ACCOUNT, "text": "bystander"})).await;

    for way in ["forme", "foreveryone", "cleared", "chat"] {
        let word = format!("zyx{way}secret");
        let id = gateway.send(CONTACT, &word).await["messageId"].take();
        gateway.send_by("edit", json!({"messageId": id, "body": format!("{word} again")})).await;
        assert_eq!(gateway.get(&format!("search?q={word}")).await["total"], 1);
        until_true("its delivery", async || is_in_attempts(&format!("{word} again")).await).await;
        match way {
            "chat" => delete_chat(&gateway).await,
            "cleared" => {
                drop(gateway.ok(Method::DELETE, &format!("sessions/main/chats/{CONTACT}/messages"), Value::Null).await)
            }
            _ => drop(gateway.send_by("delete", json!({"messageId": id, "forEveryone": way != "forme"})).await),
        }
        assert!(!log(&gateway).await.contains(&word) && !is_in_attempts(&word).await, "{way}");
        gateway.is_rid_of(&format!("{way}secret")).await;
    }
    assert!(log(&gateway).await.contains("bystander") && gateway.holds("bystander"));
    assert_eq!(gateway.get("search?q=bystander").await["total"], 1);
}

#[tokio::test]
async fn an_event_that_a_webhook_is_owed_is_delivered_whole_before_it_goes() {
    let (mut gateway, receiver) = (Gateway::linked().await, Receiver::start().await);
    receiver.answer(|_| 503);
    gateway.post("webhooks", json!({"url": receiver.url})).await;
    gateway.contact_says("owed secret").await;
    receiver.await_requests(1).await;
    delete_chat(&gateway).await;
    assert!(!log(&gateway).await.contains("owed secret"));

    gateway.restart().await;
    receiver.await_requests(receiver.requests().len() + 2).await;
    receiver.answer(|_| 200);
    assert_eq!(receiver.await_taken(1).await[0]["data"]["body"], "owed secret");
    gateway.process.terminate().await;
    gateway.restart().await;
    gateway.is_rid_of("owed secret").await;
}

#[tokio::test]
async fn a_deleted_message_does_not_come_back_and_its_key_still_sends_nothing() {
    let gateway = Gateway::linked().await;
    let (_, first) = Gateway::answer(gateway.send_with_key("once", "sent once")).await;
    let group = gateway.group_with(&[OTHER.to_owned()]).await;
    for to in [&group, ACCOUNT] {
        gateway.contact_sends(json!({"to": to, "text": "forget me", "id": "SAME"})).await;
    }
    gateway.await_events("message.received", 2).await;
    delete_chat(&gateway).await;
    gateway.send_by("delete", json!({"chatId": group, "messageId": "SAME", "forEveryone": false})).await;

    for to in [&group, ACCOUNT] {
        gateway.contact_sends(json!({"to": to, "text": "forget me", "id": "SAME"})).await;
    }
    gateway.phone_sends(OTHER, json!({"to": group, "text": "another's", "id": "SAME"})).await;
    let (status, again) = Gateway::answer(gateway.send_with_key("once", "sent once")).await;
    assert_eq!(
        (
            status,
            &again["messageId"],
            gateway.inbox(CONTACT).await.iter().filter(|it| it["text"] == "sent once").count()
        ),
        (201, &first["messageId"], 1)
    );
    gateway.caught_up().await;
    assert_eq!(column(&gateway.messages("").await, "/body"), ["another's"]);
}

#[tokio::test]
async fn a_deleted_session_leaves_no_text_name_or_upload_and_its_space_comes_back() {
    let gateway = Gateway::linked().await;
    gateway.phone(json!({"phone": OTHER, "name": "Zorblatt"})).await;
    for number in 0..100 {
        gateway
            .phone_sends(OTHER, json!({"to": ACCOUNT, "text": format!("{number} {}", "canarytext ".repeat(3000))}))
            .await;
    }
    gateway.upload("price list").await;
    gateway.caught_up().await;
    gateway.get("search?q=canarytext").await;
    assert!(gateway.holds("canarytext") && gateway.setup.database.contents().len() > 6_000_000);

    gateway.ok(Method::DELETE, "sessions/main", Value::Null).await;
    until_true("the upload to go", async || gateway.setup.stored_files().await == 0).await;
    until_true("the space to come back", async || gateway.setup.database.contents().len() < 600_000).await;
    gateway.is_rid_of("canarytext").await;
    gateway.is_rid_of("Zorblatt").await;
}

#[tokio::test]
async fn events_from_before_they_named_their_messages_go_with_them_too() {
    let mut gateway = Gateway::linked().await;
    let id = gateway.send(CONTACT, "older secret").await["messageId"].take();
    gateway.send_by("edit", json!({"messageId": id, "body": "edited secret"})).await;
    gateway.process.terminate().await;
    gateway
        .setup
        .database
        .execute("UPDATE events SET message_id = NULL; INSERT INTO unlinked_events SELECT max(id) FROM events");
    gateway.restart().await;
    gateway.ready().await;
    delete_chat(&gateway).await;
    gateway.is_rid_of("older secret").await;
    gateway.is_rid_of("edited secret").await;
}
