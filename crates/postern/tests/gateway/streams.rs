//! The event log, in pages and as a stream.

use reqwest::Method;

use crate::support::*;

#[tokio::test]
async fn the_log_replays_in_pages_and_by_session() {
    let gateway = Gateway::linked().await;
    gateway.add_linked("other", "15550100003").await;
    let all = list(gateway.get("events").await["events"].take());
    let (mut paged, mut after) = (Vec::new(), json!(0));
    while paged.len() < all.len() {
        let mut page = gateway.get(&format!("events?after={after}&limit=5")).await;
        after = page["next"].take();
        paged.extend(list(page["events"].take()));
    }
    assert_eq!(paged, all);
    assert_eq!(gateway.get(&format!("events?after={after}")).await, json!({"events": [], "next": after}));
    assert_eq!(list(gateway.get("events?sessionId=other").await["events"].take()), all[all.len() / 2..]);
}

#[tokio::test]
async fn a_stream_starts_now_ends_at_shutdown_and_resumes_without_a_gap() {
    let mut gateway = Gateway::linked().await;
    let mut stream = Stream::open(gateway.request(Method::GET, "events/stream?sessionId=main")).await;
    gateway.add_linked("other", "15550100003").await;
    gateway.contact_says("live").await;
    let live = stream.next().await.unwrap();
    assert_eq!(live["data"]["body"], "live");
    gateway.process.terminate().await;
    assert_eq!(stream.next().await, None);

    gateway.restart().await;
    for index in 0..250 {
        gateway.contact_says(&format!("missed {index}")).await;
    }
    let request =
        gateway.request(Method::GET, "events/stream?after=0").header("Last-Event-ID", live["cursor"].to_string());
    let mut stream = Stream::open(request).await;
    gateway.contact_says("live again").await;
    let mut resumed = vec![stream.next().await.unwrap()];
    while resumed.last().unwrap()["data"]["body"] != "live again" {
        resumed.push(stream.next().await.unwrap());
    }
    let logged = list(gateway.get(&format!("events?after={}&limit=1000", live["cursor"])).await["events"].take());
    assert_eq!(resumed, logged[..resumed.len()]);
    assert!(resumed.len() > 250);
}
