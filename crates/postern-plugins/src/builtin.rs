//! The plugins that come with Postern. They have no more rights than any other.

use postern_core::Error;

use crate::Package;

macro_rules! files {
    ($id:literal) => {
        (
            include_str!(concat!("../../../plugins/", $id, "/manifest.json")),
            include_str!(concat!("../../../plugins/", $id, "/index.js")),
        )
    };
}

pub(crate) fn packages() -> impl Iterator<Item = Result<Package, Error>> {
    [files!("auto-reply"), files!("translation")].into_iter().map(|(manifest, script)| {
        let mut package = Package::begin(manifest.as_bytes(), "built in")?;
        package.add("index.js", script.as_bytes())?;
        package.finish()
    })
}
