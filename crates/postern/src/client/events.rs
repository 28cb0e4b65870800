//! `postern events`.

use std::time::Duration;

use anyhow::Result;
use clap::Subcommand;
use serde_json::Value;

use super::api::{Api, Refusal};
use super::{Output, plain};

const RECONNECT_DELAY: Duration = Duration::from_secs(1);

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Print events as they happen. It carries on across a restart of the gateway
    Tail {
        /// Only this session's events
        #[arg(long)]
        session: Option<String>,
        /// Start after this cursor; 0 is the beginning of the log
        #[arg(long, value_name = "CURSOR")]
        after: Option<i64>,
    },
}

pub(super) async fn run(api: &Api, command: Command, output: Output) -> Result<()> {
    let Command::Tail { session, mut after } = command;
    let open = |after: Option<i64>| {
        api.send(api.get(&["events", "stream"]).query(&[("sessionId", &session)]).query(&[("after", after)]))
    };
    let mut stream = open(after).await?;
    loop {
        let mut unread = Vec::new();
        while let Ok(Some(chunk)) = stream.chunk().await {
            unread.extend_from_slice(&chunk);
            let whole_lines = unread.iter().rposition(|byte| *byte == b'\n').map_or(0, |end| end + 1);
            for line in String::from_utf8_lossy(unread.drain(..whole_lines).as_slice()).lines() {
                if let Some(data) = line.strip_prefix("data:") {
                    let event: Value = serde_json::from_str(data)?;
                    if let Some(last) = event["expiredThrough"].as_i64() {
                        eprintln!("Retention has removed events up to {last}.");
                        continue;
                    }
                    after = event["cursor"].as_i64();
                    output.print(&event, || describe(&event))?;
                } else if let Some(start) = line.strip_prefix(": after ") {
                    after = start.parse().ok();
                }
            }
        }
        eprintln!("The gateway closed the stream. Waiting for it to come back.");
        stream = loop {
            tokio::time::sleep(RECONNECT_DELAY).await;
            match open(after).await {
                Ok(stream) => break stream,
                Err(error) if error.downcast_ref().is_some_and(|Refusal(body)| body["statusCode"] != 503) => {
                    return Err(error);
                }
                Err(_) => {}
            }
        };
    }
}

fn describe(event: &Value) -> String {
    let field = |name: &str| plain(&event["data"][name]);
    let name = plain(&event["event"]);
    let summary = match name.as_str() {
        "message.received" | "message.sent" => format!("{} > {}: {}", field("from"), field("to"), field("body")),
        "message.ack" | "message.failed" => format!("{} {}", field("id"), field("status")),
        "session.status" => field("status"),
        "session.disconnected" => field("message"),
        "session.authenticated" => field("phone"),
        "session.qr" => String::new(),
        _ => plain(&event["data"]),
    };
    let session: String = plain(&event["sessionId"]).chars().take(8).collect();
    format!("{:>6}  {}  {session}  {name:<21}  {summary}", plain(&event["cursor"]), plain(&event["timestamp"]))
}
