//! `postern secrets rotate`.

use std::fs::File;

use anyhow::{Context, Result, bail};
use postern_store::{EncryptionKey, OpenError};

use crate::keys::{self, KeyFile};
use crate::process::say;
use crate::settings::Settings;

/// The new key is on disk, or in the settings, before anything is sealed with it. So whenever this is cut short, one of
/// two known keys opens the whole database.
pub(crate) fn run(settings: &Settings) -> Result<()> {
    let old = keys::encryption_key(settings)?.context("there is no encryption key to replace; check DATA_DIR")?;
    let opens = |key: &EncryptionKey| postern_store::examine(&settings.database, &settings.sealing(key.clone()));
    match (&settings.encryption_key, &settings.new_encryption_key) {
        (Some(_), None) => bail!(
            "ENCRYPTION_KEY comes from the settings, so the new key must too. Set NEW_ENCRYPTION_KEY to the output of \
             `openssl rand -hex 32`, keep it safe, and run this again"
        ),
        (None, Some(_)) => {
            bail!("the key is kept in the data folder, where a new one is made; unset NEW_ENCRYPTION_KEY")
        }
        (Some(_), Some(new)) => {
            if *new == old || !matches!(opens(new), Ok(Some(_))) {
                opens(&old)?.context("no gateway has used this database; check DATABASE_URL")?;
                reseal(settings, old, new.clone())?;
            }
            say("Now set ENCRYPTION_KEY to the new key, remove NEW_ENCRYPTION_KEY, and start the gateway.");
        }
        (None, None) => {
            opens(&old)?.context("no gateway has used this database; check DATABASE_URL")?;
            rotate_key_file(settings, old)?;
        }
    }
    say("Earlier backups still need the old key. Links to media that were handed out no longer work.");
    Ok(())
}

fn rotate_key_file(settings: &Settings, old: EncryptionKey) -> Result<()> {
    let (current, next) = (KeyFile::encryption(&settings.data_dir), KeyFile::next_encryption(&settings.data_dir));
    let turn = File::open(&current.path)?;
    turn.try_lock().ok().context("another rotation is under way")?;
    let (new, is_fresh) = next.read_or_make()?;
    keys::hand_over(&settings.data_dir)?;
    if let Err(error) = reseal(settings, old, new.expose().parse()?) {
        // Nothing was sealed with it, and by the next rotation it might have leaked.
        if is_fresh && error.is::<GatewayRunning>() {
            std::fs::remove_file(&next.path)?;
        }
        return Err(error);
    }
    next.replace(&current)?;
    say(format_args!("The new key is in {}. Back it up, and start the gateway.", current.path.display()));
    Ok(())
}

#[derive(Debug, thiserror::Error)]
#[error("the gateway is running. Stop it, rotate the key, and start it again")]
struct GatewayRunning;

fn reseal(settings: &Settings, old: EncryptionKey, new: EncryptionKey) -> Result<()> {
    say("Sealing everything again. If this is interrupted, nothing is lost: run it again.");
    let count = match postern_store::reseal(&settings.database, &settings.sealing(old), &settings.sealing(new)) {
        Err(OpenError::InUse) => bail!(GatewayRunning),
        outcome => outcome?,
    };
    say(format_args!("Wrote {count} values under the new key."));
    Ok(())
}
