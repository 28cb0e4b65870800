//! The path of a note, checked so that it stays inside its workspace.

use postern_model::{Error, Timestamp};

pub(super) const LONG_TERM: &str = "MEMORY.md";
pub(super) const FOLDER: &str = "memory";
const DEEPEST: usize = 8;

/// `MEMORY.md`, or a Markdown file under `memory/` with no step that leads up or is hidden.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct NotePath(String);

pub(super) fn is_plain_name(name: &str) -> bool {
    (1..=200).contains(&name.len())
        && !name.starts_with('.')
        && !name.contains(|it: char| it.is_control() || it == '\\')
}

pub(super) fn has_room_below(folder: &str) -> bool {
    folder.split('/').count() < DEEPEST
}

impl NotePath {
    pub(crate) fn parse(text: &str) -> Result<Self, Error> {
        let path = text.strip_prefix("./").unwrap_or(text);
        let is_in_folder = path.rsplit_once('/').is_some_and(|(folder, name)| {
            folder.split('/').next() == Some(FOLDER)
                && has_room_below(folder)
                && name.rsplit_once('.').is_some_and(|(_, ending)| ending.eq_ignore_ascii_case("md"))
        });
        if path != LONG_TERM && !(is_in_folder && path.split('/').all(is_plain_name)) {
            return Err(Error::invalid(
                "path",
                "must be MEMORY.md, or a .md file under memory/ such as memory/2030-01-31.md",
            ));
        }
        Ok(Self(path.to_owned()))
    }

    /// In UTC.
    pub(crate) fn of_today() -> Self {
        Self(format!("{FOLDER}/{:.10}.md", Timestamp::now().to_string()))
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    pub(super) fn folders_and_name(&self) -> (impl Iterator<Item = &str>, &str) {
        let mut steps = self.0.split('/');
        let name = steps.next_back().unwrap_or_default();
        (steps, name)
    }
}

#[cfg(test)]
mod tests {
    use std::path::{Component, Path};

    use super::*;

    #[test]
    fn no_path_that_is_taken_leaves_the_notes() {
        let (mut rng, mut taken) = (fastrand::Rng::with_seed(14), 0);
        let parts = ["memory", "memory/", "/", "/", "..", ".", "a", "a.md", "MEMORY.md", "\\", "\0", "é", " "];
        for _ in 0..80_000 {
            let text: String = (0..rng.usize(1..7)).map(|_| rng.choice(parts).unwrap()).collect();
            let Ok(NotePath(path)) = NotePath::parse(&text) else { continue };
            assert!(Path::new(&path).components().all(|it| matches!(it, Component::Normal(_))), "{text:?}");
            assert!(path == "MEMORY.md" || (path.starts_with("memory/") && path.ends_with(".md")), "{text:?}");
            assert!(!path.contains(['\0', '\\']) && !path.contains("//") && !path.contains("/."), "{text:?}");
            taken += 1;
        }
        assert!(taken > 1000, "{taken}");
    }
}
