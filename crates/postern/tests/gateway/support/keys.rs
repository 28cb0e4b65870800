//! Makes keys and calls the API with them.

use reqwest::{Method, RequestBuilder};

use super::{Gateway, Value, client, json, text};

pub(crate) const PASSWORD: &str = "MARKER-password";

/// The status, with the `code` of an error.
pub(crate) async fn outcome(request: RequestBuilder) -> String {
    let (status, answer) = Gateway::answer(request).await;
    answer["code"].as_str().map_or_else(|| status.to_string(), |code| format!("{status} {code}"))
}

impl Gateway {
    pub(crate) fn anonymous(&self, method: Method, path: &str) -> RequestBuilder {
        client().request(method, format!("{}/api/{path}", self.url))
    }

    /// A new key, and the path of its record.
    pub(crate) async fn key(&self, mut rights: Value) -> (String, String) {
        rights["name"] = json!("test key");
        let made = self.post("auth/api-keys", rights).await;
        (text(&made["apiKey"]).to_owned(), format!("auth/api-keys/{}", text(&made["id"])))
    }

    pub(crate) fn with_key(&self, key: &str, method: Method, path: &str) -> RequestBuilder {
        self.anonymous(method, path).header("X-API-Key", key)
    }

    pub(crate) async fn seen_with(&self, key: &str, path: &str) -> Value {
        let (status, answer) = Self::answer(self.with_key(key, Method::GET, path)).await;
        assert_eq!(status, 200, "{path}: {answer}");
        answer
    }

    pub(crate) async fn audit(&self, query: &str) -> Vec<Value> {
        super::list(self.get(&format!("audit?limit=200&{query}")).await["data"].take())
    }
}
