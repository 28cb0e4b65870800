//! `manifest.json`, read and checked.

mod hosts;
mod permissions;

use postern_model::Error;
use postern_model::access::Permission;
use semver::Version;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;
use utoipa::ToSchema;

pub(crate) use self::hosts::Hosts;
pub(crate) use self::permissions::{Capabilities, Capability};
use crate::ingress::Route;
use crate::schema::Schema;

pub(crate) const MANIFEST: &str = "manifest.json";
/// The release of OpenWA whose plugin format this host has.
const OPENWA_VERSION: &str = "0.27.1";
/// They are routes under `/api/plugins/`.
const RESERVED_IDS: [&str; 4] = ["catalog", "install", "install-url", "review"];

/// What is wrong with a package, and where: a file, or a field of the manifest or the settings.
#[derive(Debug, PartialEq)]
pub(crate) struct Flaw {
    pub path: String,
    pub reason: String,
}

impl Flaw {
    pub(crate) fn new(path: impl Into<String>, reason: impl ToString) -> Self {
        Self { path: path.into(), reason: reason.to_string() }
    }

    pub(crate) fn in_manifest(field: impl std::fmt::Display, reason: impl ToString) -> Self {
        Self::new(format!("{MANIFEST}#{field}"), reason)
    }

    pub(crate) fn of(self, plugin: &str) -> Error {
        let short = |text: &str| text.chars().take(600).collect();
        Error::PluginInvalid { plugin: short(plugin), path: short(&self.path), reason: short(&self.reason) }
    }
}

/// Each includes the one before.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Ability {
    /// Its pages and routes.
    View,
    /// Its settings and logs, and starting and stopping it.
    Configure,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct UserPermission {
    pub name: String,
    description: Option<String>,
    pub allows: Option<Ability>,
}

/// Published manifests have further fields, for catalogues.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Manifest {
    #[serde(default)]
    pub id: String,
    pub name: String,
    pub version: String,
    r#type: Option<String>,
    pub main: String,
    pub description: Option<String>,
    pub author: Option<Value>,
    #[serde(default)]
    pub provides: Vec<String>,
    #[serde(default)]
    pub permissions: Vec<String>,
    #[serde(default)]
    pub user_permissions: Vec<UserPermission>,
    pub sessions: Option<Vec<String>>,
    session_scoped: Option<bool>,
    #[serde(default)]
    pub net: Hosts,
    /// As it was written, for forms.
    config_schema: Option<Value>,
    /// As it was written. A form shows the fields in that order, which a `Value` forgets.
    #[serde(skip)]
    pub written_schema: Option<Box<RawValue>>,
    config: Option<Value>,
    pub config_ui: Option<ConfigUi>,
    pub pages: Option<String>,
    #[serde(default)]
    pub ingress: Vec<Route>,
    sdk_version: Option<String>,
    min_postern_version: Option<String>,
    #[serde(rename = "minOpenWAVersion")]
    min_openwa_version: Option<String>,
    #[serde(default)]
    openwa: VersionRange,
    #[serde(skip)]
    pub schema: Option<Schema>,
    #[serde(skip)]
    pub capabilities: Capabilities,
}

#[derive(Debug, Deserialize)]
pub(crate) struct ConfigUi {
    pub entry: String,
}

#[derive(Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase")]
struct VersionRange {
    min_version: Option<String>,
    max_version: Option<String>,
}

pub(crate) fn is_slug(text: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit();
    text.len() <= 64
        && text.bytes().next().is_some_and(is_plain)
        && text.bytes().all(|it| is_plain(it) || b"._-".contains(&it))
}

/// As `; did you mean x?`, or nothing.
pub(crate) fn suggestion<'a>(given: &str, known: impl Iterator<Item = &'a str>) -> String {
    let given: String = given.chars().take(64).collect();
    let nearest = known.min_by_key(|name| strsim::levenshtein(&given, name));
    nearest.map(|name| format!("; did you mean {name}?")).unwrap_or_default()
}

/// Reads a part of the manifest, and names the field that is wrong.
pub(crate) fn read_part<'a, T: Deserialize<'a>>(value: &'a Value, parent: &str) -> Result<T, Flaw> {
    serde_path_to_error::deserialize(value).map_err(|error| {
        match format!("{parent}.{}", error.path()).trim_matches('.') {
            "" => Flaw::new(MANIFEST, error.inner()),
            field => Flaw::in_manifest(field, error.inner()),
        }
    })
}

fn version(field: &str, text: &str) -> Result<Version, Flaw> {
    text.parse().map_err(|_| Flaw::in_manifest(field, format!("must be a version such as 1.0.0, not \"{text}\"")))
}

fn written_field<'a>(object: &'a str, name: &str) -> Option<&'a RawValue> {
    serde_json::from_str::<std::collections::HashMap<String, Option<&RawValue>>>(object).ok()?.remove(name)?
}

impl Manifest {
    /// `source` names the plugin in an error until the manifest does.
    pub(crate) fn read(bytes: &[u8], source: &str) -> Result<Self, Error> {
        let refuse = |reason: String| Flaw::new(MANIFEST, reason).of(source);
        let text = str::from_utf8(bytes).ok().filter(|text| !text.contains('\0'));
        let text = text.ok_or_else(|| refuse("is not UTF-8; save it in that encoding".to_owned()))?;
        let text = text.trim_start_matches('\u{feff}');
        let json: serde_json::Map<_, _> =
            serde_json::from_str(text).map_err(|error| refuse(format!("is not a JSON object: {error}")))?;
        let json = Value::Object(json);
        let named = json["id"].as_str().or(json["name"].as_str()).filter(|name| !name.is_empty()).unwrap_or(source);
        let manifest = read_part::<Self>(&json, "").and_then(Self::checked).map_err(|flaw| flaw.of(named))?;
        let written = || {
            written_field(text, "configSchema")
                .or_else(|| written_field(written_field(text, "config")?.get(), "schema"))
        };
        Ok(Self { written_schema: written().map(RawValue::to_owned), ..manifest })
    }

    fn checked(mut self) -> Result<Self, Flaw> {
        if self.id.is_empty() && self.r#type.is_none() {
            self.id.clone_from(&self.name);
        }
        if !is_slug(&self.id) || RESERVED_IDS.contains(&&*self.id) {
            let reserved = RESERVED_IDS.join(", ");
            let rule = format!(
                "must be 1 to 64 lower-case letters, digits, dots, hyphens or underscores, and none of {reserved}"
            );
            return Err(Flaw::in_manifest("id", rule));
        }
        if self.r#type.as_ref().is_some_and(|kind| kind != "extension") {
            return Err(Flaw::in_manifest("type", "must be extension"));
        }
        version("version", &self.version)?;
        let paths = [Some(&mut self.main), self.pages.as_mut(), self.config_ui.as_mut().map(|it| &mut it.entry)];
        paths
            .into_iter()
            .flatten()
            .for_each(|path| *path = path.trim_start_matches("./").trim_end_matches('/').to_owned());
        self.capabilities = Capabilities::read(&self.permissions)?;
        self.check_user_permissions()?;
        self.read_schema()?;
        self.net.check(self.schema.as_ref())?;
        if !self.ingress.is_empty() && !self.capabilities.has(Capability::Ingress) {
            return Err(Flaw::in_manifest("ingress", "needs the permission webhook:ingress"));
        }
        Route::check_all(&self.ingress)?;
        Ok(self)
    }

    fn check_user_permissions(&self) -> Result<(), Flaw> {
        let id = &self.id;
        for (index, UserPermission { name, .. }) in self.user_permissions.iter().enumerate() {
            let reason = match name.split_once(':') {
                Some((prefix, own)) if prefix != id || !is_slug(own) => format!("must be {id}:<name>, in lower case"),
                None => format!("must be {id}:<name>"),
                _ if Permission::ALL.iter().any(|core| core.name().split(':').next() == Some(id)) => {
                    format!("clashes with Postern's own {id}: permissions. Give the plugin another id")
                }
                _ if self.user_permissions[..index].iter().any(|other| other.name == *name) => {
                    format!("{name} is there twice")
                }
                _ if index >= 100 => "is one too many: the most is 100".to_owned(),
                _ => continue,
            };
            return Err(Flaw::in_manifest(format_args!("userPermissions[{index}].name"), reason));
        }
        Ok(())
    }

    fn read_schema(&mut self) -> Result<(), Flaw> {
        let field = if self.config_schema.is_some() { "configSchema" } else { "config.schema" };
        self.config_schema = self.config_schema.take().or_else(|| self.config.as_ref()?.get("schema").cloned());
        self.schema = self.config_schema.as_ref().map(|json| Schema::read(json, field)).transpose()?;
        match [("config", self.config.is_some()), ("configUi", self.config_ui.is_some())].iter().find(|it| it.1) {
            Some((field, _)) if self.schema.is_none() => {
                Err(Flaw::in_manifest(field, "the plugin has settings but no schema. Describe them in configSchema"))
            }
            _ => Ok(()),
        }
    }

    /// What depends on this gateway, and so is checked again at each start.
    pub(crate) fn check_fits(&self, allows_unsigned_ingress: bool) -> Result<(), Flaw> {
        for (field, bound, product, ours, is_least) in [
            ("minPosternVersion", &self.min_postern_version, "Postern", env!("CARGO_PKG_VERSION"), true),
            ("minOpenWAVersion", &self.min_openwa_version, "OpenWA", OPENWA_VERSION, true),
            ("openwa.minVersion", &self.openwa.min_version, "OpenWA", OPENWA_VERSION, true),
            ("openwa.maxVersion", &self.openwa.max_version, "OpenWA", OPENWA_VERSION, false),
        ] {
            let Some(bound) = bound else { continue };
            let order = version(field, bound)?.cmp(&version(field, ours)?);
            if if is_least { order.is_gt() } else { order.is_lt() } {
                let side = if is_least { "later" } else { "earlier" };
                let reason = format!("it needs {product} {bound} or {side}, and this gateway is as {product} {ours}");
                return Err(Flaw::in_manifest(field, reason));
            }
        }
        if self.sdk_version.as_ref().is_some_and(|version| version.split('.').next() != Some("1")) {
            return Err(Flaw::in_manifest("sdkVersion", "this gateway has version 1 of the plugin API"));
        }
        match self.ingress.iter().position(Route::is_unsigned).filter(|_| !allows_unsigned_ingress) {
            Some(index) => Err(Flaw::in_manifest(
                format_args!("ingress[{index}].signature.scheme"),
                "anyone could call a route with no signature. To allow that, set ALLOW_UNSIGNED_INGRESS=true",
            )),
            None => Ok(()),
        }
    }

    pub(crate) fn is_session_scoped(&self) -> bool {
        self.session_scoped.unwrap_or(true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_damaged_manifest_is_read_or_refused_by_name() {
        let whole = include_bytes!("../../../../plugins/translation/manifest.json");
        let (mut rng, mut refused) = (fastrand::Rng::with_seed(6), 0);
        for _ in 0..3000 {
            let mut bytes = whole.to_vec();
            for _ in 0..rng.usize(1..4) {
                bytes[rng.usize(..whole.len())] = rng.choice(*b"\"{}[]:,0x\\(\xff ").unwrap();
            }
            match Manifest::read(&bytes, "it.zip") {
                Ok(manifest) => assert!(is_slug(&manifest.id)),
                Err(Error::PluginInvalid { path, .. }) if path.starts_with(MANIFEST) => refused += 1,
                Err(other) => panic!("{other}"),
            }
        }
        assert!((1000..3000).contains(&refused), "{refused}");
    }
}
