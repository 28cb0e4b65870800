//! Reads from a crate's source which of its modules import which.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

pub(crate) type Module = Vec<String>;
pub(crate) type Graph = BTreeMap<Module, BTreeSet<Module>>;

pub(crate) fn crates() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

pub(crate) fn rust_files(folder: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let files = paths.flat_map(|path| if path.is_dir() { rust_files(&path) } else { vec![path] });
    files.filter(|path| path.extension().is_some_and(|it| it == "rs")).collect()
}

/// Each module's code, without comments and tests.
pub(crate) fn sources(name: &str) -> BTreeMap<Module, String> {
    let root = crates().join(name).join("src");
    let read = |file: &PathBuf| {
        let path = file.strip_prefix(&root).unwrap().with_extension("");
        let module = path.iter().map(|part| part.to_str().unwrap().to_owned()).filter(|it| it != "mod" && it != "lib");
        let text = std::fs::read_to_string(file).unwrap();
        let lines = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
        (module.collect(), Vec::from_iter(lines.filter(|line| !line.trim_start().starts_with("//"))).join("\n"))
    };
    rust_files(&root).iter().map(read).collect()
}

/// The paths at the start of a text such as `a::{b, c::D}`.
fn paths(text: &str) -> Vec<Module> {
    let end = text.find(|it: char| !it.is_alphanumeric() && !"_:".contains(it)).unwrap_or(text.len());
    let head: Module = text[..end].split("::").filter(|it| !it.is_empty()).map(str::to_owned).collect();
    let Some(group) = text[end..].strip_prefix('{').filter(|_| text[..end].ends_with("::")) else { return vec![head] };
    let (mut depth, mut starts) = (0, vec![0]);
    for (at, character) in group.char_indices() {
        match character {
            '}' if depth == 0 => break,
            '{' => depth += 1,
            '}' => depth -= 1,
            ',' if depth == 0 => starts.push(at + 1),
            _ => {}
        }
    }
    let tails = starts.into_iter().flat_map(|start| paths(group[start..].trim_start()));
    tails.filter(|tail| !tail.is_empty()).map(|tail| [head.clone(), tail].concat()).collect()
}

/// What a module's code names of its own crate, from the crate's root, and whether it only re-exports that.
fn mentions(module: &Module, code: &str) -> Vec<(Module, bool)> {
    let starts = ["crate::", "super::", "self::"].into_iter().flat_map(|word| code.match_indices(word));
    let starts = starts.map(|(at, _)| at).filter(|at| !code[..*at].ends_with("::"));
    let absolute = |path: Module| {
        path.into_iter().fold(module.clone(), |mut so_far, part| {
            match part.as_str() {
                "crate" => so_far.clear(),
                "super" => drop(so_far.pop()),
                "self" => {}
                _ => so_far.push(part),
            }
            so_far
        })
    };
    let is_re_export = |at: usize| code[..at].ends_with("pub use ") || code[..at].ends_with(") use ");
    starts.flat_map(|at| paths(&code[at..]).into_iter().map(move |path| (absolute(path), is_re_export(at)))).collect()
}

/// An import counts against the module that defines the name, and not one that re-exports it.
pub(crate) fn graph(sources: &BTreeMap<Module, String>) -> Graph {
    let mentioned: BTreeMap<_, _> = sources.iter().map(|(module, code)| (module, mentions(module, code))).collect();
    let home = |mut path: Module| loop {
        let length = (0..=path.len()).rev().find(|length| sources.contains_key(&path[..*length])).unwrap();
        let (module, name) = (path[..length].to_vec(), path.get(length));
        match mentioned[&module].iter().find(|(other, is_re_export)| *is_re_export && other.last() == name) {
            Some((other, _)) if *other != path => path = other.clone(),
            _ => break module,
        }
    };
    let imports = |mentions: &[(Module, bool)]| {
        mentions.iter().filter(|(_, is_re_export)| !is_re_export).map(|(path, _)| home(path.clone())).collect()
    };
    mentioned.iter().map(|(module, mentions)| ((*module).clone(), imports(mentions))).collect()
}

/// The folders that import, by any way round, something outside them which imports them.
pub(crate) fn folders_in_circles(graph: &Graph) -> BTreeSet<String> {
    let folders: BTreeSet<&[String]> =
        graph.keys().filter_map(|it| it.split_last()).map(|(_, folder)| folder).collect();
    let is_in_circle = |folder: &[String]| {
        // Its neighbours count as wholes too.
        let whole = |module: &Module| {
            let shared = module.iter().zip(folder).take_while(|(a, b)| a == b).count();
            module[..module.len().min(folder.len()).min(shared + 1)].to_vec()
        };
        let imports_of = |from: &[String]| -> BTreeSet<Module> {
            let imports = graph.iter().filter(|(module, _)| whole(module) == from).flat_map(|(_, imports)| imports);
            imports.map(whole).filter(|to| to != from).collect()
        };
        let (mut seen, mut unvisited) = (BTreeSet::new(), Vec::from_iter(imports_of(folder)));
        while let Some(module) = unvisited.pop() {
            if seen.insert(module.clone()) {
                unvisited.extend(imports_of(&module));
            }
        }
        seen.contains(folder)
    };
    folders.into_iter().filter(|folder| !folder.is_empty() && is_in_circle(folder)).map(|it| it.join("/")).collect()
}
