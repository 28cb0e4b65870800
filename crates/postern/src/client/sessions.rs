//! `postern session`.

use std::time::Duration;

use anyhow::{Result, bail, ensure};
use clap::Subcommand;
use qrcode::render::unicode::Dense1x2;
use serde_json::{Value, json};

use super::api::Api;
use super::{Output, plain, table};

const POLL_INTERVAL: Duration = Duration::from_millis(300);
const PAGE: usize = 1000;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Create a session
    Add {
        /// 3 to 50 letters, digits or dashes
        name: String,
        /// The default is the gateway's ENGINE_TYPE
        #[arg(long, value_parser = ["native", "sandbox", "cloud"])]
        engine: Option<String>,
        /// A SOCKS5 or HTTP proxy for all of its traffic
        #[arg(long, value_name = "URL")]
        proxy: Option<String>,
    },
    /// List sessions
    List,
    /// Start a session, show its QR code if it needs one, and wait until it is ready
    #[command(visible_alias = "start")]
    Link {
        /// The session's name or id
        session: String,
        /// Get a pairing code for this number in place of a QR code. On the sandbox, link this simulated phone
        #[arg(long, value_name = "NUMBER")]
        phone: Option<String>,
    },
    /// Try a linked session, in the account's chat with itself
    Check {
        /// The session's name or id
        session: String,
    },
    /// Disconnect a session and keep its link
    Stop {
        /// The session's name or id
        session: String,
    },
    /// Unlink a session from its phone
    Logout {
        /// The session's name or id
        session: String,
    },
}

pub(super) async fn run(api: &Api, command: Command, output: Output) -> Result<()> {
    let (session, news) = match command {
        Command::List => return list(api, output).await,
        Command::Check { session } => return check(api, &session, output).await,
        Command::Add { name, engine, proxy } => {
            let body = json!({ "name": name, "engine": engine, "proxyUrl": proxy });
            let session = api.json(api.post(&["sessions"]).json(&body)).await?;
            (session, format!("was added. Link a phone with: postern session link {name}"))
        }
        Command::Link { session, phone } => {
            let session = link(api, &session, phone, output).await?;
            let news = format!("is ready, linked to +{}", plain(&session["phone"]));
            (session, news)
        }
        Command::Stop { session } => {
            (api.json(api.post(&["sessions", &session, "stop"])).await?, "is stopped".to_owned())
        }
        Command::Logout { session } => {
            (api.json(api.post(&["sessions", &session, "logout"])).await?, "is logged out".to_owned())
        }
    };
    output.print(&session, || format!("Session {} {news}", plain(&session["name"])))
}

async fn check(api: &Api, name: &str, output: Output) -> Result<()> {
    let check = api.json(api.post(&["sessions", name, "check"])).await?;
    let line = |step: &Value| {
        let verdict = if step["ok"] == true { "ok" } else { "FAILED" };
        format!(
            "{verdict:<7} {:<9} {:>6} ms  {}",
            plain(&step["name"]),
            plain(&step["milliseconds"]),
            plain(&step["detail"])
        )
    };
    output.print(&check, || Vec::from_iter(check["steps"].as_array().into_iter().flatten().map(line)).join("\n"))?;
    ensure!(check["ok"] == true, "a step failed. To report it, run `postern report` and attach its file");
    Ok(())
}

async fn list(api: &Api, output: Output) -> Result<()> {
    let mut sessions = Vec::new();
    loop {
        let page = api.json(api.get(&["sessions"]).query(&[("limit", PAGE), ("offset", sessions.len())])).await?;
        let page = page.as_array().map_or(&[][..], Vec::as_slice);
        sessions.extend_from_slice(page);
        if page.len() < PAGE {
            break;
        }
    }
    output.print(&sessions.clone().into(), || {
        if sessions.is_empty() {
            return "There are no sessions. Add one with: postern session add <name>".to_owned();
        }
        let columns = [
            ("NAME", "name"),
            ("ENGINE", "engine"),
            ("STATUS", "status"),
            ("PHONE", "phone"),
            ("LAST ERROR", "lastError"),
        ];
        table(&sessions, &columns)
    })
}

async fn link(api: &Api, name: &str, phone: Option<String>, output: Output) -> Result<Value> {
    let mut session = api.json(api.get(&["sessions", name])).await?;
    if session["engineLoaded"] != true {
        session = api.json(api.post(&["sessions", name, "start"])).await?;
    }
    let (mut shown, mut last_error) = (Value::Null, Value::Null);
    loop {
        match (session["status"].as_str(), &phone) {
            (Some("ready"), _) => return Ok(session),
            _ if session["engineLoaded"] != true => {
                bail!("{}", session["lastError"].as_str().unwrap_or("the session was stopped"))
            }
            (Some("qr_ready"), Some(phone)) if session["engine"] == "sandbox" => {
                api.json(api.post(&["sandbox", "sessions", name, "link"]).json(&json!({ "phone": phone }))).await?;
            }
            (Some("qr_ready"), Some(phone)) if shown.is_null() => {
                shown = api
                    .json(api.post(&["sessions", name, "pairing-code"]).json(&json!({ "phoneNumber": phone })))
                    .await?;
                let steps = "On the phone, open Linked devices > Link a device > Link with phone number, and enter";
                output.print(&shown, || format!("{steps}: {}", plain(&shown["pairingCode"])))?;
            }
            (Some("qr_ready"), None) => {
                // It fails when a phone has just scanned.
                if let Ok(qr) = api.json(api.get(&["sessions", name, "qr"])).await
                    && qr != shown
                {
                    output.print(&qr, || invitation(&qr, &session))?;
                    shown = qr;
                }
            }
            (Some("disconnected"), _) if session["lastError"] != last_error => {
                // A pairing code dies with its connection.
                (shown, last_error) = (Value::Null, session["lastError"].clone());
                eprintln!("{}", plain(&last_error));
            }
            _ => {}
        }
        tokio::time::sleep(POLL_INTERVAL).await;
        session = api.json(api.get(&["sessions", name])).await?;
    }
}

fn invitation(qr: &Value, session: &Value) -> String {
    // Black on white whatever the terminal's own colours are, or a phone may not read it.
    const BLACK_ON_WHITE: &str = "\x1b[38;5;16;48;5;231m";
    let code = qrcode::QrCode::with_error_correction_level(plain(&qr["qrText"]), qrcode::EcLevel::L);
    let picture = code.map(|code| code.render::<Dense1x2>().build()).unwrap_or_default();
    let picture: String = picture.lines().map(|line| format!("{BLACK_ON_WHITE}{line}\x1b[0m\n")).collect();
    let steps = if session["engine"] == "sandbox" {
        "This is a sandbox session, so a simulated phone has to link it: run this again with --phone 15550100001."
    } else {
        "On the phone, open WhatsApp > Linked devices > Link a device, and scan this code."
    };
    format!("\n{picture}{steps}")
}
