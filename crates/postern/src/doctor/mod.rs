//! `postern doctor`: finds what is wrong, and names the fix.

mod checks;
mod profile;

use anyhow::{Result, ensure};
use serde::Serialize;

use crate::process::say;
use crate::settings::{self, Settings};

#[derive(clap::Args)]
pub(crate) struct Doctor {
    /// Rename old settings and remove unknown ones. Comments stay, and each file is first copied to <name>.bak
    #[arg(long)]
    fix: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Verdict {
    Ok,
    Warning,
    Error,
}

#[derive(Serialize)]
struct Finding {
    check: &'static str,
    status: Verdict,
    message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    fix: Option<String>,
}

/// The findings so far, and the check that is under way.
#[derive(Default)]
struct Findings {
    all: Vec<Finding>,
    check: &'static str,
}

impl Findings {
    fn add(&mut self, status: Verdict, message: impl ToString, fix: Option<String>) {
        self.all.push(Finding { check: self.check, status, message: message.to_string(), fix });
    }

    fn ok(&mut self, message: impl ToString) {
        self.add(Verdict::Ok, message, None);
    }

    fn warn(&mut self, message: impl ToString, fix: impl ToString) {
        self.add(Verdict::Warning, message, Some(fix.to_string()));
    }

    fn fail(&mut self, message: impl ToString, fix: impl ToString) {
        self.add(Verdict::Error, message, Some(fix.to_string()));
    }

    fn of(&mut self, check: &'static str) -> &mut Self {
        self.check = check;
        self
    }
}

/// It blocks.
pub(crate) fn run(Doctor { fix, json }: Doctor) -> Result<()> {
    let fixed = if fix { settings::fix()? } else { Vec::new() };
    let ((settings, report), mut findings) = (Settings::read(), Findings::default());
    checks::settings(findings.of("settings"), &report);
    let key = checks::keys(findings.of("keys"), &settings);
    let contents = checks::database(findings.of("database"), &settings, key.clone());
    checks::storage(findings.of("storage"), &settings);
    checks::disk(findings.of("disk"), &settings);
    checks::ffmpeg(findings.of("ffmpeg"));
    let key = key.filter(|_| contents.is_some());
    checks::plugins(findings.of("plugins"), &settings, key.clone());
    checks::jobs(findings.of("jobs"), &settings, key);
    checks::network(findings.of("network"), &settings);
    let profile = profile::suggest(&settings, &contents.unwrap_or_default());

    let errors = findings.all.iter().filter(|finding| finding.status == Verdict::Error).count();
    if json {
        say(serde_json::json!({ "ok": errors == 0, "fixed": fixed, "findings": findings.all, "profile": profile }));
    } else {
        fixed.iter().for_each(|deed| say(format_args!("fixed    settings  {deed}")));
        for Finding { check, status, message, fix } in &findings.all {
            let status = ["ok", "warning", "ERROR"][*status as usize];
            say(format_args!("{status:<8} {check:<9} {message}"));
            fix.iter().for_each(|fix| say(format_args!("{:<18} Fix: {fix}", "")));
        }
        say(format_args!("\nSuggested profile: {}. {}", profile.name, profile.advice));
    }
    ensure!(errors == 0, "{errors} of the findings must be fixed");
    Ok(())
}
