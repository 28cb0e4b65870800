//! A native session against the sandbox: refused by the shipped build, and paired for real in the test build.

use crate::support::*;

async fn native_session(sandbox: &Sandbox) -> Gateway {
    let gateway = Setup::new().on(sandbox).with("ENGINE_TYPE", "").start().await;
    gateway.add("main").await;
    assert_eq!(gateway.act("main", "start").await["engine"], "native");
    gateway
}

#[tokio::test]
async fn the_version_says_whether_certificates_are_checked() {
    let mut process = Setup::new().spawn(&["--version"]);
    assert!(process.exit().await.success());
    assert_eq!(process.stdout().contains("insecure-test-certs"), cfg!(feature = "insecure-test-certs"));
}

#[cfg(not(feature = "insecure-test-certs"))]
#[tokio::test]
async fn the_default_build_refuses_the_sandbox_certificate() {
    let sandbox = Sandbox::start().await;
    let gateway = native_session(&sandbox).await;
    let session = gateway.session_when("main", "/status", "failed").await;
    assert_eq!(session["disconnect"]["code"], "untrusted_server");
    assert!(text(&session["lastError"]).contains("certificate"));
    assert!(gateway.events("session.qr").await.is_empty());
}

#[cfg(feature = "insecure-test-certs")]
mod with_any_certificate {
    use reqwest::Method;

    use super::*;

    async fn assert_linked_for_good(mut gateway: Gateway) {
        assert_eq!(gateway.ready().await["pushName"], "Phone 15550100001");
        let statuses = column(&gateway.events("session.status").await, "/status");
        assert_eq!(statuses, ["initializing", "qr_ready", "authenticating", "ready"]);
        assert!(gateway.events("session.disconnected").await.is_empty(), "515 after pairing is no disconnection");
        gateway.phone(json!({"phone": CONTACT})).await;
        gateway.assert_converses().await;
        assert_eq!(gateway.device().await["presence"], "unavailable");
        gateway.restart().await;
        gateway.ready().await;
        gateway.assert_converses().await;
    }

    #[tokio::test]
    async fn a_phone_scans_the_qr_code() {
        let sandbox = Sandbox::start().await;
        let gateway = native_session(&sandbox).await;
        gateway.session_when("main", "/status", "qr_ready").await;
        let qr = gateway.get("sessions/main/qr").await["qrText"].take();
        assert_eq!(
            gateway.refusal(Method::POST, "sessions/main/start", Value::Null).await,
            "400 SESSION_ALREADY_STARTED"
        );
        assert_eq!(gateway.get("sessions/main/qr").await["qrText"], qr);
        gateway.post("sandbox/scan", json!({"qr": qr, "phone": ACCOUNT})).await;
        assert_linked_for_good(gateway).await;
    }

    #[tokio::test]
    async fn a_phone_enters_the_pairing_code() {
        let sandbox = Sandbox::start().await;
        let gateway = native_session(&sandbox).await;
        let new_code = async || gateway.post("sessions/main/pairing-code", json!({"phoneNumber": ACCOUNT})).await;
        let stale = new_code().await["pairingCode"].take();
        let code = new_code().await["pairingCode"].take();
        let refusal = gateway.refusal(Method::POST, "sandbox/pair", json!({"code": stale, "phone": ACCOUNT})).await;
        assert_eq!(refusal, "400 VALIDATION_FAILED");
        gateway.post("sandbox/pair", json!({"code": code, "phone": ACCOUNT})).await;
        assert_linked_for_good(gateway).await;
    }

    #[tokio::test]
    async fn a_request_for_a_passkey_is_shown_and_answered() {
        let sandbox = Sandbox::start().await;
        let gateway = native_session(&sandbox).await;
        gateway.phone(json!({"phone": ACCOUNT, "passkey": true})).await;
        gateway.session_when("main", "/status", "qr_ready").await;
        assert_eq!(
            gateway.refusal(Method::GET, "sessions/main/passkey", Value::Null).await,
            "400 PASSKEY_NOT_REQUESTED"
        );
        let scan = json!({"qr": gateway.get("sessions/main/qr").await["qrText"], "phone": ACCOUNT});
        let answer = async {
            assert!(gateway.await_events("session.passkey", 1).await[0]["options"]["challenge"].is_string());
            gateway.post("sessions/main/passkey", json!({"credential": {"rawId": "AQID", "response": {}}})).await;
            let shown = gateway.await_events("session.passkey", 2).await.remove(1);
            assert_eq!(gateway.get("sessions/main/passkey").await, json!({"step": "confirm", "code": shown["code"]}));
            gateway.post("sessions/main/passkey/confirm", Value::Null).await;
        };
        tokio::join!(gateway.post("sandbox/scan", scan), answer);
        assert_linked_for_good(gateway).await;
    }

    #[tokio::test]
    async fn it_dials_nothing_that_is_not_named_as_loopback() {
        // This name is our own sandbox too, so even a broken check would reach nothing else.
        let sandbox = Sandbox::start().await;
        let url = sandbox.socket_url().replace("127.0.0.1", "[::ffff:127.0.0.1]");
        let gateway = Setup::new().with("WHATSAPP_WS_URL", &url).with("ENGINE_TYPE", "").start().await;
        gateway.add("main").await;
        gateway.act("main", "start").await;
        assert!(text(&gateway.session_when("main", "/status", "failed").await["lastError"]).contains("loopback"));
    }
}
