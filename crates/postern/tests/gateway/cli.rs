//! The commands that call a running gateway.

use crate::support::*;

#[tokio::test]
async fn a_session_is_added_linked_used_stopped_and_logged_out_with_the_generated_key() {
    let gateway = Setup::new().with("API_MASTER_KEY", "").start().await.on_a_fixed_port();
    assert_eq!(gateway.setup.run_json("session add main").await["status"], "created");
    assert_eq!(gateway.setup.run_json("session link main --phone 15550100001").await["status"], "ready");
    assert!(gateway.setup.run("session list").await.unwrap().contains("main  sandbox  ready   15550100001"));
    let sent = gateway.setup.run_json("message send main +15550100001 note --idempotency-key K").await;
    assert_eq!(gateway.setup.run_json("message send main +15550100001 note --idempotency-key K").await, sent);
    assert!(gateway.setup.run("message send main 15550100404 hi").await.unwrap_err().contains("is not on WhatsApp"));

    assert_eq!(gateway.setup.run_json("session stop main").await["engineLoaded"], false);
    let refusal = gateway.setup.run("session logout main --json").await.unwrap_err();
    assert_eq!(serde_json::from_str::<Value>(refusal.lines().next().unwrap()).unwrap()["code"], "SESSION_NOT_STARTED");
    assert_eq!(
        gateway.setup.run("session link main").await.unwrap(),
        "Session main is ready, linked to +15550100001\n"
    );
    assert_eq!(gateway.setup.run_json("session logout main").await["phone"], Value::Null);
    assert_eq!(gateway.setup.run_json("session list").await[0]["status"], "disconnected");
}

#[tokio::test]
async fn a_file_is_sent_from_a_path_or_a_url_or_only_tried() {
    let (gateway, site) = (Gateway::linked().await.on_a_fixed_port(), Site::start("127.0.0.1").await);
    std::fs::write(gateway.setup.folder.path().join("wide.dat"), picture(4096, 64, image::ImageFormat::Png)).unwrap();
    let send = async |options: &str| gateway.setup.run(&format!("message send main {CONTACT} {options}")).await;
    let tried = send("--media wide.dat --dry-run").await.unwrap();
    assert!(tried.starts_with("Would send as image: image/jpeg") && tried.ends_with("2048x32\n"), "{tried}");
    assert!(send("--media wide.dat --gif-playback").await.unwrap_err().contains("is for video only"));
    assert!(send("--media none.png").await.unwrap_err().contains("cannot read none.png"));
    assert!(gateway.inbox(CONTACT).await.is_empty());

    send("Look --media wide.dat --as document").await.unwrap();
    let film = site.serve("/film", "text/plain", ffmpeg("testsrc=duration=1:size=64x64", "-pix_fmt yuv420p -f mp4"));
    send(&format!("--media {film} --gif-playback")).await.unwrap();
    let inbox = gateway.inbox(CONTACT).await;
    assert_eq!(
        (&inbox[0]["text"], proto_of(&inbox[0]).document_message.file_name.as_deref()),
        (&json!("Look"), Some("wide.dat"))
    );
    assert_eq!((proto_of(&inbox[1]).video_message.gif_playback, site.requests.lock().len()), (Some(true), 1));
}

#[tokio::test]
async fn link_draws_the_code_and_waits_for_the_phone() {
    let gateway = Setup::new().start().await.on_a_fixed_port();
    gateway.add("main").await;
    let mut link = gateway.setup.spawn(&["session", "link", "main"]);
    until_true("the code", async || link.stdout().matches('█').count() > 200).await;
    gateway.post("sandbox/sessions/main/link", json!({"phone": ACCOUNT})).await;
    assert!(link.exit().await.success() && link.stdout().ends_with("linked to +15550100001\n"));
}

#[tokio::test]
async fn tail_follows_across_a_restart_and_cannot_be_made_to_steer_the_terminal() {
    let mut gateway = Gateway::linked().await.on_a_fixed_port();
    let tails = [&["events", "tail", "--after", "0"][..], &["events", "tail", "--after", "0", "--json"]];
    let [readable, json] = tails.map(|arguments| gateway.setup.spawn(arguments));
    let both_show =
        async |text| until_true(text, async || readable.stdout().contains(text) && json.stdout().contains(text)).await;
    gateway.contact_says("before\x1b[2J").await;
    both_show("before").await;
    gateway.restart().await;
    gateway.contact_says("afterwards").await;
    both_show("afterwards").await;

    assert!(!readable.stdout().contains('\x1b'));
    let printed: Vec<Value> = json.stdout().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(printed, list(gateway.get("events").await["events"].take())[..printed.len()]);
}

#[tokio::test]
async fn without_a_gateway_a_command_says_how_to_start_one() {
    let mut gateway = Setup::new().start().await.on_a_fixed_port();
    gateway.process.kill();
    assert!(gateway.setup.run("session list").await.unwrap_err().contains("Start it with `postern serve`"));
}
