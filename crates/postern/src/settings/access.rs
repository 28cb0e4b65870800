//! The settings for who gets in, and how often.

use std::time::Duration;

use anyhow::{bail, ensure};
use postern_core::access::{AccessOptions, LockoutRule, RateLimits};
use postern_http::OidcSettings;
use postern_model::Secret;
use postern_model::access::RateClass;
use postern_model::guard::is_loopback;

use super::sources::Sources;
use super::values::{flag, positive, seconds, text, token, url, whole_number};

pub(crate) struct AccessSettings {
    pub master_key: Option<Secret>,
    pub metrics_token: Option<Secret>,
    pub oidc: Option<OidcSettings>,
    pub rate_limits: Option<RateLimits>,
    logins_last: Duration,
    lockout: LockoutRule,
}

impl AccessSettings {
    pub(super) fn load(sources: &mut Sources) -> Self {
        Self {
            master_key: sources.secret("API_MASTER_KEY", token),
            metrics_token: sources.secret("METRICS_TOKEN", token),
            oidc: oidc(sources),
            rate_limits: rate_limits(sources),
            logins_last: sources.get("LOGIN_TTL_SECONDS", seconds).unwrap_or(Duration::from_secs(7 * 24 * 3600)),
            lockout: LockoutRule {
                most_failures: sources.get("LOCKOUT_FAILURES", whole_number).unwrap_or(10),
                lasts: sources.get("LOCKOUT_SECONDS", seconds).unwrap_or(Duration::from_secs(900)),
            },
        }
    }

    pub(crate) fn options(&self, master_key: Secret) -> AccessOptions {
        let Self { logins_last, lockout, .. } = *self;
        AccessOptions { master_key, logins_last, lockout, rate_limits: self.rate_limits.clone() }
    }
}

fn rate_limits(sources: &mut Sources) -> Option<RateLimits> {
    let is_strict = sources.get("RATE_LIMIT_PRESET", |name| match name.to_ascii_lowercase().as_str() {
        "default" => Ok(false),
        "strict" => Ok(true),
        _ => bail!("must be default or strict"),
    });
    let of_class = |class: &RateClass| {
        let own = sources.get(&format!("RATE_LIMIT_{}", class.name().to_uppercase()), positive);
        Some((*class, own.or((is_strict == Some(true)).then(|| class.strict_limit()))?))
    };
    let limits = RateLimits {
        per_class: RateClass::ALL.iter().filter_map(of_class).collect(),
        global: sources.get("RATE_LIMIT_GLOBAL", positive).unwrap_or(120_000),
        per_caller: sources.get("RATE_LIMIT_PER_KEY", positive).unwrap_or(6000),
        per_address: sources.get("RATE_LIMIT_PER_ADDRESS", positive).unwrap_or(6000),
    };
    sources.get("RATE_LIMIT_ENABLED", flag).unwrap_or(true).then_some(limits)
}

fn oidc(sources: &mut Sources) -> Option<OidcSettings> {
    let issuer = sources.get("OIDC_ISSUER", |text| {
        let issuer = url(text, ["http", "https"])?;
        ensure!(issuer.scheme() == "https" || is_loopback(&issuer), "must begin with https://");
        Ok(issuer)
    });
    let (id, secret) = (sources.get("OIDC_CLIENT_ID", text), sources.secret("OIDC_CLIENT_SECRET", text));
    if issuer.is_some() != id.is_some() || id.is_some() != secret.is_some() {
        sources.complain("OpenID Connect needs all of OIDC_ISSUER, OIDC_CLIENT_ID and OIDC_CLIENT_SECRET");
    }
    Some(OidcSettings { issuer: issuer?, client_id: id?, client_secret: Secret::new(secret?) })
}
