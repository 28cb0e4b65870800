//! The rules of `docs/architecture.md` that the compiler does not check.

use std::collections::BTreeSet;

use crate::imports::{crates, folders_in_circles, graph, rust_files, sources};

/// Each imports only those before it.
const CORE: [&str; 13] = [
    "task",
    "ports",
    "access",
    "cluster",
    "media",
    "delivery",
    "sessions",
    "account",
    "sending",
    "receiving",
    "membership",
    "gateway",
    "released",
];

#[test]
fn the_core_imports_downwards() {
    let rank = |folder: &String| CORE.iter().position(|it| it == folder).expect("each folder has its place in CORE");
    for (module, imports) in graph(&sources("postern-core")).iter().filter(|(module, _)| !module.is_empty()) {
        for import in imports {
            let is_below = import.first().is_some_and(|folder| rank(folder) <= rank(&module[0]));
            assert!(is_below, "{module:?} imports {import:?}");
        }
    }
}

#[test]
fn no_circle_of_imports_crosses_the_edge_of_a_folder() {
    for name in ["postern-core", "postern-api", "postern-dialects", "postern-http", "postern-net"] {
        assert_eq!(folders_in_circles(&graph(&sources(name))), BTreeSet::new(), "in {name}");
    }
}

#[test]
fn a_circle_is_found_through_other_files_and_re_exports() {
    let circles = |back: &str| {
        let files = [
            ("", "pub use self::a::Thing;"),
            ("a", "pub use self::one::Thing;"),
            ("a/one", "use super::two::Other;"),
            ("a/two", "use super::one::Thing; use crate::b::{deep::{X, Y}, Z};"),
            ("b", ""),
            ("b/deep", "fn f() { crate::c::g() }"),
            ("c", back),
        ];
        let module = |path: &str| path.split_terminator('/').map(str::to_owned).collect();
        Vec::from_iter(folders_in_circles(&graph(&files.map(|(path, code)| (module(path), code.to_owned())).into())))
    };
    assert!(circles("").is_empty());
    assert_eq!(circles("use crate::Thing;"), ["a", "b"]);
    assert_eq!(circles("use super::b::Z;"), ["b"]);
}

#[test]
fn the_model_has_no_async_and_no_io() {
    for (module, code) in sources("postern-model") {
        for word in ["async ", "tokio", "std::fs", "postern_"] {
            assert!(!code.contains(word), "{module:?} has {word}");
        }
    }
}

#[test]
fn the_models_types_have_serde_both_ways() {
    let mut lacking = BTreeSet::new();
    for code in sources("postern-model").values() {
        let starts = code.match_indices("\npub struct ").chain(code.match_indices("\npub enum "));
        for (at, start) in starts {
            let name = code[at + start.len()..].split(|it: char| !it.is_alphanumeric()).next().unwrap();
            let attributes = code[..at].rsplit("\n\n").next().unwrap();
            let has = |derived: &str, written: &str| {
                attributes.contains(derived) || code.contains(&format!("{written} for {name} {{"))
            };
            if !has("Serialize", "Serialize") || !has("Deserialize", "Deserialize<'de>") {
                lacking.insert(name.to_owned());
            }
        }
    }
    // A guard is made from a setting, a secret is written only on purpose, and an upload is a file on this machine.
    // The events are read back as `LoggedEvent`, which has their name.
    let excused = ["AddressGuard", "ChangeEvent", "Event", "GroupEvent", "ChangeDetails", "Secret", "Upload"];
    assert_eq!(lacking, excused.map(str::to_owned).into());
}

#[test]
fn every_file_begins_with_its_purpose_in_one_line() {
    for file in rust_files(&crates()) {
        let text = std::fs::read_to_string(&file).unwrap();
        let lines = text.lines().take_while(|line| line.starts_with("//! ")).count();
        assert_eq!(lines, 1, "{}", file.display());
    }
}
