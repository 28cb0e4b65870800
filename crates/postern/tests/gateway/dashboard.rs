//! What the dashboard needs of the gateway. A browser drives its pages in `tests/dashboard`.

use image::ImageFormat;
use reqwest::Method;

use crate::support::*;

#[tokio::test]
async fn a_setup_link_makes_one_admin_and_stays_out_of_the_log() {
    let gateway = Setup::new().start().await.on_a_fixed_port();
    let new_token =
        async || text(&gateway.setup.run_json("user setup-link").await["url"]).rsplit('/').next().unwrap().to_owned();
    let finish = async |token: &str, password: &str| {
        let body = json!({"token": token, "username": "owner", "password": password});
        outcome(gateway.anonymous(Method::POST, "auth/setup").json(&body)).await
    };
    assert_eq!(finish("", PASSWORD).await, "401 UNAUTHORIZED");
    let (lesser, _) = gateway.key(json!({"role": "admin", "permissions": ["users:manage"]})).await;
    assert_eq!(outcome(gateway.with_key(&lesser, Method::POST, "auth/setup-link")).await, "403 FORBIDDEN");

    let (replaced, token) = (new_token().await, new_token().await);
    assert_eq!(finish(&replaced, PASSWORD).await, "401 UNAUTHORIZED");
    assert_eq!(finish(&token, "short").await, "400 VALIDATION_FAILED");
    assert_eq!(gateway.get("auth/methods").await["needsSetup"], true);
    let mut both = <[String; 2]>::from(tokio::join!(finish(&token, PASSWORD), finish(&token, PASSWORD)));
    both.sort();
    assert_eq!(both, ["200", "409 ALREADY_SET_UP"]);
    assert_eq!(column(&list(gateway.get("auth/users").await), "/role"), ["admin"]);
    assert_eq!(gateway.refusal(Method::POST, "auth/setup-link", Value::Null).await, "409 ALREADY_SET_UP");

    gateway.ok(Method::DELETE, "auth/users/owner", Value::Null).await;
    assert_eq!(finish(&token, PASSWORD).await, "401 UNAUTHORIZED");
    let output = gateway.process.output();
    assert!(output.contains("postern user setup-link") && !output.contains("#/setup/"), "{output}");
}

#[tokio::test]
async fn the_page_and_its_files_come_from_the_binary() {
    let gateway = Setup::new().start().await;
    let fetch = |path: &str| client().get(format!("{}/{path}", gateway.url));
    let page = fetch("").send().await.unwrap();
    assert!(page.headers()["content-security-policy"].to_str().unwrap().starts_with("default-src 'self';"));
    let page = page.text().await.unwrap();
    let script = page.split('"').find(|part| part.starts_with("./assets/") && part.ends_with(".js")).unwrap();
    let plain = fetch(script).send().await.unwrap().bytes().await.unwrap();
    let packed = fetch(script).header("Accept-Encoding", "br, gzip").send().await.unwrap();
    assert_eq!(packed.headers()["content-encoding"], "gzip");
    let unpacked = std::io::read_to_string(flate2::read::GzDecoder::new(&*packed.bytes().await.unwrap())).unwrap();
    assert_eq!(unpacked.as_bytes(), plain);
    for path in ["assets/..%2Findex.html", "assets/%ff"] {
        assert_eq!(outcome(fetch(path)).await, "404 ROUTE_NOT_FOUND");
    }
}

#[tokio::test]
async fn a_chat_has_its_picture_and_a_message_its_reactions() {
    let gateway = Gateway::linked().await;
    let picture_of = async |chat: &str| {
        let answer = gateway.request(Method::GET, &format!("sessions/main/chats/{chat}/picture")).send().await.unwrap();
        (answer.status().as_u16(), answer.bytes().await.unwrap().to_vec())
    };
    assert_eq!(picture_of(CONTACT).await, (204, Vec::new()));
    let image = json!({"base64": base64(&picture(64, 64, ImageFormat::Png))});
    gateway.ok(Method::PUT, "sessions/main/profile/picture", image).await;
    assert_eq!(picture_of(ACCOUNT).await, (200, decoded(&gateway.state_of(ACCOUNT).await["picture"])));

    let sent = [gateway.send(CONTACT, "One").await, gateway.send(CONTACT, "Two").await];
    gateway.contact_sends(json!({"target": sent[1]["messageId"], "reaction": "👍"})).await;
    gateway.await_events("message.reaction", 1).await;
    assert_eq!(column(&gateway.messages("").await, "/reactions/0/emoji"), ["-", "👍"]);
}

#[tokio::test]
async fn a_poll_counts_each_voters_last_vote() {
    let gateway = Gateway::linked().await;
    let poll =
        gateway.send_by("send-poll", json!({"name": "Tea?", "options": ["Yes", "No"]})).await["messageId"].take();
    gateway.send_by("vote-poll", json!({"pollMessageId": poll, "options": ["No"]})).await;
    for (count, vote, tally) in [(2, json!(["Yes"]), [1, 1]), (3, json!(["No"]), [0, 2]), (4, json!([]), [0, 1])] {
        gateway.contact_sends(json!({"target": poll, "vote": vote})).await;
        gateway.await_events("poll.vote", count).await;
        assert_eq!(gateway.messages("").await[0]["metadata"]["votes"], json!(tally));
    }
}

#[tokio::test]
async fn the_end_of_the_log_is_counted_in_the_sessions_asked_for() {
    let gateway = Gateway::linked().await;
    gateway.act("main", "stop").await;
    gateway.add_linked("other", OTHER).await;
    let all = list(gateway.get("events?sessionId=main").await["events"].take());
    assert_eq!(list(gateway.get("events?sessionId=main&last=2").await["events"].take()), all[all.len() - 2..]);
    assert_eq!(list(gateway.get("events?sessionId=main&last=1000").await["events"].take()), all);
}
