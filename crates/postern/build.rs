//! Builds the dashboard with npm, and lists its files for the binary to embed.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use flate2::Compression;
use flate2::write::GzEncoder;

const SOURCES: [&str; 5] = ["index.html", "package.json", "package-lock.json", "src", "vite.config.ts"];
const NPM: &str = if cfg!(windows) { "npm.cmd" } else { "npm" };

fn main() -> Result<()> {
    let folder_in = |name: &str| std::env::var_os(name).map(PathBuf::from).context("run this through cargo");
    let (source, out) = (folder_in("CARGO_MANIFEST_DIR")?.join("../../dashboard"), folder_in("OUT_DIR")?);
    println!("cargo::rerun-if-env-changed=POSTERN_HEADLESS");
    let assets = if std::env::var_os("POSTERN_HEADLESS").is_some_and(|value| !value.is_empty() && value != "0") {
        Vec::new()
    } else if has_node() {
        build(&source, &out.join("dashboard"))
            .context("cannot build the dashboard. To build the gateway without it, set POSTERN_HEADLESS=1")?
    } else {
        println!("cargo::rerun-if-env-changed=PATH");
        println!(
            "cargo::warning=this gateway will have no dashboard, which takes npm and Node.js 20.19, or 22.12 or later, \
             to build. Once they are installed, run `cargo clean -p postern` and build again"
        );
        Vec::new()
    };
    Ok(fs::write(out.join("assets.rs"), format!("&[{}]", assets.join(",\n")))?)
}

fn has_node() -> bool {
    let version = |program: &str| {
        let output = Command::new(program).arg("--version").output().ok()?;
        let text = String::from_utf8(output.stdout).ok()?;
        let mut parts = text.trim_start_matches('v').split('.').map(str::parse::<u32>);
        Some((parts.next()?.ok()?, parts.next()?.ok()?))
    };
    // Those that Vite runs on.
    matches!(version("node"), Some((20, 19..) | (22, 12..) | (23.., _))) && version(NPM).is_some()
}

/// Gives each file as an expression.
fn build(source: &Path, built: &Path) -> Result<Vec<String>> {
    SOURCES.iter().for_each(|name| println!("cargo::rerun-if-changed={}", source.join(name).display()));
    let modified = |name: &str| fs::metadata(source.join(name)).and_then(|file| file.modified()).ok();
    if modified("node_modules/.package-lock.json") < modified("package-lock.json") {
        run(Command::new(NPM).current_dir(source).args([
            "ci",
            "--include=dev",
            "--ignore-scripts",
            "--no-audit",
            "--no-fund",
        ]))?;
    }
    run(Command::new(NPM).current_dir(source).args(["run", "build", "--", "--emptyOutDir", "--outDir"]).arg(built))?;

    let mut paths = vec!["index.html".to_owned()];
    for file in fs::read_dir(built.join("assets"))? {
        paths.push(format!("assets/{}", file?.file_name().display()));
    }
    paths.sort();
    paths.iter().map(|path| asset(built, path)).collect()
}

fn asset(built: &Path, path: &str) -> Result<String> {
    let (file, copy) = (built.join(path), built.join(format!("{path}.gz")));
    let (bytes, mut encoder) = (fs::read(&file)?, GzEncoder::new(Vec::new(), Compression::default()));
    encoder.write_all(&bytes)?;
    let gzipped = match encoder.finish()? {
        gzipped if gzipped.len() < bytes.len() * 9 / 10 => {
            fs::write(&copy, gzipped)?;
            format!("Some(include_bytes!({copy:?}))")
        }
        _ => "None".to_owned(),
    };
    Ok(format!("Asset {{ path: {path:?}, bytes: include_bytes!({file:?}), gzipped: {gzipped} }}"))
}

fn run(command: &mut Command) -> Result<()> {
    // Cargo reads this program's output for instructions.
    let status = command.stdout(std::io::stderr()).status()?;
    ensure!(status.success(), "{command:?} ended with {status}");
    Ok(())
}
