//! Starts a gateway and calls its API.

use reqwest::{Method, RequestBuilder};
use tempfile::TempDir;

use super::database::TestDatabase;
use super::{Process, Sandbox, Value, client, json, list, text, until, until_true};

pub(crate) const KEY: &str = "MARKER-admin-key-0123456789";
/// The number that the session `main` is linked to.
pub(crate) const ACCOUNT: &str = "15550100001";
pub(crate) const CONTACT: &str = "15550100002";

pub(crate) struct Setup {
    pub folder: TempDir,
    pub database: TestDatabase,
    pub settings: Vec<(String, String)>,
}

impl Setup {
    pub(crate) fn new() -> Self {
        let database = TestDatabase::new();
        let url = database.url();
        Self { folder: tempfile::tempdir().unwrap(), database, settings: Sandbox::conditions() }
            .with("DATABASE_URL", &url)
            .with("PORT", "0")
            .with("API_MASTER_KEY", KEY)
            .with("ENGINE_TYPE", "sandbox")
            .with("SSRF_ALLOWED_HOSTS", "127.0.0.1")
            .with("RATE_LIMIT_PER_KEY", "1000000")
            .with("LOG_LEVEL", "debug")
            .with("PATH", &std::env::var("PATH").unwrap())
    }

    /// An empty value unsets it.
    pub(crate) fn with(mut self, name: &str, value: &str) -> Self {
        self.set(name, value);
        self
    }

    pub(crate) fn set(&mut self, name: &str, value: &str) {
        self.settings.retain(|(other, _)| other != name);
        self.settings.push((name.to_owned(), value.to_owned()));
    }

    pub(crate) fn on(self, sandbox: &Sandbox) -> Self {
        self.with("SANDBOX_URL", &sandbox.url)
            .with("WHATSAPP_WS_URL", &sandbox.socket_url())
            .with("CLOUD_API_URL", &sandbox.url)
    }

    /// How many the blob store holds.
    pub(crate) async fn stored_files(&self) -> usize {
        let setting = |wanted: &str| self.settings.iter().find(|(name, _)| name == wanted).map(|(_, value)| value);
        if let Some((endpoint, bucket)) = setting("STORAGE_S3_ENDPOINT").zip(setting("STORAGE_S3_BUCKET")) {
            let listing =
                client().get(format!("{endpoint}/{bucket}")).send().await.unwrap().error_for_status().unwrap();
            return listing.text().await.unwrap().matches("<Key>").count();
        }
        let folders = std::fs::read_dir(self.folder.path().join("data/media")).into_iter().flatten();
        folders.map(|folder| std::fs::read_dir(folder.unwrap().path()).unwrap().count()).sum()
    }

    pub(crate) fn spawn(&self, arguments: &[&str]) -> Process {
        Process::spawn(self.folder.path(), arguments, &self.settings)
    }

    pub(crate) async fn start(self) -> Gateway {
        self.start_with(&["serve"]).await
    }

    /// Keeps media in a new bucket of the S3 server at `POSTERN_TEST_S3`, when that is set.
    pub(crate) async fn with_storage(self) -> Self {
        let is_chosen = self.settings.iter().any(|(name, _)| name == "STORAGE_TYPE");
        let (Ok(endpoint), false) = (std::env::var("POSTERN_TEST_S3"), is_chosen) else { return self };
        let bucket = format!("test-{}", fastrand::u64(..));
        assert!(client().put(format!("{endpoint}/{bucket}")).send().await.unwrap().status().is_success());
        let setup =
            self.with("STORAGE_TYPE", "s3").with("STORAGE_S3_ENDPOINT", &endpoint).with("STORAGE_S3_BUCKET", &bucket);
        setup.with("STORAGE_S3_ACCESS_KEY_ID", "test").with("STORAGE_S3_SECRET_ACCESS_KEY", "MARKER-s3-secret")
    }

    pub(crate) async fn start_with(mut self, arguments: &[&str]) -> Gateway {
        self = self.with_storage().await;
        let mut process = self.spawn(arguments);
        Gateway { url: process.url().await, process, setup: self, client: client() }
    }

    /// With the session `main` linked, and a contact.
    pub(crate) async fn linked(self) -> Gateway {
        let gateway = self.start().await;
        gateway.add_linked("main", ACCOUNT).await;
        gateway.phone(json!({"phone": CONTACT, "name": "Ann"})).await;
        gateway
    }
}

pub(crate) struct Gateway {
    pub process: Process,
    pub setup: Setup,
    pub url: String,
    client: reqwest::Client,
}

impl Gateway {
    pub(crate) async fn linked() -> Self {
        Setup::new().linked().await
    }

    /// Kills it if it still runs.
    pub(crate) async fn restart(&mut self) {
        self.process.kill();
        self.process = self.setup.spawn(&["serve"]);
        self.url = self.process.url().await;
    }

    pub(crate) fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.client.request(method, format!("{}/api/{path}", self.url)).header("X-API-Key", KEY)
    }

    pub(crate) async fn answer(request: RequestBuilder) -> (u16, Value) {
        let response = request.send().await.unwrap();
        (response.status().as_u16(), response.json().await.unwrap_or_default())
    }

    pub(crate) async fn call(&self, method: Method, path: &str, body: Value) -> (u16, Value) {
        let request = self.request(method, path);
        Self::answer(if body.is_null() { request } else { request.json(&body) }).await
    }

    pub(crate) async fn ok(&self, method: Method, path: &str, body: Value) -> Value {
        let (status, answer) = self.call(method, path, body).await;
        assert!(status < 300, "{path} answered {status}: {answer}");
        answer
    }

    pub(crate) async fn get(&self, path: &str) -> Value {
        self.ok(Method::GET, path, Value::Null).await
    }

    pub(crate) async fn post(&self, path: &str, body: Value) -> Value {
        self.ok(Method::POST, path, body).await
    }

    /// The status and the `code` of a request that must fail.
    pub(crate) async fn refusal(&self, method: Method, path: &str, body: Value) -> String {
        let (status, answer) = self.call(method, path, body).await;
        format!("{status} {}", answer["code"].as_str().unwrap_or(&answer.to_string()))
    }

    /// `start`, `stop` and the like.
    pub(crate) async fn act(&self, session: &str, action: &str) -> Value {
        self.post(&format!("sessions/{session}/{action}"), Value::Null).await
    }

    pub(crate) async fn add(&self, session: &str) {
        self.post("sessions", json!({"name": session, "config": {"reconnectBaseDelay": 100}})).await;
    }

    pub(crate) async fn link(&self, session: &str, phone: &str) {
        self.act(session, "start").await;
        let linked = self.post(&format!("sandbox/sessions/{session}/link"), json!({"phone": phone})).await;
        assert_eq!(linked["status"], "ready", "{linked}");
    }

    pub(crate) async fn add_linked(&self, session: &str, phone: &str) {
        self.add(session).await;
        self.link(session, phone).await;
    }

    pub(crate) async fn session_when(&self, session: &str, pointer: &str, value: impl Into<Value>) -> Value {
        let (path, value) = (format!("sessions/{session}"), value.into());
        let look = async || Some(self.get(&path).await).filter(|session| session.pointer(pointer) == Some(&value));
        until(&format!("{pointer} of {session} to be {value}"), look).await
    }

    pub(crate) async fn ready(&self) -> Value {
        self.session_when("main", "/status", "ready").await
    }

    pub(crate) async fn phone(&self, setup: Value) -> Value {
        self.post("sandbox/phones", setup).await
    }

    /// The session's device, as the server sees it.
    pub(crate) async fn device(&self) -> Value {
        self.get(&format!("sandbox/phones/{ACCOUNT}")).await["devices"][0].clone()
    }

    /// Waits until the session has acknowledged everything that the server had for it.
    pub(crate) async fn caught_up(&self) {
        until_true("the server's queue to empty", async || self.device().await["queued"] == 0).await;
    }

    pub(crate) async fn fault(&self, kind: &str) {
        self.post("sandbox/faults", json!({"phone": ACCOUNT, "kind": kind})).await;
    }

    /// `details` are its `seconds`, `to` or `status`.
    pub(crate) async fn fault_with(&self, kind: &str, mut details: Value) {
        (details["phone"], details["kind"]) = (json!(ACCOUNT), json!(kind));
        self.post("sandbox/faults", details).await;
    }

    /// `queries`, `lookups`, `logins` or the like.
    pub(crate) async fn count_of(&self, what: &str) -> u64 {
        self.device().await[what].as_u64().unwrap()
    }

    /// On a new connection.
    pub(crate) async fn reconnect(&self) {
        self.act("main", "stop").await;
        self.act("main", "start").await;
        self.ready().await;
    }

    pub(crate) async fn chat(&self, id: &str) -> Value {
        list(self.get("sessions/main/chats").await)
            .into_iter()
            .find(|it| text(&it["id"]).starts_with(id))
            .unwrap_or_default()
    }

    pub(crate) async fn send(&self, to: &str, text: &str) -> Value {
        self.post("sessions/main/messages/send-text", json!({"chatId": to, "text": text})).await
    }

    pub(crate) fn send_with_key(&self, key: &str, text: &str) -> RequestBuilder {
        let request = self.request(Method::POST, "sessions/main/messages/send-text").header("Idempotency-Key", key);
        request.json(&json!({"chatId": CONTACT, "text": text}))
    }

    pub(crate) async fn phone_sends(&self, from: &str, message: Value) -> String {
        text(&self.post(&format!("sandbox/phones/{from}/messages"), message).await["id"]).to_owned()
    }

    pub(crate) async fn contact_says(&self, text: &str) -> String {
        self.phone_sends(CONTACT, json!({"to": ACCOUNT, "text": text})).await
    }

    pub(crate) async fn inbox(&self, phone: &str) -> Vec<Value> {
        list(self.get(&format!("sandbox/phones/{phone}/messages")).await)
    }

    /// Oldest first.
    pub(crate) async fn messages(&self, query: &str) -> Vec<Value> {
        list(self.get(&format!("sessions/main/messages?limit=100&{query}")).await["messages"].take())
            .into_iter()
            .rev()
            .collect()
    }

    /// The `data` of each event of one kind so far.
    pub(crate) async fn events(&self, name: &str) -> Vec<Value> {
        let events = list(self.get("events?limit=1000").await["events"].take());
        events.into_iter().filter(|event| event["event"] == name).map(|mut event| event["data"].take()).collect()
    }

    pub(crate) async fn await_events(&self, name: &str, count: usize) -> Vec<Value> {
        until(&format!("{count} of {name}"), async || {
            Some(self.events(name).await).filter(|found| found.len() >= count)
        })
        .await
    }

    /// Shows that messages still flow both ways.
    pub(crate) async fn assert_converses(&self) {
        let word = format!("word {}", fastrand::u64(..));
        self.send(CONTACT, &word).await;
        assert_eq!(self.inbox(CONTACT).await.last().unwrap()["text"], word);
        let id = self.contact_says(&word).await;
        let query = format!("messageId={id}");
        assert_eq!(until("the answer", async || self.messages(&query).await.pop()).await["body"], word);
    }
}
