//! The plugins that come with Postern. They have no more rights than any other.

use postern_model::Error;

use crate::Package;

type Scripts = &'static [(&'static str, &'static str)];

macro_rules! files {
    ($id:literal: $($script:literal),+) => {
        (
            include_str!(concat!("../../../plugins/", $id, "/manifest.json")),
            &[$(($script, include_str!(concat!("../../../plugins/", $id, "/", $script)))),+],
        )
    };
}

const BUILT_IN: [(&str, Scripts); 3] = [
    files!("assistant": "index.js", "budget.js", "chats.js", "conversation.js", "model.js", "prompt.js", "tools.js", "turn.js"),
    files!("auto-reply": "index.js"),
    files!("translation": "index.js"),
];

pub(crate) fn packages() -> impl Iterator<Item = Result<Package, Error>> {
    BUILT_IN.into_iter().map(|(manifest, scripts)| {
        let mut package = Package::begin(manifest.as_bytes(), "built in")?;
        scripts.iter().try_for_each(|(name, script)| package.add(name, script.as_bytes()))?;
        package.finish()
    })
}
