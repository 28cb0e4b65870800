//! A session's traffic goes through its proxy.

use reqwest::Method;

use crate::support::*;

#[tokio::test]
async fn all_traffic_takes_the_proxy_and_none_goes_direct_when_it_is_down() {
    for scheme in ["socks5", "http"] {
        let (gateway, proxy) = (Setup::new().start().await, Proxy::start().await);
        gateway.add("main").await;
        let shown = gateway.ok(Method::PATCH, "sessions/main/proxy", json!({"proxyUrl": proxy.url(scheme)})).await;
        assert_eq!(
            shown,
            json!({"enabled": true, "proxyType": scheme, "proxyHost": proxy.address, "hasCredentials": true})
        );
        gateway.link("main", ACCOUNT).await;
        gateway.phone(json!({"phone": CONTACT})).await;
        gateway.assert_converses().await;
        let requests = proxy.requests.lock().clone();
        assert!(
            matches!(&requests[..], [version, socket, snapshots @ ..] if version.contains("/sw.js") && socket.contains("/ws/chat")
                && !snapshots.is_empty() && snapshots.iter().all(|line| line.contains("/v/"))),
            "{requests:?}"
        );

        drop(proxy);
        gateway.await_events("session.reconnect_loop", 1).await;
        assert_eq!(gateway.get("sessions/main").await["disconnect"]["code"], "unreachable");
        assert_eq!(gateway.device().await["logins"], 1);
        gateway.ok(Method::PATCH, "sessions/main/proxy", json!({"proxyUrl": null})).await;
        gateway.ready().await;
    }
}

#[tokio::test]
async fn a_tls_server_is_reached_through_a_tunnel() {
    let (sandbox, proxy) = (Sandbox::start().await, Proxy::start().await);
    let gateway = Setup::new().with("WHATSAPP_WS_URL", &sandbox.socket_url().replace("ws:", "wss:")).start().await;
    gateway.post("sessions", json!({"name": "main", "engine": "native", "proxyUrl": proxy.url("http")})).await;
    gateway.act("main", "start").await;
    // The sandbox speaks no TLS, so this gets no further than the tunnel.
    gateway.session_when("main", "/disconnect/code", "unreachable").await;
    let requests = proxy.requests.lock().clone();
    assert!(requests.len() >= 2 && requests.iter().all(|line| line.starts_with("CONNECT 127.0.0.1:")), "{requests:?}");
}
