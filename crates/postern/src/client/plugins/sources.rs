//! The places that a plugin can be installed from.

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use flate2::read::GzDecoder;
use postern_plugins::{MOST_ZIP_BYTES, Package};
use serde::Deserialize;
use sha2::{Digest, Sha256};
use url::Url;

use crate::process::blocking;
use crate::settings::Settings;
use crate::{VERSION, tls};

const MANIFEST: &str = "manifest.json";
/// An npm package has more than the plugin in it, but must not unpack for ever.
const MOST_TAR_BYTES: u64 = 200 << 20;

pub(super) enum Source {
    Zip(Vec<u8>),
    /// With its digest. The gateway fetches it.
    Url(String),
}

pub(super) fn sha256(bytes: &[u8]) -> String {
    hex::encode(Sha256::digest(bytes))
}

pub(super) async fn find(source: String, pinned: Option<String>, settings: &Settings) -> Result<Source> {
    let (url, pinned) = match source.split_once(':') {
        Some(("http" | "https", _)) => match source.split_once("#sha256=") {
            Some((url, own)) => (url.to_owned(), pinned.or(Some(own.to_owned()))),
            None => (source, pinned),
        },
        Some(("github", release)) => {
            let Asset { browser_download_url, digest, .. } = from_github(release, settings).await?;
            (browser_download_url, pinned.or(digest.and_then(|it| Some(it.strip_prefix("sha256:")?.to_owned()))))
        }
        _ => {
            let zip = blocking(move || read(&source)).await?;
            let found = sha256(&zip);
            ensure!(
                pinned.is_none_or(|it| it.eq_ignore_ascii_case(&found)),
                "it is not the file that is pinned: its SHA-256 is {found}"
            );
            return Ok(Source::Zip(zip));
        }
    };
    let pinned = pinned.context("a download needs --sha256, from the plugin's author")?;
    Ok(Source::Url(format!("{url}#sha256={pinned}")))
}

fn read(source: &str) -> Result<Vec<u8>> {
    match source.strip_prefix("npm:") {
        Some(package) => Ok(from_npm(package)?.to_zip()?),
        None if Path::new(source).is_dir() => Ok(from_folder(source.as_ref())?.to_zip()?),
        None => {
            let mut zip = Vec::new();
            let read = File::open(source).and_then(|file| file.take(MOST_ZIP_BYTES as u64 + 1).read_to_end(&mut zip));
            read.with_context(|| format!("cannot read {source}. Give a zip file, a folder, a URL, github:… or npm:…"))?;
            Package::from_zip(&zip, source)?;
            Ok(zip)
        }
    }
}

pub(super) fn from_folder(root: &Path) -> Result<Package> {
    let open = |path: &Path| File::open(path).with_context(|| format!("cannot read {}", path.display()));
    let mut package = Package::begin(open(&root.join(MANIFEST))?, &format!("in {}", root.display()))?;
    let mut folders = vec![String::new()];
    while let Some(folder) = folders.pop() {
        for entry in
            fs::read_dir(root.join(&folder)).with_context(|| format!("cannot read {}", root.join(&folder).display()))?
        {
            let entry = entry?;
            let (path, kind) = (format!("{folder}{}", entry.file_name().to_string_lossy()), entry.file_type()?);
            if kind.is_dir() {
                folders.extend(Package::may_hold(&path).then(|| path + "/"));
            } else if package.wants(&path) {
                // A link could bring any file of this machine into the package.
                ensure!(
                    kind.is_file(),
                    "the plugin {} is refused. {path}: is a symbolic link, or not a file",
                    package.id()
                );
                package.add(&path, open(&entry.path())?)?;
            }
        }
    }
    Ok(package.finish()?)
}

/// Through the user's own npm, with its registry and credentials.
fn from_npm(spec: &str) -> Result<Package> {
    // Of a folder or a git repository, npm would run the `prepare` script whatever it is told.
    let is_word = |word: &str| {
        word.starts_with(char::is_alphanumeric)
            && word.chars().all(|it| it.is_ascii_alphanumeric() || "._-+".contains(it))
    };
    let (scope, rest) = spec.strip_prefix('@').and_then(|it| it.split_once('/')).unwrap_or(("none", spec));
    let (name, version) = rest.split_once('@').unwrap_or((rest, "latest"));
    let is_file =
        [name, version].iter().any(|word| [".tgz", ".tar", ".gz"].iter().any(|ending| word.ends_with(ending)));
    ensure!(
        [scope, name, version].into_iter().all(is_word) && !is_file,
        "give a package of the registry, as npm:<name> or npm:<name>@<version>"
    );

    let scratch = tempfile::tempdir()?;
    let mut npm = Command::new("npm");
    npm.args(["pack", "--ignore-scripts", "--pack-destination"])
        .arg(scratch.path())
        .args(["--", &format!("{}@{version}", spec.strip_suffix(&format!("@{version}")).unwrap_or(spec))]);
    let packed = npm.output().context("cannot run npm. Install Node.js, or get the plugin as a zip file")?;
    ensure!(packed.status.success(), "npm pack failed:\n{}", String::from_utf8_lossy(&packed.stderr).trim_end());
    let tarball = fs::read_dir(scratch.path())?.next().context("npm pack made no file")??.path();

    let each_file = |visit: &mut dyn FnMut(&str, &mut dyn Read) -> Result<()>| {
        for entry in tar::Archive::new(GzDecoder::new(File::open(&tarball)?).take(MOST_TAR_BYTES)).entries()? {
            let mut entry = entry?;
            let path = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
            if let Some((_, path)) = path.split_once('/').filter(|_| entry.header().entry_type().is_file()) {
                visit(path, &mut entry)?;
            }
        }
        anyhow::Ok(())
    };
    let mut begun = None;
    each_file(&mut |path, content| {
        if path == MANIFEST {
            begun = Some(Package::begin(content, spec)?);
        }
        Ok(())
    })?;
    let mut package = begun.with_context(|| format!("{spec} has no {MANIFEST}, so it is not a plugin"))?;
    each_file(&mut |path, content| if package.wants(path) { Ok(package.add(path, content)?) } else { Ok(()) })?;
    Ok(package.finish()?)
}

#[derive(Deserialize)]
struct Asset {
    name: String,
    browser_download_url: String,
    digest: Option<String>,
}

async fn from_github(spec: &str, settings: &Settings) -> Result<Asset> {
    #[derive(Deserialize)]
    struct Release {
        assets: Vec<Asset>,
    }
    let (release, wanted) = spec.split_once('#').map_or((spec, None), |(release, asset)| (release, Some(asset)));
    let (repository, tag) =
        release.split_once('@').map_or((release, None), |(repository, tag)| (repository, Some(tag)));
    let (owner, name) = repository.split_once('/').context("give github:<owner>/<repository>[@<tag>][#<asset>]")?;
    let mut url = settings.plugins.github_api.clone().map_or_else(|| Url::parse("https://api.github.com"), Ok)?;
    if let Ok(mut segments) = url.path_segments_mut() {
        segments
            .pop_if_empty()
            .extend(["repos", owner, name, "releases"])
            .extend(tag.map_or(vec!["latest"], |tag| vec!["tags", tag]));
    }
    let client =
        reqwest::Client::builder().tls_backend_preconfigured(tls::client()?).user_agent(format!("Postern/{VERSION}"));
    let answer =
        client.timeout(Duration::from_secs(30)).build()?.get(url).send().await.context("cannot reach GitHub")?;
    ensure!(
        answer.status().is_success(),
        "GitHub answered {} for that release. Check its name, and that it is public",
        answer.status()
    );
    let Release { mut assets } = answer.json().await.context("GitHub's answer is not a release")?;
    let names = assets.iter().map(|asset| asset.name.escape_debug().to_string()).collect::<Vec<_>>().join(", ");
    assets.retain(|asset| wanted.map_or(asset.name.ends_with(".zip"), |wanted| asset.name == wanted));
    match assets.pop() {
        Some(asset) if assets.is_empty() => Ok(asset),
        _ => bail!("name one zip file of the release, as github:{release}#<asset>. It has: {names}"),
    }
}
