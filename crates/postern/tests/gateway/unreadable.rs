//! Messages that are broken, of an unknown kind, or cannot be decrypted.

use crate::support::*;

const HALF_EMOJI: &[u8] = b"\xed\xa0\xbd";

fn field(number: u64, content: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    buffa::encoding::encode_varint(number << 3 | 2, &mut bytes);
    buffa::encoding::encode_varint(content.len() as u64, &mut bytes);
    [&bytes, content].concat()
}

async fn received(gateway: &Gateway, to: &str, bytes: &[u8]) -> Value {
    gateway.event_of("message.received", &gateway.contact_sends(json!({"to": to, "proto": base64(bytes)})).await).await
}

#[tokio::test]
async fn half_an_emoji_is_repaired_in_a_chat_a_group_and_a_channel_and_from_the_phone() {
    let gateway = Gateway::linked().await;
    let cut = field(1, &[b"see you ", HALF_EMOJI].concat());
    let quoting = field(6, &[field(1, b"Yes"), field(17, &[field(1, b"Q1"), field(3, &cut)].concat())].concat());
    let channel = gateway.phone_does(CONTACT, json!({"action": "create_channel", "name": "News"})).await;
    gateway.post("sessions/main/channels/subscribe", json!({"inviteCode": channel["inviteCode"]})).await;
    for chat in [ACCOUNT, &gateway.group_with(&[]).await, text(&channel["id"])] {
        assert_eq!(received(&gateway, chat, &cut).await["body"], "see you \u{fffd}", "{chat}");
        let reply = received(&gateway, chat, &quoting).await;
        assert_eq!((&reply["body"], &reply["quotedMessage"]["body"]), (&json!("Yes"), &json!("see you \u{fffd}")));
    }
    let own = gateway.phone_sends(ACCOUNT, json!({"to": CONTACT, "proto": base64(&cut)})).await;
    assert_eq!(gateway.event_of("message.sent", &own).await["body"], "see you \u{fffd}");
}

#[tokio::test]
async fn what_cannot_be_read_is_stored_with_its_exact_bytes_also_from_a_backlog() {
    let gateway = Gateway::linked().await;
    let forged = field(13, &[field(1, b"postern:original"), field(2, b"AAAA")].concat());
    let countless = field(13, &field(2, &field(17, b"")).repeat(50_000));
    let all = [field(4000, b"a kind of next year"), b"\x0a\x7f cut short".to_vec(), vec![0xff; 9], forged, countless];
    let group = gateway.group_with(&[]).await;
    gateway.act("main", "stop").await;
    let mut sent = Vec::new();
    for (to, bytes) in [ACCOUNT, &group].into_iter().flat_map(|to| all.iter().map(move |bytes| (to, bytes))) {
        sent.push((gateway.contact_sends(json!({"to": to, "proto": base64(bytes)})).await, bytes));
    }
    gateway.act("main", "start").await;
    for (id, bytes) in sent {
        let event = gateway.event_of("message.received", &id).await;
        assert!(event["type"] == "unknown" && decoded(&event["raw"]) == *bytes, "{:?}", &bytes[..9]);
    }
    gateway.caught_up().await;
}

#[tokio::test]
async fn a_message_that_does_not_decrypt_is_reported_and_replaced_when_it_comes() {
    let gateway = Gateway::linked().await;
    gateway.assert_converses().await;
    gateway.post("sandbox/faults", json!({"phone": CONTACT, "kind": "phone_offline"})).await;
    let id = gateway.contact_sends(json!({"text": "at last", "corrupt": true})).await;
    let report = gateway.event_of("message.undecryptable", &id).await;
    assert_eq!((&report["from"], &report["undecryptable"]), (&json!(format!("{CONTACT}@c.us")), &json!(true)));
    let stored = async || gateway.messages(&format!("messageId={id}")).await;
    assert_eq!(column(&stored().await, "/type"), ["unknown"]);
    gateway.send_by("react", json!({"messageId": id, "emoji": "❓"})).await;

    gateway.post("sandbox/faults", json!({"phone": CONTACT, "kind": "clear"})).await;
    assert_eq!(gateway.event_of("message.received", &id).await["body"], "at last");
    assert_eq!(column(&stored().await, "/body"), ["at last"]);
    assert!(gateway.get(&format!("sessions/main/messages/{CONTACT}/{id}/reactions")).await.to_string().contains('❓'));
    assert_eq!(gateway.get("sessions/main/messages").await["total"], 3);
}
