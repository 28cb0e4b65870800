//! A person is named inside a message in the form that its chat uses.

use crate::support::*;

async fn group_of_kind(gateway: &Gateway, kind: &str) -> String {
    let action = json!({"action": "create_group", "name": "Team", "members": [ACCOUNT, OTHER], "kind": kind});
    text(&gateway.phone_does(CONTACT, action).await["id"]).to_owned()
}

/// Who a reply quotes, who it mentions, its text, and who the key of a reaction names, as the contact's phone gets them.
async fn names_in(gateway: &Gateway, chat: &str, id: &str, mentioned: &str) -> [String; 4] {
    let text = format!("@{}", mentioned.split('@').next().unwrap());
    let reply = json!({"chatId": chat, "text": text, "quotedMessageId": id, "mentions": [mentioned]});
    let reply = proto_of(&gateway.arrives_as("send-text", reply).await).extended_text_message;
    gateway.send_by("react", json!({"chatId": chat, "messageId": id, "emoji": "👍"})).await;
    let key = proto_of(gateway.inbox(CONTACT).await.last().unwrap()).reaction_message.key.clone();
    let info = &reply.context_info;
    [
        info.participant.clone(),
        info.mentioned_jid.first().cloned(),
        reply.text.clone(),
        key.participant.clone().or(key.remote_jid.clone()),
    ]
    .map(Option::unwrap)
}

fn all_of(id: &str) -> [String; 4] {
    [id.to_owned(), id.to_owned(), format!("@{}", id.split('@').next().unwrap()), id.to_owned()]
}

#[tokio::test]
async fn a_chat_that_goes_by_lid_names_people_by_lid_also_one_who_has_left() {
    let gateway = Gateway::linked().await;
    let direct = gateway.contact_says("hello").await;
    gateway.event_of("message.received", &direct).await;
    assert_eq!(names_in(&gateway, CONTACT, &direct, CONTACT).await, all_of(&gateway.lid_of(CONTACT).await));

    let group = gateway.group_with(&[OTHER.to_owned()]).await;
    let farewell = gateway.phone_sends(OTHER, json!({"to": group, "text": "bye"})).await;
    gateway.phone_does(OTHER, json!({"action": "leave_group", "group": group})).await;
    gateway.caught_up().await;
    gateway.reconnect().await;
    assert_eq!(names_in(&gateway, &group, &farewell, OTHER).await, all_of(&gateway.lid_of(OTHER).await));
}

#[tokio::test]
async fn a_group_that_goes_by_number_names_people_by_number() {
    let gateway = Gateway::linked().await;
    let group = group_of_kind(&gateway, "by_number").await;
    let id = gateway.phone_sends(OTHER, json!({"to": group, "text": "hello"})).await;
    assert_eq!(gateway.event_of("message.received", &id).await["author"], format!("{OTHER}@c.us"));
    let lid = gateway.lid_of(OTHER).await;
    assert_eq!(names_in(&gateway, &group, &id, &lid).await, all_of(&format!("{OTHER}@s.whatsapp.net")));

    let poll = gateway.send_by("send-poll", json!({"chatId": group, "name": "Lunch?", "options": ["Yes", "No"]})).await;
    gateway.phone_sends(OTHER, json!({"to": group, "target": poll["messageId"], "vote": ["No"]})).await;
    assert_eq!(gateway.await_events("poll.vote", 1).await[0]["selectedOptions"], json!(["No"]));
}

#[tokio::test]
async fn a_mention_and_a_card_with_the_ninth_digit_name_the_account_that_exists() {
    let gateway = Gateway::linked().await;
    let (account, typed) = ("557580000001", "5575980000001");
    let group = gateway.group_with(&[account.to_owned()]).await;
    let (mention, lid) = (
        gateway.arrives_as("send-text", json!({"chatId": group, "text": format!("Hi @{typed}")})).await,
        gateway.lid_of(account).await,
    );
    assert_eq!(
        (&mention["mentions"], text(&mention["text"])),
        (&json!([lid]), &*format!("Hi @{}", lid.trim_end_matches("@lid")))
    );

    let card = gateway.arrives_as("send-contact", json!({"contactName": "Bia", "contactNumber": typed})).await;
    let vcard = proto_of(&card).contact_message.vcard.clone().unwrap();
    assert!(vcard.contains(&format!("waid={account}:+{typed}")), "{vcard}");
}

#[tokio::test]
async fn reactions_in_an_announcement_group_are_encrypted_both_ways() {
    let gateway = Gateway::linked().await;
    let group = group_of_kind(&gateway, "announcement").await;
    let id = gateway.contact_sends(json!({"to": group, "text": "News"})).await;
    gateway.event_of("message.received", &id).await;
    gateway.send_by("react", json!({"chatId": group, "messageId": id, "emoji": "👍"})).await;
    assert_eq!(column(&gateway.inbox(CONTACT).await, "/text"), ["👍"]);

    gateway.phone_sends(OTHER, json!({"to": group, "target": id, "reaction": "🎉"})).await;
    let reactions = format!("sessions/main/messages/{group}/{id}/reactions");
    until_true("their reaction", async || gateway.get(&reactions).await.to_string().contains('🎉')).await;
}
