//! No input takes memory out of proportion. Each gateway here has a cap, beyond which it would abort.
#![cfg(target_os = "linux")]

use futures_util::future::join_all;
use reqwest::Method;
use rustix::process::{Pid, Resource, Rlimit, prlimit};
use tokio::io::AsyncWriteExt;

use crate::support::*;

fn megabytes(gateway: &Gateway, field: &str) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", gateway.process.id())).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
    line.trim_matches(|it: char| !it.is_ascii_digit()).parse::<u64>().unwrap() >> 10
}

fn leave_spare(gateway: &Gateway, spare_mb: u64) {
    let most = Some((megabytes(gateway, "VmData") + spare_mb) << 20);
    let process = Pid::from_raw(gateway.process.id().cast_signed());
    prlimit(process, Resource::Data, Rlimit { current: most, maximum: most }).unwrap();
}

#[tokio::test]
async fn json_of_very_many_parts_is_refused_on_every_kind_of_route() {
    let gateway = Setup::new().with("MCP_ENABLED", "true").linked().await;
    leave_spare(&gateway, 200);
    let body =
        |item: &str, bytes: usize| format!(r#"{{"chatId":"{CONTACT}","x":[{}0]}}"#, item.repeat(bytes / item.len()));
    for (path, bytes) in [
        ("api/sessions/main/messages/send-text", 1_900_000),
        ("api/sessions/main/messages/send-image", 8_000_000),
        ("api/sessions/main/messages/send-bulk", 8_000_000),
        ("message/sendMedia/main", 8_000_000),
        ("mcp", 1_900_000),
    ] {
        let post = async |item| {
            let request =
                client().post(format!("{}/{path}", gateway.url)).header("x-api-key", KEY).header("apikey", KEY);
            let (_, answer) = Gateway::answer(request.body(body(item, bytes))).await;
            assert!(answer.to_string().contains("objects and lists"), "{path} {item}: {answer}");
        };
        join_all([r#"{"":0},"#, "[0],", "0,"].map(post)).await;
    }
    let strung = json!({"to": CONTACT, "type": "contacts", "contacts": body(r#"{"":0},"#, 1_200_000)});
    let (_, answer) = Gateway::answer(
        client().post(format!("{}/v24.0/{ACCOUNT}/messages", gateway.url)).bearer_auth(KEY).json(&strung),
    )
    .await;
    assert!(answer.to_string().contains("objects and lists"), "{answer}");
    gateway.assert_converses().await;
}

#[tokio::test]
async fn streams_that_nobody_reads_hold_little_and_a_page_of_large_messages_is_refused() {
    let sandbox = Sandbox::start().await;
    let gateway = Setup::new().on(&sandbox).linked().await;
    for number in 0..45 {
        gateway.contact_says(&format!("{number} {}", "x".repeat(800_000))).await;
    }
    gateway.caught_up().await;
    leave_spare(&gateway, 250);
    let mut stalled = Vec::new();
    for _ in 0..30 {
        let mut socket = tokio::net::TcpStream::connect(gateway.url.trim_start_matches("http://")).await.unwrap();
        let request = format!("GET /api/events/stream?after=0 HTTP/1.1\r\nHost: x\r\nX-API-Key: {KEY}\r\n\r\n");
        socket.write_all(request.as_bytes()).await.unwrap();
        stalled.push(socket);
    }
    let mut reader = Stream::open(gateway.request(Method::GET, "events/stream?after=0")).await;
    while !reader.next().await.unwrap()["data"]["body"].as_str().is_some_and(|body| body.starts_with("44 ")) {}
    drop(stalled);

    assert_eq!(gateway.refusal(Method::GET, "sessions/main/messages?limit=100", Value::Null).await, "413 TOO_LARGE");
    assert_eq!(list(gateway.get("sessions/main/messages?limit=5").await["messages"].take()).len(), 5);
}

#[tokio::test]
async fn the_largest_images_are_converted_one_at_a_time() {
    let mut png = std::io::Cursor::new(Vec::new());
    image::RgbaImage::new(8000, 8000).write_to(&mut png, image::ImageFormat::Png).unwrap();
    let body = json!({"base64": base64(png.get_ref())});
    let gateway = Gateway::linked().await;
    leave_spare(&gateway, 400);
    join_all(["send-image", "send-sticker"].map(|route| gateway.send_by(route, body.clone()))).await;
}
