//! What the tests share.

mod commands;
#[path = "../../../../postern-store/tests/conformance/database.rs"]
mod database;
mod files;
mod gateway;
mod jobs;
mod keys;
mod phones;
mod process;
mod proxy;
mod receiver;
mod stream;

use std::time::{Duration, Instant};

pub(crate) use serde_json::{Value, json};

pub(crate) use self::files::{Site, base64, decoded, ffmpeg, picture};
pub(crate) use self::gateway::{ACCOUNT, CONTACT, Gateway, KEY, Setup};
pub(crate) use self::keys::{PASSWORD, outcome};
pub(crate) use self::phones::{OTHER, proto_of};
pub(crate) use self::process::{Process, Sandbox};
pub(crate) use self::proxy::Proxy;
pub(crate) use self::receiver::Receiver;
pub(crate) use self::stream::Stream;

const PATIENCE: Duration = Duration::from_secs(60);

/// Waits until `look` finds something.
pub(crate) async fn until<T>(what: &str, mut look: impl AsyncFnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = look().await {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

pub(crate) async fn until_true(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    until(what, async || holds().await.then_some(())).await;
}

pub(crate) fn client() -> reqwest::Client {
    client_builder().tls_certs_only([]).build().unwrap()
}

pub(crate) fn client_builder() -> reqwest::ClientBuilder {
    #[expect(deprecated)]
    let _ = rustls::crypto::ring::default_provider().install_default();
    reqwest::Client::builder().no_proxy()
}

/// One text field of each item.
pub(crate) fn column(items: &[Value], pointer: &str) -> Vec<String> {
    items.iter().map(|item| item.pointer(pointer).and_then(Value::as_str).unwrap_or("-").to_owned()).collect()
}

pub(crate) fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value} is not a string"))
}

pub(crate) fn list(value: Value) -> Vec<Value> {
    serde_json::from_value(value).unwrap()
}
