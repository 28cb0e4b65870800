//! Users, their cookies, and the lock-out.

use reqwest::{Method, RequestBuilder};

use crate::support::*;

struct Login {
    cookie: String,
    csrf: String,
}

fn signing_in(gateway: &Gateway, username: &str, password: &str) -> RequestBuilder {
    gateway.anonymous(Method::POST, "auth/login").json(&json!({"username": username, "password": password}))
}

impl Login {
    async fn by(request: RequestBuilder) -> Self {
        let response = request.send().await.unwrap().error_for_status().unwrap();
        let (cookie, attributes) = response.headers()["set-cookie"].to_str().unwrap().split_once(';').unwrap();
        assert!(attributes.contains("HttpOnly") && attributes.contains("SameSite=Strict"), "{attributes}");
        Self { cookie: cookie.to_owned(), csrf: text(&response.json::<Value>().await.unwrap()["csrfToken"]).to_owned() }
    }

    fn without_token(&self, gateway: &Gateway, method: Method, path: &str) -> RequestBuilder {
        gateway.anonymous(method, path).header("Cookie", format!("theme=dark; {}", self.cookie))
    }

    fn request(&self, gateway: &Gateway, method: Method, path: &str) -> RequestBuilder {
        self.without_token(gateway, method, path).header("X-CSRF-Token", &self.csrf)
    }

    async fn is_good(&self, gateway: &Gateway) -> bool {
        outcome(self.without_token(gateway, Method::GET, "auth/me")).await == "200"
    }
}

async fn with_user(setup: Setup) -> Gateway {
    let gateway = setup.start().await;
    gateway.post("auth/users", json!({"username": "Support", "password": PASSWORD})).await;
    gateway
}

#[tokio::test]
async fn a_cookie_reads_by_itself_and_writes_only_with_its_token() {
    let mut gateway = with_user(Setup::new()).await;
    let login = Login::by(signing_in(&gateway, "SUPPORT", PASSWORD)).await;
    let other = Login::by(signing_in(&gateway, "support", PASSWORD)).await;
    gateway.restart().await;
    let create = |request: RequestBuilder| outcome(request.json(&json!({"name": "made"})));
    assert_eq!(create(login.without_token(&gateway, Method::POST, "sessions")).await, "403 CSRF_CHECK_FAILED");
    let borrowed = login.without_token(&gateway, Method::POST, "sessions").header("X-CSRF-Token", &other.csrf);
    assert_eq!(create(borrowed).await, "403 CSRF_CHECK_FAILED");
    assert_eq!(create(login.request(&gateway, Method::POST, "sessions")).await, "201");
    assert_eq!(outcome(login.request(&gateway, Method::GET, "auth/users")).await, "403 FORBIDDEN");
    for (name, value) in [("Origin", "https://elsewhere.example"), ("Sec-Fetch-Site", "cross-site")] {
        assert_eq!(
            outcome(signing_in(&gateway, "support", PASSWORD).header(name, value)).await,
            "403 CSRF_CHECK_FAILED"
        );
    }
    assert_eq!(outcome(signing_in(&gateway, "support", PASSWORD).header("Origin", &gateway.url)).await, "200");

    let mut stream = Stream::open(login.without_token(&gateway, Method::GET, "events/stream")).await;
    assert_eq!(outcome(login.request(&gateway, Method::POST, "auth/logout")).await, "204");
    assert_eq!(stream.next().await, None);
    gateway.restart().await;
    assert!(!login.is_good(&gateway).await && other.is_good(&gateway).await);
    assert!(!gateway.setup.database.holds(other.cookie.split_once('=').unwrap().1));
}

#[tokio::test]
async fn a_change_to_a_user_reaches_their_logins_at_once() {
    let gateway = with_user(Setup::new()).await;
    let (first, second) = (
        Login::by(signing_in(&gateway, "support", PASSWORD)).await,
        Login::by(signing_in(&gateway, "support", PASSWORD)).await,
    );
    gateway.ok(Method::PUT, "auth/users/support", json!({"role": "viewer"})).await;
    assert_eq!(outcome(first.request(&gateway, Method::POST, "sessions")).await, "403 FORBIDDEN");

    let change = |current: &str| {
        first
            .request(&gateway, Method::PUT, "auth/password")
            .json(&json!({"currentPassword": current, "password": "another one"}))
    };
    assert_eq!(outcome(change("a wrong one")).await, "401 UNAUTHORIZED");
    let renewed = Login::by(change(PASSWORD)).await;
    assert!(renewed.is_good(&gateway).await && !first.is_good(&gateway).await && !second.is_good(&gateway).await);
    gateway.ok(Method::PUT, "auth/users/support", json!({"isActive": false})).await;
    assert!(!renewed.is_good(&gateway).await);
    assert_eq!(outcome(signing_in(&gateway, "support", "another one")).await, "401 UNAUTHORIZED");

    for (user, refusal) in [
        (json!({"username": "support", "password": PASSWORD}), "409 NAME_TAKEN"),
        (json!({"username": "brief", "password": "short"}), "400 VALIDATION_FAILED"),
        (json!({"username": "a/b", "password": PASSWORD}), "400 VALIDATION_FAILED"),
        (json!({"username": "nothing"}), "400 VALIDATION_FAILED"),
    ] {
        assert_eq!(gateway.refusal(Method::POST, "auth/users", user).await, refusal);
    }
}

#[tokio::test]
async fn failures_lock_an_address_out_and_the_command_line_lets_an_admin_back_in() {
    let setup = Setup::new().with("LOCKOUT_FAILURES", "3").with("TRUSTED_PROXIES", "127.0.0.1");
    let gateway = with_user(setup).await.on_a_fixed_port();
    let guesses =
        futures_util::future::join_all((0..8).map(|_| outcome(signing_in(&gateway, "support", "a wrong guess")))).await;
    assert_eq!(guesses.iter().filter(|answer| *answer == "401 UNAUTHORIZED").count(), 3, "{guesses:?}");
    let locked = signing_in(&gateway, "support", PASSWORD).send().await.unwrap();
    assert!(locked.status() == 429 && locked.headers()["retry-after"].to_str().unwrap().parse::<u32>().unwrap() > 800);
    for expected in ["401 UNAUTHORIZED"; 3].into_iter().chain(["429 TOO_MANY_FAILURES"]) {
        assert_eq!(outcome(gateway.with_key("a guess", Method::GET, "sessions")).await, expected);
    }
    assert_eq!(
        outcome(signing_in(&gateway, "support", PASSWORD).header("X-Forwarded-For", "203.0.113.9")).await,
        "200"
    );

    let reset = gateway.setup.run_json("user reset-password support").await;
    assert_eq!(outcome(signing_in(&gateway, "support", text(&reset["password"]))).await, "200");
    let added = gateway.setup.run_json("user add root --role admin").await;
    let root = Login::by(signing_in(&gateway, "root", text(&added["password"]))).await;
    assert_eq!(outcome(root.request(&gateway, Method::GET, "auth/users")).await, "200");
    gateway.setup.run("user delete root").await.unwrap();
    assert!(!root.is_good(&gateway).await && !gateway.setup.run("user list").await.unwrap().contains("root"));
}

#[tokio::test]
async fn a_lock_and_a_login_both_run_out() {
    let setup = Setup::new().with("LOCKOUT_FAILURES", "1").with("LOCKOUT_SECONDS", "3").with("LOGIN_TTL_SECONDS", "2");
    let gateway = with_user(setup).await;
    assert_eq!(outcome(signing_in(&gateway, "support", "a wrong guess")).await, "401 UNAUTHORIZED");
    assert_eq!(outcome(signing_in(&gateway, "support", PASSWORD)).await, "429 TOO_MANY_FAILURES");
    until_true("the lock to end", async || outcome(signing_in(&gateway, "support", PASSWORD)).await == "200").await;
    let login = Login::by(signing_in(&gateway, "support", PASSWORD)).await;
    until_true("the login to end", async || !login.is_good(&gateway).await).await;
}
