//! A plugin's files. They are held in memory and in the database, and never unpacked to disk.

use std::collections::BTreeMap;
use std::io::{Cursor, Read, Write};

use bytes::Bytes;
use postern_model::Error;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use crate::manifest::{Flaw, MANIFEST, Manifest};

pub const MOST_ZIP_BYTES: usize = 5 << 20;
const MOST_UNPACKED_BYTES: usize = 20 << 20;
const MOST_MANIFEST_BYTES: usize = 256 << 10;
const MOST_FILES: usize = 1000;

pub struct Package {
    pub(crate) manifest: Manifest,
    files: BTreeMap<String, Bytes>,
    size: usize,
}

/// With forward slashes and no `./`.
fn inner_path(name: &str) -> Result<String, Flaw> {
    let parts: Vec<&str> = name.split(['/', '\\']).filter(|part| !matches!(*part, "" | ".")).collect();
    let is_absolute = name.starts_with(['/', '\\']) || parts.first().is_some_and(|first| first.contains(':'));
    if is_absolute || parts.contains(&"..") || name.contains(char::is_control) {
        return Err(Flaw::new(name.escape_debug().to_string(), "leads out of the plugin's folder"));
    }
    Ok(parts.join("/"))
}

/// What an archive says of its sizes is not believed.
fn read_at_most(content: impl Read, most: usize, path: &str, excess: &str) -> Result<Vec<u8>, Flaw> {
    let mut bytes = Vec::new();
    let read = content.take(most as u64 + 1).read_to_end(&mut bytes);
    read.map_err(|error| Flaw::new(path, format!("cannot be read: {error}")))?;
    if bytes.len() > most { Err(Flaw::new(path, excess)) } else { Ok(bytes) }
}

impl Package {
    /// One that has only its manifest so far. `source` names it in an error until the manifest does.
    pub fn begin(manifest: impl Read, source: &str) -> Result<Self, Error> {
        let bytes = read_at_most(manifest, MOST_MANIFEST_BYTES, MANIFEST, "is larger than 256 kB")
            .map_err(|it| it.of(source))?;
        let manifest = Manifest::read(&bytes, source)?;
        Ok(Self { manifest, size: bytes.len(), files: [(MANIFEST.to_owned(), bytes.into())].into() })
    }

    pub fn add(&mut self, name: &str, content: impl Read) -> Result<(), Error> {
        let add = || {
            let path = inner_path(name)?;
            if self.files.len() >= MOST_FILES {
                return Err(Flaw::new(path, format!("is one file too many: the most is {MOST_FILES}")));
            }
            let bytes =
                read_at_most(content, MOST_UNPACKED_BYTES - self.size, &path, "makes it unpack to more than 20 MB")?;
            self.size += bytes.len();
            match self.files.insert(path.clone(), bytes.into()) {
                Some(_) => Err(Flaw::new(path, "is there twice")),
                None => Ok(()),
            }
        };
        add().map_err(|flaw| flaw.of(&self.manifest.id))
    }

    /// Whether a file of a project's folder belongs in the package: the scripts beside `main`, and the pages.
    pub fn wants(&self, path: &str) -> bool {
        let Manifest { main, pages, config_ui, .. } = &self.manifest;
        let is_within =
            |folder: &str| folder.is_empty() || path.strip_prefix(folder).is_some_and(|rest| rest.starts_with('/'));
        let is_script =
            [".js", ".cjs", ".json"].iter().any(|ending| path.ends_with(ending)) && path != "package-lock.json";
        let is_beside_main = is_script && is_within(main.rsplit_once('/').map_or("", |(folder, _)| folder));
        let is_named =
            path == main || path == "config/default.json" || config_ui.as_ref().is_some_and(|it| it.entry == path);
        path != MANIFEST
            && (is_named || (Self::may_hold(path) && (is_beside_main || pages.as_deref().is_some_and(is_within))))
    }

    /// False for what is hidden, and for installed dependencies, which a plugin must bundle.
    pub fn may_hold(path: &str) -> bool {
        !path.split('/').any(|part| part.starts_with('.') || part == "node_modules")
    }

    /// Checks that it has what its manifest names.
    pub fn finish(self) -> Result<Self, Error> {
        let Manifest { id, main, pages, config_ui, schema, .. } = &self.manifest;
        for (field, path) in [("main", Some(main)), ("configUi.entry", config_ui.as_ref().map(|it| &it.entry))] {
            if let Some(path) = path.filter(|path| !self.files.contains_key(*path)) {
                return Err(
                    Flaw::in_manifest(field, format!("the package has no file {path}. Has it been built?")).of(id)
                );
            }
        }
        if let Some(folder) =
            pages.as_ref().filter(|it| !self.files.keys().any(|path| path.starts_with(&format!("{it}/"))))
        {
            return Err(Flaw::in_manifest("pages", format!("the package has no folder {folder}")).of(id));
        }
        if schema.is_none() && self.files.contains_key("config/default.json") {
            return Err(Flaw::new(
                "config/default.json",
                "the plugin has settings but no schema. Describe them in configSchema",
            )
            .of(id));
        }
        Ok(self)
    }

    /// It blocks.
    pub fn from_zip(bytes: &[u8], source: &str) -> Result<Self, Error> {
        let unreadable = |error| Flaw::new("the archive", format!("is not a whole zip file ({error})")).of(source);
        if bytes.len() > MOST_ZIP_BYTES {
            return Err(Flaw::new("the archive", "is larger than 5 MB").of(source));
        }
        let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(unreadable)?;
        let mut entries = Vec::new();
        for index in 0..archive.len() {
            let entry = archive.by_index(index).map_err(unreadable)?;
            let name = entry.name().map_err(unreadable)?.into_owned();
            let path = if entry.is_symlink() { Err(Flaw::new(&name, "is a symbolic link")) } else { inner_path(&name) };
            if path.is_err() || !(entry.is_dir() || name.starts_with("__MACOSX/")) {
                entries.push((index, path));
            }
        }
        // People zip the folder as often as its content.
        let roots =
            entries.iter().filter_map(|(index, path)| Some((path.as_ref().ok()?.strip_suffix(MANIFEST)?, *index)));
        let root = roots.filter(|(root, _)| root.is_empty() || root.find('/') == Some(root.len() - 1)).min();
        let (root, at) = root.ok_or_else(|| Flaw::new(MANIFEST, "is not at the top of the archive").of(source))?;
        let root = root.to_owned();
        let mut package = Self::begin(archive.by_index(at).map_err(unreadable)?, source)?;
        for (index, path) in entries.into_iter().filter(|(index, _)| *index != at) {
            if let Some(path) = path.map_err(|flaw| flaw.of(package.id()))?.strip_prefix(&root) {
                package.add(path, archive.by_index(index).map_err(unreadable)?)?;
            }
        }
        package.finish()
    }

    /// The same files always give the same bytes. It blocks.
    pub fn to_zip(&self) -> Result<Vec<u8>, Error> {
        let write = || {
            let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
            for (path, content) in &self.files {
                archive.start_file(path, SimpleFileOptions::DEFAULT.compression_method(CompressionMethod::Deflated))?;
                archive.write_all(content)?;
            }
            zip::result::ZipResult::Ok(archive.finish()?.into_inner())
        };
        match write() {
            Ok(bytes) if bytes.len() <= MOST_ZIP_BYTES => Ok(bytes),
            Ok(_) => Err(Flaw::new("the archive", "is larger than 5 MB").of(self.id())),
            Err(error) => Err(Flaw::new("the archive", error).of(self.id())),
        }
    }

    pub fn id(&self) -> &str {
        &self.manifest.id
    }

    pub fn version(&self) -> &str {
        &self.manifest.version
    }

    pub(crate) fn file(&self, path: &str) -> Option<&Bytes> {
        self.files.get(path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_damaged_archive_is_read_whole_or_refused() {
        // Names have no checksum, so it is one whose every file the manifest names.
        let original = crate::builtin::packages().flatten().find(|it| it.id() == "auto-reply").unwrap();
        let (whole, mut rng, mut refused) = (original.to_zip().unwrap(), fastrand::Rng::with_seed(7), 0);
        for _ in 0..1000 {
            let mut bytes = whole.clone();
            bytes[rng.usize(..whole.len())] = rng.u8(..);
            bytes.truncate(if rng.u8(..) < 30 { rng.usize(..whole.len()) } else { whole.len() });
            match Package::from_zip(&bytes, "it.zip") {
                Ok(package) => assert_eq!(package.files, original.files),
                Err(_) => refused += 1,
            }
        }
        assert!((500..1000).contains(&refused), "{refused}");
    }
}
