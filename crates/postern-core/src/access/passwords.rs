//! Argon2id, with the parameters that OWASP recommends.

use std::time::Duration;

use argon2::Argon2;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use postern_model::{Error, Secret};
use tokio::sync::Semaphore;

const LENGTHS: std::ops::RangeInclusive<usize> = 10..=256;
const LONGEST_WAIT: Duration = Duration::from_secs(10);

/// A hash takes 19 MB and a core, which strangers must not take from the messages.
static TURN: Semaphore = Semaphore::const_new(1);

async fn in_turn<T: Send + 'static>(work: impl FnOnce(Argon2<'_>) -> T + Send + 'static) -> Result<T, Error> {
    let turn = tokio::time::timeout(LONGEST_WAIT, TURN.acquire()).await;
    let turn = turn.map_err(|_| Error::RateLimited { retry_after: LONGEST_WAIT })?;
    let work = move || {
        let _turn = turn;
        work(Argon2::default())
    };
    tokio::task::spawn_blocking(work).await.map_err(|_| Error::ShuttingDown)
}

pub(super) async fn hash(password: Secret) -> Result<String, Error> {
    if !LENGTHS.contains(&password.expose().chars().count()) {
        return Err(Error::invalid(
            "password",
            format!("must have {} to {} characters", LENGTHS.start(), LENGTHS.end()),
        ));
    }
    let salt: [u8; 16] = rand::random();
    let hashed = in_turn(move |argon| argon.hash_password_with_salt(password.expose().as_bytes(), &salt)).await?;
    Ok(hashed.map_err(|error| Error::invalid("password", error.to_string()))?.to_string())
}

/// It takes as long with no hash as with one, so that its time does not tell which users exist.
pub(super) async fn verify(password: Secret, hash: Option<String>) -> Result<bool, Error> {
    in_turn(move |argon| match hash {
        Some(hash) => argon.verify_password(password.expose().as_bytes(), hash.as_str()).is_ok(),
        None => {
            let _ = std::hint::black_box(argon.hash_password_with_salt(password.expose().as_bytes(), &[0; 16]));
            false
        }
    })
    .await
}
