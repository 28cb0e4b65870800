//! What changes behind a session's back: other people's keys and devices, groups, calls, and the phone's own reading.

use reqwest::Method;

use crate::support::*;

#[tokio::test]
async fn a_contact_who_has_installed_whatsapp_again_reads_the_next_message() {
    let gateway = Gateway::linked().await;
    let group = gateway.group_with(&[]).await;
    gateway.assert_converses().await;
    gateway.send(&group, "before").await;
    gateway.phone_does(CONTACT, json!({"action": "reinstall"})).await;
    gateway.caught_up().await;
    for chat in [CONTACT, &group] {
        gateway.received_by(CONTACT, &gateway.send(chat, "after").await["messageId"]).await;
    }
    gateway.assert_converses().await;
}

#[tokio::test]
async fn a_message_that_none_of_the_recipients_devices_could_read_is_not_called_sent() {
    let gateway = Gateway::linked().await;
    gateway.fault_with("refuse_keys", json!({"to": CONTACT})).await;
    let request = json!({"chatId": CONTACT, "text": "anyone?"});
    assert_eq!(gateway.refusal(Method::POST, "sessions/main/messages/send-text", request).await, "403 SEND_REFUSED");
    assert_eq!(column(&gateway.messages("").await, "/status"), ["failed"]);
    gateway.fault("clear").await;
    gateway.assert_converses().await;
}

/// Whether the member could read the next message without asking for it again.
async fn has_the_key(gateway: &Gateway, member: &str, group: &str) -> bool {
    let fault = async |kind| gateway.post("sandbox/faults", json!({"phone": member, "kind": kind})).await;
    let id = gateway.send(group, "with the key").await["messageId"].take();
    gateway.act("main", "stop").await;
    fault("clear").await;
    gateway.inbox(member).await.iter().any(|message| message["id"] == id)
}

#[tokio::test]
async fn a_member_whose_keys_could_not_be_fetched_gets_the_groups_key_with_the_next_message() {
    let gateway = Gateway::linked().await;
    let group = gateway.group_with(&[OTHER.to_owned()]).await;
    gateway.post("sandbox/faults", json!({"phone": OTHER, "kind": "phone_offline"})).await;
    gateway.fault_with("refuse_keys", json!({"to": OTHER})).await;
    gateway.send(&group, "without the key").await;
    gateway.fault("clear").await;
    assert!(has_the_key(&gateway, OTHER, &group).await);
}

#[tokio::test]
async fn a_member_of_whom_no_notice_came_is_found_by_the_servers_count_of_devices() {
    let gateway = Gateway::linked().await;
    let group = gateway.group_with(&[]).await;
    gateway.send(&group, "first").await;
    let queries = gateway.count_of("groupQueries").await;
    for _ in 0..3 {
        gateway.send(&group, "to the same devices").await;
    }
    assert_eq!(gateway.count_of("groupQueries").await, queries);

    gateway.phone(json!({"phone": OTHER})).await;
    gateway.post("sandbox/faults", json!({"phone": OTHER, "kind": "phone_offline"})).await;
    gateway.fault("lose_notices").await;
    gateway
        .phone_does(CONTACT, json!({"action": "change_members", "group": group, "change": "add", "members": [OTHER]}))
        .await;
    gateway.send(&group, "without the key").await;
    assert!(has_the_key(&gateway, OTHER, &group).await);
}

#[tokio::test]
async fn a_dirty_notice_brings_groups_and_the_synced_state_up_to_date() {
    let gateway = Gateway::linked().await;
    let group = gateway.group_with(&[]).await;
    for chat in [CONTACT, &group] {
        gateway.send(chat, "hello").await;
    }
    gateway.jobs_done().await;
    gateway.fault("lose_notices").await;
    gateway.phone_does(CONTACT, json!({"action": "rename_group", "group": group, "name": "Crew"})).await;
    gateway.phone_does(ACCOUNT, json!({"action": "archive", "chat": CONTACT, "archived": true})).await;
    gateway.fault("dirty").await;
    until_true("the name", async || gateway.chat(&group).await["name"] == "Crew").await;
    until_true("the archive", async || gateway.chat(CONTACT).await["archived"] == true).await;
}

#[tokio::test]
async fn a_lid_is_asked_for_again_when_the_server_says_so() {
    let gateway = Gateway::linked().await;
    gateway.fault("refresh_lid").await;
    gateway.send(CONTACT, "hello").await;
    until_true("a second look-up", async || gateway.count_of("lookups").await == 2).await;
}

#[tokio::test]
async fn a_message_that_was_withheld_is_fetched_from_the_phone() {
    let gateway = Gateway::linked().await;
    gateway.fault("withhold").await;
    let id = gateway.contact_says("from the phone").await;
    assert_eq!(gateway.event_of("message.received", &id).await["body"], "from the phone");
    assert_eq!(column(&gateway.messages("").await, "/body"), ["from the phone"]);
}

#[tokio::test]
async fn a_groups_timer_from_before_the_link_is_on_the_first_message() {
    let gateway = Gateway::linked().await;
    gateway.phone(json!({"phone": OTHER})).await;
    let group = gateway.group_with(&[OTHER.to_owned()]).await;
    gateway.post("sessions/main/chats/ephemeral", json!({"chatId": group, "ephemeralSeconds": 86_400})).await;
    gateway.add_linked("late", OTHER).await;
    let sent = gateway.post("sessions/late/messages/send-text", json!({"chatId": group, "text": "hello"})).await;
    let proto = proto_of(&gateway.received_by(CONTACT, &sent["messageId"]).await);
    assert_eq!(proto.extended_text_message.context_info.expiration, Some(86_400));
}

#[tokio::test]
async fn what_is_read_on_the_phone_is_no_longer_unread() {
    let gateway = Gateway::linked().await;
    let group = gateway.group_with(&[]).await;
    for to in [ACCOUNT, ACCOUNT, &group] {
        gateway.contact_sends(json!({"to": to, "text": "read"})).await;
    }
    gateway.caught_up().await;
    gateway.act("main", "stop").await;
    gateway.post(&format!("sandbox/phones/{ACCOUNT}/read"), json!({})).await;
    gateway.contact_says("unread").await;
    gateway.act("main", "start").await;
    gateway.caught_up().await;
    assert_eq!([&gateway.chat(CONTACT).await["unreadCount"], &gateway.chat(&group).await["unreadCount"]], [1, 0]);
}

#[tokio::test]
async fn calls_that_came_while_the_session_was_away_end_as_they_did() {
    let gateway = Gateway::linked().await;
    gateway.act("main", "stop").await;
    let call = async || {
        gateway.phone_does(CONTACT, json!({"action": "call", "to": ACCOUNT, "video": true})).await["id"].take()
    };
    for (phone, action) in [(ACCOUNT, "answer_call"), (ACCOUNT, "hang_up"), (CONTACT, "hang_up")] {
        gateway.phone_does(phone, json!({"action": action, "call": call().await})).await;
    }
    let ringing = call().await;
    gateway.act("main", "start").await;
    assert_eq!(gateway.await_events("call.received", 1).await[0]["callId"], ringing);
    for event in ["call.accepted", "call.rejected", "call.missed"] {
        let ended = gateway.events(event).await;
        assert_eq!(
            json!([ended.len(), ended[0]["from"], ended[0]["isVideo"]]),
            json!([1, "15550100002@c.us", true]),
            "{event}"
        );
    }
}

#[tokio::test]
async fn a_dash_is_no_name() {
    let gateway = Gateway::linked().await;
    gateway.contact_says("as Ann").await;
    gateway.phone(json!({"phone": CONTACT, "name": "-"})).await;
    gateway.event_of("message.received", &gateway.contact_says("nameless").await).await;
    assert_eq!(gateway.chat(CONTACT).await["name"], "Ann");
}
