//! Reads server-sent events.

use reqwest::RequestBuilder;

use super::Value;

/// Server-sent events.
pub(crate) struct Stream {
    response: reqwest::Response,
    unread: String,
}

impl Stream {
    pub(crate) async fn open(request: RequestBuilder) -> Self {
        let response = request.send().await.unwrap();
        assert_eq!(response.headers()["content-type"], "text/event-stream");
        Self { response, unread: String::new() }
    }

    pub(crate) async fn next(&mut self) -> Option<Value> {
        loop {
            while let Some(end) = self.unread.find("\n\n") {
                let frame: String = self.unread.drain(..end + 2).collect();
                let field = |name| frame.lines().find_map(|line| line.strip_prefix(name));
                if let Some(data) = field("data: ") {
                    let event: Value = serde_json::from_str(data).unwrap();
                    assert_eq!(field("id: "), Some(&*event["cursor"].to_string()));
                    return Some(event);
                }
            }
            self.unread += std::str::from_utf8(&self.response.chunk().await.unwrap()?).unwrap();
        }
    }
}
