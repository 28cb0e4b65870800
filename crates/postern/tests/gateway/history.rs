//! All that the history of a phone says of its chats and messages.

use std::io::Write;

use postern_core::{Timestamp, proto};
use wa::web_message_info::{Status, StubType};
use waproto::whatsapp as wa;

use crate::support::*;

fn jid(phone: &str) -> String {
    format!("{phone}@s.whatsapp.net")
}

fn entry(id: &str, from_me: bool, message: Option<wa::Message>) -> wa::WebMessageInfo {
    let key = proto!(wa::MessageKey { remote_jid: jid(CONTACT), from_me, id: id.to_owned() });
    proto!(wa::WebMessageInfo { key, message, message_timestamp: Timestamp::now().seconds().unsigned_abs() - 600 })
}

fn saying(text: &str) -> Option<wa::Message> {
    Some(proto!(wa::Message { conversation: text.to_owned() }))
}

fn edit_of(id: &str, text: &str) -> Option<wa::Message> {
    let (key, r#type) =
        (proto!(wa::MessageKey { id: id.to_owned() }), wa::message::protocol_message::Type::MESSAGE_EDIT);
    let protocol_message = proto!(wa::message::ProtocolMessage { key, r#type, edited_message: saying(text) });
    let message = proto!(wa::Message { protocol_message });
    Some(proto!(wa::Message { edited_message: proto!(wa::message::FutureProofMessage { message }) }))
}

/// Inline, as the first chunk comes.
async fn share(gateway: &Gateway, history: wa::HistorySync) {
    let mut packer = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(&waproto::codec::history_sync_to_vec(&history)).unwrap();
    let notice = proto!(wa::message::HistorySyncNotification {
        initial_hist_bootstrap_inline_payload: packer.finish().unwrap()
    });
    let r#type = wa::message::protocol_message::Type::HISTORY_SYNC_NOTIFICATION;
    let protocol_message = proto!(wa::message::ProtocolMessage { r#type, history_sync_notification: notice });
    let bytes = waproto::codec::message_to_vec(&proto!(wa::Message { protocol_message }));
    gateway.phone_sends(ACCOUNT, json!({"to": ACCOUNT, "proto": base64(&bytes)})).await;
    gateway.caught_up().await;
    gateway.jobs_done().await;
}

#[tokio::test]
async fn edits_ticks_reactions_votes_names_and_the_state_of_a_chat_are_kept() {
    let gateway = Gateway::linked().await;
    let options =
        ["Yes", "No"].map(|name| proto!(wa::message::poll_creation_message::Option { option_name: name.to_owned() }));
    let poll = proto!(wa::message::PollCreationMessage { name: "Lunch?".to_owned(), options: options.to_vec() });
    let chosen = vec![<sha2::Sha256 as sha2::Digest>::digest("No").to_vec()];
    let vote = proto!(wa::PollUpdate { vote: proto!(wa::message::PollVoteMessage { selected_options: chosen }) });
    let entries = [
        wa::WebMessageInfo {
            status: Some(Status::READ),
            starred: Some(true),
            reactions: vec![proto!(wa::Reaction { text: "🎉".to_owned() })],
            ..entry("MINE", true, saying("mine"))
        },
        entry("EDITED", false, edit_of("EDITED", "only as its edit")),
        entry("TWICE", false, saying("before")),
        entry("EDIT", false, edit_of("TWICE", "after")),
        wa::WebMessageInfo { message_stub_type: Some(StubType::REVOKE), ..entry("GONE", false, None) },
        wa::WebMessageInfo {
            message_secret: Some(vec![7; 32]),
            poll_updates: vec![vote],
            ..entry("POLL", false, Some(proto!(wa::Message { poll_creation_message: poll })))
        },
    ];
    let messages = Vec::from_iter(entries.into_iter().rev().map(|message| proto!(wa::HistorySyncMsg { message })));
    let chat = proto!(wa::Conversation {
        id: jid(CONTACT),
        messages,
        unread_count: 2_u32,
        archived: true,
        pinned: 5_u32,
        mute_end_time: u64::MAX
    });
    let history = proto!(wa::HistorySync {
        conversations: vec![chat],
        pushnames: vec![proto!(wa::Pushname { id: jid(CONTACT), pushname: "Old Ann".to_owned() })],
        inline_contacts: vec![proto!(wa::InlineContact { pn_jid: jid(OTHER), full_name: "Bo Lee".to_owned() })]
    });
    for _ in 0..2 {
        share(&gateway, history.clone()).await;
    }

    let stored = gateway.messages("").await;
    assert_eq!(column(&stored, "/body"), ["mine", "only as its edit", "after", "", "Lunch?"]);
    assert_eq!((&stored[0]["status"], &stored[3]["type"]), (&json!("read"), &json!("revoked")));
    let shown = gateway.get(&format!("sessions/main/messages/{CONTACT}/history")).await;
    assert_eq!(json!([shown[0]["starred"], shown[2]["edited"], shown[4]["votes"]]), json!([true, true, [0, 1]]));
    assert!(gateway.get(&format!("sessions/main/messages/{CONTACT}/MINE/reactions")).await.to_string().contains('🎉'));
    let chat = gateway.chat(CONTACT).await;
    let state = ["name", "unreadCount", "archived", "pinned", "muted"].map(|field| &chat[field]);
    assert_eq!(json!(state), json!(["Old Ann", 2, true, true, true]));
    assert_eq!(gateway.get(&format!("sessions/main/contacts/{OTHER}")).await["name"], "Bo Lee");
    gateway.send_by("vote-poll", json!({"pollMessageId": "POLL", "options": ["Yes"]})).await;
    assert!(gateway.events("message.received").await.is_empty() && gateway.events("message.edited").await.is_empty());
}

#[tokio::test]
async fn older_messages_are_fetched_on_demand_whatever_their_age() {
    let gateway = Gateway::linked().await;
    gateway.configure(json!({"historyDays": 1})).await;
    let request = json!({"chatId": CONTACT, "count": 40});
    let refusal = gateway.refusal(reqwest::Method::POST, "sessions/main/chats/fetch-history", request.clone()).await;
    assert_eq!(refusal, "400 VALIDATION_FAILED");
    gateway.send(CONTACT, "today").await;
    for round in 1..=2 {
        gateway.post("sessions/main/chats/fetch-history", request.clone()).await;
        assert_eq!(gateway.await_events("history.progress", round).await[round - 1]["series"], "on_demand");
    }
    let times = Vec::from_iter(gateway.messages("").await.iter().map(|message| message["timestamp"].as_i64().unwrap()));
    assert_eq!((times.len(), (times[80] - times[0]) / (24 * 3600)), (81, 80));
}

#[tokio::test]
async fn the_state_from_before_the_link_comes_as_a_snapshot() {
    let gateway = Setup::new().start().await;
    for phone in [ACCOUNT, CONTACT] {
        gateway.phone(json!({"phone": phone})).await;
    }
    for name in ["Ann", "Ann Lee"] {
        gateway.phone_does(ACCOUNT, json!({"action": "save_contact", "contact": CONTACT, "name": name})).await;
    }
    let proxy = Proxy::start().await;
    gateway.post("sessions", json!({"name": "main", "proxyUrl": proxy.url("socks5")})).await;
    gateway.link("main", ACCOUNT).await;
    gateway.jobs_done().await;
    assert_eq!(gateway.get(&format!("sessions/main/contacts/{CONTACT}")).await["name"], "Ann Lee");
    assert!(proxy.requests.lock().iter().any(|line| line.starts_with("GET /v/")), "no snapshot was downloaded");
}
