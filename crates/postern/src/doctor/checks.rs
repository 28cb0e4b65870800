//! Each check changes nothing that lasts, and works whether or not a gateway is running.

use std::path::Path;

use postern_core::access::UNGUESSABLE_LENGTH;
use postern_core::ports::media::Converter;
use postern_media::MediaConverter;
use postern_store::{Contents, Database, DiskSpace, EncryptionKey, OpenError};
use tokio::runtime::Handle;

use super::Findings;
use crate::keys::{self, KeyFile};
use crate::process::counted;
use crate::settings::{Report, Settings};
use crate::{storage, tls};

const FEW_FREE_MB: u64 = 1024;
const TOO_FEW_FREE_MB: u64 = 50;

pub(super) fn settings(findings: &mut Findings, report: &Report) {
    report.mistakes.iter().for_each(|it| findings.fail(it, "Correct it, or remove it to get its default."));
    for stray in &report.strays {
        findings.fail(stray, "Run `postern doctor --fix`. If another program reads it, list it in IGNORED_SETTINGS.");
    }
    report.notices.iter().for_each(|notice| findings.warn(notice, "Remove it."));
    if report.problems().is_empty() {
        findings.ok("valid");
    }
}

pub(super) fn keys(findings: &mut Findings, settings: &Settings) -> Option<EncryptionKey> {
    for file in [KeyFile::admin(&settings.data_dir), KeyFile::encryption(&settings.data_dir)] {
        if is_readable_by_others(&file.path) {
            findings.warn(
                format_args!("others can read {}", file.path.display()),
                format_args!("chmod 600 {}", file.path.display()),
            );
        }
    }
    match keys::master_key(settings) {
        Ok(Some(key)) if key.expose().len() < UNGUESSABLE_LENGTH => {
            findings.warn(
                "the master key is short enough to guess",
                "Set API_MASTER_KEY to the output of `openssl rand -hex 32`.",
            );
        }
        Err(error) => findings
            .fail(format_args!("{error:#}"), "Run this as the gateway's user, or remove the file to get a new key."),
        _ => {}
    }
    let key = keys::encryption_key(settings);
    match &key {
        Ok(Some(_)) => findings.ok("there is an encryption key"),
        Ok(None) => findings.ok("there is no encryption key yet; the first run makes one"),
        Err(error) => findings
            .fail(format_args!("{error:#}"), "Run this as the gateway's user, or put back the file from a backup."),
    }
    key.ok().flatten()
}

fn is_readable_by_others(path: &Path) -> bool {
    #[cfg(unix)]
    return path.metadata().is_ok_and(|it| std::os::unix::fs::MetadataExt::mode(&it) & 0o077 != 0);
    #[cfg(not(unix))]
    false
}

pub(super) fn database(findings: &mut Findings, settings: &Settings, key: Option<EncryptionKey>) -> Option<Contents> {
    let (kind, fix) = match &settings.database {
        Database::Sqlite(_) => {
            ("SQLite", "Check who owns the file. If it is damaged, run `postern restore` into a new DATA_DIR.")
        }
        Database::Postgres(_) => ("PostgreSQL", "Check DATABASE_URL, and that the server is running."),
    };
    // With no key, any will do to tell an unused database from one whose key is lost.
    let key = key.or_else(|| "0".repeat(64).parse().ok())?;
    let examined = postern_store::examine(&settings.database, &settings.sealing(key));
    match &examined {
        Ok(None) => findings.ok(format_args!("{kind}, not used yet")),
        Ok(Some(it)) => findings.ok(format_args!(
            "{kind}, with {} and {}",
            counted(it.sessions, "session"),
            counted(it.messages, "message")
        )),
        Err(OpenError::WrongKey) => findings.fail(
            "it was sealed with another key",
            "Set ENCRYPTION_KEY to the original key, or put back .encryption-key in the data folder.",
        ),
        Err(OpenError::Newer { .. }) => findings.fail("a newer version of Postern wrote it", "Upgrade Postern."),
        Err(error) => findings.fail(error, fix),
    }
    examined.ok().flatten()
}

pub(super) fn storage(findings: &mut Findings, settings: &Settings) {
    let probe = || {
        let (blobs, scratch) = (storage::blobs(settings, tls::client()?)?, tempfile::tempdir()?);
        anyhow::Ok(Handle::current().block_on(blobs.probe(scratch.path()))?)
    };
    // A probe here would leave folders that belong to whoever runs this.
    let folder = nearest_folder(&settings.data_dir.join("media"));
    match settings.media.s3.as_ref().map_or_else(|| Ok(tempfile::tempfile_in(&folder).map(drop)?), |_| probe()) {
        Ok(()) if settings.media.s3.is_some() => findings.ok("S3 stores, finds and removes a file"),
        Ok(()) => findings.ok(format_args!("files can be written in {}", folder.display())),
        Err(error) if settings.media.s3.is_some() => {
            findings.fail(
                format_args!("{error:#}"),
                "Check that the bucket exists, and that the key may put, get and delete.",
            );
        }
        Err(error) => findings.fail(
            format_args!("cannot write in {}: {}", folder.display(), error.root_cause()),
            "Make it a folder that the gateway's user owns, or set another DATA_DIR.",
        ),
    }
}

/// The folder, or while that is still to be made, the closest one above it.
fn nearest_folder(folder: &Path) -> std::path::PathBuf {
    folder.ancestors().find(|folder| folder.exists()).unwrap_or(Path::new(".")).to_owned()
}

pub(super) fn disk(findings: &mut Findings, settings: &Settings) {
    let fix = "Free some space, set RETENTION_DAYS, or move DATA_DIR to a larger disk.";
    let space = DiskSpace::at(&nearest_folder(&settings.data_dir));
    match space.map(|space| (space.free >> 20, settings.disk().reserve(space) >> 20)) {
        Ok((free @ ..TOO_FEW_FREE_MB, _)) => findings.fail(format_args!("only {free} MB are free"), fix),
        Ok((free, reserve)) if free <= reserve => findings.warn(
            format_args!("only {free} MB are free, so downloads are put off (DISK_RESERVE_MB is {reserve})"),
            fix,
        ),
        Ok((free @ ..FEW_FREE_MB, _)) => findings.warn(format_args!("only {free} MB are free"), fix),
        Ok((free, _)) => findings.ok(format_args!("{} GB are free", free >> 10)),
        Err(error) => findings.warn(format_args!("its free space is unknown: {error}"), "Check DATA_DIR."),
    }
}

pub(super) fn ffmpeg(findings: &mut Findings) {
    match Handle::current().block_on(MediaConverter.has_ffmpeg()) {
        true => findings.ok("it is on the PATH"),
        false => findings.warn(
            "it is not on the PATH, so sound and video that need converting will be refused",
            "Install it: `apt install ffmpeg` on Debian.",
        ),
    }
}

/// With no key, the database is unused or has been found wrong already.
pub(super) fn plugins(findings: &mut Findings, settings: &Settings, key: Option<EncryptionKey>) {
    let before = findings.all.len();
    let read = |key| {
        postern_store::read_records(&settings.database, &settings.sealing(key), &postern_plugins::stored_states())
    };
    match key.map(read).transpose() {
        Ok(records) => {
            for (id, error) in postern_plugins::stopped_by_errors(records.unwrap_or_default()) {
                let fix =
                    format!("See `postern plugin logs {id}`. Then run `postern plugin enable {id}`, or disable it.");
                findings.warn(error.replace(char::is_control, " "), fix);
            }
        }
        Err(error) => findings.fail(error, "Run `postern restore` into a new DATA_DIR."),
    }
    if settings.plugins.allows_unsigned_ingress {
        findings.warn("plugins may have routes that anyone can call", "Remove ALLOW_UNSIGNED_INGRESS.");
    }
    if findings.all.len() == before {
        findings.ok("none has been stopped by an error");
    }
}

/// With no key, the database is unused or has been found wrong already.
pub(super) fn jobs(findings: &mut Findings, settings: &Settings, key: Option<EncryptionKey>) {
    let read = |key| postern_store::read_job_counts(&settings.database, &settings.sealing(key));
    let counts = match key.map(read).transpose() {
        Ok(counts) => counts.unwrap_or_default(),
        Err(error) => return findings.fail(error, "Run `postern restore` into a new DATA_DIR."),
    };
    let failing = counts.iter().filter(|it| it.failing > 0).map(|it| format!("{} {}", it.failing, it.kind));
    match Vec::from_iter(failing).join(", ").as_str() {
        "" => findings.ok("none keeps failing"),
        failing => findings.warn(
            format_args!("some keep failing: {failing}"),
            "See why with GET /api/jobs?failing=true. Once that is mended, POST /api/jobs/retry.",
        ),
    }
}

pub(super) fn network(findings: &mut Findings, Settings { http, access, .. }: &Settings) {
    let before = findings.all.len();
    if let Some(Err(error)) = http.certificate.as_ref().map(|files| files.read()) {
        findings.fail(format_args!("{error:#}"), "Point both settings at readable PEM files that belong together.");
    }
    if !http.is_on_loopback() && !http.edge.is_https {
        findings.warn(
            "keys and passwords reach it over the network unencrypted",
            "Set TLS_CERT_FILE and TLS_KEY_FILE, or put it behind a TLS proxy and set BASE_URL to https://….",
        );
    }
    if http.edge.is_https && http.certificate.is_none() && http.edge.trusted_proxies.is_empty() {
        findings.warn(
            "it is behind a proxy, so all clients seem to have one address",
            "Set TRUSTED_PROXIES to the proxy's address.",
        );
    }
    if access.rate_limits.is_none() && (!http.is_on_loopback() || http.edge.is_https) {
        findings.warn("rate limits are off", "Remove RATE_LIMIT_ENABLED.");
    }
    if findings.all.len() == before {
        findings.ok(format_args!("it is reached at {}", http.url(http.port)));
    }
}
