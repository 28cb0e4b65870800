//! Groups, communities and channels.

use futures_util::future::join_all;
use postern_core::proto;
use reqwest::Method;
use waproto::whatsapp as wa;

use crate::support::*;

fn numbers(count: u64) -> Vec<String> {
    (0..count).map(|index| (15_550_200_000 + index).to_string()).collect()
}

#[tokio::test]
async fn a_member_who_got_no_key_and_asks_after_a_restart_is_repaired() {
    let sandbox = Sandbox::start().await;
    let mut gateway = Setup::new().on(&sandbox).linked().await;
    let group = gateway.group_with(&[]).await;
    gateway.post("sandbox/faults", json!({"phone": CONTACT, "kind": "phone_offline"})).await;
    gateway.post("sandbox/faults", json!({"phone": ACCOUNT, "kind": "lose_sender_key", "to": CONTACT})).await;
    let first = gateway.send(&group, "first").await;
    gateway.restart().await;
    gateway.ready().await;

    gateway.post("sandbox/faults", json!({"phone": CONTACT, "kind": "clear"})).await;
    assert_eq!(gateway.received_by(CONTACT, &first["messageId"]).await["text"], "first");
    // Offline, it cannot ask again, so it reads the next one only if that brings the key.
    gateway.post("sandbox/faults", json!({"phone": CONTACT, "kind": "phone_offline"})).await;
    gateway.send(&group, "second").await;
    gateway.act("main", "stop").await;
    gateway.post("sandbox/faults", json!({"phone": CONTACT, "kind": "clear"})).await;
    assert_eq!(column(&gateway.inbox(CONTACT).await, "/text"), ["first", "second"]);
}

#[tokio::test]
async fn a_mention_has_the_same_id_in_the_text_and_in_the_list() {
    let gateway = Gateway::linked().await;
    let (group, lid) = (gateway.group_with(&[OTHER.into()]).await, gateway.lid_of(CONTACT).await);
    let entry =
        gateway.arrives_as("send-text", json!({"chatId": group, "text": format!("hi @{CONTACT}, or a@{OTHER}")})).await;
    assert_eq!(
        (text(&entry["text"]), &entry["mentions"]),
        (&*format!("hi @{}, or a@{OTHER}", lid.replace("@lid", "")), &json!([lid]))
    );
    let everyone = gateway.arrives_as("send-text", json!({"chatId": group, "text": "@all lunch"})).await;
    assert_eq!(
        (
            list(everyone["mentions"].clone()).len(),
            proto_of(&everyone).extended_text_message.context_info.non_jid_mentions
        ),
        (3, Some(1))
    );

    for (mentioned, is_us) in [(ACCOUNT, json!(true)), (OTHER, Value::Null)] {
        let context_info = proto!(wa::ContextInfo { mentioned_jid: vec![gateway.lid_of(mentioned).await] });
        let message = proto!(wa::Message {
            extended_text_message: proto!(wa::message::ExtendedTextMessage { text: "hey".to_owned(), context_info })
        });
        let id = gateway
            .contact_sends(json!({"to": group, "proto": base64(&waproto::codec::message_to_vec(&message))}))
            .await;
        let event = gateway.event_of("message.received", &id).await;
        assert_eq!(
            json!([event["mentionsMe"], event["from"], event["author"]]),
            json!([is_us, group, "15550100002@c.us"])
        );
    }
}

#[tokio::test]
async fn many_sends_to_a_large_group_and_a_list_of_many_groups_take_one_query_each() {
    let gateway = Gateway::linked().await;
    let members = numbers(998);
    join_all(members.chunks(50).map(async |some| {
        for phone in some {
            gateway.phone(json!({"phone": phone, "receipts": "none"})).await;
        }
    }))
    .await;
    let group = gateway.group_with(&members).await;
    gateway.caught_up().await;
    let body = |index| json!({"chatId": group, "text": format!("{index}")});
    let answers =
        join_all((0..20).map(|index| gateway.call(Method::POST, "sessions/main/messages/send-text", body(index))))
            .await;
    // Unoptimised, a thousand new sessions can take longer than a request waits.
    assert!(
        answers.iter().all(|(status, answer)| *status == 201 || answer["code"] == "SEND_UNCONFIRMED"),
        "{answers:?}"
    );
    until_true("the last member to read all", async || gateway.inbox(&members[997]).await.len() == 20).await;
    assert_eq!(gateway.device().await["groupQueries"], 1);

    for _ in 0..299 {
        gateway.group_with(&[]).await;
    }
    let last_page = list(gateway.get("sessions/main/groups?limit=100&offset=250").await);
    assert_eq!((last_page.len(), gateway.device().await["groupQueries"].take()), (50, json!(2)));
}

#[tokio::test]
async fn changes_to_a_group_are_events_and_a_removed_member_reads_no_more() {
    let gateway = Gateway::linked().await;
    gateway.phone(json!({"phone": OTHER})).await;
    let group = gateway.group_with(&[]).await;
    let change = async |change: &str| {
        gateway
            .phone_does(
                CONTACT,
                json!({"action": "change_members", "group": group, "change": change, "members": [OTHER]}),
            )
            .await
    };
    gateway.send(&group, "before").await;
    change("add").await;
    gateway.caught_up().await;
    gateway.send(&group, "while").await;
    change("promote").await;
    change("remove").await;
    gateway.phone_does(CONTACT, json!({"action": "rename_group", "group": group, "name": "Crew"})).await;
    gateway.caught_up().await;
    gateway.arrives_as("send-text", json!({"chatId": group, "text": "after"})).await;

    assert_eq!(column(&gateway.inbox(OTHER).await, "/text"), ["while"]);
    let (joins, leaves, updates) =
        (gateway.events("group.join").await, gateway.events("group.leave").await, gateway.events("group.update").await);
    assert_eq!(
        json!([joins.len(), joins[1]["participantIds"], leaves[0]["actorId"]]),
        json!([2, ["15550100003@c.us"], "15550100002@c.us"])
    );
    assert_eq!(json!([updates[0]["changes"], updates[1]["changes"]]), json!([{"admin": true}, {"subject": "Crew"}]));
    assert_eq!(gateway.get("sessions/main/chats").await[0]["name"], "Crew");
}

#[tokio::test]
async fn each_members_receipt_goes_to_a_webhook_that_asks() {
    let (gateway, receiver) = (Gateway::linked().await, Receiver::start().await);
    gateway.post("webhooks", json!({"url": receiver.url, "events": ["message.receipt"]})).await;
    gateway.send(&gateway.group_with(&[OTHER.into()]).await, "hi").await;
    let receipts = receiver.await_taken(4).await;
    let mut seen: Vec<_> = receipts
        .iter()
        .map(|it| format!("{} {}", text(&it["data"]["participant"]), text(&it["data"]["status"])))
        .collect();
    seen.sort();
    assert_eq!(
        seen,
        ["15550100002@c.us delivered", "15550100002@c.us read", "15550100003@c.us delivered", "15550100003@c.us read"]
    );
}

#[tokio::test]
async fn what_whatsapp_refuses_in_a_group_is_a_named_error() {
    let gateway = Gateway::linked().await;
    let group = gateway.group_with(&[]).await;
    let send = async |chat: &str| {
        gateway.refusal(Method::POST, "sessions/main/messages/send-text", json!({"chatId": chat, "text": "x"})).await
    };
    assert_eq!(send("120363000000000001@g.us").await, "404 GROUP_NOT_FOUND");
    assert!(gateway.messages("").await.is_empty());
    assert_eq!(
        gateway.refusal(Method::GET, &format!("sessions/main/groups/{group}/invite-code"), Value::Null).await,
        "403 WHATSAPP_REFUSED"
    );
    assert_eq!(
        gateway.refusal(Method::GET, "sessions/main/groups/join-info?code=NONE", Value::Null).await,
        "404 INVITE_NOT_FOUND"
    );
    gateway.post(&format!("sessions/main/groups/{group}/leave"), Value::Null).await;
    assert!(send(&group).await.starts_with("403 "));
}

#[tokio::test]
async fn a_community_takes_groups_in_and_lets_them_go() {
    let gateway = Gateway::linked().await;
    let id = gateway.post("sessions/main/communities", json!({"name": "School"})).await["id"].take();
    let path = format!("sessions/main/communities/{}", text(&id));
    gateway
        .post("sessions/main/groups", json!({"name": "Parents", "participants": [CONTACT], "communityId": id}))
        .await;
    let loose = gateway.post("sessions/main/groups", json!({"name": "Choir"})).await;
    let (member, count) = (format!("{path}/groups/{}", text(&loose["id"])), async || {
        list(gateway.get(&format!("{path}/groups")).await).len()
    });
    gateway.ok(Method::PUT, &member, Value::Null).await;
    assert_eq!((count().await, &gateway.state_of(CONTACT).await["groups"][0]["community"]), (2, &id));
    gateway.ok(Method::DELETE, &member, Value::Null).await;
    assert_eq!(
        (count().await, column(&list(gateway.get("sessions/main/communities").await), "/name")),
        (1, vec!["School".to_owned()])
    );
    gateway.ok(Method::DELETE, &path, Value::Null).await;
    assert_eq!(
        (
            gateway.get("sessions/main/communities").await,
            gateway.state_of(CONTACT).await["groups"][0]["community"].take()
        ),
        (json!([]), Value::Null)
    );
}

#[tokio::test]
async fn a_channels_posts_and_their_changes_reach_a_follower() {
    let gateway = Gateway::linked().await;
    gateway.add_linked("owner", OTHER).await;
    let channel = gateway.post("sessions/owner/channels", json!({"name": "News"})).await;
    gateway
        .post(
            "sessions/main/channels/subscribe",
            json!({"inviteCode": format!("https://whatsapp.com/channel/{}", text(&channel["inviteCode"]))}),
        )
        .await;
    let own = async |route: &str, mut body: Value| {
        body["chatId"] = channel["id"].clone();
        gateway.post(&format!("sessions/owner/messages/{route}"), body).await
    };
    let post = own("send-document", json!({"base64": "AAAA", "caption": "Old"})).await["messageId"].take();
    let event = gateway.event_of("message.received", text(&post)).await;
    assert_eq!(
        (
            &event["kind"],
            client().get(text(&event["media"]["url"])).send().await.unwrap().bytes().await.unwrap().to_vec()
        ),
        (&json!("channel"), vec![0; 3])
    );
    own("edit", json!({"messageId": post, "body": "New"})).await;
    until_true("the edit", async || gateway.messages("").await[0]["body"] == "New").await;
    own("delete", json!({"messageId": post})).await;
    until_true("the deletion", async || gateway.messages("").await[0]["type"] == "revoked").await;
    gateway.caught_up().await;
    let refusal = gateway
        .refusal(Method::POST, "sessions/main/messages/send-text", json!({"chatId": channel["id"], "text": "x"}))
        .await;
    assert_eq!(refusal, "403 SEND_REFUSED");
}
