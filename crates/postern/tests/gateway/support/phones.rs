//! Drives the sandbox's phones.

use base64::prelude::*;
use waproto::whatsapp as wa;

use super::{ACCOUNT, CONTACT, Gateway, KEY, Value, client, json, text, until};

/// A second contact, whom a test has to make.
pub(crate) const OTHER: &str = "15550100003";

/// Of an entry in a phone's inbox.
pub(crate) fn proto_of(entry: &Value) -> wa::Message {
    waproto::codec::message_decode(&BASE64_STANDARD.decode(text(&entry["proto"])).unwrap()).unwrap()
}

impl Gateway {
    /// `route` follows `messages/`. The recipient is the contact, unless the body names one.
    pub(crate) async fn send_by(&self, route: &str, mut body: Value) -> Value {
        body.as_object_mut().unwrap().entry("chatId").or_insert(json!(CONTACT));
        self.post(&format!("sessions/main/messages/{route}"), body).await
    }

    /// What the contact's phone made of it.
    pub(crate) async fn arrives_as(&self, route: &str, body: Value) -> Value {
        let sent = self.send_by(route, body).await;
        self.received_by(CONTACT, &sent["messageId"]).await
    }

    pub(crate) async fn received_by(&self, phone: &str, id: &Value) -> Value {
        until("the phone to get it", async || self.inbox(phone).await.into_iter().find(|it| it["id"] == *id)).await
    }

    /// To the account, unless the message says otherwise.
    pub(crate) async fn contact_sends(&self, mut message: Value) -> String {
        message.as_object_mut().unwrap().entry("to").or_insert(json!(ACCOUNT));
        self.phone_sends(CONTACT, message).await
    }

    pub(crate) async fn contact_sends_proto(&self, proto: &wa::Message) -> String {
        self.contact_sends(json!({"proto": BASE64_STANDARD.encode(waproto::codec::message_to_vec(proto))})).await
    }

    /// The `data` of the event of that kind and id.
    pub(crate) async fn event_of(&self, name: &str, id: &str) -> Value {
        until(&format!("{name} of {id}"), async || self.events(name).await.into_iter().find(|event| event["id"] == id))
            .await
    }

    pub(crate) async fn phone_does(&self, phone: &str, action: Value) -> Value {
        self.post(&format!("sandbox/phones/{phone}/actions"), action).await
    }

    pub(crate) async fn state_of(&self, phone: &str) -> Value {
        self.get(&format!("sandbox/phones/{phone}/state")).await
    }

    pub(crate) async fn lid_of(&self, phone: &str) -> String {
        text(&self.get(&format!("sandbox/phones/{phone}")).await["lid"]).to_owned()
    }

    /// A group that the contact runs, with the account and these others in it.
    pub(crate) async fn group_with(&self, others: &[String]) -> String {
        let members = [others, &[ACCOUNT.to_owned()]].concat();
        text(&self.phone_does(CONTACT, json!({"action": "create_group", "name": "Team", "members": members})).await["id"]).to_owned()
    }

    /// Through the Cloud API's route. Returns its id.
    pub(crate) async fn upload(&self, content: &str) -> String {
        let form = format!(
            "--B\r\nContent-Disposition: form-data; name=\"file\"; filename=\"a.txt\"\r\n\r\n{content}\r\n--B--\r\n"
        );
        let request = client().post(format!("{}/v24.0/{ACCOUNT}/media", self.url)).bearer_auth(KEY);
        let (status, answer) =
            Self::answer(request.header("content-type", "multipart/form-data; boundary=B").body(form)).await;
        assert_eq!(status, 200, "{answer}");
        text(&answer["id"]).to_owned()
    }

    pub(crate) async fn configure(&self, config: Value) {
        self.ok(reqwest::Method::PATCH, "sessions/main/config", config).await;
    }
}
