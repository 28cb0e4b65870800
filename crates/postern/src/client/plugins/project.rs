//! The project that `postern plugin new` writes.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use postern_plugins::Package;

macro_rules! template {
    ($path:literal) => {
        include_str!(concat!("../../../../../plugins/", $path))
    };
}

const FILES: [(&str, &str); 8] = [
    ("manifest.json", template!("template/manifest.json")),
    ("package.json", template!("template/package.json")),
    ("tsconfig.json", template!("template/tsconfig.json")),
    (".gitignore", template!("template/gitignore")),
    ("README.md", template!("template/README.md")),
    ("src/index.ts", template!("template/src/index.ts")),
    ("src/postern.d.ts", template!("postern.d.ts")),
    ("test/plugin.test.js", template!("template/test/plugin.test.js")),
];

pub(super) fn write(id: &str) -> Result<()> {
    let manifest =
        serde_json::json!({ "id": id, "name": id, "version": "0.1.0", "type": "extension", "main": "index.js" });
    Package::begin(manifest.to_string().as_bytes(), id)?;
    ensure!(!Path::new(id).exists(), "{id} exists already. Choose another name");
    for (name, text) in FILES {
        let path = Path::new(id).join(name);
        let write = || {
            path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(&path, text.replace("__ID__", id)))
        };
        write().with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}
