//! The problems and notices that reading the settings has found.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};

use super::strays::Stray;

/// What the operator should know about how the settings were read.
#[derive(Default)]
pub(crate) struct Report {
    pub mistakes: Vec<String>,
    pub strays: Vec<Stray>,
    pub notices: Vec<String>,
    /// The settings that are set, each with its value if that can tell nothing of anyone.
    pub given: BTreeMap<String, String>,
}

impl Report {
    pub(crate) fn problems(&self) -> Vec<String> {
        self.mistakes.iter().cloned().chain(self.strays.iter().map(Stray::to_string)).collect()
    }

    pub(crate) fn insist_on_valid(&self) -> Result<()> {
        let advice = match self.strays.is_empty() {
            true => "Correct them, and check with `postern doctor`.",
            false => "Correct them, or run `postern doctor --fix` to rename old settings and remove unknown ones.",
        };
        let problems = self.problems();
        ensure!(problems.is_empty(), "the settings are not valid:\n  {}\n{advice}", problems.join("\n  "));
        Ok(())
    }
}
