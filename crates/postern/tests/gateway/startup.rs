//! The first run, and the starts that are refused.

use std::os::unix::fs::PermissionsExt;

use crate::support::*;

fn bare() -> Setup {
    let mut setup = Setup::new();
    setup.settings.retain(|(name, _)| name == "PORT");
    setup
}

async fn refusal(setup: &Setup) -> String {
    let mut process = setup.spawn(&["serve"]);
    assert_eq!(process.exit().await.code(), Some(1), "{}", process.output());
    process.output()
}

#[tokio::test]
async fn a_first_run_makes_its_folder_and_keys_and_says_what_to_do() {
    let mut gateway = bare().start().await;
    let data = gateway.setup.folder.path().join("data");
    let mode = |name| std::fs::metadata(data.join(name)).unwrap().permissions().mode() & 0o777;
    assert_eq!(["", ".api-key", ".encryption-key", "postern.db"].map(mode), [0o700, 0o600, 0o600, 0o600]);
    let key = std::fs::read_to_string(data.join(".api-key")).unwrap();
    until_true("the next steps", async || gateway.process.stdout().contains("session link")).await;
    assert!(gateway.process.stdout().contains("data/.api-key") && !gateway.process.output().contains(key.trim()));

    gateway.restart().await;
    let request = client().post(format!("{}/api/auth/validate", gateway.url)).header("X-API-Key", key.trim());
    assert_eq!(Gateway::answer(request).await.1["engineType"], "native");
    assert!(!data.join("sandbox.db").exists(), "the sandbox starts only when it is used");
}

#[tokio::test]
async fn a_second_process_on_the_same_database_is_refused() {
    let gateway = Gateway::linked().await;
    assert!(refusal(&gateway.setup).await.contains("another Postern is using this database"));
    gateway.assert_converses().await;
}

#[tokio::test]
async fn a_wrong_or_lost_key_and_a_newer_database_are_refused_untouched() {
    let mut gateway = Gateway::linked().await;
    gateway.process.kill();
    let key_file = gateway.setup.folder.path().join("data/.encryption-key");
    let (key, before) = (std::fs::read_to_string(&key_file).unwrap(), gateway.setup.database.contents());
    std::fs::remove_file(&key_file).unwrap();
    assert!(refusal(&gateway.setup).await.contains("ENCRYPTION_KEY is not the key"));
    assert!(!key_file.exists());
    gateway.setup.set("ENCRYPTION_KEY", &"0".repeat(64));
    assert!(refusal(&gateway.setup).await.contains("ENCRYPTION_KEY is not the key"));
    assert!(gateway.setup.database.contents() == before);

    gateway.setup.set("ENCRYPTION_KEY", &key);
    gateway.restart().await;
    gateway.ready().await;
    gateway.process.terminate().await;
    gateway.setup.database.execute("INSERT INTO schema_migrations VALUES (9999, 0)");
    let before = gateway.setup.database.contents();
    assert!(refusal(&gateway.setup).await.contains("newer version"));
    assert!(gateway.setup.database.contents() == before);
}

#[tokio::test]
async fn the_environment_outranks_the_env_file_which_outranks_the_toml_file() {
    let setup = bare().with("MAX_SESSIONS", "1");
    let write = |name, bytes: &[u8]| std::fs::write(setup.folder.path().join(name), bytes).unwrap();
    write(
        "postern.toml",
        b"\xef\xbb\xbfengine_type = 'baileys'\r\ndata_dir = 'unused'\r\napi_master_key = 'unused'\r\n",
    );
    let env = "\u{feff}DATA_DIR=chosen\r\nMAX_SESSIONS=9\r\nAPI_MASTER_KEY_FILE=key.txt\r\nNODE_ENV=production\r\n";
    write(".env", &env.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    write("key.txt", format!("{KEY}\r\n").as_bytes());

    let gateway = setup.start().await;
    assert_eq!(gateway.post("sessions", json!({"name": "one"})).await["engine"], "native");
    assert_eq!(
        gateway.refusal(reqwest::Method::POST, "sessions", json!({"name": "two"})).await,
        "400 SESSION_LIMIT_REACHED"
    );
    assert!(gateway.setup.folder.path().join("chosen/postern.db").exists());
    assert!(gateway.process.output().contains("ENGINE_TYPE=baileys selects Postern's native engine"));
}

#[tokio::test]
async fn a_bad_setting_is_named_and_nothing_is_made() {
    for (name, value) in [
        ("PORT", "http"),
        ("ENCRYPTION_KEY", "MARKER"),
        ("DATABASE_URL", "mysql://root:MARKER@localhost/db"),
        ("API_MASTER_KEY_FILE", "missing.txt"),
        ("SSRF_ALLOWED_HOSTS", "http://localhost"),
        ("SANDBOX_URL", "http://sandbox.invalid:2786"),
        ("WHATSAPP_VERSION", "2.3000"),
        ("ENGINE_TYPE", "chrome"),
    ] {
        let setup = bare().with(name, value);
        let output = refusal(&setup).await;
        assert!(output.contains(&format!("{name} in the environment: ")) && !output.contains("MARKER"), "{output}");
        assert!(!setup.folder.path().join("data").exists());
    }
    let setup = bare();
    std::fs::write(setup.folder.path().join("postern.toml"), "prot = 1").unwrap();
    assert!(refusal(&setup).await.contains("prot is not a setting; did you mean port?"));
}

#[tokio::test]
async fn the_demo_has_a_contact_who_answers_on_every_run() {
    let mut gateway = Setup::new().with("ENGINE_TYPE", "").start_with(&["serve", "--demo"]).await;
    for run in 1..=2 {
        gateway.post("sessions/demo/messages/send-text", json!({"chatId": CONTACT, "text": "Hello"})).await;
        assert_eq!(gateway.await_events("message.received", run).await[run - 1]["body"], "You said: Hello");
        gateway.process.terminate().await;
        gateway.process = gateway.setup.spawn(&["serve", "--demo"]);
        gateway.url = gateway.process.url().await;
    }
}
