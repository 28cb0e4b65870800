//! OpenID Connect's authorization code flow, with PKCE.
//!
//! The ID token is taken only from the provider's own token endpoint, over TLS. That proves who issued it, so its
//! signature need not (OpenID Connect Core, 3.1.3.7).

use std::time::Duration;

use base64::prelude::*;
use postern_core::access::ProvenIdentity;
use postern_model::guard::is_loopback;
use postern_model::{Error, Secret, Timestamp};
use reqwest::RequestBuilder;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use sha2::{Digest, Sha256};
use tokio::sync::OnceCell;
use url::Url;

use crate::{cause, direct_client};

const DEADLINE: Duration = Duration::from_secs(10);
const MOST_ANSWER_BYTES: usize = 1 << 20;

#[derive(Debug, Clone)]
pub struct OidcSettings {
    pub issuer: Url,
    pub client_id: String,
    pub client_secret: Secret,
}

pub struct IdentityProvider {
    settings: OidcSettings,
    client: reqwest::Client,
    discovered: OnceCell<Discovery>,
}

#[derive(Deserialize)]
struct Discovery {
    issuer: String,
    authorization_endpoint: String,
    token_endpoint: String,
    userinfo_endpoint: Option<String>,
    token_endpoint_auth_methods_supported: Option<Vec<String>>,
}

#[derive(Deserialize)]
struct Tokens {
    id_token: String,
    access_token: Option<String>,
}

/// The secret of one sign-in, kept in the browser's cookie. The state, the nonce and the verifier follow from it.
pub struct SignInAttempt(pub String);

impl SignInAttempt {
    pub fn random() -> Self {
        Self(hex::encode(rand::random::<[u8; 32]>()))
    }

    fn derive(&self, purpose: &str) -> String {
        BASE64_URL_SAFE_NO_PAD.encode(Sha256::new().chain_update(purpose).chain_update(&self.0).finalize())
    }

    pub fn state(&self) -> String {
        self.derive("state")
    }
}

#[derive(Debug, thiserror::Error)]
pub enum SignInError {
    #[error("The identity provider cannot be used: {0}. Check the OIDC settings.")]
    Provider(String),
    #[error(transparent)]
    Refused(#[from] Error),
}

fn failed(problem: impl std::fmt::Display) -> SignInError {
    SignInError::Provider(problem.to_string())
}

fn endpoint(text: &str) -> Result<Url, SignInError> {
    let url = Url::parse(text).ok().filter(|url| url.scheme() == "https" || is_loopback(url));
    url.ok_or_else(|| failed("it names an endpoint that is not HTTPS"))
}

async fn ask<T: DeserializeOwned>(request: RequestBuilder) -> Result<T, SignInError> {
    let mut response = request.timeout(DEADLINE).send().await.map_err(|error| failed(cause(&error)))?;
    if !response.status().is_success() {
        return Err(failed(format_args!("it answered {}", response.status())));
    }
    let mut body = Vec::new();
    while body.len() < MOST_ANSWER_BYTES
        && let Some(chunk) = response.chunk().await.map_err(|error| failed(cause(&error)))?
    {
        body.extend_from_slice(&chunk);
    }
    serde_json::from_slice(&body).map_err(|_| failed("its answer is not what OpenID Connect asks for"))
}

impl IdentityProvider {
    pub fn new(settings: OidcSettings, tls: rustls::ClientConfig) -> Result<Self, reqwest::Error> {
        Ok(Self { settings, client: direct_client(tls).build()?, discovered: OnceCell::new() })
    }

    async fn discovery(&self) -> Result<&Discovery, SignInError> {
        let issuer = self.settings.issuer.as_str().trim_end_matches('/');
        let discover = async || {
            let found: Discovery = ask(self.client.get(format!("{issuer}/.well-known/openid-configuration"))).await?;
            if found.issuer.trim_end_matches('/') == issuer {
                Ok(found)
            } else {
                Err(failed("it names another issuer"))
            }
        };
        self.discovered.get_or_try_init(discover).await
    }

    pub async fn sign_in_url(&self, attempt: &SignInAttempt, callback: &str) -> Result<Url, SignInError> {
        let mut url = endpoint(&self.discovery().await?.authorization_endpoint)?;
        url.query_pairs_mut().extend_pairs([
            ("response_type", "code"),
            ("scope", "openid email"),
            ("client_id", &self.settings.client_id),
            ("redirect_uri", callback),
            ("state", &attempt.state()),
            ("nonce", &attempt.derive("nonce")),
            ("code_challenge", &BASE64_URL_SAFE_NO_PAD.encode(Sha256::digest(attempt.derive("verifier")))),
            ("code_challenge_method", "S256"),
        ]);
        Ok(url)
    }

    pub async fn identify(
        &self,
        attempt: &SignInAttempt,
        code: &str,
        callback: &str,
    ) -> Result<ProvenIdentity, SignInError> {
        let discovery = self.discovery().await?;
        let tokens: Tokens = ask(self.token_request(discovery, attempt, code, callback)?).await?;
        let claims = tokens.id_token.split('.').nth(1).and_then(|part| BASE64_URL_SAFE_NO_PAD.decode(part).ok());
        let mut claims: Value = claims.and_then(|json| serde_json::from_slice(&json).ok()).unwrap_or_default();
        let client = self.settings.client_id.as_str();
        let is_for_us =
            claims["aud"] == client || claims["aud"].as_array().is_some_and(|all| all.contains(&client.into()));
        let is_sound = claims["iss"] == discovery.issuer.as_str()
            && is_for_us
            && (claims["azp"].is_null() || claims["azp"] == client)
            && claims["nonce"] == attempt.derive("nonce").as_str()
            && claims["exp"].as_f64().is_some_and(|end| end > Timestamp::now().seconds() as f64);
        let subject = claims["sub"].as_str().filter(|_| is_sound).map(str::to_owned);
        let subject = subject.ok_or(Error::Unauthorized("The identity provider's token is not for this sign-in."))?;

        // Some providers tell the address only when asked.
        if let (Value::Null, Some(url), Some(token)) =
            (&claims["email"], &discovery.userinfo_endpoint, tokens.access_token)
        {
            let told: Value = ask(self.client.get(endpoint(url)?).bearer_auth(token)).await?;
            claims = if told["sub"] == subject.as_str() { told } else { Value::Null };
        }
        let is_verified = claims["email_verified"] == true || claims["email_verified"] == "true";
        let verified_email = claims["email"].as_str().filter(|_| is_verified).map(str::to_owned);
        Ok(ProvenIdentity { issuer: discovery.issuer.clone(), subject, verified_email })
    }

    fn token_request(
        &self,
        discovery: &Discovery,
        attempt: &SignInAttempt,
        code: &str,
        callback: &str,
    ) -> Result<RequestBuilder, SignInError> {
        let (id, secret) = (self.settings.client_id.as_str(), self.settings.client_secret.expose());
        let mut request = self.client.post(endpoint(&discovery.token_endpoint)?);
        let mut form = form_urlencoded::Serializer::new(String::new());
        form.extend_pairs([("grant_type", "authorization_code"), ("code", code), ("redirect_uri", callback)]);
        form.append_pair("code_verifier", &attempt.derive("verifier"));
        let methods = discovery.token_endpoint_auth_methods_supported.as_ref();
        if methods.is_none_or(|methods| methods.iter().any(|method| method == "client_secret_basic")) {
            let encoded = |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
            request = request.basic_auth(encoded(id), Some(encoded(secret)));
        } else {
            form.extend_pairs([("client_id", id), ("client_secret", secret)]);
        }
        Ok(request.header("content-type", "application/x-www-form-urlencoded").body(form.finish()))
    }
}
