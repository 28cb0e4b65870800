//! Status posts.

use reqwest::Method;

use crate::support::*;

#[tokio::test]
async fn a_post_to_twenty_thousand_is_accepted_at_once_and_made_once() {
    let gateway = Gateway::linked().await;
    let recipients: Vec<String> = (0..20_000).map(|index| (15_550_200_000_u64 + index).to_string()).collect();
    let on_whatsapp: Vec<&String> = recipients.iter().step_by(100).collect();
    for phone in &on_whatsapp {
        gateway.phone(json!({"phone": phone})).await;
    }
    let body = json!({"text": "Sale", "recipients": recipients, "backgroundColor": "#112233", "font": 6});
    let post = async || {
        Gateway::answer(
            gateway.request(Method::POST, "sessions/main/status/send-text").header("Idempotency-Key", "K").json(&body),
        )
        .await
    };
    let (status, posted) = post().await;
    assert_eq!((status, post().await), (202, (202, posted.clone())));

    let progress = text(&posted["statusUrl"]).trim_start_matches("/api/");
    assert_eq!(
        until("the post to be read", async || Some(gateway.get(progress).await).filter(|it| it["status"] == "read"))
            .await["recipients"],
        20_000
    );
    assert_eq!(post().await.1, posted);
    for phone in [on_whatsapp[0], on_whatsapp[199]] {
        let inbox = gateway.inbox(phone).await;
        let styled = proto_of(&inbox[0]).extended_text_message;
        assert_eq!(
            (inbox.len(), &inbox[0]["chatId"], styled.background_argb, styled.font.map(|font| font as u8)),
            (1, &json!("status@broadcast"), Some(0xff11_2233), Some(6))
        );
    }
    assert!(gateway.inbox(CONTACT).await.is_empty());
}

#[tokio::test]
async fn recipients_can_be_checked_and_default_to_the_address_book() {
    let gateway = Gateway::linked().await;
    let checked = gateway
        .post("sessions/main/status/check-recipients", json!({"recipients": ["+1 555 010 0002", "15550100404"]}))
        .await;
    assert_eq!(
        checked,
        json!([
            {"number": "+1 555 010 0002", "exists": true, "whatsappId": "15550100002@c.us"},
            {"number": "15550100404", "exists": false, "whatsappId": null},
        ])
    );
    assert_eq!(
        gateway.refusal(Method::POST, "sessions/main/status/send-text", json!({"text": "x"})).await,
        "400 VALIDATION_FAILED"
    );
    gateway.phone_does(ACCOUNT, json!({"action": "save_contact", "contact": CONTACT, "name": "Ann Lee"})).await;
    until_true("the name", async || {
        gateway.get(&format!("sessions/main/contacts/{CONTACT}")).await["name"] == "Ann Lee"
    })
    .await;
    let posted = gateway.post("sessions/main/status/send-text", json!({"text": "x"})).await;
    gateway.received_by(CONTACT, &posted["statusId"]).await;
}

#[tokio::test]
async fn a_contacts_post_is_its_own_event_and_no_chat() {
    let gateway = Gateway::linked().await;
    let id = gateway.contact_sends(json!({"to": "status@broadcast", "recipients": [ACCOUNT], "text": "Away"})).await;
    assert_eq!(gateway.event_of("status.received", &id).await["author"], "15550100002@c.us");
    gateway.caught_up().await;
    assert_eq!(
        (gateway.events("message.received").await.len(), gateway.get("sessions/main/chats").await),
        (0, json!([]))
    );
}

#[tokio::test]
async fn a_post_with_no_recipients_follows_the_accounts_status_privacy() {
    let gateway = Gateway::linked().await;
    let (excluded, stranger) = ("15550100004", "15550100005");
    for phone in [OTHER, excluded, stranger] {
        gateway.phone(json!({"phone": phone})).await;
    }
    for contact in [CONTACT, excluded, OTHER] {
        gateway.phone_does(ACCOUNT, json!({"action": "save_contact", "contact": contact, "name": "Saved"})).await;
    }
    until_true("the address book", async || {
        gateway.get("sessions/main/contacts").await.to_string().matches("\"Saved\"").count() >= 3
    })
    .await;
    for (mode, person) in [("contacts_except", excluded), ("only", stranger)] {
        gateway.phone_does(ACCOUNT, json!({"action": "set_status_privacy", "mode": mode, "people": [person]})).await;
        gateway.post("sessions/main/status/send-text", json!({"text": mode})).await;
    }
    let mut seen = Vec::new();
    for phone in [CONTACT, OTHER, excluded, stranger] {
        seen.push(column(&gateway.inbox(phone).await, "/text").join(" "));
    }
    assert_eq!(seen, ["contacts_except", "contacts_except", "", "only"]);
}
