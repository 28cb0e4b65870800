//! Writing the log, and `postern logs`.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Duration;

use anyhow::{Context, Result};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::MakeWriter;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Layer, Registry};

use crate::keys::private_file;
use crate::masking::Masking;
use crate::settings::LogSettings;

/// The file is then set aside, in place of the one set aside before.
const MOST_FILE_BYTES: u64 = 10 << 20;
const FOLLOW_INTERVAL: Duration = Duration::from_millis(250);

pub(crate) fn path(data_dir: &Path) -> PathBuf {
    data_dir.join("postern.log")
}

fn older(path: &Path) -> PathBuf {
    path.with_extension("log.1")
}

/// Logs to standard error, and to the file if one is given.
pub(crate) fn start(settings: LogSettings, file: Option<PathBuf>) {
    // Below that, the libraries log messages and pairing codes.
    let libraries = settings.level.min(Level::WARN);
    let filter = std::env::var("RUST_LOG").ok().and_then(|filter| filter.parse().ok());
    let filter =
        filter.unwrap_or_else(|| Targets::new().with_default(libraries).with_target("postern", settings.level));
    // Colours would end up in the file too, as both share a span's formatted fields.
    let mut layers = vec![layer(settings, io::stderr, io::stderr().is_terminal() && file.is_none())];
    layers.extend(file.map(|path| layer(settings, Mutex::new(LogFile { path, open: None }), false)));
    tracing_subscriber::registry().with(layers).with(filter).init();
}

fn layer<W>(settings: LogSettings, writer: W, has_colours: bool) -> Box<dyn Layer<Registry> + Send + Sync>
where
    W: for<'a> MakeWriter<'a> + Send + Sync + 'static,
{
    let writer = tracing_subscriber::fmt::writer::BoxMakeWriter::new(Masking(writer));
    let layer = tracing_subscriber::fmt::layer().with_writer(writer).with_target(false).log_internal_errors(false);
    match settings.is_json {
        true => layer.with_ansi(false).json().flatten_event(true).with_span_list(false).boxed(),
        false => layer.with_ansi(has_colours).boxed(),
    }
}

/// It is opened with the first line, by when the data folder is there.
struct LogFile {
    path: PathBuf,
    /// With its size.
    open: Option<(File, u64)>,
}

impl Write for LogFile {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if self.open.take_if(|(_, size)| *size >= MOST_FILE_BYTES).is_some() {
            fs::rename(&self.path, older(&self.path))?;
        }
        let (file, size) = match &mut self.open {
            Some(open) => open,
            None => {
                let file = private_file().append(true).create(true).open(&self.path)?;
                let size = file.metadata()?.len();
                self.open.insert((file, size))
            }
        };
        file.write(line).inspect(|written| *size += *written as u64)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[derive(clap::Args)]
pub(crate) struct Show {
    /// How many of the last lines
    #[arg(short = 'n', long, default_value_t = 100)]
    lines: usize,
    /// Go on printing what is added
    #[arg(short, long)]
    follow: bool,
}

pub(crate) fn show(data_dir: &Path, Show { lines, follow }: Show) -> Result<()> {
    let (path, mut out) = (path(data_dir), io::stdout());
    let newer = fs::read(&path).with_context(|| {
        format!("cannot read {}. `postern serve` writes it, unless LOG_TO_FILE=false; check DATA_DIR", path.display())
    })?;
    let (mut shown, all) = (newer.len() as u64, [fs::read(older(&path)).unwrap_or_default(), newer].concat());
    let tail: usize = all.split_inclusive(|byte| *byte == b'\n').rev().take(lines).map(<[u8]>::len).sum();
    let mut added = all[all.len() - tail..].to_vec();
    // It ends quietly when nobody reads any more.
    while out.write_all(&added).and_then(|()| out.flush()).is_ok() && follow {
        std::thread::sleep(FOLLOW_INTERVAL);
        added.clear();
        if let Ok(mut file) = File::open(&path) {
            let is_fresh = file.metadata()?.len() < shown;
            shown =
                file.seek(SeekFrom::Start(if is_fresh { 0 } else { shown }))? + file.read_to_end(&mut added)? as u64;
        }
    }
    Ok(())
}
