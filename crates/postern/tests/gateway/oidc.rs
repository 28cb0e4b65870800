//! Signing in through an identity provider that the test plays.

use std::collections::HashMap;
use std::sync::Arc;

use axum::http::{HeaderMap, StatusCode};
use axum::routing::{get, post};
use axum::{Form, Json, Router};
use base64::prelude::*;
use parking_lot::Mutex;
use postern_core::Timestamp;
use reqwest::Method;
use sha2::{Digest, Sha256};

use crate::support::*;

const CLIENT_SECRET: &str = "MARKER-client-secret";

struct Provider {
    issuer: String,
    /// By code: the PKCE challenge, and the claims.
    grants: Arc<Mutex<HashMap<String, (String, Value)>>>,
}

impl Provider {
    async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let provider = Self { issuer: format!("http://{}", listener.local_addr().unwrap()), grants: Arc::default() };
        let (issuer, grants) = (&provider.issuer, provider.grants.clone());
        let discovery = json!({"issuer": issuer, "authorization_endpoint": format!("{issuer}/go"), "token_endpoint": format!("{issuer}/token")});
        let token = async move |headers: HeaderMap, Form(form): Form<HashMap<String, String>>| {
            let (challenge, claims) = grants.lock().remove(&form["code"]).ok_or(StatusCode::BAD_REQUEST)?;
            assert_eq!(
                headers["authorization"],
                format!("Basic {}", base64(format!("postern:{CLIENT_SECRET}").as_bytes()))
            );
            assert_eq!(challenge, BASE64_URL_SAFE_NO_PAD.encode(Sha256::digest(&form["code_verifier"])));
            Ok::<_, StatusCode>(Json(
                json!({"id_token": format!("e30.{}.", BASE64_URL_SAFE_NO_PAD.encode(claims.to_string()))}),
            ))
        };
        let router =
            Router::new().route("/.well-known/openid-configuration", get(Json(discovery))).route("/token", post(token));
        tokio::spawn(axum::serve(listener, router).into_future());
        provider
    }

    /// Goes there and back as a browser does, with some claims changed. Gives the user's name, or the refusal.
    async fn sign_in(&self, gateway: &Gateway, changes: Value, keeps_cookie: bool) -> String {
        let browser = client_builder().tls_certs_only([]).redirect(reqwest::redirect::Policy::none()).build().unwrap();
        let cookie = |response: &reqwest::Response, name: &str| {
            let mut lines = response.headers().get_all("set-cookie").into_iter().map(|line| line.to_str().unwrap());
            lines.find(|line| line.starts_with(name)).unwrap().split(';').next().unwrap().to_owned()
        };
        let leaving = browser.get(format!("{}/api/auth/oidc/login", gateway.url)).send().await.unwrap();
        let there = url::Url::parse(leaving.headers()["location"].to_str().unwrap()).unwrap();
        let asked: HashMap<_, _> = there.query_pairs().into_owned().collect();
        let mut claims = json!({
            "iss": self.issuer, "aud": asked["client_id"], "nonce": asked["nonce"], "exp": Timestamp::now().seconds() + 60,
            "sub": "42", "email": "Support@example.com", "email_verified": true,
        });
        claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        self.grants.lock().insert("CODE".to_owned(), (asked["code_challenge"].clone(), claims));

        let back = browser.get(&asked["redirect_uri"]).query(&[
            ("code", "CODE"),
            ("state", &asked["state"]),
            ("scope", "openid"),
        ]);
        let attempt = if keeps_cookie { cookie(&leaving, "postern_oidc") } else { "postern_oidc=another".to_owned() };
        let returned = back.header("Cookie", attempt).send().await.unwrap();
        if returned.status() != 303 {
            return returned.status().as_u16().to_string();
        }
        let me = gateway.anonymous(Method::GET, "auth/me").header("Cookie", cookie(&returned, "postern_login"));
        text(&Gateway::answer(me).await.1["name"]).to_owned()
    }
}

#[tokio::test]
async fn only_a_sound_token_for_a_known_user_signs_in() {
    let provider = Provider::start().await;
    let setup = Setup::new().with("OIDC_ISSUER", &provider.issuer).with("OIDC_CLIENT_ID", "postern");
    let gateway = setup.with("OIDC_CLIENT_SECRET", CLIENT_SECRET).start().await;
    assert_eq!(provider.sign_in(&gateway, json!({}), true).await, "401");
    gateway.post("auth/users", json!({"username": "support", "email": "support@example.com"})).await;
    assert_eq!(provider.sign_in(&gateway, json!({}), false).await, "401");
    for wrong in [
        json!({"email_verified": false}),
        json!({"aud": "another client"}),
        json!({"iss": "https://elsewhere.example"}),
        json!({"nonce": "replayed"}),
        json!({"exp": 1}),
    ] {
        assert_eq!(provider.sign_in(&gateway, wrong.clone(), true).await, "401", "{wrong}");
    }
    assert_eq!(provider.sign_in(&gateway, json!({}), true).await, "support");

    // From then on it is the account that counts, and not its address.
    assert_eq!(provider.sign_in(&gateway, json!({"sub": "43"}), true).await, "401");
    assert_eq!(provider.sign_in(&gateway, json!({"email": "renamed@example.com"}), true).await, "support");
    assert_eq!(column(&gateway.audit("action=signed_in").await, "/username"), ["support", "support"]);
    assert!(!gateway.process.output().contains("MARKER"));
}
