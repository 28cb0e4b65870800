//! Strict settings, and `postern doctor`.

use crate::support::*;

#[tokio::test]
async fn every_unknown_key_is_named_with_its_path_and_only_diagnostic_commands_run() {
    let mut gateway = Setup::new().start().await.on_a_fixed_port();
    gateway
        .setup
        .write("postern.toml", "max_sessions = 3\n[storage.s3]\nbuckt = 'b'\n[rate_limit]\nper_key = 'many'\n");
    gateway.setup.write(".env", "CORS_ORIGNS=https://app.example\nNODE_ENV=production\nMY_APP_TOKEN=MARKER\n");
    gateway.setup.set("RATE_LIMIT_PER_KEY", "");
    for command in ["serve", "session list", "key list", "backup", "secrets rotate", "doctor"] {
        let refusal = gateway.setup.run(command).await.unwrap_err();
        for problem in [
            "storage.s3.buckt is not a setting; did you mean storage.s3.bucket?",
            "CORS_ORIGNS is not a setting; did you mean CORS_ORIGINS?",
            "RATE_LIMIT_PER_KEY in postern.toml: must be a whole number",
            "MY_APP_TOKEN is not a setting",
            "postern doctor --fix",
        ] {
            assert!(
                refusal.contains(problem) && !refusal.contains("MARKER") && !refusal.contains("NODE_ENV"),
                "{command}: {refusal}"
            );
        }
    }
    for command in ["status", "health", "logs", "help", "completions bash"] {
        assert!(!gateway.setup.run(command).await.unwrap().is_empty(), "{command}");
    }
    gateway.setup.set("IGNORED_SETTINGS", "MY_APP_*");
    assert!(!gateway.setup.run("serve").await.unwrap_err().contains("MY_APP_TOKEN"));
}

#[tokio::test]
async fn a_fix_renames_and_removes_and_keeps_comments_and_a_copy() {
    let setup = Setup::new();
    let toml = "# top\nhots = 'x' # why\nmax_concurrent_sessions = 5\n\n[s3] # files\nbucket = 'b'\n[log]\n# level\nlevel = 'warn'\ncolour = true\n";
    let env = "# db\r\nexport DATABASE_TYPE=postgres\r\nDATABASE_HOST=db.internal\r\nDATABASE_USERNAME=app\r\nDATABASE_PASSWORD='p@ss%/1'\r\n\
               DATABASE_NAME=wa\r\nPUPPETEER_ARGS=\"a\r\nb\"\r\nlog_format=text # lower\r\n";
    setup.write("postern.toml", toml);
    setup.write(".env", env);
    // The environment's DATABASE_URL outranks the one that is written, so nothing dials that.
    let _ = setup.run("doctor --fix").await;
    assert_eq!(
        setup.read("postern.toml"),
        "storage_s3_bucket = \"b\"\n# top\n# why\nmax_sessions = \"5\"\n\n# files\n[log]\n# level\nlevel = 'warn'\n"
    );
    assert_eq!(
        setup.read(".env"),
        "# db\nexport DATABASE_TYPE=postgres\nDATABASE_URL=postgres://app:p%40ss%25%2F1@db.internal/wa\nLOG_FORMAT=text # lower\n"
    );
    assert_eq!([setup.read("postern.toml.bak"), setup.read(".env.bak")], [toml, env]);

    setup.write(".env", "");
    let report = setup.run_json("doctor --fix").await;
    assert_eq!((&report["ok"], &report["fixed"]), (&json!(true), &json!([])));
}

#[tokio::test]
async fn a_file_reads_the_same_however_it_was_saved() {
    let setup = Setup::new();
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    for (name, clean) in [
        (".env", "export BASE_URL=\"https://wa.example/\"\n"),
        ("postern.toml", "export base_url = 'https://wa.example'\n"),
    ] {
        let (windows, marked) = (clean.replace('\n', "\r\n"), format!("\u{feff}{clean}"));
        let others =
            [utf16(&marked, u16::to_le_bytes), utf16(&marked, u16::to_be_bytes), utf16(&windows, u16::to_le_bytes)];
        for saved in [clean.into(), windows.into_bytes(), marked.into_bytes()].into_iter().chain(others) {
            setup.write(name, saved);
            assert!(setup.run("doctor").await.unwrap().contains("it is behind a proxy"));
        }
        setup.write(name, "");
    }
}

#[tokio::test]
async fn each_finding_names_its_fix() {
    let mut gateway = Gateway::linked().await;
    let report = gateway.setup.run_json("doctor").await;
    let findings = list(report["findings"].clone());
    assert_eq!(
        column(&findings, "/check"),
        ["settings", "keys", "database", "storage", "disk", "ffmpeg", "plugins", "jobs", "network"]
    );
    assert!(text(&findings[2]["message"]).contains("with 1 session and") && report["profile"]["name"].is_string());
    gateway.assert_converses().await;

    for (name, value, finding) in [
        ("PATH", "/nowhere", "apt install ffmpeg"),
        ("API_MASTER_KEY", "short", "short enough to guess"),
        ("HOST", "0.0.0.0", "Set TLS_CERT_FILE"),
    ] {
        gateway.setup.set(name, value);
        assert!(gateway.setup.run("doctor").await.unwrap().contains(finding), "{name}");
    }
    std::fs::remove_file(gateway.setup.folder.path().join("data/.encryption-key")).unwrap();
    assert!(gateway.setup.run("doctor").await.unwrap_err().contains("put back .encryption-key"));
}
