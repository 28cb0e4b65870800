//! Runs ffmpeg on a file that a stranger may have made.

use std::io::ErrorKind;
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use postern_model::Error;
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::process::Command;

use crate::images::MOST_PIXELS;

const DEADLINE: Duration = Duration::from_secs(120);
/// No playlists: one could name any file on this machine, or any address.
const FORMATS: &str = "mov,matroska,ogg,mp3,wav,flac,aac,amr,aiff,caf,asf,avi,flv,mpeg,mpegts,gif";
const MOST_OUTPUT_BYTES: u64 = 16 << 20;

fn command() -> Command {
    let mut command = Command::new("ffmpeg");
    // The gateway's environment holds its keys.
    command.env_clear().envs(std::env::vars_os().filter(|(name, _)| name == "PATH" || name == "LD_LIBRARY_PATH"));
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
    command
}

pub(crate) async fn is_installed() -> bool {
    command().arg("-version").output().await.is_ok_and(|output| output.status.success())
}

async fn start_of(mut stream: impl AsyncRead + Unpin) -> std::io::Result<Vec<u8>> {
    let mut start = Vec::new();
    (&mut stream).take(MOST_OUTPUT_BYTES).read_to_end(&mut start).await?;
    tokio::io::copy(&mut stream, &mut tokio::io::sink()).await?;
    Ok(start)
}

/// `task` names the work for people. With no `output`, the result is returned.
pub(crate) async fn run(
    task: &'static str,
    input: &Path,
    options: &str,
    output: Option<&Path>,
) -> Result<Vec<u8>, Error> {
    let mut command = command();
    command.args(["-nostdin", "-y", "-v", "error", "-protocol_whitelist", "file", "-format_whitelist", FORMATS]);
    command.args(["-max_pixels", &MOST_PIXELS.to_string(), "-i"]).arg(std::path::absolute(input)?);
    command.args(["-map_metadata", "-1"]).args(options.split_whitespace());
    command.arg(output.map_or(Ok("pipe:1".into()), std::path::absolute)?);
    let mut child = command.spawn().map_err(|error| match error.kind() {
        ErrorKind::NotFound => Error::FfmpegMissing(task),
        _ => error.into(),
    })?;
    let (result, log) = child.stdout.take().zip(child.stderr.take()).ok_or(Error::FfmpegMissing(task))?;
    let ended =
        tokio::time::timeout(DEADLINE, async { tokio::try_join!(child.wait(), start_of(result), start_of(log)) }).await;
    let (status, result, log) =
        ended.map_err(|_| Error::MediaInvalid(format!("converting it took over {} seconds", DEADLINE.as_secs())))??;
    if !status.success() {
        // What comes before the last colon is a path on this machine.
        let log = String::from_utf8_lossy(&log);
        let cause = log.lines().next_back().and_then(|line| line.rsplit(": ").next()).unwrap_or("no reason given");
        return Err(Error::MediaInvalid(format!("ffmpeg cannot convert it ({})", cause.trim())));
    }
    Ok(result)
}

/// For what is only nice to have.
pub(crate) fn unless_missing<T>(outcome: Result<T, Error>) -> Result<Option<T>, Error> {
    match outcome {
        Err(Error::FfmpegMissing(_)) => Ok(None),
        other => other.map(Some),
    }
}
