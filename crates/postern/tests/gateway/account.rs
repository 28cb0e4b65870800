//! What a session does by itself, and what it keeps in step with its phone.

use reqwest::Method;

use crate::support::*;

#[tokio::test]
async fn history_is_stored_within_its_age_limit_and_fires_no_event() {
    let gateway = Gateway::linked().await;
    gateway.configure(json!({"historyDays": 10})).await;
    gateway.contact_says("live before").await;
    // A hundred a day, in two chunks.
    gateway
        .phone_does(
            ACCOUNT,
            json!({"action": "share_history", "chats": [CONTACT, OTHER], "messages": 6000, "days": 60}),
        )
        .await;
    gateway.contact_says("live after").await;
    until_true("the history", async || gateway.get("sessions/main/messages").await["total"] == 1002).await;
    gateway.caught_up().await;

    let history = list(gateway.get(&format!("sessions/main/messages/{CONTACT}/history?limit=4")).await);
    assert_eq!(column(&history, "/body"), ["Old message 2", "Old message 0", "live before", "live after"]);
    assert_eq!((gateway.events("message.received").await.len(), gateway.events("message.sent").await.len()), (2, 0));
    assert_eq!(gateway.get("sessions/main/chats").await[0]["unreadCount"], 2);
    assert_eq!(
        (gateway.get("search?q=old+999").await["total"].take(), gateway.get("search?q=old+1000").await["total"].take()),
        (json!(1), json!(0))
    );
}

#[tokio::test]
async fn what_a_session_ignores_is_acknowledged_and_leaves_nothing() {
    let gateway = Gateway::linked().await;
    gateway
        .configure(
            json!({"ignoreGroups": true, "ignoreStatus": true, "ignoreChannels": true, "ignoreOwnMessages": true}),
        )
        .await;
    let channel = gateway.phone_does(CONTACT, json!({"action": "create_channel", "name": "News"})).await;
    gateway.phone_does(ACCOUNT, json!({"action": "follow_channel", "code": channel["inviteCode"]})).await;
    let cursor = gateway.get("events").await["next"].take();
    gateway.contact_sends(json!({"to": gateway.group_with(&[]).await, "text": "group"})).await;
    gateway.contact_sends(json!({"to": "status@broadcast", "recipients": [ACCOUNT], "text": "status"})).await;
    gateway.contact_sends(json!({"to": channel["id"], "text": "channel"})).await;
    gateway.phone_sends(ACCOUNT, json!({"to": CONTACT, "text": "own"})).await;
    gateway.contact_says("wanted").await;
    gateway.caught_up().await;
    assert_eq!(
        column(&list(gateway.get(&format!("events?after={cursor}")).await["events"].take()), "/data/body"),
        ["wanted"]
    );
    assert_eq!(gateway.messages("").await.len(), 1);
}

#[tokio::test]
async fn messages_are_read_on_receipt_and_a_rule_answers_once_in_its_cooldown() {
    let gateway = Gateway::linked().await;
    gateway.configure(json!({"readOnReceipt": true})).await;
    let conditions = json!({"conditions": [{"field": "body", "operator": "contains", "value": "price"}]});
    gateway
        .post("sessions/main/automation-rules", json!({"name": "Prices", "replyText": "Ten", "conditions": conditions}))
        .await;
    let last = gateway
        .post("sessions/main/automation-rules", json!({"name": "Rest", "replyText": "Hello", "cooldownSeconds": 0}))
        .await;
    for (words, answers) in [("The PRICE?", 1), ("price again", 1), ("hi", 2), ("hi", 3)] {
        gateway.contact_says(words).await;
        let sent = format!("sandbox/phones/{CONTACT}/sent");
        until_true("the ticks", async || list(gateway.get(&sent).await).iter().all(|it| it["status"] == "read")).await;
        until_true("the answer", async || gateway.inbox(CONTACT).await.len() >= answers).await;
    }
    assert_eq!(column(&gateway.inbox(CONTACT).await, "/text"), ["Ten", "Hello", "Hello"]);
    gateway.ok(Method::DELETE, &format!("sessions/main/automation-rules/{}", text(&last["id"])), Value::Null).await;
    assert_eq!(column(&list(gateway.get("sessions/main/automation-rules").await), "/name"), ["Prices"]);

    let (overview, by_time, session) = (
        gateway.get("stats/overview").await,
        gateway.get("stats/messages?period=7d").await,
        gateway.get("stats/sessions/main").await,
    );
    assert_eq!(
        json!([overview["messages"]["sent"], overview["messages"]["received"], overview["sessions"]["byStatus"]]),
        json!([3, 4, {"ready": 1}])
    );
    assert_eq!(
        json!([by_time["byType"], by_time["bySession"][0]["name"], by_time["topChats"][0]["messageCount"]]),
        json!([{"text": 7}, "main", 7])
    );
    assert_eq!(
        list(session["hourlyActivity"].clone()).iter().map(|hour| hour["received"].as_u64().unwrap()).sum::<u64>(),
        4
    );
}

#[tokio::test]
async fn each_way_a_call_ends_is_an_event_and_calls_can_be_rejected_with_a_text() {
    let gateway = Gateway::linked().await;
    let call = async || {
        gateway.phone_does(CONTACT, json!({"action": "call", "to": ACCOUNT, "video": true})).await["id"].take()
    };
    for (phone, action, event) in [(CONTACT, "hang_up", "call.missed"), (ACCOUNT, "answer_call", "call.accepted")] {
        let id = call().await;
        gateway.caught_up().await;
        gateway.phone_does(phone, json!({"action": action, "call": id})).await;
        let ended = gateway.await_events(event, 1).await.remove(0);
        assert_eq!(json!([ended["callId"], ended["from"], ended["isVideo"]]), json!([id, "15550100002@c.us", true]));
    }
    gateway.configure(json!({"autoRejectCalls": true, "rejectCallText": "Please write"})).await;
    let id = call().await;
    assert_eq!(until("the text", async || gateway.inbox(CONTACT).await.pop()).await["text"], "Please write");
    assert_eq!(gateway.state_of(CONTACT).await["calls"][text(&id)], "rejected");
    gateway.caught_up().await;
    assert_eq!(
        (
            gateway.events("call.received").await.len(),
            gateway.events("call.rejected").await.len(),
            gateway.events("call.missed").await.len()
        ),
        (3, 1, 1)
    );
}

#[tokio::test]
async fn the_phone_and_the_session_take_turns_at_the_synced_state() {
    let gateway = Gateway::linked().await;
    gateway.contact_says("hi").await;
    gateway.phone_does(ACCOUNT, json!({"action": "archive", "chat": CONTACT, "archived": true})).await;
    until_true("the chat to be archived", async || gateway.get("sessions/main/chats").await[0]["archived"] == true)
        .await;
    gateway.post("sessions/main/chats/archive", json!({"chatId": CONTACT, "archive": false})).await;

    let contact = format!("sessions/main/contacts/{CONTACT}");
    gateway.ok(Method::PUT, &contact, json!({"firstName": "Ann"})).await;
    gateway.ok(Method::DELETE, &contact, Value::Null).await;
    assert_eq!(
        gateway.state_of(ACCOUNT).await["synced"],
        json!({"archive/15550100002": "false", "setting_pushName": "Phone 15550100001"})
    );
    gateway.ok(Method::PUT, &contact, json!({"firstName": "Ann", "lastName": "Lee"})).await;
    assert_eq!(
        (
            gateway.state_of(ACCOUNT).await["synced"]["contact/15550100002"].take(),
            gateway.get(&contact).await["name"].take()
        ),
        (json!("Ann Lee"), json!("Ann Lee"))
    );

    gateway.ok(Method::PUT, "sessions/main/profile/name", json!({"name": "Shop"})).await;
    gateway.session_when("main", "/pushName", "Shop").await;
    until_true("the account to be offline", async || gateway.device().await["presence"] == "unavailable").await;
}

#[tokio::test]
async fn privacy_the_default_timer_and_the_lid_map_are_whatsapps() {
    let gateway = Gateway::linked().await;
    let privacy = gateway
        .ok(Method::PUT, "sessions/main/profile/privacy", json!({"lastSeen": "contacts", "calls": "known"}))
        .await;
    assert_eq!(json!([privacy["lastSeen"], privacy["calls"], privacy["about"]]), json!(["contacts", "known", "all"]));
    assert_eq!(
        gateway.refusal(Method::PUT, "sessions/main/profile/privacy", json!({"about": "none", "online": "none"})).await,
        "400 VALIDATION_FAILED"
    );
    gateway.ok(Method::PUT, "sessions/main/profile/ephemeral", json!({"ephemeralSeconds": 604_800})).await;
    let state = gateway.state_of(ACCOUNT).await;
    assert_eq!(
        json!([state["privacy"], state["defaultTimer"]]),
        json!([{"last": "contacts", "calladd": "known"}, 604_800])
    );

    gateway.assert_converses().await;
    let lid = gateway.lid_of(CONTACT).await;
    assert!(
        list(gateway.get("sessions/main/contacts/lid-map").await)
            .contains(&json!({"contactId": "15550100002@c.us", "phone": CONTACT, "lid": lid}))
    );
    assert_eq!(gateway.get(&format!("sessions/main/contacts/{lid}/phone")).await["phone"], CONTACT);
}

#[tokio::test]
async fn search_ignores_case_accents_and_operators_and_follows_edits() {
    let gateway = Gateway::linked().await;
    gateway.contact_says("O Relatório está pronto, 東京で").await;
    let sent = gateway.send(CONTACT, "relatorio \"OR\" draft*").await;
    let found = async |query: &str| list(gateway.get(&format!("search?{query}")).await["hits"].take()).len();
    for (query, count) in [
        ("q=RELATORIO", 2),
        ("q=relat+pronto", 1),
        ("q=京", 1),
        ("q=%22or%22+draft*", 1),
        ("q=relat&direction=outgoing", 1),
        ("q=elat", 0),
    ] {
        assert_eq!(found(query).await, count, "{query}");
    }
    gateway.send_by("edit", json!({"messageId": sent["messageId"], "body": "final"})).await;
    assert_eq!((found("q=draft").await, found("q=final&sessionId=main").await), (0, 1));
}

#[tokio::test]
async fn an_at_sign_in_a_name_or_a_text_costs_no_connection() {
    let mut gateway = Gateway::linked().await;
    gateway.ok(Method::PUT, "sessions/main/profile/status", json!({"status": "shop_1@example.com"})).await;
    gateway.ok(Method::PUT, "sessions/main/profile/name", json!({"name": "Shop @ Home"})).await;
    let state = gateway.state_of(ACCOUNT).await;
    assert_eq!(
        (text(&state["about"]), text(&state["synced"]["setting_pushName"])),
        ("shop_1@example.com", "Shop @ Home")
    );

    let made = gateway.post("sessions/main/groups", json!({"name": "Lunch @ noon", "participants": [CONTACT]})).await;
    let group = format!("sessions/main/groups/{}", text(&made["id"]));
    gateway.ok(Method::PUT, &format!("{group}/description"), json!({"description": "ask@example.com"})).await;
    let read = gateway.get(&group).await;
    assert_eq!((text(&read["name"]), text(&read["description"])), ("Lunch @ noon", "ask@example.com"));
    gateway.phone(json!({"phone": CONTACT, "name": "Ann @ Work"})).await;
    gateway.assert_converses().await;
    assert!(gateway.events("session.disconnected").await.is_empty());
    gateway.restart().await;
    gateway.ready().await;
    gateway.assert_converses().await;
}
